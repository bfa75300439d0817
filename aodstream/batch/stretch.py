"""The data that a calibration or a comparison works on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aodstream.arrays import Floats, matched
from aodstream.calibration import matching
from aodstream.engine.archive import Archive
from aodstream.engine.engine import Engine
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.model.errors import InputError
from aodstream.model.flags import Source
from aodstream.model.messages import Reference
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra, reference_spectra
from aodstream.retrieval.scans import distinct


@dataclass(frozen=True)
class Stretch:
    """One instrument between two times."""

    engine: Engine
    archive: Archive
    name: str
    start: float = 0
    end: float = 1e11
    track: Callable[[Sequence[int]], Iterable[int]] = iter  # a progress bar can wrap the days

    @property
    def photometer(self) -> Photometer:
        return self.engine.photometers[self.name]

    def days(self, photometer: Photometer | None = None, *, nights: bool = False) -> list[Results]:
        """Screened by whole days, and then cut to the stretch."""
        periods = [
            period
            for period, names in self.archive.periods().items()
            if self.name in names
            and (nights or self.photometer.instrument.is_main(period))
            and self.start < self.engine.span(self.name, period)[1]
            and self.engine.span(self.name, period)[0] < self.end
        ]
        days = []
        for period in self.track(periods):
            inputs = self.engine.inputs(self.archive, self.name, period)
            if observations := distinct(self.archive.observations(self.name, period)):
                whole = evaluate(photometer or self.photometer, observations, inputs, settled=True)
                days.append(whole.rows((whole.time >= self.start) & (whole.time < self.end)))
        if not any(days):
            raise InputError(f"there are no observations of {self.name} in that period")
        return [day for day in days if len(day)]

    @staticmethod
    def _around(times: Floats) -> tuple[float, float]:
        return times[0] - matching.WITHIN_S, times[-1] + matching.WITHIN_S

    def _results_of(self, other: str, times: Floats) -> Results:
        start, end = self._around(times)
        return merge(replace(self, name=other, start=start, end=end).days(nights=True))

    def _references(self, times: Floats) -> list[Reference]:
        return self.archive.references(self.photometer.instrument.station, *self._around(times))

    def reference(self, other: str | None, times: Floats) -> Spectra:
        """Another instrument's valid values, or else the station's reference stream."""
        if other:
            found = matching.as_spectra(self._results_of(other, times))
        else:
            found = reference_spectra(self._references(times))
        if not len(found.time):
            missing = f"{other} has no valid AOD" if other else "there is no reference"
            raise InputError(f"{missing} in that period: give AERONET files, or a calibrated instrument with --against")
        return found

    def reference_water(self, other: str | None, times: Floats) -> Floats:
        """Likewise the precipitable water in cm, at each of these times; NaN where there is none."""
        if other:
            theirs = self._results_of(other, times)
            theirs = theirs.rows(theirs.clear & (theirs["water_source"] == Source.RETRIEVED.value))
            return matched(theirs.time, theirs["water_cm"], times, matching.WITHIN_S)
        issues = sorted(self._references(times), key=lambda each: (each.time, each.issued))
        latest = {each.time: each.water_cm for each in issues}
        return matched(np.array(list(latest)), np.array(list(latest.values()), float), times, matching.WITHIN_S)
