"""A logger's stamps are checked against the order of its rows."""

import pytest

from aodstream.model.errors import InputError
from aodstream.model.times import iso
from tests.formats.logger_files import logger, observed, table, times
from tests.formats.saving import messages_of, saved, text_of

CR10X = {"header": "Y,D,HM", "time_format": "%Y %j %H%M"}


def test_a_cr10xs_hhmm_is_one_number(tmp_path):
    found = times(tmp_path, [f"2025,9,{hhmm}" for hhmm in (5, 15, 45, 110, 1330, 2400)], **CR10X)
    assert found == (["01-09 00:05", "01-09 00:15", "01-09 00:45", "01-09 01:10", "01-09 13:30", "01-10 00:00"], "")


@pytest.mark.parametrize("day", [9, 10])
@pytest.mark.parametrize("rows", [slice(0, 3), slice(0, 2), slice(1, 3)])
def test_2400_is_the_midnight_between_its_neighbours_whichever_day_it_bears(day, rows, tmp_path):
    found, _ = times(tmp_path, ["2025,9,2355", f"2025,{day},2400", "2025,10,5"][rows], **CR10X)
    assert found == ["01-09 23:55", "01-10 00:00", "01-10 00:05"][rows]


def test_hours_and_minutes_that_are_each_unpadded_show_by_their_order(tmp_path):
    found, _ = times(tmp_path, [f"2025,9,{hhmm}" for hhmm in (955, 100, 105, 1055, 110, 115, 1110)], **CR10X)
    assert [each[6:] for each in found] == ["09:55", "10:00", "10:05", "10:55", "11:00", "11:05", "11:10"]


def test_one_damaged_hhmm_does_not_turn_the_others_into_daytime(tmp_path):
    found, report = times(tmp_path, [f"2025,9,{hhmm}" for hhmm in (110, 130, 160)], **CR10X)
    assert found == []
    assert "lacks zeros" in report


@pytest.mark.parametrize(("other", "meant"), [(None, None), ("20251031", "11-01"), ("202519", "01-11")])
def test_a_date_that_splits_in_two_ways_is_read_beside_its_neighbour_or_skipped(other, meant, tmp_path):
    stamps = ["2025111 10:00"] if meant is None else [f"{other} 10:00", "2025111 10:00"]
    found, report = times(tmp_path, stamps, time_format="%Y%m%d %H:%M")
    assert found[1:] == ([f"{meant} 10:00"] if meant else [])
    assert ("may be 2025-01-11" in report) == (meant is None)


@pytest.mark.parametrize(
    ("stamp", "time_format"), [("2025-07-21 10.15", "%Y-%m-%d %H.%M"), ("2025-07-21-10-15", "%Y-%m-%d-%H-%M")]
)
def test_a_clock_with_points_or_dashes_needs_a_time_format(stamp, time_format, tmp_path):
    found, report = times(tmp_path, [stamp])
    assert found == []
    assert "time_format" in report
    assert times(tmp_path, [stamp], time_format=time_format) == (["07-21 10:15"], "")


@pytest.mark.parametrize(
    ("clocks", "meant"), [(("10.45", "10.5", "10.55"), "10:50"), (("10.0", "10.5", "10.10"), "10:05")]
)
def test_one_digit_after_a_point_is_read_between_its_neighbours(clocks, meant, tmp_path):
    found, _ = times(tmp_path, [f"2025-07-21 {each}" for each in clocks], time_format="%Y-%m-%d %H.%M")
    assert found[1] == f"07-21 {meant}"


def test_decimal_hours_are_not_taken_for_minutes(tmp_path):
    stamps = [f"2025-07-21 {hours}" for hours in ("10.25", "10.50", "10.75")]
    with pytest.raises(InputError, match=r"decimal hours.*%H\.%f"):
        times(tmp_path, stamps, time_format="%Y-%m-%d %H.%M")
    assert times(tmp_path, stamps, time_format="%Y-%m-%d %H.%f")[0] == ["07-21 10:15", "07-21 10:30", "07-21 10:45"]


def test_without_a_format_two_digits_are_an_hour_only_if_no_row_has_more(tmp_path):
    assert times(tmp_path, ["2025-07-21,10", "2025-07-21,15"], "D,H")[0] == ["07-21 10:00", "07-21 15:00"]
    found, report = times(tmp_path, ["2025-07-21,15", "2025-07-21,1015"], "D,H")
    assert found == ["07-21 10:15"]
    assert "time_format" in report


