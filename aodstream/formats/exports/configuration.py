"""The part of a configuration that made some instruments' values, as TOML that can be published.

Settings are taken by name from the lists below, so a new key stays out of exports until it is listed here. The tables
of the services (broker, InfluxDB, web server, notifications) and the stations' feeds are never read.
"""

import hashlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w

from aodstream.config.base import Settings
from aodstream.config.screens import SCREENS
from aodstream.config.serials import bearers, of_model
from aodstream.config.settings import Config
from aodstream.model.flags import Flag, names

STATION_KEYS = (
    "latitude", "longitude", "altitude_m", "pressure_hpa", "ozone_du", "no2_du", "water_cm", "pressure_max_age_h",
    "ozone_max_age_h", "no2_max_age_h", "water_max_age_h", "high_aod", "neighbour_km", "timezone", "former_names",
    "inputs",
)  # fmt: skip
SCREEN_KEYS = (
    "screen", "extra_tests", "max_air_mass", "knn_threshold", "noise_pct", "min_signal", "saturation_signal",
    "extinction_limit",
)  # fmt: skip
INSTRUMENT_KEYS = (
    "station", "model", "serial", "in_service", "channels", "calibrations", "columns", "former_names", "body", "stars",
    "star_method", "pair_within_s", "pair_air_mass_gap", "time_offset_s", "clock", "timezone", "date_order",
    "burst_step_s", "hand_held", "measures_ozone", "calibration_uncertainty_pct", "fit_wavelength", "toa_spectrum",
    "broadband", "moon_gain", "field_of_view_deg", "window_zenith_deg", "circumsolar", "circumsolar_table",
    *SCREEN_KEYS, "drift_limit_pct", "obstruction_limit_pct", "clock_limit_s", "min_battery_v", "dark_days",
    "silent_after_h", "calibration_max_age_days", "topic",
)  # fmt: skip


def instruments_behind(config: Config, instruments: Collection[str]) -> list[str]:
    """Return these instruments, their neighbours, and those that measure ozone for any of them."""
    involved = {*instruments, *(other for name in instruments for other in config.neighbours(name))}
    involved |= {other for name in involved for other in config.measuring_ozone(config.instruments[name].station)}
    return [name for name in config.instruments if name in involved]  # this order decides between equally near ones


def instruments_recorded(config: Config, station: str) -> list[str]:
    """Return the instruments that a station's values rest on, and those that rows of its files may belong to.

    The latter are all of its own instruments, and the same heads while they serve other stations.
    """
    own = [config.instruments[name] for name in config.instruments_at[station]]
    moved = (name for each in own for name in bearers(config, of_model(config, each.model), each.serial))
    return instruments_behind(config, {*config.instruments_at[station], *moved})


def _plain(value: Any) -> Any:
    """Turn a setting into what TOML holds. Of a file's path only the name is kept."""
    if isinstance(value, Settings):
        return _table(value, type(value).model_fields)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value.name if isinstance(value, Path) else value


def _table(settings: Settings, keys: Collection[str]) -> dict[str, Any]:
    """Return these settings with their defaults spelt out, since a later version may have other defaults."""
    fields = type(settings).model_fields
    table = {key: _plain(getattr(settings, key)) for key in keys}
    return {
        fields[key].alias or key: value
        for key, value in table.items()
        if value not in (None, {}, []) or (value == [] and fields[key].default)
    }


def _spectrum_comments(config: Config, instruments: Collection[str]) -> str:
    """Return TOML comments that name each file of a solar spectrum, with its checksum."""
    spectra = (config.instruments[name].toa_spectrum for name in instruments)
    return "".join(
        f"# Put the spectrum {path.name!r} beside this file. "
        f"Its SHA-256 is {hashlib.sha256(path.read_bytes()).hexdigest()}\n"
        for path in dict.fromkeys(spectra)
        if isinstance(path, Path)
    )


def configuration_toml(config: Config, station: str) -> str:
    """Return a configuration that gives a station's instruments the same results as the whole one does."""
    instruments = instruments_recorded(config, station)
    places = {config.instruments[name].station for name in instruments}
    stations = {
        name: _table(each, (*STATION_KEYS, "credit") if name == station else STATION_KEYS)
        for name, each in config.stations.items()
        if name in places
    }
    tables = {name: _table(config.instruments[name], INSTRUMENT_KEYS) for name in instruments}
    return _spectrum_comments(config, instruments) + tomli_w.dumps({"stations": stations, "instruments": tables})


def screens_toml(config: Config, instruments: Collection[str]) -> str:
    """Return a table for each instrument with its screen, that screen's tests, and the settings that they use."""
    tables = {name: _table(config.instruments[name], SCREEN_KEYS) for name in instruments}
    for table in tables.values():
        table["tests"] = names(Flag, SCREENS[table["screen"]] | Flag.AIR_MASS).split("|")
    return tomli_w.dumps(tables)
