"""AERONET's test for thin cirrus, by the shape of the sky's brightness near the Sun.

Ice crystals are larger than aerosol, and scatter into a narrower and brighter peak.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.model.bodies import SUN
from aodstream.model.flags import Flag
from aodstream.model.messages import Aureole
from aodstream.screening.registry import Stage, cloud_test
from aodstream.screening.scene import Scene, Verdict

# Assumed: these are the limits of Giles et al. 2019 as recalled. They have not been checked against the paper's text.
BAND_NM = (1000, 1040)
ANGLES_DEG = (3.2, 6.0)
MIN_POINTS = 4
MIN_CORRELATION = 0.99
MAX_CURVATURE = 2e-5  # with radiance in µW/cm²/sr/nm, and angles in radians
MIN_SLOPE = 4.3
REACH_S = 1800  # a scan speaks for the observations within this time
# A CE318-T's curvature scan follows every triplet, so it speaks for that one alone. Its steps of 0.3° put
# ten points in the range, where an almucantar or a principal plane has about four.
CURVATURE_SCAN_POINTS, CURVATURE_SCAN_REACH_S = 8, 120


class Shape(NamedTuple):
    """The shape of the power law L = a φ^b that is fitted to one side of a scan, with radiance L at angle φ."""

    curvature: float  # k = |L″| / (1 + L′²)^1.5, at the smallest angle
    slope: float  # M = 1 − 2b, of ln k against ln φ
    correlation: float
    points: int

    @property
    def is_cirrus(self) -> bool:
        """Tell whether the fit is good, and has the peak of ice crystals."""
        return self.correlation > MIN_CORRELATION and self.curvature < MAX_CURVATURE and self.slope > MIN_SLOPE


def _fitted(angle: Floats, radiance: Floats) -> Shape:
    x, y = np.log(angle), np.log(radiance)
    power, log_scale = np.polyfit(x, y, 1)
    nearest = angle.min()
    first_derivative = power * np.exp(log_scale + (power - 1) * np.log(nearest))
    second_derivative = first_derivative * (power - 1) / nearest
    curvature = abs(second_derivative) / (1 + first_derivative**2) ** 1.5
    return Shape(curvature, 1 - 2 * power, abs(np.corrcoef(x, y)[0, 1]), len(np.unique(angle)))


def shapes(scan: Aureole) -> Iterator[Shape]:
    """Yield the shape of each side of the Sun that has enough points. A scan gives one side's angles as negative."""
    radiance = np.array(scan.radiance)
    for angle_deg in (np.array(scan.angle_deg), -np.array(scan.angle_deg)):
        used = (angle_deg >= ANGLES_DEG[0]) & (angle_deg <= ANGLES_DEG[1]) & (radiance > 0)
        if len(np.unique(angle_deg[used])) >= MIN_POINTS:
            with np.errstate(all="ignore"):  # a level scan has no correlation
                shape = _fitted(np.radians(angle_deg[used]), radiance[used])
            yield shape


@cloud_test(Flag.AUREOLE, Stage.SERIES, whole_day=True)
def aureole(scene: Scene, clear: Mask) -> Verdict:
    """Fail the observations of the Sun that lie near in time to a 1020 nm sky scan with the peak of ice crystals."""
    if scene.body != SUN:
        return scene.stand_aside
    failed, ran = scene.nothing.copy(), scene.nothing.copy()
    for scan in scene.aureoles:
        if BAND_NM[0] < scene.instrument.channels[scan.channel].wavelength_nm < BAND_NM[1]:
            for shape in shapes(scan):
                reach_s = CURVATURE_SCAN_REACH_S if shape.points >= CURVATURE_SCAN_POINTS else REACH_S
                near = np.abs(scene.time - scan.time) <= reach_s
                ran |= near
                if shape.is_cirrus:
                    failed |= near
    return Verdict(failed, ran)
