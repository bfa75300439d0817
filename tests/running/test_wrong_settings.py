"""A wrong setting loses no message, and putting it back brings back the results."""

from copy import deepcopy

import numpy as np
import pytest

from aodstream.daemon import fingerprints
from aodstream.model import limits
from aodstream.model.times import DAY_S, iso
from aodstream.store.codec import pack
from aodstream.store.days import FIRST, LAST, Days
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Request
from aodstream.store.status import queues
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run

MINUTES = (np.arange(-240, 240, 20) + 1440 * np.arange(3)[:, None]).ravel()
TYPOS = {
    "year": {"calibrations": [{"time": "2042-01-01T00:00:00Z", "v0": dict.fromkeys(sky.WAVELENGTHS, sky.V0)}]},
    "channels": {"channels": {"a": {"wavelength_nm": 500}}, "calibrations": []},
    "body": {"body": "star"},
    "offset": {"time_offset_s": 1e9},
}


def adopt(rig, table):
    rig.table = table
    rig.restart()
    rig.finish()


def stored(rig, name="one"):
    return list(map(pack, rig.days(name)))


@pytest.mark.parametrize("typo", TYPOS)
def test_messages_that_a_typo_refuses_are_counted_outlast_the_quarantines_limit_and_come_back(
    tmp_path, monkeypatch, typo
):
    monkeypatch.setattr(limits, "QUARANTINE_MESSAGES", 10)
    messages = sky.observations(MINUTES)
    with Rig(tmp_path, sky.config(), now=sky.NOON + 4 * DAY_S) as rig:
        rig.receive(messages[:50])
        rig.finish()
        adopt(rig, sky.config(**TYPOS[typo]))
        rig.receive([*messages[50:], *(("here", "stranger", b"%d" % number) for number in range(1000))])
        rig.finish()
        counts = queues(rig.config, rig.db, rig.now)
        assert (rig.days("one"), counts["quarantine_once_read"]) == ([], 50)
        assert counts["quarantine_dropped"] > 900

        adopt(rig, sky.config())
        assert stored(rig) == list(map(pack, run(sky.config(), messages).days))
        assert queues(rig.config, rig.db, rig.now)["quarantine_once_read"] == 0


def test_a_payload_of_which_a_setting_refuses_some_lines_is_whole_again_with_the_setting(tmp_path):
    """02:30 does not exist in Zurich on that night. The first line was never readable."""
    columns = {"time": 1, "signals": dict.fromkeys(sky.WAVELENGTHS, 2)}
    payload = b"2024-03-31 noon,80000\n2024-03-31 02:30:00,10\n2024-03-31 12:00:00,80000\n"
    with Rig(tmp_path, sky.config(columns=columns)) as rig:
        rig.receive([("here", "one", payload)])
        for zone, rows, lost in (("UTC", 2, 0), ("Europe/Zurich", 1, 1), ("UTC", 2, 0)):
            adopt(rig, sky.config(columns=columns, timezone=zone))
            assert ([len(day) for day in rig.days("one")], Quarantine(rig.db).count_lost()) == ([rows], lost)


@pytest.mark.parametrize("by", ["upgrade", "reprocess"])
def test_days_that_an_earlier_version_erased_come_back_from_the_journal(tmp_path, monkeypatch, by):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        before = stored(rig)
        with rig.db.transaction():
            Days(rig.db).remove("here/one", FIRST, LAST)
        if by == "upgrade":
            monkeypatch.setattr(fingerprints, "__version__", "99")
            rig.restart()
        else:
            with rig.db.transaction():
                rig.pipeline.serve(Request({"one": (0, 1e11)}, resend=True))
        rig.finish()
        assert stored(rig) == before


def test_a_clock_block_for_the_last_day_settles_that_day_alone(tmp_path, settlings):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        settlings.clear()
        adopt(rig, sky.config(clock=[{"from": iso(sky.NOON + 1.5 * DAY_S), "offset_s": 30}]))
        assert [day.time[0] for day in settlings] == [sky.NOON + 2 * DAY_S - 240 * 60 + 30]


def test_an_instrument_that_was_left_out_for_a_while_gets_the_gases_that_came_meanwhile(tmp_path):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        adopt(rig, sky.config() | {"instruments": {}})
        rig.receive([("here", "ancillary", {"time": sky.NOON, "ozone_du": 400})])
        rig.finish()
        adopt(rig, sky.config())
        assert [day["ozone_du"][-1] for day in rig.days("one")] == [400, 400, 300]


def renamed(table, name, **settings):
    return deepcopy(table) | {"instruments": {name: table["instruments"]["one"] | settings}}


def test_putting_the_file_back_undoes_a_rename(tmp_path):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        before = stored(rig)
        adopt(rig, renamed(sky.config(), "uno", former_names=["one"]))
        adopt(rig, sky.config())
        assert stored(rig) == before


def test_a_renamed_instrument_keeps_its_history_when_another_takes_its_old_name(tmp_path):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        adopt(rig, renamed(sky.config(), "old", former_names=["one"]))
        for settings in (TYPOS["year"], {}):
            table = renamed(sky.config(), "old", **settings)
            adopt(rig, table | {"instruments": table["instruments"] | sky.config()["instruments"]})
        assert (len(rig.days("old")), len(rig.days("one"))) == (3, 0)
