"""A logbook file reads as it was written, however it has been saved, and a mistake in it is named."""

import gzip
import io

import pytest

from aodstream.formats.exports.table import write_logbook
from aodstream.formats.files.logbook import read_logbook
from aodstream.formats.files.report import Report
from aodstream.model.errors import InputError
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S, HOUR_S
from tests.formats.saving import said, saved
from tests.support import sky
from tests.support.run import as_config
from tests.support.sky import NOON

CONFIG = as_config(sky.config({"longitude": 15}, timezone="Europe/Rome"))
HEADER = "number,instrument,kind,start,end,channels,text\n"
CLEAN = (
    f"{HEADER}1,one,cleaned,2024-06-21T12:00:00Z,2024-06-21T12:00:00Z,,5 µm of dust\n"
    "2,one,bad,2024-06-21T13:00:00Z,2024-06-21T14:00:00Z,500|870,cap on\n"
)
NOTES = [
    Note("one", "cleaned", NOON, NOON, "5 µm of dust"),
    Note("one", "bad", NOON + HOUR_S, NOON + 2 * HOUR_S, "cap on", ("500", "870")),
]
TEXTS = [
    *("", "=1+1", "'=1+1", "''-2", " @home", "\tindented", "' =x", "'tis so", "'", "-5 °C", " padded ", "\xa0"),
    *('a "web", dew; frost|ice', '"', '"quoted" first', "two\n\nparagraphs\n", "x² ﬁlm \u2028 …", "# 1", "a\tb"),
    *("kind;start;a;b;c;d", f"pasted\n{CLEAN}", '"' * 2000),
]


def read(tmp_path, content, config=CONFIG, instrument=None):
    report = Report()
    return read_logbook(saved(tmp_path, content, "log.csv"), config, report, instrument), said(report)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_an_export_reads_back_exactly(tmp_path, ending):
    kinds = ("cleaned", "maintenance", "bad", "remark", "good")
    notes = [
        Note("one", kinds[n % 5], NOON + n, NOON + 99.784, text, ("440", "500")[: n % 3])
        for n, text in enumerate(TEXTS)
    ]
    write_logbook(out := io.StringIO(), dict(enumerate(notes)))
    assert read(tmp_path, out.getvalue().replace("\n", ending)) == (notes, "")


def by_row(change):
    return "".join(change(line.split(",")) + "\n" for line in CLEAN.splitlines())


SAVED = {
    "a byte-order mark and CRLF": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "compressed": gzip.compress(CLEAN.encode(), mtime=0),
    "semicolons and empty cells": "sep=;\n" + CLEAN.replace(",", ";").replace("\n", ";;\n;;;;;;;;\n"),
    "a title, comments and blank lines": "Logbook, 2024\n\n" + CLEAN.replace("\n", "\n \n# checked\n"),
    "spaces": by_row(lambda cells: " , ".join(cells) + "  "),
    "all in quotes": by_row(lambda cells: ", ".join(f'"{cell}"' for cell in cells) + " "),
    "each line in one cell": by_row(lambda cells: f'"{",".join(cells)}"'),
    "columns reversed": by_row(lambda cells: ",".join(reversed(cells))),
    "no number or instrument": by_row(lambda cells: ",".join(cells[2:])),
    "an error in place of a number": CLEAN.replace("\n1,", "\n#REF!,"),
    "capitals": CLEAN.replace(HEADER, HEADER.title()).replace("bad", "Bad"),
    "joined and out of order": "".join(f"\ufeff{HEADER}{line}\n" for line in CLEAN.splitlines()[:0:-1]).rstrip(),
    "the listing's words": CLEAN.replace("start,end", "from,to").replace(",,", ",all,").replace("500|870", '"500,870"'),
    "no zone": CLEAN.replace("T", " ").replace(":00Z", ""),
    "another zone": CLEAN.replace("T14:00:00Z", "T16:00+02:00"),
    "a spreadsheet's dates": CLEAN.replace("2024-06-21T", "21.06.2024 ").replace("Z", ""),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, way):
    assert read(tmp_path, SAVED[way]) == (NOTES, "")


