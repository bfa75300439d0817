"""Every reader on a small file of our own making, clean and as people really save it."""

import codecs
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aodstream.formats.messages.payloads import parse_payload
from aodstream.model.errors import InputError
from aodstream.model.messages import Observation
from tests.formats.saving import CONFIG, FILES, TIME, messages_of, saved, with_settings
from tests.support.run import as_config, read

# By file: the source and the content of its earliest message.
EXPECTED = {
    "messages.jsonl": ("cimel", [18001.5, 25001, 21001, 19001, 18002, 25002, 21002, 19002, 18003, 25003, 21003, 19003]),
    "aeronet_raw.txt": (
        "cimel",
        [18001.5, 25001, 21001, 19001, 18002.5, 25002, 21002, 19002, 18003.5, 25003, 21003, 19003],
    ),
    "cimel.NSU": ("cimel", [18001, 25001, 21001, 19001, 18002, 25002, 21002, 19002, 18003, 25003, 21003, 19003]),
    "cimel.SUN": ("cimel", [18001, 25001, 21001, 19001]),
    "loco.txt": ("loco", [2101, 2002, 1203, 2404]),
    "microtops.csv": ("microtops", [701.25, 602.5, 903.75, 704.25, 405.5]),
    "calitoo.txt": ("calitoo", [2301, 2502, 2003]),
    "prede.dat": ("prede", [np.nan, 7.5e-5, 2.1e-4, np.nan, 2.2e-4, np.nan, np.nan]),
    "eko.csv": ("eko", [1.4005]),
    "toa5.dat": ("logger", [801.25, 1202.5]),
    "surfrad.dat": ("beam", [851.5]),
    "midc.csv": ("beam", [851.5]),
    "aeronet.lev15": ("reference", {440.2: 0.1234, 869.5: 0.0512}),
    "pandora.txt": ("ancillary", {"no2_du": 0.4483, "pandora_flag": 10}),
    "woudc.csv": ("ancillary", {"ozone_du": 321.5}),
    "loco_fix.txt": ("loco", [2101, 2002, 1203, 2404]),
    "cimel_colons.sun": (
        "cimel",
        [18001, np.nan, 21001, 19001, 18002, 25002, 21002, 19002, 18003, 25003, 21003, 19003],
    ),
    "calitoo_bare.txt": ("calitoo", [2301, 2502, 2003]),
    "microtops_database.csv": ("microtops", [701.25, 602.5, 903.75, 704.25, 405.5]),
    "prede_sun.dat": ("prede", [np.nan, 7.5e-5, 2.1e-4, np.nan, 2.2e-4, np.nan, np.nan]),
    "prede_mk2.dat": ("prede", [1e-9, 7.5e-5, 2.1e-4, 3.1e-4, 2.2e-4, 4e-5, 1.5e-4]),
    "aeronet_v2.lev15": ("reference", {440: 0.1234, 870: 0.0512}),
    "pandora_old.txt": ("ancillary", {"ozone_du": 321.5}),
}
SPACED = ("messages.jsonl", "surfrad.dat", "pandora.txt", "pandora_old.txt")


@pytest.mark.parametrize("name", EXPECTED)
def test_a_clean_file_is_recognised_by_its_content_and_read(name, tmp_path):
    found, report = messages_of(saved(tmp_path, (FILES / name).read_bytes()))
    source, content = EXPECTED[name]
    own = [message for each, message in found if each == source]
    assert [message.time for message in own] == [TIME, TIME + 300, TIME + 600, TIME + 900]
    assert (np.frombuffer(own[0].signals) if isinstance(own[0], Observation) else own[0][1]) == pytest.approx(
        content, nan_ok=True
    )
    assert not report.skipped


def cells_changed(text, change):
    """For delimited files: each line's cells, whatever its delimiter, through `change`."""
    return "".join(change(re.split(r"[\t;,]", line)) + "\n" for line in text.splitlines())


