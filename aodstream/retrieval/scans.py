"""Observations as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.config.instrument import Station
from aodstream.model.flags import Remark
from aodstream.model.limits import LARGEST_NUMBER
from aodstream.model.messages import Observation
from aodstream.model.times import Body


@dataclass(frozen=True)
class Scans:
    """Sorted by time. `signal` is by scan, observation and channel; short bursts are padded with NaN."""

    body: Body
    time: Floats
    signal: Floats
    count: Ints  # scans in each burst
    temperature_c: Floats
    pressure_hpa: Floats
    latitude: Floats
    longitude: Floats
    altitude_m: Floats
    remarks: Ints

    def mean(self, values: Floats) -> Floats:
        """Over each burst, of values by scan and observation."""
        real = np.arange(len(self.signal))[:, None] < self.count
        return np.asarray((values * (real / self.count)).sum(axis=0))


def _merit(observation: Observation) -> tuple[int, int, bytes]:
    extras = np.array(observation[4:], float)
    usable = int((np.frombuffer(observation.signals) > 0).sum())
    return usable, int(np.isfinite(extras).sum()), observation.signals + extras.tobytes()


def distinct(observations: Iterable[Observation]) -> list[Observation]:
    """One observation per time, in time order.

    Of differing ones the most complete stands, whichever came first, and carries a remark.
    """
    by_time: dict[float, Observation] = {}
    conflicts = set()
    for observation in observations:
        rival = by_time.setdefault(observation.time, observation)
        if rival is not observation and _merit(rival) != _merit(observation):
            by_time[observation.time] = max(rival, observation, key=_merit)
            conflicts.add(observation.time)
    for time in conflicts:
        by_time[time] = by_time[time]._replace(remarks=by_time[time].remarks | Remark.CONFLICTING_DUPLICATE)
    return [by_time[time] for time in sorted(by_time)]


def stack(observations: list[Observation], station: Station) -> Scans:
    """From distinct observations of one body. One without a position of its own is at the station."""
    times, bodies, signals, counts, *extras, remarks = zip(*observations, strict=True)
    longest = max(counts)
    if min(counts) == longest:
        signal = np.frombuffer(b"".join(signals)).reshape(len(times), longest, -1)
    else:
        signal = np.full((len(times), longest, len(signals[0]) // 8 // counts[0]), np.nan)
        for row, (data, count) in enumerate(zip(signals, counts, strict=True)):
            signal[row, :count] = np.frombuffer(data).reshape(count, -1)
    signal = np.where(np.abs(signal) >= LARGEST_NUMBER, 0, signal)  # no number at all: a bad signal
    values = np.array(extras)
    home = [[station.latitude], [station.longitude], [station.altitude_m]]
    latitude, longitude, altitude_m = np.where(np.isnan(values[2:]), home, values[2:])
    return Scans(
        bodies[0],
        np.array(times),
        np.ascontiguousarray(signal.transpose(1, 0, 2)),
        np.array(counts),
        values[0],
        values[1],
        latitude,
        longitude,
        altitude_m,
        np.array(remarks),
    )
