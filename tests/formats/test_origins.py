"""Each row is read by the serial, the site and the header above it, and what gives no result is counted."""

import json
import re
import time
from collections import Counter

import pytest

from aodstream.batch.api import audited
from aodstream.feeds.serial_port import messages_for
from aodstream.formats.files.checker import Checker
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice, native_reader
from aodstream.formats.files.report import Report
from aodstream.formats.messages.payloads import parse_payload
from aodstream.model.errors import InputError
from tests.formats.saving import (
    CONFIG,
    FILES,
    TIME,
    instrument_like,
    messages_of,
    said,
    saved,
    signals_of,
    text_of,
    with_instruments,
    with_settings,
)
from tests.support.run import read, run_items

# By file: its instrument, its serial, and another serial.
SERIALS = {
    "loco.txt": ("loco", "004", "009"),
    "calitoo.txt": ("calitoo", "0123", "0456"),
    "microtops.csv": ("microtops", "12345", "54321"),
    "aeronet_raw.txt": ("cimel", "77", "88"),
    "prede.dat": ("prede", "PS0000042", "PS0000043"),
    "toa5.dat": ("logger", "4242", "4343"),
}


def of_another(name):
    _, serial, other = SERIALS[name]
    return re.sub(rf"\b{serial}\b(?!\.)", other, text_of(name))


def sources(found):
    return Counter(source for source, _ in found)


@pytest.mark.parametrize("name", SERIALS)
def test_two_units_in_one_file_each_get_their_own_rows(name, tmp_path):
    model, serial, other = SERIALS[name]
    one, two = instrument_like(model, serial=serial), instrument_like(model, serial=other)
    path = saved(tmp_path, of_another(name) + text_of(name) + of_another(name))
    found, report = messages_of(path, with_instruments(one=one, two=two))
    assert (sources(found), report.skipped) == ({"one": 4, "two": 8}, {})

    found, report = messages_of(path, with_instruments(one=one), instrument="one" if name == "loco.txt" else None)
    if name != "toa5.dat":  # a logger's serial need not be the photometer's, so it cannot be known whose comes first
        assert sources(found) == {"one": 4}
    assert "which no instrument has" in said(report)


def test_two_units_never_share_an_instrument_without_a_word(tmp_path):
    found, report = messages_of(saved(tmp_path, text_of("loco.txt") + of_another("loco.txt")))
    assert len(found) == 4
    assert re.search(r"skipped 4 rows .* line 5: it comes from serial '009'", said(report))
    _, report = read(CONFIG, FILES / "loco.txt", saved(tmp_path, of_another("loco.txt")))
    assert "the serial '009', and was read as loco's, like a file with '004'" in said(report)


def test_a_name_that_ends_in_a_serial_gets_that_serials_rows_wherever_they_stand(tmp_path):
    path = saved(tmp_path, 50 * of_another("loco.txt") + text_of("loco.txt"))
    assert sources(messages_of(path, with_instruments(unit4=CONFIG.instruments["loco"]))[0]) == {"unit4": 4}


def test_files_joined_without_a_line_ending_between_them(tmp_path):
    two = with_instruments(**{name: instrument_like("calitoo", serial=name) for name in ("0123", "0456")})
    found, _ = messages_of(saved(tmp_path, text_of("calitoo.txt").rstrip() + of_another("calitoo.txt")), two)
    assert sources(found) == {"0123": 4, "0456": 4}
    found, report = messages_of(saved(tmp_path, TABLE.rstrip() + later("TIMESTAMP,V870,V440,Head_T", "2,1,24")))
    assert signals_of(found) == [[1, 2]] * 5
    assert "skipped 1 row" in said(report)


def test_another_instruments_line_is_not_taken_from_a_topic_or_a_port():
    config = with_instruments(one=instrument_like("loco", serial="4"), two=instrument_like("loco", serial="9"))
    own, other = (text.splitlines()[0].encode() for text in (text_of("loco.txt"), of_another("loco.txt")))
    outcome = parse_payload(config, "aodstream/hill/one", other, TIME)
    assert (outcome.messages, outcome.problems) == ([], ["the line bears the serial of two, and came as one's"])

    port = Checker(native_reader(CONFIG, "loco"), "port", Report(), time.time)
    ((_, topic, first),), ((_, _, second),) = (messages_for(line, "loco", port) for line in (own, other))
    assert parse_payload(CONFIG, topic, first, TIME).messages
    assert not parse_payload(CONFIG, topic, second, TIME).messages
    assert json.loads(second)["line"] == other.decode()


