"""A logger's columns, fill values, bursts and blank lines."""

import gzip
import json
import math
import time

import numpy as np
import pytest

from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.formats.files.tail import Position, Tail
from aodstream.model.errors import InputError
from aodstream.retrieval.scans import distinct
from tests.formats.logger_files import logger, observed, table
from tests.formats.saving import messages_of, saved, text_of


def rows(cells, first_minute=0):
    return "".join(f"2025-07-21 10:{minute:02}:00,{each}\n" for minute, each in enumerate(cells, first_minute))


def blue(found):
    return [None if math.isnan(signals[0]) else signals[0] for _, signals in found]


def test_an_exact_name_wins_over_one_in_another_case(tmp_path):
    signals = {"blue": "V11", "red": "v1_1"}
    config = logger(time=["YYYY", "MM", "DD", "hh", "mm"], time_format="%Y %m %d %H %M", signals=signals)
    found = observed(tmp_path, "YYYY,MM,DD,hh,mm,V1_1,V11\n2025,7,21,9,5,800,500\n", config)
    assert found == ([("2025-07-21T09:05:00Z", [500, 800])], "")


@pytest.mark.parametrize(
    ("header", "signals", "cause"),
    [("T,VA,Va,V870", ("va", "V870"), "could be 'VA' or 'Va'"), ("T,VA,X,Y", ("VA", "va"), "no column 'va'")],
)
def test_an_inexact_name_takes_neither_one_of_two_columns_nor_anothers(header, signals, cause, tmp_path):
    config = logger(time="T", signals=dict(zip(("blue", "red"), signals, strict=True)))
    with pytest.raises(InputError, match=cause):
        observed(tmp_path, f"{header}\n{rows(['1,2,3'])}", config)


@pytest.mark.parametrize(("before", "after"), [(1, 0), (4, 0), (20, 0), (0, 3)])
def test_rows_that_have_lost_a_column_are_skipped_however_many_they_are(before, after, tmp_path):
    full, short = "4000,5000,7500,7900", "5000,7500,7900"
    text = "T,V380,V440,V870,V1020\n" + rows([full] * before + [short] * 12 + [full] * after)
    found, report = observed(tmp_path, text, logger(time="T"))
    assert blue(found) == [5000] * (before + after)
    assert "skipped 12 rows" in report


def test_rows_without_a_header_that_have_lost_a_column_are_skipped(tmp_path):
    text = rows(["4000,5000,7500,7900"] * 3 + ["5000,7500,7900"] * 8)
    assert blue(observed(tmp_path, text, logger(time=1, signals={"blue": 3, "red": 4}))[0]) == [5000] * 3


@pytest.mark.parametrize("last", ["cleaned", "24.5"])
def test_a_last_field_that_only_some_rows_have_costs_no_row(last, tmp_path):
    text = "T,V440,V870,Extra\n" + rows(([f"5000,7500,{last}"] + ["5010,7490"] * 5) * 3)
    found, report = observed(tmp_path, text, logger(time="T"))
    assert (len(found), report) == (18, "")


@pytest.mark.parametrize(
    ("name", "model", "signals", "meant"),
    [
        ("TIMESTAMP", "generic", [7900, 7999, 7910], [7900, None, 7910]),
        ("TIMESTAMP", "generic", [7900, 7999, 8010], [7900, 7999, 8010]),
        ("TIMESTAMP", "generic", [6900, 6999, -6999], [6900, 6999, None]),
        ("T", "generic", [7900, 7999, 7910], [7900, 7999, 7910]),
        ("T", "generic", [7999, 7999, 7910], [None, None, 7910]),
        ("T", "generic", [6999, 6999, 6910], [None, None, 6910]),
        ("TIMESTAMP", "calitoo", [7999, 7999, 7910], [7999, 7999, 7910]),
    ],
)
def test_a_campbells_overflow_is_missing_and_a_count_that_equals_it_is_not(name, model, signals, meant, tmp_path):
    text = f"{name},V440,V870\n" + rows(f"{each},11000" for each in signals)
    found, report = observed(tmp_path, text, logger({"model": model}, time=name))
    assert blue(found) == meant
    assert ("overflow" in report) == (None in meant[:2])


TRIPLETS = "T,V440,V870\n" + "".join(
    f"2021-08-10 10:3{minute}:15,{signal + minute},900\n" for minute in range(2) for signal in (500, 300, 510)
)
BURSTS = [[500, 900, 300, 900, 510, 900], [501, 900, 301, 900, 511, 900]]


@pytest.mark.parametrize("repeated", [slice(0), slice(2, None), slice(6, None)])
def test_rows_under_one_stamp_are_a_burst_also_where_copies_overlap(repeated, tmp_path):
    text = TRIPLETS + "".join(TRIPLETS.splitlines(keepends=True)[repeated])
    found, report = observed(tmp_path, text, logger(time="T"))
    assert [signals for _, signals in found] == BURSTS
    assert "one burst" in report


def test_a_repeated_row_is_no_scan_but_an_equal_one_with_its_own_number_is(tmp_path):
    for numbers, scans in (((1, 1, 1), 1), ((1, 2, 3), 3)):
        text = "T,N,V440,V870\n" + "".join(f"2021-08-10 10:30:15,{number},500,900\n" for number in numbers)
        assert observed(tmp_path, text, logger(time="T"))[0][0][1] == [500, 900] * scans


