"""What `calibrate` has found, put into words and into a block of the configuration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from aodstream.calibration.clock import ClockError
from aodstream.calibration.estimate import Estimate
from aodstream.calibration.langley import Line
from aodstream.config.base import toml_key
from aodstream.config.history import Calibration
from aodstream.config.template import toml_value
from aodstream.model.results import Results
from aodstream.model.times import iso

_KEYS = ("filter", "star", "interpolate", "v0", "wavelength_nm", "uncertainty_pct")  # in the order of writing


@dataclass(frozen=True)
class Block:
    """The makings of one `[[calibrations]]` table. It may hold for one attenuation filter or one star only."""

    time: float
    estimates: dict[str, Estimate]  # by channel
    lines: list[tuple[Results, Line]] = field(default_factory=list)  # the accepted Langley lines, for the plot
    filter: int | None = None
    star: str | None = None
    lag: ClockError | None = None  # the clock's error, which a transfer finds as well

    @property
    def accepted(self) -> dict[str, Estimate]:
        """Return the estimates of the channels that were not refused."""
        return {name: each for name, each in self.estimates.items() if not each.refusal}

    @property
    def label(self) -> str:
        """Name the star or the filter that it holds for. The name is empty if it holds for all."""
        parts = (self.star, None if self.filter is None else f"filter {self.filter}")
        return ", ".join(part for part in parts if part)


def last_time(blocks: Sequence[Block]) -> float:
    """Return the time of the last single value that these blocks rest on."""
    ends = (float(each.points[0].max()) for block in blocks for each in block.estimates.values() if each.points)
    return max(ends, default=blocks[0].time)


def within(block: Block, limit_pct: float) -> Block:
    """Return the block with every channel refused whose uncertainty is over the limit."""
    refused = {
        name: replace(
            each, refusal=f"its uncertainty of {each.uncertainty_pct:.1f} % is over --max-uncertainty-pct {limit_pct:g}"
        )
        for name, each in block.accepted.items()
        if each.uncertainty_pct > limit_pct
    }
    return replace(block, estimates=block.estimates | refused)


def verdict(estimate: Estimate) -> str:
    """Give one channel's V0 and its uncertainty in words, or else the reason why it was left out."""
    if estimate.refusal:
        return f"left out: {estimate.refusal}"
    wavelength = f" at {estimate.wavelength_nm} nm" if estimate.wavelength_nm else ""
    return f"V0 = {rounded_v0(estimate.v0):.10g} ± {estimate.uncertainty_pct:.1f} %{wavelength}"


def summary(block: Block) -> str:
    """Return a line for each channel, with its verdict and what that rests on."""
    prefix = f"{block.label}, " if block.label else ""
    return "\n".join(
        f"{prefix}{name}: {verdict(each)}" + (f" ({each.basis})" if each.basis else "")
        for name, each in block.estimates.items()
    )


def rounded_v0(v0: float) -> float:
    """Round a V0 to the six digits with which it is written."""
    return float(f"{v0:.6g}")


def as_calibration(block: Block) -> Calibration:
    """Return a block's accepted channels, as the configuration would hold them."""
    kept = block.accepted
    return Calibration(
        time=datetime.fromtimestamp(block.time // 1, UTC),
        filter=block.filter,
        star=block.star,
        v0={name: rounded_v0(each.v0) for name, each in kept.items()},
        wavelength_nm={name: each.wavelength_nm for name, each in kept.items() if each.wavelength_nm},
        uncertainty_pct={name: round(each.uncertainty_pct, 2) for name, each in kept.items()},
    )


def as_toml(block: Calibration, instrument: str, comment: str) -> str:
    """Write a block such that it can be appended to a configuration."""
    values = block.model_dump(exclude={"time"}, exclude_defaults=True)
    lines = ["", f"[[instruments.{toml_key(instrument)}.calibrations]]  # {comment}"]
    lines += [f"time = {iso(block.time.timestamp())}"]
    lines += [f"{key} = {toml_value(values[key])}" for key in _KEYS if key in values]
    return "\n".join(lines) + "\n"
