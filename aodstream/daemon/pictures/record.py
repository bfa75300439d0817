"""The stored results of the instrument that an alert is about, up to and including its open day."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.config.settings import Config
from aodstream.daemon.archive import JournalArchive
from aodstream.health.day import MAX_AIR_MASS, NOT_CLOUD
from aodstream.model.faults import Fault
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra, reference_spectra
from aodstream.model.summary import Figures, Response
from aodstream.model.times import DAY_S, period_span
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.typed import from_json

MOST_CHANNELS = 4  # assumed: more cannot be told apart on a phone
USUAL_NM = 500  # assumed: a fault of the whole instrument is shown in the channel nearest to this


def cloudless(results: Results) -> Mask:
    """Tell, by observation and channel, which values had no cloud. Those that a fault has flagged are among them."""
    rows = (results.flags & ~NOT_CLOUD == 0) & (results["air_mass"] <= MAX_AIR_MASS)
    return np.asarray(rows[:, None] & results.measured)


class Record:
    """A reader of the stored days around some faults, which have one cause and belong to one instrument."""

    def __init__(self, config: Config, db: Database, name: str, faults: Sequence[Fault]) -> None:
        self.name, self.faults = name, faults
        self.instrument, self.station = config.instrument(name), config.station_of(name)
        self.onset = min(fault.since for fault in faults)
        self.began = min(fault.began for fault in faults)  # later than the onset, if it has gone and come back
        self._days, self._stream, self._archive = Days(db), config.stream(name), JournalArchive(config, db)
        self._periods = self._days.periods(self._stream)

    def _start(self, period: int) -> float:
        return period_span(period, self.station.longitude)[0]

    def days(self, most: int, *, nights_too: bool = False) -> Iterator[Results]:
        """Yield the results of the latest `most` days, newest first. For a star photometer, these are its nights."""
        periods = [stored for stored in self._periods if nights_too or self.instrument.is_main(stored)]
        for period in reversed(periods):
            if period <= periods[-1] - 2 * most:  # days and nights are numbered in turn
                return
            if results := self._days.results(self._stream, period):
                yield results

    def lately(self, fewest: int, most: int, *, nights_too: bool = False) -> Results:
        """Return `fewest` to `most` of the latest days as one table, back to a whole day before the fault began."""
        days: list[Results] = []
        for results in self.days(most, nights_too=nights_too):
            days.append(results)
            if len(days) >= fewest and results.time[-1] < self.began:
                break
        return merge(days[::-1])

    @cached_property
    def latest(self) -> float:
        """Return the time of the latest observation."""
        return float(max(results.time[-1] for results in self.days(2, nights_too=True)))

    @cached_property
    def affected(self) -> list[str]:
        """Name the channels that have the fault, the worst first. A fault of the whole instrument may name none."""
        worst_first = sorted(self.faults, key=lambda fault: -abs(fault.size or 0))
        named = (name for fault in worst_first for name in (fault.channel, *fault.shows_in))
        return [name for name in dict.fromkeys(named) if name in self.instrument.aerosol_channels]

    def nearest(self, wavelength_nm: float, among: Sequence[str]) -> str:
        """Name the channel that is nearest to a wavelength."""
        return min(among, key=lambda name: abs(self.instrument.channels[name].wavelength_nm - wavelength_nm))

    @cached_property
    def shown(self) -> list[str]:
        """Name the channels to draw, in the instrument's order."""
        every = self.instrument.aerosol_channels
        return [name for name in every if name in self.affected[:MOST_CHANNELS]] or [self.nearest(USUAL_NM, every)]

    @cached_property
    def worst(self) -> str:
        """Name the one channel that best shows the fault."""
        return (self.affected or self.shown)[0]

    def responses(self, start: float) -> Iterator[tuple[float, dict[str, Response]]]:
        """Yield the middle of each day from `start` on, with the response that the detectors estimated for it.

        The day on which the fault began is left out, since its one figure may describe the hours before or after the
        onset.
        """
        for period in self._periods:
            is_split = 0 <= self.began - self._start(period) < DAY_S
            if self.instrument.is_main(period) and self._start(period) + DAY_S > start and not is_split:
                reviewed = self._days.column(self._stream, period, "figures")  # newer than the summary, if it is there
                figures = from_json(Figures, reviewed) if reviewed else self._days.summary(self._stream, period)
                if figures:
                    yield min(self._start(period) + DAY_S / 2, self.latest), figures.response

    def reference(self, time: Floats) -> Spectra:
        """Return the reference's cloud-screened AOD between the first and the last of these times."""
        messages = self._archive.references(self.instrument.station, time[0], time[-1] + 1)
        return reference_spectra(message for message in messages if message.screened)

    def noted(self, kind: str) -> list[float]:
        """Return the end of each of the logbook's notes of a kind."""
        return [note.end for note in self._archive.notes(self.name) if note.kind == kind]
