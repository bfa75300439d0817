"""Loggers' messages in the journal: a wrong mapping is told, and a corrected one loses nothing."""

from copy import deepcopy

import pytest

from aodstream.daemon import fingerprints, retention
from aodstream.model import limits
from aodstream.model.flags import Source
from aodstream.model.messages import Sending
from aodstream.model.results import merge
from aodstream.model.times import DAY_S
from aodstream.store.quarantine import Quarantine
from tests.running.test_wrong_settings import adopt
from tests.support import senders
from tests.support.pipeline import Rig
from tests.support.senders import CAMPBELL, PRESSURE_HPA, TIMES
from tests.support.sky import NOON

RIGHT = senders.config("Campbell: CSIJSON or GeoJSON")


def changed(signals=None, pressure=None, **instrument):
    table = deepcopy(RIGHT)
    table["instruments"]["pfr"] |= instrument
    table["instruments"]["pfr"]["columns"]["signals"] |= signals or {}
    table["stations"]["davos"]["inputs"][0]["pressure_hpa"] |= pressure or {}
    return table


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, RIGHT, now=TIMES[-1]) as rig:
        yield rig


def hear(rig, wire, seconds=0):
    for message in wire:
        rig.hear(*message)
    rig.work()
    rig.work(seconds=seconds)
    return rig.page()


def settle(rig):
    rig.work(seconds=DAY_S)
    rig.finish()
    rig.page()


def firing(rig):
    monitors = rig.pipeline.alerting.monitors.values()
    return {kind: alert for each in monitors for kind, alert in each.lifecycle.firing.items()}


def assert_whole(rig, name="pfr"):
    results = merge(rig.days(name))
    assert results.time.tolist() == TIMES
    assert results["signal"].tolist() == [list(senders.signals(time).values()) for time in TIMES]
    assert results["pressure_hpa"] == pytest.approx(PRESSURE_HPA)
    assert (Quarantine(rig.db).count(), firing(rig)) == (0, {})


def test_one_message_feeds_the_instrument_and_the_station_at_once_and_is_kept_as_it_came(rig):
    hear(rig, senders.csijson())
    assert_whole(rig)
    assert rig.db.rows("SELECT topic, payload FROM journal") == [(CAMPBELL, senders.csijson()[0][1].encode())]


ALL_WRONG = {name: f"U{name}" for name in ("862", "500", "412", "368")}


@pytest.mark.parametrize(
    ("table", "named"),
    [
        (changed({"500": "V5OO"}), "'V5OO'"),
        (changed(ALL_WRONG), "'U368', 'U412'"),
        (changed(pressure={"field": "Baro"}), "'Baro'"),
        (changed(ALL_WRONG, {"field": "Baro"}), "'"),
    ],
    ids=["one signal", "all signals", "the input", "everything"],
)
def test_a_wrong_field_is_told_within_a_minute_and_once_mended_nothing_is_missing(rig, table, named):
    adopt(rig, table)
    assert hear(rig, senders.csijson()) == []
    assert hear(rig, [], seconds=30)
    assert f"no field {named}" in firing(rig)["mapping"].body
    assert "It has 'V862', 'V500', 'V412', 'V368', 'BattV', 'BP'" in firing(rig)["mapping"].body
    rig.restart()
    assert (len(rig.alerts()), "mapping" in firing(rig)) == (len(hear(rig, [], seconds=5)), True)
    adopt(rig, RIGHT)
    settle(rig)
    assert_whole(rig)


def test_a_mistake_in_a_mapping_withdraws_results_until_it_is_put_back(rig):
    hear(rig, senders.csijson())
    adopt(rig, changed(ALL_WRONG))
    settle(rig)
    assert (rig.days("pfr"), "no field 'U368'" in firing(rig)["quarantine"].body) == ([], True)
    adopt(rig, RIGHT)
    settle(rig)
    assert_whole(rig)


def test_a_corrected_unit_reads_the_history_again(rig):
    adopt(rig, changed(pressure={"unit": "psi"}))
    hear(rig, senders.csijson())
    settle(rig)
    assert merge(rig.days("pfr"))["pressure_source"].max() < Source.MEASURED
    adopt(rig, RIGHT)
    settle(rig)
    assert_whole(rig)


def test_messages_that_came_before_their_topic_was_named_are_read(rig):
    adopt(rig, senders.config())
    hear(rig, senders.csijson())
    assert "name this topic" in Quarantine(rig.db).latest(1)[0][2]
    adopt(rig, RIGHT)
    settle(rig)
    assert_whole(rig)
    assert rig.pipeline.alerting.monitors["pfr"].heard


def test_a_further_instrument_on_a_topic_gets_its_history(rig):
    hear(rig, senders.csijson())
    adopt(rig, RIGHT | {"instruments": dict.fromkeys(("pfr", "second"), RIGHT["instruments"]["pfr"])})
    settle(rig)
    assert_whole(rig, "second")
    assert_whole(rig)


def test_a_new_logger_leaves_the_old_ones_history_where_it_is(rig):
    hear(rig, senders.csijson(TIMES[:2]))
    table, topic = changed(topic="cs/new"), "cs/new"
    table["stations"]["davos"]["inputs"][0]["topic"] = topic
    adopt(rig, table)
    hear(rig, senders.csijson(TIMES[2:], topic))
    settle(rig)
    assert_whole(rig)


