"""The data that a calibration or a comparison works on."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aodstream.arrays import Floats, matched
from aodstream.batch.pool import Workers
from aodstream.calibration import matching
from aodstream.config.history import Calibration
from aodstream.engine.archive import Archive, DayMessages
from aodstream.engine.engine import Engine
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.model.errors import InputError
from aodstream.model.flags import Source
from aodstream.model.messages import Reference
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra, reference_spectra
from aodstream.model.times import LATEST_BOUND, period_of
from aodstream.retrieval.scans import distinct


@dataclass(frozen=True)
class Stretch:
    """One instrument's observations from `start` to `end`, with the engine and the archive that give their results."""

    engine: Engine
    archive: Archive
    name: str
    start: float = 0
    end: float = LATEST_BOUND
    progress: Callable[[Iterable[Any]], Iterable[Any]] = iter  # wraps each loop over days, for a progress bar
    workers: Workers = field(default_factory=Workers)

    @property
    def photometer(self) -> Photometer:
        """Return the instrument at its station."""
        return self.engine.photometers[self.name]

    @cached_property
    def marks(self) -> list[float]:
        """Return the times at which a cleaning or maintenance ended, in order. The response may step at each."""
        return sorted(note.end for note in self.archive.notes(self.name) if note.kind in ("cleaned", "maintenance"))

    def day_of(self, time: float) -> int:
        """Return the number of the solar day at this time, or for a star photometer that of the night."""
        return period_of(time, self.photometer.station.longitude, self.photometer.instrument.body)

    def cleaned_after(self, start: float, end: float) -> float | None:
        """Return the time of the first cleaning after data that run from `start` to `end`.

        It is None if no cleaning follows, or if one lies within those data, which then show its effect already.
        """
        is_outlasted = any(start < mark < end for mark in self.marks)
        return None if is_outlasted else min((mark // 1 for mark in self.marks if mark >= end), default=None)

    def has_observations(self, start: float, end: float) -> bool:
        """Tell whether the archive has an observation between two times, which may lie outside the stretch."""
        periods = replace(self, start=start, end=end).periods()
        return any(start <= each.time < end for day in periods for each in self.archive.observations(self.name, day))

    def has_filters(self) -> bool:
        """Tell whether the instrument measures through attenuation filters, going by its latest day in the archive."""
        periods = [period for period, names in self.archive.periods().items() if self.name in names]
        days = [period for period in periods if self.photometer.instrument.is_main(period)]
        latest = self.archive.observations(self.name, max(days)) if days else []
        return any("filter" in (each.readings or {}) for each in latest)

    def with_blocks(self, blocks: Sequence[Calibration]) -> "Stretch":
        """Return the same data, as they would be with these blocks at the end of the configuration."""
        return replace(self, engine=self.engine.with_calibrations(self.name, blocks))

    def periods(self, *, nights: bool = False) -> list[int]:
        """Return the days on which it observed that overlap the stretch. With `nights`, lunar nights count too."""
        return [
            period
            for period, names in self.archive.periods().items()
            if self.name in names
            and (nights or self.photometer.instrument.is_main(period))
            and self.start < self.engine.span(self.name, period)[1]
            and self.engine.span(self.name, period)[0] < self.end
        ]

    def cut(self, results: Results) -> Results:
        """Return those of a day's results that lie within the stretch."""
        return results.rows((results.time >= self.start) & (results.time < self.end))

    def cut_days(self, days: Iterable[Results]) -> list[Results]:
        """Cut days to the stretch, and return those that are not empty. Raise InputError if all are."""
        if not (left := list(filter(len, map(self.cut, days)))):
            raise InputError(f"there are no observations of {self.name} in that period")
        return left

    def evaluated(self, periods: Iterable[int], *photometers: Photometer) -> Iterator[tuple[int, list[Results]]]:
        """Yield each of these days that has observations, with its screened results under each of these settings."""

        def under_each(day: DayMessages) -> list[Results]:
            observations = distinct(day.observations)
            return [evaluate(each, observations, day.inputs, settled=True) for each in photometers if observations]

        days = (self.engine.messages(self.archive, self.name, period) for period in self.progress(periods))
        outcomes = self.workers.mapped(under_each, days, lambda day: day.size)
        return ((day.period, results) for day, results in outcomes if results)

    def days(self, photometer: Photometer | None = None, *, nights: bool = False) -> list[Results]:
        """Return each day's results, screened as a whole day and then cut to the stretch.

        With a `photometer`, its settings take the place of the configured ones.
        """
        days = self.evaluated(self.periods(nights=nights), photometer or self.photometer)
        return self.cut_days(results for _, (results,) in days)

    @staticmethod
    def _around(times: Floats) -> tuple[float, float]:
        return times[0] - matching.WITHIN_S, times[-1] + matching.WITHIN_S

    def _results_of(self, other: str, times: Floats) -> Results:
        start, end = self._around(times)
        return merge(replace(self, name=other, start=start, end=end).days(nights=True))

    def _references(self, times: Floats) -> list[Reference]:
        return self.archive.references(self.photometer.instrument.station, *self._around(times))

    def reference(self, other: str | None, times: Floats) -> Spectra:
        """Return the `other` instrument's valid values around these times, or else the station's reference."""
        if other:
            spectra = matching.as_spectra(self._results_of(other, times))
        else:
            spectra = reference_spectra(self._references(times))
        if not len(spectra.time):
            missing = f"{other} has no valid AOD" if other else "there is no reference"
            raise InputError(f"{missing} in that period: give AERONET files, or a calibrated instrument with --against")
        return spectra

    def reference_water(self, other: str | None, times: Floats) -> Floats:
        """Return the `other` instrument's or the reference's water in cm at each time, or NaN where it has none."""
        if other:
            theirs = self._results_of(other, times)
            theirs = theirs.rows(theirs.clear & (theirs["water_source"] == Source.RETRIEVED.value))
            return matched(theirs.time, theirs["water_cm"], times, matching.WITHIN_S)
        issues = sorted(self._references(times), key=lambda each: (each.time, each.issued))
        latest = {each.time: each.water_cm for each in issues}
        return matched(np.array(list(latest)), np.array(list(latest.values()), float), times, matching.WITHIN_S)
