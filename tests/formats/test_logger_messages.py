"""Loggers' own topics and payloads, from the broker and from files."""

import json
import re
import time
import tomllib

import pytest

from aodstream.config.settings import config_from
from aodstream.config.topics import covers, overlap
from aodstream.config.units import unit_of
from aodstream.daemon.parsing import parse_entry
from aodstream.formats.messages.samples import Sample, samples
from aodstream.model.errors import AmbiguousError, ConfigError, InputError
from aodstream.model.messages import Sending
from aodstream.operations.listen import Describer
from aodstream.services.mqtt import Retained
from aodstream.store.journal import Entry
from tests.support import senders
from tests.support.daemon import toml
from tests.support.run import read
from tests.support.senders import CAMPBELL, SENDERS, TIMES
from tests.support.sky import NOON

NOW = NOON + 600


def parsed(table, topic, payload, sending=None):
    config = config_from(table)
    sending = sending or (Sending.OWN if config.routes.is_ours(topic) else Sending.LOGGER)
    text = payload if isinstance(payload, str) else json.dumps(payload)
    return parse_entry(config, Entry(1, NOW, topic, text.encode(), sending), NOW)


def shown(pairs):
    """Streams and their messages as text, in which two NaNs are alike."""
    return sorted(f"{stream} {message}" for stream, message in pairs)


def from_the_broker(table, wire):
    found = [each for message in wire for each in parsed(table, *message)]
    assert [problem for each in found for problem in each.problems] == []
    return shown((each.stream, message) for each in found for message in each.messages)


def from_a_file(table, path, **choice):
    items, report = read(table, path, **choice)
    return shown((f"{record.station}/{record.source}", message) for record, message in items), report.lines()


@pytest.mark.parametrize("sender", SENDERS)
def test_each_senders_messages_read_as_ours_do(sender):
    heading, theirs, ours = SENDERS[sender]
    assert from_the_broker(senders.config(heading), theirs) == from_the_broker(senders.config(), ours) != []


CAPTURES = {
    "-v": lambda topic, text: "".join(f"{topic} {line}\n" for line in text.splitlines()),
    "-F %j": lambda topic, text: (
        json.dumps({"tst": "2024-06-21T14:10:00.0Z+0200", "topic": topic, "payload": text}) + "\n"
    ),
}


@pytest.mark.parametrize("capture", CAPTURES)
@pytest.mark.parametrize("sender", SENDERS)
def test_captured_messages_read_as_files(tmp_path, sender, capture):
    heading, theirs, ours = SENDERS[sender]
    (path := tmp_path / "capture.txt").write_text("".join(CAPTURES[capture](*each) for each in theirs))
    assert from_a_file(senders.config(heading), path) == (from_the_broker(senders.config(), ours), [])


@pytest.mark.parametrize(
    "sender", ["CSIJSON", "GeoJSON", "MQTTPublish", "line protocol", "Telegraf's JSON", "The Things Stack"]
)
def test_payloads_without_topics_go_by_their_fields(tmp_path, sender):
    heading, theirs, ours = SENDERS[sender]
    (path := tmp_path / "capture.txt").write_text("".join(text.strip() + "\n" for _, text in theirs))
    assert from_a_file(senders.config(heading), path) == (from_the_broker(senders.config(), ours), [])


def test_a_capture_gives_a_bare_value_a_time_only_if_it_noted_the_arrival(tmp_path):
    table, path, (message,) = senders.config("ESPHome"), tmp_path / "capture.txt", senders.esphome()
    path.write_text(CAPTURES["-F %j"](*message))
    assert from_a_file(table, path)[0] == from_the_broker(table, [message])
    path.write_text(CAPTURES["-v"](*message))
    assert "mosquitto_sub -F %j" in from_a_file(table, path)[1][0]


def test_a_csijson_file_over_many_lines_is_read_joined_and_cut_off(tmp_path):
    heading, ((_, text),), ours = SENDERS["CSIJSON"]
    table, path, whole = senders.config(heading), tmp_path / "Sun.json", json.dumps(json.loads(text), indent=1)
    path.write_text(whole)
    assert from_a_file(table, path) == (from_the_broker(senders.config(), ours), [])
    path.write_text(whole + "\n" + whole[:-60])
    messages, report = from_a_file(table, path)
    assert (len(messages), "cut off" in report[0]) == (10, True)


