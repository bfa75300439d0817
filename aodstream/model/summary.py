"""A day or night in a few figures. It is stored, so a change here is a new format."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Mean:
    """Of one channel's valid values."""

    aod: float
    std: float
    n: int


@dataclass(frozen=True)
class Response:
    """A channel's response against its calibration, from all the evidence so far."""

    change_pct: float
    uncertainty_pct: float  # one standard deviation


@dataclass(frozen=True)
class Langley:
    """One half-day's line. The tables are by channel, and hold the accepted ones."""

    time: float
    half: str
    change_pct: dict[str, float]
    v0: dict[str, float]
    rejected: str  # why no channel was accepted


@dataclass(frozen=True)
class Figures:
    """The detectors' part of a `Summary`, which is known before the day's verdict is."""

    response: dict[str, Response] = field(default_factory=dict)
    response_pct: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    observations: int
    clear: int
    flags: dict[str, int]  # how many observations have each
    settled: bool
    valid: int | None = None  # observations with a valid value. None until an upgrade has computed the day again
    faulty: int | None = None  # those that a fault or a note leaves without one, whatever the sky did
    means: dict[str, Mean] = field(default_factory=dict)  # by channel, where it has enough valid values
    response: dict[str, Response] = field(default_factory=dict)  # by channel
    response_pct: dict[str, dict[str, float]] = field(default_factory=dict)  # this day's alone, by witness and channel
    langleys: list[Langley] = field(default_factory=list)
