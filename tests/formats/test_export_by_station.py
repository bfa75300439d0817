"""`export --by station`: one series through a station's changes of instrument."""

import numpy as np
import pytest
import xarray

from aodstream.config.settings import config_from
from aodstream.formats.exports.station_series import StationSeries
from aodstream.model.errors import InputError
from aodstream.model.times import DAY_S
from tests.support import aeronet, sky
from tests.support.exports import (
    assert_compliant,
    assert_same_values,
    attributes,
    command,
    saved,
    sent_by,
    table_of,
)
from tests.support.noting import NotedRig
from tests.support.run import read

CHANGE = "2024-06-22T12:00:00Z"
MINUTES = np.arange(-50, 50, 10)


def head(channels, **settings):
    block = {"time": "2024-01-01T00:00:00Z", "v0": dict.fromkeys(channels, sky.V0)}
    channels = {name: {"wavelength_nm": nm} for name, nm in channels.items()}
    return {"station": "here", "model": "cimel-ce318", "channels": channels, "calibrations": [block]} | settings


def station():
    """The new head lacks 1020 nm, has 675 nm, and has another 500 nm filter. A hand-held is used beside both."""
    instruments = {
        "new": head({"440": 440, "500": 501.5, "675": 675, "870": 870}, serial="=B,2", in_service={"from": CHANGE}),
        "old": head({"440": 440, "500": 500, "870": 870, "1020": 1020}, serial="905", in_service={"to": CHANGE}),
        "hand": head(sky.WAVELENGTHS, model="microtops-ii"),
    }
    return sky.config() | {"instruments": instruments}


def messages():
    """Both heads measure all through the day of the change."""
    days = [("old", 0, 0.1), ("old", 1, 0.2), ("new", 1, 0.22), ("new", 2, 0.3), ("hand", 1, 0.2)]
    return [
        each for name, day, aod in days for each in sent_by(name, sky.observations(MINUTES + 1440 * day, aod, scans=3))
    ]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return "export", *saved(tmp_path_factory.mktemp("heads"), station(), messages()), "--by", "station"


def test_csv_has_each_head_in_its_time_with_its_serial_and_wavelengths(files):
    done = command(*files)
    table = table_of(done.stdout)
    assert table["time"].is_monotonic_increasing
    assert table["time"][15] == CHANGE
    columns = ["instrument", "serial", "wavelength_500", "flags_675", "flags_1020"]
    expected = [["old", "905", "500.0", "missing", ""]] * 15 + [["new", "'=B,2", "501.5", "", "missing"]] * 15
    assert table[columns].values.tolist() == expected
    own = table_of(command(*files[:-2]).stdout)
    assert len(own.merge(table[[name for name in table if name in own]])) == 30
    assert "hand is left out: it is a hand-held, in service beside old" in done.stderr


def test_a_day_or_month_in_which_the_head_changed_is_one_row(files):
    days, months = (table_of(command(*files, "--every", every).stdout) for every in ("day", "month"))
    assert days[["instrument", "serial", "n_440", "n_675"]].values.tolist() == [
        ["old", "905", "10", "0"],
        ["old|new", "905|=B,2", "10", "5"],
        ["new", "'=B,2", "10", "10"],
    ]
    assert days["aod_500"].astype(float).tolist() == pytest.approx([0.1, 0.21, 0.3], abs=0.003)
    assert months[["time", "instrument", "n_500", "n_1020"]].values.tolist() == [["2024-06", "old|new", "3", "2"]]
    assert float(months["aod_500"][0]) == pytest.approx(days["aod_500"].astype(float).mean(), abs=1e-6)


