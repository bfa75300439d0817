"""Reads and checks one message, whether it came from the broker or from a file."""

import json
import struct
from collections.abc import Sequence
from itertools import chain
from math import isfinite, nan
from typing import Any

import numpy as np
import orjson

from aodstream.arrays import Floats, mean
from aodstream.config.base import suggestion
from aodstream.config.instrument import Instrument, Station
from aodstream.config.settings import Config, distance_km
from aodstream.config.stars import unknown_star
from aodstream.formats.stamps import plausible, unix_time
from aodstream.model import limits
from aodstream.model.bodies import BODIES, STAR, SUN
from aodstream.model.errors import InputError, StampError
from aodstream.model.extras import install_hint
from aodstream.model.flags import Remark
from aodstream.model.messages import (
    ANCILLARY,
    MODELLED,
    QUANTITIES,
    READINGS,
    REFERENCE,
    Ancillary,
    Aureole,
    Message,
    Observation,
    Reference,
)
from aodstream.model.text import brief
from aodstream.model.times import iso
from aodstream.physics import gases, spectra, stars

BAD_SIGNAL = 0.0  # stands for a value that is no number, so that its channel alone is flagged
_ONE = struct.pack("d", 1)

# The bands of spectrally resolved AOD.
NARROW_WIDTH_NM = 10.0
_GRID_NM = np.arange(330, 1680, 5.0)
NARROW_NM = _GRID_NM[~(gases.in_gas_band(_GRID_NM - 2.5) | gases.in_gas_band(_GRID_NM + 2.5))]

# An observation's optional fields: the plausible range, and the remark for a value outside it.
_EXTRAS = (
    ("temperature_c", -80, 90, Remark.IMPLAUSIBLE_TEMPERATURE.value),
    ("pressure_hpa", 300, 1100, Remark.IMPLAUSIBLE_PRESSURE.value),
    ("latitude", -90, 90, Remark.IMPLAUSIBLE_POSITION.value),
    ("longitude", -180, 180, Remark.IMPLAUSIBLE_POSITION.value),
    ("altitude_m", -500, 15_000, Remark.IMPLAUSIBLE_POSITION.value),
)


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(limits.NESTING):
        children = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return False
    return True


def json_object(text: str) -> dict[str, Any]:
    too_deep = InputError(f"nested deeper than the limit of {limits.NESTING}")
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            value = json.loads(text)  # it takes NaN, which should cost one channel and not the message
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            raise InputError(f"not JSON: {error}") from None
    if type(value) is not dict:
        raise InputError("not a JSON object")
    if text.count("[") + text.count("{") > limits.NESTING and _too_deep(value):
        raise too_deep
    return value


def _number(value: Any) -> float | None:
    """NaN for null, and None for what is no finite number. A number in quotes counts."""
    if value is None:
        return nan
    try:
        number = float(value) if type(value) in (float, int, str) else None
    except (ValueError, OverflowError):
        return None
    return number if number is not None and (number != number or abs(number) < limits.LARGEST_NUMBER) else None


def _pack_regular(columns: list[Any]) -> tuple[bytes, int] | None:
    """The quick way, for equal bursts of plain numbers."""
    try:
        scans = len(columns[0]) if type(columns[0]) is list else 1
        if not 0 < scans <= limits.BURST_SCANS:
            return None
        flat = chain.from_iterable(zip(*columns, strict=True)) if type(columns[0]) is list else columns
        packed = struct.pack(f"{scans * len(columns)}d", *flat)
    except (TypeError, ValueError, OverflowError, struct.error):
        return None
    return None if _ONE in packed else (packed, scans)  # a 1 may have been `true`


def _pack(columns: list[Any]) -> tuple[bytes, int]:
    bursts = [column if isinstance(column, list) else [column] for column in columns]
    scans = max(1, *map(len, bursts))
    if scans > limits.BURST_SCANS:
        raise InputError(f"a burst of {scans} scans is past the limit of {limits.BURST_SCANS}")
    numbers = [_number(burst[scan]) if scan < len(burst) else nan for scan in range(scans) for burst in bursts]
    return struct.pack(f"{len(numbers)}d", *(BAD_SIGNAL if number is None else number for number in numbers)), scans


