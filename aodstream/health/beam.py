"""The beam is lost, and the sky does not explain it."""

import numpy as np

from aodstream.arrays import Floats, Mask, matched, runs
from aodstream.calibration.matching import WITHIN_S, expected_aod
from aodstream.health.case import Case
from aodstream.health.day import Day, darkness
from aodstream.health.memory import Fault, Memory, end, first_run
from aodstream.health.witnesses import DESCRIPTIONS, HISTORY, NEIGHBOUR, PYRHELIOMETER, REFERENCE
from aodstream.model.series import Spectra
from aodstream.model.times import DAY_S, HOUR_S

WITNESSED_BINS = 3
DISTANT_BINS = 12  # fog can lie on one of two sites for hours
RECOVERY_BINS = 4
CAMERA = "camera"
SUNNY_SITE_DAYS, CLOUDY_SITE_DAYS, MOST_DAYS = 2, 10, 30
GLIMPSE_S, GLIMPSE_DAYS, GLIMPSE_DEG = 2400, 3, 2.5


def _saw_sun(day: Day, other: Spectra) -> Mask:
    """The other's sky was clear, and thin enough for our reddest channel to see through."""
    if not len(other.time):
        return np.zeros(len(day.results), bool)
    reddest = np.clip(day.wavelength_nm.max(), other.wavelength_nm.min(), other.wavelength_nm.max())
    aod = expected_aod(other, day.results.time, np.array([reddest]))[:, 0]
    return np.asarray(day.results["air_mass"] * aod < 1.2)


def _ancillary(day: Day, quantity: str) -> Floats:
    series = day.witnesses.ancillary.get(quantity)
    return matched(*series, day.results.time, WITHIN_S) if series else np.full(len(day.results), np.nan)


def _sunshine(day: Day) -> list[tuple[str, Mask, int]]:
    """Each witness, when it saw the sun, and for how many bins it must contradict us."""
    seen = [(REFERENCE, _saw_sun(day, day.witnesses.reference), WITNESSED_BINS)]
    for other in day.witnesses.neighbours:
        name = PYRHELIOMETER if other.broadband else NEIGHBOUR
        seen.append((name, _saw_sun(day, other.spectra), WITNESSED_BINS if other.km < 1 else DISTANT_BINS))
    return [*seen, (CAMERA, _ancillary(day, "sun_obscured") < 0.5, WITNESSED_BINS)]


def _overcast(day: Day) -> bool:
    """Another instrument of the station saw no sun either."""
    for other in day.witnesses.neighbours:
        dark, lit = darkness(other.results)
        if dark.sum() > 4 * lit.sum():
            return True
    return bool((_ancillary(day, "sun_obscured") > 0.5).mean() > 0.6)


def _witnessed(day: Day, memory: Memory) -> None:
    dark, lit = day.light
    dark_count, lit_count = day.count(dark), day.count(lit)
    sunlit, unlit = lit_count > 2 * dark_count, (dark_count > 0) & (lit_count == 0)
    witnesses = _sunshine(day) if unlit.sum() >= WITNESSED_BINS else []
    start = 0
    while True:
        if faults := memory.active("obstruction", "beam"):
            run = first_run(sunlit, unlit, RECOVERY_BINS, start)
            if not run:
                return
            end(faults, day.bin_start[run[0]], day.bin_end[run[-1]], "it sees the sun again")
        else:
            found = [
                (first_run(unlit & (day.count(dark & sunny) > 0), lit_count > 0, bins, start), name, sunny)
                for name, sunny, bins in witnesses
            ]
            if not any(run for run, _, _ in found):
                return
            run, name, sunny = min((each for each in found if each[0]), key=lambda each: each[0][-1])
            first = run[0]
            while first > start and not lit_count[first - 1]:
                first -= 1
            since, known = day.bin_start[first + int(unlit[first:].argmax())], day.bin_end[run[-1]]
            times = int((dark & sunny & (day.results.time >= since) & (day.results.time <= known)).sum())
            who = DESCRIPTIONS.get(name, "the sky camera").capitalize()
            seen = f"{who} saw a clear sun {times} times meanwhile; every channel read under 5 % of the expected signal"
            memory.begin(Fault("obstruction", "beam", "", since, known, seen, name))
            memory.darkness.explained = True
        start = run[-1] + 1


def _glimpses(day: Day) -> list[float]:
    """The hour angles at which the sun showed briefly on a dark day."""
    time, hour_angle = day.results.time, day.results["hour_angle_deg"]
    brief = [(a, b) for a, b in runs(day.light[1]) if time[b - 1] - time[a] <= GLIMPSE_S]
    return [round(float(hour_angle[a:b].mean()), 1) for a, b in brief] if len(brief) <= 2 else []


def _unwitnessed(day: Day, memory: Memory) -> None:
    """Darkness alone looks like overcast. It takes days, and more of them where overcast is known to last."""
    dark, lit = day.light
    spell = memory.darkness
    if lit.sum() > 0.12 * (dark | lit).sum():
        if not spell.explained:
            spell.longest_days = max(spell.longest_days, spell.days)
        spell.days, spell.glimpses = 0, []
        spell.explained = bool(memory.active("obstruction", "beam")) and spell.explained
        return
    if not dark.any() or np.ptp(day.results.time[dark]) < 2 * HOUR_S or _overcast(day):
        return
    if not spell.days:
        spell.since = float(day.results.time[dark][0])
    spell.days += 1
    spell.glimpses = [*spell.glimpses, _glimpses(day)][-GLIMPSE_DAYS:]
    # A head that stands still sees the sun pass at the same time every day.
    parked = len(spell.glimpses) == GLIMPSE_DAYS and any(
        all(any(abs(angle - other) < GLIMPSE_DEG for other in earlier) for earlier in spell.glimpses)
        for angle in spell.glimpses[-1]
    )
    cloudy_site = spell.longest_days or day.end - memory.reference_at < 30 * DAY_S
    patience = min(max(CLOUDY_SITE_DAYS, 3 * spell.longest_days), MOST_DAYS) if cloudy_site else SUNNY_SITE_DAYS
    if parked:
        seen = f"For {spell.days} days it saw the sun only briefly, at the same time each day, as a head at rest does"
        spell.explained = True
    elif spell.days >= (day.instrument.dark_days or patience):
        seen = f"It has seen no sun for {spell.days} days. Nothing else here sees the sky, so this may be weather"
    else:
        return
    memory.begin(Fault("obstruction", "beam", "", spell.since, day.end, seen, HISTORY))


def beam_lost(case: Case) -> None:
    day, memory = case.day, case.memory
    if day.instrument.hand_held:
        return
    _witnessed(day, memory)
    if day.closed:
        if len(day.witnesses.reference.time):
            memory.reference_at = day.end
        _unwitnessed(day, memory)
