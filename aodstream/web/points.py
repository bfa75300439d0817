"""Every observation of several days, as the few columns that one chart needs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aodstream.model.flags import ChannelFlag, Flag, names
from aodstream.model.results import Results
from aodstream.web.history import AOD_DECIMALS

# Both are assumed: they are what a phone can fetch and draw without a wait.
MOST_DAYS = 62
MOST_POINTS = 50_000


def point_columns(days: Iterable[Results], count: int, channels: Sequence[str]) -> dict[str, Any]:
    """Join `count` days into one table. A day with more than its share of MOST_POINTS is thinned evenly.

    Flags are numbers here, to keep the reply small. `flag_names` and `channel_flag_names` spell out those that occur.
    """
    parts, observations = [], 0
    for results in days:
        observations += len(results)
        rows = slice(None, None, max(math.ceil(len(results) * count / MOST_POINTS), 1))
        aod = np.full((len(results.time[rows]), len(channels)), np.nan)
        channel_flags = np.full(aod.shape, int(ChannelFlag.MISSING))
        for column, name in enumerate(channels):
            if name in results.channels:  # the channel may have been configured after the day was computed
                aod[:, column] = results["aod"][rows, results.channels.index(name)]
                channel_flags[:, column] = results.channel_flags[rows, results.channels.index(name)]
        parts.append((results.time[rows].copy(), results.flags[rows].copy(), aod.round(AOD_DECIMALS), channel_flags))
    nothing = np.empty(0), np.empty(0, int), np.empty((0, len(channels))), np.empty((0, len(channels)), int)
    time, flags, aod, channel_flags = (np.concatenate(each) for each in zip(*parts or [nothing], strict=True))
    return {
        "observations": observations,
        "time": time,
        "flags": flags,
        "aod": dict(zip(channels, np.ascontiguousarray(aod.T), strict=True)),
        "channel_flags": dict(zip(channels, np.ascontiguousarray(channel_flags.T), strict=True)),
        "flag_names": {str(bits): names(Flag, bits) for bits in np.unique(flags).tolist()},
        "channel_flag_names": {str(bits): names(ChannelFlag, bits) for bits in np.unique(channel_flags).tolist()},
    }
