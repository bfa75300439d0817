"""Rows go to the head that was in service, by their serial and their date."""

import json
from collections import Counter

import pytest

from aodstream.config.settings import config_from
from aodstream.formats.messages.payloads import parse_payload
from aodstream.model.errors import AmbiguousError
from aodstream.model.times import iso
from tests.formats.saving import CONFIG, FILES, TIME, messages_of, said, saved, signals_of, text_of
from tests.formats.test_origins import SERIALS, of_another
from tests.support import k7
from tests.support.data import real

CHANGE = "2024-06-25T14:07:00Z"  # between the second and the third of each made-up file's four rows
BEFORE, AFTER = {"in_service": {"to": CHANGE}}, {"in_service": {"from": CHANGE}}
STATIONS = {"hill": {"latitude": 45.5, "longitude": 9.25}, "coast": {"latitude": 40, "longitude": 0}}


def table_of(like, **heads):
    """A configuration's table with instruments like one of the made-up ones, each with its own changes."""
    settings = CONFIG.instruments[like].model_dump(exclude_unset=True, exclude={"calibrations"})
    return {"stations": STATIONS, "instruments": {name: settings | changes for name, changes in heads.items()}}


def heads(like, **changes):
    return config_from(table_of(like, **changes))


def owners(path, config, **options):
    found, report = messages_of(path, config, **options)
    return [source for source, _ in found], said(report)


def bands(*names):
    return {"channels": {name: {"wavelength_nm": int(name)} for name in names}}


@pytest.mark.parametrize("name", SERIALS)
def test_one_serial_serves_two_stations_in_turn_within_one_file(name):
    like, serial, _ = SERIALS[name]
    config = heads(like, there={"serial": serial, "station": "coast"} | BEFORE, here={"serial": serial} | AFTER)
    for options in ({}, {"instrument": "here"}):
        assert owners(FILES / name, config, **options)[0] == ["there", "there", "here", "here"]


@pytest.mark.parametrize("name", SERIALS)
def test_a_shared_serial_further_down_a_joined_file(name, tmp_path):
    like, serial, other = SERIALS[name]
    config = heads(like, own={"serial": other}, a={"serial": serial} | BEFORE, b={"serial": serial} | AFTER)
    found, report = messages_of(saved(tmp_path, of_another(name) + text_of(name)), config)
    assert (Counter(source for source, _ in found), report.problems()) == ({"own": 4, "a": 2, "b": 2}, [])


def test_k7_downloads_of_a_head_that_moved(tmp_path):
    change = k7.at(5).isoformat()
    head = {"serial": "905", **bands("1020", "870", "675", "440", "500", "935", "380", "340")}
    config = heads(
        "cimel",
        there=head | {"station": "coast", "in_service": {"to": change}},
        here=head | {"in_service": {"from": change}},
    )
    joined = k7.download([0, 3]) + k7.download([6, 9], place=(45 * 60 + 30, 0, 37, 0))
    assert owners(saved(tmp_path, joined), config) == (["there", "there", "here", "here"], "")


@pytest.mark.parametrize(
    ("name", "like"),
    [
        ("cimel.NSU", "cimel"),
        ("calitoo_bare.txt", "calitoo"),
        ("eko.csv", "eko"),
        ("prede_mk2.dat", "prede"),
        ("toa5.dat", "logger"),
        ("loco.txt", "loco"),
    ],
)
def test_heads_without_a_serial_share_a_file_by_date(name, like):
    found, report = messages_of(FILES / name, heads(like, new=AFTER, old=BEFORE))
    alone, usual = messages_of(FILES / name)
    assert [source for source, _ in found] == ["old", "old", "new", "new"]
    assert (signals_of(found), said(report)) == (signals_of(alone), said(usual))


def test_a_brewers_groups_are_shared_out_though_they_wait_for_their_wavelength_check():
    def brewers(**services):
        instruments = {
            name: {"station": "hill", "model": "brewer", "serial": "186"} | each for name, each in services.items()
        }
        return config_from({"stations": STATIONS, "instruments": instruments})

    path, noon = real("brewer/arenosillo/B17019.186"), "2019-06-19T12:00:00Z"
    alone, _ = messages_of(path, brewers(one={}))
    found, _ = messages_of(path, brewers(old={"in_service": {"to": noon}}, new={"in_service": {"from": noon}}))
    assert repr([message for _, message in found]) == repr([message for _, message in alone])
    assert {(source, iso(message.time) < noon) for source, message in found} == {("old", True), ("new", False)}


def test_a_pyrheliometer_and_messages_without_a_source_go_by_date(tmp_path):
    config = heads("beam", new=AFTER, old=BEFORE)
    lines = "".join(json.dumps({"time": TIME + late, "signals": {"dni": 800}}) + "\n" for late in (0, 420))
    assert owners(saved(tmp_path, lines), config)[0] == ["old", "new"]
    assert [name for name in owners(FILES / "surfrad.dat", config)[0] if name != "ancillary"] == ["old"] * 2 + [
        "new"
    ] * 2


def header(*names):
    return f"Date,Time,{','.join(f'SUN {name} nm' for name in names)},Temperature\n"


OLD_ROWS, NEW_ROWS = "25/06/2024,14:00:00,1,2,20\n", "25/06/2024,16:10:00,3,4,5,20\n25/06/2024,16:20:00,6,7,8,20\n"


