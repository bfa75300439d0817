"""Light that aerosol scatters into the field of view, which makes the beam read too bright.

The model is single scattering. Coarse particles diffract a part of the light that aerosol takes from the beam, and that
part stays within a few degrees of the Sun. So the ratio of aureole to beam is m × AOD × that part.
"""

import numpy as np

from aodstream.arrays import Floats

# The coarse mode's share of extinction at 500 nm. Tuned: on the libRadtran figures in HARMONIA 2024, section 4.2.2.4.
COARSE_SHARE = {"dust": 0.72, "maritime": 0.70, "continental": 0.20, "urban": 0.16}
COARSE_RADIUS_NM = 1600  # assumed: the coarse mode's effective radius
COARSE_WIDTH = 0.65  # assumed: the standard deviation of its log-normal size distribution, in ln(radius)
FINE_ANGSTROM = 1.8  # assumed: the fine mode's Ångström exponent


def captured_fraction(wavelength_nm: Floats, field_of_view_deg: float, aerosol: str) -> Floats:
    """Return the share of aerosol extinction that is scattered into a field of view of this full angle.

    Half of a large particle's extinction is diffraction. Rayleigh's formula, 1 − J0² − J1², gives the part of the
    diffraction pattern that lies inside an angle.
    """
    from scipy.special import j0, j1

    fine_to_coarse = (1 / COARSE_SHARE[aerosol] - 1) * (wavelength_nm / 500) ** -FINE_ANGSTROM
    steps = np.linspace(-3, 3, 61)
    weight = np.exp(-(steps**2) / 2)
    radii_nm = COARSE_RADIUS_NM * np.exp(COARSE_WIDTH * steps - COARSE_WIDTH**2 / 2)
    phase = 2 * np.pi * radii_nm / wavelength_nm[:, None] * np.sin(np.radians(field_of_view_deg / 2))
    diffracted = 0.5 * (1 - j0(phase) ** 2 - j1(phase) ** 2) @ weight / weight.sum()
    return np.asarray(diffracted / (1 + fine_to_coarse))


def circumsolar_ratio(aod: Floats, air_mass: Floats, fraction: Floats) -> Floats:
    """Return the aureole's share of all the light in the field of view (HARMONIA 2024, eq. 4.9).

    `fraction` is the result of `captured_fraction`.
    """
    aureole = air_mass * np.maximum(aod, 0) * fraction
    return aureole / (1 + aureole)
