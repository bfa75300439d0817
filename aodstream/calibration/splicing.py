"""Fits new calibration blocks in among an instrument's own, so that the days on either side keep their V0."""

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
    wavelength_nm: float | None  # a fitted one must be repeated, or it is lost with a block that this replaces
    interpolate: bool = False


@dataclass(frozen=True)
class Timeline:
    """The V0 that the configuration gives one channel through time, for one filter or star."""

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
        of_the_setting = (each for each in self.instrument.calibrations if (each.filter, each.star) == self.setting)
        return [block.time.timestamp() for block in of_the_setting if self.name in block.v0]

    def is_ramp_at(self, time: float) -> bool:
        """Tell whether V0 is interpolated at this time."""
        return not np.isnan(self.history.own(self.setting, np.array([time])).next_time[0, self.column])

    def at(self, time: float) -> Entry:
        """Return an entry that repeats what the configuration gives at this time."""
        v0, nm, uncertainty, *_ = (each[0, self.column] for each in self.history.own(self.setting, np.array([time])))
        is_fitted = nm != self.instrument.channels[self.name].wavelength_nm
        return Entry(self.setting, self.name, time, v0, uncertainty, float(nm) if is_fitted else None)

    def guard(self, time: float, *, has_earlier_days: bool) -> Iterator[Entry]:
        """Yield an entry, if one is needed, so that a new block at this time leaves the V0 before it unchanged.

        One is needed in two cases. If V0 is being interpolated, that ramp needs a block to end at. If the new block
        would be the channel's first, it would also serve all earlier days.
        """
        is_ramp = self.is_ramp_at(time - 1)
        if is_ramp or (has_earlier_days and min(self.times, default=np.inf) >= time):
            yield self.at(time - 1)._replace(interpolate=is_ramp)

    def held(self, entry: Entry, until: float) -> Iterator[Entry]:
        """Yield an entry, if one is needed, that holds a new V0 still `until` a time.

        Without it, the new V0 would at once be interpolated towards a later block.
        """
        is_next = not any(entry.time < time <= until for time in self.times)
        if is_next and until > entry.time + 1 and self.is_ramp_at(until):
            yield entry._replace(time=until, interpolate=False)


def as_blocks(entries: Iterable[Entry]) -> list[Calibration]:
    """Gather entries into blocks, in time order. If a channel has several entries for one time, the last counts."""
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
    """What lies before and after the data on which a calibration rests."""

    has_earlier_days: bool
    end: float  # of those data
    cleaned: float | None  # the first cleaning after those data. None if there is none, or if they include one


def spliced(
    instrument: Instrument, history: History, blocks: Sequence[Calibration], extent: Extent
) -> list[Calibration]:
    """Return the new blocks, with further ones that leave earlier days unchanged and hold V0 still through the data.

    A new V0 that is lower than the configured one, by more than the drift limit, may be that of a dirty window. So the
    configured V0 returns at the next cleaning.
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
