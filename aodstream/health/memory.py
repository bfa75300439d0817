"""What the detectors carry from one day to the next. It is stored as JSON, with NaN as null."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from aodstream.arrays import Floats, Mask, filled, median
from aodstream.model.alerts import Kind


@dataclass
class Fault:
    """What a detector believes about one channel, or about the whole instrument."""

    kind: Kind
    cause: str  # which of the kind's conditions holds
    channel: str  # "" for the whole instrument
    since: float  # when it seems to have begun
    known: float  # when the evidence was first enough
    seen: str = ""  # the evidence, in words
    witness: str = ""
    size: float | None = None  # per cent of response, or the cause's own unit
    until: float | None = None  # when it seems to have ended
    ended: float | None = None  # when that was known
    ending: str = ""


Rows = list[list[float]]  # oldest first


def matrix(rows: Rows, width: int) -> Floats:
    return np.array(rows, float).reshape(-1, width)


def usual(rows: Rows, width: int) -> Floats:
    """The median of recent days, or the latest day's where that is lower: a steady decline is nothing sudden."""
    recent = matrix(rows, width)
    return filled(np.fmin(median(recent), recent[-1])) if rows else np.zeros(width)


def remember(rows: Rows, row: Floats, keep: int) -> None:
    rows.append(row.round(5).tolist())
    del rows[:-keep]


@dataclass
class ResponseMemory:
    """The instrument's response against each witness. Cleaning or a new calibration makes it void."""

    baseline: dict[str, Rows] = field(default_factory=dict)  # recent unobstructed days
    quirks: Rows = field(default_factory=list)  # on those days, how each channel left the smooth spectrum
    broadband: Rows = field(default_factory=list)  # air mass and m × excess, from the first days
    recent: dict[str, Rows] = field(default_factory=dict)  # time, then responses, then their limits
    langley: dict[str, Rows] = field(default_factory=dict)  # by half of the day: time, factors, AODs
    floor: Rows = field(default_factory=list)  # each day's lowest m × AOD


@dataclass
class Darkness:
    since: float = 0
    days: int = 0
    explained: bool = False  # by a fault, so it says nothing about the climate
    longest_days: int = 0  # of the spells that ended by themselves
    glimpses: Rows = field(default_factory=list)  # hour angles of brief sun, on each recent dark day


@dataclass
class Memory:
    channels: list[str] = field(default_factory=list)
    until: float = 0  # the end of the last day that it knows
    faults: list[Fault] = field(default_factory=list)
    response: ResponseMemory = field(default_factory=ResponseMemory)
    darkness: Darkness = field(default_factory=Darkness)
    dips: list[list[int]] = field(default_factory=list)  # cells of hour angle, on each recent sunny day
    clock_s: list[float] = field(default_factory=list)
    noisy_days: dict[str, int] = field(default_factory=dict)
    measured_at: dict[str, float] = field(default_factory=dict)
    reference_at: float = 0
    recovered_at: dict[str, float] = field(default_factory=dict)  # when each channel last came back from a cut

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return replace(
            cls(**data),
            faults=[Fault(**fault) for fault in data["faults"]],
            response=ResponseMemory(**data["response"]),
            darkness=Darkness(**data["darkness"]),
        )

    def active(self, kind: Kind, cause: str | None = None, channel: str | None = None) -> list[Fault]:
        return [
            fault
            for fault in self.faults
            if fault.ended is None
            and fault.kind == kind
            and cause in (None, fault.cause)
            and channel in (None, fault.channel)
        ]

    def broken(self) -> Mask:
        """By channel: it is saturated, stuck or dead, and so says nothing about its response."""
        faulty = {fault.channel for fault in self.active("channel_fault") if fault.cause != "noisy"}
        return np.array([channel in faulty for channel in self.channels])

    def begin(self, fault: Fault) -> None:
        if not self.active(fault.kind, fault.cause, fault.channel):
            self.faults.append(fault)


def end(faults: list[Fault], until: float, known: float, why: str) -> None:
    for fault in faults:
        fault.until, fault.ended, fault.ending = until, max(known, fault.known), why


def first_run(yes: Mask, no: Mask, needed: int, start: int = 0) -> list[int]:
    """The first `needed` indices from `start` on that are `yes` with no `no` between; else empty.

    What is neither, such as night or cloud, is no evidence either way.
    """
    run: list[int] = []
    if np.count_nonzero(yes) >= needed:
        for index in (start + np.flatnonzero((yes | no)[start:])).tolist():
            run = [*run, index] if yes[index] else []
            if len(run) == needed:
                return run
    return []


def transitions(bad: Mask, good: Mask, needed: int, faulty: bool) -> Iterator[tuple[bool, list[int]]]:
    """Each change between healthy and faulty: the new state, and the run of indices that showed it."""
    start = 0
    while run := first_run(*((good, bad) if faulty else (bad, good)), needed, start):
        faulty, start = not faulty, run[-1] + 1
        yield faulty, run
