"""Files with `--logbook` give what the daemon gives with the same notes."""

import io
import json

import pandas as pd
import pytest

import aodstream
from aodstream.model.errors import InputError
from aodstream.model.times import DAY_S, iso
from tests.running.test_today_first import day, with_web
from tests.support import sky
from tests.support.noting import NotedRig
from tests.support.sky import NOON


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """A web on two days, a cleaning and a bad hour. The folder also has the messages and the logbook as files."""
    messages = day(0) + day(1, with_web) + day(2, with_web) + day(3)
    with NotedRig(tmp_path_factory.mktemp("station"), sky.config(), messages, now=NOON + 4 * DAY_S) as rig:
        rig.command("note", "cleaned", "=a web, 5 mm", "--from", "2024-06-23T16:30", "--to", "2024-06-23T17:10")
        rig.command("note", "bad", "--from", "2024-06-21T12:00Z", "--to", "2024-06-21T13:00Z", "--channel", "500")
        rig.logbook = rig.path.with_name("logbook.csv")
        rig.command("export", "--format", "logbook", "--out", rig.logbook)
        yield rig


@pytest.mark.parametrize("command", ["process", "export"])
def test_the_results_are_those_of_the_daemon(rig, command):
    table = rig.command(command, rig.data, "--logbook", rig.logbook).stdout
    assert table.splitlines() == rig.command("export").stdout.splitlines()
    assert pd.read_csv(io.StringIO(table))["flags_500"].tolist().count("logbook") == 7 + 4


def test_in_python_the_cleaning_ends_the_alert(rig):
    frame = aodstream.process_files(rig.path, rig.data, logbook=str(rig.logbook))
    assert (frame["flags_500"] == "logbook").sum() == 7 + 4
    last = frame.attrs["alerts"][-1]
    assert (last["state"], last["time"]) == ("resolved", iso(NOON + 2 * DAY_S + 310 * 60))
    assert last["summary"].endswith("it was cleaned")


@pytest.mark.parametrize("words", ["compare --json", "calibrate transfer"])
def test_calibrating_and_comparing_leave_out_what_the_daemon_does(rig, words):
    def output(*more):
        return rig.command(*words.split(), "--to", "2024-06-21", *more).stdout

    assert output(rig.data, "--logbook", rig.logbook) == output()
    if words.startswith("compare"):
        assert json.loads(output(rig.data))["500"]["n"] - json.loads(output())["500"]["n"] == 7


def test_a_note_for_another_instrument_is_reported_and_is_not_fatal(rig, tmp_path):
    (path := tmp_path / "log.csv").write_text("instrument,kind,start\ntwo,cleaned,2024-06-22\n")
    assert "line 2: the note is for 'two'" in rig.command("process", rig.data, "--logbook", path).stderr
    with pytest.warns(UserWarning, match="line 2: the note is for 'two'"):
        aodstream.process_files(rig.path, rig.data, logbook=path)


def test_a_logbook_that_cannot_be_used_is_refused(rig):
    for words, cause in [
        (["compare"], "--logbook goes with files"),
        (["export", "--format", "logbook"], "give one"),
        (["process", rig.data, "--out", rig.logbook], "would be overwritten"),
        (["export", rig.data, "--out", rig.logbook], "would be overwritten"),
    ]:
        with pytest.raises(InputError, match=cause):
            rig.command(*words, "--logbook", rig.logbook)
    for words in ("process", "calibrate langley", "calibrate kciclo"):
        with pytest.raises(InputError, match=r"^absent.csv: No such file"):
            rig.command(*words.split(), rig.data, "--logbook", "absent.csv")
