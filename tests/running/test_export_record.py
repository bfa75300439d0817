"""An export of the daemon's state records the configuration only if that made its values."""

import copy
import tomllib

import pytest

from aodstream.model.errors import AodstreamError
from aodstream.model.times import DAY_S
from aodstream.store.cuts import Cuts
from tests.formats.test_provenance import BLOCKS
from tests.running.test_today_first import day, with_web
from tests.support import sky
from tests.support.daemon import toml
from tests.support.data import AMES, real
from tests.support.exports import assert_process_gives, assert_same_values, attributes, command, table_of
from tests.support.noting import NotedRig
from tests.support.run import read
from tests.support.sky import NOON


@pytest.fixture
def rig(tmp_path):
    """A web from the second day on."""
    table, messages = sky.config(calibrations=copy.deepcopy(BLOCKS)), day(0) + day(1, with_web) + day(2, with_web)
    with NotedRig(tmp_path, table, messages, now=NOON + 3 * DAY_S) as rig:
        yield rig


def exported(rig, *more):
    """Return what the export said, and its attributes. Unlike `rig.command`, it lets the daemon do nothing."""
    done = command("export", "-c", rig.path, "--out", rig.path.with_name("a.nc"), *more)
    return done.stderr, attributes(rig.path.with_name("a.nc"))


def edit(rig, **settings):
    rig.table["instruments"]["one"] |= settings
    rig.path.write_text(toml(rig.table))


def assert_withheld(rig, cause):
    said, found = exported(rig)
    assert cause in said
    assert cause in found["comment"]
    assert not {"configuration", "screen_settings", "reproduction"} & set(found)
    with pytest.raises(AodstreamError, match=f"records no configuration.*{cause}"):
        command("process", "-c", rig.path.with_name("a.nc"), rig.data)


def assert_as_from_files(rig, *more):
    """The record gives the same values, and the run over files the same notes and faults. Return the faults."""
    path, again, (_, found) = rig.path.with_name("a.nc"), rig.path.with_name("again.nc"), exported(rig, *more)
    assert_process_gives(path, rig.data)
    command("export", "-c", path, rig.data, "--out", again, *more)
    assert_same_values(path, again)
    assert (attributes(again)["notes"], attributes(again)["faults"]) == (found["notes"], found["faults"])
    return table_of(found["faults"])[["channel", "until", "ending"]].values.tolist()


def test_the_record_gives_the_stored_values_and_the_faults_that_stand_or_have_ended(rig):
    rig.command("note", "bad", "--from", "2024-06-21T12:00Z", "--to", "2024-06-21T13:00Z", "--channel", "500")
    assert assert_as_from_files(rig, "--from", "2024-06-23") == [["1020", "", ""]]
    rig.command("note", "cleaned", "--from", "2024-06-23T17:05Z", "--to", "2024-06-23T17:05Z")
    assert assert_as_from_files(rig) == [["1020", "2024-06-23T17:05:00Z", "it was cleaned"]]
    assert assert_as_from_files(rig, "--to", "2024-06-21") == []


def test_a_retired_heads_fault_is_kept_though_its_alert_has_ended(rig):
    edit(rig, in_service={"to": "2024-06-23T16:55:00Z"})
    rig.restart()
    rig.finish()
    rig.page()
    assert rig.alerts()[-1]["state"] == "resolved"
    assert assert_as_from_files(rig) == [["1020", "2024-06-23T16:55:00Z", "it is out of service"]]


def test_from_an_edit_until_its_last_day_is_computed_no_configuration_is_recorded(rig):
    edit(rig, max_air_mass=2)
    assert_withheld(rig, "the daemon has not loaded the present settings of one")
    for form in ("csv", "aeronet"):
        done = command("export", "-c", rig.path, "--format", form)
        assert ("has not loaded" in done.stderr, "has not loaded" in done.stdout) == (True, form == "aeronet")
    rig.restart()
    assert_withheld(rig, "still being read again")
    while rig.pipeline.rereading.streams:
        rig.work(steps=1)
    assert_withheld(rig, "days and nights of one still wait")
    rig.finish()
    assert "max_air_mass = 2" in exported(rig)[1]["configuration"]
    assert_process_gives(rig.path.with_name("a.nc"), rig.data)


def test_a_note_that_the_daemon_has_yet_to_act_on(rig):
    command("note", "bad", "--from", "2024-06-21", "--to", "2024-06-21", "-c", rig.path)
    assert_withheld(rig, "has yet to act on a note")


def test_a_neighbours_note_that_the_daemon_has_yet_to_act_on(tmp_path):
    table = sky.config()
    table["instruments"]["two"] = table["instruments"]["one"]
    with NotedRig(tmp_path, table, sky.observations([0]), now=NOON + DAY_S) as rig:
        command("note", "bad", "--instrument", "two", "--from", "2024-06-21", "--to", "2024-06-21", "-c", rig.path)
        said, found = exported(rig, "--instrument", "one")
    assert "has yet to act on a note or a `reprocess` for two" in said
    assert "configuration" not in found


def test_results_of_another_version(rig):
    rig.db.put("derived_by", "aodstream 0.0.1, format 3, with no extras")
    assert_withheld(rig, "another version of aodstream")


def test_days_that_retention_has_frozen_under_earlier_settings(rig):
    Cuts(rig.config, rig.db).advance("here/one", NOON + DAY_S / 2)
    edit(rig, max_air_mass=2)
    rig.restart()
    rig.finish()
    assert_withheld(rig, "keeps its results of 2024-06-21 from earlier settings")
    assert "configuration" in exported(rig, "--from", "2024-06-22")[1]


def test_credit_and_a_far_station_may_differ_but_a_neighbour_may_not(rig):
    rig.table["stations"]["here"]["credit"] = {"investigator": "NAME"}
    rig.table["stations"]["far"] = {"latitude": 50, "longitude": 0}
    rig.table["instruments"]["two"] = {"station": "far", "model": "pfr"}
    edit(rig)
    assert {"creator_name", "configuration"} <= set(exported(rig)[1])
    rig.table["instruments"]["two"]["station"] = "here"
    rig.restart()
    rig.finish()
    del rig.table["instruments"]["two"]
    edit(rig)
    assert_withheld(rig, "has not loaded the present settings")


def test_a_stored_channel_that_the_file_no_longer_has_is_named(rig):
    edit(rig, channels={"500": {"wavelength_nm": 500}}, calibrations=[])
    with pytest.raises(AodstreamError, match=r"have the channel 1020, which the configuration lacks.*Reload"):
        command("export", "-c", rig.path)


def test_an_open_day_is_called_provisional_and_costs_no_record(rig):
    rig.receive(day(3)[:20])
    rig.finish()
    _, found = exported(rig)
    assert "From 2024-06-24 on, values are provisional" in found["comment"]
    assert "saw one from 2024-06-21 to 2024-06-23" in found["reproduction"]


def test_the_stored_days_of_ames_are_made_again_from_its_raw_file(tmp_path):
    table = tomllib.loads(real("ames/station.toml").read_text())
    blocks = table["instruments"]["cimel905"]["calibrations"]
    blocks.append({"time": "2025-09-01", "interpolate": True, "v0": {"500": 950000.5}})
    with NotedRig(tmp_path, table, [item.record for item in read(table, real(AMES))[0]], now=1.754e9) as rig:
        rig.command("note", "bad", "--from", "2025-07-12", "--to", "2025-07-12", "--channel", "440")
        exported(rig, "--from", "2025-07-11")
    assert_process_gives(tmp_path / "a.nc", real(AMES))
