"""Removes duplicate observations, and stacks the rest into the arrays that the retrieval works on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import lt

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.config.instrument import Station
from aodstream.model.flags import Remark
from aodstream.model.limits import LARGEST_NUMBER
from aodstream.model.messages import Observation

STAR_STAGGER_S = 0.001  # this sets apart stars that share a stamp, since a result is identified by its time


@dataclass(frozen=True)
class Scans:
    """Observations whose bursts have one length, in time order.

    `signal` is by scan, observation and channel. The other arrays are by observation.
    """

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
    """Return a key by which the more complete of two observations sorts last. Their bytes break a tie."""
    readings = sorted((observation.readings or {}).items())
    extras = np.array([*observation[4:10], *(value for _, value in readings)], float)
    usable = int((np.frombuffer(observation.signals) > 0).sum())
    return usable, int(np.isfinite(extras).sum()), observation.signals + extras.tobytes() + observation.star.encode()


def _is_completed_by(early: Observation, late: Observation) -> bool:
    """Tell whether `late` is the same observation as `early`, with further readings.

    The clock's error is not compared, since each download of an observation may find another.
    """
    if early.signals != late.signals or early.star != late.star or early.readings == late.readings:
        return False
    early_readings = {name: value for name, value in (early.readings or {}).items() if name != "clock_error_s"}
    return early_readings.items() <= (late.readings or {}).items()


def contenders(same_time: Sequence[Observation]) -> list[Observation]:
    """Return those observations of one time that really differ from each other.

    It leaves out repeats, and any observation that has only the first scans, or only some of the readings, of another.
    """
    beginnings = {
        each.signals[: len(each.signals) // each.scans * scans] for each in same_time for scans in range(1, each.scans)
    }
    fullest = {each.signals: each for each in sorted(same_time, key=_merit)}
    whole = (each for each in same_time if each.signals not in beginnings)
    return list({_merit(each): each for each in whole if not _is_completed_by(each, fullest[each.signals])}.values())


def _staggered(same_time: Sequence[Observation]) -> Iterator[Observation]:
    """Yield the most complete observation of each star, in the order of their names and a millisecond apart."""
    for place, star in enumerate(sorted({each.star for each in same_time})):
        best, *others = sorted(contenders([each for each in same_time if each.star == star]), key=_merit, reverse=True)
        remarks = best.remarks | Remark.CONFLICTING_DUPLICATE if others else best.remarks
        yield best._replace(time=best.time + place * STAR_STAGGER_S, remarks=remarks)


def distinct(observations: Iterable[Observation]) -> list[Observation]:
    """Return one observation for each time, in time order.

    Where two differ, the more complete one is kept whichever came first, and it carries a remark. Observations of
    different stars are all kept, a millisecond apart.
    """
    observations = list(observations)
    times = [each.time for each in observations]
    if all(map(lt, times, times[1:])):
        return observations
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
    """Return an array for each reading that any of the observations has, with NaN where one lacks it."""
    names = sorted({name for each in observations if each.readings for name in each.readings})
    return {name: np.array([(each.readings or {}).get(name, np.nan) for each in observations]) for name in names}


def stack(observations: Sequence[Observation], station: Station) -> Scans:
    """Stack distinct observations of one body and one length of burst. Those without a position get the station's."""
    times, bodies, signals, counts, *extras, remarks, _, stars, _ = zip(*observations, strict=True)
    signal = np.frombuffer(b"".join(signals)).reshape(len(times), counts[0], -1)
    signal = np.where(np.abs(signal) >= LARGEST_NUMBER, 0, signal)  # zero gets the flag `bad_signal`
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
