"""A star photometer in a simulated polar night: both methods, the screens and the alerts."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from aodstream.batch.api import engine_for
from aodstream.engine.archive import Inputs
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.messages import Note
from tests.support import polar
from tests.support.polar import DAY_S, START
from tests.support.run import as_config, items, run

TWO_STAR = {"star_method": "two-star"}
SCREENS = ("granada", "eureka", "ny-alesund")
GREEN = 1  # the column of 500 nm
DIRTY_FROM_DAYS = 3.2
CLOUDY = 0.03  # in optical depth


def dirt(days):
    return np.where(days > DIRTY_FROM_DAYS, 0.85, 1)


@cache
def clear_week(window=None):
    return polar.Nights(["clear"] * 7, **({"window": window} if window else {}))


@cache
def cloudy_week(seed=1):
    kinds = ["clear", "cumulus", "clear", "cirrus", "clear", "overcast", "clear"]
    return polar.Nights(kinds, seed, magnitude_error=0.01)


def results_of(nights, **settings):
    return run(polar.config(**settings), nights.messages).results()


@cache
def screen_score(nights, **settings):
    """The shares of cloudy observations that pass, and of cloudless ones that are rejected."""
    valid = results_of(nights, **settings).valid[:, GREEN]
    return valid[nights.cloud > CLOUDY].mean(), 1 - valid[nights.cloud == 0].mean()


def test_a_polar_week_is_cut_at_noon_into_settled_nights_with_the_true_aod():
    nights = clear_week()
    outcome = run(polar.config(), nights.messages)
    results = outcome.results()
    assert [len(night) for night in outcome.days] == [135, *[288] * 6, 153]  # solar noon is at 11:12 UTC
    assert results.settled
    assert results["air_mass"] == pytest.approx(nights.air_mass, rel=0.001)
    assert results["aod"] == pytest.approx(nights.aod, abs=0.015)
    assert results.valid.mean() > 0.98


def test_a_dirty_window_moves_the_one_star_method_and_not_the_two_star_method():
    clean, dirty = clear_week(), clear_week(dirt)
    after = dirty.time > START + DIRTY_FROM_DAYS * DAY_S + 600  # a pair that straddles the change is wrong
    error = results_of(dirty)["aod"] - dirty.aod
    assert error[after].mean() == pytest.approx(-np.log(0.85) * (1 / dirty.air_mass[after]).mean(), abs=0.002)
    paired = results_of(dirty, **TWO_STAR)
    assert paired["aod"][after] == pytest.approx(results_of(clean, **TWO_STAR)["aod"][after], abs=0.002)
    assert abs((paired["aod"] - dirty.aod)[after].mean()) < 0.001
    assert paired.valid[after].mean() > 0.95


def test_the_two_star_method_needs_no_calibration_and_no_unit():
    nights = polar.Nights(["clear"])
    calibrated = results_of(nights, **TWO_STAR)
    tiny = [
        (
            *address,
            body | {key: {name: 1e-12 * value for name, value in body[key].items()} for key in ("signals", "sky")},
        )
        for *address, body in nights.messages
    ]
    bare = run(polar.config(calibrations=[], min_signal=0, **TWO_STAR), tiny)
    assert bare.results()["aod"] == pytest.approx(calibrated["aod"], abs=2e-6, nan_ok=True)
    assert (bare.results().valid == calibrated.valid).all()
    assert not bare.alerts


def test_the_two_star_uncertainty_is_what_wrong_magnitudes_and_noise_really_do():
    ratios = []
    for seed in range(12):
        nights = polar.Nights(["clear"], seed, magnitude_error=0.01)
        results = results_of(nights, screen="none", **TWO_STAR)
        ratios.append(((results["aod"] - nights.aod) / results["uncertainty"])[results.valid])
    assert 0.6 < np.sqrt((np.concatenate(ratios) ** 2).mean()) < 1.2


@pytest.mark.parametrize(
    ("rows", "settings"), [([0], {}), ([0, 2], {}), ([0, 3], {}), ([0, 1], {"pair_air_mass_gap": 3})],
    ids=["alone", "the same star", "too long apart", "too close in air mass"],
)  # fmt: skip
def test_a_star_without_a_partner_says_so(rows, settings):
    messages = clear_week().messages
    results = run(polar.config(**TWO_STAR, **settings), [messages[row] for row in rows]).results()
    assert (results.channel_flags == ChannelFlag.NO_STAR_PAIR).all()
    assert np.isnan(results["aod"]).all()


def test_a_star_without_a_magnitude_or_under_a_note_is_no_partner():
    nights = clear_week()
    low, messages = str(nights.star[1]), nights.messages[:2]
    table = polar.config(**TWO_STAR)
    del table["instruments"]["telescope"]["stars"][low]["magnitudes"]["440"]
    note = Note("telescope", "bad", nights.time[1] - 1, nights.time[1] + 1, channels=("870",))
    observations = [item.message for item in items(table, messages)]
    results = engine_for(as_config(table)).settle("telescope", observations, Inputs({}, notes=[note]))
    lonely = ChannelFlag.NO_STAR_PAIR
    assert results.channel_flags[0].tolist() == [lonely, 0, 0, lonely, 0]
    assert results.channel_flags[1].tolist() == [ChannelFlag.UNCALIBRATED, 0, 0, lonely | ChannelFlag.LOGBOOK, 0]


def test_both_stars_of_a_pair_take_the_range_of_the_less_steady_one():
    nights = clear_week()
    messages = deepcopy(nights.messages[:2])
    for (*_, body), shares in zip(messages, ([1, 1, 1], [0.9, 1, 1.1]), strict=True):
        light = {name: signal - polar.SKY for name, signal in body["signals"].items()}
        body["signals"] = {name: [polar.SKY + share * each for share in shares] for name, each in light.items()}
    one_star, two_star = (run(polar.config(**settings), messages).results() for settings in ({}, TWO_STAR))
    low_stars_range = np.log(1.1 / 0.9) / nights.air_mass[1]
    assert one_star["range"][:, GREEN] == pytest.approx([0, low_stars_range], abs=0.002)
    assert two_star["range"][:, GREEN] == pytest.approx([low_stars_range] * 2, abs=0.002)


def test_a_burst_that_varies_by_over_16_per_cent_is_rejected_with_its_partner():
    messages = deepcopy(clear_week().messages[:2])
    for (*_, body), shares in zip(messages, ([1, 1, 1], [0.7, 1, 1.3]), strict=True):
        body["signals"] = {name: [share * signal for share in shares] for name, signal in body["signals"].items()}
    one_star, two_star = (
        run(polar.config(screen="aeronet-v3", **settings), messages).results() for settings in ({}, TWO_STAR)
    )
    assert (one_star.flags & Flag.SIGNAL_VARIABILITY > 0).tolist() == [False, True]
    assert (two_star.flags & Flag.SIGNAL_VARIABILITY > 0).tolist() == [True, True]


@pytest.mark.parametrize("method", ["one-star", "two-star"])
@pytest.mark.parametrize("screen", SCREENS)
def test_each_screen_catches_passing_cloud(screen, method):
    nights = cloudy_week()
    passed, rejected = screen_score(nights, screen=screen, star_method=method)
    unscreened, _ = screen_score(nights, screen="none", star_method=method)
    assert passed < min(0.03, unscreened / 5)
    assert rejected < 0.25  # Granada's air mass of 3 takes most of these


def steady(aod, step_s=300):
    """Vega alone, free of noise, high in the sky. `aod` is by observation, and has an Ångström exponent of 1.5."""
    time = START + 12 * 3600 + step_s * np.arange(len(aod))
    return polar.one_star("Vega", time, np.asarray(aod))


def bumped(*heights, level=0.1, length=48):
    return level + np.pad(heights, (20, length - 20 - len(heights)))


@pytest.mark.parametrize(
    ("screen", "aod", "expected"),
    [
        ("granada", bumped(0.035), {20: "granada_jump"}),
        ("granada", bumped(0.025), {20: "granada_outlier"}),
        ("granada", np.full(30, 0.01), dict.fromkeys(range(30), "granada_range")),
        ("granada", np.full(20, 0.1), dict.fromkeys(range(20), "granada_night")),
        ("granada", np.tile([0.1, 0.2], 15), dict(enumerate(["granada_night", "granada_jump"] * 15))),
        ("eureka", bumped(0.3), {20: "eureka_range"}),
        ("eureka", bumped(0.03), {20: "eureka_outlier"}),
        ("eureka", 0.05 + 0.0055 * np.arange(20), dict.fromkeys(range(20), "eureka_slope")),
        ("eureka", 0.05 + 0.0045 * np.arange(20), {}),
        ("ny-alesund", bumped(0.022), dict.fromkeys((19, 20, 21), "ny_alesund_triplet")),
        ("ny-alesund", bumped(0.018), {}),
        ("ny-alesund", np.full(9, 1.05), dict.fromkeys(range(9), "ny_alesund_range")),
        ("ny-alesund", np.full(3, 0.1), dict.fromkeys(range(3), "ny_alesund_night")),
        ("ny-alesund", np.full(4, 0.1), {}),
    ],
)
def test_each_published_limit(screen, aod, expected):
    flags = run(polar.config(screen=screen), steady(aod)).results().texts()["flags"]
    assert {row: text for row, text in enumerate(flags) if text} == expected


def test_the_fine_mode_test_finds_a_veil_that_is_perfectly_steady():
    time = START + 12 * 3600 + 300 * np.arange(6)
    for cloud, flag in ((0, ""), (0.2, "fine_mode")):
        messages = polar.one_star("Vega", time, np.full(6, 0.05), cloud)
        assert run(polar.config(extra_tests=["fine_mode"]), messages).results().texts()["flags"] == [flag] * 6


@pytest.mark.parametrize("settings", [{}, TWO_STAR], ids=["one-star", "two-star"])
def test_a_sound_polar_week_raises_nothing(settings):
    assert not run(polar.config(**settings), cloudy_week().messages).alerts


def test_a_dirty_window_is_reported_within_hours_where_it_spoils_the_aod():
    outcome = run(polar.config(), clear_week(dirt).messages)
    (alert,) = outcome.fired()
    assert (alert.kind, alert.evidence["witnesses"]) == ("obstruction", ["star_pairs"])
    assert 0 < alert.time - START - DIRTY_FROM_DAYS * DAY_S < 3 * 3600
    assert list(alert.evidence["change_pct"].values()) == pytest.approx([-15] * 5, abs=1.5)
    assert not run(polar.config(**TWO_STAR), clear_week(dirt).messages).alerts


def test_under_the_two_star_method_an_aod_above_the_references_is_not_blamed_on_the_response():
    nights = polar.Nights(["clear"] * 2)
    reference = []
    for (*_, body), aod, air_mass in zip(nights.messages, nights.aod.tolist(), nights.air_mass.tolist(), strict=True):
        true_aod = dict(zip(polar.WAVELENGTHS, aod, strict=True))
        reference.append(("svalbard", "reference", {"time": body["time"], "aod": true_aod}))
        if body["time"] > START + DAY_S:  # an optical depth of 0.2 that the reference does not see
            body["signals"]["675"] = polar.SKY + (body["signals"]["675"] - polar.SKY) * np.exp(-0.2 * air_mass)
    assert run(polar.config(), nights.messages + reference).fired("obstruction", "calibration_drift")
    assert not run(polar.config(**TWO_STAR), nights.messages + reference).alerts


def test_a_cap_is_reported_as_lost_starlight():
    capped = polar.Nights(["clear"] * 4, window=lambda days: days < 1)
    (alert,) = run(polar.config(dark_days=2, **TWO_STAR), capped.messages).fired()
    assert alert.summary.startswith("no starlight since")


def test_silence_counts_the_hours_of_darkness():
    """At 42° N the same gap is the daylight, and in Svalbard's winter much of it is dark."""
    messages = [each for each in clear_week().messages[:288] if not 6 < (each[2]["time"] - START) / 3600 < 17]
    table = polar.config(screen="none")
    assert [alert.kind for alert in run(table, messages).fired("silent")] == ["silent"]
    table["stations"]["svalbard"]["latitude"] = 42
    assert not run(table, messages).fired("silent")
