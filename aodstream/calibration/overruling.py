"""Says what further calibration blocks do to those that an instrument has."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from aodstream.calibration.history import History, Setting
from aodstream.calibration.track import SAME_V0
from aodstream.config.instrument import Instrument
from aodstream.model.times import iso


@dataclass
class _Overruled:
    """The time and the channels in which new blocks change the V0 that one older block gave."""

    start: float
    end: float
    channels: set[int] = field(default_factory=set)
    changes: list[float] = field(default_factory=list)  # of ln V0

    def sentence(self, time: float, instrument: Instrument) -> str:
        """Describe the change, for the older block that is dated `time`."""
        when = f"from {iso(self.start)} " if self.start > -np.inf else ""
        when += f"until {iso(self.end)}" if self.end < np.inf else "on" if when else "at all times"
        names = [name for column, name in enumerate(instrument.channels) if column in self.channels]
        where = "all channels" if len(names) == len(instrument.channels) else ", ".join(names)
        low, high = min(self.changes), max(self.changes)
        v0 = " to ".join(dict.fromkeys(f"{100 * np.expm1(each):+.1f}" for each in (low, high)))
        aod = " to ".join(dict.fromkeys(f"{each:+.3f}" for each in (low, high)))
        return f"It overrules the block of {iso(time)} {when}, in {where}: V0 {v0} %, so AOD {aod} at air mass 1."


def _by_block(old: History, new: History, setting: Setting, changed: dict[float, _Overruled]) -> None:
    """Add to `changed`, by the time of each older block, how one setting's V0 differs in the new history.

    V0 is compared at both ends of every interval between two blocks.
    """
    for start, end in pairwise([-np.inf, *new.times.tolist(), np.inf]):
        times = np.clip([start, end - 0.001], new.times[0] - 1, new.times[-1])
        before, after = old.at(times, setting), new.at(times, setting)
        change = np.log(after.v0 / before.v0)
        for column in np.flatnonzero((np.abs(change) > SAME_V0).any(axis=0) & ~np.isnan(before.time[0])).tolist():
            change_of_block = changed.setdefault(float(before.time[0, column]), _Overruled(start, end))
            change_of_block.start, change_of_block.end = (
                min(change_of_block.start, start),
                max(change_of_block.end, end),
            )
            change_of_block.channels.add(column)
            change_of_block.changes += change[:, column].tolist()


def overruled(instrument: Instrument, old: History, new: History) -> Iterator[str]:
    """Yield a sentence for each block of the `old` history that the `new` one overrules, or say that there is none."""
    changed: dict[float, _Overruled] = {}
    for setting in new.settings:
        _by_block(old, new, setting, changed)
    yield from (each.sentence(time, instrument) for time, each in sorted(changed.items()))
    if not changed:
        yield "It overrules no block."
    if instrument.toa_spectrum and not instrument.calibrations:
        yield "It takes the place of the V0 from `toa_spectrum`."


def uncalibrated(instrument: Instrument, history: History, *, water: bool = False) -> list[str]:
    """Return the aerosol channels that have no V0 in any setting, and if asked the `water` channels too."""
    v0 = np.array([history.own(setting, np.zeros(1)).v0[0] for setting in history.settings])
    lacking = (name for name, by_setting in zip(instrument.channels, v0.T, strict=True) if np.isnan(by_setting).all())
    return [name for name in lacking if water or name in instrument.aerosol_channels]
