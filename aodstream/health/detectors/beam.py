"""The detector of a lost beam: the instrument is dark, and the sky does not explain it.

If a witness sees the Sun meanwhile, the alert takes 45 minutes, or three hours if the witness is 1 km away or more.
Without one, darkness may be overcast, and it takes days. The fault's witness is then given as "history", since it rests
on the instrument's own record alone.
"""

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
# A witness must see the Sun in this many dark quarter-hours. A distant one needs more, as fog can lie on one site.
BESIDE_QUARTER_HOURS, DISTANT_QUARTER_HOURS = 3, 12
BESIDE_KM = 1  # a witness that is further away is distant
RECOVERY_QUARTER_HOURS = 4  # of sun, which show that the beam is back
THIN_SLANT_DEPTH = 1.2  # below this m × AOD, the instrument's reddest channel must see the Sun
SUNLESS_SHARE, LEAST_DARK_S = 0.12, 2 * HOUR_S  # a sunless day has at most this share lit, and two dark hours
OVERCAST_SHARE = 0.7  # the sky is overcast if a witness is dark in this share of its observations
SUNNY_SITE_DAYS, CLOUDY_SITE_DAYS, MOST_DAYS = 2, 10, 30  # sunless days before an alert; see `_patience_days`
LONGEST_SPELL_TIMES = 3  # an alert waits for this multiple of the longest dark spell that ended by itself
WITNESSED_LATELY_S = 30 * DAY_S  # a reference that saw the Sun within this time is taken to be working
GLIMPSE_S, MOST_GLIMPSES = 2400, 2  # the longest glimpse of the Sun by a head at rest, and the most in a day
GLIMPSE_DAYS, GLIMPSE_DEG = 3, 2.5  # the glimpse must recur on this many days, within this range of hour angle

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

    since: float = 0  # the first dark observation of the spell
    days: int = 0  # its sunless days so far
    explained: bool = False  # a fault explains the spell, so it says nothing about the climate
    glimpses: tuple[tuple[float, ...], ...] = ()  # the hour angles of brief sun, on each of its latest days
    longest_days: int = 0  # the length of the longest spell that ended by itself
    reference_at: float = 0  # when the reference last saw the sun


class Sunshine(NamedTuple):
    """The observations during which one witness saw the Sun."""

    name: str
    description: str
    saw_it: Mask  # by observation
    needed: int  # the quarter-hours in which it must contradict the instrument, for an alert


def _cause(day: Day) -> Cause:
    return STARLIGHT if day.of_stars else BEAM


def _source(day: Day) -> str:
    return "starlight" if day.of_stars else "sun"


def _seen_by(day: Day, name: str, description: str, other: Spectra, km: float) -> Sunshine:
    """Return when another instrument, `km` away, measured a sky so thin that this one should have seen the Sun."""
    saw_it = np.zeros(len(day.results), bool)
    if len(other.time):
        reddest = np.clip(day.wavelength_nm.max(), other.wavelength_nm.min(), other.wavelength_nm.max())
        aod = expected_aod(other, day.results.time, np.array([reddest]))[:, 0]
        saw_it = day.results["air_mass"] * aod < THIN_SLANT_DEPTH
    return Sunshine(name, description, saw_it, BESIDE_QUARTER_HOURS if km < BESIDE_KM else DISTANT_QUARTER_HOURS)


def _obscured(day: Day) -> Floats:
    """Return the sky camera's `sun_obscured` at each observation, or NaN where it has none."""
    series = day.witnesses.ancillary.get("sun_obscured")
    return matched(*series, day.results.time, WITHIN_S) if series else np.full(len(day.results), np.nan)


def _sunshine(day: Day) -> list[Sunshine]:
    """Return when each of the reference, the neighbours and the sky camera saw the Sun."""
    seen = [_seen_by(day, "reference", "The reference", day.witnesses.reference, day.witnesses.reference_km)]
    for other in day.witnesses.neighbours:
        name = "pyrheliometer" if other.instrument.broadband else "neighbour"
        seen.append(_seen_by(day, name, f"The instrument {other.results.instrument}", other.spectra, other.km))
    return [*seen, Sunshine("camera", "The sky camera", _obscured(day) < 0.5, BESIDE_QUARTER_HOURS)]


