"""The limits of the cloud tests and of calibration, from just inside and just outside."""

import numpy as np
import pytest

from aodstream.calibration import langley
from aodstream.calibration.matching import wmo_limit
from tests.support import sky
from tests.support.run import run
from tests.support.sky import V0

MORNING = np.arange(-376, -268, 2)  # air mass 5 to 2


def fails(test, messages, **settings):
    """By observation."""
    return [test in flags.split("|") for flags in run(sky.config(**settings), messages).results().texts()["flags"]]


def bursts(ranges, **aerosol):
    """With these ranges of optical depth, around the aerosol's."""
    return sky.observations(5 * np.arange(len(ranges)), cloud=np.outer(ranges, [-0.5, 0, 0.5]), scans=3, **aerosol)


@pytest.mark.parametrize(
    ("screen", "test", "aod", "limit"),
    [
        ("aeronet-v3", "triplet", 0.1, 0.01),  # Giles et al. 2019: the greater of 0.01 and 0.015 AOD
        ("aeronet-v3", "triplet", 1.5, 0.015 * 1.5),
        ("skynet", "smirnov_triplet", 0.1, 0.02),  # Smirnov et al. 2000: of 0.02 and 0.03 AOD
        ("skynet", "smirnov_triplet", 1.5, 0.03 * 1.5),
    ],
)
def test_the_range_of_a_triplet(screen, test, aod, limit):
    assert fails(test, bursts([0.95 * limit, 1.05 * limit], aod=aod, alpha=0), screen=screen) == [False, True]


def test_signals_may_vary_by_16_per_cent():
    messages = sky.observations([0, 5], scans=3)
    for (*_, body), share in zip(messages, (0.15, 0.17), strict=True):
        body["signals"]["440"] = (body["signals"]["440"] * (1 + share * np.sqrt(1.5) * np.array([-1, 0, 1]))).tolist()
    assert fails("signal_variability", messages) == [False, True]


def test_a_point_stands_alone_after_an_hour():
    assert fails("stand_alone", sky.observations([-58, 0, 5, 67], scans=3)) == [False, False, False, True]


@pytest.mark.parametrize(
    ("spread", "sigmas", "rejected"), [(0.02, 2.8, False), (0.02, 3.6, True), (0.01, 3.6, False)], ids=str
)
def test_three_sigma_on_a_day_that_varies_by_more_than_0_015(spread, sigmas, rejected):
    aod = 0.2 + spread * (-1.0) ** np.arange(41)
    aod[20] = 0.2 + sigmas * spread  # it widens σ too: 2.8 and 3.6 become 2.5 and 3.1
    found = fails("three_sigma", sky.observations(np.arange(-20, 21) * 15, aod=aod, scans=3))
    assert found == [rejected and row == 20 for row in range(41)]


@pytest.mark.parametrize(("clear", "rejected"), [(4, True), (6, False)])
def test_a_tenth_of_the_day_must_be_left(clear, rejected):
    assert fails("few_points", bursts([0] * clear + [0.05] * (50 - clear)))[:clear] == [rejected] * clear


@pytest.mark.parametrize(("aod870", "alpha", "restored"), [(0.55, 1.3, True), (0.45, 1.3, False), (0.55, 1.1, False)])
def test_smoke_has_aod870_over_0_5_and_an_angstrom_exponent_over_1_2(aod870, alpha, restored):
    messages = bursts([0.05] * 3, aod=aod870 * (870 / 500) ** alpha, alpha=alpha)
    assert fails("triplet", messages) == [not restored] * 3


def test_gaws_thick_cloud_begins_at_2():
    assert fails("thick_cloud", sky.observations([0, 60], aod=[1.9, 2.1]), screen="gaw-pfr") == [False, True]


def test_the_wmos_limit_of_traceability():
    assert wmo_limit(np.array([1.0, 2, 5])) == pytest.approx([0.015, 0.010, 0.007])


def morning_line(response):
    """Through an instrument whose response, by observation, differs from its calibration."""
    messages = sky.observations(MORNING, aod=0.05)
    for (*_, body), factor in zip(messages, response.tolist(), strict=True):
        body["signals"] = {name: factor * signal for name, signal in body["signals"].items()}
    (line,) = langley.half_days(run(sky.config(screen="none"), messages).results(), langley.Criteria())
    return line


def test_a_langley_leaves_out_a_cloud_that_the_screen_let_through():
    response = np.full(len(MORNING), 1.02)
    response[10:12] *= 0.9
    assert np.exp(morning_line(response).accepted[3]) == pytest.approx(1.02, abs=5e-4)


@pytest.mark.parametrize(("scatter", "reason"), [(0.005, ""), (0.007, "not a straight line")])
def test_a_langley_may_scatter_by_0_006(scatter, reason):
    """HARMONIA 2024, section 4.2.2.5, as is the next."""
    assert morning_line(1 + scatter * (-1.0) ** np.arange(len(MORNING))).rejected[3] == reason


@pytest.mark.parametrize(("one_in", "reason"), [(2, ""), (4, "too few clear points")])
def test_a_langley_needs_a_third_of_its_points(one_in, reason):
    assert morning_line(np.where(np.arange(len(MORNING)) % one_in, 0.0, 1.0)).rejected[3] == reason


def test_a_calibration_is_interpolated_across_another_channels_block():
    calibrations = [
        {"time": "2024-06-21T10:00:00Z", "v0": dict.fromkeys(sky.WAVELENGTHS, V0)},
        {"time": "2024-06-21T12:00:00Z", "v0": {"870": V0}},
        {"time": "2024-06-21T14:00:00Z", "v0": {"500": V0 * np.exp(0.08)}, "interpolate": True},
    ]
    results = run(sky.config(calibrations=calibrations), sky.observations([-120, -60, 0, 60, 120])).results()
    assert (results["aod"][:, 1] - 0.1) * results["air_mass"] == pytest.approx([0, 0.02, 0.04, 0.06, 0.08], abs=2e-4)
