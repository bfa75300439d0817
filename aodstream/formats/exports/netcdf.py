"""Writes one series of results as netCDF, following the conventions CF 1.8 and ACDD 1.3."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np

from aodstream.formats.exports import discovery
from aodstream.formats.exports.wavelengths import EXACT_WAVELENGTH, exact_wavelengths
from aodstream.formats.netcdf import netcdf_library
from aodstream.model.bodies import BODIES
from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag, Flag, Remark, Source
from aodstream.model.results import (
    CHANNEL_VARIABLES,
    OBSERVATION_VARIABLES,
    OWN_UNCERTAINTY,
    READING_VARIABLES,
    SOURCE_COLUMNS,
    Results,
)
from aodstream.version import __version__

_STANDARD_NAMES = {
    "aod": "atmosphere_optical_thickness_due_to_ambient_aerosol_particles",
    "uncertainty": "atmosphere_optical_thickness_due_to_ambient_aerosol_particles standard_error",
    "aod550": "atmosphere_optical_thickness_due_to_ambient_aerosol_particles",
    **dict.fromkeys(
        ("angstrom_440_870", "angstrom_380_500", "angstrom_440_675", "angstrom_500_870"),
        "angstrom_exponent_of_ambient_aerosol_in_air",
    ),
    **dict.fromkeys(("ozone_du", "retrieved_ozone_du"), "atmosphere_mole_content_of_ozone"),
    "no2_du": "atmosphere_mole_content_of_nitrogen_dioxide",
    "zenith_deg": "zenith_angle",
    EXACT_WAVELENGTH: "sensor_band_central_radiation_wavelength",
    "altitude_m": "altitude",
    "water_cm": "lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
    "pressure_hpa": "surface_air_pressure",
    "latitude": "latitude",
    "longitude": "longitude",
}
# ACDD's kinds of content, for the variables that are not "auxiliaryInformation".
_CONTENT = {
    "physicalMeasurement": ("aod", "aod550", "angstrom_", "fine_", "coarse_", "water_cm", "signal", "retrieved_"),
    "qualityInformation": ("uncertainty", "range", "valid", "flags", "channel_flags", "tests", "remarks"),
    "coordinate": ("time", "channel", "wavelength", EXACT_WAVELENGTH, "latitude", "longitude", "altitude_m"),
}
_CHUNK_ROWS = 1024
_BITS: dict[str, tuple[type[IntFlag], str]] = {
    "flags": (Flag, "Why the observation is not clear"),
    "channel_flags": (ChannelFlag, "Why the channel's value is not valid"),
    "tests": (Flag, "The cloud tests that ran"),
    "remarks": (Remark, "Remarks that reject nothing"),
}
_EPOCH = "seconds since 1970-01-01 00:00:00 UTC"
_WORD_BITS = 31  # CF 1.8 has no wider integer than i4
_WORD_MASK = (1 << _WORD_BITS) - 1


def _words(name: str) -> list[tuple[str, int]]:
    """Return the name and first bit of each variable that holds a column of bits: `flags`, `flags_2` and so on."""
    shifts = range(0, max(_BITS[name][0]).bit_length(), _WORD_BITS)
    return [(f"{name}_{number}" if shift else name, shift) for number, shift in enumerate(shifts, 1)]


def _define_text(dataset: Any, name: str, dimension: str, meaning: str, texts: Iterable[str]) -> None:
    """Add a variable of texts, stored as characters.

    To CF, a variable of strings that is named as its dimension is a coordinate, and must be numeric. `_Encoding` makes
    netCDF4 and xarray read the characters as strings, so that xarray can select by them.
    """
    encoded = np.array([text.encode() for text in texts], "S")
    dataset.createDimension(f"{name}_length", encoded.itemsize)
    chunks = min(len(encoded), _CHUNK_ROWS), encoded.itemsize
    made = dataset.createVariable(name, "S1", (dimension, f"{name}_length"), zlib=True, chunksizes=chunks)
    made[:] = encoded.view("S1").reshape(len(encoded), -1)
    made.setncatts({"long_name": meaning, "_Encoding": "utf-8"})


def _define(dataset: Any, first: Results) -> None:
    """Create the dimensions and the numeric variables, for results with the channels of the `first`."""

    def variable(name: str, kind: str, dimensions: tuple[str, ...], meaning: str, **attributes: Any) -> Any:
        chunks = (_CHUNK_ROWS, len(first.channels))[: len(dimensions)]
        packing = {"zlib": True, "chunksizes": chunks} if "time" in dimensions else {}
        fill = np.nan if kind == "f8" and name not in ("time", "wavelength") else None
        made = dataset.createVariable(name, kind, dimensions, fill_value=fill, **packing)
        made.setncatts({"long_name": meaning, **attributes})
        return made

    dataset.createDimension("time", None)
    dataset.createDimension("channel", len(first.channels))
    by_channel = ("time", "channel")
    variable("time", "f8", ("time",), "Time of the first scan", standard_name="time", units=_EPOCH, calendar="standard")
    variable("calibration_time", "f8", ("time",), "Time of the calibration in use", units=_EPOCH)
    variable("next_calibration_time", "f8", ("time",), "Time of the calibration that V0 runs towards", units=_EPOCH)
    variable(
        "v0", "f8", by_channel, "Signal at the top of the atmosphere and 1 AU, in the instrument's unit", units="1"
    )
    _define_text(dataset, "channel", "channel", "Name of the channel", first.channels)
    described = {"standard_name": "radiation_wavelength", "units": "nm"}
    variable("wavelength", "f8", ("channel",), "Centre wavelength", **described)
    variable(EXACT_WAVELENGTH, "f8", by_channel, "Centre wavelength with which the value was computed", units="nm")
    for each, dimensions in [
        *((v, by_channel[:1]) for v in (*OBSERVATION_VARIABLES, *READING_VARIABLES)),
        *((v, by_channel) for v in CHANNEL_VARIABLES),
    ]:
        made = variable(each.name, "f8", dimensions, each.description, units=each.unit)
        if dimensions == by_channel:
            made.coordinates = "wavelength"
    dataset["altitude_m"].positive = "up"
    dataset["aod"].ancillary_variables = "valid uncertainty flags channel_flags"
    for name, (kind, meaning) in _BITS.items():
        dimensions = by_channel if name == "channel_flags" else by_channel[:1]
        for word, shift in _words(name):
            word_flags = [flag for flag in kind if flag >> shift & _WORD_MASK]
            meanings = " ".join(str(flag.name).lower() for flag in word_flags)
            masks = np.array([flag >> shift for flag in word_flags], "i4")
            variable(word, "i4", dimensions, meaning, flag_masks=masks, flag_meanings=meanings)
    coded = dict.fromkeys(SOURCE_COLUMNS, tuple(source.name.lower() for source in Source))
    for name, values in (coded | {"body": tuple(BODIES), "valid": ("not_valid", "valid")}).items():
        codes = {"flag_values": np.arange(len(values), dtype="i1"), "flag_meanings": " ".join(values)}
        variable(
            name, "i1", by_channel if name == "valid" else by_channel[:1], name.replace("_", " ").capitalize(), **codes
        )


def _classify(dataset: Any) -> None:
    """Give each variable its kind of content, and its standard name if CF's table has one for it."""
    for name, variable in dataset.variables.items():
        kinds = (kind for kind, starts in _CONTENT.items() if name.startswith(starts))
        variable.coverage_content_type = next(kinds, "auxiliaryInformation")
        if name in _STANDARD_NAMES:
            variable.standard_name = _STANDARD_NAMES[name]


