"""The witness that every instrument has: its own Langley series, its cleanest days, and AOD below zero."""

import numpy as np

from aodstream.arrays import Floats, median, spread
from aodstream.health.cut import SUSTAINED_BINS
from aodstream.health.day import Day
from aodstream.health.memory import Memory, matrix, remember
from aodstream.health.witnesses import HISTORY, Testimony
from aodstream.model.times import DAY_S

LINES_KEPT = 8  # of each half of the day
LINES_NEEDED = 5
QUICK_LINES = 3
FLOOR_DAYS = 10
FORGET_S = 60 * DAY_S


def _long_series(halves: list[Floats], width: int) -> Testimony:
    """A daily cycle of aerosol bends a line just as drift does. So mornings and afternoons must agree, by more than
    half the aerosol's own depth.
    """
    factors = [half[:, 1 : 1 + width] for half in halves]
    counts = np.minimum(*((~np.isnan(half)).sum(axis=0) for half in factors))
    if counts.max() < LINES_NEEDED:
        return Testimony(*np.full((2, width), np.nan))
    morning, afternoon = (median(half) for half in factors)
    agreed = np.where(morning * afternoon > 0, np.sign(morning) * np.minimum(np.abs(morning), np.abs(afternoon)), 0)
    both = np.concatenate(halves)
    doubt = 3 * spread(both[:, 1 : 1 + width]) / np.sqrt(np.maximum(counts, 1)) + 0.5 * np.abs(
        median(both[:, 1 + width :])
    )
    return Testimony(np.where(counts >= LINES_NEEDED, agreed, np.nan), doubt)


def _latest_lines(halves: list[Floats], width: int) -> Testimony:
    """A change far greater than the aerosol's depth shows in any three lines."""
    both = np.concatenate(halves)
    latest = both[np.argsort(both[:, 0])[-QUICK_LINES:]]
    if len(latest) < QUICK_LINES:
        return Testimony(*np.full((2, width), np.nan))
    factors, aerosol = latest[:, 1 : 1 + width], np.abs(latest[:, 1 + width :]).max(axis=0)
    return Testimony(np.minimum(factors.max(axis=0), 0), np.ptp(factors, axis=0) + 1.5 * aerosol)


def own_history(day: Day, memory: Memory) -> Testimony | None:
    """Enters the day in the memory, and says what the series now shows."""
    stored, instrument, width = memory.response, day.instrument, len(day.results.channels)
    for line in day.langleys:
        if not all(line.rejected):
            row = np.concatenate([[line.time], line.accepted, line.aod])
            remember(stored.langley.setdefault(line.label, []), row, LINES_KEPT)
    slant = np.sort(day.air_mass * day.aod, axis=0)
    if len(slant) < SUSTAINED_BINS or np.isnan(slant[SUSTAINED_BINS - 1]).all():
        return None
    lowest = slant[SUSTAINED_BINS - 1]
    remember(stored.floor, lowest, FLOOR_DAYS)

    # A loss cannot be more than the cleanest recent m × AOD, of which it is a part.
    floors = np.maximum(matrix(stored.floor, width), 0)
    halves = [matrix(stored.langley.get(label, []), 1 + 2 * width) for label in ("am", "pm")]
    halves = [half[half[:, 0] > day.end - FORGET_S] for half in halves]
    response, doubt = _long_series(halves, width)
    response = np.maximum(response, -np.fmin.reduce(floors))
    quick, quick_doubt = _latest_lines(halves, width)
    quick = np.maximum(quick, -np.fmin.reduce(floors[-2:]))
    sooner = -quick > np.hypot(quick_doubt, instrument.obstruction_limit)
    sooner &= ~(-response > np.hypot(doubt, instrument.drift_limit))
    response, doubt = np.where(sooner, quick, response), np.where(sooner, quick_doubt, doubt)

    # The floor by itself can prove a gain, and can show that a gain or a loss has gone.
    sizes = {f.channel: f.size or 0 for f in memory.active("calibration_drift") if f.witness == HISTORY}
    accused = np.array([sizes.get(channel, 0) / 100 for channel in day.results.channels])
    gained = lowest < -instrument.drift_limit
    cleared = ~gained & np.isnan(response) & np.where(accused > 0, lowest > 0, lowest < -0.5 * accused) & (accused != 0)
    molecules = (
        0.006 * (500 / day.wavelength_nm) ** 2 + 0.004 + instrument.noise_pct / 100 + 0.1 * bool(instrument.broadband)
    )
    response = np.where(gained, np.fmax(-lowest, response), np.where(cleared, 0, response))
    return Testimony(response, np.where(gained | cleared, molecules, doubt))
