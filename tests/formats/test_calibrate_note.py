"""`calibrate note`: AERONET's calibration note, added to an existing configuration."""

import pytest

from aodstream.config.settings import config_from, load_config
from aodstream.model.errors import InputError
from aodstream.operations.calibration_note import blocks_from_note
from tests.formats.saving import saved
from tests.formats.test_init import BREAK, EXPORT, NOTE, PRECEDING
from tests.science.test_water_and_lag import command
from tests.support.data import real

STATION = "[stations.s]\nlatitude = 45\nlongitude = 9\n"
HEAD = '[instruments.cimel]\nstation = "s"\nmodel = "cimel-ce318"\nserial = "77"\n'
OWN_V0 = {"935" if name == "936" else name: v0 for name, v0 in PRECEDING.items()}
FIRST = {"time": "2020-01-04T09:30:00Z", "v0": OWN_V0}


def found(folder, text=NOTE, instrument=None, **heads):
    instruments = {name: {"station": "s", "model": "cimel-ce318"} | each for name, each in heads.items()}
    config = config_from({"stations": {"s": {"latitude": 45, "longitude": 9}}, "instruments": instruments})
    name, blocks, remarks = blocks_from_note(config, saved(folder, text), instrument)
    return name, [block.split("time = ")[1][:4] for block in blocks], " ".join(remarks)


def serving(start, end=None):
    span = {"from": f"{start}-01T00:00:00Z"} | ({"to": f"{end}-01T00:00:00Z"} if end else {})
    return {"serial": "77", "in_service": span}


def test_it_appends_both_calibrations_once(tmp_path):
    path, note = saved(tmp_path, STATION + HEAD, "c.toml"), saved(tmp_path, NOTE)
    printed = command("calibrate", "note", note, "-c", path).stdout
    assert path.read_text() == STATION + HEAD
    command("calibrate", "note", note, "-c", path, "--append")
    before, after = load_config(path).instruments["cimel"].calibrations
    assert (before.v0, before.interpolate, after.v0["500"], after.interpolate) == (OWN_V0, False, 19600, True)
    again = command("calibrate", "note", note, "-c", path, "--append")
    assert (again.stdout, path.read_text()) == ("", STATION + HEAD + printed)
    assert "adds nothing" in again.stderr


@pytest.mark.parametrize("text", [NOTE, NOTE + BREAK], ids=["drift", "break"])
def test_it_adds_nothing_to_what_init_wrote_from_the_same_note(text, tmp_path):
    note, path = saved(tmp_path, text), tmp_path / "c.toml"
    command("init", "--from", note, saved(tmp_path, EXPORT, "export"), "-c", path)
    assert blocks_from_note(load_config(path), note).blocks == []


def test_the_ames_note_adds_nothing_to_the_calibration_that_aeronet_used():
    config = load_config(real("ames/station.toml"))
    name, blocks, remarks = blocks_from_note(config, real("ames/AERONET-905-V_zero-calibration-2025.txt"))
    assert (name, blocks) == ("cimel905", [])
    assert "break before the calibration of 2025-12-03" in remarks[-1]


@pytest.mark.parametrize(
    ("block", "years", "remark"),
    [
        ({"time": "2020-01-04T00:00:00Z", "v0": OWN_V0 | {"1020": 10000}}, ["2021"], "2020-01-04 is there already"),
        (FIRST | {"v0": OWN_V0 | {"1020": 10100}}, ["2020", "2021"], "has other V0 for 2020-01-04"),
        (FIRST | {"time": "2020-07-01T00:00:00Z"}, ["2020", "2021"], "will drift from your block of 2020-07-01"),
    ],
    ids=["rounded", "revised", "between"],
)
def test_a_block_that_is_there_is_left_out_and_one_in_the_way_is_named(block, years, remark, tmp_path):
    _, added, remarks = found(tmp_path, cimel={"serial": "77", "calibrations": [block]})
    assert added == years
    assert remark in remarks


def test_after_a_break_only_the_preceding_calibration_is_added(tmp_path):
    assert found(tmp_path, NOTE + BREAK, cimel={"serial": "77"})[1] == ["2020"]


@pytest.mark.parametrize("next_from", ["2021-02", "2021-06"])
def test_the_note_goes_to_the_deployment_that_it_ends(next_from, tmp_path):
    heads = {"earlier": serving("2018-01", "2019-12"), "it": serving("2020-02", "2021-02"), "next": serving(next_from)}
    name, years, remarks = found(tmp_path, **heads, other={"serial": "78"})
    assert (name, years) == ("it", ["2020", "2021"])
    assert "--instrument next" in remarks


def test_a_later_deployment_gets_only_the_new_calibration(tmp_path):
    assert found(tmp_path, instrument="next", it=serving("2020-02", "2021-02"), next=serving("2021-06"))[1] == ["2021"]


def test_a_later_deployments_v0_does_not_drift_towards_the_new_calibration_from_an_older_block(tmp_path):
    head = HEAD + "in_service = { from = 2021-06-01T00:00:00Z }\n"
    path = saved(tmp_path, STATION + head, "c.toml")
    command("calibrate", "note", saved(tmp_path, NOTE), "-c", path, "--append")
    (block,) = load_config(path).instruments["cimel"].calibrations
    assert (block.v0["500"], block.interpolate) == (19600, False)


def test_the_only_cimel_without_a_serial_gets_it_with_a_remark(tmp_path):
    name, _, remarks = found(tmp_path, roof={}, other={"serial": "78"})
    assert name == "roof"
    assert 'set its serial = "77"' in remarks


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"a": {"serial": "78"}}, "serial 77, which no instrument has: a is 78"),
        ({"a": {"serial": "78"}, "b": {"serial": "77"}, "instrument": "a"}, "a has the number 78"),
        ({"cimel78": {}, "instrument": "cimel78"}, "cimel78 has the number 78"),
        ({"a": {"serial": "77"}, "b": {"serial": "77"}}, "a or b, whose `in_service` overlap"),
        ({"a": {}, "b": {}}, "a or b: say which"),
        ({"a": {"serial": "77", "channels": {"440": {"wavelength_nm": 440}}}}, "has none of them"),
        ({"a": {"serial": "77"}, "text": EXPORT}, "no calibration note"),
        ({"a": {"serial": "77"}, "text": "Dear all\n"}, "no calibration note"),
    ],
)
def test_a_note_that_is_not_this_instruments_is_refused(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        found(tmp_path, **options)
