"""The cloud screens, each a set of tests."""

from aodstream.model.flags import Flag

# AERONET's tests that can run at once, and those that wait for the whole day.
_ROLLING = Flag.SIGNAL_VARIABILITY | Flag.TRIPLET | Flag.ANGSTROM | Flag.SMOOTHNESS
DAILY = Flag.STAND_ALONE | Flag.THREE_SIGMA | Flag.FEW_POINTS
SCREENS = {
    "aeronet-v3": _ROLLING | DAILY,
    "hand-held": _ROLLING,  # no whole-day tests, since a day may have only a few scans
    "skynet": Flag.SMIRNOV_TRIPLET | Flag.SMIRNOV_SMOOTHNESS | DAILY,
    "gaw-pfr": Flag.AIR_MASS_DERIVATIVE | Flag.THICK_CLOUD | Flag.SMIRNOV_TRIPLET,
    "knn": Flag.NEAREST_NEIGHBOURS,
    "garrido": Flag.SLOPE_OUTLIER,
    "granada": Flag.GRANADA_RANGE | Flag.GRANADA_JUMP | Flag.GRANADA_OUTLIER | Flag.GRANADA_NIGHT,
    "eureka": Flag.EUREKA_RANGE | Flag.EUREKA_SLOPE | Flag.EUREKA_OUTLIER,
    "ny-alesund": Flag.NY_ALESUND_RANGE | Flag.NY_ALESUND_TRIPLET | Flag.SMIRNOV_SMOOTHNESS | Flag.NY_ALESUND_NIGHT,
    "brewer": Flag.FEW_SCANS | Flag.OZONE_DEVIATION | Flag.AOD_DEVIATION | Flag.WAVELENGTH_SHIFT,
    "none": Flag(0),
}
