"""The cloud screens, each a set of tests."""

from aodstream.model.flags import Flag

_ROLLING = Flag.SIGNAL_VARIABILITY | Flag.TRIPLET | Flag.ANGSTROM | Flag.SMOOTHNESS
DAILY = Flag.STAND_ALONE | Flag.THREE_SIGMA | Flag.FEW_POINTS
SCREENS = {
    "aeronet-v3": _ROLLING | DAILY,
    "hand-held": _ROLLING,  # a few scans are a full day's work
    "skynet": Flag.SMIRNOV_TRIPLET | Flag.SMIRNOV_SMOOTHNESS | DAILY,
    "gaw-pfr": Flag.AIR_MASS_DERIVATIVE | Flag.THICK_CLOUD | Flag.SMIRNOV_TRIPLET,
    "knn": Flag.NEAREST_NEIGHBOURS,
    "garrido": Flag.SLOPE_OUTLIER,
    "none": Flag(0),
}
