"""One day through all detectors. Yesterday's memory goes in, and comes out as today's."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Ints
from aodstream.health import beam, channels, cut, drift, inputs, pointing
from aodstream.health.case import Case
from aodstream.health.day import Day
from aodstream.health.memory import Darkness, Fault, Memory, ResponseMemory, end
from aodstream.model.alerts import Kind
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import Results

DETECTORS: tuple[Callable[[Case], None], ...] = (
    beam.beam_lost,
    channels.broken,
    channels.noisy,
    pointing.sun_at_night,
    pointing.clock,
    cut.cut,
    drift.drift,
    pointing.shadow,
    inputs.stale_input,
    inputs.calibration_age,
    inputs.high_aod,
)

# What a new calibration, and each kind of logbook note, gives a fresh start.
RESETS: dict[str, tuple[Kind, ...]] = {
    "cleaned": ("obstruction", "calibration_drift"),
    "calibration": ("obstruction", "calibration_drift", "calibration_age"),
    "maintenance": ("obstruction", "calibration_drift", "channel_fault", "shadow", "clock"),
}
_REASONS = {"cleaned": "it was cleaned", "calibration": "it has a new calibration", "maintenance": "it was serviced"}


class Reset(NamedTuple):
    time: float
    cause: str
    channels: tuple[str, ...] = ()  # none means all


class Assessment(NamedTuple):
    faults: list[Fault]  # all that held at some time in the day
    summary: dict[str, Any]  # the day's health figures, as JSON


def _reset(memory: Memory, reset: Reset) -> None:
    for kind in RESETS[reset.cause]:
        faults = [f for f in memory.active(kind) if not reset.channels or f.channel in ("", *reset.channels)]
        end(faults, reset.time, reset.time, _REASONS[reset.cause])
    memory.response = ResponseMemory()
    memory.darkness = Darkness(longest_days=0 if reset.cause == "calibration" else memory.darkness.longest_days)
    if reset.cause == "maintenance":
        memory.dips, memory.clock_s, memory.noisy_days = [], [], {}


def _summary(results: Results, case: Case | None) -> dict[str, Any]:
    def by_channel(values: Any) -> dict[str, float]:
        pairs = zip(results.channels, np.round(values, 3).tolist(), strict=True)
        return {name: value for name, value in pairs if value == value}

    present = int(np.bitwise_or.reduce(results.flags))
    judged = case is not None and case.day.closed
    return {
        "observations": len(results),
        "clear": int(results.clear.sum()),
        "flags": {
            str(f.name).lower(): int(np.count_nonzero(results.flags & f.value)) for f in Flag if present & f.value
        },
        "response_pct": {
            name: by_channel(100 * np.expm1(np.minimum(said.response, 10)))
            for name, said in (case.daily if case else {}).items()
        },
        "langleys": [
            {
                "time": line.time,
                "half": line.label,
                "change_pct": by_channel(100 * np.expm1(np.minimum(line.accepted, 10))),
                "v0": by_channel(case.day.v0 * np.exp(np.minimum(line.accepted, 10))),
                "rejected": next(iter(line.rejected)) if all(line.rejected) else "",
            }
            for line in case.day.langleys
        ]
        if case and judged
        else [],
    }


def assess(day: Day, memory: Memory, resets: Sequence[Reset], until: float) -> Assessment:
    """Changes `memory`. The day lasts `until` then; a reset within it divides it into parts that are judged alone."""
    results = day.results
    if memory.channels != list(results.channels):
        vars(memory).update(vars(Memory(list(results.channels))))
    memory.faults = [fault for fault in memory.faults if fault.ended is None]
    case = None
    if results.body == day.instrument.body:  # the night carries the day's faults, and adds no evidence
        start = 0
        due = sorted(reset for reset in resets if memory.until < reset.time <= until)
        for reset in [*due, None]:
            stop = int(np.searchsorted(results.time, reset.time)) if reset else len(results)
            if stop > start:
                whole = stop - start == len(results)
                part = day if whole else replace(day, results=results.rows(slice(start, stop)))
                case = Case(part if stop == len(results) else replace(part, closed=False), memory)
                for detector in DETECTORS:
                    detector(case)
            if reset:
                _reset(memory, reset)
            start = stop
        memory.until = until
    return Assessment(list(memory.faults), _summary(results, case))


def diagnosed_flags(results: Results, faults: Sequence[Fault]) -> Ints:
    """The channel flags, with `obstructed` and `faulty` wherever a fault held."""
    flags = results.channel_flags.copy()
    for fault in faults:
        # Saturation already flags each value that it touches.
        if fault.kind == "obstruction" or (fault.kind == "channel_fault" and fault.cause != "saturated"):
            bit = ChannelFlag.OBSTRUCTED if fault.kind == "obstruction" else ChannelFlag.FAULTY
            rows = (results.time >= fault.since) & (results.time < (fault.until or np.inf))
            flags |= np.outer(rows, [fault.channel in ("", name) for name in results.channels]) * bit.value
    return flags
