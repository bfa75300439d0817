"""Reads the spectrum in a message, and averages it over the bands of spectrally resolved AOD."""

from typing import Any

import numpy as np

from aodstream.arrays import Floats
from aodstream.formats.messages.json_values import number_in
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.messages import Observation
from aodstream.physics import gases, spectra

SPECTRUM_NM = (100, 5000)  # assumed: a wavelength outside this range is in another unit

# assumed: spectrally resolved AOD has a band of this width every 5 nm, except within 2.5 nm of a gas band
NARROW_WIDTH_NM = 10.0
_GRID_NM = np.arange(330, 1680, 5.0)
NARROW_NM = _GRID_NM[~(gases.in_gas_band(_GRID_NM - 2.5) | gases.in_gas_band(_GRID_NM + 2.5))]


def spectrum_of(body: dict[str, Any]) -> tuple[Floats, Floats]:
    """Return a message's wavelengths in nm, in rising order, and the irradiance at each, with NaN for none."""
    spectrum = body["spectrum"]
    lists: list[Any] = (
        [spectrum.get(key) for key in ("wavelength_nm", "irradiance")] if isinstance(spectrum, dict) else []
    )
    if not lists or not all(isinstance(series, list) for series in lists) or len(lists[0]) != len(lists[1]):
        raise InputError("spectrum needs the lists wavelength_nm and irradiance, of one length")
    if not 2 <= len(lists[0]) <= limits.SPECTRUM_POINTS:
        raise InputError(f"a spectrum has from 2 points to the limit of {limits.SPECTRUM_POINTS}")
    plain = [series if set(map(type, series)) == {float} else [number_in(v) for v in series] for series in lists]
    wavelength, irradiance = np.array(plain, float)
    order = np.argsort(wavelength)
    wavelength, irradiance = wavelength[order], irradiance[order]
    shortest, longest = SPECTRUM_NM
    if not ((wavelength > shortest) & (wavelength < longest)).all() or not np.diff(wavelength).all():
        raise InputError(f"a spectrum's wavelengths must be distinct, and between {shortest} and {longest} nm")
    measured = (irradiance > limits.FILL_VALUES_BELOW) & (irradiance < limits.LARGEST_NUMBER)
    return wavelength, np.where(measured, irradiance, np.nan)


def in_narrow_bands(observation: Observation, body: dict[str, Any]) -> Observation | None:
    """Return the observation with the bands at NARROW_NM as its channels, or None if its message has no spectrum."""
    if body.get("signals") is not None:
        return None
    means = spectra.band_means(*spectrum_of(body), NARROW_NM, np.full(len(NARROW_NM), NARROW_WIDTH_NM))
    return observation._replace(signals=means.tobytes())
