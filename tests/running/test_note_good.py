"""`note good` lifts the detectors' flags for its period and ends their alert."""

import re
import shlex
import time

import numpy as np
import pytest

from aodstream.model.errors import InputError
from aodstream.model.flags import DIAGNOSED
from aodstream.model.messages import Note
from aodstream.model.results import merge
from aodstream.model.times import DAY_S, iso
from aodstream.operations.status import firing
from aodstream.store.records import Records
from tests.running.test_today_first import day, with_web
from tests.support import sky
from tests.support.noting import NotedRig
from tests.support.sky import NOON

NOW = NOON + 3.7 * DAY_S


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """The channel 1020 has lost 10 % on the last three of four days."""
    monkeypatch.setattr(time, "time", lambda: NOW + 0.25)
    messages = day(0) + day(1, with_web) + day(2, with_web) + day(3, with_web)
    with NotedRig(tmp_path, sky.config(), messages, now=NOW) as rig:
        assert (flagged(rig), kinds(rig)) == ([0, 61, 61, 61], ["obstruction"])
        yield rig


def flagged(rig):
    return [int(np.count_nonzero(each.channel_flags & DIAGNOSED)) for each in rig.days("one")]


def kinds(rig):
    return [alert["kind"] for alert in firing(rig.config, "one")]


def test_the_advised_command_lifts_the_flags_and_ends_the_alert_until_the_note_is_removed(rig):
    before = merge(rig.days("one"))
    (advised,) = re.findall("`aodstream (note good .*?)`", firing(rig.config, "one")[0]["advice"])
    said = rig.command(*shlex.split(advised)).stderr
    assert re.search(f"flags on one are lifted from 2024-06-2.* to {iso(NOW)}", said)
    assert (flagged(rig), kinds(rig)) == ([0, 0, 0, 0], [])
    assert rig.alerts()[-1]["state"] == "resolved"
    after = merge(rig.days("one"))
    np.testing.assert_array_equal(after["aod"], before["aod"])
    np.testing.assert_array_equal(after["uncertainty"], before.own_uncertainty)
    assert re.search(r"^1 +one +good ", rig.command("note").stdout, re.MULTILINE)

    rig.command("note", "--delete", 1)
    assert (flagged(rig), kinds(rig)) == ([0, 61, 61, 61], ["obstruction"])
    np.testing.assert_array_equal(merge(rig.days("one")).channel_flags, before.channel_flags)


@pytest.mark.parametrize("channels", [(), ("1020",)])
def test_without_a_start_it_begins_where_the_alert_began(rig, channels):
    since = firing(rig.config, "one")[0]["since"]
    said = rig.command("note", "good", *(f"--channel={name}" for name in channels)).stderr
    assert f"from {since}, when its firing alerts began, to" in said
    (note,) = Records(rig.db).notes().values()
    assert (iso(note.start), note) == (since, Note("one", "good", note.start, NOW, "", channels))
    assert (flagged(rig), kinds(rig)) == ([0, 0, 0, 0], [])
    with pytest.raises(InputError, match=r"no firing alert that a good note would end: .* --from"):
        rig.command("note", "good")


def test_the_days_before_its_period_stay_flagged(rig):
    rig.command("note", "good", "--from", "2024-06-23")
    assert (flagged(rig), kinds(rig)) == ([0, 61, 0, 0], [])


def test_a_note_for_another_channel_changes_nothing(rig):
    rig.command("note", "good", "--from", "2024-06-21", "--channel", "500")
    assert (flagged(rig), kinds(rig)) == ([0, 61, 61, 61], ["obstruction"])


def test_files_with_the_exported_note_give_the_same_results(rig):
    rig.command("note", "good", "--from", "2024-06-23", "--to", "2024-06-23")
    assert flagged(rig)[:3] == [0, 61, 0]
    rig.command("export", "--format", "logbook", "--out", logbook := rig.path.with_name("logbook.csv"))
    assert rig.command("process", rig.data, "--logbook", logbook).stdout == rig.command("export").stdout


def test_a_note_without_a_period_is_refused(rig):
    for words, cause in [
        ("--channel 500", "no firing alert in 500"),
        ("--to 2024-06-20", "no firing alert that began before --to"),
        ("--from 2024-07-01", "must begin before its end"),
    ]:
        with pytest.raises(InputError, match=cause):
            rig.command("note", "good", *words.split())
    assert not Records(rig.db).notes()
