"""A wrong setting loses no message, and putting it back brings back the results."""

from copy import deepcopy

import numpy as np
import pytest

from aodstream.daemon import fingerprints, rereader
from aodstream.model import limits
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S, iso
from aodstream.store.codec import pack
from aodstream.store.days import FIRST, LAST, Days
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records, Request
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


def changed(table, name="one", **settings):
    return table | {"instruments": table["instruments"] | {name: table["instruments"][name] | settings}}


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


def test_a_new_setting_reaches_every_day_though_they_are_compared_a_few_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(rereader, "COMPARED_AT_ONCE", 2)
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(1440 * np.arange(5)))
        rig.finish()
        adopt(rig, sky.config({"ozone_du": 350}))
        assert [day["ozone_du"][0] for day in rig.days("one")] == [350] * 5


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


def having(**former_names):
    (instrument,) = sky.config()["instruments"].values()
    return sky.config() | {
        "instruments": {name: instrument | {"former_names": each} for name, each in former_names.items()}
    }


def test_a_renamed_instrument_that_is_left_out_does_not_hand_its_history_to_the_one_with_its_old_name(tmp_path):
    with Rig(tmp_path, having(one=[])) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        for table in (having(old=["one"]), having(old=[], one=[]), having(one=[]), having(old=[], one=[])):
            adopt(rig, table)
        assert (len(rig.days("old")), len(rig.days("one"))) == (3, 0)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        (having(one=["two"]), having(one=[], two=[])),
        (having(a=["one", "two"]), having(one=[], two=[])),
        (having(a=["two"], b=["one"]), having(a=["one"], b=["two"])),
        (having(a=["two"], b=["one"]), having(one=[], two=[])),
    ],
    ids=["merged", "merged under a new name", "crossed", "crossed and put back"],
)
def test_wrong_former_names_once_corrected_give_each_its_own_days_and_notes(tmp_path, wrong, right):
    second = [("here", "two", body) for *_, body in sky.observations(MINUTES + 1, aod=0.2)]
    messages = sky.observations(MINUTES[:30]) + second
    with Rig(tmp_path, having(one=[], two=[])) as rig:
        with rig.db.transaction():
            Records(rig.db).add_note(Note("two", "remark", sky.NOON, sky.NOON))
        rig.receive(messages[:-5])
        rig.finish()
        adopt(rig, wrong)
        rig.receive(messages)
        rig.finish()
        adopt(rig, right)
        fresh, names = (
            run(right, [(*rig.config.present_address(*to), body) for *to, body in messages]),
            right["instruments"],
        )
        for name in names:
            assert stored(rig, name) == [pack(day) for day in fresh.days if day.instrument == name]
        assert [len(rig.pipeline.archive.notes(name)) for name in names] == [0, 1]


def test_a_clock_block_that_moves_a_payloads_rows_onto_each_other_settles_all_their_days(tmp_path):
    columns = {"time": 1, "signals": {name: column for column, name in enumerate(sky.WAVELENGTHS, 2)}}
    rows = sky.observations(1440 * np.arange(4), aod=[0.1, 0.2, 0.3, 0.4])
    payload = "\n".join(",".join([iso(body["time"]), *map(str, body["signals"].values())]) for *_, body in rows)
    with Rig(tmp_path, sky.config(columns=columns)) as rig:
        rig.receive([("here", "one", payload.encode())])
        rig.finish()
        adopt(rig, sky.config(columns=columns, clock=[{"from": iso(sky.NOON - DAY_S), "offset_s": DAY_S}]))
        assert [day["aod"][0, 1] for day in rig.days("one")] == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.003)
