"""Computes V0 from a top-of-atmosphere spectrum, for instruments that are calibrated in W/m²/nm."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.settings import Config
from aodstream.formats.netcdf import NETCDF_MAGIC, open_netcdf
from aodstream.formats.text.table import Row, split
from aodstream.model.errors import ConfigError, InputError
from aodstream.model.text import decode
from aodstream.physics import spectra


def _from_netcdf(data: bytes) -> Floats:
    """Read wavelengths and irradiances from netCDF in the layout of the TSIS-1 solar reference spectrum."""
    with open_netcdf(data) as dataset:
        names = {name.lower(): name for name in dataset.variables}
        wavelength = next((name for lower, name in names.items() if "wavelength" in lower), None)
        if wavelength is None or "ssi" not in names:
            raise InputError("it needs a wavelength variable and SSI")
        return np.array([dataset[wavelength][:], dataset[names["ssi"]][:]], float)


def _from_text(data: bytes) -> Floats:
    rows = (split(line) if len(split(line)) > 1 else Row(line.split()) for line in decode(data).splitlines())
    points = [(row.number(0), row.number(1)) for row in rows if len(row) > 1 and row[0][:1].isdigit()]
    if len(points) < 10:
        raise InputError("it needs two columns: wavelength in nm, and irradiance in W/m²/nm")
    return np.array(points, float).T


@lru_cache(maxsize=4)
def _spectrum(source: str | Path, modified: float) -> Floats:
    """Return the wavelengths and irradiances of a file, or of pvlib's standard spectrum if `source` is a name.

    `modified` serves only as a key of the cache, so that a changed file is read again.
    """
    if isinstance(source, str):
        from pvlib.spectrum import get_reference_spectra

        standard = get_reference_spectra()["extraterrestrial"]
        return np.array([standard.index, standard], float)
    data = source.read_bytes()
    table = _from_netcdf(data) if data.startswith(NETCDF_MAGIC) else _from_text(data)
    return table[:, np.unique(table[0], return_index=True)[1]]


def band_irradiance(source: str | Path, centre_nm: Floats, width_nm: Floats) -> Floats:
    """Return a spectrum's mean irradiance in W/m²/nm over each band, or NaN where it has none."""
    wavelength, irradiance = _spectrum(source, 0 if isinstance(source, str) else source.stat().st_mtime)
    means = spectra.band_means(wavelength, irradiance, centre_nm, width_nm)
    return np.where(means > 0, means, np.nan)


def toa_v0(config: Config) -> dict[str, tuple[float, ...]]:
    """Return each channel's V0, by instrument, for the instruments that set `toa_spectrum`."""
    v0 = {}
    for name, instrument in config.instruments.items():
        if instrument.toa_spectrum is not None:
            bands = np.array([(channel.wavelength_nm, channel.fwhm_nm) for channel in instrument.channels.values()])
            try:
                v0[name] = tuple(band_irradiance(instrument.toa_spectrum, *bands.T).tolist())
            except (OSError, InputError) as error:
                reason = getattr(error, "strerror", None) or error
                raise ConfigError(f"instruments.{name}.toa_spectrum: {instrument.toa_spectrum}: {reason}") from None
    return v0
