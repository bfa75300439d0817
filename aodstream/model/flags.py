"""The named reasons that a result carries. The store keeps them as bits, so add new ones last and remove none."""

from enum import IntEnum, IntFlag, auto
from functools import lru_cache


class Flag(IntFlag):
    """Why an observation is not clear. AIR_MASS and all that follow it are cloud tests, in the package `screening`."""

    BELOW_HORIZON = auto()
    NO_BEAM = auto()
    UNCALIBRATED = auto()
    NO_USABLE_CHANNEL = auto()
    INSTALL_EXTRA_MOON = auto()
    WITHDRAWN = auto()
    AIR_MASS = auto()
    SIGNAL_VARIABILITY = auto()
    TRIPLET = auto()
    ANGSTROM = auto()
    SMOOTHNESS = auto()
    STAND_ALONE = auto()
    THREE_SIGMA = auto()
    FEW_POINTS = auto()
    SMIRNOV_TRIPLET = auto()
    SMIRNOV_SMOOTHNESS = auto()
    AIR_MASS_DERIVATIVE = auto()
    THICK_CLOUD = auto()
    NEAREST_NEIGHBOURS = auto()
    SLOPE_OUTLIER = auto()
    CIRRUS = auto()
    SKY_CAMERA = auto()
    GHI_NOT_CLEAR = auto()
    PANDORA_QUALITY = auto()
    GRANADA_RANGE = auto()
    GRANADA_JUMP = auto()
    GRANADA_OUTLIER = auto()
    GRANADA_NIGHT = auto()
    EUREKA_RANGE = auto()
    EUREKA_SLOPE = auto()
    EUREKA_OUTLIER = auto()
    FINE_MODE = auto()
    NY_ALESUND_RANGE = auto()
    NY_ALESUND_TRIPLET = auto()
    NY_ALESUND_NIGHT = auto()
    FEW_SCANS = auto()
    OZONE_DEVIATION = auto()
    AOD_DEVIATION = auto()
    WAVELENGTH_SHIFT = auto()
    AUREOLE = auto()


CLOUD_TESTS = tuple(str(flag.name).lower() for flag in Flag if flag >= Flag.AIR_MASS)


class ChannelFlag(IntFlag):
    """Why one channel's value is not valid."""

    MISSING = auto()
    BAD_SIGNAL = auto()
    LOW_SIGNAL = auto()
    SATURATED = auto()
    UNCALIBRATED = auto()
    NEGATIVE_AOD = auto()
    TWIN_MISMATCH = auto()
    OFF_SPECTRUM = auto()
    OBSTRUCTED = auto()
    FAULTY = auto()
    LOGBOOK = auto()
    BAD_SCAN = auto()
    NO_STAR_PAIR = auto()
    WRONG_TIME = auto()
    DRIFTED = auto()
    OUT_OF_SERVICE = auto()
    UNCERTAIN_V0 = auto()


# A value with one of these flags is no measurement of the beam. With any other flag it is one, however wrong.
UNMEASURED = int(
    ChannelFlag.MISSING
    | ChannelFlag.BAD_SIGNAL
    | ChannelFlag.LOW_SIGNAL
    | ChannelFlag.SATURATED
    | ChannelFlag.UNCALIBRATED
    | ChannelFlag.LOGBOOK
    | ChannelFlag.BAD_SCAN
    | ChannelFlag.NO_STAR_PAIR
    | ChannelFlag.OUT_OF_SERVICE
)
# These flags are set from the detectors' verdicts, after screening.
DIAGNOSED = int(ChannelFlag.OBSTRUCTED | ChannelFlag.FAULTY | ChannelFlag.WRONG_TIME | ChannelFlag.DRIFTED)


class Remark(IntFlag):
    """Something worth knowing about an observation, which is no reason to reject it."""

    UNKNOWN_CHANNEL = auto()
    CONFLICTING_DUPLICATE = auto()
    IMPLAUSIBLE_PRESSURE = auto()
    IMPLAUSIBLE_TEMPERATURE = auto()
    IMPLAUSIBLE_POSITION = auto()
    NO_TEMPERATURE = auto()
    SMOKE_RESTORED = auto()
    IMPLAUSIBLE_READING = auto()


class Source(IntEnum):
    """Where a gas column or the pressure came from."""

    CLIMATOLOGY = 0
    FALLBACK = 1
    MEASURED = 2
    RETRIEVED = 3  # from the instrument's own channels
    HUMIDITY = 4  # water, from temperature and humidity at the ground
    MODEL = 5  # a forecast or reanalysis


@lru_cache(maxsize=4096)
def names(kind: type[IntFlag], bits: int) -> str:
    """Return the names of the flags that are set in `bits`, in lower case and joined by |."""
    return "|".join(str(flag.name).lower() for flag in kind if bits & flag)
