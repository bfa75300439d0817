"""The engine's interface. A driver brings it the messages of a day, and keeps the results that it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from aodstream.alerts import retirement, silence
from aodstream.alerts.lifecycle import Change, Lifecycle, Reviewed
from aodstream.calibration.history import Constants
from aodstream.calibration.matching import WITHIN_S
from aodstream.config.history import Calibration
from aodstream.config.instrument import Station
from aodstream.config.settings import Config, distance_km
from aodstream.engine.archive import Archive, DayMessages, Inputs
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.engine.judging import judged
from aodstream.engine.summary import langleys, summarise
from aodstream.health.assess import Before, Evidence, Memory, assess, flagging, measure_ahead, with_standing
from aodstream.health.day import Day, Findings, Neighbour, Witnesses
from aodstream.health.logbook import Logbook
from aodstream.model.alerts import Alert
from aodstream.model.faults import Fault
from aodstream.model.messages import QUANTITIES, Note, Observation
from aodstream.model.results import Results
from aodstream.model.series import LEAD_S, Series, ancillary_series, joined, reference_spectra
from aodstream.model.summary import Figures, Summary
from aodstream.model.times import is_night, period_beside, period_of, period_span, periods_between
from aodstream.model.verdict import Verdict
from aodstream.retrieval import irradiance
from aodstream.retrieval.optics import Optics, optics
from aodstream.retrieval.ozone import measured_ozone
from aodstream.retrieval.scans import distinct

AWAY_KM = 30  # assumed: an instrument further from its station does not share the sky of the station's witnesses
HINDSIGHT_PERIODS = 60  # assumed: a day's verdict is that of the last day within 30 days after it
# Assumed: a day with fewer observations, such as one stray stamp, decides no alert. Hand-held instruments are exempt.
MIN_OBSERVATIONS = 3


class Review(NamedTuple):
    """The detectors' conclusions about one day or night of one instrument."""

    results: Results  # the results that were reviewed, without any verdict
    faults: Sequence[Fault]  # every fault that was present at some time in the day
    verdict: Verdict  # applies to this day, to the weeks before it, and to the time after it
    memory: Memory  # what the next day starts from
    evidence: Evidence | None = None  # what later reviews weigh. A sun photometer's night has none
    figures: Callable[[], Figures] = Figures  # works out the figures for the day's summary


class AncillaryNeed(NamedTuple):
    """The ancillary values that some observations depend on.

    They are all of a station's values from `start` to `end`, and each quantity's last one in the `earlier_s` before.
    """

    station: str
    start: float
    end: float
    earlier_s: float


def ancillary_reach(station: Station, quantities: Iterable[str] = QUANTITIES) -> tuple[float, float]:
    """Return for how many seconds before and after its own time an ancillary message can change a result."""
    return LEAD_S, max(LEAD_S, *map(station.max_age_s, quantities))


def _calibration(photometer: Photometer, results: Results) -> tuple[Constants, Optics]:
    """Return the aerosol channels' constants at the end of a day, and all channels' optics."""
    constants = photometer.history.at(results.time[-1:])
    bands = optics(tuple(photometer.instrument.channels.values()), tuple(constants.wavelength_nm[0].tolist()))
    return Constants(*(each[0, bands.aerosol] for each in constants)), bands


