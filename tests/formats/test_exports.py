import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray
from compliance_checker.runner import CheckSuite, ComplianceChecker
from typer.testing import CliRunner

import aodstream
from aodstream.cli.main import app
from tests.formats.saving import FILES
from tests.support import aeronet, daemon, sky
from tests.support.data import AMES, real
from tests.support.run import read

ONE = {"station": "here", "source": "one"}


@pytest.fixture(scope="module")
def ames():
    return aodstream.process_files(real("ames/station.toml"), real(AMES))


def export(*arguments):
    return daemon.aodstream("export", "-c", real("ames/station.toml"), real(AMES), *arguments).stdout


def test_xarray_opens_the_netcdf_with_the_same_values_and_flags(ames, tmp_path):
    export("--out", tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data.attrs["Conventions"].startswith("CF-")
        assert (data.time.values == ames.index.tz_localize(None)).all()
        np.testing.assert_array_equal(data.aod.sel(channel="1020i"), ames["aod_1020i"])
        assert (data.valid.sel(channel="500") == (ames["clear"] & (ames["flags_500"] == "")).to_numpy()).all()
        triplet = data["flags"].flag_masks[data["flags"].flag_meanings.split().index("triplet")]
        assert ((data["flags"] & triplet > 0) == ames["flags"].str.contains("triplet").to_numpy()).all()


def test_the_aeronet_text_holds_the_valid_values_of_the_period_and_says_whose_it_is_not(ames, tmp_path):
    text = export("--format", "aeronet", "--from", "2025-07-12", "--to", "2025-07-13")
    assert text.startswith("Not AERONET data")
    table = aeronet.table(text)
    expected = ames[ames["clear"]]["2025-07-12 08:08:14":"2025-07-14 08:08:14"]  # the station's solar days
    assert table.index.equals(expected.index)
    assert table["AOD_675nm"].to_numpy() == pytest.approx(expected["aod_675"].to_numpy())
    (tmp_path / "a").write_text(text)
    assert len(read(aodstream.load_config(real("ames/station.toml")), tmp_path / "a")[0]) == len(expected)


def test_one_table_serves_instruments_with_different_channels_in_time_order():
    done = daemon.aodstream("process", "-c", FILES / "station.toml", FILES / "cimel.NSU", FILES / "midc.csv")
    table = pd.read_csv(io.StringIO(done.stdout), dtype=str, keep_default_na=False)
    assert list(table)[:9] == [
        "time",
        "station",
        "instrument",
        "body",
        "air_mass",
        "clear",
        "flags",
        "aod_1020",
        "flags_1020",
    ]
    assert table["time"].is_monotonic_increasing
    assert table.loc[0, ["time", "instrument", "clear", "aod_870", "flags_870", "flags_500"]].tolist() == [
        "2024-06-25T14:00:00Z",
        "beam",
        "true",
        "",
        "missing",
        "",
    ]


def test_a_failure_leaves_an_earlier_output_and_an_input_is_never_overwritten(tmp_path):
    out = tmp_path / "out.csv"
    out.write_text("earlier")
    assert (
        "absent.txt: No such file"
        in daemon.aodstream("process", "-c", FILES / "station.toml", "absent.txt", "--out", out, ok=False).stderr
    )
    assert (
        "one of the inputs"
        in daemon.aodstream("process", "-c", FILES / "station.toml", out, "--out", out, ok=False).stderr
    )
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(out, "earlier")]


def test_the_signals_are_written_without_a_calibration(tmp_path):
    (tmp_path / "station.toml").write_text(daemon.toml(sky.config(calibrations=[])))
    (tmp_path / "one.jsonl").write_text(
        json.dumps(ONE | {"time": sky.NOON, "signals": {"500": [100, 110, 120], "870": [7] * 3}})
    )
    [row] = aodstream.process_files(tmp_path / "station.toml", tmp_path / "one.jsonl").to_dict("records")
    assert (row["signal_500"], row["signal_870"]) == (110, 7)
    assert np.isnan([row["aod_500"], row["signal_440"]]).all()
    assert "star" not in row


STARS = ["Vega", '=α Lyr, "again"', "Vega"]


@pytest.fixture
def starlight(tmp_path):
    """The configuration and the file of a star photometer."""
    stars = {
        name: {"ra_deg": 279.2, "dec_deg": 38.8, "magnitudes": dict.fromkeys(sky.WAVELENGTHS, 0)} for name in STARS
    }
    (tmp_path / "station.toml").write_text(daemon.toml(sky.config(body="star", stars=stars)), encoding="utf-8")
    bodies = (
        ONE | {"time": sky.NOON + 43200 + 60 * minute, "star": star, "signals": {"500": 70_000}}
        for minute, star in enumerate(STARS)
    )
    (tmp_path / "one.jsonl").write_text("\n".join(map(json.dumps, bodies)))
    return tmp_path / "station.toml", tmp_path / "one.jsonl"


def test_a_stars_name_stays_text(starlight):
    assert aodstream.process_files(*starlight)["star"].tolist() == ["Vega", f"'{STARS[1]}", "Vega"]


def test_the_netcdf_names_the_stars_and_passes_the_cf_checker(starlight, tmp_path):
    path, report = str(tmp_path / "a.nc"), tmp_path / "report.txt"
    CliRunner().invoke(app, ["export", "-c", *map(str, starlight), "--out", path], catch_exceptions=False)
    with xarray.open_dataset(path) as data:
        assert data["star"].values.tolist() == STARS
        convention = data.attrs["Conventions"].split(",")[0].lower().replace("-", ":")
    CheckSuite.load_all_available_checkers()
    passed, crashed = ComplianceChecker.run_checker(path, [convention], 0, "strict", output_filename=str(report))
    assert passed, report.read_text()
    assert not crashed
