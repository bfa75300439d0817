"""What did not become a result, and why."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

REASONS_SHOWN = 20  # kinds of reason; the rest are counted together
FILES_SHOWN = 10  # for each kind


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows like this"


@dataclass
class Report:
    skipped: dict[str, Counter[str]] = field(default_factory=dict)  # rows, by kind of reason and by file
    examples: dict[tuple[str, str], str] = field(default_factory=dict)  # by the same two
    unused: Counter[str] = field(default_factory=Counter)  # sound rows that hold nothing for us, by what they are
    skipped_files: list[str] = field(default_factory=list)
    remarks: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # with the files they concern
    advice: list[str] = field(default_factory=list)  # for each unknown serial, with the block to add

    def skip(self, name: str, reason: str, line: int = 0, rows: int = 1) -> None:
        kind = re.sub(r"(?<!\w)'[^']*'|[-\d.:TZ]*\d[-\d.:TZ]*", "…", reason)
        if kind not in self.skipped and len(self.skipped) >= REASONS_SHOWN:
            kind, reason = "other", f"{reason} (or for other reasons)"
        self.skipped.setdefault(kind, Counter())[name] += rows
        self.examples.setdefault((kind, name), f"{name}, line {line}: {reason}" if line else f"{name}: {reason}")

    def remark(self, name: str, text: str) -> None:
        if name not in self.remarks[text][-1:]:
            self.remarks[text].append(name)

    def lines(self) -> list[str]:
        return self.problems() + self.not_used() + self.advice

    def problems(self) -> list[str]:
        lines = self.skipped_files[: REASONS_SHOWN * FILES_SHOWN]
        if more := len(self.skipped_files) - len(lines):
            lines.append(f"skipped {more} more files")
        for text, (name, *others) in self.remarks.items():
            lines.append(f"{name} and {len(others)} more: {text}" if others else f"{name}: {text}")
        for kind, files in sorted(self.skipped.items(), key=lambda pair: -pair[1].total()):
            worst = dict(files.most_common(FILES_SHOWN))
            lines += [f"skipped {_rows(count)}: {self.examples[kind, name]}" for name, count in worst.items()]
            if rest := files.total() - sum(worst.values()):
                lines.append(f"skipped {rest} more for that reason, in {len(files) - len(worst)} other files")
        return lines

    def not_used(self) -> list[str]:
        return [f"not used: {count} × {what}" for what, count in self.unused.items()]

    def clear(self) -> None:
        for collection in (self.skipped, self.examples, self.unused, self.skipped_files, self.remarks, self.advice):
            collection.clear()
