"""What `calibrate` finds, as a block of the configuration and in words."""

from dataclasses import dataclass, field, replace

from aodstream.calibration.clock import ClockError
from aodstream.calibration.estimate import Estimate
from aodstream.calibration.langley import Line
from aodstream.config.base import toml_key
from aodstream.config.template import toml_value
from aodstream.model.results import Results
from aodstream.model.times import iso


@dataclass(frozen=True)
class Block:
    """One `[[calibrations]]` table to be. It may hold for one attenuation filter or one star only."""

    time: float
    estimates: dict[str, Estimate]  # by channel
    lines: list[tuple[Results, Line]] = field(default_factory=list)  # the accepted ones, for the plot
    filter: int | None = None
    star: str | None = None
    lag: ClockError | None = None  # which a transfer finds along the way

    @property
    def accepted(self) -> dict[str, Estimate]:
        return {name: each for name, each in self.estimates.items() if not each.refusal}

    @property
    def label(self) -> str:
        """What it holds for; empty if that is everything."""
        parts = (self.star, None if self.filter is None else f"filter {self.filter}")
        return ", ".join(part for part in parts if part)


def within(block: Block, limit_pct: float) -> Block:
    """With the channels refused that are less certain than this."""
    refused = {
        name: replace(
            each, refusal=f"its uncertainty of {each.uncertainty_pct:.1f} % is over --max-uncertainty-pct {limit_pct:g}"
        )
        for name, each in block.accepted.items()
        if each.uncertainty_pct > limit_pct
    }
    return replace(block, estimates=block.estimates | refused)


def verdict(estimate: Estimate) -> str:
    if estimate.refusal:
        return f"left out: {estimate.refusal}"
    wavelength = f" at {estimate.wavelength_nm} nm" if estimate.wavelength_nm else ""
    return f"V0 = {float(f'{estimate.v0:.6g}'):.10g} ± {estimate.uncertainty_pct:.1f} %{wavelength}"


def summary(block: Block) -> str:
    """A line for each channel."""
    prefix = f"{block.label}, " if block.label else ""
    return "\n".join(
        f"{prefix}{name}: {verdict(each)}" + (f" ({each.basis})" if each.basis else "")
        for name, each in block.estimates.items()
    )


def as_toml(block: Block, instrument: str, comment: str) -> str:
    """Fit to append to a configuration. Refused channels are left out."""
    kept = block.accepted
    values = {
        "filter": block.filter,
        "star": block.star,
        "v0": {name: float(f"{each.v0:.6g}") for name, each in kept.items()},
        "wavelength_nm": {name: each.wavelength_nm for name, each in kept.items() if each.wavelength_nm} or None,
        "uncertainty_pct": {name: round(each.uncertainty_pct, 2) for name, each in kept.items()},
    }
    lines = ["", f"[[instruments.{toml_key(instrument)}.calibrations]]  # {comment}", f"time = {iso(block.time)}"]
    lines += [f"{key} = {toml_value(value)}" for key, value in values.items() if value is not None]
    return "\n".join(lines) + "\n"
