"""The dark level has moved: the same number of counts is added to every channel.

That shows at night, if the instrument measures then. By day it shows in the weakest signals, at low sun, which seem
too bright by just that number.
"""

from dataclasses import dataclass, replace

import numpy as np

from aodstream.arrays import Floats, filled, log, median
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Remembering
from aodstream.health.detectors.channels import NIGHT_ZENITH_DEG, channel_fault
from aodstream.health.tally import FOUR_STEPS, THRESHOLD
from aodstream.health.witnesses import shape

NIGHT_OBSERVATIONS = 6
NIGHT_SCATTER = 0.2  # of the level: a steady offset, and not the Sun under a wrong clock
SHARES = np.concatenate([-np.geomspace(3, 0.05, 8), 1 - np.geomspace(0.95, 0.002, 40)])  # of the weakest signal
MISFIT_LEFT = 0.1  # of the spectrum's misfit, at most, once the offset is taken out
LEAST_MISFIT = 3  # χ² a quarter-hour, on average
SPOILT_CHANNELS = 2  # stray light in one ultraviolet channel looks the same

DARK_LEVEL = channel_fault(
    "dark_level",
    "warning",
    "its dark level has moved since {since}, which spoils {channels}",
    "moisture or heat in the head, a leak of light, a dark reading that is no longer subtracted",
    "the signals with the cap on",
)


@dataclass(frozen=True)
class State:
    night_level: float | None = None  # as it usually is
    offset: float = 0  # as last measured


def _night_level(day: Day) -> float | None:
    night = day.results["signal"][day.results["zenith_deg"] > NIGHT_ZENITH_DEG][:, day.sound]
    if len(night) < NIGHT_OBSERVATIONS or not night.size:
        return None
    level = float(median(median(night)))
    steady = (
        np.mean(np.abs(night - level) <= NIGHT_SCATTER * abs(level) + day.instrument.min_signal) > 1 - NIGHT_SCATTER
    )
    return level if steady and level < (day.instrument.saturation_signal or np.inf) else None


def _offset_by_day(day: Day, known: float) -> float | None:
    """The offset that puts the day's spectra right; 0 if they refute the `known` one; None if they cannot tell."""
    sky, found = day.clear_sky, shape.estimate(day, with_film=True)
    if sky is None or found is None:
        return None
    loss = filled(found.loss)

    def misfit(offsets: Floats) -> Floats:
        corrected = loss[:, None] - filled(log(1 - offsets[:, None] / signal[:, None]), 0)
        return np.asarray(((corrected @ found.precision) * corrected).sum(axis=2))

    plain = ((loss[:, None] @ found.precision)[:, 0] * loss).sum(axis=1)
    if plain.mean() < LEAST_MISFIT and not known:
        return None
    signal = np.where(np.isnan(sky.aod), np.inf, np.exp(sky.mean(log(day.results["signal"][sky.rows]))))
    offsets = np.append(SHARES * signal.min(), min(known, SHARES.max() * signal.min()))
    misfits = misfit(offsets)
    best = int(misfits.sum(axis=0).argmin())
    supported = np.clip((plain - misfits[:, best]) / 2 - 4, 0, FOUR_STEPS.cap).sum() >= THRESHOLD
    if supported and misfits[:, best].sum() < MISFIT_LEFT * plain.sum():
        return float(offsets[best])
    return 0 if known and (misfits[:, -1] - plain).sum() / 2 > THRESHOLD else None


def detect(day: Day, state: State, faults: Faults) -> State:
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
    lit = day.results["signal"][day.light.lit]
    spoilt = abs(offset) > day.instrument.drift_limit * median(lit)
    if spoilt.sum() >= min(SPOILT_CHANNELS, len(spoilt)):
        moved, rounded = "rose" if offset > 0 else "fell", float(f"{abs(offset):.2g}")
        seen = f"The dark level {moved} by about {rounded:g} in every channel"
        for channel in np.array(day.results.channels)[spoilt].tolist():
            faults.found(DARK_LEVEL.fault(day.start, day.end, seen, channel=channel))
        return replace(state, offset=offset)
    if len(lit):
        faults.end(DARK_LEVEL, day.start, day.end, "the dark level is back")
    return state


DETECTOR = Remembering(detect, State, (DARK_LEVEL,), ("maintenance",))
