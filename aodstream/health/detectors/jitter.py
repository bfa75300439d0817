"""The detector of a head that wobbles. Its scans differ as under cloud, but the difference does not grow with time.

Cloud changes more in ten minutes than in one, and leaves some steady spells. Small cumulus may flicker as fast as a
head wobbles, but it varies far more in depth, and hides the Sun for much of the day. Jitter does none of this.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, median, runs
from aodstream.health.day import Day, once_a_day
from aodstream.health.detector import Faults, Remembering
from aodstream.health.tally import THRESHOLD, Pace, Tally
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag

STEADY_RANGE = 0.01  # published: AERONET's limit for a triplet's range (Giles 2019)
# Assumed, from the statistics of independent scans: the typical difference between two bursts' means, and between two
# single scans, as shares of a triplet's range.
OF_MEANS, OF_SINGLES = 0.35, 0.6

# Assumed.
MIN_OBSERVATIONS = 8  # a day with fewer that saw the beam is not judged
NOISE_TIMES = 4  # a range of scans is small if it is under this multiple of the instrument's noise
THIN_SLANT_DEPTH = 1.5  # observations with a larger m × AOD are under thick cloud, and are left out
HIGH_SUN_AIR_MASS, SUNNY_SHARE = 4, 0.9  # only a day with a beam in this share of its high sun can show jitter
STEADIEST, STEADY_SPELL = 0.25, 10  # a day is steady if this share of its ranges is small, or STEADY_SPELL in a row
WILDEST, WILD_TIMES = 0.9, 3  # under cloud, this quantile of the ranges is over WILD_TIMES their median
SINGLES_APART = 6  # without bursts, the change over this many samples is compared with the range of three in a row
CLOUD_TIMES = 1.6  # under cloud, changes over the longer time exceed the ranges by this factor or more
PACE = Pace(allowance=0, cap=THRESHOLD)
# The logarithm of how much likelier a jittery day is with the fault, and a steady one without. So an alert takes three
# days of bursts, or four of single samples.
SUPPORT_OF_BURSTS, SUPPORT_OF_SINGLES = THRESHOLD / 2.9, THRESHOLD / 3.9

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
    """The support so far for jitter."""

    tally: Tally = field(default_factory=Tally)


def _ranges_and_changes(slant: Floats, burst_range: Floats) -> tuple[Floats, Floats]:
    """Return the ranges of three scans, and the changes over a longer time, both in m × AOD.

    The changes are scaled so that the two are typically equal if the scans are independent.
    """
    if burst_range.any():
        return burst_range, np.abs(np.diff(slant)) / OF_MEANS
    threes = np.stack([slant[:-2], slant[1:-1], slant[2:]])
    return np.ptp(threes, axis=0), np.abs(slant[SINGLES_APART:] - slant[:-SINGLES_APART]) / OF_SINGLES


class Scatter(NamedTuple):
    """How one day's scans scatter. The day may be neither jittery nor steady."""

    is_jittery: bool
    is_steady: bool
    typical_range: float  # of three scans, in m × AOD
    has_bursts: bool


@once_a_day
def _scatter(day: Day) -> Scatter | None:
    """Class a closed day by the scatter of its scans, or return None if it cannot be judged."""
    if not day.closed or day.instrument.hand_held or not day.sound.any():
        return None
    column = int(np.abs(np.where(day.sound, day.wavelength_nm, np.inf) - 870).argmin())  # aerosol matters least there
    mass, aod = day.results["air_mass"], day.aod[:, column]
    rows = day.light.lit & (mass * aod < THIN_SLANT_DEPTH)
    if rows.sum() < MIN_OBSERVATIONS:
        return None
    high_sun = mass < HIGH_SUN_AIR_MASS
    is_sunny = (rows & high_sun).sum() >= SUNNY_SHARE * high_sun.sum()
    mass, aod = mass[rows], aod[rows]
    ranges, changes = _ranges_and_changes(mass * (aod - aod.min()), mass * day.results["range"][rows, column])
    limit = max(STEADY_RANGE, NOISE_TIMES * day.instrument.noise_pct / 100)
    steadiest, typical, wildest = np.sort(ranges)[[int(share * len(ranges)) for share in (STEADIEST, 0.5, WILDEST)]]
    steady = steadiest < limit or any(stop - first >= STEADY_SPELL for first, stop in runs(ranges < limit))
    jittery = is_sunny and not steady and wildest < WILD_TIMES * typical and median(changes) < CLOUD_TIMES * typical
    return Scatter(jittery, steady, typical, bool(day.results["range"][rows, column].any()))


def detect(day: Day, state: State, faults: Faults) -> State:
    """Add a jittery or a steady day to the tally, and raise or end the fault."""
    if (scatter := _scatter(day)) is None:
        return state
    jittery, steady, typical, has_bursts = scatter
    firing, support = bool(faults.present(JITTER)), SUPPORT_OF_BURSTS if has_bursts else SUPPORT_OF_SINGLES
    tally = state.tally.after(support * (int(jittery) - int(steady)), day.start, PACE, firing=firing)
    if tally.enough and jittery:
        seen = "Day after day, its scans differ as much within a minute as over many, and no spell is steady"
        faults.found(JITTER.fault(tally.since, day.end, seen, size=round(100 * typical, 1)))
    elif steady:
        faults.suspend(JITTER, day.start, "its scans are steady again")
    if not tally.total:
        faults.end(JITTER, day.start, day.end, "its scans are steady again")
    return State(tally)


DETECTOR = Remembering(detect, State, (JITTER,), ("cleaned", "maintenance"), sun_only=True, measure=_scatter)
