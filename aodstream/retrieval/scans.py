"""Observations as arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.config.instrument import Station
from aodstream.model.flags import Remark
from aodstream.model.limits import LARGEST_NUMBER
from aodstream.model.messages import Observation

STAR_STAGGER_S = 0.001  # between stars that share a stamp, since a result is known by its time


@dataclass(frozen=True)
class Scans:
    """Bursts of one length, sorted by time. `signal` is by scan, observation and channel."""

    body: str
    time: Floats
    signal: Floats
    temperature_c: Floats
    pressure_hpa: Floats
    latitude: Floats
    longitude: Floats
    altitude_m: Floats
    remarks: Ints
    readings: dict[str, Floats]
    stars: tuple[str, ...]


def _merit(observation: Observation) -> tuple[int, int, bytes]:
    readings = sorted((observation.readings or {}).items())
    extras = np.array([*observation[4:10], *(value for _, value in readings)], float)
    usable = int((np.frombuffer(observation.signals) > 0).sum())
    return usable, int(np.isfinite(extras).sum()), observation.signals + extras.tobytes() + observation.star.encode()


def _is_completed_by(early: Observation, late: Observation) -> bool:
    """The same observation, with further readings. Each download of it may find another error of the clock."""
    if early.signals != late.signals or early.star != late.star or early.readings == late.readings:
        return False
    own = {name: value for name, value in (early.readings or {}).items() if name != "clock_error_s"}
    return own.items() <= (late.readings or {}).items()


def contenders(same_time: Sequence[Observation]) -> list[Observation]:
    """Those that really differ: no repeat, nor the first scans or readings of a burst that is there in full."""
    beginnings = {
        each.signals[: len(each.signals) // each.scans * scans] for each in same_time for scans in range(1, each.scans)
    }
    fullest = {each.signals: each for each in sorted(same_time, key=_merit)}
    whole = (each for each in same_time if each.signals not in beginnings)
    return list({_merit(each): each for each in whole if not _is_completed_by(each, fullest[each.signals])}.values())


def _staggered(same_time: Sequence[Observation]) -> Iterator[Observation]:
    """The best of each target, in the order of their names."""
    for place, star in enumerate(sorted({each.star for each in same_time})):
        best, *others = sorted(contenders([each for each in same_time if each.star == star]), key=_merit, reverse=True)
        remarks = best.remarks | Remark.CONFLICTING_DUPLICATE if others else best.remarks
        yield best._replace(time=best.time + place * STAR_STAGGER_S, remarks=remarks)


def distinct(observations: Iterable[Observation]) -> list[Observation]:
    """One observation per time, in time order.

    Of differing ones the most complete stands, whichever came first, and carries a remark. Different stars
    all stand, a millisecond apart.
    """
    by_time: dict[float, Observation] = {}
    shared: dict[float, list[Observation]] = {}
    for observation in observations:
        first = by_time.setdefault(observation.time, observation)
        if first is not observation:
            shared.setdefault(observation.time, [first]).append(observation)
    for time in sorted(shared):
        by_time |= {each.time: each for each in _staggered(shared[time])}
    return [by_time[time] for time in sorted(by_time)]


def readings_of(observations: Sequence[Observation]) -> dict[str, Floats]:
    """Those that any of them has."""
    names = sorted({name for each in observations if each.readings for name in each.readings})
    return {name: np.array([(each.readings or {}).get(name, np.nan) for each in observations]) for name in names}


def stack(observations: Sequence[Observation], station: Station) -> Scans:
    """From distinct observations of one body and length of burst. One without a position is at the station."""
    times, bodies, signals, counts, *extras, remarks, _, stars, _ = zip(*observations, strict=True)
    signal = np.frombuffer(b"".join(signals)).reshape(len(times), counts[0], -1)
    signal = np.where(np.abs(signal) >= LARGEST_NUMBER, 0, signal)  # no number at all: a bad signal
    values = np.array(extras)
    home = [[station.latitude], [station.longitude], [station.altitude_m]]
    latitude, longitude, altitude_m = np.where(np.isnan(values[2:]), home, values[2:])
    return Scans(
        bodies[0],
        np.array(times),
        np.ascontiguousarray(signal.transpose(1, 0, 2)),
        values[0],
        values[1],
        latitude,
        longitude,
        altitude_m,
        np.array(remarks),
        readings_of(observations),
        stars,
    )
