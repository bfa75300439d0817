"""A day's results in a few figures."""

import numpy as np

from aodstream.model.flags import DIAGNOSED, ChannelFlag, Flag
from aodstream.model.results import Results
from aodstream.model.summary import Mean, Summary

MIN_VALUES = 3  # for a daily mean, as in AERONET
_FAULT = DIAGNOSED | int(ChannelFlag.SATURATED | ChannelFlag.LOGBOOK)


def daily_means(results: Results) -> dict[str, Mean]:
    """By channel. `std` is the sample's standard deviation."""
    valid = results.valid
    count = valid.sum(axis=0)
    mean = np.where(valid, results["aod"], 0).sum(axis=0) / np.maximum(count, 1)
    std = np.sqrt((np.where(valid, results["aod"] - mean, 0) ** 2).sum(axis=0) / np.maximum(count - 1, 1))
    figures = zip(results.channels, mean.tolist(), std.tolist(), count.tolist(), strict=True)
    return {name: Mean(aod, deviation, n) for name, aod, deviation, n in figures if n >= MIN_VALUES}


def summarise(results: Results) -> Summary:
    """Without the detectors' figures."""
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
