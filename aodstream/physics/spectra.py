"""The shape of an aerosol spectrum. Rows are observations and columns are wavelengths. NaN values are left out."""

import numpy as np

from aodstream.arrays import Floats, Mask, log, mean

# Assumed: the rules for interpolating a spectrum.
TYPICAL_ANGSTROM = 1.2  # the exponent that serves where the data give none
REACH = 0.12  # how far in ln(wavelength) a spectrum is extrapolated
SAME_WAVELENGTH = 0.002  # in ln(wavelength): channels closer than this are averaged
LEAST_BASELINE = 0.04  # in ln(wavelength): channels closer than this give no slope
SLOPE_LIMITS = (-4, 2)  # of ln AOD against ln(wavelength), when interpolating

SMOOTH_NM = (360, 890)  # assumed: the channels to which a curve is fitted, which are AERONET's from 380 to 870 nm

# Published (O'Neill 2003): the coarse mode's exponent, and a, b and c of the fine mode's α′ = a α² + b α + c.
COARSE_ANGSTROM = -0.15
FINE_CURVATURE = (-0.26, 0.541534, 1.583359)


def in_smooth_range(wavelength_nm: Floats) -> Mask:
    """Tell which channels lie within `SMOOTH_NM`, and so count for a spectrum's curvature and for AOD at 550 nm."""
    return (wavelength_nm >= SMOOTH_NM[0]) & (wavelength_nm <= SMOOTH_NM[1])


def angstroms(aod: Floats, wavelength_nm: Floats, members: Mask) -> Floats:
    """Return Ångström exponents by observation and set of channels, by least squares in log-log space.

    `members` is by channel and set, and tells which channels belong to each set. An exponent is NaN unless its set has
    a positive AOD at two separate wavelengths.
    """
    present, x = aod > 0, np.log(wavelength_nm / 500)[:, None]
    y, powers = np.log(np.where(present, aod, 1)), np.array([members, members * x, members * x**2])
    (count, sum_x, sum_xx), (sum_y, sum_xy) = present.astype(float) @ powers, y @ powers[:2]
    variance = count * sum_xx - sum_x**2
    return np.asarray((sum_x * sum_y - count * sum_xy) / np.where(variance > 2e-3 * count, variance, np.nan))


def angstrom(aod: Floats, wavelength_nm: Floats) -> Floats:
    """Return each observation's Ångström exponent over all the channels."""
    return angstroms(aod, wavelength_nm, np.ones((len(wavelength_nm), 1), bool))[:, 0]


def curvature(aod: Floats, wavelength_nm: Floats) -> tuple[Floats, Floats, Floats]:
    """Return AOD, the Ångström exponent α and its derivative α′, all at 500 nm.

    They come from a fit of ln AOD as a quadratic in ln wavelength, and are NaN with fewer than three wavelengths.
    """
    y = log(aod)
    present = ~np.isnan(y)
    x = np.log(wavelength_nm / 500)
    powers = x[:, None] ** np.arange(5)
    s0, s1, s2, s3, s4 = (present @ powers).T
    t0, t1, t2 = (np.where(present, y, 0) @ powers[:, :3]).T
    # The normal equations are solved by cofactors, so that a singular row gives NaN and leaves the others alone.
    c00, c01, c02 = s2 * s4 - s3 * s3, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2
    c11, c12, c22 = s0 * s4 - s2 * s2, s1 * s2 - s0 * s3, s0 * s2 - s1 * s1
    determinant = s0 * c00 + s1 * c01 + s2 * c02
    determinant = np.where(determinant > 1e-5, determinant, np.nan)
    return (
        np.exp((c00 * t0 + c01 * t1 + c02 * t2) / determinant),
        -(c01 * t0 + c11 * t1 + c12 * t2) / determinant,
        -2 * (c02 * t0 + c12 * t1 + c22 * t2) / determinant,
    )


