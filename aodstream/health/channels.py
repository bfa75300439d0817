"""A channel that is saturated, stuck, dead or noisy."""

from collections.abc import Iterator

import numpy as np

from aodstream.arrays import Mask, median
from aodstream.health.case import Case
from aodstream.health.memory import Fault, end, transitions
from aodstream.model.flags import ChannelFlag

SUSTAINED_BINS = 4
NOISY_DAYS = 2
NOISE_RATIO = 4  # to the other channels'


def _conditions(case: Case) -> Iterator[tuple[str, str, Mask, Mask]]:
    """Each cause, what it means, and by observation and channel where it shows and where it is absent."""
    results = case.day.results
    flags, signal, lit = results.channel_flags, results["signal"], case.day.light[1][:, None]
    mass = results["air_mass"][:, None]

    saturated = flags & ChannelFlag.SATURATED.value != 0
    brightest = mass <= 1.1 * np.fmin.reduce(mass)  # only the high sun can show that saturation is gone
    yield (
        "saturated",
        "It read its full scale",
        saturated & (mass > 0),
        ~saturated & results.measured & brightest & case.day.closed & ~saturated.any(axis=0),
    )

    faint = flags & (ChannelFlag.MISSING | ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL).value != 0
    ever = (flags & ChannelFlag.MISSING.value == 0).any(axis=0)  # one that is never sent is not dead
    others_bright = np.fmax.reduce(np.where(results.measured, mass * results["aod"], np.nan), axis=1) < 1
    faint |= (signal <= case.day.instrument.min_signal / 4) & ever
    dead = faint & ever & lit & (mass < 3) & others_bright[:, None]
    yield "dead", "It read nothing while the others saw the sun", dead, ~faint & lit

    repeated = np.diff(signal, axis=0, prepend=np.nan) == 0
    # Near noon a coarse converter may rightly repeat itself; at low sun the signal has to move.
    moving = np.abs(np.diff(mass, axis=0, prepend=np.nan)) * signal * 0.02 > np.where(signal % 1 == 0, 1, 0)
    lively = lit & ~faint & ~saturated & moving
    yield "stuck", "It repeated one value while the sun moved", repeated & lively, ~repeated & lively


def broken(case: Case) -> None:
    day, memory = case.day, case.memory
    for cause, seen, shows, absent in _conditions(case):
        if not shows.any() and not memory.active("channel_fault", cause):
            continue
        with_it, without = day.count(shows), day.count(absent)
        for column, channel in enumerate(day.results.channels):
            bad = with_it[:, column] > (2 * without[:, column] if cause != "stuck" else 9 * without[:, column])
            good = (without[:, column] > 0) & (with_it[:, column] <= 0.5 * without[:, column])
            faulty = bool(memory.active("channel_fault", cause, channel))
            for faulty_now, run in transitions(bad, good, SUSTAINED_BINS, faulty):
                since, known = day.bin_start[run[0]], day.bin_end[run[-1]]
                if faulty_now:
                    memory.begin(Fault("channel_fault", cause, channel, since, known, seen))
                else:
                    end(memory.active("channel_fault", cause, channel), since, known, f"it is no longer {cause}")


def noisy(case: Case) -> None:
    """From one clear observation to the next, a channel jumps far more than the others, two days running."""
    day, memory = case.day, case.memory
    channels = day.results.channels
    if not day.closed or len(channels) < 2:
        return
    rows = day.cloudless & (day.results["air_mass"] < 3)
    if rows.sum() < 20:
        return
    aod = day.sample_aod[rows]
    jumps = np.abs(aod[:-2] - 2 * aod[1:-1] + aod[2:]) * day.results["air_mass"][rows][1:-1, None]
    noise = 1.4826 * median(jumps) / np.sqrt(6)
    # Aerosol itself flickers more in the blue, in proportion to its depth there.
    depth = np.fmax(median(aod), 0.02)
    usual = np.fmax(median(noise), median(noise / depth) * depth)
    ratio = noise / np.fmax(NOISE_RATIO * usual, day.instrument.drift_limit)
    for channel, size, excess in zip(channels, noise.tolist(), ratio.tolist(), strict=True):
        if excess > 1:
            memory.noisy_days[channel] = min(memory.noisy_days.get(channel, 0) + 1, NOISY_DAYS)
            if memory.noisy_days[channel] == NOISY_DAYS:
                seen = f"It scatters by {size:.1%} between clear observations, far more than the others"
                memory.begin(Fault("channel_fault", "noisy", channel, day.bin_start[0], day.end, seen))
        elif excess < 0.5 and memory.noisy_days.pop(channel, 0):
            end(memory.active("channel_fault", "noisy", channel), day.bin_start[0], day.end, "it is quiet again")
