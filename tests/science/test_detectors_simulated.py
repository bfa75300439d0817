"""Every kind of alert, where the truth is known."""

import numpy as np
import pytest

from aodstream.model.flags import ChannelFlag
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather, a_year
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run, simulate, simulated


def station(days, *faults, witnesses=(), kinds=("clear", "cumulus"), interval_s=180):
    return SimulatedStation(
        Weather((list(kinds) * days)[:days], 5), interval_s=interval_s, witnesses=witnesses, faults=faults
    )


def day_of(alert):
    return (alert.time - station(1).start) / 86400


def story(outcome, instrument="photometer"):
    return [
        (alert.kind, alert.state) for alert in outcome.alerts if not alert.update and alert.instrument == instrument
    ]


def test_a_year_of_a_lone_photometer_raises_at_most_one_false_alert():
    kinds = a_year(seed=1)
    assert {"smoke", "dust"} <= set(kinds)
    assert ["overcast"] * 7 in [kinds[day : day + 7] for day in range(365)]
    assert len(simulate(SimulatedStation(Weather(kinds, 1))).fired()) <= 1


@pytest.mark.parametrize("witness", ["reference", "neighbour", "pyrheliometer", "camera"])
def test_a_stopped_tracker_is_reported_within_the_hour_by_any_witness_and_resolved_only_by_the_sun(witness):
    kinds = ["clear", "clear", "overcast", "clear"]
    outcome = simulate(station(4, Fault("tracker_stop", 1.4, end=2.1), witnesses=[witness], kinds=kinds))
    assert story(outcome) == [("obstruction", "firing"), ("obstruction", "resolved")]
    assert day_of(outcome.alerts[0]) - 1.4 < 1 / 24
    assert day_of(outcome.alerts[-1]) > 3  # neither the night nor the overcast day is a recovery


def test_overcast_that_a_neighbour_shares_is_no_obstruction():
    assert not simulate(station(6, witnesses=["neighbour"], kinds=["clear"] + ["overcast"] * 5)).alerts


@pytest.mark.parametrize(("witness", "share"), [("reference", 0.1), ("neighbour", 0.1), ("pyrheliometer", 0.3)])
def test_a_web_over_all_channels_needs_an_outside_witness_and_blames_only_its_instrument(witness, share):
    outcome = simulate(station(5, Fault("web", 4.4, share), witnesses=[witness]))
    (alert,) = outcome.fired()
    assert (alert.kind, alert.instrument, alert.evidence["witnesses"]) == ("obstruction", "photometer", [witness])
    assert alert.evidence["change_pct"]["500"] == pytest.approx(
        -100 * share, abs=8 if witness == "pyrheliometer" else 2
    )


def test_direct_irradiance_in_the_ancillary_stream_is_a_witness_too():
    own = station(2, Fault("tracker_stop", 1.4), witnesses=["pyrheliometer"], kinds=["clear"])
    table = own.config()
    del table["instruments"]["pyrheliometer"]
    messages = [
        (place, "ancillary", {"time": body["time"], "dni_wm2": body["signals"]["dni"]})
        if source == "pyrheliometer"
        else (place, source, body)
        for place, source, body in simulated(own)
    ]
    assert [alert.evidence["witnesses"] for alert in run(table, messages).fired()] == [["pyrheliometer"]]


def test_a_loss_that_begins_in_the_blue_one_morning_is_found_within_hours_and_taken_for_no_clock_error():
    (alert,) = simulate(station(3, Fault("web", 2.4, 0.065, ("440", "500")), interval_s=120)).fired()
    assert (alert.kind, alert.channels) == ("obstruction", ["440", "500"])
    assert day_of(alert) - 2.4 < 2 / 24


def test_a_web_is_one_obstruction_that_ends_when_it_goes():
    outcome = simulate(station(8, Fault("web", 1.4, 0.1, ("440", "500"), end=5.1), witnesses=["reference"]))
    assert story(outcome) == [("obstruction", "firing"), ("obstruction", "resolved")]
    assert outcome.days[-1].valid.any(axis=0).all()


@pytest.mark.parametrize(
    ("witnesses", "channel", "by"),
    [((), "500", "shape"), (["twin"], "1040", "twin"), (["reference"], "500", "reference")],
)
def test_an_ageing_filter_is_drift_and_no_obstruction(witnesses, channel, by):
    outcome = simulate(station(16, Fault("filter_ageing", 2, 0.004, (channel,)), witnesses=witnesses))
    (alert,) = outcome.fired()
    assert (alert.kind, alert.evidence["witnesses"]) == ("calibration_drift", [by])
    assert alert.evidence["change_pct"][channel] == pytest.approx(-0.4 * (day_of(alert) - 4), abs=1)  # of its last days


def test_a_dirty_window_shows_in_a_lone_instruments_own_history():
    (alert,) = simulate(station(30, Fault("dirty_window", 2, 0.004))).fired()
    assert (alert.kind, alert.evidence["witnesses"]) == ("calibration_drift", ["history"])