def spectrum_of(body: dict[str, Any]) -> tuple[Floats, Floats]:
    """Wavelengths in rising order, and the irradiance at each."""
    spectrum = body["spectrum"]
    lists: list[Any] = (
        [spectrum.get(key) for key in ("wavelength_nm", "irradiance")] if isinstance(spectrum, dict) else []
    )
    if not lists or not all(isinstance(each, list) for each in lists) or len(lists[0]) != len(lists[1]):
        raise InputError("spectrum needs the lists wavelength_nm and irradiance, of one length")
    if not 2 <= len(lists[0]) <= limits.SPECTRUM_POINTS:
        raise InputError(f"a spectrum has from 2 points to the limit of {limits.SPECTRUM_POINTS}")
    plain = [each if set(map(type, each)) == {float} else [_number(v) for v in each] for each in lists]
    wavelength, irradiance = np.array(plain, float)
    order = np.argsort(wavelength)
    if not ((wavelength > 100) & (wavelength < 5000)).all() or not np.diff(wavelength[order]).all():
        raise InputError("a spectrum's wavelengths must be distinct, and between 100 and 5000 nm")
    return wavelength[order], np.where((irradiance > -900) & (irradiance < limits.LARGEST_NUMBER), irradiance, np.nan)[
        order
    ]


def in_narrow_bands(observation: Observation, body: dict[str, Any]) -> Observation | None:
    """The same observation with NARROW_NM for channels, if its message held a spectrum."""
    if body.get("signals") is not None:
        return None
    means = spectra.band_means(*spectrum_of(body), NARROW_NM, np.full(len(NARROW_NM), NARROW_WIDTH_NM))
    return observation._replace(signals=means.tobytes())


def _signals(body: dict[str, Any], instrument: Instrument) -> tuple[bytes, int, int]:
    channels, signals, remarks = instrument.channels, body.get("signals"), 0
    if signals is None and "spectrum" in body:
        bands = np.array([(channel.wavelength_nm, channel.fwhm_nm) for channel in channels.values()])
        return spectra.band_means(*spectrum_of(body), *bands.T).tobytes(), 1, 0
    if type(signals) is not dict:
        raise InputError("needs 'signals', an object of channels, or a 'spectrum'")
    if signals.keys() != channels.keys():
        if len(signals) > limits.CHANNELS:
            raise InputError(f"{len(signals)} channels are past the limit of {limits.CHANNELS}")
        named = {instrument.channel_by_label.get(label.strip().lower()): value for label, value in signals.items()}
        if not named.keys() - {None}:
            raise InputError(f"no known channel in {brief(list(signals))}: it has {', '.join(channels)}")
        signals, remarks = named, Remark.UNKNOWN_CHANNEL.value if None in named else 0
    columns = list(map(signals.get, channels))
    return *(_pack_regular(columns) or _pack(columns)), remarks


def _body_and_star(body: dict[str, Any], instrument: Instrument) -> tuple[str, str]:
    seen = str(body.get("body") or instrument.body).strip().lower()
    if seen not in BODIES:
        raise InputError(f"body {brief(body['body'])} is none of {', '.join(BODIES)}")
    if seen not in (instrument.body, instrument.night_body):
        raise InputError(f"body {brief(seen)} is not for an instrument whose `body` is {brief(instrument.body)}")
    return seen, _star(body.get("star"), instrument) if seen == STAR else ""


def _star(label: object, instrument: Instrument) -> str:
    """Its name as the configuration spells it, or else ephem's catalogue."""
    if type(label) not in (str, int) or not (name := str(label).strip()):
        raise InputError("needs 'star', the name of the star")
    if name.lower() in instrument.star_by_label:
        return instrument.star_by_label[name.lower()]
    if not stars.available():
        raise InputError(f"star {brief(name)} cannot be looked up without ephem: {install_hint('moon')}")
    if stars.by_name(name) is None:
        raise InputError(unknown_star(name))
    return name.title()