def test_a_date_is_its_whole_solar_day_and_an_event_needs_no_end(tmp_path):
    notes, _ = read(tmp_path, "kind,start\nmaintenance,2024-06-21\ncleaned,2024-06-21 12:00\n")
    midnight = NOON - 13 * HOUR_S
    assert notes == [Note("one", "maintenance", midnight, midnight + DAY_S), Note("one", "cleaned", NOON, NOON)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (
            "3,one,washed,2024-06-21,2024-06-21,,",
            "the kind 'washed' is none of cleaned, maintenance, bad, remark, good",
        ),
        ("3,one,bad,noon,2024-06-21,,", "the start 'noon' is not like 2025-07-10"),
        ("3,one,bad,2024-06-21,2024-06-21 25:00,,", "the end '2024-06-21 25:00' cannot be read"),
        ("3,one,bad,06/07/2024 10:00,2024-08-01,,", "may be 2024-06-07 or 2024-07-06"),
        ("3,one,bad,2024-06-23,2024-06-21,,", "the end lies before the start"),
        ("3,one,good,2024-06-21", "a good note needs a start and an end"),
        ("3,one,cleaned,,,,", "a cleaned note needs a start"),
        ("3,one,bad,2024-06-21,2024-06-21,500,870,cap", "more fields than the header"),
        ('3,one,remark,2024-06-21,,,"open\n4,one,cleaned,2024-06-21,,,', "never closed"),
        ('3,one,remark,2024-06-21,,,"open\n4,one,cleaned,2024-06-21,,,"a, b"', "never closed"),
        ("3,one,remark,2024-06-21,,," + "x" * 2001, "longer than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_row_is_refused_with_its_file_line_and_cause(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"log.csv, line 5: .*{cause}"):
        read(tmp_path, f"{CLEAN}\n{row}\n")


def test_all_bad_rows_are_named_at_once_and_lines_within_a_text_count(tmp_path):
    with pytest.raises(InputError, match=r"(?s)line 4: .*line 13: .*and 2 more rows"):
        read(tmp_path, f'{HEADER}1,one,remark,2024,,,"a\nb"\n' + "2,one,bad,x,y,,\n" * 12)


@pytest.mark.parametrize("content", [CLEAN.removeprefix(HEADER), "time,aod\n1,2\n", b"\x00\x01\xff" * 99])
def test_a_file_without_the_header_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"log.csv: .*a header like number,instrument,kind"):
        read(tmp_path, content)


def test_what_the_configuration_lacks_is_reported_and_the_rest_is_read(tmp_path):
    notes, report = read(tmp_path, CLEAN + "3,two,cleaned,2024-06-22,,,\n4,one,cleaned,2024-06-22,,501,\n")
    assert (notes[:2], [note.channels for note in notes[2:]]) == (NOTES, [("501",)])
    assert "log.csv, line 4: the note is for 'two', which the configuration lacks" in report
    assert "log.csv, line 5: one has no channel '501'" in report
    assert "its column 'chanels' is not read" in read(tmp_path, CLEAN.replace("channels", "chanels"))[1]


def test_a_note_that_is_made_a_comment_is_reported(tmp_path):
    notes, report = read(tmp_path, CLEAN.replace("\n2,", "\n#2,"))
    assert notes == NOTES[:1]
    assert "line 3: the note begins with #" in report


def test_among_several_instruments_a_note_must_name_one(tmp_path):
    table = sky.config()
    table["instruments"]["two"] = table["instruments"]["one"]
    with pytest.raises(InputError, match="line 2: the note names no instrument"):
        read(tmp_path, "kind,start\ncleaned,2024\n", as_config(table))
    assert read(tmp_path, "kind,start\ncleaned,2024\n", as_config(table), "two")[0][0].instrument == "two"


def test_a_logbook_may_be_empty(tmp_path):
    assert read(tmp_path, HEADER) == ([], "")
    assert read(tmp_path, "")[1].endswith("it is empty")
