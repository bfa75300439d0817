"""Files as they come: packed, piped, in folders and workbooks, or in a layout that is not recognised."""

import bz2
import gzip
import io
import lzma
import math
import sys
import tarfile
import tomllib
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

import aodstream
from aodstream.cli.main import app
from aodstream.formats.files.first_configuration import constants_in
from aodstream.model import limits
from aodstream.model.errors import InputError
from tests.formats.saving import CONFIG, FILES, TIME, messages_of, said, saved, signals_of, text_of, with_settings

CARD = (FILES / "loco.txt").read_bytes()


def zipped(*contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"data/{number}", content)
    return buffer.getvalue()


def tarred(*contents):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for number, content in enumerate(contents):
            member = tarfile.TarInfo(f"data/{number}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


PACKINGS = {
    "gzip": gzip.compress,
    "joined gzips": lambda data: gzip.compress(data[:100]) + gzip.compress(data[100:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "tar": tarred,
    "tar.gz": lambda data: gzip.compress(tarred(data)),
    "gzip in a zip": lambda data: zipped(gzip.compress(data)),
    "zip in a tar.gz": lambda data: gzip.compress(tarred(zipped(data))),
    "UTF-16 in a gzip": lambda data: gzip.compress(data.decode().encode("utf-16")),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_file_reads_like_the_plain_one(packing, tmp_path):
    found, report = messages_of(saved(tmp_path, PACKINGS[packing](CARD)))
    assert (repr(found), said(report)) == (repr(messages_of(FILES / "loco.txt")[0]), "")


@pytest.mark.parametrize(
    "content",
    [
        lambda: gzip.compress(CARD * 100),
        lambda: bz2.compress(CARD * 100),
        lambda: gzip.compress(tarred(CARD, CARD * 100)),
        lambda: zipped(*[gzip.compress(CARD * 40)] * 3),
        lambda: tarred(*[b""] * 6),
        lambda: zipped(zipped(*[b""] * 3), zipped(*[b""] * 3)),
    ],
    ids=["gzip", "bzip2", "tar.gz", "the sum of members", "many members", "many members of members"],
)
def test_the_limits_hold_for_all_that_is_packed_in_a_file(content, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 99 * len(CARD))
    monkeypatch.setattr(limits, "ARCHIVE_MEMBERS", 5)
    with pytest.raises(InputError, match="unpacks past the limit"):
        messages_of(saved(tmp_path, content()))


def test_the_limits_of_lines_formats_and_layers_hold_inside_a_gzip(tmp_path, monkeypatch):
    found, report = messages_of(saved(tmp_path, gzip.compress(CARD + b"9" * (2 << 20) + b"\n")))
    assert len(found) == 4
    assert "limit of 1 MiB" in said(report)
    deep = CARD
    for _ in range(limits.PACKING_DEPTH + 1):
        deep = gzip.compress(deep)
    monkeypatch.setattr(limits, "WHOLE_FILE_BYTES", 300)
    for content, reason in ((deep, "layers"), (gzip.compress(text_of("eko.csv").encode()), "format's limit")):
        with pytest.raises(InputError, match=reason):
            messages_of(saved(tmp_path, content))


def test_a_damaged_member_costs_only_itself(tmp_path):
    found, report = messages_of(saved(tmp_path, tarred(gzip.compress(CARD)[:-20], CARD)))
    assert len(found) == 4
    assert "file:data/0: the gzip file cannot be unpacked" in said(report)


@pytest.mark.parametrize("content", [CARD, zipped(CARD)], ids=["plain", "zip"])
def test_standard_input(content):
    def table(path, **options):
        return CliRunner().invoke(app, ["process", "-c", str(FILES / "station.toml"), str(path)], **options).stdout

    assert table("-", input=content) == table(FILES / "loco.txt")
    assert table(FILES / "loco.txt").count(",hill,loco,") == 4


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_each_sheet_of_a_workbook_is_a_file_and_its_cells_count_by_their_values(tmp_path):
    header, *_ = lines = text_of("calitoo.txt").splitlines()[6:]
    path = workbook(
        tmp_path,
        notes=[["Cleaned on Monday"]],
        logger=[
            ["TIMESTAMP", "V440", "V870", "Head_T"],
            [datetime.fromisoformat("2024-06-07T00:00:00"), 801.25, 1202, 24.5],
            [datetime.fromisoformat("2024-06-07T14:00:07"), 801.25, 1203, None],
        ],
        cells=[header.split(";"), [date(2024, 6, 8), time(14, 0, 9), *lines[1].split(";")[2:]]],
        unsplit=[[line] for line in lines[:2]],
    )
    found, report = messages_of(path)
    midnight = TIME - 14 * 3600 - 18 * 86400
    assert [message.time - midnight for _, message in found] == [0, 50407, 86400 + 50409, TIME - midnight]
    assert signals_of(found) == [[801.25, 1202], [801.25, 1203], [2301, 2502, 2003], [2301, 2502, 2003]]
    assert said(report) == f"{tmp_path}: skipped book.xlsx:notes, which is of no known format"


def test_a_workbook_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    path = workbook(tmp_path, only=[["a"]])
    with zipfile.ZipFile(damaged := tmp_path / "damaged", "w") as archive:
        archive.writestr("[Content_Types].xml", "<")
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(InputError, match="damaged workbook"):
        messages_of(damaged)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="needs the 'xlsx' extra"):
        messages_of(path)
    monkeypatch.setattr(limits, "WHOLE_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="workbook's limit"):
        messages_of(path)


def test_a_folder_is_read_through_its_links_and_past_what_cannot_be_read(tmp_path, monkeypatch):
    folder, elsewhere = tmp_path / "in", tmp_path / "elsewhere"
    for each in (folder / "closed", elsewhere):
        each.mkdir(parents=True)
    saved(elsewhere, CARD)
    (folder / "linked").symlink_to(elsewhere)
    (elsewhere / "loop").symlink_to(folder)
    (folder / "broken").symlink_to(tmp_path / "gone")
    saved(folder, CARD, "forbidden")
    saved(folder, zipped(CARD)[:50], "half.zip")

    def forbidding(method):  # permissions would not stop a test that runs as root
        def guarded(path, *arguments):
            if path.name in ("forbidden", "closed"):
                raise PermissionError(13, "Permission denied")
            return method(path, *arguments)

        return guarded

    for name in ("open", "iterdir"):
        monkeypatch.setattr(Path, name, forbidding(getattr(Path, name)))
    found, report = messages_of(folder)
    assert len(found) == 4
    assert [line.removeprefix(f"skipped {folder}/")[:26] for line in report.lines()] == [
        "broken: No such file or di",
        "closed: Permission denied",
        "forbidden: Permission deni",
        "half.zip: the zip cannot b",
    ]
    with pytest.raises(InputError, match="Permission denied"):
        messages_of(folder / "forbidden")


def test_a_date_that_needs_a_setting_stops_in_a_folder_too(tmp_path):
    saved(tmp_path, zipped(CARD, text_of("toa5.dat").replace("2024-06-25", "06/07/2024")))
    with pytest.raises(InputError, match=r"file:data/1: line 5: .*date_order"):
        messages_of(tmp_path)


@pytest.mark.parametrize(
    ("instrument", "content"),
    [
        ("microtops", text_of("microtops.csv").split("\n", 1)[1]),
        ("cimel", text_of("cimel.SUN").split("\n", 1)[1]),
        ("calitoo", text_of("calitoo_bare.txt").replace("4530.72000N;00915.66000E", ";")),
        ("logger", "A long title\n" * 200 + text_of("toa5.dat")),
    ],
    ids=lambda value: value[:9],
)
def test_the_instruments_reader_tries_a_file_that_is_not_recognised(instrument, content, tmp_path):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=r"not recognised.*It begins with '.*--instrument"):
        messages_of(path)
    found, _ = messages_of(path, instrument=instrument)
    assert [(source, message.time) for source, message in found] == [(instrument, TIME + 300 * n) for n in range(4)]
    with pytest.raises(InputError, match=r"does not read as LoCo-ASP card: in '.*17 fields"):
        messages_of(path, with_settings("logger", columns={"time": "Other"}), instrument="loco")


def test_a_missing_column_is_named_with_those_that_were_found(tmp_path):
    path = saved(tmp_path, text_of("toa5.dat").replace("V870", "V860"))
    for options in ({}, {"instrument": "logger"}):
        with pytest.raises(InputError, match=r"'TIMESTAMP, RECORD, V440, V860, Head_T' has no column 'V870'"):
            messages_of(path, **options)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("25/06/2024 14:00:00 1.5 2.5\n", {"time": [1, 2], "signals": {"blue": 3, "red": 4}}),
        ("25/06/2024 14:00:00  1,5  2,5\n", {"time": [1, 2], "signals": {"blue": 3, "red": 4}}),
        (
            "25/06/2024 13:59:00 ,AOT: 0.1,AOT: 0.2\n\n25/06/2024 14:00:00 1.5 2.5\n",
            {"time": [1, 2], "signals": {"blue": 3, "red": 4}},
        ),
        ("# time red blue\n2024-06-25T14:00:00 2.5 1.5\n", {"time": "time"}),
        ("time red blue\n2024-06-25 14:00:00 2.5 1.5\n", {"time": "time"}),
        ('time red blue\n"2024-06-25 14:00:00" 2.5 1.5\n', {"time": "time"}),
    ],
)
def test_spaces_are_a_delimiter(text, columns, tmp_path):
    found, _ = messages_of(saved(tmp_path, text), with_settings("logger", columns=columns))
    assert (found[0][1].time, signals_of(found)) == (TIME, [[1.5, 2.5]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no file was found"),
        ("\n", "it is empty"),
        (text_of("microtops.csv").splitlines()[0], "read as Microtops II log, and holds no measurement"),
        (text_of("aeronet.lev15"), "only reference data"),
        (text_of("loco.txt").replace("2024", "2080"), "skipped 4 rows .* in the future"),
        ("Dear all,\n", "no known format"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_no_observation_always_has_its_cause(content, cause, tmp_path):
    if content:
        saved(tmp_path, content)
    with pytest.raises(InputError, match=f"no observation of an instrument\n.*{cause}"):
        aodstream.process_files(CONFIG, tmp_path)


def initialised(path):
    done = CliRunner().invoke(app, ["init", "--from", str(path)], catch_exceptions=False)
    table = tomllib.loads(done.stdout)
    return *table["stations"].values(), *table["instruments"].values(), done.stderr


def test_a_microtops_database_gives_its_constants_and_position():
    station, instrument, _ = initialised(FILES / "microtops_database.csv")
    assert (station["latitude"], station["longitude"], station["altitude_m"]) == (45.512, 9.261, 150)
    logarithms = {"440": 7, "500": 6.5, "675": 7.25, "870": 6.75, "936": 7.5}
    assert instrument["calibrations"][0]["v0"] == pytest.approx({n: math.exp(v) for n, v in logarithms.items()})
    assert list(instrument["channels"]) == list(logarithms)
    assert instrument["channels"]["936"]["water"] == {"a": 0.75, "b": 0.55}


def test_a_microtops_gives_its_position_in_any_of_its_files(tmp_path):
    log = "MICROTOPS II  S/N 12345\nCurrent location:\nLat(+N) Long(+E) Alt[m] Pres[mB] Loc#\n-12.500 -45.250 300 0 1\n"
    rows = text_of("microtops.csv")
    for text, place in ((log, [-12.5, -45.25, 300]), (rows, [45.512, 9.261, 150]), (log + rows, [45.512, 9.261, 150])):
        known = constants_in(saved(tmp_path, gzip.compress(text.encode())))
        assert [known[key] for key in ("latitude", "longitude", "altitude_m")] == place


def test_a_channel_beyond_our_range_is_left_out_with_a_word(tmp_path):
    lines = ['"PS1"  : instrument S/N', "30 : instrument type (POM-02)", "3 : NW", "0.500E-04 1.627E-04 2.200E-04"]
    lines += ["2.5E-04 2.5E-04 2.5E-04", "1 : NDAY", "2020 1 1 0.0 3.0E-4 1.5E-4 1.0E-4"]
    _, instrument, remarks = initialised(saved(tmp_path, "\n".join(lines)))
    assert list(instrument["channels"]) == ["500", "1627"]
    assert instrument["calibrations"][0]["v0"] == {"500": 3e-4, "1627": 1.5e-4}
    assert "2200 was left out" in remarks


def test_joined_files_give_the_constants_of_the_serial_that_they_give(tmp_path):
    text = text_of("calitoo.txt")
    known = constants_in(saved(tmp_path, text + text.replace("0123", "0456").replace("3500", "3900")))
    assert (known["serial"], known["v0"]["465"]) == ("0123", 3500)
