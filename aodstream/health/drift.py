"""A sustained change of response."""

from collections.abc import Mapping

import numpy as np

from aodstream.arrays import Floats, Mask, median, spread
from aodstream.health.case import Case
from aodstream.health.cut import SUSTAINED_BINS, per_cent, usual_response
from aodstream.health.day import Day
from aodstream.health.memory import Fault, Memory, end, matrix, remember
from aodstream.health.witnesses import DESCRIPTIONS, HISTORY, PYRHELIOMETER, REFERENCE, SHAPE, TWIN, Testimony
from aodstream.model.times import DAY_S

BASELINE_DAYS = 5
DRIFT_DAYS = 3  # or two, if both are half as far again beyond the limit
FORGET_S = 30 * DAY_S
LANGLEY_LINES = 8  # kept for each half of the day; five are needed
FLOOR_DAYS = 10


def _daily_responses(day: Day, heard: Mapping[str, Testimony]) -> dict[str, Testimony]:
    """The day's figure from each witness, for channels with an hour of evidence that holds steady."""
    daily = {}
    for name, (response, doubt) in heard.items():
        doubt = np.where(np.isnan(response), np.nan, doubt)
        surest = np.where(doubt <= 1.5 * median(doubt), response, np.nan)
        typical = median(doubt)
        enough = (~np.isnan(surest)).sum(axis=0) >= SUSTAINED_BINS
        level = median(surest)
        steady = spread(surest) < np.hypot(1.5 * day.instrument.drift_limit, typical) + 0.2 * np.abs(level).clip(0, 0.2)
        if (enough & steady).any():
            daily[name] = Testimony(np.where(enough & steady, level, np.nan), typical)
    return daily


def _own_history(day: Day, memory: Memory) -> Testimony | None:
    """AOD below zero proves a gain. A change in all channels alike shows only in the Langley series.

    A real daily cycle of aerosol bends a Langley line just as drift does. So mornings and afternoons must
    agree, by more than half the aerosol's own depth, and a loss must also have lifted the cleanest days.
    """
    stored, width = memory.response, len(day.results.channels)
    for line in day.langleys:
        if not all(line.rejected):
            row = np.concatenate([[line.time], line.accepted, line.aod])
            remember(stored.langley.setdefault(line.label, []), row, LANGLEY_LINES)
    slant = np.sort(day.air_mass * day.aod, axis=0)
    if len(slant) < SUSTAINED_BINS or np.isnan(slant[SUSTAINED_BINS - 1]).all():
        return None
    lowest = slant[SUSTAINED_BINS - 1]
    remember(stored.floor, np.concatenate([[day.end], lowest]), FLOOR_DAYS)
    floor = np.fmin.reduce(matrix(stored.floor, 1 + width)[:, 1:])

    response, doubt = np.full(width, np.nan), np.full(width, np.nan)
    halves = [matrix(stored.langley.get(label, []), 1 + 2 * width) for label in ("am", "pm")]
    halves = [half[half[:, 0] > day.end - 2 * FORGET_S] for half in halves]
    if min(map(len, halves)) >= 5:
        factors = [half[:, 1 : 1 + width] for half in halves]
        morning, afternoon = (median(half) for half in factors)
        both = np.concatenate(factors)
        counts = np.minimum(*((~np.isnan(half)).sum(axis=0) for half in factors))
        agreed = np.where(morning * afternoon > 0, np.sign(morning) * np.minimum(np.abs(morning), np.abs(afternoon)), 0)
        aerosol = np.abs(median(np.concatenate([half[:, 1 + width :] for half in halves])))
        response = np.where(counts >= 5, np.maximum(agreed, -np.maximum(floor, 0)), np.nan)
        doubt = 3 * spread(both) / np.sqrt(np.maximum(counts, 1)) + 0.5 * aerosol
    below_zero = lowest < -day.instrument.drift_limit
    gas_doubt = (
        0.006 * (500 / day.wavelength_nm) ** 2
        + 0.004
        + day.instrument.noise_pct / 100
        + 0.1 * bool(day.instrument.broadband)
    )
    response = np.where(below_zero, np.fmax(-lowest, response), response)
    # Without a Langley series, an AOD that is no longer negative is the only recovery there can be.
    recovered = np.isnan(response) & ~np.isnan(lowest) & _gained(day, memory)
    return Testimony(np.where(recovered, 0, response), np.where(below_zero | recovered, gas_doubt, doubt))