def interpolate(aod: Floats, wavelength_nm: Floats, wanted_nm: float) -> Floats:
    """Return AOD at one wavelength, by Ångström's law between the nearest values on either side of it.

    With values on one side only, it extrapolates by at most `REACH`, and returns NaN beyond that.
    """
    if not aod.shape[1]:
        return np.full(len(aod), np.nan)
    offset = np.log(wavelength_nm / wanted_nm)
    pattern = aod[:1] if (aod > 0).all() else aod  # without holes, every row takes the same two columns
    distance = np.where(np.isnan(pattern), np.inf, np.abs(offset))
    rows = np.arange(len(pattern))
    # The line runs through the nearest channel, and a second one that lies on the other side if any does.
    first = distance.argmin(axis=1)
    gap = offset - offset[first][:, None]
    same_side = offset * offset[first][:, None] > 0
    other_side_first = np.where(same_side, distance + 10, distance)  # 10 is beyond any distance
    rank = np.where((np.abs(gap) > LEAST_BASELINE) & (pattern > 0), other_side_first, np.inf)
    second = rank.argmin(axis=1)
    paired = np.isfinite(rank[rows, second])
    near = mean(np.where(np.abs(gap) < SAME_WAVELENGTH, aod, np.nan), axis=1)
    slope = (log(aod[np.arange(len(aod)), second]) - log(near)) / np.where(paired, gap[rows, second], np.nan)
    lowest, highest = SLOPE_LIMITS
    slope = np.where(np.isnan(slope), -TYPICAL_ANGSTROM, np.minimum(np.maximum(slope, lowest), highest))
    covered = (np.abs(offset[first]) <= REACH) | (paired & ~same_side[rows, second])
    return np.where(covered, near * np.exp(-slope * offset[first]), np.nan)


def fine_mode_curvature(alpha: Floats) -> Floats:
    """Return α′ of a fine mode whose Ångström exponent is α (O'Neill 2003)."""
    a, b, c = FINE_CURVATURE
    return a * alpha**2 + b * alpha + c


def fine_mode_fraction(alpha: Floats, alpha_prime: Floats) -> Floats:
    """Return the fine mode's share of AOD at 500 nm, from 0 to 1, by spectral deconvolution (O'Neill 2003)."""
    coarse, (a, b, c) = COARSE_ANGSTROM, FINE_CURVATURE
    excess = np.where(np.abs(alpha - coarse) < 1e-6, 1e-6, alpha - coarse)

    def solve(derivative: Floats) -> Floats:
        t = excess - derivative / excess + b + 2 * a * coarse
        root = np.sqrt(t**2 + 4 * (1 - a) * (c + (b + a * coarse) * coarse))
        share: Floats = excess * 2 * (1 - a) / np.maximum(t + root, 1e-9)
        return share

    # The method corrects α′ for a bias that peaks at a fine fraction of 0.78.
    bias = 0.65 * np.exp(-((solve(alpha_prime) - 0.78) ** 2) / (2 * 0.18**2))
    return np.minimum(np.maximum(solve(alpha_prime + bias), 0), 1)


def band_means(wavelength_nm: Floats, spectrum: Floats, centre_nm: Floats, width_nm: Floats) -> Floats:
    """Return a spectrum's mean over each rectangular band, or NaN for a band that it does not cover without a hole."""
    present = np.isfinite(spectrum)
    step = np.diff(wavelength_nm)
    values = np.where(present, spectrum, 0)
    area = np.concatenate([[0], np.cumsum(step * (values[1:] + values[:-1]) / 2)])
    holes = np.concatenate([[0], np.cumsum(step * ~(present[1:] & present[:-1]))])
    edges = np.stack([centre_nm - width_nm / 2, centre_nm + width_nm / 2])
    below = np.clip(np.searchsorted(wavelength_nm, edges) - 1, 0, len(step) - 1)
    partial = (edges - wavelength_nm[below]) * (values[below] + np.interp(edges, wavelength_nm, values)) / 2
    low, high = area[below] + partial
    missing = np.diff(np.interp(edges, wavelength_nm, holes, left=np.nan, right=np.nan), axis=0)[0]
    return np.where(missing == 0, (high - low) / width_nm, np.nan)


def modes(aod: Floats, wavelength_nm: Floats) -> tuple[Floats, Floats]:
    """Return AOD at 500 nm, and the fine mode's share of it, from the channels between 360 and 890 nm."""
    inside = in_smooth_range(wavelength_nm)
    aod, wavelength_nm = aod[:, inside], wavelength_nm[inside]
    total, alpha, alpha_prime = curvature(aod, wavelength_nm)
    # The curvature is only known from a spectrum that reaches from the blue into the near infrared.
    present = aod > 0
    wide = present[:, wavelength_nm < 450].any(axis=1) & present[:, wavelength_nm > 850].any(axis=1)
    return total, np.where(wide, fine_mode_fraction(alpha, alpha_prime), np.nan)