def test_a_12_hour_clock_needs_its_am_and_pm(tmp_path):
    stamps = ["2025-07-21 11:30,AM", "2025-07-21 12:30,PM", "2025-07-21 01:30,PM"]
    with pytest.raises(InputError, match="12-hour clock"):
        observed(tmp_path, table(stamps, "T,Half"), logger(time="T"))
    assert times(tmp_path, stamps, "T,Half")[0] == ["07-21 11:30", "07-21 12:30", "07-21 13:30"]
    unsorted = [f"2025-07-21 {clock}" for clock in ("12:30", "01:30", "14:00")]
    assert len(times(tmp_path, unsorted)[0]) == 3


@pytest.mark.parametrize("time_format", [None, "%H:%M:%S"])
def test_rows_with_only_a_time_of_day_take_the_date_in_the_name_by_a_setting(time_format, tmp_path):
    rows = {"stamps": ["22:30:15", "23:59:15", "00:01:15"], "name": "sun7_20210810.csv", "time_format": time_format}
    found, report = times(tmp_path, **rows)
    assert found == []
    assert "no date" in report
    assert "date_in_name" in report
    found, report = times(tmp_path, **rows, date_in_name="%Y%m%d")
    assert found == ["08-10 22:30", "08-10 23:59", "08-11 00:01"]
    assert "pass midnight" in report


def test_a_name_can_give_only_the_year_and_a_folder_can_take_part(tmp_path):
    (tmp_path / "2021").mkdir()
    stamps, columns = ["365 2330", "1 30"], {"time_format": "%j %H%M", "date_in_name": "%Y/%j"}
    rows, _ = observed(tmp_path, table(stamps), logger(time="T", **columns), "2021/365.dat")
    assert [time for time, _ in rows] == ["2021-12-31T23:30:00Z", "2022-01-01T00:30:00Z"]


def test_rows_that_do_not_run_on_have_no_day(tmp_path):
    stamps = ["17:00:00", "18:00:00", "06:00:00", "12:00:00", "18:30:00"]
    found, report = times(tmp_path, stamps, name="20210810", date_in_name="%Y%m%d")
    assert found == ["08-10 17:00", "08-10 18:00"]
    assert "skipped 3 rows" in report


def test_a_clock_that_is_set_back_by_minutes_costs_no_row_its_day(tmp_path):
    found = times(tmp_path, ["12:00:00", "11:58:00", "11:59:00"], name="20210810", date_in_name="%Y%m%d")
    assert found == (["08-10 12:00", "08-10 11:58", "08-10 11:59"], "")


@pytest.mark.parametrize(
    ("name", "first", "cause"),
    [("log", "22:00:00", "has none"), ("20210810-20210812", "22:00:00", "several"), ("20210810", "23:59:58", "either")],
)
def test_a_name_that_does_not_settle_the_day_stops(name, first, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        times(tmp_path, [first, "00:00:58"], name=name, date_in_name="%Y%m%d")


def test_a_microtops_visits_a_month_apart_are_read_in_its_own_order_if_one_proves_it(tmp_path):
    days = ["06/05/2021", "07/05/2021", "07/21/2021", "08/05/2021"]
    text = text_of("microtops.csv")
    found, _ = messages_of(saved(tmp_path, "".join(text.replace("06/25/2024", day) for day in days)))
    assert sorted({iso(message.time)[5:10] for _, message in found}) == ["06-05", "07-05", "07-21", "08-05"]


def test_two_dates_prove_a_loggers_order_against_visits_that_look_daily(tmp_path):
    days = ["06/05", "07/05", "07/21", "08/05", "08/22", "09/05"]
    assert times(tmp_path, [f"{day}/2021 10:00" for day in days])[0] == [f"{d.replace('/', '-')} 10:00" for d in days]


@pytest.mark.parametrize("time_format", [None, "%Y-%m-%d %H:%M"])
def test_midnight_on_the_24th_is_no_hour_24(time_format, tmp_path):
    found, _ = times(tmp_path, ["2025-07-24 00:00", "2025-07-23 06:00"], time_format=time_format)
    assert found == ["07-24 00:00", "07-23 06:00"]
