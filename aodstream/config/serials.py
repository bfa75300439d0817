"""Finds the instrument that has a serial number, and which of several heads was in service at a time."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise

from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config


def plain_serial(serial: str) -> str:
    """Return a serial without what differs between its spellings: letter case and leading zeros."""
    return serial.lower().lstrip("0")


def same_serial(a: str, b: str) -> bool:
    """Tell whether two serials are spellings of the same one."""
    return plain_serial(a) == plain_serial(b)


def number_of(config: Config, name: str) -> str:
    """Return an instrument's configured serial, or else the digits that end its name. It is empty without either."""
    digits = re.search(r"\d+$", name)
    return config.instruments[name].serial or (digits[0] if digits else "")


def bearers(config: Config, names: Iterable[str], serial: str | None) -> list[str]:
    """Return those of these instruments that have this serial. A configured serial goes before a name's digits."""
    matching = [name for name in names if serial and same_serial(number_of(config, name) or "-", serial)]
    return [name for name in matching if config.instruments[name].serial] or matching


def of_model(config: Config, *models: str) -> list[str]:
    """Return the instruments that have one of these models."""
    return [name for name, each in config.instruments.items() if each.model in models]


def by_service(config: Config, names: Iterable[str]) -> list[str]:
    """Return these instruments in the order in which they came into service."""
    return sorted(names, key=lambda name: config.instruments[name].in_service.span)


def in_turn(config: Config, names: Iterable[str]) -> bool:
    """Tell whether a row's date is enough to choose among these instruments.

    It is if no two are in service at once, and they are either the heads of one station or one head at several.
    """
    ordered = by_service(config, names)
    heads = [config.instruments[name] for name in ordered]
    if any(earlier.in_service.overlaps(later.in_service) for earlier, later in pairwise(heads)):
        return False
    one_head = bool(ordered) and len(bearers(config, ordered, number_of(config, ordered[0]))) == len(ordered)
    return one_head or len({head.station for head in heads}) == 1


def line_of(config: Config, name: str) -> list[str]:
    """Return an instrument and the heads of its model that serve before and after it at its station, in order.

    The instrument is returned alone if a row's date would not be enough to choose among those heads.
    """
    own = config.instruments[name]
    others = ((other, config.instruments[other]) for other in config.heads_of(own.station))
    line = [
        n
        for n, each in others
        if n == name or (each.model == own.model and not each.in_service.overlaps(own.in_service))
    ]
    return line if in_turn(config, line) else [name]


def seconds_outside(instrument: Instrument, time: float) -> float:
    """Return how far a time lies from an instrument's service. It is 0 only while the instrument is in service."""
    start, end = instrument.in_service.span
    return max(start - time, math.nextafter(time, math.inf) - end, 0)
