"""`export --every`, against what pandas makes of the CSV of the same observations."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from aodstream.cli.common import stretch_of
from aodstream.cli.main import app
from aodstream.model.errors import InputError
from tests.support import sky
from tests.support.daemon import toml
from tests.support.data import AMES, real


def export(*arguments):
    done = CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)
    return pd.read_csv(io.StringIO(done.stdout), dtype={"time": str})


def means_by_hand(rows, channel):
    """Daily and monthly. A night has the date of its evening."""
    hours = rows["longitude"] / 15 - np.where(rows["body"] == "sun", 0, 12)
    date = (pd.to_datetime(rows["time"], format="ISO8601") + pd.to_timedelta(hours, "h")).dt.strftime("%Y-%m-%d")
    valid = rows[f"aod_{channel}"].where(rows["clear"] & rows[f"flags_{channel}"].isna())
    days = valid.groupby([date, rows["body"]]).agg(["mean", "std", "count"])
    days.loc[days["count"] < 3] = np.nan, np.nan, 0
    return days, days["mean"].groupby(lambda key: (key[0][:7], key[1])).agg(["mean", "std", "count"])


def test_days_and_moonlit_nights_at_ames():
    arguments = "-c", real("ames/station.toml"), real(AMES)
    rows, days, months = (export(*arguments, *every) for every in ([], ["--every", "day"], ["--every", "month"]))
    for channel in (name.removeprefix("aod_") for name in rows if name.startswith("aod_")):
        for table, expected in zip((days, months), means_by_hand(rows, channel), strict=True):
            found = table.set_index(["time", "body"]).sort_index()
            assert list(found.index) == list(expected.index)
            np.testing.assert_allclose(
                found[[f"{each}_{channel}" for each in ("aod", "std", "n")]], expected, atol=6e-7
            )
    assert months.set_index("body")["n_500"].min() > 1
    assert set(months["body"]) == {"sun", "moon"}


@pytest.fixture
def summer(tmp_path):
    """30 June has nine values of 0.1. In July, one day has nine of 0.2, one three of 0.4, and one only two."""
    days = {9: (9, 0.1), 10: (9, 0.2), 11: (3, 0.4), 12: (2, 0.9)}
    messages = [
        each for day, (count, aod) in days.items() for each in sky.observations(1440 * day + 15 * np.arange(count), aod)
    ]
    (tmp_path / "station.toml").write_text(toml(sky.config()))
    (tmp_path / "one.jsonl").write_text(
        "".join(json.dumps(body | {"station": "here", "source": "one"}) + "\n" for *_, body in messages)
    )
    return "-c", tmp_path / "station.toml", tmp_path / "one.jsonl"


def test_a_month_is_the_mean_of_its_days_and_a_day_needs_three_values(summer):
    assert export(*summer, "--every", "day")["n_500"].tolist() == [9, 9, 3, 0]
    months = export(*summer, "--every", "month").set_index("time")
    assert months["aod_500"].to_dict() == pytest.approx({"2024-06": 0.1, "2024-07": 0.3}, abs=0.001)
    assert months["std_500"].isna().tolist() == [True, False]
    assert export(*summer, "--every", "month", "--from", "2024-07", "--to", "2024")["time"].tolist() == ["2024-07"]


def test_means_are_csv_only(summer):
    with pytest.raises(InputError, match="--every writes CSV, not aeronet"):
        export(*summer, "--every", "day", "--format", "aeronet")


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2024", "2024-01-01", "2024-12-31"),
        ("2024-02", "2024-02-01", "2024-02-29"),
        (" 2023-2", "2023-02-01", "2023-02-28"),
    ],
)
def test_a_month_or_a_year_stands_for_its_solar_days(text, first, last):
    assert stretch_of(text, text, -70) == stretch_of(first, last, -70)


@pytest.mark.parametrize("text", ["2024-13", "0000", "24", "07-2024"])
def test_what_is_no_month_or_year_is_refused(text):
    with pytest.raises(InputError, match="is not like 2025, 2025-07"):
        stretch_of(text, None, 0)