def test_csijson_on_one_line_of_over_a_megabyte_is_refused_with_the_cause_and_a_remedy_that_works(tmp_path):
    ((_, text),) = senders.csijson([NOON + second for second in range(12_000)])
    table, path = senders.config(SENDERS["CSIJSON"][0]), tmp_path / "Sun.json"
    path.write_text(text)
    with pytest.raises(InputError, match="JSON on one line, which is longer than the limit of 1 MiB"):
        read(table, path)
    path.write_text(json.dumps(json.loads(text), indent=4))  # as `python -m json.tool` writes it
    assert sum(item.record.source == "pfr" for item in read(table, path)[0]) == 12_000


def test_two_instruments_with_the_same_fields_need_a_topic_or_a_choice(tmp_path):
    table = senders.config("Telegraf")
    table["instruments"]["other"] = table["instruments"]["pfr"] | {"topic": "telegraf/other/sun"}
    (path := tmp_path / "capture.txt").write_text(senders.line_protocol()[0][1])
    with pytest.raises(AmbiguousError, match="davos/pfr or davos/other"):
        from_a_file(table, path)
    assert from_a_file(table, path, instrument="other")[0][0].startswith("davos/other")


def with_input(**settings):
    table = senders.config()
    table["stations"]["davos"]["inputs"] = [{"topic": "wx"} | settings]
    return table


def with_columns(topic="sun", **columns):
    table = senders.config()
    table["instruments"]["pfr"] |= {"topic": topic, "columns": {"signals": {"500": "V500"}} | columns}
    return table


def campbell(value, units):
    head = {"fields": [{"name": "BP", "units": units}]}
    return f'{{"head": {json.dumps(head)}, "data": [{{"time": "2024-06-21T12:00:00", "vals": [{value}]}}]}}'


@pytest.mark.parametrize(
    ("quantity", "unit", "value", "ours"),
    [
        ("pressure_hpa", "inHg", 29.92126, 1013.25),  # one standard atmosphere
        ("pressure_hpa", "mm Hg", 760, 1013.25),
        ("pressure_hpa", "psi", 14.69595, 1013.25),
        ("pressure_hpa", "KPA", 101.325, 1013.25),
        ("air_temperature_c", "Deg F", -40, -40),
        ("temperature_c", "℉", 212, 100),
        ("air_temperature_c", "K", 273.15, 0),
        ("no2_du", "mol/m²", 1, 2241.5),
        ("ozone_du", "molecules/cm^2", 8.0601e18, 300),
        ("water_cm", "kg/m2", 25, 2.5),
        ("dni_wm2", "kW/m2", 0.9, 900),
    ],
)
def test_units_are_converted(quantity, unit, value, ours):
    assert unit_of(quantity, unit).converted(value) == pytest.approx(ours, rel=2e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "payload", "expected"),
    [
        ({"pressure_hpa": "BP"}, campbell(85, "kPa"), {"pressure_hpa": 850}),
        ({"pressure_hpa": {"field": "BP", "unit": "hPa"}}, campbell(850, "mV"), {"pressure_hpa": 850}),
        ({"pressure_hpa": "BP"}, campbell(850, "mV"), "has the unit 'mV': set its `unit`"),
        ({"air_temperature_c": "outTemp_F"}, {"time": NOON, "outTemp_F": "50"}, {"air_temperature_c": 10}),
        ({"pressure_hpa": "p"}, [{"time": NOON, "a": {"P": 850}}], {"pressure_hpa": 850}),
        ({"pressure_hpa": "p"}, {"time": NOON, "p": 850, "P": 1, "a": {"p": 2}}, {"pressure_hpa": 850}),
        ({"pressure_hpa": "p"}, {"time": NOON, "a": {"p": 850}, "b": {"p": 900}}, "could be 'a.p' or 'b.p'"),
        ({"pressure_hpa": "p(2)"}, {"time": NOON, "p": [1, 850]}, {"pressure_hpa": 850}),
        ({"pressure_hpa": "p", "water_cm": "w"}, {"time": NOON, "p": 850}, {"pressure_hpa": 850}),
        ({"pressure_hpa": "p"}, {"time": NOON, "q": 850}, "no field 'p'. It has 'time', 'q'"),
        ({"pressure_hpa": "p", "time": "t"}, {"time": NOON, "p": 850}, "no field 't'. It has 'time', 'p'"),
        ({"pressure_hpa": "p"}, {"p": 850}, 'set time = "received"'),
        ({"pressure_hpa": "p"}, "wx p=850", {"pressure_hpa": 850}),
        ({"pressure_hpa": "p"}, "850.0", {"pressure_hpa": 850}),
        ({"pressure_hpa": "p", "water_cm": "w"}, "850.0", "no field 'p', 'w'"),
        ({"sun_obscured": {}}, "ON", {"sun_obscured": 1}),
        ({"pressure_hpa": 3, "time": [1, 2]}, "21.06.2024;12:00;850,5", {"pressure_hpa": 850.5}),
        ({"pressure_hpa": 2, "time": 1}, [NOON, 850], {"pressure_hpa": 850}),
        ({"pressure_hpa": 1}, campbell(850, "hPa"), "no field '1'"),
        ({"pressure_hpa": "p"}, "time,p\n2024-06-21T12:00Z,850", {"pressure_hpa": 850}),
        ({"pressure_hpa": "p", "names": ["time", "t", "p"]}, "2024-06-21T12:00Z,850", "2 fields, and `names` has 3"),
        ({"pressure_hpa": "BP"}, campbell("850, 851", "hPa"), "2 values, and the message names 1"),
        ({"pressure_hpa": "p"}, '{"time": 1718971200, "p": 85', "not JSON"),
        ({"pressure_hpa": "p"}, "", "holds no record"),
        ({"pressure_hpa": "BP_kPa_Avg"}, {"time": NOON, "BP_kPa_Avg": 85}, {"pressure_hpa": 850}),
        ({"air_temperature_c": "AirTF_Avg"}, {"time": NOON, "AirTF_Avg": 50}, {"air_temperature_c": 10}),
        ({"air_temperature_c": "outTemp"}, {"time": NOON, "usUnits": 1, "outTemp": 50}, {"air_temperature_c": 10}),
        ({"air_temperature_c": "outTemp"}, {"time": NOON, "usUnits": 16, "outTemp": 9}, {"air_temperature_c": 9}),
        (
            {"pressure_hpa": "at=roof.wx.p"},
            "wx,at=roof p=850 1718971200\nwx,at=lab p=9 1718971200",
            {"pressure_hpa": 850},
        ),
        ({"pressure_hpa": "p"}, "wx,at=roof p=850 1718971200\nwx,at=lab p=9 1718971200", "could be 'at="),
        ({"pressure_hpa": "p", "time": "stmap"}, "wx p=850,stamp=1718971100 1718971200", "no field 'stmap'"),
        ({"pressure_hpa": "BP", "time": "TIMESTAMP"}, campbell(850, "hPa"), {"pressure_hpa": 850}),
    ],
)
def test_an_input_is_read_as_it_was_meant_or_refused(settings, payload, expected):
    (found,) = parsed(with_input(**settings), "wx", payload)
    if isinstance(expected, str):
        assert (found.messages, expected in found.problems[0]) == ([], True), found.problems
    else:
        assert ([each.values for each in found.messages], found.problems) == ([expected], [])


