"""The global attributes of ACDD 1.3, by which catalogues find a data set. Any that is not known is left out."""

from typing import Any

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.instrument import Credit
from aodstream.model.times import DAY_S, HOUR_S, iso

_AOD_KEYWORD = "EARTH SCIENCE > ATMOSPHERE > AEROSOLS > AEROSOL OPTICAL DEPTH/THICKNESS"


def of_subject(station: str, instruments: str, time: Floats) -> dict[str, Any]:
    """Return the attributes that say what the data are."""
    first, last = iso(time[0]), iso(time[-1])
    compact = [text.replace("-", "").replace(":", "") for text in (first, last)]
    return {
        "title": f"Aerosol optical depth of {instruments} at {station}",
        "summary": (
            f"Spectral aerosol optical depth from the direct beam, measured by {instruments} at the station {station} "
            f"from {first} to {last}. All {len(time)} observations are kept, each with its uncertainty and flags. "
            "Use those for which `valid` is 1: the others are cloudy, or spoilt by a fault."
        ),
        "keywords": _AOD_KEYWORD,
        "keywords_vocabulary": "GCMD Science Keywords",
        "id": "_".join(["aod", station, instruments.replace(", ", "+"), *compact]),
        "platform": station,
        "processing_level": "Aerosol optical depth of each observation, with quality flags that were set automatically",
        "standard_name_vocabulary": "CF Standard Name Table v93",
    }


def of_credit(credit: Credit) -> dict[str, str]:
    """Return the attributes that say who made the data and how they may be used, from the station's `credit`."""
    named = {
        "creator_name": credit.investigator,
        "creator_email": credit.email,
        "creator_institution": credit.institution,
        "institution": credit.institution,
        "license": credit.licence,
        "citation": credit.citation,
        "acknowledgement": credit.citation,
    }
    return {name: text for name, text in named.items() if text and text.strip()}


def _duration(seconds: float) -> str:
    """Write a length of time by ISO 8601, to the millisecond."""
    days, rest = divmod(round(seconds, 3), DAY_S)
    return f"P{days:.0f}DT{rest // HOUR_S:.0f}H{rest % HOUR_S // 60:.0f}M{round(rest % 60, 3):g}S"


def of_time(time: Floats) -> dict[str, str]:
    """Return the attributes that say when the observations were made. The resolution is their median step."""
    coverage = {
        "time_coverage_start": iso(time[0]),
        "time_coverage_end": iso(time[-1]),
        "time_coverage_duration": _duration(time[-1] - time[0]),
    }
    return coverage | (
        {"time_coverage_resolution": _duration(float(np.median(np.diff(time))))} if len(time) > 1 else {}
    )


def of_place(latitude: Floats, longitude: Floats, altitude_m: Floats) -> dict[str, Any]:
    """Return the attributes that say where the observations were made: at a point, or within a box if they moved."""
    (south, north), (west, east), (low, high) = (
        (float(np.nanmin(each)), float(np.nanmax(each))) for each in (latitude, longitude, altitude_m)
    )
    # EPSG:4326 has the latitude first.
    corners = list(dict.fromkeys([f"{south} {west}", f"{north} {west}", f"{north} {east}", f"{south} {east}"]))
    shapes = {1: "POINT ({0})", 2: "LINESTRING ({0}, {1})", 4: "POLYGON (({0}, {1}, {2}, {3}, {0}))"}
    return {
        "geospatial_bounds": shapes[len(corners)].format(*corners),
        "geospatial_bounds_crs": "EPSG:4326",
        "geospatial_lat_min": south,
        "geospatial_lat_max": north,
        "geospatial_lat_units": "degrees_north",
        "geospatial_lon_min": west,
        "geospatial_lon_max": east,
        "geospatial_lon_units": "degrees_east",
        "geospatial_vertical_min": low,
        "geospatial_vertical_max": high,
        "geospatial_vertical_units": "m",
        "geospatial_vertical_positive": "up",
    }