def _set_wavelengths(dataset: Any, nominal_nm: Sequence[float]) -> None:
    """Give each channel the wavelength that all its values share, or else its nominal one with a comment."""
    exact, variable = dataset[EXACT_WAVELENGTH][:], dataset["wavelength"]
    shortest, longest = np.fmin.reduce(exact), np.fmax.reduce(exact)
    variable[:] = np.where(shortest == longest, shortest, nominal_nm)
    if changing := dataset["channel"][:][shortest < longest].tolist():
        variable.long_name = "Nominal wavelength"
        variable.comment = f"It changes within this file in {', '.join(changing)}: {EXACT_WAVELENGTH} has each value's"


def _append(dataset: Any, day: Results, row: int) -> None:
    """Write one day's results, beginning at this row."""
    if day.channels != tuple(dataset["channel"][:]):
        raise InputError("the instrument's channels changed within that period: export each part by itself")
    extra = {"valid": day.valid, "body": np.full(len(day), list(BODIES).index(day.body))}
    extra |= {word: day.columns[name] >> shift & _WORD_MASK for name in _BITS for word, shift in _words(name)}
    for name, column in (day.columns | extra | {EXACT_WAVELENGTH: exact_wavelengths(day)}).items():
        if name not in ("star", OWN_UNCERTAINTY):
            dataset[name][row : row + len(day)] = column


def _attributes(dataset: Any, station: str, instruments: str) -> dict[str, Any]:
    now, time = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", dataset["time"][:]
    return {
        "Conventions": "CF-1.8, ACDD-1.3",
        **discovery.of_subject(station, instruments, time),
        "source": f"aodstream {__version__}",
        "history": f"{now} aodstream export",
        "date_created": now,
        **discovery.of_time(time),
        **discovery.of_place(*(dataset[name][:] for name in ("latitude", "longitude", "altitude_m"))),
        "station": station,
        "instrument": instruments,
    }


def write(
    path: Path,
    days: Iterable[Results],
    nominal_nm: Sequence[float] = (),
    serials: Mapping[str, str] | None = None,
    provenance: Callable[[], Mapping[str, str]] = dict,
) -> int:
    """Write results that have the same channels, and return the number of observations.

    `serials` are by instrument. `provenance` gives further global attributes, and is called when all days are written.
    """
    stars: list[str] = []
    instruments: list[str] = []
    with netcdf_library("Writing netCDF").Dataset(path, "w") as dataset:
        for day in days:
            if not dataset.variables:
                _define(dataset, day)
                station, nominal_nm = day.station, nominal_nm or day.wavelength_nm
            _append(dataset, day, len(instruments))
            stars += day.columns["star"].tolist() if "star" in day.columns else [""] * len(day)
            instruments += [day.instrument] * len(day)
        if not instruments:
            return 0
        dataset.set_auto_mask(False)
        order = np.argsort(dataset["time"][:])
        if (np.diff(order) < 0).any():  # the Moon was observed between two scans of the Sun
            for variable in dataset.variables.values():
                if variable.dimensions[0] == "time":
                    variable[:] = variable[:][order]
        if any(stars):
            _define_text(dataset, "star", "time", "Name of the star", (stars[row] for row in order))
        instruments, serials = [instruments[row] for row in order], serials or {}
        _define_text(dataset, "instrument", "time", "Name of the instrument", instruments)
        _define_text(dataset, "serial", "time", "Serial of the instrument", (serials.get(n, "") for n in instruments))
        _set_wavelengths(dataset, nominal_nm)
        _classify(dataset)
        dataset.setncatts(_attributes(dataset, station, ", ".join(dict.fromkeys(instruments))) | dict(provenance()))
    return len(instruments)
