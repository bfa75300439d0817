"""The beam is lost, and the sky does not explain it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask, matched, runs
from aodstream.calibration.matching import WITHIN_S, expected_aod
from aodstream.health.day import Day
from aodstream.health.detector import Faults, Remembering, first_run
from aodstream.health.light import light
from aodstream.health.window import Reset
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.series import Spectra
from aodstream.model.times import DAY_S, HOUR_S, spoken

# All of these are assumed.
BESIDE, DISTANT = 3, 12  # quarter-hours in which a witness must contradict us. Fog can lie on one site for hours
BESIDE_KM = 1  # a witness that is further away is distant
RECOVERY = 4  # quarter-hours of sun that show the beam to be back
THIN_SLANT_DEPTH = 1.2  # a sky that our reddest channel sees through
SUNLESS_SHARE, LEAST_DARK_S = 0.12, 2 * HOUR_S  # a sunless day has at most this share lit, and is dark for so long
OVERCAST_SHARE = 0.7  # of a witness's observations, which are dark under overcast
SUNNY_SITE_DAYS, CLOUDY_SITE_DAYS, MOST_DAYS = 2, 10, 30  # of darkness, before an alert that has no witness
LONGEST_SPELL_TIMES = 3  # or so many times the longest dark spell that ended by itself
WITNESSED_LATELY_S = 30 * DAY_S  # a reference that saw the Sun so recently is taken to be working
GLIMPSE_S, MOST_GLIMPSES = 2400, 2  # a head at rest sees the Sun for no longer than this, and no more often
GLIMPSE_DAYS, GLIMPSE_DEG = 3, 2.5  # and does so on this many days, within this much of one hour angle

BEAM = Cause(
    "obstruction",
    "beam",
    "critical",
    "no direct sun since {since}",
    "a stopped tracker, a cap, snow or debris, lost alignment",
    ("power and tracker movement", "a cap or debris on the head", "levelling"),
    ("calibration_drift", "shadow", "pointing", "high_aod"),
    ChannelFlag.OBSTRUCTED,
    ends=f"a day after it sees the sun again, or at once with {command('note maintenance')}",
)
STARLIGHT = BEAM._replace(
    name="starlight",
    summary="no starlight since {since}",
    likely="a closed dome, a stopped mount, frost or snow on the window, lost alignment",
    checks=("the dome and the mount's movement", "frost, snow or a cap on the telescope", "its alignment"),
    ends=f"a day after it sees the stars again, or at once with {command('note maintenance')}",
)


@dataclass(frozen=True)
class State:
    """The present spell of sunless days, and what earlier spells have shown of the climate."""

    since: float = 0
    days: int = 0
    explained: bool = False  # by a fault, so it says nothing about the climate
    glimpses: tuple[tuple[float, ...], ...] = ()  # the hour angles of brief sun, on each of its latest days
    longest_days: int = 0  # of the spells that ended by themselves
    reference_at: float = 0  # when the reference last saw the sun


class Sunshine(NamedTuple):
    """When one witness saw the Sun."""

    name: str
    description: str
    saw_it: Mask  # by observation
    needed: int  # quarter-hours


def _cause(day: Day) -> Cause:
    return STARLIGHT if day.of_stars else BEAM


def _source(day: Day) -> str:
    return "starlight" if day.of_stars else "sun"


def _seen_by(day: Day, name: str, description: str, other: Spectra, km: float) -> Sunshine:
    saw_it = np.zeros(len(day.results), bool)
    if len(other.time):
        reddest = np.clip(day.wavelength_nm.max(), other.wavelength_nm.min(), other.wavelength_nm.max())
        saw_it = (
            day.results["air_mass"] * expected_aod(other, day.results.time, np.array([reddest]))[:, 0]
            < THIN_SLANT_DEPTH
        )
    return Sunshine(name, description, saw_it, BESIDE if km < BESIDE_KM else DISTANT)


def _obscured(day: Day) -> Floats:
    series = day.witnesses.ancillary.get("sun_obscured")
    return matched(*series, day.results.time, WITHIN_S) if series else np.full(len(day.results), np.nan)


def _sunshine(day: Day) -> list[Sunshine]:
    seen = [_seen_by(day, "reference", "The reference", day.witnesses.reference, day.witnesses.reference_km)]
    for other in day.witnesses.neighbours:
        name = "pyrheliometer" if other.instrument.broadband else "neighbour"
        seen.append(_seen_by(day, name, f"The instrument {other.results.instrument}", other.spectra, other.km))
    return [*seen, Sunshine("camera", "The sky camera", _obscured(day) < 0.5, BESIDE)]


def _witnessed(day: Day, faults: Faults) -> bool:
    """Follow the beam through the day. Return whether a witness saw the Sun while this instrument did not."""
    dark, time = day.light.dark, day.results.time
    dark_count, lit_count = day.count(dark), day.count(day.light.lit)
    sunlit, unlit = lit_count > 2 * dark_count, (dark_count > 0) & (lit_count == 0)
    witnesses = _sunshine(day) if unlit.sum() >= BESIDE else []
    contradicts = [unlit & (day.count(dark & each.saw_it) > 0) for each in witnesses]
    start, contradicted = 0, False
    while True:
        if faults.present(_cause(day)):
            if not (run := first_run(sunlit, unlit, RECOVERY, start)):
                break
            faults.pause(_cause(day), day.bin_start[run[0]], day.bin_end[run[-1]], f"it sees the {_source(day)} again")
        else:
            found = [
                (first_run(yes, lit_count > 0, each.needed, start), each)
                for yes, each in zip(contradicts, witnesses, strict=True)
            ]
            if not any(run for run, _ in found):
                break
            run, witness = min((each for each in found if each[0]), key=lambda each: each[0][-1])
            last_lit = max(np.flatnonzero(lit_count[: run[0]]).tolist(), default=-1)
            first = max(last_lit + 1, start)
            since, known = day.bin_start[first + int(unlit[first:].argmax())], day.bin_end[run[-1]]
            times = int((dark & witness.saw_it & (time >= since) & (time <= known)).sum())
            seen = (
                f"{witness.description} saw a clear {'sky' if day.of_stars else 'sun'} {times} times "
                f"by {spoken(known)}, while every sound channel read under 5 % of the expected signal"
            )
            faults.found(_cause(day).fault(since, known, seen, witness=witness.name))
            contradicted = True
        start = run[-1] + 1
    if sunlit.sum() >= RECOVERY:
        faults.end_paused(_cause(day), day)
    return contradicted


def _overcast(day: Day) -> bool:
    """Tell whether another instrument nearby, or the sky camera, saw no Sun either."""
    for other in day.witnesses.neighbours:
        dark, lit, _, _ = light(other.results, other.instrument)
        if dark.sum() > OVERCAST_SHARE * (dark | lit).sum():
            return True
    return bool((_obscured(day) > 0.5).mean() > OVERCAST_SHARE)


def _glimpses(day: Day) -> tuple[float, ...]:
    time, hour_angle = day.results.time, day.results["hour_angle_deg"]
    brief = [(a, b) for a, b in runs(day.light.lit) if time[b - 1] - time[a] <= GLIMPSE_S]
    return tuple(round(float(hour_angle[a:b].mean()), 1) for a, b in brief) if len(brief) <= MOST_GLIMPSES else ()


def _is_parked(glimpses: tuple[tuple[float, ...], ...]) -> bool:
    """Tell whether the Sun was glimpsed at the same time every day, as it is by a head that stands still."""
    return len(glimpses) == GLIMPSE_DAYS and any(
        all(any(abs(angle - other) < GLIMPSE_DEG for other in earlier) for earlier in glimpses)
        for angle in glimpses[-1]
    )


def _patience_days(day: Day, state: State) -> int:
    """Return the dark days before an alert: more where overcast is known to last, or a reference is silent too."""
    if not state.longest_days and day.end - state.reference_at > WITNESSED_LATELY_S:
        return SUNNY_SITE_DAYS
    return min(max(CLOUDY_SITE_DAYS, LONGEST_SPELL_TIMES * state.longest_days), MOST_DAYS)


def _unwitnessed(day: Day, state: State, faults: Faults) -> State:
    """Count the sunless days. Darkness alone looks like overcast, so an alert takes several."""
    dark, lit, _, _ = day.light
    if lit.sum() > SUNLESS_SHARE * (dark | lit).sum():
        longest_days = state.longest_days if state.explained else max(state.longest_days, state.days)
        explained = state.explained and bool(faults.present(_cause(day)))
        return State(explained=explained, longest_days=longest_days, reference_at=state.reference_at)
    if not dark.any() or np.ptp(day.results.time[dark]) < LEAST_DARK_S or _overcast(day):
        return state
    since = state.since if state.days else float(day.results.time[dark][0])
    state = replace(state, since=since, days=state.days + 1, glimpses=(*state.glimpses, _glimpses(day))[-GLIMPSE_DAYS:])
    witnessed = [fault for fault in faults.present(_cause(day)) if fault.witness != "history"]
    if witnessed:
        faults.found(replace(witnessed[0], advice=f"Days without {_source(day)} so far: {state.days}."))
    elif _is_parked(state.glimpses) and not day.of_stars:
        seen = f"For {state.days} days it saw the sun only briefly, at the same time each day, as a head at rest does"
        faults.found(_cause(day).fault(since, day.end, seen, witness="history"))
        return replace(state, explained=True)
    elif faults.present(_cause(day)) or state.days >= (day.instrument.dark_days or _patience_days(day, state)):
        seen = f"It has seen no {_source(day)} for {state.days} days. "
        seen += "Nothing else here sees the sky, so this may be weather"
        faults.found(_cause(day).fault(since, day.end, seen, witness="history"))
    return state


def detect(day: Day, state: State, faults: Faults) -> State:
    """Look for a lost beam against the witnesses, and once the day has closed, by its darkness alone."""
    if day.instrument.hand_held:
        return state
    if (faults.own or day.light.dark.any()) and _witnessed(day, faults):
        state = replace(state, explained=True)
    if not day.closed:
        return state
    if len(day.witnesses.reference.time):
        state = replace(state, reference_at=day.end)
    return _unwitnessed(day, state, faults)


def forget(state: State, reset: Reset) -> State:
    """Keep what is known of the climate, unless a new calibration may have come with a new site."""
    if reset.channels:
        return state
    return State(
        longest_days=0 if reset.reason == "calibration" else state.longest_days, reference_at=state.reference_at
    )


DETECTOR = Remembering(detect, State, (BEAM, STARLIGHT), ("cleaned", "calibration", "maintenance"), forget=forget)
