"""A sustained change of response."""

from collections.abc import Mapping

import numpy as np

from aodstream.arrays import Floats, median, spread
from aodstream.health.broadband import broadband_excess
from aodstream.health.case import Case
from aodstream.health.cut import SUSTAINED_BINS, per_cent, usual_response
from aodstream.health.day import Day
from aodstream.health.history import own_history
from aodstream.health.memory import Fault, Memory, end, matrix, remember
from aodstream.health.witnesses import DESCRIPTIONS, HISTORY, REFERENCE, SHAPE, TWIN, Testimony
from aodstream.model.times import DAY_S

BASELINE_DAYS = 5
BROADBAND_POINTS = 100  # about five clear days
DRIFT_DAYS = 3  # or two, if both are half as far again beyond the limit
FORGET_S = 30 * DAY_S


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


def _remember_day(day: Day, memory: Memory, daily: Mapping[str, Testimony]) -> None:
    stored, channels = memory.response, day.results.channels
    cut_today = {fault.channel for fault in memory.faults if fault.kind == "obstruction" and fault.cause == "cut"}
    obstructed = np.array([channel in cut_today for channel in channels])
    if SHAPE in daily and day.shape and not obstructed.any():
        remember(stored.quirks, median(day.shape.quirk), BASELINE_DAYS)
    if len(stored.broadband) < BROADBAND_POINTS and not obstructed.any() and (found := broadband_excess(day)):
        points = np.column_stack([day.air_mass, day.air_mass[:, 0] * found[0]])[::2]
        stored.broadband += points[~np.isnan(points[:, 1])].round(4).tolist()
    for name, (response, doubt) in daily.items():
        # Against an obstructed twin or spectrum, a sound channel seems to gain, which must not become its habit.
        if name != HISTORY and not (name in (TWIN, SHAPE) and obstructed.any()):
            usual = usual_response(memory, name)
            row = np.where(obstructed | np.isnan(response), usual, response)
            remember(stored.baseline.setdefault(name, []), row, BASELINE_DAYS)
        row = np.concatenate([[day.end], response, np.hypot(day.instrument.drift_limit, doubt)])
        remember(stored.recent.setdefault(name, []), row, 2 * DRIFT_DAYS)


def _forget_cleared(memory: Memory) -> None:
    """When an obstruction goes, so does the drift that it passed for."""
    for cleared in memory.faults:
        if cleared.cause == "cut" and cleared.ended is not None and cleared.until is not None:
            passed_for = [
                f for f in memory.active("calibration_drift", channel=cleared.channel) if f.since >= cleared.since
            ]
            end(passed_for, cleared.until, cleared.ended, cleared.ending)
            for rows in memory.response.recent.values():
                rows[:] = [row for row in rows if row[0] < cleared.since]


def drift(case: Case) -> None:
    """A witness puts the response beyond the limit, on the same side, on its last three steady days."""
    day, memory, daily = case.day, case.memory, case.daily
    _forget_cleared(memory)
    if not day.closed or not case.timed:
        return
    broken = memory.broken()
    found = _daily_responses(day, case.heard)
    if not broken.any() and (history := own_history(day, memory)):
        found[HISTORY] = history
    for name, testimony in found.items() if not broken.all() else ():
        daily[name] = testimony._replace(response=np.where(broken, np.nan, testimony.response))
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
    pair = witness == TWIN and day.shape is not None and not memory.active("obstruction", "cut")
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