TABLE = "TIMESTAMP,V440,V870,Head_T\n" + "".join(f"2024-06-25 14:0{minute}:00,1,2,24\n" for minute in range(3))
BY_NUMBER = with_settings("logger", columns={"time": 1, "signals": {"blue": 2, "red": 3}})


def later(header, cells):
    return f"{header}\n" + "".join(f"2024-06-25 15:0{minute}:00,{cells}\n" for minute in range(3))


@pytest.mark.parametrize("config", [CONFIG, BY_NUMBER], ids=["by name", "by number"])
@pytest.mark.parametrize(
    ("header", "cells", "read_too"),
    [
        ("TIMESTAMP,V440,V870,Head_T", "1,2,24", True),
        ("A title\nTIMESTAMP,Head_T,Battery,V870,V440\nTS,C,V,mV,mV", "24,12,2,1", True),
        ("TIMESTAMP,V870_Avg,V440_Avg,Head_T", "2,1,24", False),
        ("Zeit,Rot,Blau,Kopf", "2,1,24", False),
        ("TIMESTAMP,870,440,Head_T", "2,1,24", False),
    ],
)
def test_rows_are_read_by_the_header_above_them_or_refused(config, header, cells, read_too, tmp_path):
    found, report = messages_of(saved(tmp_path, TABLE + later(header, cells) + TABLE.replace(" 14:", " 16:")), config)
    assert signals_of(found) == [[1, 2]] * (9 if read_too else 6)
    assert bool(re.fullmatch(r"skipped 3 rows .* has no column .*'V440'.*", said(report))) != read_too
    assert bool(report.skipped) != read_too


def test_a_header_of_channel_numbers_is_no_row_of_data(tmp_path):
    channels = {name: {"wavelength_nm": int(name)} for name in ("440", "870")}
    config = with_settings("logger", channels=channels, columns=None)
    found, _ = messages_of(saved(tmp_path, later("time,440,870", "1,2") + later("time,870,440", "2,1")), config)
    assert signals_of(found) == [[1, 2]] * 6


def test_a_cimels_labels_rule_where_they_name_every_channel(tmp_path):
    header = "Date,Time,SUN 500 nm,SUN 870 nm,SUNI 1020 nm,SUN 1020 nm,Temperature\n"
    found, _ = messages_of(saved(tmp_path, header + "25/06/2024,14:00:00,500,870,1021,1020,24.5\n"))
    assert signals_of(found) == [[1020, 870, 500, 1021]]


TABULAR = "aeronet.lev15 aeronet_v2.lev15 aeronet_raw.txt cimel.NSU cimel_colons.sun calitoo.txt calitoo_bare.txt"
TABULAR += " microtops.csv toa5.dat midc.csv loco.txt loco_fix.txt prede_sun.dat pandora.txt surfrad.dat"


@pytest.mark.parametrize("name", TABULAR.split())
@pytest.mark.parametrize("row", [-4, -2], ids=["first", "later"])
@pytest.mark.parametrize("times", [0, 2], ids=["lost", "doubled"])
def test_a_row_with_a_field_too_few_or_too_many_is_skipped_and_counted(name, row, times, tmp_path):
    lines = text_of(name).splitlines(keepends=True)
    fields = re.findall(r"\s*[^\s,;]+[\s,;]+" if name in ("pandora.txt", "surfrad.dat") else r"[^,;\t]*.", lines[row])
    at = 1 if name == "pandora.txt" else 2
    lines[row] = "".join([*fields[:at], *fields[at : at + 1] * times, *fields[at + 1 :]]).rstrip("\n") + "\n"
    found, report = messages_of(saved(tmp_path, "".join(lines)))
    clean = messages_of(FILES / name)[0]
    assert set(map(repr, found)) < set(map(repr, clean))
    assert len(found) == 0.75 * len(clean)
    assert re.search(rf"skipped 1 row: .*line {len(lines) + row + 1}: .*(fields|signals)", said(report))


