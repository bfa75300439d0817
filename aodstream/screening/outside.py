"""Cloud tests that rest on another instrument at the station. Each stands aside where that one has no value."""

import numpy as np

from aodstream.arrays import Floats, Mask, matched
from aodstream.model.bodies import BODIES
from aodstream.model.flags import Flag
from aodstream.physics import air, sun
from aodstream.screening.registry import cloud_test
from aodstream.screening.scene import Scene, Verdict

WITHIN_S = 150  # assumed: the other instrument's value must lie this near in time


def _ancillary_value(scene: Scene, quantity: str) -> Floats:
    if quantity not in scene.ancillary:
        return np.full(len(scene.time), np.nan)
    return matched(*scene.ancillary[quantity], scene.time, WITHIN_S)


@cloud_test(Flag.SKY_CAMERA)
def sky_camera(scene: Scene, clear: Mask) -> Verdict:
    """Fail an observation if the sky camera saw the Sun obscured."""
    obscured = _ancillary_value(scene, "sun_obscured")
    return Verdict(obscured > 0.5, ~np.isnan(obscured))


@cloud_test(Flag.PANDORA_QUALITY)
def pandora_quality(scene: Scene, clear: Mask) -> Verdict:
    """Fail an observation if Pandora's flag ends in 2, which mostly means cloud (HARMONIA 2024, section 2.4)."""
    flag = _ancillary_value(scene, "pandora_flag")
    return Verdict(flag % 10 >= 2, ~np.isnan(flag))


@cloud_test(Flag.GHI_NOT_CLEAR, whole_day=True)
def ghi_not_clear(scene: Scene, clear: Mask) -> Verdict:
    """Fail an observation if the global irradiance is unlike a clear sky's (Reno and Hansen 2016, by pvlib)."""
    import pandas as pd
    from pvlib import clearsky

    if "ghi_wm2" not in scene.ancillary or BODIES[scene.body].by_night:
        return scene.stand_aside
    minutes = np.arange(scene.time[0] // 60 - 10, scene.time[-1] // 60 + 11) * 60
    ghi = matched(*scene.ancillary["ghi_wm2"], minutes, 45)
    station = scene.station
    sky = sun.position(minutes, station.latitude, station.longitude)
    is_measured = ~np.isnan(ghi) & (sky.zenith_deg < 88)
    if is_measured.sum() < 20:
        return scene.stand_aside
    zenith = np.minimum(sky.zenith_deg, 89.9)
    mass = air.air_mass(zenith) * air.standard_pressure_hpa(station.altitude_m) / air.STANDARD_PRESSURE_HPA
    # A nominal turbidity will do: the detector rescales the model to the day's clear periods.
    model = clearsky.ineichen(zenith, mass, 3.0, station.altitude_m, 1364 / sky.distance_au**2)["ghi"]
    index = pd.to_datetime(minutes, unit="s", utc=True)
    with np.errstate(all="ignore"):
        cloudless = clearsky.detect_clearsky(pd.Series(np.nan_to_num(ghi), index), pd.Series(model, index))
    verdict = matched(minutes[is_measured], cloudless.to_numpy(float)[is_measured], scene.time, 60)
    return Verdict(verdict == 0, ~np.isnan(verdict))
