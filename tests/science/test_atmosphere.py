"""Each term of the retrieval by itself, against its source. Agreement with AERONET at one site leaves these open."""

import numpy as np
import pytest

from aodstream.model.flags import ChannelFlag
from aodstream.physics import air, broadband, gases
from tests.support import sky
from tests.support.run import run
from tests.support.sky import NOON

LOW_SUN = [-395, -390, -385]  # minutes from noon, at air masses of 6 to 7


def slant_change(table, other):
    """The optical depth along the beam that the second configuration puts down to gases, beyond the first."""
    first, second = (run(each, sky.observations(LOW_SUN)).results() for each in (table, other))
    return (first["aod"] - second["aod"]) * first["air_mass"][:, None], first["zenith_deg"]


def test_ozone_takes_the_path_through_a_shell_22_km_up():
    """Komhyr 1989, with an Earth radius of 6371 km."""
    tables = [sky.config({"ozone_du": du}) for du in (200, 400)]
    for table in tables:
        table["instruments"]["one"]["channels"]["500"]["ozone_per_du"] = 1 / 2000
    change, zenith_deg = slant_change(*tables)
    path = 6393 / np.sqrt(6393**2 - (6371 * np.sin(np.radians(zenith_deg))) ** 2)
    assert change[:, 1] == pytest.approx(0.1 * path, rel=1e-3)


def test_water_vapour_takes_its_own_path():
    """Kasten 1965, and AERONET's 0.002259 per cm at 1020 nm."""
    change, zenith_deg = slant_change(sky.config({"water_cm": 1}), sky.config({"water_cm": 6}))
    path = 1 / (np.cos(np.radians(zenith_deg)) + 0.0548 * (92.65 - zenith_deg) ** -1.452)
    assert change[:, 4] == pytest.approx(5 * 0.002259 * path, rel=1e-3)


def test_co2_and_methane_at_1640_nm_go_with_pressure():
    """AERONET's 0.01337 at 1013.25 hPa, beside Rayleigh's 0.0012."""
    tables = [sky.config({"pressure_hpa": hpa}) for hpa in (0.92 * 1013.25, 1013.25)]
    for table in tables:
        table["instruments"]["one"]["channels"]["1020"]["wavelength_nm"] = 1640
    change, zenith_deg = slant_change(*tables)
    assert change[:, 4] / air.air_mass(zenith_deg) == pytest.approx(0.08 * (0.01337 + 0.0012), rel=0.01)


def test_an_instrument_carried_uphill_takes_the_standard_atmospheres_pressure():
    messages = sky.observations([0, 5, 10])
    for (*_, body), altitude_m in zip(messages, (0, 1000, 5000), strict=True):
        body |= {"latitude": 40, "longitude": 0, "altitude_m": altitude_m}
    pressure = run(sky.config(), messages).results()["pressure_hpa"]
    assert pressure == pytest.approx([1013.25, 898.75, 540.20], abs=0.05)  # ISO 2533


def test_saturation_vapour_pressure():
    """Over water at 0, 20 and 30 °C, by Goff and Gratch."""
    pressure = gases.vapour_pressure_hpa(np.array([0.0, 20, 30]), np.full(3, 100.0))
    assert pressure == pytest.approx([6.108, 23.37, 42.43], rel=0.003)


def test_the_ozone_climatology_has_its_northern_maximum_in_spring_and_its_antarctic_hole_in_october():
    middles = 1704067200 + (np.arange(12) + 0.5) * 365.25 / 12 * 86400  # of the months of 2024
    assert 1 + gases.climatological_ozone_du(middles, 60).argmax() in (2, 3, 4)
    assert 1 + gases.climatological_ozone_du(middles, -80).argmin() in (9, 10)


def test_clean_air_takes_less_from_a_pyrheliometer_on_a_mountain():
    """Kannel 2012 gives it an optical depth of 0.1 at sea level."""
    low, high = broadband.broadband_aod(np.full(2, 0.8), np.ones(2), 1013.25 * np.array([1, 0.7]))
    assert high - low == pytest.approx(0.03)


def flags_at_440(signals, **settings):
    messages = sky.observations([0, 5, 10], scans=3)
    messages[1][2]["signals"]["440"] = signals
    return ChannelFlag(int(run(sky.config(**settings), messages).results().channel_flags[1, 0]))


def test_a_signal_is_too_low_under_a_1500th_of_v0():
    top = sky.V0 / 1.0163**2  # the Earth is near aphelion
    assert ChannelFlag.LOW_SIGNAL in flags_at_440([top / 1550] * 3)
    assert ChannelFlag.LOW_SIGNAL not in flags_at_440([top / 1450] * 3)


def test_one_scan_at_full_scale_saturates_its_burst():
    assert ChannelFlag.SATURATED in flags_at_440([98_000, 99_000, 98_000], saturation_signal=99_000)
    assert ChannelFlag.SATURATED not in flags_at_440([98_000, 98_999, 98_000], saturation_signal=99_000)


@pytest.mark.parametrize(("aod", "flag"), [(-0.008, 0), (-0.012, ChannelFlag.NEGATIVE_AOD)])
def test_aod_may_be_negative_by_a_hundredth(aod, flag):
    results = run(sky.config(), sky.observations([0, 5, 10], aod=aod, alpha=0)).results()
    assert (results.channel_flags == flag).all()


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_observations_with_one_time_the_more_complete_stands(order):
    (whole,) = sky.observations([0])
    part = ("here", "one", {"time": NOON, "signals": {"500": 1000}})
    assert run(sky.config(), [whole, part][::order]).results()["aod"][0, 1] == pytest.approx(0.1, abs=1e-3)
