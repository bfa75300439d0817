"""The evidence for `calibrate track`: a period as the detectors judge it, and the response by each witness."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask, runs
from aodstream.batch.process import Periods, process
from aodstream.batch.provisional import DEPENDS_ON_V0
from aodstream.batch.stretch import Stretch
from aodstream.calibration import matching
from aodstream.calibration.course import Points, Singles
from aodstream.calibration.transfer import REFERENCE_UNCERTAINTY, erratic_scatter
from aodstream.config.settings import distance_km
from aodstream.engine.engine import HINDSIGHT_PERIODS, Review
from aodstream.health.detector import Faults
from aodstream.health.logbook import Logbook
from aodstream.health.response.evidence import Step
from aodstream.health.response.losses import fitted
from aodstream.health.window import WINDOW_DAYS, Window
from aodstream.health.witnesses.reference import APART_AOD, FAR_KM
from aodstream.health.witnesses.witness import error_factor
from aodstream.model.faults import Fault
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra, reference_spectra
from aodstream.model.verdict import spans_of

LONE_SIGMA = 0.4  # assumed: the standard error of the detectors' estimate of one day's response, in drift limits
FEWEST_PAIRS = 3  # assumed: the pairs that are needed for one day's response
CONTRADICTED_SHARE = 0.3  # assumed: a day is erratic if more than this share of its pairs lie far off
_NOT_THE_RESPONSE = int(ChannelFlag.FAULTY | ChannelFlag.WRONG_TIME)


@dataclass
class Survey:
    """One run of the detectors over a period, with the weeks on either side of it that bear on their verdict."""

    days: list[Results] = field(default_factory=list)  # of the period, with their verdict
    steps: list[Step] = field(default_factory=list)  # the evidence about the response, of all those weeks
    faults: dict[tuple[object, ...], Fault] = field(default_factory=dict)  # each as it was last seen

    @property
    def off_the_sun(self) -> list[Fault]:
        """Return the faults during which the signals say nothing of the response."""
        return Faults((), past=self.faults.values()).off_the_sun


def _periods(stretch: Stretch, names: Sequence[str]) -> Periods:
    """Choose these instruments' days in the stretch, and as far around it as the detectors look."""
    if not (inside := stretch.periods()):
        return {}
    first, last = inside[0] - 2 * WINDOW_DAYS, inside[-1] + HINDSIGHT_PERIODS
    near = ((period, present) for period, present in stretch.archive.periods().items() if first <= period <= last)
    return {period: [name for name in present if name in names] for period, present in near}


def survey(stretch: Stretch) -> Survey:
    """Run the engine and the detectors on an instrument, beside its neighbours, and keep what they find."""
    surveyed, name, instrument = Survey(), stretch.name, stretch.photometer.instrument

    def on_review(review: Review) -> None:
        if review.results.instrument == name and review.evidence:
            surveyed.steps += review.evidence.response
            surveyed.faults |= {(*fault.key, fault.known): fault for fault in review.faults}

    periods = _periods(stretch, [name, *stretch.engine.config.neighbours(name)])
    settled = stretch.progress(process(stretch.engine, stretch.archive, periods, on_review, workers=stretch.workers))
    days = (day for each in settled for day in each.results)
    surveyed.days = stretch.cut_days(day for day in days if (day.instrument, day.body) == (name, instrument.body))
    return surveyed


class Witness(NamedTuple):
    """The AOD of another instrument under the same sky."""

    name: str
    spectra: Spectra
    uncertainty: float  # of its calibration, relative
    km: float

    def lasting(self, wavelength_nm: Floats) -> Floats:
        """Return, by channel, the standard error that this witness gives the response alike on every day."""
        return np.hypot(self.uncertainty * error_factor(wavelength_nm), APART_AOD * min(self.km, FAR_KM))


def reference_witness(stretch: Stretch, start: float, end: float) -> Witness:
    """Return the station's reference between two times. It may have no values."""
    station = stretch.photometer.instrument.station
    references = stretch.archive.references(station, start - matching.WITHIN_S, end + matching.WITHIN_S)
    km = max((each.km for each in references), default=0)
    return Witness("the reference", reference_spectra(references), REFERENCE_UNCERTAINTY, km)


def neighbour_witness(stretch: Stretch, other: str) -> Witness:
    """Return another instrument's valid values. It is judged alone, so that it is not blamed for a fault of ours."""
    theirs = stretch.engine.photometers[other]
    settled = stretch.progress(
        process(stretch.engine, stretch.archive, _periods(stretch, [other]), workers=stretch.workers)
    )
    days = [day for each in settled for day in each.results]
    spectra = matching.as_spectra(merge(days)) if days else reference_spectra([])
    uncertainty = theirs.instrument.calibration_uncertainty_pct / 100
    return Witness(other, spectra, uncertainty, distance_km(stretch.photometer.station, theirs.station))


