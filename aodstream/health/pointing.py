"""Faults that follow the sun's place in the sky: a shadow, and a wrong clock."""

import numpy as np

from aodstream.arrays import runs
from aodstream.health.case import GROSS_CLOCK_LIMITS, Case
from aodstream.health.memory import Fault, end

CELL_DEG = 1.25  # of hour angle: five minutes
DIP = 0.15  # in ln(signal)
LONGEST_DIP_S = 2 * 3600
SHADOW_DAYS = (3, 7)  # at least, and at most, until chance is ruled out
CHANCE = 2e-4
CLOCK_DAYS = 2


def _dips(case: Case) -> tuple[set[int], set[int]] | None:
    """The cells of hour angle in which the beam dipped, and in which it was clear. None on a cloudy day."""
    day, results = case.day, case.day.results
    dark, lit = day.light
    judged = dark | lit
    if judged.sum() < 20 or (day.cloudless & judged).sum() < 0.6 * judged.sum():
        return None
    slant = np.fmin.reduce(np.where(results.measured, results["aod"], np.nan), axis=1)
    clear = day.cloudless & ~np.isnan(slant)
    if clear.sum() < 10:
        return None
    usual = np.interp(results.time, results.time[clear], slant[clear])
    dipped = judged & ~clear & (dark | (results["air_mass"] * (slant - usual) > DIP))
    cells = np.floor(results["hour_angle_deg"] / CELL_DEG)
    first, last = np.flatnonzero(clear)[[0, -1]]
    found: set[int] = set()
    for start, stop in runs(dipped):
        # A dip has clear sky on both sides; the horizon has not.
        if first < start and stop <= last and results.time[stop - 1] - results.time[start] <= LONGEST_DIP_S:
            found.update(range(int(cells[start]), int(cells[stop - 1]) + 1))
    return found, set(cells[clear].astype(int).tolist()) - found


def shadow(case: Case) -> None:
    """The beam dips at the same hour angle on more sunny days in a row than passing clouds would manage."""
    day, memory = case.day, case.memory
    if not day.closed or day.instrument.hand_held or (today := _dips(case)) is None:
        return
    dipped, clear = today
    memory.dips = [*memory.dips, sorted(dipped)][-SHADOW_DAYS[1] :]
    for fault in memory.active("shadow"):
        cell = round((fault.size or 0) / CELL_DEG)
        near = [other for other in dipped if abs(other - cell) <= 3]
        if near:  # it moves with the season
            fault.size = CELL_DEG * float(np.median(near))
        elif cell in clear and not any(abs(other - cell) <= 3 for past in memory.dips[-3:] for other in past):
            end([fault], day.bin_start[0], day.end, "the sun has passed that place unshaded on three days")
    cells = len(dipped | clear)
    common, chance = dipped, float(cells)
    for days, past in enumerate(reversed(memory.dips), 1):
        common = common & {cell + step for cell in past for step in (-1, 0, 1)}
        chance *= min((len(past) + 2 * sum(cell + 1 not in past for cell in past)) / cells, 1)
        if common and days >= SHADOW_DAYS[0] and chance < CHANCE * len(dipped):
            angle = CELL_DEG * sorted(common)[len(common) // 2]
            row = int(np.nanargmin(np.abs(day.results["hour_angle_deg"] - angle - CELL_DEG / 2)))
            azimuth, elevation = day.results["azimuth_deg"][row], 90 - day.results["zenith_deg"][row]
            seen = (
                f"On {days} sunny days in a row the beam dipped at azimuth {azimuth:.0f}°, elevation {elevation:.0f}°"
            )
            memory.begin(Fault("shadow", "shadow", "", day.results.time[row], day.end, seen, size=angle))
            return


def sun_at_night(case: Case) -> None:
    """Channels that are otherwise sound read sunshine while the sun is below the horizon."""
    day, memory, results = case.day, case.memory, case.day.results
    if not day.closed or memory.active("channel_fault"):
        return
    share = results["signal"] / day.v0
    at_night = (share > 0.1).any(axis=1) & (results["zenith_deg"] > 92)
    if at_night.sum() >= 3 and len(np.unique(share[at_night], axis=0)) >= 3 and not (share > 1.1).any():
        seen = f"It saw the sun {at_night.sum()} times while the sun was below the horizon"
        memory.begin(Fault("clock", "night", "", day.bin_start[0], day.end, seen))
    elif not at_night.any() and (day.count(day.cloudless) > 0).sum() >= 24:
        end(memory.active("clock", "night"), day.bin_start[0], day.end, "it sees the sun by day only")


def clock(case: Case) -> None:
    """Morning and afternoon give the same time error, on two days."""
    day, memory = case.day, case.memory
    if not day.closed or memory.active("channel_fault", "saturated"):
        return
    limit = day.instrument.clock_limit_s
    halves = [half for half in case.clock_errors if not np.isnan(half.ahead_s)]
    if not halves:
        return
    ahead, sigma = np.array(halves).T
    error_s = float(np.average(ahead, weights=sigma**-2))
    both = len(halves) == 2 and np.ptp(ahead) < abs(error_s) and (np.abs(ahead) > np.maximum(limit, 2 * sigma)).all()
    # No error of pressure or calibration passes for a gross one, so there one half of the day is enough.
    gross = abs(error_s) > max(GROSS_CLOCK_LIMITS * limit, 3 * sigma.min())
    wrong = both or (gross and (np.abs(ahead - error_s) < 2.5 * sigma + 0.3 * abs(error_s)).all())
    known_s = max((abs(fault.size or 0) for fault in memory.active("clock", "clock")), default=np.inf)
    right = abs(error_s) < max(limit, sigma.min()) and 2 * sigma.min() < known_s
    if not (wrong or right):
        return
    memory.clock_s = [*memory.clock_s, round(error_s) if wrong else 0][-CLOCK_DAYS:]
    if len(memory.clock_s) < CLOCK_DAYS:
        return
    if min(memory.clock_s) * max(memory.clock_s) > 0:
        seen = f"On {CLOCK_DAYS} days, AOD erred in opposite directions before and after noon, growing with air mass"
        memory.begin(Fault("clock", "clock", "", day.bin_start[0], day.end, seen, size=round(error_s)))
    elif not any(memory.clock_s):
        end(memory.active("clock", "clock"), day.bin_start[0], day.end, "morning and afternoon agree again")
