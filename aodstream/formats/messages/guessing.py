"""Guesses the configuration that would read a logger's message, which `listen` then offers to the user."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from aodstream.config.base import toml_key
from aodstream.config.columns import RECEIVED
from aodstream.config.presets import CIMEL_WATER, PRESETS, WATER_BAND_NM
from aodstream.config.template import toml_value
from aodstream.config.units import unit_in_name, unit_of
from aodstream.formats.messages.json_values import number_in
from aodstream.formats.messages.mapping import USUAL_TIMES, usual_time
from aodstream.formats.messages.samples import BARE, BARE_FIELD, LINE_PROTOCOL, METRICS, Sample
from aodstream.model import limits
from aodstream.model.limits import LONGEST_NM, SHORTEST_NM

# All of these are assumed, from the names that loggers' examples use. A name is the last part of a field's path.
_SIGNAL = re.compile(r"(?:[a-z_ ]{0,12})(?P<nm>\d{3,4})(?:_?nm)?(?:_(?:avg|smp|mv|v))*(?P<scan>\(\d+\))?", re.I)
_NO_SIGNAL = re.compile(r"(cs|pt|sp|li|hmp|bme|bmp|ptb)\d", re.I)  # a sensor's model, like CS500, is no wavelength
_NO_MEASUREMENT = re.compile(
    r"sea|msl|barometer|altimeter|vap|dew|^in[A-Z_]|_(std|min|max)$|unit$|status|sky|dark", re.I
)
_OF_THE_STATION = {
    "pressure_hpa": r"press|^bp(_|$)|^baro",
    "air_temperature_c": r"^(out|air|ambient)_?t|^temperature$",
    "relative_humidity_pct": r"humidity|^rh(_|$)",
    "dni_wm2": r"(^|_)(dni|direct)(_|$)",
    "ghi_wm2": r"(^|_)(ghi|global)(_|$)|^radiation",
    "ozone_du": r"^(ozone|o3)_du$",
    "no2_du": r"^no2_du$",
}
_OF_THE_HEAD = {"temperature_c": r"^(head|sensor|det\w*)_?t", "battery_v": r"^batt(ery)?_?m?v"}
_PRESSURES = (("inHg", 15, 33), ("kPa", 50, 110), ("Pa", 50_000, 110_000))  # the units that a value's size gives away


def _last(path: str) -> str:
    return path.rpartition(".")[2]


def _numbers(sample: Sample) -> dict[str, Any]:
    """Return the fields that may be measurements: numbers, missing ones too, and lists of them."""
    values = {name: value for name, value in sample.values.items() if not _NO_MEASUREMENT.search(_last(name))}
    if sample.shape in METRICS:  # without their tags, which may change
        values = {".".join(name.split(".")[-2:]): value for name, value in values.items()}
    return {name: value for name, value in values.items() if isinstance(value, list) or number_in(value) is not None}


def _signals(numbers: Mapping[str, Any]) -> dict[str, str | list[str]]:
    """Return by wavelength the field of each signal, or those of its burst."""
    fields: dict[str, list[str]] = defaultdict(list)
    for name in numbers:
        match = _SIGNAL.fullmatch(_last(name))
        if match and not _NO_SIGNAL.match(_last(name)) and SHORTEST_NM <= int(match["nm"]) <= LONGEST_NM:
            scans = fields[match["nm"]]
            scans += [name] * (not scans or bool(match["scan"] and scans[0].endswith(")")))
    return {nm: scans if len(scans) > 1 else scans[0] for nm, scans in list(fields.items())[: limits.CHANNELS]}


def _measure(quantity: str, name: str, value: Any, sample: Sample) -> str:
    """Return the line of TOML for one quantity, with the unit that the message, the name or the value's size shows."""
    spellings = [sample.units.get(name, ""), unit_in_name(quantity, name) or ""]
    if quantity == "pressure_hpa":
        spellings += [unit for unit, low, high in _PRESSURES if low < (number_in(value) or 0) < high]
    unit = next((each for each in spellings if unit_of(quantity, each)), None)
    field = BARE_FIELD if sample.shape == BARE else name
    return f"{quantity} = {toml_value({'field': field, 'unit': unit} if unit else field)}"


def _measures(patterns: Mapping[str, str], sample: Sample) -> list[str]:
    """Return a line of TOML for each quantity that some field's name suggests."""
    numbers, lines = _numbers(sample), []
    for quantity, pattern in patterns.items():
        if name := next((name for name in numbers if re.search(pattern, _last(name), re.I)), None):
            lines.append(_measure(quantity, name, numbers.pop(name), sample))
    return lines


def time_field(sample: Sample) -> str | None:
    """Return the field that seems to hold the time, in a format that has no place of its own for it."""
    others = (name for name in sample.values if _last(name).lower() in (*USUAL_TIMES, "ts", "epoch"))
    return None if sample.time is not None else usual_time(sample.values) or next(others, None)


def _time(sample: Sample) -> list[str]:
    """Return the line of TOML that names the field of time, unless the format needs none."""
    if sample.time is not None or sample.shape == LINE_PROTOCOL:
        return []
    return [f"time = {toml_value(time_field(sample) or RECEIVED)}"]


def _channels(signals: Sequence[str]) -> Iterator[str]:
    for nm in signals:
        water = {"water": CIMEL_WATER} if WATER_BAND_NM[0] < int(nm) < WATER_BAND_NM[1] else {}
        yield f"{nm} = {toml_value({'wavelength_nm': int(nm)} | water)}"


def instrument_block(key: str, station: str, topic: str, sample: Sample) -> list[str]:
    """Return the TOML lines of an instrument that reads this sample, or none if no field is named like a signal."""
    signals = _signals(_numbers(sample))
    if all(WATER_BAND_NM[0] < int(nm) < WATER_BAND_NM[1] for nm in signals):
        return []
    model = "pfr" if signals.keys() == PRESETS["pfr"]["channels"].keys() else "generic"
    channels = (
        []
        if model == "pfr"
        else [f"[instruments.{key}.channels]    # check each wavelength", *_channels(list(signals))]
    )
    return [
        f"[instruments.{key}]",
        f"station = {toml_value(station)}",
        f"model = {toml_value(model)}",
        f"topic = {toml_value(topic)}",
        *channels,
        f"[instruments.{key}.columns]",
        *_time(sample),
        f"signals = {toml_value(signals)}",
        *_measures(_OF_THE_HEAD, sample),
    ]


def input_block(station: str, topic: str, sample: Sample) -> list[str]:
    """Return the TOML lines of an input that reads this sample, or none if no field is named like a quantity."""
    measures = _measures(_OF_THE_STATION, sample)
    head = [f"[[stations.{toml_key(station)}.inputs]]", f"topic = {toml_value(topic)}", *_time(sample)]
    return head + measures if measures else []