def with_decimal_commas(cells):
    return ";".join(
        cell.replace(".", ",") if re.fullmatch(r" ?[-+]?\d+\.\d+(E[-+]\d+)?", cell) else cell for cell in cells
    )


SAVINGS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line ending": str.rstrip,
    "a Latin-1 title": lambda text: f"Données de l'été, à 25 °C\n{text}".encode("latin-1"),
    "lower case": str.lower,
    "upper case": str.upper,
    "semicolons and decimal commas": lambda text: cells_changed(text, with_decimal_commas),
    "tabs": lambda text: cells_changed(text, "\t".join),
    "every cell quoted": lambda text: cells_changed(
        text, lambda cells: ",".join('"' + c.strip('"') + '"' for c in cells)
    ),
    "padded by a spreadsheet": lambda text: cells_changed(
        text, lambda cells: ",".join(cells + [""] * (30 - len(cells)))
    ),
}
DELIMITED_ONLY = list(SAVINGS)[-4:]


@pytest.mark.parametrize(
    ("name", "saving"),
    [
        (name, saving)
        for name in EXPECTED
        for saving in SAVINGS
        if not (name in SPACED and saving in DELIMITED_ONLY) and (name, saving) != ("messages.jsonl", "upper case")
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(name, saving, tmp_path):
    found, _ = messages_of(saved(tmp_path, SAVINGS[saving]((FILES / name).read_text())))
    assert repr(found) == repr(messages_of(FILES / name)[0])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in ("prede.dat", "prede_mk2.dat")])
def test_a_cut_off_last_line_is_reported_or_harmless_wherever_it_is_cut(name, tmp_path):
    text = (FILES / name).read_text().rstrip()
    clean = set(map(repr, messages_of(FILES / name)[0]))
    for end in range(text.rindex("\n") + 2, len(text)):
        found, report = messages_of(saved(tmp_path, text[:end]))
        assert set(map(repr, found)) <= clean, text[:end]
        assert len(found) == len(clean) or report.skipped or not text[:end].rsplit("\n")[-1].strip(' "'), text[:end]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(list(EXPECTED)),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 12),
            st.binary(max_size=6) | st.sampled_from([b'"', b",", b"\n", b"9" * 30, b"-", b"e999"]),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_any_damage_gives_messages_or_a_clear_refusal(name, edits, tmp_path_factory):
    data = (FILES / name).read_bytes()
    for place, removed, added in edits:
        at = int(place * len(data))
        data = data[:at] + added + data[at + removed :]
    try:
        found, _ = messages_of(saved(tmp_path_factory.getbasetemp(), data, "damaged"))
    except InputError as error:
        assert "damaged: " in str(error)
    else:
        assert all(6e8 < message.time < 2e9 for _, message in found)


def test_skipped_rows_are_counted_with_a_place_and_a_reason(tmp_path):
    text = (FILES / "loco.txt").read_text()
    found, report = messages_of(saved(tmp_path, text + text.replace("2024", "2080")[:140] + "\n"))
    assert len(found) == 4
    assert re.fullmatch(
        r"skipped 2 rows like this: .*line 5: time 2080-06-25T14:00:00Z is in the future", report.lines()[0]
    )


def test_a_cell_that_is_no_number_costs_its_value_and_not_the_row(tmp_path):
    found, _ = messages_of(saved(tmp_path, (FILES / "toa5.dat").read_text().replace("801.25", "#VALUE!")))
    assert np.frombuffer(found[0][1].signals).tolist() == [0, 1202.5]


def test_columns_can_go_by_number_in_a_file_without_a_header(tmp_path):
    columns = {"time": [1, 2], "time_format": "%y%j %H%M", "signals": {"blue": 4, "red": 3}}
    found, _ = messages_of(saved(tmp_path, "24177;1400;2,5;1,5\n"), with_settings("logger", columns=columns))
    assert (found[0][1].time, np.frombuffer(found[0][1].signals).tolist()) == (TIME, [1.5, 2.5])