def _gained(day: Day, memory: Memory) -> Mask:
    faults = memory.active("calibration_drift")
    gains = {fault.channel for fault in faults if fault.witness == HISTORY and (fault.size or 0) > 0}
    return np.array([channel in gains for channel in day.results.channels])


def _remember_day(day: Day, memory: Memory, daily: Mapping[str, Testimony]) -> None:
    stored, channels = memory.response, day.results.channels
    cut_today = {fault.channel for fault in memory.faults if fault.kind == "obstruction" and fault.cause == "cut"}
    obstructed = np.array([channel in cut_today for channel in channels])
    for name, (response, doubt) in daily.items():
        if name != HISTORY:
            usual = usual_response(memory, name, len(channels))
            row = np.where(obstructed | np.isnan(response), usual, response)
            remember(stored.baseline.setdefault(name, []), row, BASELINE_DAYS)
        if name == PYRHELIOMETER:
            anchor = stored.anchor.setdefault(name, [])
            if len(anchor) < BASELINE_DAYS:
                remember(anchor, response, BASELINE_DAYS)
            response = response - median(matrix(anchor, len(channels)))
        row = np.concatenate([[day.end], response, np.hypot(day.instrument.drift_limit, doubt)])
        remember(stored.recent.setdefault(name, []), row, 2 * DRIFT_DAYS)


def drift(case: Case) -> None:
    """A witness puts the response beyond the limit, on the same side, on its last three steady days."""
    day, memory, daily = case.day, case.memory, case.daily
    if not day.closed:
        return
    daily.update(_daily_responses(day, case.heard))
    if history := _own_history(day, memory):
        daily[HISTORY] = history
    _remember_day(day, memory, daily)
    channels, width = day.results.channels, len(day.results.channels)
    series = {}
    for name, stored in memory.response.recent.items():
        recent = matrix(stored, 1 + 2 * width)
        recent = recent[recent[:, 0] > day.end - FORGET_S]
        series[name] = (recent[:, 0], recent[:, 1 : 1 + width], recent[:, 1 : 1 + width] / recent[:, 1 + width :])
    suspects = {fault.channel for fault in memory.active("calibration_drift")}
    for name in daily:
        suspects.update(channels[column] for column in np.flatnonzero(np.abs(series[name][2][-1]) > 1))

    for column, channel in enumerate(channels):
        if channel not in suspects:
            continue
        own = {}
        for name, (times, responses, ratios) in series.items():
            rows = np.flatnonzero(~np.isnan(ratios[:, column]))[-DRIFT_DAYS:]
            if len(rows):
                own[name] = times[rows], responses[rows, column], ratios[rows, column]
        has_reference = REFERENCE in own and own[REFERENCE][0][-1] > day.end - 5 * DAY_S
        for name in [REFERENCE] if has_reference else DESCRIPTIONS:
            if name in own and own[name][0][-1] > day.end - 1:
                _judge(day, memory, channel, name, *own[name])


def _judge(
    day: Day, memory: Memory, channel: str, witness: str, times: Floats, response: Floats, ratio: Floats
) -> None:
    faults = memory.active("calibration_drift", channel=channel)
    beyond = ratio * np.sign(ratio[-1])
    sustained = len(beyond) == DRIFT_DAYS and (beyond > 1).all()
    days = DRIFT_DAYS if sustained else 2 if len(beyond) > 1 and (beyond[-2:] > 1.5).all() else 0
    # Against an equal, it is the darker one that has changed; but of just two twins, both are named.
    pair = witness == TWIN and not day.instrument.fit_wavelength and day.shape is not None
    if days and (ratio[-1] < 0 or pair or witness in (REFERENCE, SHAPE, HISTORY)):
        size = per_cent(median(response[-days:]))
        seen = f"Against {DESCRIPTIONS[witness]}, on each of the last {days} clear days"
        memory.begin(Fault("calibration_drift", "drift", channel, times[-days], day.end, seen, witness, size))
        for fault in faults:
            if witness in (fault.witness, REFERENCE):
                fault.size, fault.witness, fault.seen = size, witness, seen
    elif faults and witness in (faults[0].witness, REFERENCE) and len(ratio) == DRIFT_DAYS:
        gone = np.abs(response) < 0.4 * abs(np.log1p(max(faults[0].size or 0, -99) / 100))
        able = np.abs(response / np.where(ratio == 0, np.nan, ratio)) < 1.5 * abs(faults[0].size or 0) / 100
        if (gone & (np.abs(ratio) < 0.7) & (able | (ratio == 0))).all():
            end(faults, times[0], day.end, f"it agrees with {DESCRIPTIONS[witness]} again")
