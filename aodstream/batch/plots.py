"""Figures for `calibrate` and `compare`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aodstream.batch.compare import Comparison
from aodstream.calibration.blocks import Block
from aodstream.calibration.matching import wmo_limit
from aodstream.model.errors import InputError, MissingExtraError


def require() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise MissingExtraError("plot", "Drawing a plot") from None
    return Figure


@contextmanager
def _panels(path: Path, title: str, rows: int, columns: int) -> Iterator[Any]:
    figure = require()(figsize=(5 * columns, 2.6 * rows + 0.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    yield figure.subplots(rows, columns, squeeze=False)
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def calibration(path: Path, title: str, block: Block) -> None:
    """For each channel, the single values of V0 in time; for a Langley, also its lines."""
    drawn = {name: each for name, each in block.estimates.items() if each.points}
    with _panels(path, title, max(len(drawn), 1), 2 if block.lines else 1) as axes:
        for (name, estimate), row in zip(drawn.items(), axes, strict=False):
            assert estimate.points is not None
            times, values = estimate.points
            margin = estimate.v0 * estimate.uncertainty_pct / 100
            row[0].plot(times.astype("datetime64[s]"), values, ".", markersize=3 if len(values) > 200 else 7)
            row[0].axhspan(estimate.v0 - margin, estimate.v0 + margin, color="C1", alpha=0.3)
            row[0].set(
                ylabel=f"V0, {name}",
                title=f"left out: {estimate.refusal}"
                if estimate.refusal
                else f"{estimate.v0:.6g} ± {estimate.uncertainty_pct:.1f} % (shaded)",
            )
            row[0].tick_params(axis="x", labelrotation=20, labelsize=8)
            for day, line in block.lines[:40]:
                column = day.channels.index(name)
                if not line.rejected[column]:
                    mass, rows = day["air_mass"], line.rows & day.clear
                    (dots,) = row[1].plot(mass[rows], -(mass * day["aod"][:, column])[rows], ".", markersize=2)
                    ends = np.array([0, mass[rows].max()])
                    row[1].plot(
                        ends, line.ln_factor[column] - line.aod[column] * ends, color=dots.get_color(), linewidth=0.6
                    )
                    row[1].set(xlabel="air mass", ylabel="ln(V / V0), gases removed")


def comparison(path: Path, title: str, channels: Mapping[str, Comparison]) -> None:
    """For each channel, ours against the reference, and the differences inside the WMO's limits."""
    drawn = {name: each for name, each in channels.items() if len(each.aod)}
    with _panels(path, title, len(drawn), 2) as axes:
        for (name, each), (scatter, differences) in zip(drawn.items(), axes, strict=True):
            scatter.plot(each.reference, each.aod, ".", markersize=2)
            scatter.axline((0, 0), slope=1, color="grey", linewidth=0.8)
            scatter.set(xlabel="reference", ylabel=f"AOD, {name}")
            mass = np.linspace(1, math.ceil(each.air_mass.max()), 50)
            differences.fill_between(mass, -wmo_limit(mass), wmo_limit(mass), color="C2", alpha=0.25)
            differences.plot(each.air_mass, each.aod - each.reference, ".", markersize=2)
            differences.set(xlabel="air mass", ylabel="difference", title="shaded: the WMO's limits")
