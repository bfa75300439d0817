"""The contents of a picture, as plain numbers and words that can be handed to another process."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from aodstream.arrays import Floats


class Series(NamedTuple):
    """One set of points. A `reference` is drawn as rings, `stated` values as diamonds, and `ticks` above the data."""

    label: str  # "" keeps it out of the legend
    x: Floats
    y: Floats
    colour: int | None  # its place in the palette, or None for grey
    style: Literal["points", "line", "reference", "stated", "ticks"] = "points"
    error: Floats | None = None  # one standard deviation, drawn as a band


class Rule(NamedTuple):
    """Straight lines across a panel, with one entry in its legend. Limits are horizontal, and the rest vertical."""

    label: str
    at: Sequence[float]
    style: Literal["limit", "outer limit", "onset", "return", "cleaned", "maintenance"]


class Panel(NamedTuple):
    """One pair of axes. Its title names the quantity and the unit."""

    title: str
    series: Sequence[Series]
    rules: Sequence[Rule] = ()
    x_label: str = ""  # without one, x is Unix time
    y_scale: Literal["linear", "from zero", "log"] = "linear"
    until: float | None = None  # the x axis reaches at least this value, even if the points do not


class Chart(NamedTuple):
    """A whole picture, with its panels from top to bottom."""

    title: str
    panels: Sequence[Panel]
    footnote: str
