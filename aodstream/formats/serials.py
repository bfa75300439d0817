"""Which instrument a serial number stands for."""

import re
from collections.abc import Iterable

from aodstream.config.settings import Config


def same_serial(a: str, b: str) -> bool:
    return a.lower().lstrip("0") == b.lower().lstrip("0")


def number_of(config: Config, name: str) -> str:
    """The configured serial, or the number that ends the instrument's name."""
    digits = re.search(r"\d+$", name)
    return config.instruments[name].serial or (digits[0] if digits else "")


def bearers(config: Config, names: Iterable[str], serial: str | None) -> list[str]:
    """Those of these instruments that have this number. A configured serial goes before a name's digits."""
    found = [name for name in names if serial and same_serial(number_of(config, name) or "-", serial)]
    return [name for name in found if config.instruments[name].serial] or found