def test_rows_may_all_leave_out_the_last_field_that_their_header_names(tmp_path):
    found, report = messages_of(saved(tmp_path, TABLE.replace("Head_T", "Head_T,Comment")))
    assert (len(found), report.skipped) == (3, {})


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.iterdir() if path.suffix != ".toml"))
def test_two_days_joined_read_like_the_two_files(name, tmp_path):
    def first_day_changed(text):
        changed = re.sub(r"(?<![\d.])(?<!0:)25(?=[-/:,;T ]|$)|(?<=202406)25", "24", text, flags=re.M)
        return changed.replace("2024 177", "2024 176")

    before = saved(tmp_path, first_day_changed(text_of(name)), "before")
    apart = messages_of(before)[0] + messages_of(FILES / name)[0]
    joined, report = messages_of(saved(tmp_path, before.read_text() + text_of(name)))
    assert len({message.time for _, message in joined}) == 8
    assert (repr(joined), report.skipped) == (repr(apart), {})


def test_a_level_holds_only_for_its_own_part_of_joined_files(tmp_path):
    text = text_of("aeronet_v2.lev15")
    items, _ = read(CONFIG, saved(tmp_path, text.replace("Level 1.5", "Level 1.0") + text))
    assert [item.message.screened for item in items] == [False] * 4 + [True] * 4


def moved(name, latitude):
    """A degree of latitude is 111 km."""
    return re.sub(r"\b45\.50*\b", str(latitude), text_of(name))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("nearer", [45.5, 45.7])
def test_the_nearest_site_is_the_reference_in_whatever_order_they_come(order, nearer, tmp_path):
    texts = [moved("aeronet_v2.lev15", nearer), moved("aeronet_v2.lev15", 46.2).replace("Hill", "Coast")]
    texts[1] = texts[1].replace("0.0512", "0.5120")
    apart = [saved(tmp_path, text, f"part {number}") for number, text in enumerate(texts[::order])]
    for paths in (apart, [saved(tmp_path, "".join(texts[::order]))]):
        items, report = read(CONFIG, *paths)
        assert [item.message.aod[870] for item in items] == [0.0512] * 4
        assert re.search(r"skipped 4 rows .*'Coast' .* 78 km from station hill, is left out", said(report))


@pytest.mark.parametrize("name", ["aeronet.lev15", "pandora.txt", "woudc.csv"])
def test_a_site_serves_every_station_in_range(name):
    stations = {key: {"latitude": at, "longitude": 9.25} for key, at in (("a", 45.5), ("b", 45.9), ("c", 47))}
    table = {"stations": stations, "instruments": {"one": {"station": "a", "model": "pfr"}}}
    for options, served in (({}, "ab"), ({"instrument": "one"}, "ab"), ({"station": "b"}, "b")):
        items, _ = read(table, FILES / name, **options)
        assert Counter(item.record.station for item in items) == dict.fromkeys(served, 4)


@pytest.mark.parametrize("name", ["pandora.txt", "pandora_old.txt", "woudc.csv", "surfrad.dat", "aeronet.lev15"])
def test_a_distant_site_is_refused_unless_the_user_insists_on_its_gases(name, tmp_path):
    path = saved(tmp_path, moved(name, -44.5))  # a quarter of the way round the Earth
    found, report = messages_of(path, instrument="loco")
    assert not found
    assert re.search(r"skipped 4 rows .* 100\d\d km from station hill", said(report))
    assert bool(messages_of(path, station="hill")[0]) == (name != "aeronet.lev15")


def test_a_fixed_instrument_that_says_it_is_elsewhere_is_computed_for_that_place(tmp_path):
    for text in (
        text_of("prede.dat").replace("045.500", "-30.000"),
        text_of("loco_fix.txt").replace("45.50,N", "30.00,S"),
    ):
        found, report = messages_of(saved(tmp_path, text))
        assert (found[0][1].latitude, found[0][1].longitude) == (-30, 9.25)
        assert "over 100 km from station hill" in said(report)


def audit(*paths):
    files = FileSet(CONFIG, Choice(), time.time)
    return list(audited(files, paths)), said(files.report)


