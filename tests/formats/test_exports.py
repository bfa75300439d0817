import io

import numpy as np
import pandas as pd
import pytest
import xarray

import aodstream
from tests.formats.saving import FILES
from tests.support import aeronet, daemon
from tests.support.data import AMES, real
from tests.support.run import read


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
