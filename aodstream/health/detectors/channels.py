"""The detector of a channel that is saturated, stuck or dead, or that reads light at night."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Mask
from aodstream.health.day import Day, once_a_day
from aodstream.health.detector import Detector, Faults, transitions
from aodstream.model.alerts import Severity
from aodstream.model.faults import Cause, command
from aodstream.model.flags import ChannelFlag

NIGHT_ZENITH_DEG = 96  # published: the end of civil twilight

# Assumed.
SUSTAINED_QUARTER_HOURS = 4  # in a row, to begin or end a fault
HIGH_SUN = 1.1  # saturation can be seen to have gone only within this multiple of the day's least air mass
DEAD_MAX_AIR_MASS = 3  # under a lower Sun, a sound channel may read nothing
DEAD_SHARE = 0.25  # a dead channel reads at most this share of `min_signal`
# If the nearest working channel's m × AOD is above this, smoke may have taken the light, and no channel counts as dead.
DEAD_NEIGHBOUR_DEPTH = 1.5
STUCK_CHANGE = 0.02  # the least optical depth of any channel, so a signal changes by at least this share per air mass
STUCK_ODDS = 9  # repeated values must outnumber changed ones by this factor, as a coarse converter repeats some
NIGHT_SHARE = 0.05  # a reading at night counts as light from this share of V0

CABLE = ("the head's cable and connector", "moisture in the head", "the detector, with the maker")
SYMPTOMS = ("cut", "low", "calibration_drift")


def channel_fault(name: str, severity: Severity, summary: str, likely: str, first_check: str) -> Cause:
    """Return a cause of the kind `channel_fault`, with the checks and symptoms that all such causes share."""
    checks = (first_check, *CABLE)
    ends = f"when the channel has read normally for a day, or with {command('note maintenance')}"
    return Cause("channel_fault", name, severity, summary, likely, checks, SYMPTOMS, ChannelFlag.FAULTY, ends=ends)


DEAD = channel_fault(
    "dead",
    "critical",
    "no signal in {channels} since {since}",
    "a blocked filter, a jammed wheel, a failed detector",
    "the collimator",
)
STUCK = channel_fault(
    "stuck", "critical", "{channels} stuck since {since}", "a hung converter or logger", "restart the logger"
)
ERRATIC = channel_fault(
    "erratic",
    "warning",
    "{channels} erratic since {since}",
    "a loose contact, water in the head",
    "the sensor's wiring",
)
# Each saturated value has its own flag already, and the others are good.
SATURATED = channel_fault(
    "saturated",
    "warning",
    "{channels} saturated since {since}",
    "too much gain, a short circuit, water in the head",
    "the gain setting",
)._replace(flag=None)


class Signs(NamedTuple):
    """Where one cause shows, and where it is seen to be absent, by observation and channel."""

    cause: Cause
    seen: str
    shows: Mask
    absent: Mask
    odds: int = 2  # a quarter-hour is faulty if `shows` outnumbers `absent` by more than this factor


def _saturated(day: Day) -> Signs:
    """Look for readings at full scale. Only a closed day with none, even at high sun, shows that they have gone."""
    mass = day.results["air_mass"][:, None]
    saturated = day.results.channel_flags & ChannelFlag.SATURATED.value != 0
    gone = day.light.bright & (mass <= HIGH_SUN * np.fmin.reduce(mass)) & ~saturated.any(axis=0)
    return Signs(SATURATED, "It read its full scale", saturated & (mass > 0), gone & day.closed)


def _dead(day: Day) -> Signs:
    """Look for a channel that reads nothing while the others see the Sun."""
    results, lit = day.results, day.light.lit[:, None]
    nothing = results.channel_flags & (ChannelFlag.MISSING | ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL).value != 0
    nothing |= results["signal"] <= DEAD_SHARE * day.instrument.min_signal
    dead = nothing & lit & (results["air_mass"] < DEAD_MAX_AIR_MASS)[:, None]
    dead &= (results.channel_flags & ChannelFlag.MISSING.value == 0).any(axis=0)  # one that is never sent is not dead
    if dead.any():
        apart = np.where(nothing[:, None, :], np.inf, np.abs(day.wavelength_nm[:, None] - day.wavelength_nm))
        depth = np.take_along_axis(results["air_mass"][:, None] * results["aod"], apart.argmin(axis=2), axis=1)
        dead &= ~(depth > DEAD_NEIGHBOUR_DEPTH)
    return Signs(DEAD, "It read nothing while the others saw the sun", dead, ~nothing & lit)


def _stuck(day: Day) -> Signs:
    """Look for a signal that repeats itself although the air mass has changed."""
    signal, mass = day.results["signal"], day.results["air_mass"][:, None]
    repeated, moving = np.zeros((2, *signal.shape), bool)
    repeated[1:] = signal[1:] == signal[:-1]
    # Near noon a coarse converter may rightly repeat itself; at low sun the signal has to move.
    resolution = np.where(signal[1:] == np.floor(signal[1:]), 1.0, 0.0)
    moving[1:] = np.abs(mass[1:] - mass[:-1]) * signal[1:] * STUCK_CHANGE > resolution
    lively = day.light.bright & moving
    return Signs(STUCK, "It repeated one value while the sun moved", repeated & lively, ~repeated & lively, STUCK_ODDS)


def _erratic(day: Day) -> Signs:
    """Look for light at night in a few channels. Where most of them read it, the clock is wrong instead."""
    results, (_, _, faint, bright) = day.results, day.light
    shining = bright & ~(results["signal"] < NIGHT_SHARE * day.calibration.v0)
    night = (results["zenith_deg"] > NIGHT_ZENITH_DEG) & (faint.sum(axis=1) > shining.sum(axis=1))
    shows = shining & night[:, None]
    return Signs(
        ERRATIC,
        "It read light at night, while the others did not",
        shows,
        faint & night[:, None] & ~shows.any(axis=0),
        0,
    )


def _all_signs(day: Day, faults: Faults) -> Iterator[Signs]:
    yield from (_dead(day), _stuck(day))
    if day.instrument.saturation_signal or faults.own:
        yield _saturated(day)
    if (day.results["zenith_deg"] > NIGHT_ZENITH_DEG).any():
        yield _erratic(day)


@once_a_day
def _signs_that_show(day: Day) -> list[Signs]:
    """Return the signs that some observation shows. The others could only end a fault, and cannot begin one."""
    return [signs for signs in _all_signs(day, Faults(())) if signs.shows.any()]


def detect(day: Day, faults: Faults) -> None:
    """Begin or end each channel's faults, wherever their signs have been present or absent for an hour."""
    for cause, seen, shows, absent, odds in _all_signs(day, faults) if faults.own else _signs_that_show(day):
        with_it, without = day.count(shows), day.count(absent)
        bad, good = with_it > odds * without, (without > 0) & (2 * with_it <= without)
        for column, channel in enumerate(day.results.channels):
            faulty = bool(faults.present(cause, channel))
            for faulty_now, run in transitions(bad[:, column], good[:, column], SUSTAINED_QUARTER_HOURS, faulty):
                since, confirmed_at = day.bin_start[run[0]], day.bin_end[run[-1]]
                if faulty_now:
                    faults.found(cause.fault(since, confirmed_at, seen, channel=channel))
                else:
                    faults.pause(cause, since, confirmed_at, f"it is no longer {cause.name}", channel)
            if good[:, column].any():
                faults.end_paused(cause, day, channel)


DETECTOR = Detector(detect, (DEAD, STUCK, ERRATIC, SATURATED), ("maintenance",), measure=_signs_that_show)
