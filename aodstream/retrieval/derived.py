"""Quantities that follow from an observation's AOD spectrum."""

from functools import lru_cache

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.physics import spectra

ANGSTROM_RANGES = ((440, 870), (380, 500), (440, 675), (500, 870))
BLUE_SLACK, RED_SLACK, MIDDLE_SLACK = 0.93, 1.02, 0.95  # so that 412 nm may stand for 440, and 615 for a red channel
AOD550_FROM_NM = (360, 890)


@lru_cache(maxsize=2048)
def _members(wavelength_nm: tuple[float, ...]) -> tuple[Mask, Mask, Mask]:
    """By channel and range: inside it, with some slack for other makers' filters; in its blue half; in its red."""
    wavelength, (low, high) = np.array(wavelength_nm)[:, None], np.array(ANGSTROM_RANGES).T
    inside, middle = (wavelength >= BLUE_SLACK * low) & (wavelength <= RED_SLACK * high), np.sqrt(low * high)
    return inside, inside & (wavelength < middle), inside & (wavelength > MIDDLE_SLACK * middle)


def angstrom_exponents(aod: Floats, wavelength_nm: Floats) -> Floats:
    """By observation and range. Channels in one half alone would give that half's slope, and so give NaN."""
    inside, blue, red = _members(tuple(wavelength_nm.tolist()))
    present = aod > 0
    return np.where((present @ blue) & (present @ red), spectra.angstroms(aod, wavelength_nm, inside), np.nan)


def derived(aod: Floats, wavelength_nm: Floats) -> dict[str, Floats]:
    """`aod` is NaN wherever a channel is flagged."""
    exponents = zip(ANGSTROM_RANGES, angstrom_exponents(aod, wavelength_nm).T, strict=True)
    values = {f"angstrom_{low}_{high}": column for (low, high), column in exponents}
    inside = (wavelength_nm >= AOD550_FROM_NM[0]) & (wavelength_nm <= AOD550_FROM_NM[1])
    total, fraction = spectra.modes(aod, wavelength_nm)
    return values | {
        "aod550": spectra.interpolate(aod[:, inside], wavelength_nm[inside], 550),
        "fine_mode_fraction": fraction,
        "fine_aod500": fraction * total,
        "coarse_aod500": (1 - fraction) * total,
    }