def _less_the_sky(signals: bytes, sky: object, instrument: Instrument) -> bytes:
    """`sky` holds the background beside a star, by channel. One that is no number leaves its channel without value."""
    given = sky.items() if isinstance(sky, dict) else ()
    named = {instrument.channel_by_label.get(label.strip().lower()): value for label, value in given}
    if not named or None in named:
        raise InputError(f"'sky' must be an object of channels: it has {', '.join(instrument.channels)}")
    bursts = (value if isinstance(value, list) else [value] for value in (named.get(c, 0) for c in instrument.channels))
    background = [mean(np.array([_number(scan) for scan in burst[: limits.BURST_SCANS]], float)) for burst in bursts]
    total = np.frombuffer(signals).reshape(-1, len(background))
    saturated = total >= (instrument.saturation_signal or np.inf)  # it must still be seen to be
    return np.where(saturated, total, total - background).tobytes()


def _readings(body: dict[str, Any]) -> tuple[dict[str, float], int]:
    """And a remark, if one is implausible."""
    readings, remarks = {}, 0
    for name in READINGS.keys() & body.keys():
        value = _number(body[name])
        if value is None or value < READINGS[name].low or value > READINGS[name].high:
            remarks = Remark.IMPLAUSIBLE_READING.value
        elif isfinite(value):
            readings[name] = value
    return readings, remarks


def _aureole(scan: object, instrument: Instrument, time: float) -> Aureole:
    """Its `counts` become radiance through the channel's sky calibration, and without that are NaN."""
    scan = scan if isinstance(scan, dict) else {}
    channel = instrument.channel_by_label.get(str(scan.get("channel")).strip().lower())
    angles, values = scan.get("angle_deg"), scan.get("radiance", scan.get("counts"))
    if channel is None or not isinstance(angles, list) or not isinstance(values, list) or len(angles) != len(values):
        raise InputError("aureole needs a known channel, and the lists angle_deg and radiance, of one length")
    if len(angles) > limits.AUREOLE_POINTS:
        raise InputError(f"an aureole of {len(angles)} points is past the limit of {limits.AUREOLE_POINTS}")
    angle_deg, radiance = np.array([list(map(_number, each)) for each in (angles, values)], float)
    if "radiance" not in scan:
        radiance *= instrument.channels[channel].sky_calibration or nan
    return Aureole(time, channel, tuple(angle_deg.tolist()), tuple(radiance.tolist()))


def _observation(body: dict[str, Any], instrument: Instrument, time: float) -> Observation:
    by_day = body.get("body", SUN) == instrument.body == SUN
    seen, star = (SUN, "") if by_day else _body_and_star(body, instrument)
    signals, scans, remarks = _signals(body, instrument)
    if star and body.get("sky") not in (None, {}):
        signals = _less_the_sky(signals, body["sky"], instrument)
    readings = None
    if not READINGS.keys().isdisjoint(body):
        readings, remark = _readings(body)
        remarks |= remark
    extras = [nan] * len(_EXTRAS)
    for index, (key, low, high, remark) in enumerate(_EXTRAS):
        if key in body:
            value = body[key] if type(body[key]) is float else _number(body[key])
            if value is None or value < low or value > high:
                remarks |= remark
            else:
                extras[index] = value
    temperature, pressure, latitude, longitude, altitude = extras
    if latitude != latitude or longitude != longitude:
        latitude = longitude = nan
    return Observation(
        time,
        seen,
        signals,
        scans,
        temperature,
        pressure,
        latitude,
        longitude,
        altitude,
        remarks,
        readings,
        star,
        _aureole(body["aureole"], instrument, time) if body.get("aureole") is not None else None,
    )