def test_an_old_head_keeps_its_history_when_the_new_one_alone_names_the_topic(rig):
    def with_heads(old_topic):
        head, change = RIGHT["instruments"]["pfr"], senders.written(NOON + 3600) + "Z"
        old, new = {"in_service": {"to": change}, "topic": old_topic}, {"in_service": {"from": change}}
        return RIGHT | {"instruments": {"pfr": head | old, "new": head | new}}

    hear(rig, senders.csijson())
    adopt(rig, with_heads("retired"))
    settle(rig)
    assert merge(rig.days("pfr")).time.tolist() == TIMES
    assert rig.days("new") == []


def test_an_input_reads_only_the_topics_that_it_names_and_tells_what_it_has_lost(rig):
    def with_topics(*topics):
        table = senders.config("WeeWX")
        table["stations"]["davos"]["inputs"][0]["topic"] = list(topics)
        return table

    def pressures():
        settle(rig)
        return [each.time.tolist() for each in rig.pipeline.archive.ancillary("davos", 0, 2e9).values()][:1]

    adopt(rig, with_topics("weather/loop"))
    hear(rig, senders.weewx())
    adopt(rig, with_topics("weather/new"))
    assert (any(pressures()), "add it to the list" in firing(rig)["quarantine"].body) == (False, True)
    adopt(rig, with_topics("weather/new", "weather/loop"))
    assert (pressures(), firing(rig)) == ([TIMES], {})


def test_a_wrong_field_is_told_although_another_input_has_one_of_that_name(rig):
    table = senders.config()
    table["stations"]["davos"]["inputs"] = [
        {"topic": "barometer", "pressure_hpa": "value"},
        {"topic": "thermometer", "air_temperature_c": "value"},
    ]
    adopt(rig, table)
    hear(rig, [("barometer", {"time": NOON, "value": 850}), ("thermometer", {"time": NOON, "reading": 9})], seconds=30)
    assert "On 'thermometer', the message has no field 'value'" in firing(rig)["mapping"].body


def test_a_message_that_retention_has_taken_in_part_is_read_again_without_complaint(rig, monkeypatch):
    adopt(rig, RIGHT | {"retention_days": 7})
    hear(rig, senders.csijson([NOON - 200 * DAY_S, *TIMES]))
    settle(rig)
    list(retention.purge(rig.pipeline))
    monkeypatch.setattr(fingerprints, "__version__", "99")
    rig.restart()
    settle(rig)
    assert_whole(rig)


def test_topics_that_were_mixed_up_give_each_instrument_its_own_history_back(rig):
    def with_topics(ours, theirs):
        head = RIGHT["instruments"]["pfr"]
        return RIGHT | {"instruments": {"pfr": head | {"topic": ours}, "other": head | {"topic": theirs}}}

    adopt(rig, with_topics("elsewhere", CAMPBELL))
    hear(rig, senders.csijson() + senders.csijson([NOON - 600], "elsewhere"))
    adopt(rig, with_topics(CAMPBELL, "elsewhere"))
    settle(rig)
    assert_whole(rig)
    assert merge(rig.days("other")).time.tolist() == [NOON - 600]


def test_a_bare_value_counts_each_time_that_it_is_sent_and_never_when_it_is_retained(rig):
    adopt(rig, senders.config("ESPHome"))
    (message,), start = senders.esphome(), rig.now
    for sending in (Sending.LATE, Sending.LOGGER, Sending.LOGGER, Sending.LATE):
        rig.hear(*message, sending)
        rig.work(seconds=60)
    assert rig.pipeline.archive.ancillary("davos", 0, 2e9)["pressure_hpa"].time.tolist() == [start + 60, start + 120]
    assert (rig.db.get("received"), Quarantine(rig.db).count(), rig.page()) == (3, 0, [])


def test_fields_that_come_in_turn_and_other_measurements_raise_nothing(rig):
    adopt(rig, senders.config("WeeWX"))
    for minute in range(150):
        values = [{"pressure_inHg": 25}, {"outTemp_F": 59}, {"rain_in": 0}][minute % 3]
        assert hear(rig, [("weather/loop", {"dateTime": rig.now} | values)], seconds=5 if minute < 3 else 60) == []


def test_a_field_that_has_gone_is_told_after_an_hour(rig):
    adopt(rig, senders.config("WeeWX"))
    hear(rig, [("weather/loop", {"dateTime": rig.now, "pressure_inHg": 25, "outTemp_F": 59})])
    pages = [hear(rig, [("weather/loop", {"dateTime": rig.now, "outTemp_F": 59})], seconds=1500) for _ in range(4)]
    assert list(map(len, pages)) == [0, 0, 0, 1]
    hear(rig, [("weather/loop", {"dateTime": rig.now, "pressure_inHg": 25})])
    assert firing(rig) == {}


def test_a_full_quarantine_spares_what_a_wrong_mapping_has_kept_from_being_read(rig, monkeypatch):
    monkeypatch.setattr(limits, "QUARANTINE_MESSAGES", 1)
    monkeypatch.setattr("aodstream.daemon.filing.QUARANTINE_CHECK", 1)
    adopt(rig, changed(ALL_WRONG, {"field": "Baro"}))
    hear(rig, [message for time in TIMES for message in senders.csijson([time])])
    adopt(rig, RIGHT)
    settle(rig)
    assert_whole(rig)
