"""Daily and monthly means as CSV."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TextIO

from aodstream.model.results import DECIMALS
from aodstream.model.summary import Mean


class MeanRow(NamedTuple):
    time: str  # a solar day like 2025-07-10, or a month like 2025-07
    station: str
    instrument: str
    body: str
    means: Mapping[str, Mean]  # by channel, where it has one


def _cells(mean: Mean | None) -> list[str]:
    if mean is None:
        return ["", "", "0"]
    return [f"{mean.aod:.{DECIMALS}f}", f"{mean.std:.{DECIMALS}f}" if mean.n > 1 else "", str(mean.n)]


def write_means(out: TextIO, rows: Iterable[MeanRow], channels: Sequence[str]) -> int:
    header = ["time", "station", "instrument", "body"]
    header += [f"{prefix}_{name}" for name in channels for prefix in ("aod", "std", "n")]
    out.write(",".join(header) + "\n")
    count = 0
    for row in rows:
        cells = [cell for name in channels for cell in _cells(row.means.get(name))]
        out.write(",".join([row.time, row.station, row.instrument, row.body, *cells]) + "\n")
        count += 1
    return count