@pytest.mark.parametrize("restart", [False, True])
def test_a_burst_is_whole_wherever_following_cuts_it(restart, tmp_path):
    config = logger(time="T", date_in_name="%Y%m%d")
    files, path, messages = FileSet(config, Choice(), lambda: math.inf), tmp_path / "20210810.csv", []
    tail, lines = Tail(files, Position()), TRIPLETS.replace("2021-08-10 ", "").splitlines(keepends=True)
    for count in range(2, len(lines) + 1):
        path.write_text("".join(lines[:count]))
        tail = Tail(files, tail.position) if restart else tail
        messages += [item.message for items, _ in tail.news(path, 0) for item in items]
    assert [(np.frombuffer(each.signals).tolist(), each.remarks) for each in distinct(messages)] == [
        (burst, 0) for burst in BURSTS
    ]


NAMES = {"time": "TIMESTAMP", "names": ["TIMESTAMP", "V870", "Spare", "V440"]}


@pytest.mark.parametrize(
    "text",
    [
        "2024-06-25 14:00:00,1202.5,0,801.25\n",
        "2024-06-25 14:00:00 1202.5 0 801.25\n",
        "Hill, east roof\n2024-06-25 14:00:00,1202.5,0,801.25\n",
        "TIMESTAMP,V440,V870\n2024-06-25 14:00:00,801.25,1202.5\n",
        "Station,Hill,east,roof\nV440,TIMESTAMP,Spare,V870\n801.25,2024-06-25 14:00:00,0,1202.5\n",
        text_of("toa5.dat"),
    ],
)
def test_names_serve_only_rows_without_a_header(text, tmp_path):
    found, report = observed(tmp_path, text, logger(**NAMES))
    assert (found[0], report) == (("2024-06-25T14:00:00Z", [801.25, 1202.5]), "")


def test_a_header_below_rows_that_went_by_names_takes_over(tmp_path):
    text = rows(["900,0,500"] * 3) + "TIMESTAMP,V440,V870\n" + rows(["500,900"], 3)
    found, report = observed(tmp_path, text, logger(**NAMES))
    assert (blue(found), report) == ([500] * 4, "")


def test_names_do_not_stand_in_for_a_header_that_lacks_a_column(tmp_path):
    with pytest.raises(InputError, match="no column 'V440'"):
        observed(tmp_path, "TIMESTAMP,V870,Spare,V500\n" + rows(["900,0,500"]), logger(**NAMES))


def test_a_row_must_have_as_many_fields_as_names(tmp_path):
    found, report = observed(tmp_path, rows(["900,0,500", "900,0,0,500"]), logger(**NAMES))
    assert blue(found) == [500]
    assert "5 fields" in report


def test_a_file_is_not_dated_by_its_receipt(tmp_path):
    assert observed(tmp_path, table(["2025-07-21 10:00"], "time"), logger(time="received"))[0][0][0][11:16] == "10:00"
    for text in ("V440,V870\n500,900\n", "500,900\n"):
        with pytest.raises(InputError, match="a file needs a column of times"):
            observed(tmp_path, text, logger(time="received", names=["V440", "V870"]))


def test_columns_give_bursts_and_units(tmp_path):
    config = logger(
        time="T",
        signals={"blue": ["B(1)", "B(2)"], "red": ["R(1)", "R(2)"]},
        temperature_c={"field": "F", "unit": "degF"},
        pressure_hpa={"field": "P", "unit": "kPa"},
        battery_v={"field": "U", "unit": "mV"},
    )
    text = "T,B(1),B(2),R(1),R(2),F,P,U\n" + rows(["500,501,900,901,68,95.5,12600"])
    ((_, message),), _ = messages_of(saved(tmp_path, text), config)
    assert np.frombuffer(message.signals).tolist() == [500, 900, 501, 901]
    assert (message.temperature_c, message.pressure_hpa, message.readings) == (20, 955, {"battery_v": 12.6})


def test_a_unit_that_ends_a_columns_name_counts_in_a_file_as_in_a_message(tmp_path):
    config = logger(time="T", temperature_c="HeadTemp_F", pressure_hpa="BP_mmHg_Avg")
    text = "T,V440,V870,HeadTemp_F,BP_mmHg_Avg\n" + rows(["500,900,77,760"])
    ((_, message),), _ = messages_of(saved(tmp_path, text), config)
    assert (message.temperature_c, message.pressure_hpa) == pytest.approx((25, 1013.25))


@pytest.mark.parametrize(("blank", "count"), [("\n", 20_000_000), (",,\r\n", 3_000_000)])
def test_millions_of_blank_lines_are_passed_quickly_and_counted(blank, count, tmp_path):
    text = "T,V440,V870\n" + rows(["1,2"]) + blank * count + rows(["3,4", "5,6,7"], 1)
    packed, started = gzip.compress(text.encode(), 1), time.process_time()
    found, report = observed(tmp_path, packed, logger(time="T"))
    assert time.process_time() - started < 4
    assert blue(found) == [1, 3]
    assert f"line {count + 4}:" in report


def test_json_lines_keep_their_numbers_below_many_blank_ones(tmp_path):
    line = json.dumps({"time": "2025-07-21T10:00:00Z", "signals": {"blue": 1, "red": 2}}) + "\n"
    found, report = observed(tmp_path, line + "\n" * 99 + line.replace("T10:00:00Z", " 10.15"), logger(time="T"))
    assert len(found) == 1
    assert "line 101:" in report


@pytest.mark.parametrize("last", ["OK", "NAN"])
def test_a_lost_column_is_noticed_where_rows_end_in_a_word(last, tmp_path):
    text = "T,V380,V440,V870,Last\n" + rows([f"4000,5000,7500,{last}"] * 3 + [f"5000,7500,{last}"] * 9)
    assert blue(observed(tmp_path, text, logger(time="T"))[0]) == [5000] * 3
