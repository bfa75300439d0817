"""Quantities that follow from an observation's AOD spectrum."""

from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.physics import spectra

ANGSTROM_RANGES = ((440, 870), (380, 500), (440, 675), (500, 870))
# Assumed: factors that widen a range for other makers' filters, so that 412 nm may stand for 440, and 615 is red.
BLUE_SLACK, RED_SLACK, MIDDLE_SLACK = 0.93, 1.02, 0.95


@lru_cache(maxsize=2048)
def _members(wavelength_nm: tuple[float, ...]) -> tuple[Mask, Mask, Mask]:
    """Tell, by channel and range, whether the channel lies in the range, in its blue half, and in its red half."""
    wavelength, (low, high) = np.array(wavelength_nm)[:, None], np.array(ANGSTROM_RANGES).T
    inside, middle = (wavelength >= BLUE_SLACK * low) & (wavelength <= RED_SLACK * high), np.sqrt(low * high)
    return inside, inside & (wavelength < middle), inside & (wavelength > MIDDLE_SLACK * middle)


def angstrom_exponents(aod: Floats, wavelength_nm: Floats) -> Floats:
    """Return the Ångström exponents by observation and by range of `ANGSTROM_RANGES`.

    An exponent is NaN unless both halves of its range have a value, since one half would give only its own slope.
    """
    inside, blue, red = _members(tuple(wavelength_nm.tolist()))
    present = (aod > 0).astype(float)
    return np.where((present @ blue) * (present @ red) > 0, spectra.angstroms(aod, wavelength_nm, inside), np.nan)


def derived(aod: Floats, wavelength_nm: Floats) -> dict[str, Floats]:
    """Return the exponents, AOD at 550 nm and the two modes, by column name. `aod` must be NaN where it is flagged."""
    exponents = zip(ANGSTROM_RANGES, angstrom_exponents(aod, wavelength_nm).T, strict=True)
    values = {f"angstrom_{low}_{high}": column for (low, high), column in exponents}
    inside = spectra.in_smooth_range(wavelength_nm)
    total, fraction = spectra.modes(aod, wavelength_nm)
    return values | {
        "aod550": spectra.interpolate(aod[:, inside], wavelength_nm[inside], 550),
        "fine_mode_fraction": fraction,
        "fine_aod500": fraction * total,
        "coarse_aod500": (1 - fraction) * total,
    }
