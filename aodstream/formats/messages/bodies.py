"""Checks a message's body, which is its JSON object, whether it came from the broker or from a file."""

from collections.abc import Sequence
from math import isfinite, nan
from typing import Any

from aodstream.config.base import suggestion
from aodstream.config.instrument import Instrument, Station
from aodstream.config.settings import Config, distance_km
from aodstream.formats.messages.json_values import number_in
from aodstream.formats.messages.observation import aureole_in, observation_in
from aodstream.formats.text.stamps import plausible, unix_time
from aodstream.model import limits
from aodstream.model.errors import InputError, StampError
from aodstream.model.messages import (
    ANCILLARY,
    CLOCK_CORRECTION,
    MODELLED,
    POLLED,
    QUANTITIES,
    REFERENCE,
    Ancillary,
    Message,
    Reference,
)
from aodstream.model.text import brief
from aodstream.model.times import Stamp, iso

REFERENCE_NM = (250, 2500)  # assumed: a reference's wavelength outside this range is in another unit
REFERENCE_AOD = (-0.1, 15)  # assumed: a reference's AOD outside this range is a fill value


def _issued(body: dict[str, Any]) -> float:
    """Return the Unix time at which a service issued these values, or 0 if the message does not say."""
    return 0 if body.get("issued") is None else unix_time(body["issued"], "UTC")


def _withdrawn(body: dict[str, Any]) -> list[str]:
    """Return the keys whose values an earlier issue gave, and this issue takes back."""
    return [key for key in keys if isinstance(key, str)] if isinstance(keys := body.get("withdrawn"), list) else []


def _ancillary(body: dict[str, Any], time: float, problems: list[str]) -> Ancillary:
    """Read a station's weather and gas columns. Each implausible value is left out and added to `problems`."""
    values, wrong = dict.fromkeys(QUANTITIES.keys() & _withdrawn(body), nan), []
    for name, (low, high) in QUANTITIES.items():
        given = body.get(name)
        value = float(given) if name == "sun_obscured" and isinstance(given, bool) else number_in(given)
        if value is None or value < low or value > high:
            wrong.append(f"{name} {brief(given)} is not a number from {low:g} to {high:g}")
        elif isfinite(value):
            values[name] = value
    if not values:
        raise InputError("; ".join(wrong) or f"holds no value for any of {', '.join(QUANTITIES)}")
    problems += wrong
    if body.get("model") is True:
        values = {MODELLED + name: value for name, value in values.items()}
    elif str(body.get("feed")).startswith("pandora "):
        values |= {POLLED + name: value for name, value in values.items()}
    return Ancillary(time, values, _issued(body))


def _reference(body: dict[str, Any], station: Station, time: float) -> Reference:
    """Read another instrument's AOD by wavelength in nm, with its distance from the station."""
    if "aod" in _withdrawn(body):
        return Reference(time, {}, issued=_issued(body))
    given = body.get("aod")
    if not isinstance(given, dict) or len(given) > limits.CHANNELS:
        raise InputError(f"needs 'aod', an object of at most {limits.CHANNELS} wavelengths in nm")
    aod = {}
    for label, written in given.items():
        nm, value = number_in(label), number_in(written)
        if nm is None or value is None:
            continue
        if REFERENCE_NM[0] < nm < REFERENCE_NM[1] and REFERENCE_AOD[0] < value < REFERENCE_AOD[1]:
            aod[round(nm, 1)] = value
    if not aod:
        raise InputError("'aod' holds no plausible value at a wavelength in nm")
    place = {key: number_in(body.get(key)) for key in ("latitude", "longitude")}
    has_position = all(value is not None and isfinite(value) for value in place.values())
    km = distance_km(station, station.model_copy(update=place)) if has_position else 0
    water, (driest, wettest) = number_in(body.get("water_cm")), QUANTITIES["water_cm"]
    water_cm = water if water is not None and driest <= water <= wettest else None
    return Reference(time, aod, body.get("screened") is not False, _issued(body), km, water_cm)


def check_address(config: Config, station: object, source: object) -> None:
    """Raise InputError unless the station is configured, and the source is one that the station can have."""
    if not isinstance(station, str) or station not in config.stations:
        raise InputError(f"unknown station {brief(station)}")
    if source not in (ANCILLARY, REFERENCE):
        instrument = config.instruments.get(source) if isinstance(source, str) else None
        if instrument is None:
            names: Sequence[str] = config.instruments_at[station][:50]
            raise InputError(f"unknown instrument {brief(source)}{suggestion(str(source)[:64], names)}")
        if instrument.station != station:
            raise InputError(f"instrument {source} belongs to station {instrument.station}, not {station}")


def _true_time(instrument: Instrument, written: float, now: float) -> float:
    """Apply an instrument's clock corrections to its stamp, and raise StampError if it still cannot be right."""
    corrected = instrument.corrected(written)
    try:
        time = plausible(corrected, now)
        if doubt := instrument.doubt_about(time):
            raise StampError(f"time {iso(time)} {doubt}")
    except StampError as error:
        error.stamp = Stamp(written, corrected)
        raise
    return time


def parse(config: Config, station: str, source: str, body: dict[str, Any], now: float, problems: list[str]) -> Message:
    """Turn a body into a checked message, or raise InputError if it cannot be used.

    The station and source must have passed `check_address`. If a value is left out of a message that is otherwise
    usable, the reason is added to `problems`.
    """
    if source in (ANCILLARY, REFERENCE):
        place = config.stations[station]
        time = plausible(unix_time(body.get("time"), place.timezone), now)
        return _ancillary(body, time, problems) if source == ANCILLARY else _reference(body, place, time)
    instrument = config.instruments[source]
    written = unix_time(body.get("time"), instrument.timezone)
    time = _true_time(instrument, written, now)
    if "aureole" in body and body.get("signals") is None and "spectrum" not in body:
        return aureole_in(body["aureole"], instrument, time)
    observation = observation_in(body, instrument, time)
    if instrument.clock and (correction_s := round(instrument.clock_correction_s(written), 3)):
        return observation._replace(readings=(observation.readings or {}) | {CLOCK_CORRECTION: correction_s})
    return observation
