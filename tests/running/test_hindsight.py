"""Later days change the flags and uncertainties of earlier ones, in `process` and in the daemon alike."""

import numpy as np
import pytest

from aodstream.engine.engine import Engine
from aodstream.health.window import WINDOW_DAYS
from aodstream.model.flags import DIAGNOSED, ChannelFlag
from aodstream.store.codec import pack, unpack
from aodstream.store.days import Days
from aodstream.store.outbox import Outbox
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run

DAY_S = 86400
MINUTES = np.arange(-300, 301, 20)
INFLUX = {"influxdb": {"url": "http://127.0.0.1:1"}}  # so that the outbox fills; nothing here sends it


def day(number, loss=0.0, aod=0.06, channels=tuple(sky.WAVELENGTHS)):
    """One day's messages, with this loss, −ln T, in some channels."""
    messages = sky.observations(MINUTES + 1440 * number, aod, alpha=1.0)
    for *_, body in messages:
        body["signals"] |= {name: body["signals"][name] * np.exp(-loss) for name in channels}
    return messages


def days(losses, **settings):
    return [message for number, loss in enumerate(losses) for message in day(number, loss, **settings)]


def flags(results):
    """The detectors' flags at 500 nm, by day."""
    return [int(np.bitwise_or.reduce(each.channel_flags[:, 1]) & DIAGNOSED) for each in results]


def story(outcome):
    return [(alert.kind, alert.state) for alert in outcome.alerts if not alert.update]


def test_flags_reach_back_from_the_alert_to_the_onset_and_no_aod_changes():
    outcome = run(sky.config(), days([0] * 5 + [0.06] * 6))
    (alert,) = outcome.fired()
    assert alert.since < sky.NOON + 5 * DAY_S < alert.time - DAY_S
    assert flags(outcome.days) == [0] * 5 + [ChannelFlag.OBSTRUCTED] * 6
    assert outcome.days[5]["aod"][:, 1] == pytest.approx(0.06 + 0.06 / outcome.days[5]["air_mass"], abs=0.001)


def test_a_slow_loss_is_in_the_uncertainty_below_the_limit_and_drifted_beyond_it():
    losses = 0.001 * np.arange(50)
    outcome = run(sky.config(), days(losses))
    assert story(outcome) == [("calibration_drift", "firing")]
    assert set(flags(outcome.days[:20])) == {0}
    assert set(flags(outcome.days[35:])) == {ChannelFlag.DRIFTED}
    for results, loss in zip(outcome.days, losses, strict=True):
        valid = results.valid[:, 1]
        assert (loss / results["air_mass"] < 2 * results["uncertainty"][:, 1])[valid].all()
    assert outcome.days[20]["uncertainty"][15, 1] > 1.5 * outcome.days[0]["uncertainty"][15, 1]


def test_one_wild_day_neither_ends_an_alert_nor_lets_values_through():
    """The ninth day shows no hump at noon, as if thick aerosol had thinned out just then."""
    wild = day(8, aod=0.2)
    others = [message for number in (*range(8), 9, 10) for message in day(number, 0.08 * (number >= 3))]
    outcome = run(sky.config(), others + wild)
    assert story(outcome) == [("obstruction", "firing")]
    assert flags(outcome.days)[3:] == [ChannelFlag.OBSTRUCTED] * 8


def test_a_clean_noon_refutes_a_loss_and_no_alert_states_more_than_it_allows():
    outcome = run(sky.config(), days([0, 0, 0.1, 0.1, 0.1, 0.1]) + day(6, aod=0.01) + day(7, aod=0.01))
    assert story(outcome) == [("obstruction", "firing"), ("obstruction", "resolved")]
    assert outcome.alerts[-1].time < sky.NOON + 6.5 * DAY_S
    assert flags(outcome.days) == [0, 0, *[ChannelFlag.OBSTRUCTED] * 4, 0, 0]


def test_a_doubt_that_later_days_refute_is_taken_out_again():
    suspect = days([0] * 4 + [0.08])
    at_first, in_the_end = (run(sky.config(), each).days[4] for each in (suspect, suspect + day(5) + day(6) + day(7)))
    sound = run(sky.config(), days([0] * 5)).days[4]
    assert at_first["uncertainty"][15, 1] > 2 * sound["uncertainty"][15, 1]
    assert in_the_end["uncertainty"][15, 1] < at_first["uncertainty"][15, 1]


def sent(rig):
    """Empties the outbox, and returns the days whose rows it held."""
    tables = [unpack(parcel.data) for parcel in Outbox(rig.db).oldest(bulk=True, count=999) if parcel.is_table]
    rig.db.run("DELETE FROM outbox")
    return sorted({round((table.time.mean() - sky.NOON) / DAY_S) for table in tables})