def _witnessed(day: Day, faults: Faults) -> bool:
    """Begin and end the fault as the day's quarter-hours show. Return whether a witness made it begin today."""
    dark, time = day.light.dark, day.results.time
    dark_count, lit_count = day.count(dark), day.count(day.light.lit)
    sunlit, unlit = lit_count > 2 * dark_count, (dark_count > 0) & (lit_count == 0)
    witnesses = _sunshine(day) if unlit.sum() >= BESIDE_QUARTER_HOURS else []
    contradicts = [unlit & (day.count(dark & witness.saw_it) > 0) for witness in witnesses]
    start, contradicted = 0, False
    while True:
        if faults.present(_cause(day)):
            if not (run := first_run(sunlit, unlit, RECOVERY_QUARTER_HOURS, start)):
                break
            faults.pause(_cause(day), day.bin_start[run[0]], day.bin_end[run[-1]], f"it sees the {_source(day)} again")
        else:
            contradictions = [
                (run, witness)
                for yes, witness in zip(contradicts, witnesses, strict=True)
                if (run := first_run(yes, lit_count > 0, witness.needed, start))
            ]
            if not contradictions:
                break
            run, witness = min(contradictions, key=lambda pair: pair[0][-1])  # the first to be complete
            last_lit = max(np.flatnonzero(lit_count[: run[0]]).tolist(), default=-1)
            first = max(last_lit + 1, start)
            since, detected_at = day.bin_start[first + int(unlit[first:].argmax())], day.bin_end[run[-1]]
            sightings = int((dark & witness.saw_it & (time >= since) & (time <= detected_at)).sum())
            seen = (
                f"{witness.description} saw a clear {'sky' if day.of_stars else 'sun'} {sightings} times "
                f"by {spoken(detected_at)}, while every sound channel read under 5 % of the expected signal"
            )
            faults.found(_cause(day).fault(since, detected_at, seen, witness=witness.name))
            contradicted = True
        start = run[-1] + 1
    if sunlit.sum() >= RECOVERY_QUARTER_HOURS:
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
    """Return the hour angle of each brief spell of sun, or () if there were too many for a head at rest."""
    time, hour_angle = day.results.time, day.results["hour_angle_deg"]
    brief = [(first, stop) for first, stop in runs(day.light.lit) if time[stop - 1] - time[first] <= GLIMPSE_S]
    return (
        tuple(round(float(hour_angle[first:stop].mean()), 1) for first, stop in brief)
        if len(brief) <= MOST_GLIMPSES
        else ()
    )


def _is_parked(glimpses: tuple[tuple[float, ...], ...]) -> bool:
    """Tell whether the Sun was glimpsed at the same time every day, as it is by a head that stands still."""
    return len(glimpses) == GLIMPSE_DAYS and any(
        all(any(abs(angle - other) < GLIMPSE_DEG for other in earlier) for earlier in glimpses)
        for angle in glimpses[-1]
    )


def _patience_days(day: Day, state: State) -> int:
    """Return how many sunless days it takes to raise an alert without a witness.

    no dark spell has ended by itself, and no reference reported lately   SUNNY_SITE_DAYS
    otherwise                                                             three times the longest such spell,
                                                                          from CLOUDY_SITE_DAYS to MOST_DAYS
    """
    if not state.longest_days and day.end - state.reference_at > WITNESSED_LATELY_S:
        return SUNNY_SITE_DAYS
    return min(max(CLOUDY_SITE_DAYS, LONGEST_SPELL_TIMES * state.longest_days), MOST_DAYS)


def _unwitnessed(day: Day, state: State, faults: Faults) -> State:
    """Count a closed day towards the spell of sunless days, and raise the fault once the spell is long enough."""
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
    """Return the state after a reset. The longest spell is kept, except at a calibration, as the site may be new."""
    if reset.channels:
        return state
    return State(
        longest_days=0 if reset.reason == "calibration" else state.longest_days, reference_at=state.reference_at
    )


DETECTOR = Remembering(detect, State, (BEAM, STARLIGHT), ("cleaned", "calibration", "maintenance"), forget=forget)
