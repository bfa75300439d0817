"""The engine's face. Its drivers bring the messages of a day and keep what it returns."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aodstream.alerts import silence
from aodstream.alerts.lifecycle import Lifecycle
from aodstream.calibration.matching import WITHIN_S
from aodstream.config.instrument import Instrument, Station
from aodstream.config.settings import Config, distance_km
from aodstream.engine.archive import Archive, Inputs
from aodstream.engine.evaluate import Photometer, evaluate, with_faults
from aodstream.engine.summary import summarise
from aodstream.health.assess import RESETS, Reset, assess
from aodstream.health.day import Day, Neighbour, Witnesses
from aodstream.health.memory import Fault, Memory
from aodstream.model.alerts import Alert, Kind
from aodstream.model.bodies import SUN
from aodstream.model.messages import QUANTITIES, Observation
from aodstream.model.results import Results
from aodstream.model.series import LEAD_S, Series, reference_spectra
from aodstream.model.summary import Langley, Summary
from aodstream.model.times import period_beside, period_of, period_span
from aodstream.retrieval.scans import distinct

# Causes come before their symptoms.
DAILY_KINDS: tuple[Kind, ...] = (
    "clock",
    "channel_fault",
    "obstruction",
    "calibration_drift",
    "shadow",
    "stale_input",
    "calibration_age",
    "high_aod",
)
MIN_OBSERVATIONS = 3  # a stray stamp does not make its day the latest one


class Review(NamedTuple):
    results: Results  # with the detectors' flags
    faults: list[Fault]
    summary: Summary


def ancillary_reach(station: Station, quantities: Iterable[str] = QUANTITIES) -> tuple[float, float]:
    """How long before and after its own time an ancillary message can change a result."""
    return LEAD_S, max(station.max_age_s(quantity) for quantity in quantities)


@lru_cache(maxsize=1)
def _plain_pyrheliometer() -> Instrument:
    return Instrument.model_validate({"station": "", "model": "pyrheliometer"})


class Engine:
    def __init__(self, config: Config, toa_v0: Mapping[str, tuple[float, ...]]) -> None:
        """`toa_v0` holds, for instruments that use one, the band means of the top-of-atmosphere spectrum."""
        self.config = config
        self.photometers = {
            name: Photometer(name, instrument, config.station_of(name), toa_v0.get(name, ()))
            for name, instrument in config.instruments.items()
        }

    def span(self, name: str, period: int) -> tuple[float, float]:
        return period_span(period, self.photometers[name].station.longitude)

    def neighbours(self, name: str, period: int) -> list[tuple[str, int]]:
        """The instruments that witness its sky, each with its own number for that day or night."""
        longitude = self.photometers[name].station.longitude
        others = (self.photometers[other] for other in self.config.neighbours(name))
        return [(other.name, period_beside(period, longitude, other.station.longitude)) for other in others]

    def inputs(self, archive: Archive, name: str, period: int) -> Inputs:
        photometer = self.photometers[name]
        station, (start, end) = photometer.instrument.station, self.span(name, period)
        before, after = ancillary_reach(photometer.station)
        return Inputs(
            archive.ancillary(station, start - after, end + before),
            archive.references(station, start - WITHIN_S, end + WITHIN_S),
            archive.notes(name),
            archive.aureoles(name, period) if "aureole" in photometer.instrument.extra_tests else (),
        )

    def settle(self, name: str, observations: Iterable[Observation], inputs: Inputs) -> Results:
        """A whole day or night, from its messages in any order and with any duplicates."""
        return evaluate(self.photometers[name], distinct(observations), inputs, settled=True)

    def so_far(self, name: str, observations: Iterable[Observation], inputs: Inputs) -> Results:
        """An open day or night: all but the whole-day tests, with more to go on than the live window has."""
        return evaluate(self.photometers[name], distinct(observations), inputs, settled=False)

    def review(self, results: Results, memory: Memory, inputs: Inputs, neighbours: Iterable[Results]) -> Review:
        """Run the detectors on a day, settled or so far. `memory` is the previous day's, and becomes this one's."""
        photometer = self.photometers[results.instrument]
        instrument, station = photometer.instrument, photometer.station
        series, references, notes, _ = inputs
        others = [self._neighbour(station, other) for other in neighbours]
        if "dni_wm2" in series and not instrument.broadband:
            others += self._from_dni(station, series, results)
        aerosol = [channel.water is None for channel in instrument.channels.values()]
        v0 = photometer.history.at(results.time[-1:]).v0[0, aerosol]
        resets = [Reset(block.time.timestamp(), "calibration") for block in instrument.calibrations]
        resets += [Reset(note.end, note.kind, note.channels) for note in notes if note.kind in RESETS]
        plain = with_faults(results, [])
        witnesses = Witnesses(reference_spectra(each for each in references if each.screened), others, series)
        _, until = period_span(period_of(results.time[0], station.longitude), station.longitude)
        faults, summary = assess(Day(instrument, station, plain, v0, witnesses, results.settled), memory, resets, until)
        flagged = with_faults(plain, faults)
        langleys = [Langley(**line) for line in summary["langleys"]]
        return Review(
            flagged, faults, replace(summarise(flagged), response_pct=summary["response_pct"], langleys=langleys)
        )

    def _neighbour(self, station: Station, results: Results) -> Neighbour:
        other = self.photometers[results.instrument]
        return Neighbour(results, distance_km(station, other.station), other.instrument, other.station)

    def _from_dni(self, station: Station, series: Mapping[str, Series], results: Results) -> list[Neighbour]:
        """Direct irradiance in the ancillary stream is a pyrheliometer too."""
        time, dni = series["dni_wm2"]
        inside = (time >= results.time[0] - LEAD_S) & (time <= results.time[-1] + LEAD_S)
        readings = [
            Observation(when, SUN, np.float64(value).tobytes(), 1)
            for when, value in zip(time[inside].tolist(), dni[inside].tolist(), strict=True)
        ]
        if not readings:
            return []
        instrument = _plain_pyrheliometer()
        found = evaluate(Photometer("dni_wm2", instrument, station), readings, Inputs(series), settled=False)
        return [Neighbour(found, 0, instrument, station)]

    def announce(self, lifecycle: Lifecycle, period: int, review: Review) -> list[Alert]:
        """The alerts that a review adds. Only the latest day speaks for the present."""
        results = review.results
        if (
            not self.photometers[results.instrument].instrument.is_main(period)
            or period < lifecycle.period
            or len(results) < MIN_OBSERVATIONS
        ):
            return []
        lifecycle.period = period
        return lifecycle.follow(review.faults, DAILY_KINDS, results.channels, float(results.time[-1]), results.settled)

    def tick(self, lifecycle: Lifecycle, last_heard: float, now: float) -> list[Alert]:
        """Time has passed without a message from the instrument."""
        photometer = self.photometers[lifecycle.instrument]
        return silence.waited(lifecycle, photometer.instrument, photometer.station, last_heard, now)

    def heard(self, lifecycle: Lifecycle, time: float) -> list[Alert]:
        return silence.heard(lifecycle, time)
