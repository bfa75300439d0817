"""Faults that hide behind others, come and go, or could stick; and alerts that must stay true."""

import re
import tomllib

import numpy as np
import pytest

from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import Note
from aodstream.model.times import iso
from aodstream.store.records import Records, Request
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run

DAY = 1440
WAVELENGTHS = sky.WAVELENGTHS | {"380": 380.0, "340": 340.0}


@pytest.fixture(autouse=True)
def with_ultraviolet(monkeypatch):
    """A wrong clock or dark level shows most there."""
    monkeypatch.setattr(sky, "WAVELENGTHS", WAVELENGTHS)


def days(count, step=15, scans=1):
    """Minutes from the first noon, and their messages."""
    minutes = (np.arange(-375, 376, step) + DAY * np.arange(count)[:, None]).ravel()
    return minutes, sky.observations(minutes, alpha=1.3, scans=scans)


def spoil(minutes, messages, change, channels=tuple(WAVELENGTHS)):
    """`change` takes the minute and a signal."""
    for minute, (*_, body) in zip(minutes.tolist(), messages, strict=True):
        body["signals"] |= {
            name: np.asarray(change(minute, np.array(body["signals"][name]))).tolist() for name in channels
        }
    return messages


def from_noon(minute):
    return (minute + DAY / 2) % DAY - DAY / 2


def reference(minutes):
    aod = {name: 0.1 * (nm / 500) ** -1.3 for name, nm in sky.WAVELENGTHS.items()}
    return [("here", "reference", {"time": sky.NOON + 60.0 * minute, "aod": aod}) for minute in minutes]


def story(outcome):
    return [(alert.kind, alert.state) for alert in outcome.alerts if not alert.update]


@pytest.mark.parametrize(("witnessed", "kind"), [(True, "obstruction"), (False, "pointing")])
def test_a_tracker_that_fails_each_noon_is_one_alert_and_costs_only_those_hours(witnessed, kind):
    minutes, messages = days(9)
    spoil(minutes, messages, lambda minute, signal: 5.0 if minute > DAY and abs(from_noon(minute)) < 60 else signal)
    outcome = run(sky.config(), messages + reference(minutes) * witnessed)
    assert story(outcome) == [(kind, "firing")]
    assert outcome.days[-1].valid.mean() > 0.8


@pytest.mark.parametrize("left", [0.9, 0.7])
def test_dew_each_morning_is_one_alert_which_ends_when_it_stays_away(left):
    minutes, messages = days(9)
    spoil(
        minutes,
        messages,
        lambda minute, signal: signal * (left if DAY / 2 < minute < 4.5 * DAY and from_noon(minute) < -200 else 1),
    )
    outcome = run(sky.config(), messages + reference(minutes))
    assert [alert.kind for alert in outcome.fired() if not alert.muted_by] == ["obstruction"]
    assert [state for kind, state in story(outcome) if kind in ("obstruction", "clock")] == ["firing", "resolved"]
    assert outcome.days[3].valid[:, 1].tolist() == (outcome.days[3].time > sky.NOON + 60 * (3 * DAY - 200)).tolist()


def test_dust_that_arrives_one_morning_and_peaks_the_next_noon_is_no_dirt():
    minutes, _ = days(7)
    hours = from_noon(minutes) / 60
    arriving = 0.05 + 0.28 * np.clip((hours + 5.5) / 3, 0, 1)
    aod = np.select(
        [minutes < 4.5 * DAY, minutes < 5.5 * DAY], [0.05, arriving], 0.55 + 0.28 * np.exp(-(hours**2) / 12)
    )
    assert not run(sky.config(), sky.observations(minutes, aod, alpha=0.1)).alerts


def test_a_loss_each_afternoon_is_pointing_and_flags_the_afternoons():
    minutes, messages = days(6)
    spoil(minutes, messages, lambda minute, signal: signal * (1 - 0.1 * np.clip((from_noon(minute) - 60) / 180, 0, 1)))
    outcome = run(sky.config(), messages)
    (alert,) = outcome.fired()
    assert (alert.kind, alert.evidence["loss_pct"]) == ("pointing", pytest.approx(10, abs=1))
    assert outcome.days[-1].valid[:, 1].tolist() == (outcome.days[-1]["hour_angle_deg"] <= 15).tolist()


@pytest.mark.parametrize("scans", [1, 3])
def test_jitter_is_pointing_and_steady_scans_end_it(scans):
    (minutes, messages), rng = days(9, scans=scans), np.random.default_rng(0)
    factors = {minute: 1 - 0.1 * rng.random(scans if scans > 1 else None) for minute in minutes.tolist()}
    outcome = run(
        sky.config(),
        spoil(minutes, messages, lambda minute, signal: signal * (factors[minute] if minute < 4.5 * DAY else 1)),
    )
    assert [
        (alert.evidence["causes"], alert.state)
        for alert in outcome.alerts
        if alert.kind == "pointing" and not alert.update
    ] == [
        (["jitter"], "firing"),
        (["jitter"], "resolved"),
    ]
    assert all(alert.muted_by for alert in outcome.fired() if alert.kind != "pointing")


