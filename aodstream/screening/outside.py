"""Cloud tests that ask another instrument of the station. Each stands aside where that one is silent."""

import numpy as np

from aodstream.arrays import Floats, Mask, matched
from aodstream.model.bodies import BODIES
from aodstream.model.flags import Flag
from aodstream.physics import air, sun
from aodstream.screening.registry import cloud_test
from aodstream.screening.scene import Scene, Verdict

WITHIN_S = 150


def _witness(scene: Scene, quantity: str) -> Floats:
    if quantity not in scene.ancillary:
        return np.full(len(scene.time), np.nan)
    return matched(*scene.ancillary[quantity], scene.time, WITHIN_S)


@cloud_test(Flag.SKY_CAMERA)
def sky_camera(scene: Scene, clear: Mask) -> Verdict:
    obscured = _witness(scene, "sun_obscured")
    return Verdict(obscured > 0.5, ~np.isnan(obscured))


@cloud_test(Flag.PANDORA_QUALITY)
def pandora_quality(scene: Scene, clear: Mask) -> Verdict:
    """Pandora's flag ends in 2: low quality, mostly from cloud (HARMONIA 2024, section 2.4)."""
    flag = _witness(scene, "pandora_flag")
    return Verdict(flag % 10 >= 2, ~np.isnan(flag))


@cloud_test(Flag.GHI_NOT_CLEAR, whole_day=True)
def ghi_not_clear(scene: Scene, clear: Mask) -> Verdict:
    """Global irradiance departs from a clear sky's, by Reno and Hansen 2016 as pvlib implements it."""
    import pandas as pd
    from pvlib import clearsky

    if "ghi_wm2" not in scene.ancillary or BODIES[scene.body].by_night:
        return scene.stand_aside
    minutes = np.arange(scene.time[0] // 60 - 10, scene.time[-1] // 60 + 11) * 60
    ghi = matched(*scene.ancillary["ghi_wm2"], minutes, 45)
    station = scene.station
    sky = sun.position(minutes, station.latitude, station.longitude)
    known = ~np.isnan(ghi) & (sky.zenith_deg < 88)
    if known.sum() < 20:
        return scene.stand_aside
    zenith = np.minimum(sky.zenith_deg, 89.9)
    mass = air.air_mass(zenith) * air.standard_pressure_hpa(station.altitude_m) / air.STANDARD_PRESSURE_HPA
    # A nominal turbidity will do: the detector rescales the model to the day's clear periods.
    model = clearsky.ineichen(zenith, mass, 3.0, station.altitude_m, 1364 / sky.distance_au**2)["ghi"]
    index = pd.to_datetime(minutes, unit="s", utc=True)
    with np.errstate(all="ignore"):
        cloudless = clearsky.detect_clearsky(pd.Series(np.nan_to_num(ghi), index), pd.Series(model, index))
    verdict = matched(minutes[known], cloudless.to_numpy(float)[known], scene.time, 60)
    return Verdict(verdict == 0, ~np.isnan(verdict))
