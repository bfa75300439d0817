"""The dark level has moved: the same number of counts is added to every channel.

That shows at night, if the instrument measures then. By day it shows in the weakest signals, at low sun, which seem
too bright by just that number.
"""

from dataclasses import dataclass, replace

import numpy as np

from aodstream.arrays import Floats, filled, log, median
from aodstream.calibration.clock import without_lasting_errors
from aodstream.health.day import MAX_AIR_MASS, Day
from aodstream.health.detector import Faults, Remembering
from aodstream.health.detectors.channels import NIGHT_ZENITH_DEG, channel_fault
from aodstream.health.witnesses import shape
from aodstream.health.witnesses.witness import times

# All of these are assumed.
NIGHT_OBSERVATIONS = 6  # the fewest that give a night's level
NIGHT_SCATTER = 0.2  # of that level: more is the Sun under a wrong clock, and no steady offset
SHARES = (-3, 0.998)  # of the day's weakest signal: the offsets that are tried
ZOOMS, ZOOM_POINTS = 4, 9  # the search tries so many offsets, and closes in on the best so many times
SIGNIFICANT = 20  # the χ² of the day's spectra that an offset must explain
MISFIT_LEFT = 0.1  # the share of their χ² that it may leave
SPOILT_SHARE = 0.2  # of a channel's signals, which the offset must move by more than the drift limit
SPOILT_CHANNELS = 2  # the fewest for a rise, since stray light in one ultraviolet channel looks the same

DARK_LEVEL = channel_fault(
    "dark_level",
    "warning",
    "its dark level has moved since {since}, which spoils {channels}",
    "moisture or heat in the head, a leak of light, a dark reading that is no longer subtracted",
    "the signals with the cap on",
)


@dataclass(frozen=True)
class State:
    """What is known of the dark level, in the instrument's own unit."""

    night_level: float | None = None  # as it usually is
    offset: float = 0  # as last measured


def _night_level(day: Day) -> float | None:
    """Return the signal at night, if it was measured and steady."""
    night = day.results["signal"][day.results["zenith_deg"] > NIGHT_ZENITH_DEG][:, day.sound]
    if len(night) < NIGHT_OBSERVATIONS or not night.size:
        return None
    level = float(median(median(night)))
    steady = (
        np.mean(np.abs(night - level) <= NIGHT_SCATTER * abs(level) + day.instrument.min_signal) > 1 - NIGHT_SCATTER
    )
    return level if steady and level < (day.instrument.saturation_signal or np.inf) else None


def _offset_by_day(day: Day, known: float) -> float | None:
    """Return the offset that puts the day right: 0 if the day refutes the `known` one, and None if it cannot tell."""
    sky, witness = day.clear_sky, shape.estimate(day, with_film=True)
    if sky is None or witness is None:
        return None
    unexplained = without_lasting_errors(sky.air_mass, witness.precision, witness.precision)

    def misfit(loss: Floats) -> float:
        left = unexplained(filled(loss))
        return float((times(witness.precision, left) * left).sum())

    plain = misfit(witness.loss)
    if plain < SIGNIFICANT and not known:
        return None
    signal = np.where(np.isnan(sky.aod), np.inf, np.exp(sky.mean(log(day.results["signal"][sky.rows]))))
    weakest = float(signal.min())

    def misfit_with(share: float) -> float:
        return misfit(witness.loss - log(1 - share * weakest / signal))

    low, high = SHARES
    for _ in range(ZOOMS):  # scipy's search would add 40 MB to the daemon
        shares = np.linspace(low, high, ZOOM_POINTS)
        left, share = min((misfit_with(each), each) for each in shares.tolist())
        low, high = np.clip(share + np.array([-1, 1]) * (shares[1] - shares[0]), *SHARES)
    if plain - left > SIGNIFICANT and left < MISFIT_LEFT * plain and share > SHARES[0]:
        return float(share * weakest)
    return 0 if known and misfit_with(min(known / weakest, SHARES[1])) - plain > SIGNIFICANT / 2 else None


def detect(day: Day, state: State, faults: Faults) -> State:
    """Measure the offset by night or else by day, and name the channels that it spoils."""
    known = faults.present(DARK_LEVEL)
    level = _night_level(day)
    if level is not None and state.night_level is None:
        state = replace(state, night_level=level)
    if (
        level is not None
        and state.night_level is not None
        and abs(level - state.night_level) > day.instrument.min_signal
    ):
        offset: float | None = level - state.night_level
    else:
        offset = _offset_by_day(day, state.offset if known else 0)
        offset = 0 if offset is None and level is not None else offset
    if offset is None or not (offset or known):
        return state
    lit = day.results["signal"][day.light.lit & (day.results["air_mass"] <= MAX_AIR_MASS)]
    spoilt = (abs(offset) > day.instrument.drift_limit * lit).sum(axis=0) > SPOILT_SHARE * len(lit)
    if spoilt.sum() >= min(SPOILT_CHANNELS if offset > 0 else 1, len(spoilt)):
        moved, rounded = "rose" if offset > 0 else "fell", float(f"{abs(offset):.2g}")
        seen = f"The dark level {moved} by about {rounded:g} in every channel"
        for channel in np.array(day.results.channels)[spoilt].tolist():
            faults.found(DARK_LEVEL.fault(day.start, day.end, seen, channel=channel))
        return replace(state, offset=offset)
    if len(lit):
        faults.end(DARK_LEVEL, day.start, day.end, "the dark level is back")
    return state


DETECTOR = Remembering(detect, State, (DARK_LEVEL,), ("maintenance",))
