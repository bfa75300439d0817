"""`retention_days` removes nothing that a kept day rests on, so computing that day again gives the same results."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from aodstream.daemon import fingerprints, retention
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S, iso
from aodstream.operations.status import overview
from aodstream.store.codec import pack
from aodstream.store.quarantine import Quarantine
from tests.running.test_upgrade import FORMATS, unpacked
from tests.running.test_wrong_settings import TYPOS, adopt, changed, stored
from tests.support import sky
from tests.support.pipeline import Rig

HOURS = np.arange(-120, 121, 15)


def campaign(witness):
    """`one` gets a web on its second day, and leaves. The station's ozone and its witness go on for a month."""
    table = sky.config() | {"retention_days": 7}
    own = sky.observations(np.r_[HOURS, HOURS + 1440], alpha=0)
    for *_, body in own[len(HOURS) :]:
        body["signals"] = {name: 0.9 * signal for name, signal in body["signals"].items()}
    others = sky.observations(np.r_[HOURS, HOURS + 1440, 1440 * np.arange(2, 30)], alpha=0)
    if witness == "neighbour":
        table["instruments"]["two"] = sky.config()["instruments"]["one"]
        others = [("here", "two", body) for *_, body in others]
    else:
        others = [
            ("here", "reference", {"time": body["time"], "aod": {"440": 0.1, "1020": 0.1}}) for *_, body in others
        ]
    ozone = [("here", "ancillary", {"time": sky.NOON + (day - 0.3) * DAY_S, "ozone_du": 310}) for day in range(30)]
    return table, own + others + ozone


@pytest.mark.parametrize("witness", ["reference", "neighbour"])
def test_an_instrument_that_is_away_keeps_its_gases_and_witnesses_until_it_is_back(tmp_path, monkeypatch, witness):
    table, messages = campaign(witness)
    with Rig(tmp_path, table) as rig:
        rig.receive(messages)
        rig.finish()
        before = rig.days("one")
        assert (before[1].channel_flags & ChannelFlag.OBSTRUCTED).all()
        assert set(before[1].texts()["ozone_source"]) == {"measured"}
        list(retention.purge(rig.pipeline))
        assert rig.pipeline.journal.count("here/ancillary", sky.NOON + 3 * DAY_S, sky.NOON + 9 * DAY_S) == 0

        monkeypatch.setattr(fingerprints, "__version__", "99")
        rig.restart()
        rig.finish()
        assert list(map(pack, rig.days("one"))) == list(map(pack, before))

        rig.receive(sky.observations([29 * 1440]))
        rig.finish()
        list(retention.purge(rig.pipeline))
        assert rig.db.value("SELECT min(time) FROM filed") > sky.NOON + 9 * DAY_S
        assert rig.db.value("SELECT min(period) FROM results") == rig.db.value("SELECT min(period) FROM days")


def test_a_neighbour_at_another_station_keeps_the_results_that_witness_an_absent_instruments_days(tmp_path):
    table = sky.config() | {"retention_days": 7}
    table["stations"]["near"] = table["stations"]["here"] | {"latitude": 40.001}
    table["instruments"]["two"] = table["instruments"]["one"] | {"station": "near"}
    with Rig(tmp_path, table) as rig:
        rig.receive(sky.observations([0]))
        rig.receive(("near", "two", body) for *_, body in sky.observations([0, 5 * 1440, 20 * 1440]))
        rig.finish()
        first, _, last = rig.pipeline.days.periods("near/two")
        list(retention.purge(rig.pipeline))
        kept = rig.db.rows("SELECT DISTINCT period FROM results WHERE stream = 'near/two' ORDER BY period")
    assert kept == [(first,), (last,)]


def test_a_clock_block_that_moves_days_far_back_by_mistake_does_not_get_them_removed(tmp_path):
    table = sky.config() | {"retention_days": 7}
    with Rig(tmp_path, table) as rig:
        rig.receive(sky.observations(1440 * np.arange(3)))
        rig.finish()
        block = {"from": iso(sky.NOON - 60), "to": iso(sky.NOON + 60), "offset_s": -3600 * 3600}
        for rig.table in (table | sky.config(clock=[block]), table):
            rig.restart()
            rig.finish()
            list(retention.purge(rig.pipeline))
        assert [day.time[0] - sky.NOON for day in rig.days("one")] == [0, DAY_S, 2 * DAY_S]


