"""The detector of a dark level that has moved, which adds the same number of counts to every channel.

The offset shows at night, if the instrument measures then. By day it shows in the weakest signals, at low sun, where it
distorts the spectrum of the AOD.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aodstream.arrays import Floats, filled, log, median
from aodstream.calibration.clock import without_lasting_errors
from aodstream.health.day import MAX_AIR_MASS, ClearSky, Day, once_a_day
from aodstream.health.detector import Faults, Remembering
from aodstream.health.detectors.channels import NIGHT_ZENITH_DEG, channel_fault
from aodstream.health.witnesses import shape
from aodstream.health.witnesses.witness import Estimate, matvec

# All of these are assumed.
NIGHT_OBSERVATIONS = 6  # the fewest that give a night's level
NIGHT_SCATTER = 0.2  # readings that scatter by a larger share of the level may be the Sun under a wrong clock
SHARES = (-3, 0.998)  # the range of offsets that is searched, as shares of the day's weakest signal
ZOOMS, ZOOM_POINTS = 4, 9  # in each of ZOOMS rounds, the search tries ZOOM_POINTS offsets and narrows to the best
SIGNIFICANT = 20  # the χ² of the day's spectra that an offset must explain
MISFIT_LEFT = 0.1  # the share of their χ² that it may leave
SPOILT_SHARE = 0.2  # a channel is spoilt if the offset moves this share of its signals by over the drift limit
SPOILT_CHANNELS = 2  # a rise must spoil this many, since stray light in one ultraviolet channel looks the same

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

    night_level: float | None = None  # the first steady level that was measured at night
    offset: float = 0  # the latest offset that spoilt channels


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


def _misfit(sky: ClearSky, witness: Estimate) -> Callable[[Floats], float]:
    """Return a function that gives the χ² of a day's losses, beyond what a wrong V0 or wavelength explains."""
    unexplained = without_lasting_errors(sky.air_mass, witness.precision, witness.precision)

    def misfit(loss: Floats) -> float:
        left = unexplained(filled(loss))
        return float((matvec(witness.precision, left) * left).sum())

    return misfit


@once_a_day
def _uncorrected_misfit(day: Day) -> float:
    """Return that χ² for the day's spectra as they are, or 0 if they cannot be judged."""
    sky, witness = day.clear_sky, shape.estimate(day, with_film=True)
    return 0 if sky is None or witness is None else _misfit(sky, witness)(witness.loss)


def _offset_by_day(day: Day, standing_offset: float) -> float | None:
    """Return the offset in counts that best explains the day's spectra.

    Return 0 if the day refutes `standing_offset`, which is that of a standing fault, and None if the day cannot tell.
    """
    uncorrected = _uncorrected_misfit(day)
    if uncorrected < SIGNIFICANT and not standing_offset:
        return None
    sky, witness = day.clear_sky, shape.estimate(day, with_film=True)
    if sky is None or witness is None:
        return None
    misfit = _misfit(sky, witness)
    signal = np.where(np.isnan(sky.aod), np.inf, np.exp(sky.mean(log(day.results["signal"][sky.rows]))))
    weakest = float(signal.min())

    def misfit_with(share: float) -> float:
        return misfit(witness.loss - log(1 - share * weakest / signal))

    low, high = SHARES
    for _ in range(ZOOMS):  # scipy's search would add 40 MB to the daemon
        shares = np.linspace(low, high, ZOOM_POINTS)
        left, share = min((misfit_with(trial), trial) for trial in shares.tolist())
        low, high = np.clip(share + np.array([-1, 1]) * (shares[1] - shares[0]), *SHARES)
    if uncorrected - left > SIGNIFICANT and left < MISFIT_LEFT * uncorrected and share > SHARES[0]:
        return float(share * weakest)
    return (
        0
        if standing_offset and misfit_with(min(standing_offset / weakest, SHARES[1])) - uncorrected > SIGNIFICANT / 2
        else None
    )


def detect(day: Day, state: State, faults: Faults) -> State:
    """Measure the offset by night or else by day, and name the channels that it spoils."""
    standing = faults.present(DARK_LEVEL)
    level = _night_level(day)
    if level is not None and state.night_level is None:
        state = replace(state, night_level=level)
    usual = state.night_level
    if level is not None and usual is not None and abs(level - usual) > day.instrument.min_signal:
        offset: float | None = level - usual
    else:
        offset = _offset_by_day(day, state.offset if standing else 0)
        offset = 0 if offset is None and level is not None else offset
    if offset is None or not (offset or standing):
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


DETECTOR = Remembering(detect, State, (DARK_LEVEL,), ("maintenance",), measure=_uncorrected_misfit)