def _is_away(results: Results, station: Station) -> bool:
    """Tell whether the instrument measured far from its station, as aboard a ship."""
    place = {name: float(results[name][len(results) // 2]) for name in ("latitude", "longitude")}
    moved = (place["latitude"], place["longitude"]) != (station.latitude, station.longitude)
    return moved and distance_km(station, station.model_copy(update=place)) > AWAY_KM


class Engine:
    """All computation for one configuration: settling a day, reviewing it, and turning the review into alerts.

    It reads no clock and does no I/O, so the same messages always give the same results.
    """

    def __init__(self, config: Config, toa_v0: Mapping[str, tuple[float, ...]]) -> None:
        """Make an engine. `toa_v0` holds V0 by channel for instruments that take it from a solar spectrum."""
        self.config = config
        self._logbooks: dict[str, tuple[list[Note], Logbook]] = {}
        self.photometers = {
            name: Photometer(name, instrument, config.station_of(name), toa_v0.get(name, ()))
            for name, instrument in config.instruments.items()
        }

    def with_calibrations(self, name: str, blocks: Sequence[Calibration]) -> "Engine":
        """Return an engine whose configuration ends with these further blocks for one instrument."""
        own = self.config.instruments[name]
        longer = own.model_copy(update={"calibrations": (*own.calibrations, *blocks)})
        config = self.config.model_copy(update={"instruments": self.config.instruments | {name: longer}})
        return Engine(config, {each.name: each.toa_v0 for each in self.photometers.values()})

    def span(self, name: str, period: int) -> tuple[float, float]:
        """Return the start and end of an instrument's solar day or night."""
        return period_span(period, self.photometers[name].station.longitude)

    def neighbours(self, name: str, period: int) -> list[tuple[str, int]]:
        """Return the instruments that share this one's sky, each with its own number for that day or night."""
        longitude = self.photometers[name].station.longitude
        others = (self.photometers[other] for other in self.config.neighbours(name))
        return [(other.name, period_beside(period, longitude, other.station.longitude)) for other in others]

    def ancillary(self, archive: Archive, need: AncillaryNeed) -> dict[str, Series]:
        """Return a station's ancillary values by quantity, including the ozone that its instruments measured."""
        place, series = self.config.stations[need.station], archive.ancillary(*need)
        start, end = need.start - need.earlier_s, need.end
        observations = (
            each
            for name in self.config.measuring_ozone(need.station)
            for period in periods_between(start, end, place.longitude)
            if not is_night(period)
            for each in archive.observations(name, period)
            if start <= each.time < end and self.config.instruments[name].in_service.covers(each.time)
        )
        ozone = measured_ozone(observations, place)
        return joined([ancillary_series(ozone), series]) if ozone else series

    def ancillary_need(self, name: str, start: float, end: float) -> AncillaryNeed:
        """Say which ancillary values an instrument's observations from `start` to `end` can rest on."""
        photometer = self.photometers[name]
        before, after = ancillary_reach(photometer.station)
        return AncillaryNeed(photometer.instrument.station, start - LEAD_S, end + before, after - LEAD_S)

    def inputs(self, archive: Archive, name: str, period: int) -> Inputs:
        """Return the gases, references, notes and sky scans that bear on an instrument's day or night."""
        instrument, (start, end) = self.photometers[name].instrument, self.span(name, period)
        return Inputs(
            self.ancillary(archive, self.ancillary_need(name, start, end)),
            archive.references(instrument.station, start - WITHIN_S, end + WITHIN_S),
            archive.notes(name),
            archive.aureoles(name, period) if "aureole" in instrument.extra_tests else (),
        )

    def messages(self, archive: Archive, name: str, period: int) -> DayMessages:
        """Return all that an instrument's day or night is computed from."""
        return DayMessages(name, period, archive.observations(name, period), self.inputs(archive, name, period))

    def settle(self, name: str, observations: Iterable[Observation], inputs: Inputs) -> Results:
        """Return the results of a whole day or night. The observations may be in any order, and may repeat."""
        return evaluate(self.photometers[name], distinct(observations), inputs, settled=True)

    def so_far(self, name: str, observations: Iterable[Observation], inputs: Inputs) -> Results:
        """Return the results of a day or night that is still open. The whole-day cloud tests are left out."""
        return evaluate(self.photometers[name], distinct(observations), inputs, settled=False)

    def findings(self, results: Results, inputs: Inputs, neighbours: Iterable[Results]) -> Findings:
        """Do the part of a review that needs no earlier day. Another process can do this ahead of `review`."""
        photometer = self.photometers[results.instrument]
        if results.body != photometer.instrument.body:
            return {}
        return measure_ahead(self._day(photometer, judged(results, Verdict()), inputs, neighbours))

    def review(
        self,
        results: Results,
        before: Before,
        inputs: Inputs,
        neighbours: Iterable[Results],
        standing: Sequence[Fault] = (),
        findings: Findings | None = None,
    ) -> Review:
        """Run the detectors on a day, settled or so far, given what the days `before` it have handed on.

        While earlier days are still to be reviewed, `standing` has the faults that were known until now, and these
        are kept. `findings` are what the method of that name returned for this day, and change no result.
        A sun photometer's night is not assessed: it takes the faults and the verdict of the day before, as far as
        no note has ended them.
        """
        photometer, plain, memory = self.photometers[results.instrument], judged(results, Verdict()), before.memory
        logbook = self._logbook(photometer.name, inputs.notes)
        if results.body != photometer.instrument.body:
            return Review(plain, logbook.standing(memory.faults), logbook.cut(memory.lasting), memory)
        start, end = self.span(photometer.name, period_of(results.time[0], photometer.station.longitude, results.body))
        day = self._day(photometer, plain, inputs, neighbours)
        day.findings.update(findings or {})
        new_memory, evidence, verdict, figures = assess(day, before, logbook, end)
        faults = with_standing(new_memory.faults, logbook.standing(standing, start, end), memory, start)
        kept = (fault for fault in faults if fault not in new_memory.faults)
        verdict = replace(verdict, spans=(*verdict.spans, *flagging(kept)))
        return Review(plain, faults, logbook.cut(verdict), new_memory, evidence, figures)

    def _logbook(self, name: str, notes: Sequence[Note]) -> Logbook:
        """Return an instrument's logbook, which is built anew only when its notes have changed."""
        if name not in self._logbooks or self._logbooks[name][0] != list(notes):
            self._logbooks[name] = list(notes), Logbook.of(self.photometers[name].instrument, notes)
        return self._logbooks[name][1]

    def verdict_now(self, name: str, verdict: Verdict, notes: Sequence[Note]) -> Verdict:
        """Return the latest review's verdict, with any notes and calibrations that have come since."""
        return self._logbook(name, notes).cut(verdict) if verdict.spans else verdict

    def summary(self, results: Results, figures: Figures) -> Summary:
        """Return the counts, means and Langley lines of a day or night. The results must carry their verdict."""
        photometer, lines = self.photometers[results.instrument], []
        if results.settled and results.body == photometer.instrument.body:
            lines = langleys(judged(results, Verdict()), photometer.instrument, _calibration(photometer, results)[0].v0)
        return replace(summarise(results), langleys=lines, **vars(figures))

    def _day(self, photometer: Photometer, results: Results, inputs: Inputs, neighbours: Iterable[Results]) -> Day:
        """Gather a day's results and their witnesses for the detectors."""
        instrument, station, series = photometer.instrument, photometer.station, inputs.ancillary
        others = [self._neighbour(station, other) for other in neighbours]
        if dni := irradiance.observations_beside(instrument, series, results.time[0], results.time[-1]):
            witness = Photometer(irradiance.QUANTITY, irradiance.pyrheliometer(), station)
            others.append(
                Neighbour(evaluate(witness, dni, Inputs(series), settled=False), 0, witness.instrument, station)
            )
        references = [each for each in inputs.references if each.screened]
        reference_km = max((each.km for each in references), default=0)
        if _is_away(results, station):  # the station's witnesses see another sky
            others, references = [], []
        witnesses = Witnesses(reference_spectra(references), reference_km, others, series)
        return Day(instrument, station, results, *_calibration(photometer, results), witnesses, results.settled)

    def _neighbour(self, station: Station, results: Results) -> Neighbour:
        other = self.photometers[results.instrument]
        return Neighbour(results, distance_km(station, other.station), other.instrument, other.station)

    def announce(
        self,
        lifecycle: Lifecycle,
        period: int,
        review: Review,
        is_history: Callable[[Fault], bool] = lambda fault: False,
    ) -> list[Change]:
        """Return what a review changes in the instrument's alerts. Only its latest day says what is firing."""
        results, instrument = review.results, self.photometers[review.results.instrument].instrument
        too_few = len(results) < MIN_OBSERVATIONS and not instrument.hand_held and period != lifecycle.period
        if not instrument.is_main(period) or period < lifecycle.period or too_few:
            return []
        lifecycle.period, lifecycle.channels = period, list(results.channels)
        start, end = results.time[[0, -1]].tolist()
        changes = lifecycle.follow(
            Reviewed(review.faults, start, end, results.settled),
            lambda fault: is_history(fault) or retirement.has_ended(lifecycle, instrument, fault),
        )
        self.after_announcing(lifecycle, review, changes)
        return changes

    def after_announcing(self, lifecycle: Lifecycle, review: Review, changes: list[Change]) -> None:
        """Do nothing. A subclass overrides this to see each review that the alerts have followed."""

    def retire(self, lifecycle: Lifecycle, now: float) -> list[Alert]:
        """End an instrument's alerts, if its service has ended by now."""
        return retirement.retire(lifecycle, self.photometers[lifecycle.instrument].instrument, now)

    def tick(self, lifecycle: Lifecycle, last_heard: float, now: float) -> list[Alert]:
        """Return the alerts that are due `now` for an instrument that has sent nothing since `last_heard`."""
        photometer = self.photometers[lifecycle.instrument]
        return silence.waited(lifecycle, photometer.instrument, photometer.station, last_heard, now)

    def heard(self, lifecycle: Lifecycle, time: float) -> list[Alert]:
        """Return the alerts that end because the instrument has sent a message at this time."""
        return silence.heard(lifecycle, time)
