"""Reads the parts of an instrument's message: its signals, its star, its other readings and its scan of the aureole."""

import struct
from collections.abc import Callable
from functools import cache
from itertools import starmap
from math import isfinite, isnan, nan
from typing import Any

import numpy as np

from aodstream.arrays import mean
from aodstream.config.instrument import Instrument
from aodstream.config.stars import unknown_star
from aodstream.formats.messages.json_values import number_in
from aodstream.formats.messages.spectrum import spectrum_of
from aodstream.model import limits
from aodstream.model.bodies import BODIES, STAR, SUN
from aodstream.model.errors import InputError
from aodstream.model.extras import install_hint
from aodstream.model.flags import Remark
from aodstream.model.messages import (
    CLOCK_CORRECTION,
    HEAD_TEMPERATURE_C,
    QUANTITIES,
    READINGS,
    Aureole,
    Observation,
)
from aodstream.model.text import brief
from aodstream.physics import spectra, stars

_READING_NAMES = frozenset(READINGS) - {CLOCK_CORRECTION}
BAD_SIGNAL = 0.0  # replaces a signal that is no number, so that only its channel is flagged bad_signal
_PACKED_ONE = struct.pack("d", 1)

# An observation's optional fields, each with its plausible range and the remark for a value outside that range. The
# range of altitudes is assumed: from below the Dead Sea's shore up to a research aircraft.
_OPTIONAL_FIELDS = (
    ("temperature_c", *HEAD_TEMPERATURE_C, Remark.IMPLAUSIBLE_TEMPERATURE.value),
    ("pressure_hpa", *QUANTITIES["pressure_hpa"], Remark.IMPLAUSIBLE_PRESSURE.value),
    ("latitude", -90, 90, Remark.IMPLAUSIBLE_POSITION.value),
    ("longitude", -180, 180, Remark.IMPLAUSIBLE_POSITION.value),
    ("altitude_m", -500, 15_000, Remark.IMPLAUSIBLE_POSITION.value),
)


@cache
def _scan_packer(channels: int) -> Callable[..., bytes]:
    """Return a function that packs the signals of one scan."""
    return struct.Struct(f"{channels}d").pack


def _pack_regular(columns: list[Any]) -> tuple[bytes, int] | None:
    """Pack the signals as `_pack` does, but faster. Return None unless they are equal bursts of plain numbers."""
    are_bursts = type(columns[0]) is list
    scans = len(columns[0]) if are_bursts else 1
    if not 0 < scans <= limits.BURST_SCANS:
        return None
    try:
        packed = b"".join(starmap(_scan_packer(len(columns)), zip(*columns, strict=True) if are_bursts else [columns]))
    except (TypeError, ValueError, OverflowError, struct.error):
        return None
    return None if _PACKED_ONE in packed else (packed, scans)  # a 1 may have been `true`, which `_pack` refuses


def _pack(columns: list[Any]) -> tuple[bytes, int]:
    """Return the bytes of `Observation.signals` and the number of scans, from each channel's value or burst."""
    bursts = [column if isinstance(column, list) else [column] for column in columns]
    scans = max(1, *map(len, bursts))
    if scans > limits.BURST_SCANS:
        raise InputError(f"a burst of {scans} scans is past the limit of {limits.BURST_SCANS}")
    numbers = [number_in(burst[scan]) if scan < len(burst) else nan for scan in range(scans) for burst in bursts]
    return struct.pack(f"{len(numbers)}d", *(BAD_SIGNAL if number is None else number for number in numbers)), scans


def _in_channel_order(signals: dict[str, Any], instrument: Instrument) -> tuple[list[Any], int]:
    """Return the channels' values or bursts in the configuration's order, with None for a missing one.

    Also return `Remark` bits, which say whether the message named a channel that the instrument does not have.
    """
    channels = instrument.channels
    if signals.keys() == channels.keys():
        return list(map(signals.get, channels)), 0
    if len(signals) > limits.CHANNELS:
        raise InputError(f"{len(signals)} channels are past the limit of {limits.CHANNELS}")
    named = {instrument.channel_by_label.get(label.strip().lower()): value for label, value in signals.items()}
    if not named.keys() - {None}:
        raise InputError(f"no known channel in {brief(list(signals))}: it has {', '.join(channels)}")
    return list(map(named.get, channels)), Remark.UNKNOWN_CHANNEL.value if None in named else 0


def _signals(body: dict[str, Any], instrument: Instrument) -> tuple[bytes, int, int]:
    """Return a message's packed signals, its number of scans, and its `Remark` bits.

    A spectrum gives one scan, in which each channel has the spectrum's mean over its band.
    """
    signals = body.get("signals")
    if signals is None and "spectrum" in body:
        bands = np.array([(channel.wavelength_nm, channel.fwhm_nm) for channel in instrument.channels.values()])
        return spectra.band_means(*spectrum_of(body), *bands.T).tobytes(), 1, 0
    if type(signals) is not dict:
        raise InputError("needs 'signals', an object of channels, or a 'spectrum'")
    columns, remarks = _in_channel_order(signals, instrument)
    packed, scans = _pack_regular(columns) or _pack(columns)
    return packed, scans, remarks


