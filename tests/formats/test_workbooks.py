"""Workbooks as people keep them, and the files that Windows leaves beside them."""

import time
import zipfile
from datetime import date, datetime, timedelta
from datetime import time as clock

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from aodstream.formats.files.workbook import sheets
from aodstream.model.errors import InputError
from tests.support.run import read

HEADER = ["TIMESTAMP", "V440", "V870"]
ROWS = [[datetime.fromisoformat(f"2025-07-21 10:0{n}"), 5000 + n, 8000 + n] for n in range(3)]
TIMES = [f"2025-07-21T10:0{n}" for n in range(3)]
COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(1024, b"\0")


def config(**columns):
    channels = {name: {"wavelength_nm": int(name)} for name in ("440", "870")}
    columns = {"time": "TIMESTAMP", "signals": {"440": "V440", "870": "V870"}} | columns
    logger = {"station": "s", "model": "generic", "channels": channels, "columns": columns}
    return {"stations": {"s": {"latitude": 47, "longitude": 8}}, "instruments": {"logger": logger}}


def saved(folder, rows, more_xml="", **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(folder / "draft")
    with zipfile.ZipFile(folder / "draft") as draft, zipfile.ZipFile(folder / "log.xlsx", "w") as final:
        for name in draft.namelist():
            final.writestr(name, draft.read(name).replace(b"</sheetData>", f"{more_xml}</sheetData>".encode()))
    return folder / "log.xlsx"


def times_and_report(path, **columns):
    items, report = read(config(**columns), path)
    return [item.record.body["time"][:16].replace(" ", "T") for item in items], "\n".join(report.lines())


def with_members(path, change):
    """Save a workbook again, after `change` has edited its members, which are texts by name."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def texts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {sheet.title: sheet.text.read().decode() for sheet in sheets(archive, 0)}


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("iso_dates", [False, True])
def test_each_kind_of_cell_gives_its_value_and_a_chart_is_no_sheet(epoch, iso_dates, tmp_path):
    book = openpyxl.Workbook(iso_dates=iso_dates)
    book.epoch = epoch
    book.create_chartsheet("Chart", 0)
    midnight = datetime.fromisoformat("2025-07-21")
    values = [7, 0, 2.5e-7, True, "two\nlines", "#N/A", midnight.date(), midnight, clock(9, 5), timedelta(hours=26)]
    for value in values:
        book["Sheet"].append([value])
    book.save(tmp_path / "log.xlsx")
    lines = "7|0|2.5e-07|True|two lines|#N/A|2025-07-21|2025-07-21 00:00:00|09:05:00|1 day, 2:00:00|"
    assert texts_of(tmp_path / "log.xlsx") == {"": lines.replace("|", "\n")}


def test_shared_strings_and_cells_without_an_address_are_read(tmp_path):
    def add_strings(members):
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        part = f'<Override PartName="/xl/words.xml" ContentType="{kind}"/></Types>'
        members["[Content_Types].xml"] = members["[Content_Types].xml"].replace("sharedStrings+", "none+")
        members["[Content_Types].xml"] = members["[Content_Types].xml"].replace("</Types>", part)
        members["xl/words.xml"] = (
            '<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><t>time</t></si>'
            "<si><r><t>V</t></r><r><rPr><b/></rPr><t>440</t></r><rPh><t>guide</t></rPh></si></sst>"
        )

    row = '<row><c r="B2" t="s"><v>1</v></c><c t="s"><v>0</v></c></row>'
    assert texts_of(with_members(saved(tmp_path, [["title"]], row), add_strings)) == {"": "title\n\tV440\ttime\n"}


@pytest.mark.parametrize(
    ("member", "old", "new", "reason"),
    [
        ("xl/worksheets/sheet1.xml", "</row>", "</r>", "it is a damaged workbook"),
        ("xl/workbook.xml", "/officeDocument/2006/relationships", "/other", "no worksheet that can be read"),
    ],
)
def test_a_workbook_that_cannot_be_read_is_refused_with_the_reason(member, old, new, reason, tmp_path):
    path = saved(tmp_path, [HEADER, *ROWS])
    with_members(path, lambda members: members.update({member: members[member].replace(old, new)}))
    with pytest.raises(InputError, match=reason):
        times_and_report(path)


def test_formulas_without_a_value_are_named(tmp_path):
    times, said = times_and_report(saved(tmp_path, [HEADER, *ROWS], B3="=C3-10", B4="=C4-10"))
    assert times == TIMES
    assert "2 of its formulas have no stored value, and count as missing, first in cell B3" in said


@pytest.mark.parametrize(("kind", "value", "remarked"), [("n", "0", True), ("n", "7", False), ("str", "", False)])
def test_formulas_with_a_value_draw_a_remark_only_if_all_are_zero(kind, value, remarked, tmp_path):
    cells = "".join(f'<c r="{column}5" t="{kind}"><f>1</f><v>{value}</v></c>' for column in "BC")
    _, said = times_and_report(saved(tmp_path, [HEADER, *ROWS], f'<row r="5">{cells}</row>'))
    assert ("its formulas" in said) == remarked


@pytest.mark.parametrize(
    "notes",
    [
        {"E3": "cleaned window"},
        {"D2": "cleaned window"},
        {"E2": "a", "E3": "b", "E4": "c"},
        {"E3": "mean", "F3": 5001},
        dict.fromkeys(["D3", "E3", "F3", "G3", "H3"], "word"),
        {"E6": "end", "F6": "of the day"},
        {"XFD1": "far", "XFD3": 1},
    ],
)
def test_notes_beside_the_table_cost_no_row(notes, tmp_path):
    times, said = times_and_report(saved(tmp_path, [HEADER, *ROWS], **notes))
    assert (times, "skipped" in said) == (TIMES, False)
    assert f"taken for notes and left out: {len(notes)}," in said


def test_a_note_beside_a_table_without_a_header_costs_no_row(tmp_path):
    path = saved(tmp_path, ROWS, E1="cleaned window")
    assert times_and_report(path, time=1, signals={"440": 2, "870": 3})[0] == TIMES


def test_a_row_that_slid_is_still_skipped_under_its_own_number(tmp_path):
    times, said = times_and_report(saved(tmp_path, [HEADER, [], *ROWS], D4=17))
    assert (times, "line 4: the row has 4 fields" in said) == (TIMES[::2], True)


@pytest.mark.parametrize(
    ("pattern", "stamp"),
    [
        ("%d/%m/%Y %H:%M", lambda n: [ROWS[n][0]]),
        ("%d/%m/%Y %H:%M", lambda n: [ROWS[n][0] if n else "21/07/2025 10:00"]),
        ("%d/%m/%Y %H%M", lambda n: [date(2025, 7, 21), 1000 + n]),
        ("%d/%m/%Y %H:%M", lambda n: ["21/07/2025", clock(10, n)]),
        ("%m/%d/%y %I:%M %p", lambda n: [date(2025, 7, 21), clock(10, n)]),
    ],
)
def test_a_time_format_describes_only_the_cells_that_are_text(pattern, stamp, tmp_path):
    names = ["Day", "Clock"][: len(stamp(0))]
    path = saved(tmp_path, [names + HEADER[1:], *(stamp(n) + ROWS[n][1:] for n in range(3))])
    assert times_and_report(path, time=names, time_format=pattern) == (TIMES, "")


def test_a_date_cell_whose_day_and_month_were_exchanged_is_skipped(tmp_path):
    rows = [HEADER, [datetime.fromisoformat("2025-12-07 10:00"), 1, 2], ["13/07/2025 10:00", 1, 2]]
    times, said = times_and_report(saved(tmp_path, rows), time_format="%d/%m/%Y %H:%M")
    assert (times, "exchanged day and month" in said) == (["2025-07-13T10:00"], True)


@pytest.mark.parametrize("numbers", [[30_000_000], range(20, 5000)], ids=["far row", "far column"])
def test_far_cells_take_no_time(numbers, tmp_path):
    path = saved(tmp_path, [HEADER, *ROWS], "".join(f'<row r="{n}"><c r="XFD{n}" s="1"/></row>' for n in numbers))
    start = time.process_time()
    assert times_and_report(path) == (TIMES, "")
    assert time.process_time() - start < 3


def test_what_windows_hides_in_a_folder_is_passed_over(tmp_path):
    (tmp_path / "Thumbs.db").write_bytes(COMPOUND)
    (tmp_path / "~$log.xlsx").write_bytes(b"\x05owner")
    saved(tmp_path, [HEADER, *ROWS])
    (tmp_path / "draft").unlink()
    assert times_and_report(tmp_path) == (TIMES, "")


@pytest.mark.parametrize(
    ("name", "part", "reason"),
    [
        ("Thumbs.db", "Catalog", "holds no table"),
        ("log", "Workbook", "save the sheet"),
        ("a.xls", "", "save the sheet"),
    ],
)
def test_only_an_old_workbook_draws_the_advice_to_save_it_anew(name, part, reason, tmp_path):
    (tmp_path / name).write_bytes(COMPOUND + f"{part}\0".encode("utf-16-le"))
    with pytest.raises(InputError, match=reason):
        read(config(), tmp_path / name)