def test_a_step_in_the_dark_level_is_one_channel_fault_with_its_size():
    minutes, messages = days(6)
    outcome = run(
        sky.config(), spoil(minutes, messages, lambda minute, signal: signal + 500 * (1.5 * DAY < minute < 4.5 * DAY))
    )
    assert story(outcome) == [("channel_fault", "firing"), ("channel_fault", "resolved")]
    assert float(re.search(r"rose by about (\d+)", outcome.alerts[0].body)[1]) == pytest.approx(500, rel=0.15)
    assert [day.valid[:, -1].any() for day in outcome.days] == [True, True, False, False, False, True]


@pytest.mark.parametrize(("step", "told"), [(900, "rose by about 900 "), (-900, "fell by about 900 ")])
def test_a_dark_level_that_is_measured_at_night_is_told_with_its_direction(step, told):
    minutes, messages = days(2)
    spoil(minutes, messages, lambda minute, signal: signal + step * (minute > DAY / 2))
    nights = [
        ("here", "one", {"time": sky.NOON + 60 * (DAY * day + minute), "signals": dict.fromkeys(WAVELENGTHS, level)})
        for day, level in enumerate([1000, 1000 + step])
        for minute in range(-700, -640, 10)
    ]
    (alert,) = run(sky.config(), nights + messages).fired("channel_fault")
    assert told in alert.body


