"""Loads the configuration and options for a command that computes from files. A netCDF export can supply both."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from aodstream.cli import common
from aodstream.version import __version__

if TYPE_CHECKING:
    from aodstream.config.settings import Config


class Inputs(NamedTuple):
    """The configuration, and the options --logbook, --instrument and --station, with which files are computed."""

    config: "Config"
    logbook: Path | None
    instrument: str | None
    station: str | None


def load(config_path: Path, logbook: Path | None, instrument: str | None, station: str | None) -> Inputs:
    """Read the configuration. If `config_path` is a netCDF export, it also supplies the options that were left out."""
    from aodstream.formats.exports.record import is_netcdf, read_record

    if not is_netcdf(config_path):
        return Inputs(common.load(config_path), logbook, instrument, station)
    record = read_record(config_path)
    if record.software != __version__:
        common.say(f"aodstream {record.software} made {config_path}, and this is {__version__}: values may differ")
    return Inputs(
        record.config(config_path),
        logbook or config_path,
        instrument or record.option_instrument or None,
        station or record.option_station or None,
    )
