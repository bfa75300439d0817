"""The figures of `calibrate` and `compare`, which have a row of panels for each channel."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.batch.calibrate_track import Tracked
from aodstream.batch.compare import Comparison
from aodstream.calibration.blocks import Block, verdict
from aodstream.calibration.estimate import OUTLIER_SIGMAS, Estimate, outliers
from aodstream.calibration.langley import Line
from aodstream.calibration.matching import wmo_limit
from aodstream.model.errors import InputError, MissingExtraError
from aodstream.model.results import Results, merge

MOST_LINES = 40  # assumed: more Langley lines would hide each other
MOST_ROWS = 40  # assumed: rows of panels. A star photometer may have a block for each of many stars
_SPELLS = {"am": ("C0", "mornings"), "pm": ("C1", "afternoons"), "day": ("C2", "whole days")}
_OUTLIERS = f"outliers (over {OUTLIER_SIGMAS} σ)"


def require() -> Any:
    """Return matplotlib's class `Figure`, or raise MissingExtraError if it is not installed."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise MissingExtraError("plot", "Drawing a plot") from None
    return Figure


@contextmanager
def _panels(path: Path, title: str, rows: int, columns: int) -> Iterator[Any]:
    """Yield a grid of panels to draw on, and then add their legends and write the figure."""
    figure = require()(figsize=(max(5.5 * columns, 8), 3 * rows + 0.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    from matplotlib import rc_context

    with rc_context({"date.converter": "concise"}):
        yield figure.subplots(rows, columns, squeeze=False)
    for panel in figure.axes:
        if panel.has_data():
            bottom, top = panel.get_ylim()
            panel.set_ylim(bottom, top + 0.15 * (top - bottom))  # room for the legend
            panel.legend(loc="upper left", ncols=3, fontsize=8, frameon=False, columnspacing=1, handletextpad=0.4)
        else:
            panel.set_axis_off()
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def _title(panel: Any, *lines: str) -> None:
    panel.set_title("\n".join(fill(line, 72) for line in lines if line), fontsize=9, loc="left", parse_math=False)


def _points(panel: Any, x: Any, y: Floats, stray: Mask, label: str) -> None:
    panel.plot(x[~stray], y[~stray], ".", color="C0", markersize=3 if len(y) > 200 else 7, label=label)
    panel.plot(x[stray], y[stray], "x", color="C3", markersize=4, label=f"{stray.sum()} {_OUTLIERS}")


def _v0_in_time(panel: Any, estimate: Estimate) -> None:
    if estimate.points:
        times, values = estimate.points
        _points(panel, times.astype("datetime64[s]"), values, outliers(np.log(values)), "single values")
        margin = estimate.v0 * estimate.uncertainty_pct / 100
        panel.axhline(estimate.v0, color="C1", linewidth=1)
        panel.axhspan(estimate.v0 - margin, estimate.v0 + margin, color="C1", alpha=0.3, label="V0 ± uncertainty")
        panel.set(xlabel="UTC", ylabel="V0")


def _langley_lines(panel: Any, name: str, lines: list[tuple[Results, Line]]) -> None:
    of_the_channel = [(day, line, day.channels.index(name)) for day, line in lines if name in day.channels]
    accepted = [(day, line, column) for day, line, column in of_the_channel if not line.rejected[column]]
    labelled = set()
    for day, line, column in accepted[:MOST_LINES]:
        colour, spell = _SPELLS[line.label]
        rows = line.rows & day.clear & day.measured[:, column]
        mass = day["air_mass"][rows]
        panel.plot(mass, -mass * day["aod"][rows, column], ".", color=colour, markersize=2)
        ends = np.array([0, mass.max()])
        fitted = line.ln_factor[column] - line.aod[column] * ends
        panel.plot(ends, fitted, color=colour, linewidth=0.6, label=None if spell in labelled else spell)
        labelled.add(spell)
    if accepted:
        _title(panel, f"{min(len(accepted), MOST_LINES)} of the {len(accepted)} accepted lines")


def calibration(path: Path, title: str, blocks: list[Block], water: Collection[str]) -> None:
    """Draw the single values of V0 in time, and any Langley lines. `water` names the water channels."""
    drawn = [(block, name) for block in blocks for name, each in block.estimates.items() if each.points]
    drawn = drawn[:MOST_ROWS] or [(blocks[0], name) for name in blocks[0].estimates]
    with _panels(path, title, len(drawn), 2 if any(block.lines for block in blocks) else 1) as axes:
        for (block, name), (series, *fits) in zip(drawn, axes, strict=True):
            estimate = block.estimates[name]
            _title(series, f"{block.label} {name}: {verdict(estimate)}".strip(), estimate.basis)
            _v0_in_time(series, estimate)
            for panel in fits:
                _langley_lines(panel, name, block.lines)
                if name in water:
                    panel.set(xlabel="water's air mass to the power b", ylabel="ln(V / V0), water alone")
                else:
                    panel.set(xlabel="air mass", ylabel="ln(V / V0), aerosol alone")


def _compared(panels: Any, name: str, pairs: Comparison) -> None:
    series, scatter, by_air_mass = panels
    score, difference = pairs.agreement, pairs.aod - pairs.reference
    stray = outliers(difference)

    dates = pairs.time.astype("datetime64[s]")
    series.plot(dates, pairs.reference, ".", color="black", markersize=1.5, zorder=3, label="reference")
    _points(series, dates, pairs.aod, stray, "instrument")
    series.set(xlabel="UTC", ylabel="AOD")
    _title(series, f"{name}: {score.n} pairs")

    _points(scatter, pairs.reference, pairs.aod, stray, "pairs")
    scatter.axline((0, 0), slope=1, color="grey", linewidth=0.8, label="1 : 1")
    scatter.set(xlabel="the reference's AOD", ylabel="AOD")
    _title(scatter, f"MBD {score.mbd:+.4f}, RMSD {score.rmsd:.4f}, MAE {score.mae:.4f}, rMBE {score.rmbe_pct:+.1f} %")

    mass = np.linspace(1, math.ceil(pairs.air_mass.max()), 50)
    _points(by_air_mass, pairs.air_mass, difference, stray, "pairs")
    by_air_mass.fill_between(mass, -wmo_limit(mass), wmo_limit(mass), color="C2", alpha=0.25, label="WMO's limits")
    by_air_mass.set(xlabel="air mass", ylabel="AOD − reference")
    _title(by_air_mass, f"{score.within_wmo_pct:.1f} % within the WMO's limits")


def comparison(path: Path, title: str, channels: Mapping[str, Comparison]) -> None:
    """Draw each channel's AOD and the reference's in time, one against the other, and their difference by air mass."""
    with _panels(path, title, len(channels), 3) as axes:
        for (name, pairs), panels in zip(channels.items(), axes, strict=True):
            _compared(panels, name, pairs)


def _response(panel: Any, tracked: Tracked, name: str) -> None:
    """Draw one channel's response by day, with the V0 that the configuration gives now and after the repair."""
    baseline = tracked.baseline
    aerosol_column, column = (
        baseline.instrument.aerosol_channels.index(name),
        list(baseline.instrument.channels).index(name),
    )
    for witness, points in tracked.points.items():
        label = f"by {witness}".replace("$", r"\$")
        panel.plot(
            points.time.astype("datetime64[s]"), 100 * np.expm1(points.value[:, aerosol_column]), ".", label=label
        )
    start, end = tracked.repairs[0].piece.start, tracked.repairs[-1].piece.end - 1
    times = np.union1d(
        np.concatenate([tracked.history.times - 0.5, tracked.history.times]).clip(start, end), [start, end]
    )
    for history, colour, label in ((baseline.history, "grey", "V0 before"), (tracked.history, "C3", "V0 after")):
        if history is tracked.history or not baseline.is_new[column]:
            response = baseline.response(history, times)[:, column]
            panel.plot(times.astype("datetime64[s]"), 100 * np.expm1(response), color=colour, linewidth=1, label=label)
    panel.set(xlabel="UTC", ylabel="change of response, %")
    _title(panel, f"{name}: the response")


def _clear_aod(panel: Any, days: list[Results], name: str, when: str) -> None:
    whole = merge(days)
    column, dates = whole.channels.index(name), whole.time.astype("datetime64[s]")
    valid, clear = whole.valid[:, column], whole.clear & whole.measured[:, column]
    if not clear.any():
        return
    for rows, colour, label in ((valid, "C0", "valid"), (clear & ~valid, "C3", "clear, but flagged")):
        panel.plot(dates[rows], whole["aod"][rows, column], ".", color=colour, markersize=1.5, label=label)
    panel.set(xlabel="UTC", ylabel="AOD")
    _title(panel, f"{name}, {when}: {valid.sum()} valid values")


def repair(path: Path, title: str, tracked: Tracked) -> None:
    """Draw a row for each channel: its response with the blocks that follow it, and its AOD before and after."""
    names = tracked.baseline.instrument.aerosol_channels[:MOST_ROWS]
    with _panels(path, title, len(names), 3) as axes:
        for name, (response, before, after) in zip(names, axes, strict=True):
            _response(response, tracked, name)
            after.sharey(before)
            after.sharex(before)
            _clear_aod(before, tracked.before.days, name, "before")
            _clear_aod(after, tracked.after.days, name, "after")
