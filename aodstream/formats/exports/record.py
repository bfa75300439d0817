"""The record in a netCDF export of how it was made, from which `process` can make its results again."""

import os
from pathlib import Path
from typing import NamedTuple

from aodstream.config.settings import Config, parse_config
from aodstream.formats.netcdf import NETCDF_MAGIC, netcdf_library
from aodstream.model.errors import ConfigError

WITHHELD = "configuration_withheld"  # the attribute that says why an export has no record


class Record(NamedTuple):
    """All that `process` needs besides the raw files. Each field is stored as the global attribute of its name."""

    configuration: str  # TOML
    logbook: str  # CSV
    software: str  # the version of aodstream
    option_instrument: str = ""  # the `--instrument` with which the files were read
    option_station: str = ""  # and the `--station`

    def attributes(self) -> dict[str, str]:
        """Return the record as netCDF's global attributes."""
        return {name: text for name, text in self._asdict().items() if text}

    def config(self, path: Path) -> Config:
        """Check and return the configuration. `path` is the export's, beside which any spectrum's file lies."""
        try:
            return parse_config(self.configuration.encode(), path.absolute().parent)
        except ConfigError as error:
            raise ConfigError(f"{path}: its attribute `configuration`: {error}") from None


def is_netcdf(path: str | os.PathLike[str]) -> bool:
    """Tell whether this is a netCDF file. A pipe is not looked into, since that would take its first bytes."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(4) in NETCDF_MAGIC  # an export may have been converted to a classic format


def read_record(path: Path) -> Record:
    """Return an export's record, or raise ConfigError with the reason why it has none."""
    try:
        with netcdf_library("Reading netCDF").Dataset(path.absolute()) as dataset:
            attributes = {name: str(dataset.getncattr(name)) for name in dataset.ncattrs()}
    except OSError as error:
        raise ConfigError(f"{path}: it is damaged netCDF: {error.strerror}") from None
    if WITHHELD in attributes:
        raise ConfigError(f"{path} records no configuration. {attributes[WITHHELD]}")
    if not attributes.keys() >= {"configuration", "logbook", "software"}:
        raise ConfigError(f"{path} records no configuration: it is no export of aodstream, or one of an older version")
    return Record(*(attributes.get(name, "") for name in Record._fields))