def test_days_whose_gases_an_earlier_version_removed_keep_their_results_and_status_says_so(tmp_path):
    config, cut = unpacked(FORMATS[1], tmp_path), datetime(2024, 5, 3, 0, 25, tzinfo=UTC).timestamp()
    with closing(sqlite3.connect(config.state_dir / "aodstream.sqlite")) as db, db:
        db.execute("DELETE FROM filed WHERE stream NOT LIKE '%photometer' AND time < ?", (cut,))
        db.execute("INSERT INTO meta VALUES ('purged', json_object('simulated/reference', ?))", (cut,))
    with Rig(config.state_dir, config) as rig:
        before = rig.days("photometer")
        rig.finish()
        after = rig.days("photometer")
    assert list(map(pack, after[:2])) == list(map(pack, before[:2]))
    assert [day.settled for day in after] == [True] * 3
    (remark,) = overview(config, 0)["remarks"]
    assert remark.startswith("2 days and nights of photometer, from 2024-05-01 to 2024-05-02, keep their results")


def test_ozone_that_was_kept_for_another_instruments_days_comes_back_after_a_typo(tmp_path):
    table = sky.config() | {"retention_days": 7}
    table["instruments"]["brewer"] = sky.config(measures_ozone=True)["instruments"]["one"]
    hourly = sky.observations((HOURS[::8] + 1440 * np.arange(12)[:, None]).ravel())
    with Rig(tmp_path, table, now=sky.NOON + 12 * DAY_S) as rig:
        rig.receive(sky.observations(HOURS))
        rig.receive(("here", "brewer", body | {"retrieved_ozone_du": 350}) for *_, body in hourly)
        rig.finish()
        list(retention.purge(rig.pipeline))
        before = stored(rig), stored(rig, "brewer")
        adopt(rig, changed(table, "brewer", **TYPOS["year"]))
        adopt(rig, table)
        assert set(rig.days("one")[0]["ozone_du"]) == {350}
        assert (stored(rig), stored(rig, "brewer"), Quarantine(rig.db).count()) == (*before, 0)


def test_a_message_from_before_the_cut_stays_in_quarantine_when_that_is_read_again(tmp_path):
    table = sky.config() | {"retention_days": 7}
    with Rig(tmp_path, table, now=sky.NOON + 13 * DAY_S) as rig:
        rig.receive(sky.observations(1440 * np.arange(12)))
        rig.finish()
        list(retention.purge(rig.pipeline))
        rig.receive(sky.observations([15]))
        rig.finish()
        with rig.db.transaction():
            rig.pipeline.rereading.retry_quarantine()
        rig.finish()
        assert rig.db.rows("SELECT reason FROM quarantine") == [("older than retention_days allows",)]


@pytest.mark.parametrize(("offset_s", "lost"), [(5, 0), (-20 * DAY_S, 2 * 7)])
def test_a_clock_block_is_refused_only_for_the_messages_that_it_moves_across_the_cut(tmp_path, offset_s, lost):
    table = sky.config(model="star-photometer") | {"retention_days": 7}
    times = [sky.NOON + (night + 0.5) * DAY_S + seconds for night in range(12) for seconds in (-600, 600)]
    signals = dict.fromkeys(sky.WAVELENGTHS, 70_000)
    with Rig(tmp_path, table, now=sky.NOON + 13 * DAY_S) as rig:
        rig.receive(("here", "one", {"time": time, "star": "Vega", "signals": signals}) for time in times)
        rig.finish()
        list(retention.purge(rig.pipeline))
        adopt(rig, changed(table, clock=[{"from": iso(sky.NOON - 99 * DAY_S), "offset_s": offset_s}]))
        assert Quarantine(rig.db).count_lost() == lost


@pytest.mark.parametrize("witness", ["reference", "neighbour"])
def test_a_typo_that_stands_for_weeks_costs_no_gas_and_no_witness(tmp_path, witness):
    table, messages = campaign(witness)
    with Rig(tmp_path, table, now=sky.NOON + 30 * DAY_S) as rig:
        rig.receive(messages)
        rig.finish()
        before = stored(rig)
        adopt(rig, changed(table, **TYPOS["year"]))
        rig.work(seconds=20 * DAY_S)
        list(retention.purge(rig.pipeline))
        adopt(rig, table)
        assert stored(rig) == before
