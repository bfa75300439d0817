"""Each cloud test, on a sky made to trip just that one."""

import numpy as np
import pvlib
import pytest

from tests.support import sky
from tests.support.run import run
from tests.support.screens import ames_score, simulated_score
from tests.support.sky import NOON

MINUTES = np.arange(-120, 120, 5)


def flagged(messages, **settings):
    flags = run(sky.config(**settings), messages).results().texts()["flags"]
    return {row: text for row, text in enumerate(flags) if text}


def bump(size, rows=20, shape=(48,)):
    values = np.zeros(shape)
    values[rows] = size
    return values


def test_a_triplet_is_cloudy_only_if_all_three_red_channels_vary():
    messages = sky.observations(MINUTES, cloud=bump([0, 0.012, 0], shape=(48, 3)), scans=3)
    assert flagged(messages) == {20: "triplet"}
    messages[20][2]["signals"]["870"] = sky.observations(MINUTES, scans=3)[20][2]["signals"]["870"]
    assert flagged(messages) == {}


def test_signals_that_vary_by_a_sixth_in_one_channel_reject_the_burst():
    messages = sky.observations(MINUTES, scans=3)
    messages[20][2]["signals"]["440"][1] *= 0.6
    assert flagged(messages) == {20: "signal_variability"}


def test_smoothness_drops_the_higher_point_of_a_jump_of_over_a_hundredth_a_minute():
    assert flagged(sky.observations(MINUTES, cloud=bump(0.06), scans=3)) == {20: "smoothness"}
    assert flagged(sky.observations(MINUTES, cloud=bump(0.04), scans=3)) == {}


def test_one_minute_samples_get_rolling_triplets_and_sparse_ones_none():
    assert flagged(sky.observations(np.arange(48), cloud=bump(0.012))) == dict.fromkeys((19, 20, 21), "triplet")
    for step, ran in ((5, True), (15, False)):
        results = run(sky.config(), sky.observations(step * np.arange(-10, 10))).results()
        assert {"triplet" in tests for tests in results.texts()["tests"]} == {ran}


def test_with_one_wavelength_the_angstrom_test_stands_aside():
    one = {"channels": {"500": {"wavelength_nm": 500}}, "calibrations": [{"time": "2024-01-01", "v0": {"500": sky.V0}}]}
    results = run(sky.config(**one), sky.observations(MINUTES, cloud=bump(0.3))).results()
    assert not any("angstrom" in tests for tests in results.texts()["tests"])
    assert np.flatnonzero(~results.clear).tolist() == [19, 20, 21]


def test_air_mass_and_angstrom_limits():
    assert flagged(sky.observations([-410, -390, -380, -370], scans=3)) == {0: "air_mass"}
    assert flagged(sky.observations(MINUTES, alpha=0.8 + bump(3.3), scans=3)) == {20: "angstrom"}


@pytest.mark.parametrize(
    ("minutes", "expected"), [([0, 5, 10, 75], {3: "stand_alone"}), ([0, 5], dict.fromkeys((0, 1), "few_points"))]
)
def test_lone_points_go_unless_their_spectrum_is_too_steep_for_cloud(minutes, expected):
    assert flagged(sky.observations(minutes, scans=3)) == expected
    assert flagged(sky.observations(minutes, alpha=1.4, scans=3)) == {}


def test_three_sigma_applies_on_a_variable_day():
    minutes = np.arange(-240, 240, 15)
    assert flagged(sky.observations(minutes, cloud=bump(0.12, shape=(32,)), scans=3)) == {20: "three_sigma"}


def test_smoke_is_restored_and_cloud_of_the_same_depth_is_not():
    flicker = np.tile([0, 0.05, 0], (48, 1))
    smoke = run(sky.config(), sky.observations(MINUTES, aod=1.8, alpha=1.8, cloud=flicker, scans=3)).results()
    assert smoke.clear.all()
    assert set(smoke.texts()["remarks"]) == {"smoke_restored"}
    assert len(flagged(sky.observations(MINUTES, aod=0.8, alpha=0.2, cloud=flicker, scans=3))) == 48


@pytest.mark.parametrize(
    ("screen", "cloud", "flag"),
    [
        ("skynet", 0.03, "smirnov_triplet"),
        ("gaw-pfr", 2.5, "thick_cloud"),
        ("gaw-pfr", 0.015, "air_mass_derivative"),
        ("knn", 0.05, "nearest_neighbours"),
        ("garrido", 0.02, "slope_outlier"),
    ],
)
def test_the_other_screens_name_their_tests(screen, cloud, flag):
    found = flagged(
        sky.observations(np.arange(48), aod=0.1 + 0.001 * np.sin(np.arange(48)), cloud=bump(cloud)), screen=screen
    )
    assert flag in found[20]
    assert found.keys() <= {19, 20, 21}


def test_smirnovs_smoothness_removes_spikes_between_quarter_hours():
    minutes = np.arange(-240, 240, 15)
    assert flagged(sky.observations(minutes, cloud=bump(0.12, shape=(32,))), screen="skynet") == {
        20: "smirnov_smoothness"
    }


@pytest.mark.parametrize(
    ("test", "values"), [("sky_camera", {"sun_obscured": True}), ("pandora_quality", {"pandora_flag": 12})]
)
def test_an_outside_witness_flags_its_moment_only_where_it_is_asked(test, values):
    messages = [*sky.observations(MINUTES, scans=3), ("here", "ancillary", {"time": NOON + 10, **values})]
    assert flagged(messages, extra_tests=[test]) == {24: test}
    assert flagged(messages, extra_tests=[]) == {}


def test_a_disturbed_global_irradiance_flags_its_minutes():
    minutes = np.arange(-150, 150)
    index = pvlib.tools.pd.to_datetime(NOON + 60 * minutes, unit="s", utc=True)
    ghi = pvlib.clearsky.simplified_solis(pvlib.solarposition.spa_python(index, 40, 0)["apparent_elevation"])[
        "ghi"
    ].to_numpy()
    ghi = ghi * np.where((minutes >= 0) & (minutes < 20), 1 + 0.15 * (-1) ** np.abs(minutes), 1)
    readings = [
        ("here", "ancillary", {"time": NOON + 60.0 * m, "ghi_wm2": v})
        for m, v in zip(minutes.tolist(), ghi.tolist(), strict=True)
    ]
    found = flagged([*sky.observations(MINUTES, scans=3), *readings], extra_tests=["ghi_not_clear"])
    assert found == dict.fromkeys((24, 25, 26, 27), "ghi_not_clear")


def test_the_cirrus_test_catches_a_smooth_layer_that_the_default_screen_passes():
    assert simulated_score("thin_cirrus", {}).missed > 0.9
    caught = simulated_score("thin_cirrus", {"extra_tests": ["cirrus"]})
    assert caught.missed < 0.2
    assert caught.rejected < 0.1


def test_the_cirrus_test_leaves_a_rise_of_fine_aerosol():
    rise = np.interp(MINUTES, [0, 45], [0.1, 0.2])
    assert flagged(sky.observations(MINUTES, aod=rise, alpha=1.6, scans=3), extra_tests=["cirrus"]) == {}


def test_the_default_screen_catches_cumulus_and_keeps_smoke():
    assert simulated_score("cumulus", {}).missed < 0.02
    assert simulated_score("smoke", {}).rejected < 0.1
    # Of the 311 triplets that AERONET rejected, one has a bad scan at 440 nm and nothing else: we flag that channel.
    assert ames_score({}) == (pytest.approx(1 / 311), 0)
