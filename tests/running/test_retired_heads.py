"""A head raises nothing outside its time in service."""

from copy import deepcopy

import pytest

from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S, iso
from aodstream.store.status import status
from tests.running.test_today_first import day, with_web
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import as_config, run
from tests.support.sky import NOON

WEBBED = day(0) + day(1, with_web) + day(2, with_web)
TAKEN_DOWN = NOON + 2.4 * DAY_S


def story(alerts):
    return [(alert["kind"], alert["state"]) for alert in alerts]


def state(rig):
    return status(rig.config, rig.db, rig.now, {})["instruments"][0]["state"]


def tick(rig):
    monitor = rig.pipeline.alerting.monitors["one"]
    with rig.db.transaction():
        rig.pipeline.alerting.record("one", rig.pipeline.engine.tick(monitor.lifecycle, monitor.watched_since, rig.now))


def test_retiring_a_head_ends_its_alerts_for_good_and_keeps_its_flags(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON + 2.7 * DAY_S) as rig:
        rig.receive(WEBBED)
        rig.finish()
        rig.work(seconds=DAY_S)
        tick(rig)
        assert len(rig.page()) == 2
        assert (story(rig.alerts()), state(rig)) == ([("obstruction", "firing"), ("silent", "firing")], "critical")

        rig.table = sky.config(in_service={"to": iso(TAKEN_DOWN)})
        for uncertainty_pct in (1, 1.1):  # the second has every day judged again
            rig.table["instruments"]["one"]["calibration_uncertainty_pct"] = uncertainty_pct
            rig.restart()
            rig.finish()
            rig.page()
            rig.work(seconds=5 * DAY_S)
            tick(rig)
        assert story(rig.alerts()) == [
            (kind, to) for kind in ("obstruction", "silent") for to in ("firing", "resolved")
        ]
        assert [title.endswith("it is out of service") for title in rig.page()] == [False, False, True, True]
        assert state(rig) == "out of service"
        assert (rig.days("one")[-1].channel_flags[:, -1] == ChannelFlag.OBSTRUCTED).all()


def test_a_retired_heads_history_is_recorded_and_pages_nobody(tmp_path):
    with Rig(tmp_path, sky.config(in_service={"to": iso(TAKEN_DOWN)}), now=NOON + 2.7 * DAY_S) as rig:
        rig.receive(WEBBED)
        rig.finish()
        assert rig.page() == []
        assert story(rig.alerts()) == [("obstruction", "firing"), ("obstruction", "resolved")]
        assert rig.alerts()[-1]["time"] == iso(TAKEN_DOWN)


def test_a_head_that_is_still_to_come_is_silent_only_from_its_first_day(tmp_path):
    with Rig(tmp_path, sky.config(in_service={"from": iso(NOON + 10 * DAY_S)}), now=NOON) as rig:
        rig.work(seconds=10 * DAY_S + 3600)
        tick(rig)
        assert rig.alerts() == []
        rig.work(seconds=DAY_S)
        tick(rig)
        assert [(alert["kind"], alert["since"]) for alert in rig.alerts()] == [("silent", iso(NOON + 10 * DAY_S))]


def test_in_files_a_successor_does_not_make_the_old_head_silent_and_the_bench_raises_nothing():
    table = sky.config(in_service={"to": iso(TAKEN_DOWN)}, min_battery_v=5)
    table["instruments"]["two"] = table["instruments"]["one"] | {"in_service": {"from": iso(TAKEN_DOWN)}}
    on_the_bench = [(station, name, body | {"battery_v": 2}) for station, name, body in day(3, with_web)]
    later = [(station, name.replace("one", "two"), body) for station, name, body in day(3) + day(4) + day(5)]
    alerts = [alert.as_json() for alert in run(table, WEBBED + on_the_bench + later).alerts]
    assert story(alerts) == [("obstruction", "firing"), ("obstruction", "resolved")]


@pytest.mark.parametrize("retired", [0, 6])
def test_retired_heads_do_not_crowd_out_a_neighbour(retired):
    table = sky.config(in_service={"from": "2024-01-01"})
    heads, own = table["instruments"], table["instruments"]["one"]
    heads |= {f"old{year}": own | {"in_service": {"to": f"{2010 + year}-01-01"}} for year in range(retired)}
    heads["beside"] = deepcopy(own)
    assert as_config(table).neighbours("one") == ["beside"]