def test_a_new_calibration_resolves_the_drift():
    own = station(8, Fault("web", -1, 0.024, ("500",)), witnesses=["reference"], kinds=["clear"])
    (old,) = own.config()["instruments"]["photometer"]["calibrations"]
    outcome = simulate(
        own, calibrations=[old, {"time": "2024-05-06T00:00:00Z", "v0": {"500": 0.976 * old["v0"]["500"]}}]
    )
    assert story(outcome) == [("calibration_drift", "firing"), ("calibration_drift", "resolved")]
    assert "new calibration" in outcome.alerts[-1].summary


def test_a_mast_is_found_with_its_direction_and_forgotten_when_it_is_gone():
    outcome = simulate(station(12, Fault("mast_shadow", 0, 4, end=7), kinds=["clear"]))
    assert story(outcome) == [("shadow", "firing"), ("shadow", "resolved")]
    assert any(f"azimuth {degrees}°" in outcome.alerts[0].body for degrees in range(227, 234))


@pytest.mark.parametrize(("seconds", "witnesses"), [(300, ["reference"]), (3600, []), (-7200, [])])
def test_a_clock_error_is_named_as_such(seconds, witnesses):
    outcome = simulate(station(9, Fault("clock_error", 1, seconds, end=5), witnesses=witnesses, kinds=["clear"]))
    assert story(outcome) == [("clock", "firing"), ("clock", "resolved")]
    assert any(alert.evidence.get("error_s", 0) / seconds > 0.5 for alert in outcome.alerts)


MINUTES = (np.arange(-360, 360, 5) + 1440 * np.arange(5)[:, None]).ravel()


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        ("dead", lambda value, rng: 0),
        ("stuck", lambda value, rng: 61_234.5),
        ("saturated", lambda value, rng: 200_000),
        ("noisy", lambda value, rng: value * rng.normal(1, 0.02)),
    ],
)
def test_a_faulty_channel_is_named_flagged_and_costs_the_others_nothing(cause, spoil):
    messages, rng = sky.observations(MINUTES, alpha=1.3, scans=3), np.random.default_rng(1)
    for (*_, body), minute in zip(messages, MINUTES, strict=True):
        if 720 < minute < 3600:
            body["signals"]["675"] = [spoil(body["signals"]["675"][1], rng)] * 3
    outcome = run(sky.config(saturation_signal=200_000), messages)
    fired, resolved = (alert for alert in outcome.alerts if alert.kind == "channel_fault")
    assert (fired.channels, fired.evidence["causes"], resolved.state) == (["675"], [cause], "resolved")
    assert outcome.days[2].valid.all(axis=0).tolist() == [True, True, False, True, True]
    assert (outcome.days[2].channel_flags[:, 2] & (ChannelFlag.FAULTY | ChannelFlag.SATURATED)).all()
    assert outcome.days[4].valid.all()


def test_silence_counts_daylight_only():
    assert not run(sky.config(), sky.observations(MINUTES)).alerts
    outcome = run(sky.config(), sky.observations(MINUTES[(MINUTES < 1440 - 120) | (MINUTES > 3000)]))
    assert story(outcome, "one") == [("silent", "firing"), ("silent", "resolved")]
    assert (outcome.alerts[0].time - sky.NOON) / 60 == pytest.approx(1440 - 125 + 360, abs=10)


def test_a_gas_feed_that_stops_is_stale_until_it_returns():
    gas = [("here", "ancillary", {"time": sky.NOON + day * 86400, "no2_du": 0}) for day in (0, 3, 4)]
    outcome = run(sky.config(), [*sky.observations(MINUTES), *gas])
    assert story(outcome, "one") == [("stale_input", "firing"), ("stale_input", "resolved")]


def test_a_gas_is_not_stale_while_the_day_is_open_and_its_value_may_still_come(tmp_path):
    with Rig(tmp_path, sky.config(), now=sky.NOON + 2 * 86400) as rig:
        rig.receive([("here", "ancillary", {"time": sky.NOON, "no2_du": 0})])
        rig.receive(sky.observations([0, *range(2 * 1440 - 240, 2 * 1440, 10)]))
        rig.finish()
        assert not [alert for alert in rig.alerts() if alert["kind"] == "stale_input"]
        rig.now += 86400
        rig.finish()
        assert [alert["state"] for alert in rig.alerts() if alert["kind"] == "stale_input"] == ["firing"]


def test_smoke_above_the_stations_threshold():
    aod = np.interp(MINUTES, [1000, 1400, 3000, 4000], [0.1, 1.2, 1.2, 0.1])
    outcome = run(sky.config({"high_aod": 0.8}), sky.observations(MINUTES, aod, alpha=1.7))
    assert story(outcome, "one") == [("high_aod", "firing"), ("high_aod", "resolved")]
    assert "smoke" in outcome.alerts[0].evidence["seen"]