def test_day_by_day_the_daemon_rewrites_only_the_days_whose_verdict_changed_and_ends_as_process_does(tmp_path):
    losses, rewritten = [0] * 5 + [0.06] * 6, []
    with Rig(tmp_path, sky.config() | INFLUX, now=sky.NOON) as rig:
        for number, loss in enumerate(losses):
            before = list(map(pack, rig.days("one")))
            rig.now = sky.NOON + (number + 0.6) * DAY_S
            rig.receive(day(number, loss))
            rig.finish()
            changed = [index for index, each in enumerate(rig.days("one")[:-1]) if pack(each) != before[index]]
            assert sent(rig) == [*changed, number]
            rewritten += changed
            rig.restart()
        assert 5 in rewritten
        assert min(rewritten) >= 4
        assert list(map(pack, rig.days("one"))) == list(map(pack, run(sky.config(), days(losses)).days))
        stored, stream = Days(rig.db), rig.config.stream("one")
        with_means = [bool(stored.summary(stream, period).means) for period in stored.periods(stream)]
        assert with_means == [True] * 5 + [False] * 6


def test_live_values_carry_the_latest_estimate_across_a_restart(tmp_path):
    with Rig(tmp_path, sky.config(), now=sky.NOON + 21.6 * DAY_S) as rig:
        rig.receive(days(0.001 * np.arange(22)))
        rig.finish()
        with rig.db.transaction():
            rig.pipeline.alerting.save_unsaved()
        rig.restart()
        rig.now = sky.NOON + 22 * DAY_S
        rig.receive(day(22, 0.022)[15:16])
        rig.answer()
        first, *_, yesterday, live = rig.days("one")
        assert len(live) == 1
        assert live["uncertainty"][0, 1] == pytest.approx(yesterday["uncertainty"][15, 1], rel=0.05)
        assert live["uncertainty"][0, 1] > 1.5 * first["uncertainty"][15, 1]


@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_late_message_costs_one_window_of_reviews_even_if_it_moves_a_standing_faults_onset(
    tmp_path, monkeypatch, loss
):
    by_day = [day(number, loss * (number >= 2), channels=["500"])[::3] for number in range(WINDOW_DAYS + 20)]
    late = by_day[2].pop(0)
    with Rig(tmp_path, sky.config() | INFLUX) as rig:
        rig.receive(message for messages in by_day for message in messages)
        rig.finish()
        sent(rig)
        reviews, review = [], Engine.review
        monkeypatch.setattr(Engine, "review", lambda *given: reviews.append(1) or review(*given))
        rig.receive([late])
        rig.finish()
        assert len(reviews) <= WINDOW_DAYS + 3
        assert sent(rig) == [2]
        assert [alert["state"] for alert in rig.alerts() if alert["kind"] == "obstruction"] == ["firing"] * bool(loss)


def test_a_night_that_comes_late_is_judged_with_the_days_after_it(tmp_path):
    messages = days([0] * 5 + [0.06] * 6)
    moon = {"time": sky.NOON + 5.5 * DAY_S, "body": "moon", "signals": dict.fromkeys(sky.WAVELENGTHS, 500)}
    with Rig(tmp_path, sky.config()) as rig:
        for batch in (messages, [("here", "one", moon)]):
            rig.receive(batch)
            rig.finish()
        assert flags(each for each in rig.days("one") if each.body == "moon") == [ChannelFlag.OBSTRUCTED]


@pytest.mark.parametrize("ahead_s", [3600, -3600])
def test_a_clock_that_is_wrong_by_an_hour_flags_only_its_own_days(monkeypatch, ahead_s):
    monkeypatch.setattr(sky, "WAVELENGTHS", sky.WAVELENGTHS | {"380": 380.0, "340": 340.0})
    by_day = [day(number, channels=()) for number in range(36)]
    for *_, body in (message for messages in by_day[8:30] for message in messages):
        body["time"] += ahead_s
    outcome = run(sky.config(), [message for messages in by_day for message in messages])
    assert story(outcome) == [("clock", "firing"), ("clock", "resolved")]
    assert [bool((each.channel_flags & DIAGNOSED).any()) for each in outcome.days] == [8 <= n < 30 for n in range(36)]


def test_days_too_short_to_measure_pointing_do_not_end_its_alert():
    rng = np.random.default_rng(1)

    def losing(number, minutes):
        messages = sky.observations(minutes + 1440 * number, 0.06, alpha=1.0)
        for minute, (*_, body) in zip(minutes, messages, strict=True):
            left = 1 - 0.15 * np.clip((minute / 4 - 15) / 45, 0, 1)
            body["signals"] = {name: signal * left * rng.normal(1, 0.001) for name, signal in body["signals"].items()}
        return messages

    clear = [MINUTES] * 20 + [np.arange(205, 241, 5)] * 70
    outcome = run(sky.config(silent_after_h=0), [each for pair in enumerate(clear) for each in losing(*pair)])
    assert story(outcome) == [("pointing", "firing")]
    assert set(flags(outcome.days)) == {ChannelFlag.OBSTRUCTED}
