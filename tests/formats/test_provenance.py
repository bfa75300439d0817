"""An export says how it was made, and from that record `process` makes its values again."""

import shutil
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray

import aodstream
from aodstream.config.instrument import Instrument, Station
from aodstream.config.presets import PRESETS
from aodstream.config.settings import config_from
from aodstream.formats.exports import discovery
from aodstream.formats.exports.configuration import INSTRUMENT_KEYS, STATION_KEYS, configuration_toml
from aodstream.model.errors import AodstreamError
from tests.running.test_today_first import day, with_web
from tests.support import aeronet, brewer, sky
from tests.support.daemon import toml
from tests.support.data import AMES, real
from tests.support.exports import (
    assert_compliant,
    assert_process_gives,
    assert_same_values,
    attributes,
    command,
    saved,
    sent_by,
    table_of,
)
from tests.support.run import read

CREDIT = {
    "investigator": 'NÄME One,\n=1+1; "Level 1.0"',
    "email": "name@example.org",
    "institution": "INSTITUTION",
    "licence": "CC-BY-4.0",
    "citation": "CITATION",
}
V0 = dict.fromkeys(sky.WAVELENGTHS, sky.V0)
BLOCKS = [
    {"time": "2024-01-01T00:00:00Z", "v0": V0},
    {"time": "2024-12-01T00:00:00Z", "v0": dict.fromkeys(V0, 0.998 * sky.V0), "interpolate": True},
]
TEXT = '=a web, "5 mm"\nand dew'
LOGBOOK = """instrument,kind,start,end,channels,text
one,remark,2024-05-01,,,long before
one,bad,2024-06-21T12:00Z,2024-06-21T13:00Z,500,earlier
one,cleaned,2024-06-24T16:30Z,2024-06-24T17:10Z,,"=a web, ""5 mm""
and dew"
one,cleaned,2025-01-01,,,long after
near,bad,2024-06-22T12:00Z,2024-06-22T13:00Z,,the neighbour's own words
far,bad,2024-06-22T12:00Z,2024-06-22T13:00Z,,
"""
SERVICES = {
    "state_dir": "/SECRET/state",
    "mqtt": {"host": "SECRET.invalid", "username": "SECRET", "password": "SECRET", "ca_file": "/SECRET/ca.crt"},
    "influxdb": {"url": "http://SECRET.invalid:8086", "token": {"env": "SECRET"}},
    "alerts": {"notify": ["json://SECRET.invalid"]},
}


