"""InfluxDB ends with what the store holds, whatever is changed and undone on the way, and gets nothing twice."""

import numpy as np
import pytest

from aodstream.daemon import fingerprints
from aodstream.engine import evaluate
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S
from aodstream.store.outbox import Outbox
from tests.support import sky
from tests.support.mirror import assert_same_points, deliver, influx_table, standing
from tests.support.pipeline import Rig

MINUTES = (np.r_[-380:-260:6, -260:380:40] + 1440 * np.arange(2)[:, None]).ravel()
REFERENCE = [
    ("here", "reference", {"time": sky.NOON + 60.0 * each, "aod": {"500": 0.1, "870": 0.064}}) for each in MINUTES
]


@pytest.fixture
def station(tmp_path, influx, database):
    """Two days, which InfluxDB has, and what it holds then."""
    with Rig(tmp_path, sky.config() | influx_table(influx, database), now=sky.NOON + 3 * DAY_S) as rig:
        rig.receive(sky.observations(MINUTES) + REFERENCE)
        rig.finish()
        deliver(rig)
        yield rig, standing(influx, database)


def change(rig, table):
    rig.table = {key: rig.table[key] for key in rig.table.keys() & {"influxdb"}} | table
    rig.restart()


@pytest.mark.parametrize(
    "mistake",
    [
        sky.config(time_offset_s=7),
        sky.config(time_offset_s=1200),
        sky.config({"longitude": 170}),
        sky.config({"longitude": -170}),
        sky.config(body="star"),
    ],
    ids=["new times", "each other's times", "later days", "earlier days", "unreadable"],
)
def test_a_mistake_that_is_undone_after_any_step_leaves_no_trace(station, influx, database, mistake):
    rig, before = station
    for steps in range(1, 100):
        change(rig, mistake)
        rig.work(steps=1)
        while rig.pipeline.journal.backlog():
            rig.work(steps=1)
        rig.work(steps, seconds=61)
        finished = not rig.pipeline.overdue()
        deliver(rig, requests=steps % 2 * 1000)
        change(rig, sky.config())
        rig.finish()
        deliver(rig)
        assert_same_points(standing(influx, database), before)
        if finished:
            break
    assert steps > 1


def test_days_that_are_gone_take_their_figures_along(station, influx, database):
    rig, before = station
    assert {key[0] for key in before} == {"observation", "aod", "day", "daily_mean", "response", "langley"}
    change(rig, sky.config(body="star"))
    rig.finish()
    deliver(rig)
    assert standing(influx, database) == {}


def test_a_witness_that_falls_silent_takes_its_figures_along(station, influx, database):
    rig, before = station
    rig.receive((*to, {"time": body["time"], "issued": rig.now, "withdrawn": ["aod"]}) for *to, body in REFERENCE)
    rig.finish()
    deliver(rig)
    assert {key[4] for key in before} - {key[4] for key in standing(influx, database)} == {"reference"}


def test_an_upgrade_sends_only_the_days_that_it_changes(station, monkeypatch):
    rig, _ = station
    for module in (fingerprints, evaluate):
        monkeypatch.setattr(module, "__version__", "99")
    rig.restart()
    rig.finish()
    assert ([day.software for day in rig.days("one")], Outbox(rig.db).count()) == (["99", "99"], 0)


def test_what_changed_while_influxdb_was_not_configured_reaches_it_later_and_a_new_bucket_gets_all(
    station, influx, database
):
    rig, before = station
    corrected, other = sky.config(time_offset_s=7), influx.new_database()
    for table in (corrected, corrected | influx_table(influx, database), corrected | influx_table(influx, other)):
        rig.table = table
        rig.restart()
        rig.finish()
        if "influxdb" in table:
            deliver(rig)
    assert len(standing(influx, other)) == len(before)
    assert_same_points(standing(influx, database), standing(influx, other))


def test_a_withdrawal_of_today_does_not_arrive_after_the_results_that_replace_it(tmp_path, influx, database):
    """InfluxDB is away while the mistake is made and undone, and in the second round until the day has closed."""
    with Rig(tmp_path, sky.config() | influx_table(influx, database), now=sky.NOON + 3600) as rig:
        rig.receive(sky.observations([-2880, -1440, *range(0, 60, 10)]))
        rig.finish()
        for closes in (False, True):
            for table in (sky.config(time_offset_s=7), sky.config()):
                change(rig, table)
                rig.finish()
            rig.now += closes * DAY_S
            rig.finish()
            deliver(rig)
            times = [key[-1] / 1000 for key in standing(influx, database) if key[0] == "observation"]
            assert times == [time for day in rig.days("one") for time in day.time]


def test_a_day_that_is_settled_again_keeps_its_flags_until_the_detectors_have_looked(tmp_path):
    messages = sky.observations(MINUTES)
    for *_, body in messages[len(messages) // 2 :]:
        body["signals"]["500"] *= 0.9
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(messages + REFERENCE)
        rig.finish()
        change(rig, sky.config({"no2_du": 0.1}))
        for _ in range(20):
            rig.work(steps=1, seconds=3)
            assert (rig.days("one")[1].channel_flags[:, 1] & ChannelFlag.OBSTRUCTED).all()
        assert rig.days("one")[1]["no2_du"][0] == 0.1
