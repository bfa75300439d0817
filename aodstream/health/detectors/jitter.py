"""A head that wobbles: scans differ as they would under cloud, but the difference does not grow with time.

Cloud changes more in ten minutes than in one, and leaves some steady spells. Jitter does neither.
"""

from dataclasses import dataclass, field

import numpy as np

from aodstream.arrays import Floats, median
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Remembering
from aodstream.health.tally import FOUR_STEPS, Tally
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag

MIN_OBSERVATIONS = 8
THIN_SLANT_DEPTH = 1.5  # under thicker cloud there is no beam to speak of
STEADIEST = 0.25  # the quantile of the day's scatter that is judged
SMALLEST, NOISE_TIMES = 0.01, 4  # a range of scans that counts: AERONET's limit, and well over the instrument's noise
SINGLES_APART = 6  # single samples so many apart are compared with three in a row
# For independent scans: the typical difference between two bursts' means, and two single scans, over a triplet's range.
OF_MEANS, OF_SINGLES = 0.35, 0.6
CLOUD_TIMES = 2  # cloud makes those differences at least so much larger
# A day is jittery, steady or neither. The first is about so many times likelier with the fault, as a logarithm.
SUPPORT = 5

JITTER = Cause(
    "pointing",
    "jitter",
    "warning",
    "its scans scatter by {size:.0f} %, which passes for cloud",
    "play in the tracker, a loose head, a dirty tracking sensor, a web that moves in the wind",
    ("whether the Sun's spot stays on its target", "the head's strap and the cables' slack", "the collimator"),
    ("calibration_drift", "shadow", "cut", "low"),
    ChannelFlag.OBSTRUCTED,
    size_key="scatter_pct",
    ends=f"after some days of steady scans, or with {command('note maintenance')}",
)


@dataclass(frozen=True)
class State:
    tally: Tally = field(default_factory=Tally)


def _ranges_and_changes(slant: Floats, burst_range: Floats) -> tuple[Floats, Floats]:
    """Ranges of three scans, and changes over a longer time, scaled so that independent scans make them equal."""
    if burst_range.any():
        return burst_range, np.abs(np.diff(slant)) / OF_MEANS
    threes = np.stack([slant[:-2], slant[1:-1], slant[2:]])
    return np.ptp(threes, axis=0), np.abs(slant[SINGLES_APART:] - slant[:-SINGLES_APART]) / OF_SINGLES


def detect(day: Day, state: State, faults: Faults) -> State:
    if not day.closed or day.instrument.hand_held or not day.sound.any():
        return state
    column = int(np.abs(np.where(day.sound, day.wavelength_nm, np.inf) - 870).argmin())  # aerosol matters least there
    mass, aod = day.results["air_mass"], day.aod[:, column]
    rows = day.light.lit & (mass * aod < THIN_SLANT_DEPTH)
    if rows.sum() < MIN_OBSERVATIONS:
        return state
    mass, aod = mass[rows], aod[rows]
    ranges, changes = _ranges_and_changes(mass * (aod - aod.min()), mass * day.results["range"][rows, column])
    limit = max(SMALLEST, NOISE_TIMES * day.instrument.noise_pct / 100)
    steadiest, typical = np.sort(ranges)[[int(STEADIEST * len(ranges)), len(ranges) // 2]]
    jittery = steadiest > limit and median(changes) < CLOUD_TIMES * typical
    firing = bool(faults.present(JITTER))
    tally = state.tally.after(
        SUPPORT if jittery else -SUPPORT if steadiest < limit else 0, day.start, FOUR_STEPS, firing=firing
    )
    if tally.enough and jittery:
        seen = "Day after day, its scans differ as much within a minute as over many, and no spell is steady"
        faults.found(JITTER.fault(tally.since, day.end, seen, size=round(100 * typical, 1)))
    elif not tally.total:
        faults.end(JITTER, day.start, day.end, "its scans are steady again")
    return State(tally)


DETECTOR = Remembering(detect, State, (JITTER,), ("cleaned", "maintenance"), sun_only=True)
