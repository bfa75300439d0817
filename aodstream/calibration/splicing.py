"""Fits new calibration blocks in among an instrument's own, such that the days on either side keep their V0."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aodstream.calibration.blocks import rounded_v0
from aodstream.calibration.history import History, Setting
from aodstream.config.history import Calibration
from aodstream.config.instrument import Instrument


class Entry(NamedTuple):
    """One channel's part of a block."""

    setting: Setting
    channel: str
    time: float
    v0: float
    uncertainty: float  # relative
    wavelength_nm: float | None  # if it is a fitted one, which the block that this may replace would take with it
    interpolate: bool = False


@dataclass(frozen=True)
class Timeline:
    """What the configuration gives one channel in one setting."""

    instrument: Instrument
    history: History
    setting: Setting
    column: int

    @cached_property
    def name(self) -> str:
        """Return the channel's name."""
        return list(self.instrument.channels)[self.column]

    @cached_property
    def times(self) -> list[float]:
        """Return the times of its blocks."""
        own = (each for each in self.instrument.calibrations if (each.filter, each.star) == self.setting)
        return [block.time.timestamp() for block in own if self.name in block.v0]

    def is_ramp_at(self, time: float) -> bool:
        """Tell whether V0 is interpolated at this time."""
        return not np.isnan(self.history.own(self.setting, np.array([time])).next_time[0, self.column])

    def at(self, time: float) -> Entry:
        """Return an entry that repeats what the configuration gives at this time."""
        v0, nm, uncertainty, *_ = (each[0, self.column] for each in self.history.own(self.setting, np.array([time])))
        is_fitted = nm != self.instrument.channels[self.name].wavelength_nm
        return Entry(self.setting, self.name, time, v0, uncertainty, float(nm) if is_fitted else None)

    def guard(self, time: float, *, has_earlier_days: bool) -> Iterator[Entry]:
        """Yield the entry, if one is needed, that keeps the V0 before a new block of this time.

        A ramp needs a block at its end, and a channel's first block also serves all the time before it.
        """
        is_ramp = self.is_ramp_at(time - 1)
        if is_ramp or (has_earlier_days and min(self.times, default=np.inf) >= time):
            yield self.at(time - 1)._replace(interpolate=is_ramp)

    def held(self, entry: Entry, until: float) -> Iterator[Entry]:
        """Yield the entry, if one is needed, that keeps a new V0 from running towards a later block before a time."""
        is_next = not any(entry.time < time <= until for time in self.times)
        if is_next and until > entry.time + 1 and self.is_ramp_at(until):
            yield entry._replace(time=until, interpolate=False)


def as_blocks(entries: Iterable[Entry]) -> list[Calibration]:
    """Gather entries into blocks, in time order. Of one channel's entries with one time, the last counts."""
    tables: dict[tuple[float, bool, Setting], dict[str, Any]] = defaultdict(lambda: defaultdict(dict))
    for entry in {each[:3]: each for each in entries}.values():
        table = tables[entry.time, entry.interpolate, entry.setting]
        table["v0"][entry.channel] = rounded_v0(entry.v0)
        table["uncertainty_pct"][entry.channel] = round(100 * float(entry.uncertainty), 2)
        if entry.wavelength_nm:
            table["wavelength_nm"][entry.channel] = entry.wavelength_nm
    return [
        Calibration(time=datetime.fromtimestamp(time, UTC), interpolate=interpolate, **setting._asdict(), **table)
        for (time, interpolate, setting), table in sorted(tables.items(), key=lambda item: item[0][0])
    ]


class Extent(NamedTuple):
    """What lies around the data of a calibration."""

    has_earlier_days: bool
    end: float  # of those data
    cleaned: float | None  # the first cleaning after them, unless they have outlasted one


def spliced(
    instrument: Instrument, history: History, blocks: Sequence[Calibration], extent: Extent
) -> list[Calibration]:
    """Return blocks of a single V0, with those that keep earlier days as they are, and hold that V0 through its data.

    A V0 that is lower than the configured one may be that of a dirty window. So it ends at the next cleaning.
    """
    entries: list[Entry] = []
    for block in blocks:
        setting, time = Setting(block.filter, block.star), block.time.timestamp()
        for name, v0 in block.v0.items():
            new = Entry(setting, name, time, v0, block.uncertainty_pct[name] / 100, block.wavelength_nm.get(name))
            old = Timeline(instrument, history, setting, list(instrument.channels).index(name))
            if not old.times:
                entries.append(new)
                continue
            new = new._replace(wavelength_nm=new.wavelength_nm or old.at(time).wavelength_nm)
            entries += [*old.guard(time, has_earlier_days=extent.has_earlier_days), new, *old.held(new, extent.end)]
            if extent.cleaned and v0 < old.at(extent.cleaned).v0 * (1 - instrument.drift_limit):
                entries.append(old.at(extent.cleaned))
    return as_blocks(entries)