@pytest.mark.parametrize("missing", ["NAN", '"NAN"', "-INF", "null", "7999", "-7999"])
def test_a_campbells_missing_value_costs_one_channel(missing):
    ((topic, text),) = senders.csijson(TIMES[:1])
    (_, found) = parsed(senders.config(SENDERS["CSIJSON"][0]), topic, text.replace("3000.0", missing))
    ((_, ours),) = senders.ours(TIMES[:1], battery_v=12.5)
    assert repr(found.messages) == repr(
        parsed(senders.config(), "aodstream/davos/pfr", ours.replace("3000.0", "null"))[0].messages
    )


def test_a_bare_value_under_a_wildcard_counts_only_on_the_topic_that_has_the_fields_name():
    table = with_input(topic="roof/sensor/+/state", air_temperature_c="outside")
    found = [parsed(table, f"roof/sensor/{name}/state", "21") for name in ("outside", "humidity")]
    assert [[each.values for each in stream.messages] for (stream,) in found] == [[{"air_temperature_c": 21}], []]


def test_channels_in_lines_of_their_own_make_one_observation():
    lines = "".join(f"sun {name}={value} {NOON:.0f}\n" for name, value in senders.named(NOON).items())
    theirs = from_the_broker(senders.config("Telegraf"), [("telegraf/pi/sun", lines)])
    assert theirs == from_the_broker(senders.config(), senders.ours([NOON]))


def test_lines_without_a_stamp_that_repeat_a_field_are_samples_of_their_own():
    found = samples("sun V500=1\nsun V870=2\nsun V500=3\nsun V870=4")
    assert [each.values for each in found] == [{"sun.V500": 1, "sun.V870": 2}, {"sun.V500": 3, "sun.V870": 4}]


