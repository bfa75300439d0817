"""Writes daily and monthly means as CSV."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TextIO

from aodstream.formats.exports.table import text_cell
from aodstream.model.results import DECIMALS
from aodstream.model.summary import Mean


class MeanRow(NamedTuple):
    """The means of one instrument, or of one station, over a day or a month."""

    time: str  # a solar day like 2025-07-10, or a month like 2025-07
    station: str
    instrument: str  # for a station, all the instruments that observed in that time, joined by |
    body: str
    means: Mapping[str, Mean]  # by channel, for the channels that have a mean


def _cells(mean: Mean | None) -> list[str]:
    if mean is None:
        return ["", "", "0"]
    return [f"{mean.aod:.{DECIMALS}f}", f"{mean.std:.{DECIMALS}f}" if mean.n > 1 else "", str(mean.n)]


def write_means(
    out: TextIO, rows: Iterable[MeanRow], channels: Sequence[str], serials: Mapping[str, str] | None = None
) -> int:
    """Write the rows, and return their number. With `serials`, by instrument, each row ends with its serial."""
    header = ["time", "station", "instrument", "body"]
    header += [f"{prefix}_{name}" for name in channels for prefix in ("aod", "std", "n")]
    out.write(",".join(header + ["serial"] * (serials is not None)) + "\n")
    count = 0
    for row in rows:
        cells = [cell for name in channels for cell in _cells(row.means.get(name))]
        if serials is not None:
            row_serials = [serials[name] for name in row.instrument.split("|")]
            cells.append(text_cell("|".join(row_serials)) if any(row_serials) else "")
        out.write(",".join([row.time, row.station, row.instrument, row.body, *cells]) + "\n")
        count += 1
    return count
