"""The program that draws one chart. It reads the pickled chart from standard input, and writes a PNG to its output."""

import math
import pickle
import re
import signal
import sys
from datetime import UTC, datetime
from textwrap import fill
from typing import IO, Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.figure import Figure

from aodstream.daemon.pictures.chart import Chart, Panel, Rule, Series
from aodstream.model.times import DAY_S, HOUR_S

# All of these are assumed. On a phone the picture is some 7 cm wide, and its letters as large as the message's.
WIDTH_IN, DOTS_PER_INCH = 4.6, 200
LEFT_IN, RIGHT_IN, AXES_IN, LINE_IN = 0.7, 0.25, 1.9, 0.2  # two margins, and the heights of a panel and a text line
LEGEND_LETTERS, MARK_LETTERS = 66, 5  # the widths of a legend and of one entry's mark, in letters
MOST_TICKS, TICK_STEPS_H = 5, (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 672)
TITLE_COLUMNS, TITLE_LINES = 42, 4
LIFETIME_S = 60  # the process ends itself after this time, in case the daemon was killed meanwhile

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # published: Okabe and Ito's, for colour-blind readers
GREY = "#888888"
STYLE: Any = {
    "font.size": 10,
    "text.parse_math": False,  # names are the user's text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eeeeee",
}
MARKS: dict[str, dict[str, Any]] = {
    "points": {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0},
    "line": {"linewidth": 1.3, "marker": "o", "markersize": 3},
    "reference": {"linestyle": "", "marker": "o", "markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.7},
    "stated": {"linestyle": "", "marker": "D", "markersize": 6, "markeredgecolor": "black", "zorder": 3},
    "ticks": {"linestyle": "", "marker": "|", "markersize": 7},
}
RULES: dict[str, dict[str, Any]] = {
    "limit": {"color": "#555555", "linestyle": "--", "linewidth": 0.9},
    "outer limit": {"color": "#B00020", "linestyle": "--", "linewidth": 0.9},
    "onset": {"color": "black", "linewidth": 1},
    "return": {"color": "black", "linestyle": "-.", "linewidth": 1},
    "cleaned": {"color": "#6A3D9A", "linestyle": ":", "linewidth": 1.8},
    "maintenance": {"color": "#8C510A", "linestyle": ":", "linewidth": 1.8},
}


def _series(axes: Any, series: Series) -> Any:
    """Draw a series, and return its handle for the legend."""
    x, y, colour = series.x, series.y, GREY if series.colour is None else PALETTE[series.colour]
    if series.error is not None:
        axes.fill_between(x, y - series.error, y + series.error, color=colour, alpha=0.15, linewidth=0)
    if series.style == "ticks":
        top = axes.get_xaxis_transform()
        return axes.plot(x, np.ones(len(x)), color=colour, transform=top, clip_on=False, **MARKS["ticks"])[0]
    return axes.plot(x, y, color=colour, **MARKS[series.style])[0]


def _rule(axes: Any, rule: Rule) -> Any:
    """Draw a rule's lines, and return one handle for the legend."""
    line = axes.axhline if "limit" in rule.style else axes.axvline
    return [line(at, zorder=1.8, **RULES[rule.style]) for at in rule.at][-1]


def _time_axis(axes: Any) -> None:
    """Put a few ticks at round times in UTC. A tick at midnight is labelled with the date."""
    first, last = axes.get_xlim()
    steps_s = (hours * HOUR_S for hours in TICK_STEPS_H)
    step_s = next(
        (candidate_s for candidate_s in steps_s if last - first <= MOST_TICKS * candidate_s),
        (last - first) / MOST_TICKS,
    )
    ticks = np.arange(math.ceil(first / step_s) * step_s, last, step_s)
    moments = [datetime.fromtimestamp(tick, UTC) for tick in ticks]
    by_day = step_s >= DAY_S
    axes.set_xticks(
        ticks, [f"{at.day} {at:%b}" if by_day or at.hour == at.minute == 0 else f"{at:%H:%M}" for at in moments]
    )


def _legend(axes: Any, entries: dict[str, Any], below_in: float) -> int:
    """Put a legend under a panel, and return how many rows it has."""
    columns = max(1, LEGEND_LETTERS // (max(map(len, entries)) + MARK_LETTERS))
    if sum(len(label) + MARK_LETTERS for label in entries) <= LEGEND_LETTERS:
        columns = len(entries)
    spacing = {"handlelength": 1.6, "handletextpad": 0.4, "columnspacing": 1, "borderpad": 0, "borderaxespad": 0}
    place = {"loc": "upper center", "bbox_to_anchor": (0.44, -below_in / AXES_IN)}
    axes.legend(list(entries.values()), list(entries), ncols=columns, fontsize=9, frameon=False, **spacing, **place)
    return math.ceil(len(entries) / columns)


def _panel(axes: Any, panel: Panel) -> float:
    """Fill a pair of axes, and return the inches that its labels and legend take below it."""
    entries = {series.label: _series(axes, series) for series in panel.series if len(series.x)}
    entries |= {rule.label: _rule(axes, rule) for rule in panel.rules if rule.at}
    entries.pop("", None)
    if panel.until is not None:
        axes.update_datalim([(panel.until, 0)], updatey=False)
    if not panel.x_label:  # a lone point would otherwise get an axis of years
        axes.update_datalim([(axes.dataLim.x1 - HOUR_S, 0)], updatey=False)
    if panel.y_scale == "from zero":
        axes.update_datalim([(0, 0)], updatex=False)
    elif panel.y_scale == "log":
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        axes.update_datalim([(0, axes.dataLim.y1 / 20)], updatex=False)  # so that a power of ten is in view
    axes.autoscale_view()
    axes.set_title(panel.title, loc="left", fontsize=11, y=1, pad=8)
    if panel.x_label:
        axes.set_xlabel(panel.x_label, labelpad=2)
    else:
        _time_axis(axes)
    labels_in = LINE_IN * (2.4 if panel.x_label else 1.5)
    return labels_in + (LINE_IN * _legend(axes, entries, labels_in) if entries else 0)


def _wrapped(title: str) -> str:
    """Break a title into lines, but not within a date or between a channel and its size."""
    joined = re.sub(r" (?=%|[+-]\d|UTC)|(?<=\d) (?=[A-Z])", "\N{NO-BREAK SPACE}", title)
    return fill(joined, TITLE_COLUMNS, max_lines=TITLE_LINES, placeholder=" …", break_on_hyphens=False)


def draw(chart: Chart, out: IO[bytes]) -> None:
    """Write a chart as a PNG that is narrow enough to be read on a phone. It grows downwards, panel by panel."""
    with rc_context(STYLE):
        figure, title = Figure(dpi=DOTS_PER_INCH), _wrapped(chart.title)
        depth_in, placed = LINE_IN * (title.count("\n") + 1.5), []
        for panel in chart.panels:
            axes = figure.add_axes((0, 0, 1, 1))
            depth_in += 2 * LINE_IN + AXES_IN
            placed.append((axes, depth_in))
            depth_in += _panel(axes, panel)
        height_in = depth_in + 1.5 * LINE_IN
        figure.set_size_inches(WIDTH_IN, height_in)
        for axes, bottom_in in placed:
            width = 1 - (LEFT_IN + RIGHT_IN) / WIDTH_IN
            axes.set_position((LEFT_IN / WIDTH_IN, 1 - bottom_in / height_in, width, AXES_IN / height_in))
        margin = LINE_IN / 2 / height_in
        figure.text(0.02, 1 - margin, title, va="top", fontsize=11, fontweight="bold")
        figure.text(0.02, margin, chart.footnote, fontsize=9, color="#555555")
        figure.savefig(out, format="png")


if __name__ == "__main__":
    signal.alarm(LIFETIME_S)
    if given := pickle.load(sys.stdin.buffer):
        draw(given, sys.stdout.buffer)