@pytest.mark.parametrize(("settings", "written"), [({}, "14:00"), ({"timezone": "Europe/London"}, "13:00")])
def test_an_inputs_stamp_is_in_its_own_zone_or_else_in_the_stations(settings, written):
    table = with_input(pressure_hpa="p", **settings)
    table["stations"]["davos"]["timezone"] = "Europe/Zurich"
    (found,) = parsed(table, "wx", {"time": f"2024-06-21 {written}", "p": 850})
    assert [each.time for each in found.messages] == [NOON]


def test_geojson_may_spell_its_properties_with_a_capital():
    heading, ((topic, text),), ours = SENDERS["GeoJSON"]
    theirs = from_the_broker(senders.config(heading), [(topic, text.replace('"properties"', '"Properties"'))])
    assert theirs == from_the_broker(senders.config(), ours)


@pytest.mark.parametrize("topic", ["sun", "/sun/x", "24833/sun"])
def test_a_capture_is_known_whatever_its_topic(tmp_path, topic):
    (path := tmp_path / "capture.txt").write_text(f"{topic} {json.dumps({'time': NOON, 'V500': 7})}\n")
    messages, report = from_a_file(with_columns(topic), path)
    assert (len(messages), report) == (1, [])


def test_a_date_with_slashes_is_not_taken_for_a_topic(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "when,862,V500,412,368\n" + "".join(f"Jun/21/2024 12:0{n},7,7,7,7\n" for n in range(4))
    )
    messages, report = from_a_file(with_columns(time="when", time_format="%b/%d/%Y %H:%M"), path)
    assert (len(messages), report) == (4, [])


def test_a_wrong_field_costs_its_channel_and_is_named():
    (found,) = parsed(with_columns(signals={"500": "V500", "862": "V870"}), "sun", {"time": NOON} | senders.named(NOON))
    assert len(found.messages) == 1
    assert found.problems == ["the message has no field 'V870'. It has 'time', 'V862', 'V500', 'V412', 'V368'"]


def test_a_late_message_has_a_value_only_with_a_time_of_its_own():
    assert parsed(senders.config("ESPHome"), *senders.esphome()[0], Sending.LATE) == []
    assert len(parsed(senders.config("WeeWX"), *senders.weewx()[0], Sending.LATE)[0].messages) == 1
    (found,) = parsed(with_input(pressure_hpa="p", time="received"), "wx", {"p": 850}, Sending.LATE)
    assert (found.messages, "no time of its own" in found.problems[0]) == ([], True)


@pytest.mark.parametrize("topic", ["#", "aodstream/davos/pfr"])
def test_our_own_topic_still_works(topic):
    assert from_the_broker(with_columns(topic), senders.ours()) == from_the_broker(senders.config(), senders.ours())


def test_a_logger_may_publish_in_its_own_shape_under_our_prefix():
    (found,) = parsed(with_columns("aodstream/davos/cr1000"), "aodstream/davos/cr1000", {"time": NOON, "V500": 7})
    assert (found.stream, len(found.messages)) == ("davos/pfr", 1)


def test_heads_that_follow_each_other_share_a_topic():
    table = senders.config(SENDERS["CSIJSON"][0])
    change, head = senders.written(TIMES[1]) + "Z", table["instruments"]["pfr"]
    table["instruments"] = {
        "old": head | {"in_service": {"to": change}},
        "new": head | {"in_service": {"from": change}},
    }
    times = {each.source: [message.time for message in each.messages] for each in parsed(table, *senders.csijson()[0])}
    assert times == {"ancillary": TIMES, "old": TIMES[:1], "new": TIMES[1:]}


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"pressure_hpa": {"field": "p", "unit": "furlong"}}, "unknown unit 'furlong'; the known ones are hPa, Pa"),
        ({"pressure_hpa": "p", "topic": "a/#/b"}, "# the whole last one"),
        ({"pressure_hpa": "p", "topic": "a+/b"}, r"\+ must be a whole level"),
        ({"pressure_hpa": "p", "topic": "$share/g/a"}, "shared subscription"),
        ({"pressure_hpa": "p", "topic": []}, "topic"),
        ({"presure_hpa": "p"}, "the nearest valid one is 'pressure_hpa'"),
        ({}, "at least one of"),
    ],
)
def test_a_wrong_input_is_refused(settings, complaint):
    with pytest.raises(ConfigError, match=complaint):
        config_from(with_input(**settings))


