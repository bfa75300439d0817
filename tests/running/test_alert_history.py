"""Every fault that lasts is in the history and is paged once, whenever and however its messages come."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from aodstream.alerts import hindsight
from aodstream.alerts.lifecycle import Lifecycle
from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.engine.engine import Engine
from aodstream.health.detectors.response_wording import CUT
from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S, HOUR_S, iso
from aodstream.operations.status import firing
from aodstream.store.records import Records, Request, Silence
from tests.running.test_open_day import live
from tests.running.test_today_first import day, stopped, upgrade, with_web
from tests.running.test_wrong_settings import TYPOS, adopt
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run
from tests.support.sky import NOON


def stop_at_noon(minute, name, signal):
    return 3 if abs(minute) <= 60 else signal


def own(messages):
    return [each for each in messages if each[1] == "one"]


def story(rig):
    """For each alert, its kind and state, and the causes that it tells of."""
    return [
        (alert["kind"], alert["state"], *(f"{each['cause']} {each['state']}" for each in alert["faults"]))
        for alert in rig.alerts()
    ]


def news(titles):
    return [title.split(": ", 1)[1].split(" since")[0] for title in titles if "still firing" not in title]


def test_with_a_web_on_one_channel_each_stop_of_the_tracker_is_paged_that_day_and_is_in_the_history(tmp_path):
    def web_and_stop(minute, name, signal):
        return stop_at_noon(minute, name, with_web(minute, name, signal))

    with Rig(tmp_path, sky.config(), now=NOON - 6 * HOUR_S) as rig:
        told = [
            news(live(rig, day(number, change), step_s=3 * HOUR_S))
            for number, change in enumerate(
                [lambda m, n, s: s, with_web, web_and_stop, with_web, with_web, web_and_stop]
            )
        ]
        assert [len(each) for each in told] == [0, 1, 2, 2, 3, 4]
        assert told[-1] == ["signal cut", "no direct sun", "resolved: no direct sun", "no direct sun"]
        stop = ("obstruction", "firing", "beam present", "cut present")
        assert story(rig)[1:] == [stop, ("obstruction", "firing", "cut present", "beam ended"), stop]
        assert "Against" not in rig.alerts()[-1]["evidence"]["seen"]


def test_a_reference_that_comes_days_late_puts_its_fault_in_the_history_once_and_pages_nobody(tmp_path):
    messages = day(0) + day(1, stop_at_noon) + day(2) + day(3) + day(4)
    with Rig(tmp_path, sky.config(), now=NOON + 4.3 * DAY_S) as rig:
        rig.receive(own(messages))
        rig.finish()
        assert rig.alerts() == []
        rig.receive(messages)
        rig.finish()
        assert (rig.days("one")[1].channel_flags & ChannelFlag.OBSTRUCTED).any()
        expected = [
            (alert["time"], alert["summary"]) for alert in (each.as_json() for each in run(rig.table, messages).alerts)
        ]
        assert len(expected) == 2
        for _ in ("at once", "and after another setting"):
            assert ([(alert["time"], alert["summary"]) for alert in rig.alerts()], rig.page()) == (expected, [])
            adopt(rig, sky.config({"no2_du": 0.01}))

        rig.receive(
            (*to, {"time": body["time"], "issued": rig.now, "withdrawn": ["aod"]}) for *to, body in messages[1::2]
        )
        rig.finish()
        assert story(rig)[2:] == [("obstruction", "resolved", "beam ended")]
        assert rig.alerts()[-1]["summary"].endswith("judged again, the data show no fault")


def test_a_fault_that_is_found_late_is_an_alert_of_its_own_after_one_that_had_ended():
    def cut(channel, known, ended):
        return replace(CUT.fault(known, known, "Seen", channel=channel, size=-10), until=ended, ended=ended)

    recorded, late = cut("440", NOON, NOON + HOUR_S), cut("870", NOON + 2 * HOUR_S, NOON + 3 * HOUR_S)
    changes = hindsight.discovered(Lifecycle("here", "one"), [recorded], [late])
    begun, ended = (change.alert for change in changes)
    assert (begun.state, begun.update, list(begun.channels), ended.state) == ("firing", False, ["870"], "resolved")


def test_a_fault_that_a_late_reference_shows_and_that_still_stands_is_paged(tmp_path):
    messages = day(0) + day(1, lambda m, n, s: 0.9 * s) + day(2, lambda m, n, s: 0.9 * s)[:2]
    with Rig(tmp_path, sky.config(), now=NOON + 4 * DAY_S) as rig:
        rig.receive(own(messages))
        rig.finish()
        rig.receive(messages)
        rig.finish()
        assert news(rig.page()) == ["signal cut"]


@pytest.mark.parametrize("pause_s", [1, 40], ids=["steadily", "file by file"])
def test_a_long_import_pages_no_fault_of_last_year_and_does_not_hold_up_todays(tmp_path, pause_s):
    """A channel was dead for a few days a year ago. Today the tracker stops."""
    old = [
        each
        for n in range(-365, -359)
        for each in own(day(n, lambda m, name, s, n=n: s * (name != "675" or n in (-365, -360))))
    ]
    today, size = day(0, stopped)[:60], 12 if pause_s > 1 else 1
    with Rig(tmp_path, sky.config(), now=today[-1][2]["time"]) as rig:
        for start in range(0, len(old), size):
            rig.receive(old[start : start + size])
            if start == 240:
                rig.receive(today)
            for _ in range(1 + pause_s // 10):
                rig.work(seconds=4 if pause_s == 1 else 10)
                assert set(news(rig.page())) <= {"no direct sun"}
        assert rig.steady > 1200
        assert news(rig.page()) == ["no direct sun"]
        for _ in range(5):
            rig.work(seconds=61)
            assert news(rig.page()) == ["no direct sun"]
        assert [each[1] for each in story(rig) if each[0] == "channel_fault"] == ["firing", "resolved"]


def test_a_typo_that_refuses_all_messages_is_one_alert_and_the_web_is_not_paged_again_after_it(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON + 1.3 * DAY_S) as rig:
        rig.receive(day(0) + day(1, with_web))
        for table in (sky.config(), sky.config(**TYPOS["year"]), sky.config()):
            adopt(rig, table)
            rig.page()
            rig.receive(sky.observations(rig.steady / 1e3 + 1440 + 430 + np.arange(3)))
            rig.finish()
        lost = "125 stored messages can no longer be read, and their results are withdrawn"
        assert news(rig.page()) == [
            "signal cut",
            lost,
            f"resolved: {lost}; they can be read again",
        ]
        assert "2042" in rig.alerts()[1]["evidence"]["seen"]


def test_messages_that_a_change_was_meant_to_refuse_raise_an_alert_for_a_week(tmp_path):
    renamed = {"channels": {"a": {"wavelength_nm": 500}}, "calibrations": [], "silent_after_h": 0}
    with Rig(tmp_path, sky.config() | {"state_dir": tmp_path}, now=NOON + DAY_S) as rig:
        rig.receive(sky.observations(range(5)))
        rig.finish()
        adopt(rig, rig.table | sky.config(**renamed))
        rig.receive([("here", "one", {"time": rig.now, "signals": {"a": 5}})])
        kinds = []
        for days in (6, 2):
            rig.work(seconds=days * DAY_S)
            rig.page()
            kinds.append([alert["kind"] for alert in firing(rig.config, "one")])
        assert kinds == [["quarantine"], []]


@pytest.mark.parametrize("found_by", ["the old version", "the new version"])
def test_an_alert_that_is_silenced_during_an_upgrade_is_paged_when_its_silence_ends(tmp_path, monkeypatch, found_by):
    smoky = sky.config({"high_aod": 0.05})
    with Rig(tmp_path, smoky if found_by == "the old version" else sky.config(), now=NOON + DAY_S) as rig:
        with rig.db.transaction():
            Records(rig.db).silence(Silence("one", "high_aod", rig.now + HOUR_S, ""))
        rig.receive(day(0))
        rig.finish()
        rig.table = smoky
        upgrade(rig, monkeypatch)
        rig.finish()
        assert rig.page() == []
        rig.work(seconds=HOUR_S)
        assert news(rig.page()) == ["AOD has reached 0.10"]


def kept_house(rig, minutes, connected_for_min):
    """The daemon's chores, once a minute. Returns when `silent` was first paged, in minutes."""
    housekeeping, started = Housekeeping(rig.pipeline, ServiceFaults(rig.pipeline.clock), "test"), rig.now
    for minute in range(minutes):
        rig.work(seconds=60)
        list(housekeeping.round(started + minute // connected_for_min * connected_for_min * 60, {}))
        if any("no data" in title for title in rig.page()):
            return minute
    return None


@pytest.mark.parametrize(("connected_for_min", "expected"), [(1000, 60), (25, 90)])
def test_a_connection_that_keeps_breaking_delays_silent_by_half_an_hour_at_most(tmp_path, connected_for_min, expected):
    with Rig(tmp_path, sky.config(silent_after_h=1), now=NOON - 3 * HOUR_S) as rig:
        assert kept_house(rig, 200, connected_for_min) == pytest.approx(expected, abs=2)


def test_after_an_outage_publishers_get_half_an_hour(tmp_path):
    with Rig(tmp_path, sky.config(silent_after_h=1), now=NOON - 3 * HOUR_S) as rig:
        rig.now = NOON
        assert kept_house(rig, 200, 1000) == pytest.approx(30, abs=2)


@pytest.mark.parametrize(("hours", "kinds"), [(0, []), (5, []), (0.5, ["silent"])])
def test_silent_ends_with_a_setting_that_allows_the_silence_and_returns_without_it(tmp_path, hours, kinds):
    with Rig(tmp_path, sky.config(silent_after_h=1) | {"state_dir": tmp_path}, now=NOON) as rig:
        kept_house(rig, 200, 1000)
        adopt(rig, rig.table | sky.config(silent_after_h=hours))
        assert [alert["kind"] for alert in firing(rig.config, None)] == kinds
        adopt(rig, rig.table | sky.config(silent_after_h=1))
        list(Housekeeping(rig.pipeline, ServiceFaults(rig.pipeline.clock), "test").round(NOON, {}))
        assert [alert["kind"] for alert in firing(rig.config, None)] == ["silent"]


@pytest.mark.parametrize(
    ("origin", "remedy", "ending"),
    [
        ("pandora 57/1 rnvs3 2024-06-21", {"feeds": {}}, "its feed is no longer configured"),
        ("pandora 57/1 rnvs3 2024-06-21", {"no2_du": 0.2}, "fallback serves in its place"),
        (None, {"no2_du": 0.2}, "fallback serves in its place"),
        (None, {"feeds": {}}, None),
    ],
)
def test_stale_input_ends_with_a_fallback_or_with_the_feed_that_gave_the_values(tmp_path, origin, remedy, ending):
    station = {"no2_du": None, "feeds": {"pandora": {"site": "Here"}}}
    with Rig(tmp_path, sky.config(station), now=NOON + 4 * DAY_S) as rig:
        rig.receive([("here", "ancillary", {"feed": origin, "time": NOON, "no2_du": 0.2})])
        rig.receive(each for number in range(4) for each in own(day(number)))
        rig.finish()
        assert story(rig) == [("stale_input", "firing", "NO2 present")]
        adopt(rig, sky.config(station | remedy))
        assert [alert["summary"].endswith(ending) for alert in rig.alerts()[1:]] == [True] * bool(ending)


@pytest.mark.parametrize("failing", ["so_far", "verdict_now"], ids=["today's preview", "a live result"])
def test_processing_ends_when_the_work_succeeds_again(tmp_path, monkeypatch, failing):
    with Rig(tmp_path, sky.config(), now=NOON) as rig:
        housekeeping = Housekeeping(rig.pipeline, ServiceFaults(rig.pipeline.clock), "test")
        for minute, fails in enumerate([True, False]):
            with monkeypatch.context() as patch:
                if fails:
                    patch.setattr(Engine, failing, None)
                rig.receive(sky.observations([minute]))
                rig.work(seconds=400, failing=fails)
            list(housekeeping.round(None, {}))
        assert story(rig) == [
            ("delivery", "firing", "processing present"),
            ("delivery", "resolved", "processing ended"),
        ]


def test_a_cleaning_that_is_noted_days_later_ends_the_fault_then_and_what_is_left_of_it_is_news(tmp_path):
    cleaned_at = NOON + 1.4 * DAY_S
    with Rig(tmp_path, sky.config(), now=NOON + 4 * DAY_S) as rig:
        rig.receive(day(0) + day(1, with_web) + day(2, with_web) + day(3, with_web))
        rig.finish()
        rig.page()
        for _ in ("noted", "and reviewed once more"):
            with rig.db.transaction():
                Records(rig.db).add_note(Note("one", "cleaned", cleaned_at, cleaned_at))
                rig.pipeline.serve(Request({"one": (NOON, cleaned_at)}))
            rig.finish()
            rig.finish()
            assert [(alert["state"], alert["time"][:10]) for alert in rig.alerts()] == [
                ("firing", "2024-06-22"),
                ("resolved", "2024-06-22"),
                ("firing", "2024-06-23"),
            ]
            assert len(rig.page()) == 2


def test_a_setting_that_refutes_a_fault_of_today_ends_it_without_waiting_for_midnight(tmp_path):
    with Rig(tmp_path, sky.config({"high_aod": 0.05}), now=NOON + 5 * HOUR_S) as rig:
        rig.receive(day(0))
        rig.finish()
        adopt(rig, sky.config({"high_aod": 0.5}))
        assert story(rig) == [("high_aod", "firing", "high present"), ("high_aod", "resolved", "high ended")]


def test_a_fault_whose_end_moves_with_each_preview_is_told_once(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON - 6 * HOUR_S) as rig:
        rig.receive([("here", "ancillary", {"time": NOON, "no2_du": 0})])
        live(rig, own(day(0) + day(1) + day(2)), step_s=HOUR_S)
        assert story(rig) == [("stale_input", "firing", "NO2 present"), ("stale_input", "resolved", "NO2 ended")]


def test_an_instrument_that_comes_back_to_the_configuration_tells_no_old_fault_again(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON + 4 * DAY_S) as rig:
        rig.receive(day(0) + day(1, stop_at_noon) + day(2) + day(3))
        rig.finish()
        before = rig.alerts()
        for table in (sky.config() | {"instruments": {}}, sky.config()):
            adopt(rig, table)
        assert (len(before), rig.alerts()) == (2, before)


@pytest.mark.parametrize("missing_from", [0, -120], ids=["after the last stored one", "between stored ones"])
def test_a_fault_in_observations_that_the_old_version_never_saw_is_paged_after_an_upgrade(
    tmp_path, monkeypatch, missing_from
):
    messages = day(0) + day(1, lambda minute, name, signal: 3 if 0 < minute - missing_from <= 300 else signal)
    with Rig(tmp_path, sky.config(), now=NOON + DAY_S + 14 * HOUR_S) as rig:
        rig.receive(each for each in messages if 3 not in each[2].get("signals", {}).values())
        rig.finish()
        upgrade(rig, monkeypatch)
        rig.receive(messages)
        for _ in range(5):
            rig.work(seconds=60)
            rig.page()
        assert news(rig.page()) == ["no direct sun"]


def test_a_second_typo_is_paged_while_the_first_still_fires(tmp_path):
    def calibrated_in(year):
        return sky.config(calibrations=[{"time": f"{year}-01-01", "v0": dict.fromkeys(sky.WAVELENGTHS, sky.V0)}])

    with Rig(tmp_path, sky.config(), now=NOON + 3 * DAY_S) as rig:
        rig.receive(sky.observations([-1440 * 365 * 11, 0, 1]))
        rig.finish()
        for year in (2026, 2026, 2062):
            adopt(rig, calibrated_in(year))
            rig.page()
        assert [title.split()[0] for title in news(rig.page())] == ["1", "3"]


def with_dead_days(numbers, dead):
    return [own(day(n, lambda minute, name, signal, n=n: signal * (name != "675" or n not in dead))) for n in numbers]


@pytest.mark.parametrize("pause_s", [4, 300], ids=["at once", "one by one"])
def test_files_that_come_in_any_order_give_a_fault_its_true_times(tmp_path, pause_s):
    files = with_dead_days(range(9), dead=(2, 3))
    expected = [(each.as_json()["time"], each.summary) for each in run(sky.config(), itertools.chain(*files)).alerts]
    with Rig(tmp_path, sky.config(), now=NOON + 40 * DAY_S) as rig:
        for number in (3, 6, 7, 8, 0, 2, 5, 1, 4):
            rig.receive(files[number])
            rig.work()
            rig.work(seconds=pause_s)
        rig.finish()
        found = [(each["time"], each["summary"].split(" (over")[0]) for each in rig.alerts()]
        (fault,) = (json.loads(text) for (text,) in rig.db.rows("SELECT fault FROM ended_faults"))
        assert [iso(fault["known"]), iso(fault["ended"])] == [time for time, _ in expected]
        assert expected[-1] in found
        assert (len(found) == 2) == (pause_s < 5)  # one by one, the first verdict is taken back
        assert rig.alerts()[-1]["state"] == "resolved"


def test_a_reload_in_the_middle_of_an_import_pages_no_fault_of_last_year(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON) as rig:
        for number, messages in enumerate(with_dead_days(range(-365, -359), dead=range(-364, -360))):
            rig.receive(messages)
            for step in range(4):
                if (number, step) == (3, 1):
                    rig.restart()
                rig.work(seconds=5)
                assert rig.page() == []


def test_a_fault_on_which_the_previews_of_a_day_waver_is_not_paged_with_each(tmp_path, monkeypatch):
    review, count = Engine.review, itertools.count()

    def wavering(*arguments):
        found = review(*arguments)
        if found.results.time[0] < NOON + 1.5 * DAY_S or next(count) % 2:
            return found
        return found._replace(
            faults=[replace(each, until=NOON + 1.6 * DAY_S, ended=NOON + 1.7 * DAY_S) for each in found.faults]
        )

    monkeypatch.setattr(Engine, "review", wavering)
    with Rig(tmp_path, sky.config(), now=NOON + 0.7 * DAY_S) as rig:
        titles = live(rig, [*itertools.chain(*with_dead_days([1, 2], dead=(1, 2)))], step_s=HOUR_S)
        assert next(count) > 6
        assert news(titles) == ["no signal in 675", "resolved: no signal in 675"]


def test_every_return_of_a_stop_is_in_the_history_and_one_that_stays_is_paged(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON - 6 * HOUR_S) as rig:
        changes = [stop_at_noon, stop_at_noon, stop_at_noon, stopped]
        paged = [len(news(live(rig, day(number, each), step_s=2 * HOUR_S))) for number, each in enumerate(changes)]
        assert (paged, len(rig.alerts())) == ([1, 2, 2, 3], 4)


def test_after_the_wall_clock_has_leapt_ahead_and_back_no_alert_is_dated_in_the_future(tmp_path):
    with Rig(tmp_path, sky.config(silent_after_h=0), now=NOON) as rig:
        housekeeping = Housekeeping(rig.pipeline, ServiceFaults(rig.pipeline.clock), "test")
        for minute, (*to, body) in enumerate(sky.observations(np.arange(0, 300, 10))):
            rig.now += 3000 * DAY_S * ((minute == 2) - (minute == 12))
            rig.receive([(*to, body | ({"clock_error_s": 900} if minute > 20 else {}))])
            rig.work(seconds=600)
            list(housekeeping.round(NOON, {}))
        assert {each["time"][:4] for each in rig.alerts()} == {"2024", "2032"}
        assert [each["time"][:4] for each in rig.alerts() if "computer" in each["summary"]] == ["2024"]
