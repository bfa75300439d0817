"""Where a result's inputs come from, and what a bad one costs."""

import numpy as np
import pytest

from aodstream.model.flags import ChannelFlag, names
from aodstream.model.times import iso
from aodstream.physics import moon
from tests.support import sky
from tests.support.run import run
from tests.support.sky import NOON, V0

MINUTES = np.arange(-300, 300, 10)


def channel_flags(results, row):
    return dict(
        zip(results.channels, (names(ChannelFlag, bits) for bits in results.channel_flags[row].tolist()), strict=True)
    )


def test_a_measured_gas_ages_out_to_the_fallback_and_without_one_to_the_climatology():
    messages = [*sky.observations(MINUTES), ("here", "ancillary", {"time": NOON - 7200, "no2_du": 1.0})]
    for station, otherwise in (({}, "fallback"), ({"no2_du": None}, "climatology")):
        results = run(sky.config(station), messages).results()
        fresh = (MINUTES >= -150) & (MINUTES <= 60)  # half an hour ahead, three hours after
        assert results.texts()["no2_source"] == np.where(fresh, "measured", otherwise).tolist()
        assert results["no2_age_h"][MINUTES == 0] == 2
    unmeasured = run(sky.config(), sky.observations(MINUTES)).results()
    assert (unmeasured["aod"] - results["aod"])[fresh, 0] == pytest.approx(0.0137, abs=3e-4)  # per DU at 440 nm
    assert results.valid.all()


def test_the_instruments_own_pressure_comes_first_unless_it_is_implausible():
    messages = sky.observations([0, 10, 20])
    messages[0][2]["pressure_hpa"], messages[1][2]["pressure_hpa"] = 1000, 700
    results = run(sky.config(), [*messages, ("here", "ancillary", {"time": NOON, "pressure_hpa": 1020})]).results()
    assert results["pressure_hpa"].tolist() == [1000, 1020, 1020]
    assert results.texts()["remarks"] == ["", "implausible_pressure", ""]


def test_temperature_is_divided_out():
    messages = sky.observations([0, 10, 20])
    for (*_, body), celsius in zip(messages, (5, 45), strict=False):
        body["signals"]["1020"] *= 1 + 0.003 * (celsius - 25) - 1e-5 * (celsius - 25) ** 2
        body["temperature_c"] = celsius
    table = sky.config()
    table["instruments"]["one"]["channels"]["1020"]["temperature_coefficients"] = [0.003, -1e-5]
    results = run(table, messages).results()
    assert results["aod"][:, 4] == pytest.approx(0.1 * 2.04**-0.8, abs=2e-4)
    assert results.texts()["remarks"] == ["", "", "no_temperature"]


@pytest.mark.parametrize("interpolate", [False, True])
def test_a_calibration_holds_from_its_time_the_first_also_before_and_each_channel_has_its_own(interpolate):
    first = {"time": "2024-06-21T11:00:00Z", "v0": dict.fromkeys(sky.WAVELENGTHS, V0)}
    second = {"time": "2024-06-21T13:00:00Z", "v0": {"500": V0 * np.exp(0.1)}, "interpolate": interpolate}
    results = run(sky.config(calibrations=[second, first]), sky.observations([-120, 0, 60, 120])).results()
    extra = (results["aod"][:, 1] - 0.1) * results["air_mass"]
    assert extra == pytest.approx([0, 0.05 * interpolate, 0.1, 0.1], abs=2e-4)
    assert np.ptp(results["aod"][:, 0]) < 2e-4


def test_without_a_calibration_observations_are_kept_and_flagged():
    outcome = run(sky.config(calibrations=[]), sky.observations(MINUTES))
    assert set(outcome.results().texts()["flags"]) == {"uncalibrated"}
    assert [alert.summary for alert in outcome.alerts] == ["it has no calibration"]


@pytest.mark.parametrize(
    ("value", "flag"),
    [
        *((value, "bad_signal") for value in (0, -1, -999, -9999, -9e99, float("inf"), 1e300, True, "n/a", {})),
        (None, "missing"),
        (float("nan"), "missing"),
        (10, "low_signal"),
        (1.5 * V0, "negative_aod"),
    ],
)
@pytest.mark.parametrize("scans", [1, 3])
def test_one_bad_signal_costs_that_value_alone(value, flag, scans):
    messages = sky.observations(MINUTES, scans=scans)
    clean = run(sky.config(), messages).results()
    messages[30][2]["signals"]["675"] = value if scans == 1 else [value] * 3
    results = run(sky.config(), messages).results()
    assert channel_flags(results, 30) == dict.fromkeys(sky.WAVELENGTHS, "") | {"675": flag}
    assert results.valid.sum() == results.valid.size - 1
    assert (results["aod"] == clean["aod"])[results.valid].all()