def test_readings_of_nothing_or_full_scale_are_no_sunshine():
    (minutes, messages), rng = days(8), np.random.default_rng(0)
    spoil(
        minutes,
        messages,
        lambda minute, signal: signal if minute < DAY / 2 else 2e5 * (rng.random() < 0.3 + 0.6 * (minute // 300 % 2)),
    )
    outcome = run(sky.config(saturation_signal=2e5), messages + reference(minutes))
    assert sorted(story(outcome)) == [("channel_fault", "firing"), ("obstruction", "firing")]


def test_of_twins_the_one_that_gains_is_named_and_nobody_is_told_to_clean_it():
    minutes, messages = days(6)
    for minute, (*_, body) in zip(minutes, messages, strict=True):
        body["signals"] = {
            name: body["signals"]["500"] * (1.1 if name == "c" and minute > 3.5 * DAY else 1) for name in "abc"
        }
    channels = {name: {"wavelength_nm": 500} for name in "abc"}
    calibrations = [{"time": "2024-01-01T00:00:00Z", "v0": dict.fromkeys("abc", sky.V0)}]
    (alert,) = run(sky.config(channels=channels, calibrations=calibrations), messages).fired()
    assert (alert.kind, alert.channels, alert.evidence["change_pct"]["c"]) == (
        "calibration_drift",
        ["c"],
        pytest.approx(10, abs=1),
    )
    assert not re.search("clean|witness|also lie", alert.advice)


def test_an_error_from_the_first_day_has_not_changed_and_names_the_wavelength_and_v0():
    minutes, messages = days(4)
    (alert,) = run(sky.config(), spoil(minutes, messages, lambda _, signal: 1.06 * signal, ["675"])).fired()
    assert alert.channels == ["675"]
    assert "changed" not in alert.summary
    assert "`wavelength_nm` and `v0`" in alert.advice


def drifting_clock():
    """It gains 200 s a day from the midnight before the second day."""
    messages = days(8)[1]
    for *_, body in messages:
        body["time"] += 200 * max(body["time"] - sky.NOON - 43200, 0) / 86400
    return messages


def test_a_drifting_clocks_error_keeps_up_flags_what_it_spoils_and_is_mended_by_the_block_that_it_prints():
    outcome = run(sky.config(), drifting_clock())
    assert story(outcome) == [("clock", "firing")]
    assert outcome.alerts[-1].evidence["error_s"] == pytest.approx(1300, rel=0.2)
    last, truth = outcome.days[-1], 0.1 * (np.array(list(sky.WAVELENGTHS.values())) / 500) ** -1.3
    assert np.abs(last["aod"] - truth)[last.valid].max() < 0.016
    assert (last.channel_flags & ChannelFlag.WRONG_TIME).any(axis=0).all()

    advice = outcome.alerts[-1].advice
    block = tomllib.loads(advice[advice.index("[[") :])["instruments"]["one"]
    mended = run(sky.config(**block), drifting_clock())
    assert not mended.alerts
    assert np.abs(mended.days[-1]["aod"] - truth).max() < 0.01


def test_one_mis_stamped_session_of_a_hand_held_does_not_hide_a_later_loss():
    minutes = (np.array([0, 2, 4, 60, 62, 64]) + DAY * np.arange(8)[:, None]).ravel()
    messages = spoil(
        minutes,
        sky.observations(minutes, alpha=1.3),
        lambda minute, signal: signal * (0.8 if minute > 4.5 * DAY else 1),
    )
    for *_, body in messages[6:12]:
        body["time"] += 10 * 3600
    outcome = run(sky.config(hand_held=True, screen="hand-held", silent_after_h=0), messages + reference(minutes))
    assert story(outcome) == [("clock", "firing"), ("clock", "resolved"), ("obstruction", "firing")]


def test_a_hand_helds_wrong_clock_flags_its_three_days_and_not_the_odd_scans_of_later_years():
    messages = days(3)[1]
    for *_, body in messages:
        body["time"] += 3600
    later = sky.observations((np.array([0, 1, 2, 60, 61, 62]) + 365 * DAY * np.array([[2], [3]])).ravel(), alpha=1.3)
    settings = {"hand_held": True, "screen": "hand-held", "silent_after_h": 0, "calibration_max_age_days": 0}
    outcome = run(sky.config(**settings), messages + later)
    assert story(outcome) == [("clock", "firing"), ("clock", "resolved")]
    assert [bool((day.channel_flags & ChannelFlag.WRONG_TIME).any()) for day in outcome.days] == [True] * 3 + [
        False
    ] * 2


def test_a_calibration_of_one_channel_leaves_the_others_fault_and_age():
    minutes, messages = days(5)
    table = sky.config(calibration_max_age_days=100)
    table["instruments"]["one"]["calibrations"].append({"time": iso(sky.NOON + 2.5 * 86400), "v0": {"870": sky.V0}})
    outcome = run(
        table, spoil(minutes, messages, lambda minute, signal: signal * (0.9 if minute > DAY / 2 else 1), ["500"])
    )
    assert story(outcome) == [("calibration_age", "firing"), ("obstruction", "firing")]
    assert iso(outcome.days[-1]["calibration_time"][0]) == "2024-01-01T00:00:00Z"
    assert not outcome.days[-1].valid[:, 1].any()


def test_a_night_heeds_a_cleaning_with_no_day_between(tmp_path):
    minutes, messages = days(2)
    spoil(minutes, messages, lambda minute, signal: signal * (0.9 if minute > DAY / 2 else 1), ["500"])
    nights = [sky.NOON + day * 86400 + 43200 for day in (1, 3)]
    moon = [
        ("here", "one", {"time": time, "body": "moon", "signals": dict.fromkeys(sky.WAVELENGTHS, 500)})
        for time in nights
    ]
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(messages + moon)
        rig.finish()
        with rig.db.transaction():
            Records(rig.db).add_note(Note("one", "cleaned", nights[0] + 86400, nights[0] + 86400))
            rig.pipeline.serve(Request({"one": (nights[0] + 86400, nights[0] + 86400)}))
        rig.finish()
        obstructed = [
            bool(day.channel_flags[0, 1] & ChannelFlag.OBSTRUCTED) for day in rig.days("one") if day.body == "moon"
        ]
        assert obstructed == [True, False]


def test_a_corrected_longitude_ends_the_clock_alert_without_waiting_for_midnight(tmp_path):
    with Rig(tmp_path, sky.config({"longitude": 5}), now=sky.NOON + 3.3 * 86400) as rig:
        rig.receive(days(4)[1])
        rig.finish()
        rig.table = sky.config()
        rig.restart()
        rig.finish()
        assert [(each["kind"], each["state"]) for each in rig.alerts() if not each["update"]] == [
            ("clock", "firing"),
            ("clock", "resolved"),
        ]


@pytest.mark.parametrize(("year", "minutes"), [(2000, 3), (2022, 40)])
def test_a_logger_that_starts_again_in_the_past_raises_clock_live(tmp_path, year, minutes):
    behind_s = sky.NOON - np.datetime64(f"{year}-01-01T12:00", "s").astype(float)
    with Rig(tmp_path, sky.config(), now=sky.NOON) as rig:
        for minute, (*address, body) in enumerate(sky.observations(range(minutes + 1))):
            rig.receive([(*address, body | {"time": body["time"] - behind_s * (minute > 0)})])
            rig.work(seconds=60)
        (alert,) = (each for each in rig.alerts() if each["kind"] == "clock")
        assert alert["evidence"]["error_s"] == pytest.approx(-behind_s, abs=1)
        assert len(rig.days("one")) == (1 if year == 2000 else 2)

        rig.table = sky.config(**tomllib.loads(alert["advice"][alert["advice"].index("[[") :])["instruments"]["one"])
        rig.restart()
        rig.finish()
        assert [len(day) for day in rig.days("one")] == [minutes + 1]
        assert [each["state"] for each in rig.alerts() if each["kind"] == "clock"] == ["firing", "resolved"]


def test_a_battery_that_sags_each_morning_and_a_clock_that_reports_its_error():
    minutes, messages = days(4)
    for minute, (*_, body) in zip(minutes, messages, strict=True):
        body |= {"battery_v": 4.4 if from_noon(minute) < -200 else 5.2, "clock_error_s": 300 if minute > DAY else 2}
    outcome = run(sky.config(min_battery_v=4.8), messages)
    assert story(outcome) == [("battery", "firing"), ("clock", "firing")]
    assert (outcome.alerts[0].evidence["battery_v"], outcome.alerts[1].evidence["error_s"]) == (4.4, 300)
