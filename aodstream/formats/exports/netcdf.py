"""One instrument's results as CF netCDF."""

from collections.abc import Iterable
from datetime import UTC, datetime
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np

from aodstream.model.bodies import BODIES
from aodstream.model.errors import InputError, MissingExtraError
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
    "angstrom_440_870": "angstrom_exponent_of_ambient_aerosol_in_air",
    "water_cm": "lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
    "pressure_hpa": "surface_air_pressure",
    "latitude": "latitude",
    "longitude": "longitude",
}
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
    """The variables that hold a column of bits, each with its first bit: `flags`, then `flags_2` if they need it."""
    shifts = range(0, max(_BITS[name][0]).bit_length(), _WORD_BITS)
    return [(f"{name}_{number}" if shift else name, shift) for number, shift in enumerate(shifts, 1)]


def _define_text(dataset: Any, name: str, dimension: str, meaning: str, texts: Iterable[str]) -> None:
    """As characters: to CF, a variable of strings that is named as its dimension is a coordinate, and must be numbers.

    `_Encoding` makes netCDF4 and xarray read them as strings, so that xarray can select by them.
    """
    encoded = np.array([text.encode() for text in texts], "S")
    dataset.createDimension(f"{name}_length", encoded.itemsize)
    made = dataset.createVariable(name, "S1", (dimension, f"{name}_length"))
    made[:] = encoded.view("S1").reshape(len(encoded), -1)
    made.setncatts({"long_name": meaning, "_Encoding": "utf-8"})


def _define(dataset: Any, first: Results) -> None:
    def variable(name: str, kind: str, dimensions: tuple[str, ...], meaning: str, **attributes: Any) -> Any:
        packing = (
            {"zlib": True, "chunksizes": (1024, len(first.channels))[: len(dimensions)]} if "time" in dimensions else {}
        )
        fill = np.nan if kind == "f8" and name not in ("time", "wavelength") else None
        made = dataset.createVariable(name, kind, dimensions, fill_value=fill, **packing)
        made.setncatts({"long_name": meaning, **attributes})
        return made

    dataset.setncatts({
        "Conventions": "CF-1.8",
        "title": f"Aerosol optical depth of {first.instrument} at {first.station}",
        "source": f"aodstream {__version__}",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} aodstream export",
        "station": first.station,
        "instrument": first.instrument,
    })  # fmt: skip
    dataset.createDimension("time", None)
    dataset.createDimension("channel", len(first.channels))
    both = ("time", "channel")
    variable("time", "f8", ("time",), "Time of the first scan", standard_name="time", units=_EPOCH, calendar="standard")
    variable("calibration_time", "f8", ("time",), "Time of the calibration in use", units=_EPOCH)
    variable("next_calibration_time", "f8", ("time",), "Time of the calibration that V0 runs towards", units=_EPOCH)
    variable("v0", "f8", both, "Signal at the top of the atmosphere and 1 AU, in the instrument's unit", units="1")
    _define_text(dataset, "channel", "channel", "Name of the channel", first.channels)
    described = {"standard_name": "radiation_wavelength", "units": "nm"}
    variable("wavelength", "f8", ("channel",), "Centre wavelength", **described)[:] = first.wavelength_nm
    for each, dimensions in [
        *((v, both[:1]) for v in (*OBSERVATION_VARIABLES, *READING_VARIABLES)),
        *((v, both) for v in CHANNEL_VARIABLES),
    ]:
        made = variable(each.name, "f8", dimensions, each.description, units=each.unit)
        if each.name in _STANDARD_NAMES:
            made.standard_name = _STANDARD_NAMES[each.name]
        if dimensions == both:
            made.coordinates = "wavelength"
    dataset["aod"].ancillary_variables = "valid uncertainty flags channel_flags"
    for name, (kind, meaning) in _BITS.items():
        dimensions = both if name == "channel_flags" else both[:1]
        for word, shift in _words(name):
            own = [flag for flag in kind if flag >> shift & _WORD_MASK]
            meanings = " ".join(str(flag.name).lower() for flag in own)
            masks = np.array([flag >> shift for flag in own], "i4")
            variable(word, "i4", dimensions, meaning, flag_masks=masks, flag_meanings=meanings)
    coded = dict.fromkeys(SOURCE_COLUMNS, tuple(source.name.lower() for source in Source))
    for name, values in (coded | {"body": tuple(BODIES), "valid": ("not_valid", "valid")}).items():
        codes = {"flag_values": np.arange(len(values), dtype="i1"), "flag_meanings": " ".join(values)}
        variable(name, "i1", both if name == "valid" else both[:1], name.replace("_", " ").capitalize(), **codes)


def write(path: Path, days: Iterable[Results]) -> int:
    try:
        import netCDF4
    except ImportError:
        raise MissingExtraError("netcdf", "Writing netCDF") from None
    count = 0
    stars: list[str] = []
    with netCDF4.Dataset(path, "w") as dataset:
        for day in days:
            if not dataset.variables:
                _define(dataset, day)
            if day.channels != tuple(dataset["channel"][:]):
                raise InputError("the instrument's channels changed within that period: export each part by itself")
            extra = {"valid": day.valid, "body": np.full(len(day), list(BODIES).index(day.body))}
            extra |= {word: day.columns[name] >> shift & _WORD_MASK for name in _BITS for word, shift in _words(name)}
            for name, column in (day.columns | extra).items():
                if name not in ("star", OWN_UNCERTAINTY):
                    dataset[name][count : count + len(day)] = column
            stars += day.columns["star"].tolist() if "star" in day.columns else [""] * len(day)
            count += len(day)
        order = np.argsort(dataset["time"][:]) if count else np.arange(0)
        if (np.diff(order) < 0).any():  # the Moon was observed between two scans of the Sun
            for variable in dataset.variables.values():
                if variable.dimensions[0] == "time":
                    variable[:] = variable[:][order]
        if any(stars):
            _define_text(dataset, "star", "time", "Name of the star", (stars[row] for row in order))
    return count
