"""Light scattered by aerosol into the field of view, which makes the beam read too bright.

Single scattering: of the light that aerosol takes from the beam, the part diffracted by coarse particles
stays within a few degrees of the Sun. The ratio of aureole to beam is m × AOD × that part.
"""

import numpy as np

from aodstream.arrays import Floats

# The coarse mode's share of extinction at 500 nm. The shares are chosen to reproduce the libRadtran
# figures in HARMONIA 2024, section 4.2.2.4.
COARSE_SHARE = {"dust": 0.72, "maritime": 0.70, "continental": 0.20, "urban": 0.16}
COARSE_RADIUS_NM = 1600  # effective radius
WIDTH = 0.65  # of the log-normal size distribution, in ln(radius)
FINE_ANGSTROM = 1.8


def captured_fraction(wavelength_nm: Floats, field_of_view_deg: float, aerosol: str) -> Floats:
    """The share of aerosol extinction that is scattered into a field of view of this full angle.

    Half of a large particle's extinction is diffraction, and Rayleigh's 1 − J0² − J1² gives the part of an
    Airy pattern inside an angle.
    """
    from scipy.special import j0, j1

    fine_to_coarse = (1 / COARSE_SHARE[aerosol] - 1) * (wavelength_nm / 500) ** -FINE_ANGSTROM
    steps = np.linspace(-3, 3, 61)
    weight = np.exp(-(steps**2) / 2)
    radii_nm = COARSE_RADIUS_NM * np.exp(WIDTH * steps - WIDTH**2 / 2)
    phase = 2 * np.pi * radii_nm / wavelength_nm[:, None] * np.sin(np.radians(field_of_view_deg / 2))
    diffracted = 0.5 * (1 - j0(phase) ** 2 - j1(phase) ** 2) @ weight / weight.sum()
    return np.asarray(diffracted / (1 + fine_to_coarse))


def circumsolar_ratio(aod: Floats, air_mass: Floats, fraction: Floats) -> Floats:
    """Aureole over beam plus aureole (HARMONIA 2024, eq. 4.9)."""
    aureole = air_mass * np.maximum(aod, 0) * fraction
    return aureole / (1 + aureole)
