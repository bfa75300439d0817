"""Reports the rows that give no result of their own, because another row has the same stamp."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from aodstream.formats.files.report import Report
from aodstream.model.messages import ANCILLARY, REFERENCE, Ancillary, Observation
from aodstream.model.times import iso
from aodstream.retrieval.scans import contenders


def _differing(source: str, rows: Sequence[Any]) -> int:
    """Count how many of these unequal rows of one stamp compete to be the one that is used."""
    return len(rows) if source in (ANCILLARY, REFERENCE) else len(contenders(list(map(Observation._make, rows))))


def _subjects(source: str, fields: Any) -> Iterable[str]:
    """Return what a row measures. Rows of different gases, or of different stars, do not compete."""
    if source == ANCILLARY:
        return Ancillary._make(fields).values
    return () if source == REFERENCE else (Observation._make(fields).star,)


def report_repeats(station: str, source: str, rows: Iterable[Any], report: Report) -> None:
    """Report the repeated stamps among `rows`, which are the fields of one source's messages of one day."""
    by_stamp: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
    for fields in rows:
        by_stamp[fields[0], *_subjects(source, fields)].append(fields)
    whole_minutes = all(time % 60 == next(iter(by_stamp))[0] % 60 for time, *_ in by_stamp)
    cause = (
        "the stamps have no seconds, as after a spreadsheet has saved the file"
        if whole_minutes and source not in (ANCILLARY, REFERENCE)
        else "two versions of a file, two instruments, or a clock that stood or was set back"
    )
    name = f"{station}/{source}"
    for (time, *_), same in by_stamp.items():
        if len(same) > 1:
            unequal = list({repr(fields): fields for fields in same}.values())  # as text, in which NaN equals NaN
            if repeats := len(same) - len(unequal):
                report.skip(name, f"at {iso(time)}, an exact repeat of another row, which counts once", rows=repeats)
            if losers := _differing(source, unequal) - 1:
                reason = f"at {iso(time)}, a different row has the same stamp, and one stands. Likely cause: {cause}"
                report.skip(name, reason, rows=losers)