def test_netcdf_is_one_series_that_its_record_makes_again(files, tmp_path):
    command(*files, "--out", tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data["instrument"].values.tolist() == ["old"] * 15 + ["new"] * 15
        assert data["serial"].values.tolist() == ["905"] * 15 + ["=B,2"] * 15
        assert data.exact_wavelength.sel(channel="500").values.tolist() == [500] * 15 + [501.5] * 15
        assert data.valid.sel(channel="675").values.tolist() == [0] * 15 + [1] * 15
        assert "hand is left out" in data.attrs["comment"]
    assert_compliant(tmp_path / "a.nc")
    command("export", "-c", tmp_path / "a.nc", *files[3:], "--out", tmp_path / "again.nc")
    assert_same_values(tmp_path / "a.nc", tmp_path / "again.nc")


def test_aeronets_layout_names_each_rows_head_and_is_still_read(files, tmp_path):
    command(*files, "--out", tmp_path / "a.lev15")
    table = aeronet.table((tmp_path / "a.lev15").read_text())
    columns = [
        "Instrument_Name",
        "Instrument_Serial",
        "AERONET_Instrument_Number",
        "Exact_Wavelengths_of_AOD(um)_500nm",
    ]
    assert table[columns].values.tolist() == [["old", "905", 905, 0.5]] * 15 + [["new", "'=B,2", 0, 0.5015]] * 15
    assert len(read(station(), tmp_path / "a.lev15")[0]) == 30


def test_the_daemons_state_gives_the_same_series(files, tmp_path):
    with NotedRig(tmp_path, station(), messages(), now=sky.NOON + 3 * DAY_S) as rig:
        assert rig.command("export", "--by", "station").stdout == command(*files).stdout
        rig.command("export", "--by", "station", "--out", tmp_path / "a.nc")
    command("export", "-c", tmp_path / "a.nc", *files[3:], "--out", tmp_path / "again.nc")
    assert_same_values(tmp_path / "a.nc", tmp_path / "again.nc")
    assert attributes(tmp_path / "a.nc")["serial"] == "905, =B,2"


def test_of_several_stations_one_must_be_named(tmp_path):
    table = station()
    table["stations"] |= {"there": table["stations"]["here"], "empty": {"latitude": 0, "longitude": 0}}
    table["instruments"]["other"] = head(sky.WAVELENGTHS, station="there")
    both = messages() + sent_by("other", sky.observations(MINUTES), "there")
    words = "export", *saved(tmp_path, table, both), "--by", "station"
    assert set(table_of(command(*words, "--station", "there").stdout)["instrument"]) == {"other"}
    for more, cause in {
        (): "say which station with --station: here, there",
        ("--station", "ther"): "unknown station 'ther'",
        ("--station", "empty"): "no results in that period from a head in service at empty",
        ("--station", "here", "--instrument", "other"): "other is not at here",
        ("--spectral",): "--spectral goes by instrument",
    }.items():
        with pytest.raises(InputError, match=cause):
            command(*words, *more)


def series_of(preferred=None, **instruments):
    tables = {name: {"station": "here", "model": "cimel-ce318"} | each for name, each in instruments.items()}
    return StationSeries.of(config_from(sky.config() | {"instruments": tables}), "here", preferred)


def years(start=None, end=None):
    return {"in_service": {key: f"{year}-01-01" for key, year in (("from", start), ("to", end)) if year}}


def turns(series):
    return {
        name: [tuple(round(1970 + time / 31_556_952) if np.isfinite(time) else None for time in span) for span in spans]
        for name, spans in series.turns.items()
    }


@pytest.mark.parametrize("model", ["pyrheliometer", "microtops-ii", "brewer", "star-photometer"])
def test_another_kind_beside_the_head_is_left_out_also_where_the_head_has_a_gap(model):
    series = series_of(beside={"model": model}, a=years(2020, 2021), b=years(2022))
    assert (list(series.turns), list(series.left_out)) == (["a", "b"], ["beside"])
    assert list(series_of("beside", beside={"model": model}, a={}).turns) == ["beside"]


def test_a_hand_held_that_came_before_the_head_is_part_of_the_record():
    assert list(series_of(a=years(2020), hand={"model": "calitoo"} | years(end=2020)).turns) == ["hand", "a"]


def test_of_two_heads_at_once_the_earlier_speaks_unless_the_other_is_named():
    heads = {"a": years(end=2022), "b": years(2021), "visitor": years(2023, 2024)}
    series = series_of(**heads)
    assert turns(series) == {"a": [(None, 2022)], "b": [(2022, None)]}
    assert series.remarks(["b"]) == [
        "b is left out from 2021-01-01T00:00:00Z until 2022-01-01T00:00:00Z, while a is in service. "
        "If it took over, end the other's `in_service`"
    ]
    assert turns(series_of("visitor", **heads))["b"] == [(2022, 2023), (2024, None)]


def test_two_heads_with_the_same_service_need_a_choice():
    with pytest.raises(InputError, match="a and b are in service at here at the same time"):
        series_of(a={}, b={})
    assert list(series_of("b", a={}, b={}).turns) == ["b"]


def test_channels_continue_by_name_or_wavelength_and_other_bands_stay_apart():
    old = head({"1020": 1020, "1020i": 1020, "500": 500, "870": 870, "s1": 408}) | years(end=2020)
    new = head({"1020i": 1019, "V500": 500.4, "862": 862, "s1": 550}) | years(2020)
    assert series_of(old=old, new=new).columns["new"] == {"1020i": "1020i", "V500": "500", "862": "862", "s1": "s1_new"}