def test_rows_that_lose_to_another_of_their_stamp_are_counted_with_the_likely_cause(tmp_path):
    rows = "".join(f"6/25/2024 14:0{row // 4},{800 + row},1200,24\n" for row in range(12))
    _, report = audit(saved(tmp_path, TABLE.splitlines(keepends=True)[0] + rows))
    assert re.fullmatch(r"skipped 9 rows .*logger: .*same stamp.*no seconds.*", report)

    changed = saved(tmp_path, text_of("toa5.dat").replace("801.25", "800").replace("14:15:00", "14:15:07"))
    repeats, losers = audit(FILES / "toa5.dat", changed)[1].splitlines()
    assert re.fullmatch(r"skipped 2 rows .*exact repeat.*", repeats)
    assert re.fullmatch(r"skipped 1 row.*14:00:00Z.*two versions of a file.*", losers)
    assert "skipped" not in audit(FILES / "pandora.txt", FILES / "woudc.csv")[1]  # two gases at one time


def test_a_locos_rows_of_one_stamp_are_a_burst_and_none_is_lost(tmp_path):
    lines = text_of("loco_fix.txt").splitlines(keepends=True)
    items, report = audit(
        saved(tmp_path, "".join(line.replace("2002", str(n)) for line in lines for n in (2001, 2002, 2006)))
    )
    assert report == ""
    calibrated = with_settings("loco", calibrations=[{"time": "2024-01-01T00:00Z", "v0": {"s2": 4000}}])
    in_order, reverse, last = (run_items(calibrated, each).results() for each in (items, items[::-1], items[2::3]))
    assert [item.message.scans for item in items[2::3]] == [3] * 4
    assert in_order.texts()["remarks"] == [""] * 4
    assert in_order["aod"][:, 1].tolist() == reverse["aod"][:, 1].tolist() == last["aod"][:, 1].tolist()


def test_skipped_rows_are_counted_under_their_own_files_names(tmp_path):
    late = text_of("loco.txt").replace("2024", "2080")
    _, report = read(CONFIG, saved(tmp_path, late, "a"), saved(tmp_path, late[:140] + "\n", "b"))
    assert [line.split(", line")[0] for line in report.lines()] == [
        f"skipped 4 rows like this: {tmp_path / 'a'}",
        f"skipped 2 rows like this: {tmp_path / 'b'}",
    ]


def test_a_long_report_is_cut_short_but_its_counts_add_up():
    report = Report()
    for number in range(3000):
        report.skip(f"file {number % 100}", f"reason {'x' * (number % 30)}")
    assert len(report.lines()) < 250
    assert sum(int(line.split()[1]) for line in report.lines()) == 3000


def test_a_predes_sky_rows_are_counted_and_its_day_turns_at_midnight(tmp_path):
    assert said(messages_of(FILES / "prede.dat")[1]) == "not used: 4 × a Prede row that looks at the sky"
    text = text_of("prede_sun.dat").replace("13:59:57", "23:59:57").replace("\n14:", "\n00:")
    assert messages_of(saved(tmp_path, text))[0][0][1].time == TIME + 10 * 3600


def test_a_mk2_block_with_a_filter_missing_is_counted(tmp_path):
    found, report = messages_of(saved(tmp_path, re.sub(r"(?m)^3, .*\n", "", text_of("prede_mk2.dat"), count=1)))
    assert [(message.latitude, message.longitude) for _, message in found] == [(-15.5, 170.25)] * 3
    assert "breaks off after 2 of its 7 filters" in said(report)


@pytest.mark.parametrize(("offset", "hours"), [("-3", -3), ("+0530", 5.5), ("2", 2), ("-03:00", -3), ("west", None)])
def test_a_woudc_offset_is_read_or_costs_the_rows_below_it(offset, hours, tmp_path):
    text = text_of("woudc.csv")
    items, report = read(CONFIG, saved(tmp_path, text + text[text.index("#TIME") :].replace("+02:00:00", offset)))
    assert [item.message.time for item in items[4:5]] == ([] if hours is None else [TIME + (2 - hours) * 3600])
    assert ("skipped 4 rows" in said(report)) == (hours is None)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda text: text.replace("AOD_870nm", "Fine_Mode_AOD_500nm[tau_f]").replace(",AOD_", ",X_"), "SDA file"),
        (lambda text: text.replace("All Points", "Daily Averages"), "averages"),
    ],
)
def test_aeronets_other_products_are_refused_as_what_they_are(change, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        messages_of(saved(tmp_path, change(text_of("aeronet.lev15"))))