def network():
    """The station, a neighbour whose ozone comes from a Brewer, and a far station."""
    feeds = {"aeronet": {"site": "SECRET", "url": "http://SECRET.invalid"}}
    table = sky.config({"credit": CREDIT, "feeds": feeds}, serial="905", calibrations=BLOCKS, max_air_mass=6)
    plain = sky.config()
    for name, latitude in (("near", 40.001), ("far", 50)):
        table["stations"][name] = plain["stations"]["here"] | {"latitude": latitude, "credit": {"email": "SECRET"}}
        table["instruments"][name] = plain["instruments"]["one"] | {"station": name}
    table["instruments"]["ozone"] = {"station": "near", "model": "brewer", "hand_held": True}  # so it is no neighbour
    return table | SERVICES


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Five days with a web on three, which only the neighbour shows. The export has the last two of those three."""
    folder = tmp_path_factory.mktemp("made")
    messages = sent_by("one", day(0) + day(1, with_web) + day(2, with_web) + day(3, with_web) + day(4))
    messages += sent_by("near", [each for number in range(5) for each in day(number)], "near")
    arguments = saved(folder, network(), messages)
    (folder / "log.csv").write_text(LOGBOOK)
    period = "--from", "2024-06-23", "--to", "2024-06-24"
    command(
        "export", *arguments, *period, "--instrument=one", "--logbook", folder / "log.csv", "--out", folder / "a.nc"
    )
    return folder / "a.nc", arguments[-1], period


def test_it_passes_cf_and_acdd_with_the_stations_credit(made):
    assert_compliant(made[0])
    found = attributes(made[0])
    names = "creator_name", "creator_email", "institution", "license", "citation"
    assert [found[name] for name in names] == list(CREDIT.values())
    assert (found["time_coverage_start"], found["time_coverage_resolution"]) == ("2024-06-23T07:00:00Z", "P0DT0H10M0S")
    assert found["geospatial_bounds"] == "POINT (40.0 0.0)"


def test_a_moving_instrument_has_a_box():
    found = discovery.of_place(np.array([2.0, 1.0]), np.array([3.0, 4.0]), np.zeros(2))
    assert found["geospatial_bounds"] == "POLYGON ((1.0 3.0, 2.0 3.0, 2.0 4.0, 1.0 4.0, 1.0 3.0))"


def test_no_credit_or_serial_is_invented(tmp_path):
    arguments = saved(tmp_path, sky.config(), sky.observations([0]))
    command("export", *arguments, "--out", tmp_path / "a.nc")
    assert not {"creator_name", "creator_email", "institution", "license", "serial"} & {*attributes(tmp_path / "a.nc")}
    assert "\nContact: PI=unknown; PI Email=unknown\n" in command("export", *arguments, "--format=aeronet").stdout


def test_it_has_v0_the_serial_and_the_screen(made):
    with xarray.open_dataset(made[0]) as data:
        v0 = data.v0.sel(channel="500").values
        assert (np.diff(v0) < 0).all()
        assert v0[0] == pytest.approx(sky.V0 * 0.998 ** (174.3 / 335), rel=1e-6)
        assert {data.attrs["serial"], *data["serial"].values} == {"905"}
        screen = tomllib.loads(data.attrs["screen_settings"])["one"]
        assert (data.attrs["screen"], screen["max_air_mass"], "triplet" in screen["tests"]) == ("aeronet-v3", 6, True)


def test_it_has_the_notes_of_its_period_and_a_fault_that_began_earlier(made):
    found = attributes(made[0])
    assert table_of(found["notes"])["text"].tolist() == [f"'{TEXT}"]
    [fault] = table_of(found["faults"]).to_dict("records")
    assert (fault["channel"], fault["since"][:10], fault["ending"]) == ("1020", "2024-06-22", "it was cleaned")


def test_the_record_has_what_the_values_rest_on_and_no_secret(made):
    found = attributes(made[0])
    assert list(tomllib.loads(found["configuration"])["instruments"]) == ["one", "near", "ozone"]
    notes = table_of(found["logbook"])[["instrument", "text"]].values.tolist()
    assert notes == [["one", "earlier"], ["near", ""], ["one", f"'{TEXT}"]]
    assert "secret" not in repr(found).lower()
    assert str(made[0].parent) not in repr(found)


def test_the_record_has_a_cleaning_of_the_next_weeks_since_hindsight_reaches_back_from_it(tmp_path):
    (tmp_path / "log.csv").write_text("kind,start,text\ncleaned,2024-07-20,within 30 days\ncleaned,2024-08-01,later\n")
    arguments = saved(tmp_path, sky.config(), sky.observations([0]))
    command("export", *arguments, "--logbook", tmp_path / "log.csv", "--out", tmp_path / "a.nc")
    assert table_of(attributes(tmp_path / "a.nc")["logbook"])["text"].tolist() == ["within 30 days"]


def test_process_and_export_make_the_same_values_from_the_record(made, tmp_path):
    path, raw, period = made
    assert_process_gives(path, raw)
    command("export", "-c", path, raw, *period, "--out", tmp_path / "again.nc")
    assert_same_values(path, tmp_path / "again.nc")
    assert attributes(tmp_path / "again.nc")["logbook"] == attributes(path)["logbook"]
    flags = set(aodstream.process_files(path, raw).query("instrument == 'one'")["flags_1020"])
    assert {"obstructed", "logbook"} <= {name for each in flags for name in each.split("|")}


def test_ames_is_made_again_with_its_notes_and_an_interpolated_block(tmp_path):
    later = "[[instruments.cimel905.calibrations]]\ntime = 2025-09-01\ninterpolate = true\nv0 = { 500 = 950000.5 }\n"
    (tmp_path / "s.toml").write_text(real("ames/station.toml").read_text() + later)
    (tmp_path / "log.csv").write_text(
        "kind,start,end,channels\nbad,2025-07-12,2025-07-12,440\ncleaned,2025-07-14T20:00Z\n"
    )
    command(
        "export", "-c", tmp_path / "s.toml", real(AMES), "--logbook", tmp_path / "log.csv", "--out", tmp_path / "a.nc"
    )
    assert_process_gives(tmp_path / "a.nc", real(AMES))
    [fault] = table_of(attributes(tmp_path / "a.nc")["faults"]).to_dict("records")
    assert (fault["kind"], fault["until"]) == ("calibration_age", "")  # it still stands


def test_a_brewer_is_made_again_with_its_filters_and_its_neighbours_ozone(tmp_path):
    blocks = brewer.blocks({number: [18.5 - number / 10] * 5 for number in range(5)})
    table = brewer.config(brewer.ARENOSILLO, b033=blocks, b070=blocks)
    for name, instrument in table["instruments"].items():
        instrument["serial"] = name[1:]
    (tmp_path / "s.toml").write_text(toml(table))
    files = [*brewer.arenosillo("033", [170, 171]), *brewer.arenosillo("070", [170, 171])]
    command("export", "-c", tmp_path / "s.toml", *files, "--out", tmp_path / "a.nc", "--instrument", "b033")
    assert_process_gives(tmp_path / "a.nc", *files)


def test_every_setting_is_either_recorded_or_known_to_bear_on_no_value():
    assert set(Station.model_fields) - set(STATION_KEYS) == {"feeds", "credit"}
    assert set(Instrument.model_fields) - set(INSTRUMENT_KEYS) == set()


def recorded(config, station):
    return config_from(tomllib.loads(configuration_toml(config, station)))


def test_every_model_and_every_released_key_survive_the_record():
    overruled = {"min_signal": 0, "extra_tests": [], "in_service": {"from": "2024-01-01T00:00:00.5+02:00"}}
    instruments = {model: {"station": "here", "model": model} | overruled for model in PRESETS if model != "generic"}
    released = aodstream.load_config(Path(__file__).parents[1] / "fixtures/released/configuration.toml")
    for config in (config_from(sky.config() | {"instruments": instruments}), released):
        for name, instrument in config.instruments.items():
            again = recorded(config, instrument.station).instruments[name]
            assert again.model_dump(exclude={"toa_spectrum"}) == instrument.model_dump(exclude={"toa_spectrum"})


def test_the_record_has_the_same_head_at_its_next_station():
    table = network()
    table["instruments"]["one"]["in_service"] = {"to": "2025-01-01"}
    table["instruments"]["far"] |= {"serial": "905", "in_service": {"from": "2025-01-01"}}
    assert "far" in recorded(config_from(table), "here").instruments


def test_a_spectrums_file_is_recorded_by_its_name_and_found_beside_the_export(tmp_path):
    (spectrum := tmp_path / "private" / "sun.txt").parent.mkdir()
    spectrum.write_text("".join(f"{nm} {sky.V0}\n" for nm in range(400, 1100)))
    arguments = saved(tmp_path, sky.config(calibrations=[], toa_spectrum=spectrum), sky.observations(range(10)))
    command("export", *arguments, "--out", tmp_path / "a.nc")
    assert "private" not in attributes(tmp_path / "a.nc")["configuration"]
    with pytest.raises(AodstreamError, match=r"sun\.txt: No such file"):
        command("process", "-c", tmp_path / "a.nc", arguments[-1])
    shutil.copy(spectrum, tmp_path)
    assert_process_gives(tmp_path / "a.nc", arguments[-1])


def test_a_wavelength_that_changes_within_a_day_is_given_for_each_value(tmp_path):
    blocks = [BLOCKS[0] | {"wavelength_nm": {"500": 501, "675": 674}}]
    blocks += [{"time": "2024-06-21T12:04:30Z", "v0": V0, "wavelength_nm": {"500": 503}}]
    arguments = saved(tmp_path, sky.config(calibrations=blocks), sky.observations(range(10)))
    command("export", *arguments, "--out", tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data.exact_wavelength.sel(channel="500").values.tolist() == [501] * 5 + [503] * 5
        assert data.wavelength.values.tolist() == [440, 500, 674, 870, 1020]
        assert (data.wavelength.long_name, "in 500:" in data.wavelength.comment) == ("Nominal wavelength", True)
    table = aeronet.table(command("export", *arguments, "--format=aeronet").stdout)
    assert table["Exact_Wavelengths_of_AOD(um)_500nm"].tolist() == [0.501] * 5 + [0.503] * 5


def test_of_twin_channels_the_aeronet_text_has_the_first_that_is_valid(tmp_path):
    table, messages = sky.config(calibrations=[BLOCKS[0] | {"v0": V0 | {"1020i": sky.V0}}]), sky.observations(range(4))
    table["instruments"]["one"]["channels"]["1020i"] = {"wavelength_nm": 1020}
    for *_, body in messages:
        body["signals"]["1020i"] = 0.99 * body["signals"]["1020"]
    del messages[-1][2]["signals"]["1020"]
    text = command("export", *saved(tmp_path, table, messages), "--format=aeronet").stdout
    first = 0.1 * (1020 / 500) ** -0.8
    second = first - np.log(0.99) / 1.043  # the air mass at noon
    assert aeronet.table(text)["AOD_1020nm"].tolist() == pytest.approx([first] * 3 + [second], abs=0.002)


def test_the_aeronet_text_names_the_investigator_and_is_still_read(tmp_path):
    table = sky.config({"credit": CREDIT}, serial=905)
    command("export", *saved(tmp_path, table, sky.observations(range(10))), "--out", tmp_path / "a.lev15")
    text = (tmp_path / "a.lev15").read_text("utf-8")
    assert text.splitlines()[4] == "Contact: PI=NÄME_One_1+1_Level_1.0; PI Email=name@example.org"
    assert set(aeronet.table(text)["AERONET_Instrument_Number"]) == {905}
    items, report = read(table, tmp_path / "a.lev15")
    assert ([item.message.screened for item in items], report.lines()) == ([True] * 10, [])


def test_what_is_no_export_is_refused_with_the_cause(made, tmp_path):
    path, raw, _ = made
    netCDF4.Dataset(tmp_path / "other.nc", "w").close()
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:2000])
    for words, cause in {
        ("process", "-c", tmp_path / "other.nc", raw): "it is no export of aodstream",
        ("process", "-c", tmp_path / "cut.nc", raw): "damaged netCDF",
        ("export", "-c", path): "only for `process` and `export`, with raw files",
        ("calibrate", "langley", "-c", path, raw, "--append"): "only for `process` and `export`",
        ("export", "-c", path, raw, "--out", path): "one of the inputs",
    }.items():
        with pytest.raises(AodstreamError, match=cause):
            command(*words)


def test_another_versions_export_is_remarked_on(made, tmp_path):
    with netCDF4.Dataset(shutil.copy(made[0], tmp_path), "a") as dataset:
        dataset.software = "0.0.1"
    assert "aodstream 0.0.1 made" in command("process", "-c", tmp_path / "a.nc", made[1]).stderr
