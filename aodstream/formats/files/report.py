"""The report on the rows and files that gave no result, and why they gave none."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

REASONS_SHOWN = 20  # assumed: so many kinds of reason are listed, and the rest are counted together
FILES_SHOWN = 10  # assumed: so many files are listed for each kind of reason


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows like this"


@dataclass
class Report:
    """What was left out while files were read. Reasons that differ only in numbers or quotations are one kind."""

    skipped: dict[str, Counter[str]] = field(default_factory=dict)  # counts of rows, by kind of reason and by file
    examples: dict[tuple[str, str], str] = field(default_factory=dict)  # the first reason in full, by kind and file
    unused: Counter[str] = field(default_factory=Counter)  # sound rows that we have no use for, by what they are
    skipped_files: list[str] = field(default_factory=list)
    remarks: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # the files, by remark
    advice: list[str] = field(default_factory=list)  # for each unknown serial, what to add to the configuration

    def skip(self, name: str, reason: str, line: int = 0, rows: int = 1) -> None:
        """Count skipped rows of the file `name`. `line` is 0 if no line can be named."""
        kind = re.sub(r"(?<!\w)'[^']*'|[-\d.:TZ]*\d[-\d.:TZ]*", "…", reason)
        if kind not in self.skipped and len(self.skipped) >= REASONS_SHOWN:
            kind, reason = "other", f"{reason} (or for other reasons)"
        self.skipped.setdefault(kind, Counter())[name] += rows
        self.examples.setdefault((kind, name), f"{name}, line {line}: {reason}" if line else f"{name}: {reason}")

    def remark(self, name: str, text: str) -> None:
        """Note a remark about the file `name`."""
        if name not in self.remarks[text][-1:]:
            self.remarks[text].append(name)

    def lines(self) -> list[str]:
        """Return the whole report, as lines for the user."""
        return self.problems() + self.not_used() + self.advice

    def problems(self) -> list[str]:
        """Return the lines about skipped files, remarks and skipped rows, with the commonest reason first."""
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
        """Return a line for each kind of row that was sound, but holds nothing that we use."""
        return [f"not used: {count} × {what}" for what, count in self.unused.items()]

    def clear(self) -> None:
        """Empty the report."""
        for collection in (self.skipped, self.examples, self.unused, self.skipped_files, self.remarks, self.advice):
            collection.clear()