def _issued(body: dict[str, Any]) -> float:
    return 0 if body.get("issued") is None else unix_time(body["issued"], "UTC")


def _withdrawn(body: dict[str, Any]) -> list[str]:
    """The keys whose values an earlier issue gave, and this one takes back."""
    return [key for key in keys if isinstance(key, str)] if isinstance(keys := body.get("withdrawn"), list) else []


def _ancillary(body: dict[str, Any], time: float, problems: list[str]) -> Ancillary:
    values, wrong = dict.fromkeys(QUANTITIES.keys() & _withdrawn(body), nan), []
    for name, (low, high) in QUANTITIES.items():
        given = body.get(name)
        value = float(given) if name == "sun_obscured" and isinstance(given, bool) else _number(given)
        if value is None or value < low or value > high:
            wrong.append(f"{name} {brief(given)} is not a number from {low:g} to {high:g}")
        elif isfinite(value):
            values[name] = value
    if not values:
        raise InputError("; ".join(wrong) or f"holds no value for any of {', '.join(QUANTITIES)}")
    problems += wrong
    if body.get("model") is True:
        values = {MODELLED + name: value for name, value in values.items()}
    return Ancillary(time, values, _issued(body))


def _reference(body: dict[str, Any], station: Station, time: float) -> Reference:
    if "aod" in _withdrawn(body):
        return Reference(time, {}, issued=_issued(body))
    given = body.get("aod")
    if not isinstance(given, dict) or len(given) > limits.CHANNELS:
        raise InputError(f"needs 'aod', an object of at most {limits.CHANNELS} wavelengths in nm")
    pairs = ((_number(label), _number(value)) for label, value in given.items())
    aod = {round(nm, 1): v for nm, v in pairs if nm and v is not None and 250 < nm < 2500 and -0.1 < v < 15}
    if not aod:
        raise InputError("'aod' holds no plausible value at a wavelength in nm")
    place = {key: _number(body.get(key)) for key in ("latitude", "longitude")}
    placed = all(value is not None and isfinite(value) for value in place.values())
    km = distance_km(station, station.model_copy(update=place)) if placed else 0
    water, (driest, wettest) = _number(body.get("water_cm")), QUANTITIES["water_cm"]
    water_cm = water if water is not None and driest <= water <= wettest else None
    return Reference(time, aod, body.get("screened") is not False, _issued(body), km, water_cm)


def check_address(config: Config, station: object, source: object) -> None:
    if not isinstance(station, str) or station not in config.stations:
        raise InputError(f"unknown station {brief(station)}")
    if source not in (ANCILLARY, REFERENCE):
        instrument = config.instruments.get(source) if isinstance(source, str) else None
        if instrument is None:
            own: Sequence[str] = config.instruments_at[station][:50]
            raise InputError(f"unknown instrument {brief(source)}{suggestion(str(source)[:64], own)}")
        if instrument.station != station:
            raise InputError(f"instrument {source} belongs to station {instrument.station}, not {station}")


def parse(config: Config, station: str, source: str, body: dict[str, Any], now: float, problems: list[str]) -> Message:
    """From a checked address. Values that are left out of a usable message are named in `problems`."""
    if source in (ANCILLARY, REFERENCE):
        time = plausible(unix_time(body.get("time"), config.stations[station].timezone), now)
        return (
            _ancillary(body, time, problems)
            if source == ANCILLARY
            else _reference(body, config.stations[station], time)
        )
    instrument = config.instruments[source]
    time = plausible(instrument.corrected(unix_time(body.get("time"), instrument.timezone)), now)
    if instrument.clock_was_reset(time):
        raise StampError(
            f"time {iso(time)} is that of a clock that was reset: add a `clock` correction, "
            "or if it is right, date a calibration in those years",
            time,
        )
    if "aureole" in body and body.get("signals") is None and "spectrum" not in body:
        return _aureole(body["aureole"], instrument, time)
    return _observation(body, instrument, time)