def _body_and_star(body: dict[str, Any], instrument: Instrument) -> tuple[str, str]:
    """Return the celestial body that was observed, and the star's name if it is a star."""
    observed = str(body.get("body") or instrument.body).strip().lower()
    if observed not in BODIES:
        raise InputError(f"body {brief(body['body'])} is none of {', '.join(BODIES)}")
    if observed not in (instrument.body, instrument.night_body):
        raise InputError(f"body {brief(observed)} is not for an instrument whose `body` is {brief(instrument.body)}")
    return observed, _star(body.get("star"), instrument) if observed == STAR else ""


def _star(label: object, instrument: Instrument) -> str:
    """Return a star's name as the configuration spells it, or else as ephem's catalogue does."""
    if type(label) not in (str, int) or not (name := str(label).strip()):
        raise InputError("needs 'star', the name of the star")
    if name.lower() in instrument.star_by_label:
        return instrument.star_by_label[name.lower()]
    if not stars.available():
        raise InputError(f"star {brief(name)} cannot be looked up without ephem: {install_hint('moon')}")
    if stars.by_name(name) is None:
        raise InputError(unknown_star(name))
    return name.title()


def _minus_sky(signals: bytes, sky: object, instrument: Instrument) -> bytes:
    """Subtract from a star's packed signals the background that `sky` gives for each channel.

    A background that is no number makes its channel's signal NaN.
    """
    given = sky.items() if isinstance(sky, dict) else ()
    named = {instrument.channel_by_label.get(label.strip().lower()): value for label, value in given}
    if not named or None in named:
        raise InputError(f"'sky' must be an object of channels: it has {', '.join(instrument.channels)}")
    bursts = (value if isinstance(value, list) else [value] for value in (named.get(c, 0) for c in instrument.channels))
    background = [mean(np.array([number_in(scan) for scan in burst[: limits.BURST_SCANS]], float)) for burst in bursts]
    total = np.frombuffer(signals).reshape(-1, len(background))
    saturated = total >= (instrument.saturation_signal or np.inf)  # left as it is, so that it is still flagged
    return np.where(saturated, total, total - background).tobytes()


def _readings(body: dict[str, Any]) -> tuple[dict[str, float], int]:
    """Return a message's plausible readings, and `Remark` bits that say whether it had implausible ones."""
    readings, remarks = {}, 0
    for name in _READING_NAMES.intersection(body):
        value = number_in(body[name])
        if value is None or value < READINGS[name].low or value > READINGS[name].high:
            remarks = Remark.IMPLAUSIBLE_READING.value
        elif isfinite(value):
            readings[name] = value
    return readings, remarks


def aureole_in(scan: object, instrument: Instrument, time: float) -> Aureole:
    """Read the `aureole` object of a message, which is a scan of the sky near the Sun.

    Its `counts` are converted to radiance by the channel's sky calibration. Without a calibration they become NaN.
    """
    scan = scan if isinstance(scan, dict) else {}
    channel = instrument.channel_by_label.get(str(scan.get("channel")).strip().lower())
    angles, values = scan.get("angle_deg"), scan.get("radiance", scan.get("counts"))
    if channel is None or not isinstance(angles, list) or not isinstance(values, list) or len(angles) != len(values):
        raise InputError("aureole needs a known channel, and the lists angle_deg and radiance, of one length")
    if len(angles) > limits.AUREOLE_POINTS:
        raise InputError(f"an aureole of {len(angles)} points is past the limit of {limits.AUREOLE_POINTS}")
    angle_deg, radiance = np.array([list(map(number_in, series)) for series in (angles, values)], float)
    if "radiance" not in scan:
        radiance *= instrument.channels[channel].sky_calibration or nan
    return Aureole(time, channel, tuple(angle_deg.tolist()), tuple(radiance.tolist()))


def observation_in(body: dict[str, Any], instrument: Instrument, time: float) -> Observation:
    """Read the observation in a message body. `time` is its Unix time, with the clock already corrected.

    An implausible optional field is left out, with a remark. Unusable signals raise InputError.
    """
    is_sun = body.get("body", SUN) == instrument.body == SUN
    observed, star = (SUN, "") if is_sun else _body_and_star(body, instrument)
    signals, scans, remarks = _signals(body, instrument)
    if star and body.get("sky") not in (None, {}):
        signals = _minus_sky(signals, body["sky"], instrument)
    readings = None
    if not _READING_NAMES.isdisjoint(body):
        readings, remark = _readings(body)
        remarks |= remark
    optional = [nan] * len(_OPTIONAL_FIELDS)
    for index, (key, low, high, remark) in enumerate(_OPTIONAL_FIELDS):
        if key in body:
            value = body[key] if type(body[key]) is float else number_in(body[key])
            if value is None or value < low or value > high:
                remarks |= remark
            else:
                optional[index] = value
    temperature, pressure, latitude, longitude, altitude = optional
    if isnan(latitude) or isnan(longitude):
        latitude = longitude = nan
    return Observation(
        time,
        observed,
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
        aureole_in(body["aureole"], instrument, time) if body.get("aureole") is not None else None,
    )
