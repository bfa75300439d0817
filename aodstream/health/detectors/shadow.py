"""The detector of a shadow: the beam dips at one hour angle on more sunny days in a row than clouds would cause."""

from dataclasses import dataclass

import numpy as np

from aodstream.arrays import runs
from aodstream.health.day import Day, once_a_day
from aodstream.health.detector import Faults, Remembering
from aodstream.model.faults import Cause, command
from aodstream.model.times import HOUR_S, SECONDS_PER_DEGREE

# All of these are assumed.
CELL_DEG = 1.25  # the day is divided into cells of this much hour angle, which is five minutes
DIP = 0.15  # the least fall in ln(signal) that is a dip
LONGEST_DIP_S = 4 * HOUR_S  # a longer one is cloud
WIDEST_SHADOW_S = HOUR_S  # masts, wires and branches are narrower
MIN_OBSERVATIONS, CLEAR_SHARE = 20, 0.6  # a sunny day has this many observations, and this share of them is clear
FEWEST_DAYS = 3  # a dip must recur on at least this many sunny days in a row
MOST_DAYS = 7  # the dips of this many sunny days are remembered
CHANCE = 2e-4  # an alert needs a smaller probability than this that clouds made the dips
SEASONAL_CELLS = 3  # a shadow moves by at most this many cells from one sunny day to the next

_ENDS = f"when it has stayed away on three sunny days, or with {command('note maintenance')}"
SHADOW = Cause(
    "shadow",
    "shadow",
    "warning",
    "a shadow passes every day",
    "a mast, a wire or a branch in the sun's path",
    ("look along that direction from the head", "move the obstacle or the instrument"),
    ends=_ENDS,
)
HOURS = Cause(
    "pointing",
    "hours",
    "warning",
    "it loses the sun at the same hours every day",
    "a tracker that cannot follow there, a cable that is too short, a building or a tree",
    ("the head's movement at those hours", "the cables' slack", "look along that direction from the head"),
    ends=_ENDS,
)


@dataclass(frozen=True)
class State:
    """The dips of the latest sunny days."""

    dips: tuple[tuple[int, ...], ...] = ()  # the cells of hour angle in which it dipped, on each recent sunny day
    cell: int = 0  # the cell in the middle of the standing fault's dip


@once_a_day
def _dips(day: Day) -> tuple[set[int], set[int]] | None:
    """Return the cells of hour angle in which the beam dipped, and those that were clear; None on a cloudy day."""
    results, (dark, lit, _, _) = day.results, day.light
    judged, least = dark | lit, np.fmin.reduce(day.aod, axis=1)
    clear = day.cloudless & ~np.isnan(least)
    if judged.sum() < MIN_OBSERVATIONS or (clear & judged).sum() < CLEAR_SHARE * judged.sum():
        return None
    usual = np.interp(results.time, results.time[clear], least[clear])
    dipped = judged & ~clear & (dark | (results["air_mass"] * (least - usual) > DIP))
    cells = np.floor(results["hour_angle_deg"] / CELL_DEG).astype(int)
    first, last = np.flatnonzero(clear)[[0, -1]]
    dip_cells: set[int] = set()
    for start, stop in runs(dipped):
        # A dip has clear sky on both sides; the horizon has not.
        if first < start and stop <= last and results.time[stop - 1] - results.time[start] <= LONGEST_DIP_S:
            dip_cells.update(range(cells[start], cells[stop - 1] + 1))
    return dip_cells, set(range(cells[first], cells[last] + 1)) - dip_cells


def _recurring(dips: tuple[tuple[int, ...], ...], cells: int) -> tuple[list[int], int]:
    """Return the cells that dipped on each of the latest days, and the number of those days.

    `cells` is the number of cells that today could judge. The result is ([], 0) while clouds could explain the dips.
    """
    common, chance = set(dips[-1]), 1.0
    for days, past in enumerate(reversed(dips), 1):
        near = {cell + step for cell in past for step in (-1, 0, 1)}
        # A long dip that returns with the same ends is far less likely than one that merely overlaps.
        leeway = len(near) if days == 1 else min(len(near), len(set(past) ^ set(dips[-1])) + SEASONAL_CELLS)
        common, chance = common & near, chance * min(leeway / cells, 1)
        if not common:
            break
        if days >= FEWEST_DAYS and chance * cells < CHANCE * len(dips[-1]):
            return sorted(common), days
    return [], 0


def detect(day: Day, state: State, faults: Faults) -> State:
    """Add a sunny day's dips, and report one that keeps returning, or end one that has stayed away."""
    lost = any(fault.cause == "beam" for fault in faults.others)
    if not day.closed or day.instrument.hand_held or lost or (today := _dips(day)) is None:
        return state
    dipped, clear = today
    dips = (*state.dips, tuple(sorted(dipped)))[-MOST_DAYS:]
    if faults.own:
        near = [[cell for cell in past if abs(cell - state.cell) <= SEASONAL_CELLS] for past in dips[-FEWEST_DAYS:]]
        if state.cell in clear and not any(near):
            for cause in (SHADOW, HOURS):
                faults.end(cause, day.start, day.end, "the sun has passed that place on three days")
        return State(dips, near[-1][len(near[-1]) // 2] if near[-1] else state.cell)
    common, days = _recurring(dips, len(dipped | clear)) if dipped else ([], 0)
    if not common:
        return State(dips)
    first = last = common[len(common) // 2]
    while first - 1 in dipped:
        first -= 1
    while last + 1 in dipped:
        last += 1
    cell, length_s = (first + last) // 2, (last - first + 1) * CELL_DEG * SECONDS_PER_DEGREE
    row = int(np.nanargmin(np.abs(day.results["hour_angle_deg"] - (cell + 0.5) * CELL_DEG)))
    azimuth, elevation = day.results["azimuth_deg"][row], 90 - day.results["zenith_deg"][row]
    seen = (
        f"On {days} sunny days in a row the beam dipped for {length_s / 60:.0f} minutes "
        f"around azimuth {azimuth:.0f}°, elevation {elevation:.0f}°"
    )
    faults.found((HOURS if length_s > WIDEST_SHADOW_S else SHADOW).fault(day.results.time[row], day.end, seen))
    return State(dips, cell)


DETECTOR = Remembering(detect, State, (SHADOW, HOURS), ("maintenance",), sun_only=True, measure=_dips)