def test_a_file_that_could_be_of_two_instruments_goes_by_serial_or_by_choice():
    loco = CONFIG.instruments["loco"]
    two = CONFIG.model_copy(update={"instruments": {"left": loco, "right": loco}})
    with pytest.raises(InputError, match="left or right: say which with --instrument"):
        messages_of(FILES / "loco.txt", two)
    assert messages_of(FILES / "loco.txt", two, instrument="right")[0][0][0] == "right"
    numbered = CONFIG.model_copy(
        update={"instruments": {"left": loco.model_copy(update={"serial": "4"}), "right": loco}}
    )
    assert messages_of(FILES / "loco.txt", numbered)[0][0][0] == "left"


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("a,b\n1,2\n", "not recognised"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"PK\x03\x04junk", "zip"),
        (b"CDF\x01junk", "mfrsr"),
    ],
)
def test_what_cannot_be_read_says_why(tmp_path, content, reason):
    with pytest.raises(InputError, match=reason):
        messages_of(saved(tmp_path, content))


AERONET = (FILES / "aeronet.lev15").read_text()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("Hill\n", ""),
        lambda text: re.sub(r"(?m)^Date", "AERONET_Site,Date", re.sub(r"(?m)^25:", "Hill,25:", text)),
        lambda text: text.replace("none", "Jos\xe9").encode("latin-1"),
        lambda text: text + AERONET.splitlines()[-1].replace("45.500000", "10.500000") + "\n",
        lambda text: text + "25:06:2024,14:20:00,0.05",
        lambda text: text.replace("dd:mm:yyyy", "dd-mm-yyyy"),
    ],
    ids=["six header lines", "a new column", "Latin-1", "another site", "a short last row", "early Version 3"],
)
def test_aeronets_layouts(tmp_path, change):
    assert messages_of(saved(tmp_path, change(AERONET)))[0] == messages_of(FILES / "aeronet.lev15")[0]


def test_level_1_0_is_marked_unscreened_and_a_zip_is_opened(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.lev10", AERONET.replace("lev15", "lev10"))
        archive.writestr("read me.txt", "Thank you for downloading.")
    found, report = messages_of(tmp_path / "a.zip")
    assert [message.screened for _, message in found] == [False] * 4
    assert "read me.txt" in report.lines()[0]


def test_pandoras_low_quality_and_failed_retrievals_give_no_gas():
    assert ["no2_du" in message.values for _, message in messages_of(FILES / "pandora.txt")[0]] == [
        True,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("name", ["loco.txt", "cimel.NSU", "microtops.csv", "calitoo.txt"])
def test_an_instruments_own_line_as_a_message_reads_as_in_its_file(name):
    line = next(line for line in (FILES / name).read_text().splitlines() if "14:00" in line or ",14,0," in line)
    source, message = messages_of(FILES / name)[0][0]
    assert repr(parse_payload(CONFIG, f"aodstream/hill/{source}", line.encode(), TIME).messages) == repr([message])


def test_a_file_with_another_serial_than_its_instruments_number_is_remarked_on():
    def remarks(name, **settings):
        instrument = {"station": "hill", "model": "loco-asp"} | settings
        config = as_config(
            {"stations": {"hill": {"latitude": 45.5, "longitude": 9.25}}, "instruments": {name: instrument}}
        )
        return " ".join(read(config, FILES / "loco.txt")[1].lines())

    serial = (FILES / "loco.txt").read_text()[:3]
    assert "was read as unit77's" in remarks("unit77")
    assert remarks("unit77", serial=serial) == remarks(f"unit{int(serial)}") == remarks("roof") == ""


def test_a_stray_file_in_a_folder_is_named_and_skipped(tmp_path):
    saved(tmp_path, "Dear all,\nthe card is attached.\n", "letter.txt")
    saved(tmp_path, (FILES / "loco.txt").read_bytes())
    found, report = messages_of(tmp_path)
    assert len(found) == 4
    assert report.lines() == [f"{tmp_path}: skipped letter.txt, which is of no known format"]
