"""Quantities that follow from an observation's AOD spectrum."""

import numpy as np

from aodstream.arrays import Floats
from aodstream.physics import spectra

ANGSTROM_RANGES = ((440, 870), (380, 500), (440, 675), (500, 870))


def angstrom_between(aod: Floats, wavelength_nm: Floats, low_nm: float, high_nm: float) -> Floats:
    """Over the channels in the range, with 7 % of slack below and 2 % above for other makers' filters."""
    inside = (wavelength_nm >= low_nm * 0.93) & (wavelength_nm <= high_nm * 1.02)
    aod, wavelength_nm, middle_nm = aod[:, inside], wavelength_nm[inside], (low_nm * high_nm) ** 0.5
    # Channels at one end alone would give the slope of that end, under the name of the whole range.
    present = aod > 0
    spans = present[:, wavelength_nm < middle_nm].any(axis=1) & present[:, wavelength_nm > 0.95 * middle_nm].any(axis=1)
    return np.where(spans, spectra.angstrom(aod, wavelength_nm), np.nan)


def derived(aod: Floats, wavelength_nm: Floats) -> dict[str, Floats]:
    """`aod` is NaN wherever a channel is flagged."""
    values = {f"angstrom_{a}_{b}": angstrom_between(aod, wavelength_nm, a, b) for a, b in ANGSTROM_RANGES}
    inside = (wavelength_nm >= 360) & (wavelength_nm <= 890)
    aod, wavelength_nm = aod[:, inside], wavelength_nm[inside]
    total, alpha, alpha_prime = spectra.curvature(aod, wavelength_nm)
    # The curvature is only known from a spectrum that reaches from the blue into the near infrared.
    present = aod > 0
    wide = present[:, wavelength_nm < 450].any(axis=1) & present[:, wavelength_nm > 850].any(axis=1)
    fraction = np.where(wide, spectra.fine_mode_fraction(alpha, alpha_prime), np.nan)
    return values | {
        "aod550": spectra.interpolate(aod, wavelength_nm, 550),
        "fine_mode_fraction": fraction,
        "fine_aod500": fraction * total,
        "coarse_aod500": (1 - fraction) * total,
    }
