"""No date is guessed, and no number either."""

import pytest

from aodstream.formats.text.table import split
from aodstream.model.errors import InputError
from aodstream.model.times import iso
from tests.formats.saving import messages_of, said, saved, text_of, with_settings


def logged(tmp_path, stamps, **settings):
    """The times that are read from a logger's file with these stamps, and the report."""
    text = "TIMESTAMP,V440,V870,Head_T\n" + "".join(f'"{stamp}",1.5,2.5,24\n' for stamp in stamps)
    found, report = messages_of(saved(tmp_path, text), with_settings("logger", **settings))
    return [iso(message.time) for _, message in found], said(report)


def first_day(tmp_path, days, **settings):
    return logged(tmp_path, [f"{day} 12:00" for day in days], **settings)[0][0][:10]


@pytest.mark.parametrize(
    ("text", "order", "meant"),
    [
        ("06/07/2024", "dmy", "2024-07-06"),
        ("06/07/2024", "mdy", "2024-06-07"),
        ("06.07.2024", "mdy", "2024-06-07"),
        ("06.07.2024", None, "2024-07-06"),
        ("24/06/07", "ymd", "2024-06-07"),
        ("24/06/07", "dmy", "2007-06-24"),
        ("070624", "dmy", "2024-06-07"),
        ("07062024", "mdy", "2024-07-06"),
        ("07-Jun-24", "mdy", "2024-06-07"),
        ("24-Jun-07", "ymd", "2024-06-07"),
        ("2024/6/7", "dmy", "2024-06-07"),
        ("7 June 2024", "ymd", "2024-06-07"),
        ("Fri, Jun 7th 2024", None, "2024-06-07"),
        ("6/25/24", None, "2024-06-25"),
        ("25/06/98", None, "1998-06-25"),
        ("07/07/2024", None, "2024-07-07"),
    ],
)
def test_a_date_is_read_in_the_users_order_or_in_the_only_one(text, order, meant, tmp_path):
    assert first_day(tmp_path, [text], date_order=order) == meant


@pytest.mark.parametrize(
    ("days", "meant"),
    [
        (["06/07/2024"] * 500 + ["25/07/2024"], "2024-07-06"),
        (["6/7/2024", "6/25/2024"], "2024-06-07"),
        (["06/07/2024", "07/07/2024", "08/07/2024"], "2024-07-06"),
        (["06/07/2024", "06/08/2024"], "2024-06-07"),
        (["24/06/07", "24/06/08"], "2024-06-07"),
        (["24/06/07", "25/06/07"], "2007-06-24"),
    ],
)
def test_the_files_other_dates_can_settle_the_order(days, meant, tmp_path):
    assert first_day(tmp_path, days) == meant


@pytest.mark.parametrize(
    ("days", "order"),
    [
        (["06/07/2024"], None),
        (["24/06/07"], None),
        (["24-Jun-07"], None),
        (["05/03/2024", "05/06/2024"], None),  # three days apart, or three months
        (["06/07/2024", "25/07/2024", "07/26/2024"], None),
        (["14/02/23", "15/02/23", "16/02/23", "31/02/23"], None),  # one damaged date must not decide
        (["24/06/07", "4/06/07"], None),  # nor one that has lost a digit
        (["06/25/2024"], "dmy"),
        (["25/06/2024"], "ymd"),
    ],
)
def test_what_is_not_settled_stops_and_names_the_setting(days, order, tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*date_order"):
        first_day(tmp_path, days, date_order=order)


@pytest.mark.parametrize(
    ("name", "instrument", "own", "other"),
    [
        ("calitoo.txt", "calitoo", "2024-06-25", "6/7/2024"),
        ("aeronet_raw.txt", "cimel", "JUN/25/2024", "06/07/2024"),
        ("microtops.csv", "microtops", "06/25/2024", "06.07.2024"),
        ("microtops.csv", "microtops", "06/25/2024", "06/07/24"),
        ("cimel.NSU", "cimel", "25/06/2024", "6/7/2024"),
        ("eko.csv", "eko", "2024/06/25", "06/07/2024"),
    ],
)
def test_a_spelling_that_the_instrument_never_writes_needs_an_order(name, instrument, own, other, tmp_path):
    path = saved(tmp_path, text_of(name).replace(own, other))
    with pytest.raises(InputError, match=r"6 July 2024 or 7 June 2024.*date_order"):
        messages_of(path)
    for order, day in (("mdy", "2024-06-07"), ("dmy", "2024-07-06")):
        assert iso(messages_of(path, with_settings(instrument, date_order=order))[0][0][1].time)[:10] == day


def test_a_cimels_usual_order_holds_with_a_remark_unless_the_file_speaks_against_it(tmp_path):
    def on(*days):
        return saved(tmp_path, "".join(text_of("cimel.SUN").replace("25/06", day) for day in days))

    found, report = messages_of(on("01/02"))
    assert iso(found[0][1].time)[:10] == "2024-02-01"
    assert "date_order" in said(report)
    assert said(messages_of(on("01/02", "02/02"))[1]) == ""
    for days in (["06/25"], ["01/02", "01/03"]):
        with pytest.raises(InputError, match='date_order = "mdy"'):
            messages_of(on(*days))


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("20240625160007", "14:00:07"),
        ("202406251600", "14:00:00"),
        ("20240625 160007", "14:00:07"),
        ("20240625160059.75", "14:00:59"),
        ("2024-06-25 00:00:00 16:00:07", "14:00:07"),
        ("25/06/2024 00:00:00 UTC", "00:00:00"),
        ("1719324007000", "14:00:07"),
        ("2024/06/25 16:00:07", "14:00:07"),
        ("2024/06/25 16:00:07 UTC", "16:00:07"),
        ("2024-06-25 16:00:07 UTC", "16:00:07"),
        ("25 Jun 2024 4:00:07 PM GMT", "16:00:07"),
        ("25/06/2024 16:00:07 -0300", "19:00:07"),
        ("2024-06-25 16:00:07 UTC+1", "15:00:07"),
    ],
)
def test_a_stamp_is_in_the_instruments_zone_unless_it_names_its_own(text, utc, tmp_path):
    assert logged(tmp_path, [text], timezone="Europe/Zurich") == ([f"2024-06-25T{utc}Z"], "")


@pytest.mark.parametrize(
    ("text", "advice"), [("45468.58333", "format the column"), ("25/06/2024 16:00 CST", "no time")]
)
def test_a_stamp_that_could_mean_several_times_is_skipped(text, advice, tmp_path):
    times, report = logged(tmp_path, [text])
    assert times == []
    assert advice in report


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("2,301;52.9", 2301),
        ("2,301;52,9", 2.301),
        ("2.301;52,9", 2301),
        ("2.301;52.9", 2.301),
        ("2,301;52", 2.301),
        ('"2,301",52.9', 2301),
        ("1.202,5;3", 1202.5),
        ('"1,202.5",3', 1202.5),
        ("1.202.500;3", 1202500),
        ("1\xa0202,5\t3", 1202.5),
        ("(12.5),3", -12.5),
        ('"2,5;3"', 2.5),
    ],
)
def test_a_rows_other_numbers_show_what_a_mark_means(line, meant):
    assert split(line).number(0) == meant


def test_a_mark_that_nothing_explains_stops():
    with pytest.raises(InputError, match="decimal comma or a thousands separator"):
        split('"2,301",52').number(0)
