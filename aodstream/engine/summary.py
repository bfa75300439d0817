"""Sums up a day's results in a few figures."""

import numpy as np

from aodstream.arrays import Floats
from aodstream.calibration import langley
from aodstream.config.instrument import Instrument
from aodstream.model.flags import DIAGNOSED, ChannelFlag, Flag
from aodstream.model.results import Results
from aodstream.model.summary import Langley, Mean, Summary

MIN_VALUES = 3  # assumed: the fewest for a daily mean, as in AERONET
_FAULT = DIAGNOSED | int(ChannelFlag.SATURATED | ChannelFlag.LOGBOOK)


def daily_means(results: Results) -> dict[str, Mean]:
    """Return the mean and the sample standard deviation of each channel's valid values, if it has enough."""
    valid = results.valid
    count = valid.sum(axis=0)
    mean = np.where(valid, results["aod"], 0).sum(axis=0) / np.maximum(count, 1)
    std = np.sqrt((np.where(valid, results["aod"] - mean, 0) ** 2).sum(axis=0) / np.maximum(count - 1, 1))
    figures = zip(results.channels, mean.tolist(), std.tolist(), count.tolist(), strict=True)
    return {name: Mean(aod, deviation, n) for name, aod, deviation, n in figures if n >= MIN_VALUES}


def summarise(results: Results) -> Summary:
    """Return a day's counts and means. The detectors' figures and the Langley lines are added elsewhere."""
    present, valid = int(np.bitwise_or.reduce(results.flags)), results.valid.any(axis=1)
    spoilt = (results.channel_flags & _FAULT).any(axis=1) & results.channel_flags.all(axis=1)
    return Summary(
        observations=len(results),
        clear=int(results.clear.sum()),
        flags={str(flag.name).lower(): int(np.count_nonzero(results.flags & flag.value)) for flag in Flag(present)},
        settled=results.settled,
        valid=int(valid.sum()),
        faulty=int(spoilt.sum()),
        means=daily_means(results),
    )


def langleys(results: Results, instrument: Instrument, v0: Floats) -> list[Langley]:
    """Return the day's Langley lines against the `v0` in use. They are shown to users; the detectors ignore them."""
    if not langley.suits(instrument):
        return []

    def by_channel(values: Floats) -> dict[str, float]:
        return {
            name: value
            for name, value in zip(results.channels, values.round(3).tolist(), strict=True)
            if value == value
        }

    found = []
    for line in langley.half_days(results, langley.Criteria(noise=instrument.noise_pct / 100)):
        factor, rejected = np.exp(np.minimum(line.accepted, 10)), line.rejected[0] if all(line.rejected) else ""
        found.append(Langley(line.time, line.label, by_channel(100 * (factor - 1)), by_channel(v0 * factor), rejected))
    return found