def _sound(day: Results) -> Results:
    """Blank the AOD of a channel that has a fault other than of its response, or that saturates on this day."""
    saturates = (day.channel_flags & ChannelFlag.SATURATED.value).any(axis=0)
    is_sound = day.measured & (day.channel_flags & _NOT_THE_RESPONSE == 0) & ~saturates
    return day.having(aod=np.where(is_sound, day["aod"], np.nan))


def against(witness: Witness, surveyed: Survey, stretch: Stretch) -> Singles:
    """Return ln(true V0 / V0 in use) for each clear observation that the witness shares: m × (its AOD − ours)."""
    whole = merge([_sound(day) for day in surveyed.days])
    usable = (whole.flags & ~DEPENDS_ON_V0 == 0) & (whole["air_mass"] <= matching.MAX_AIR_MASS)
    for span in (span for fault in surveyed.off_the_sun for span in spans_of(fault)):
        usable &= (whole.time < span.start) | (whole.time >= span.end)
    clear = whole.rows(usable)
    expected = matching.expected_aod(witness.spectra, clear.time, np.array(clear.wavelength_nm))
    value = clear["air_mass"][:, None] * (expected - clear["aod"])
    days = np.array([stretch.day_of(time) for time in clear.time.tolist()], int)
    return Singles(clear.time, value, days, clear["air_mass"]).rows(np.asarray(~np.isnan(value).all(axis=1)))


def by_the_detectors(surveyed: Survey, stretch: Stretch) -> Points:
    """Return ln(true V0 / V0 in use) for each step of the period, as the detectors estimate it with hindsight."""
    instrument, steps, wavelength_nm = stretch.photometer.instrument, surveyed.steps, surveyed.days[-1].wavelength_nm
    if not steps:
        return Points(np.empty(0), np.empty(0), *np.empty((3, 0, len(wavelength_nm))))
    logbook = Logbook.of(instrument, stretch.archive.notes(stretch.name))
    window = Window(steps, 0, logbook.between(steps[0].start, steps[-1].start), logbook.good, is_whole=True)
    counts, limit = ~window.during(surveyed.off_the_sun), instrument.drift_limit
    losses = fitted(instrument, wavelength_nm, window, counts, ())
    loss = np.where(losses.quantile(0.5) == 0, 0, limit * losses.stated)
    loss[:, ~np.any([day.measured.any(axis=0) for day in surveyed.days], axis=0)] = np.nan
    counts &= np.array([step.quarter_hours for step in steps]) >= FEWEST_PAIRS
    lasting = limit * np.hypot(np.sqrt(losses.variance), error_factor(np.array(wavelength_nm)))
    ends = np.array([step.known for step in steps])
    points = Points(
        window.start, np.maximum(ends, window.start), -loss, np.full(loss.shape, LONE_SIGMA * limit), lasting
    )
    return points.rows(counts & (points.start >= stretch.start) & (points.end < stretch.end))


def erratic_spells(
    stretch: Stretch, surveyed: Survey, witness: Witness, span: tuple[float, float]
) -> dict[tuple[float, float], Mask]:
    """Find the spells in which the witness contradicts the values, and no other kind of fault explains that.

    Return the start and the end of each, with a mask of its channels. A spell runs from the last day on which the
    witness agreed to the next such day.
    """
    instrument, whole = stretch.photometer.instrument, merge(surveyed.days)
    whole = whole.rows(whole.clear & (whole["air_mass"] <= matching.MAX_AIR_MASS))
    expected = matching.expected_aod(witness.spectra, whole.time, np.array(whole.wavelength_nm))
    error = np.where(whole.measured, whole["air_mass"][:, None] * np.abs(whole["aod"] - expected), np.nan)
    is_far = error > 2 * erratic_scatter(instrument.noise_pct / 100)
    is_unexplained = is_far & (whole.channel_flags & (_NOT_THE_RESPONSE | ChannelFlag.UNCERTAIN_V0) == 0)
    days = np.array([stretch.day_of(time) for time in whole.time.tolist()], int)
    spells: dict[tuple[float, float], Mask] = defaultdict(lambda: np.zeros(len(instrument.channels), bool))
    for column, name in enumerate(whole.channels):
        paired = ~np.isnan(error[:, column])
        seen, index, pairs = np.unique(days[paired], return_inverse=True, return_counts=True)
        far, unexplained = (np.bincount(index, each[paired, column]) for each in (is_far, is_unexplained))
        for first, stop in runs(far > CONTRADICTED_SHARE * pairs):
            if unexplained[first:stop].sum() >= FEWEST_PAIRS:
                start = stretch.engine.span(stretch.name, seen[first - 1])[1] // 1 if first else span[0]
                end = stretch.engine.span(stretch.name, seen[stop])[0] // 1 if stop < len(seen) else span[1]
                spells[float(start), float(end)][list(instrument.channels).index(name)] = True
    return dict(sorted(spells.items()))