@pytest.mark.parametrize(
    "text",
    [
        header("870", "440") + OLD_ROWS + header("1020", "500", "340") + NEW_ROWS,
        header("1020", "500", "340") + NEW_ROWS + header("870", "440") + OLD_ROWS,
    ],
    ids=["headers", "newest first"],
)
def test_a_file_spans_a_change_of_channels_time_zone_and_clock(text, tmp_path):
    new = AFTER | bands("1020", "500", "340") | {"timezone": "Europe/Rome", "time_offset_s": 5}
    config = heads("cimel", old=BEFORE | bands("870", "440"), new=new)
    found, report = messages_of(saved(tmp_path, text), config)
    assert [(source, each.time - TIME) for source, each in found] == [("old", 0), ("new", 605), ("new", 1205)]
    assert (signals_of(found), said(report)) == ([[1, 2], [3, 4, 5], [6, 7, 8]], "")


def test_rows_without_a_header_are_read_by_each_heads_own_channels(tmp_path):
    config = heads("cimel", old=BEFORE | bands("870", "440"), new=AFTER | bands("440", "500", "870"))
    text = "25/06/2024,14:00:00,1,2,1,2,1,2,20\n25/06/2024,14:10:00,3,4,5,3,4,5,3,4,5,20\n"
    found, report = messages_of(saved(tmp_path, text), config)
    assert (signals_of(found), said(report)) == ([[1, 2] * 3, [3, 4, 5] * 3], "")


def test_a_logger_whose_columns_change_with_its_head(tmp_path):
    columns = {"columns": {"time": "TIMESTAMP", "signals": {"blue": "B", "red": "R"}}}
    text = "TIMESTAMP,V440,V870,Head_T\n2024-06-25 14:00:00,1,2,20\nTIMESTAMP,R,B\n2024-06-25 14:10:00,4,3\n"
    found, report = messages_of(saved(tmp_path, text), heads("logger", old=BEFORE, new=AFTER | columns))
    assert ([source for source, _ in found], signals_of(found), said(report)) == (["old", "new"], [[1, 2], [3, 4]], "")


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_stamps_that_both_clocks_wrote_go_by_their_order_in_the_file(order, tmp_path):
    rows = [("13:00", 1), ("15:00", 2), ("16:00", 3), ("14:10", 4), ("15:10", 5), ("17:00", 6)][::order]
    text = "TIMESTAMP,V440,V870,Head_T\n" + "".join(f"2024-06-25 {at}:00,{n},{n},20\n" for at, n in rows)
    found, report = messages_of(
        saved(tmp_path, text), heads("logger", old=BEFORE | {"timezone": "Europe/Rome"}, new=AFTER)
    )
    assert [source for source, _ in found] == ["old"] * 3 + ["new"] * 3
    assert "could be of old or new" in said(report)


def test_each_head_has_its_own_order_of_dates(tmp_path):
    text = "TIMESTAMP,V440,V870,Head_T\n24/06/2024 12:00,1,1,20\n06/26/2024 12:00,2,2,20\n"
    config = heads("logger", old=BEFORE | {"date_order": "dmy"}, new=AFTER | {"date_order": "mdy"})
    assert owners(saved(tmp_path, text), config) == (["old", "new"], "")


def test_a_row_between_two_heads_stays_with_the_nearer():
    config = heads(
        "cimel",
        old={"in_service": {"to": "2024-06-25T14:04:00Z"}},
        new={"in_service": {"from": "2024-06-25T14:12:00Z"}},
    )
    found, report = owners(FILES / "cimel.NSU", config)
    assert found == ["old", "old", "new", "new"]
    assert all(f"some rows lie outside {name}'s `in_service`" in report for name in ("old", "new"))


def test_a_row_that_the_head_in_service_cannot_read_stays_with_one_that_can():
    found, report = owners(FILES / "cimel.NSU", heads("cimel", old=BEFORE, new=AFTER | bands("340", "380")))
    assert found == ["old"] * 4
    assert "new was in service, and cannot read some rows: the header has the channels" in report


def test_a_damaged_row_is_counted_once(tmp_path):
    path = saved(tmp_path, text_of("cimel.NSU").replace("14:10:00", "14:77:00"))
    found, report = owners(path, heads("cimel", old=BEFORE, new=AFTER))
    assert (found, report) == (["old", "old", "new"], f"skipped 1 row: {path}, line 3: '14:77:00' is no time of day")


def test_a_named_instrument_gets_all_of_a_file_without_a_serial():
    found, report = owners(FILES / "cimel.NSU", heads("cimel", old=BEFORE, new=AFTER), instrument="old")
    assert found == ["old"] * 4
    assert "outside old's `in_service`" in report


def test_a_card_that_two_heads_without_configured_serials_wrote_in_turn(tmp_path):
    rows = text_of("loco.txt").splitlines(True)[:2] + of_another("loco.txt").splitlines(True)[2:]
    assert owners(saved(tmp_path, "".join(rows)), heads("loco", old=BEFORE, new=AFTER)) == (
        ["old"] * 2 + ["new"] * 2,
        "",
    )


def test_one_serial_in_service_twice_at_once_loads_and_asks(tmp_path):
    config = heads("loco", a={"serial": "4"}, b={"serial": "4"} | AFTER, c={"serial": "9"}, spare={})
    with pytest.raises(AmbiguousError, match=r"a or b: say which with --instrument.*`in_service`"):
        owners(FILES / "loco.txt", config)
    assert owners(FILES / "loco.txt", config, instrument="a")[0] == ["a"] * 4
    found, report = owners(saved(tmp_path, of_another("loco.txt") + text_of("loco.txt")), config)
    assert found == ["c"] * 4
    assert "which a and b have at the same time" in report


def test_a_native_line_stays_with_its_topic_though_its_serial_is_shared():
    config = heads("loco", there={"serial": "4", "station": "coast"} | BEFORE, here={"serial": "4"} | AFTER)
    for topic in ("aodstream/coast/there", "aodstream/hill/here"):
        parsed = parse_payload(config, topic, text_of("loco.txt").encode(), TIME)
        assert (len(parsed.messages), parsed.problems) == (4, [])
