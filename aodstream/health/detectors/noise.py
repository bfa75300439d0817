"""The detector of a noisy channel, which jumps between clear observations far more than the others do."""

from dataclasses import dataclass, field

import numpy as np

from aodstream.arrays import MAD_TO_SIGMA, Floats, Mask, median
from aodstream.health.day import Day, once_a_day
from aodstream.health.detector import Faults, Remembering
from aodstream.health.detectors.channels import channel_fault

# All of these are assumed.
NOISY_DAYS = 2  # in a row, for an alert
NOISE_RATIO = 4  # a noisy channel has this multiple of the others' noise
MIN_OBSERVATIONS, MAX_AIR_MASS = 20, 3  # a day needs this many cloudless observations below this air mass
LEAST_AOD = 0.02  # even cleaner air flickers as this much aerosol does
QUIET_SHARE = 0.5  # a channel is quiet again under this share of the noise that counts as a fault

NOISY = channel_fault(
    "noisy", "warning", "{channels} noisy since {since}", "poor pointing, a loose contact, a moving web", "the pointing"
)


@dataclass(frozen=True)
class State:
    """How long each channel has been noisy."""

    noisy_days: dict[str, int] = field(default_factory=dict)  # by channel: the noisy days in a row


@once_a_day
def _noise(day: Day) -> tuple[Floats, Mask] | None:
    """Return each channel's noise, from the second differences of m × AOD, and the observations that were used.

    Return None for a day that cannot be judged.
    """
    rows = day.cloudless & (day.results["air_mass"] < MAX_AIR_MASS)
    if not day.closed or len(day.results.channels) < 2 or rows.sum() < MIN_OBSERVATIONS:
        return None
    aod = day.aod[rows]
    jumps = np.abs(aod[:-2] - 2 * aod[1:-1] + aod[2:]) * day.results["air_mass"][rows][1:-1, None]
    return MAD_TO_SIGMA * median(jumps) / np.sqrt(6), rows  # a second difference has six times the variance


def detect(day: Day, state: State, faults: Faults) -> State:
    """Compare each channel's noise with the others', and raise or end its fault."""
    if (measured := _noise(day)) is None:
        return state
    noise, rows = measured
    if not state.noisy_days and not faults.own and not (noise > day.instrument.drift_limit).any():
        return state
    # Aerosol itself flickers more in the blue, in proportion to its depth there.
    depth = np.fmax(median(day.aod[rows]), LEAST_AOD)
    usual = np.fmax(median(noise), median(noise / depth) * depth)
    ratio = noise / np.fmax(NOISE_RATIO * usual, day.instrument.drift_limit)
    noisy_days = dict(state.noisy_days)
    for channel, size, excess in zip(day.results.channels, noise.tolist(), ratio.tolist(), strict=True):
        if excess > 1:
            noisy_days[channel] = min(noisy_days.get(channel, 0) + 1, NOISY_DAYS)
            if noisy_days[channel] == NOISY_DAYS:
                seen = f"{channel} scatters by {size:.1%} between clear observations, far more than the others"
                faults.found(NOISY.fault(day.start, day.end, seen, channel=channel))
        elif excess < QUIET_SHARE:
            noisy_days.pop(channel, None)
            faults.pause(NOISY, day.start, day.end, "it is quiet again", channel)
            faults.end_paused(NOISY, day, channel)
    return State(noisy_days)


DETECTOR = Remembering(detect, State, (NOISY,), ("maintenance",), measure=_noise)
