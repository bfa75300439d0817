"""The summary figures of one day or night. They are stored, so a change here is a new format."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Mean:
    """The mean, standard deviation and number of one channel's valid AOD values."""

    aod: float
    std: float
    n: int


@dataclass(frozen=True)
class Response:
    """The change in a channel's response since its calibration, estimated from all the evidence so far."""

    change_pct: float
    uncertainty_pct: float  # one standard deviation


@dataclass(frozen=True)
class Langley:
    """The Langley regression of one half-day. Its tables hold the accepted channels only."""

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
    """The counts, mean AOD, response and Langley regressions of one instrument's day or night."""

    observations: int
    clear: int
    flags: dict[str, int]  # the number of observations that carry each flag
    settled: bool
    valid: int | None = None  # observations with a valid value. None until an upgrade has computed the day again
    faulty: int | None = None  # observations that a fault or a note leaves with no valid value, whatever the sky
    means: dict[str, Mean] = field(default_factory=dict)  # by channel, where it has enough valid values
    response: dict[str, Response] = field(default_factory=dict)  # by channel
    response_pct: dict[str, dict[str, float]] = field(default_factory=dict)  # of this day, by witness and channel
    langleys: list[Langley] = field(default_factory=list)