@pytest.mark.parametrize(
    ("wide", "narrow", "overlaps", "is_covered"),
    [  # the first seven are from MQTT 3.1.1, section 4.7
        ("sport/tennis/player1/#", "sport/tennis/player1", True, True),
        ("sport/tennis/+", "sport/tennis/player1/ranking", False, False),
        ("sport/+", "sport", False, False),
        ("sport/+", "sport/", True, True),
        ("+", "/finance", False, False),
        ("#", "$SYS/monitor", False, False),
        ("$SYS/#", "$SYS/monitor", True, True),
        ("a/+/c", "a/b/+", True, False),
        ("a/#", "a/+/c", True, True),
        ("a/+", "a/#", True, False),
        ("a", "a/#", True, False),
        ("a/+/#", "a/#", True, False),
    ],
)
def test_topic_filters(wide, narrow, overlaps, is_covered):
    assert (overlap(wide, narrow), overlap(narrow, wide), covers(wide, narrow)) == (overlaps, overlaps, is_covered)


@pytest.mark.parametrize(
    "text", ["a" * 10**6, "a=" * 500_000, "m " + "a=1," * 250_000, '"' * 10**6, "[" * 10**6, "1" * 10**6 + "x"]
)
def test_a_megabyte_of_rubbish_is_refused_quickly(text):
    started = time.process_time()
    assert not any(isinstance(each, Sample) and each.values for each in samples(text))
    assert time.process_time() - started < 3


def listened(table, message, now=NOW):
    topic, text = message
    return "\n".join(Describer(config_from(table), "davos").lines((topic, text.encode()), now))


STATION_ALONE = {"stations": {"davos": senders.DAVOS}}


@pytest.mark.parametrize("sender", [each for each in SENDERS if each != "MQTTPublish"])
def test_all_that_listen_prints_can_be_pasted_and_then_reads_the_message(sender):
    _, (first, *_), _ = SENDERS[sender]
    pasted = tomllib.loads(f"[stations.davos]\n{toml(senders.DAVOS)}{listened(STATION_ALONE, first)}")
    found = {each.source: each for each in parsed(pasted, *first, Sending.LOGGER)}
    assert not any(each.problems for each in found.values())
    if "photometer" in found:
        assert re.search(r"862 = 370\d, 500 = 300\d, 412 = 240\d, 368 = 190\d", listened(pasted, first))
    if sender in ("CSIJSON", "GeoJSON", "WeeWX", "Tasmota"):
        assert found["ancillary"].messages[0].values["pressure_hpa"] == pytest.approx(senders.PRESSURE_HPA)
    assert "[" not in "".join(line for line in listened(pasted, first).splitlines() if not line.startswith("#"))


def test_listen_guesses_a_bare_value_from_its_topic_and_warns_of_a_local_time():
    assert 'pressure_hpa = { field = "value", unit = "Pa" }' in listened(STATION_ALONE, senders.esphome()[0])
    assert "lies +2.0 h from now" in listened(STATION_ALONE, senders.tasmota()[0], now=NOON)
    assert "from now" not in listened(STATION_ALONE, senders.csijson()[0])


def test_listen_offers_each_topic_one_block_under_a_name_of_its_own():
    describer, sent = Describer(config_from(STATION_ALONE), "davos"), {"time": NOON, "V500": 1}
    wire = [("a", sent), ("a", sent | {"V862": 2}), ("b", sent), ("c", {"time": NOON, "CS500": 1, "wind_direction": 9})]
    lines = [line for topic, body in wire for line in describer.lines((topic, json.dumps(body).encode()), NOW)]
    pasted = tomllib.loads("\n".join(lines))
    topics = {name: each["topic"] for name, each in pasted.pop("instruments").items()}
    assert (topics, pasted) == ({"photometer": "a", "photometer-2": "b"}, {})


def test_listen_names_a_wrong_field_and_a_senders_text_stays_a_comment():
    text = listened(with_columns(CAMPBELL, signals={"500": "V5OO"}), senders.csijson()[0])
    assert "not read by davos/pfr: the message has no field 'V5OO'. It has 'V862', 'V500'" in text
    hostile = Retained('a\n[mqtt]\nhost = "x"\x1b', json.dumps({"time": NOON, 'x"\n[http].V500': 1}).encode())
    text = "\n".join(Describer(config_from(STATION_ALONE), "davos").lines(hostile, NOW))
    assert (tomllib.loads(text).keys(), "\x1b" in text) == ({"instruments"}, False)