def test_a_grossly_wrong_channel_does_not_pass_for_cloud_in_the_others():
    messages = sky.observations(MINUTES)
    messages[30][2]["signals"]["870"] *= 0.3
    results = run(sky.config(), messages).results()
    assert results.clear.all()
    assert channel_flags(results, 30)["870"] == "off_spectrum"


def test_uncertainty_falls_with_air_mass_and_grows_with_a_worse_calibration_or_an_unmeasured_gas():
    messages = sky.observations([-360, 0, 5])
    base = run(sky.config(), messages).results()
    assert base["uncertainty"][:, 3] == pytest.approx(0.01 / base["air_mass"], rel=0.05)  # 1 % of V0, at 870 nm
    assert run(sky.config(calibration_uncertainty_pct=3), messages).results()["uncertainty"][1, 3] > 0.028
    polluted = run(sky.config({"no2_du": 1}), messages).results()
    assert polluted["uncertainty"][0, 0] > 2 * base["uncertainty"][0, 0]


def test_without_the_moon_extra_night_rows_say_what_to_install(monkeypatch):
    monkeypatch.setattr(moon, "available", lambda: False)
    messages = [(station, source, body | {"body": "moon"}) for station, source, body in sky.observations([0, 5, 10])]
    assert set(run(sky.config(), messages).results().texts()["flags"]) == {"install_extra_moon"}


def test_a_users_circumsolar_table_is_entered_with_the_true_aod():
    table = {"aod": [0.5, 1.0], "ratio_pct": {"500": [4, 8]}}
    messages = sky.observations([-115, -110, -105], aod=0.5)  # the Sun is about 30° from the zenith
    for *_, body in messages:
        body["signals"]["500"] /= 1 - 0.04
    results = run(sky.config(circumsolar_table=table), messages).results()
    assert results["aod"][:, 1] == pytest.approx(0.5, abs=0.001)
    assert results["circumsolar"][0] == pytest.approx([0, 0.035, 0, 0, 0], abs=0.001)


def test_the_circumsolar_correction_for_dust_restores_about_five_per_cent_of_the_blue():
    messages = sky.observations([-115, -110, -105], aod=0.5, alpha=0)
    plain, wide = (
        run(sky.config(field_of_view_deg=5, circumsolar=kind), messages).results() for kind in ("none", "dust")
    )
    assert wide["aod"] - plain["aod"] == pytest.approx(wide["circumsolar"], abs=2e-6)
    assert 0.035 < wide["circumsolar"][0, 0] * wide["air_mass"][0] < 0.055


def test_results_carry_each_value_s_v0_and_the_block_that_it_is_interpolated_towards():
    first, second = NOON - 3600, NOON + 3600
    blocks = [
        {"time": iso(first), "v0": dict.fromkeys(sky.WAVELENGTHS, 100_000)},
        {"time": iso(second), "v0": {"500": 81_000}, "interpolate": True},
    ]
    results = run(sky.config(calibrations=blocks), sky.observations([-90, 0, 90])).results()
    assert results["v0"][:, 1] == pytest.approx([100_000, 90_000, 81_000])  # the geometric mean lies halfway
    assert results["v0"][:, 0] == pytest.approx(100_000)
    np.testing.assert_equal(results["next_calibration_time"], [np.nan, second, np.nan])


def test_values_from_outside_the_time_in_service_are_kept_and_flagged():
    service = {"from": iso(NOON), "to": iso(NOON + 1200)}
    results = run(sky.config(in_service=service), sky.observations([-5, 0, 5, 10, 15, 20], scans=3)).results()
    assert results.valid.all(axis=1).tolist() == [False, True, True, True, True, False]
    assert (results.channel_flags[[0, -1]] == ChannelFlag.OUT_OF_SERVICE).all()
    assert results["aod"][:, 1] == pytest.approx(0.1, abs=0.001)
