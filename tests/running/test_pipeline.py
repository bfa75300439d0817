"""Live and settled results through the journal and the store."""

import tempfile
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aodstream.daemon import retention, time_share
from aodstream.model import limits
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.messages import Note
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from aodstream.store.codec import pack, unpack
from aodstream.store.outbox import Outbox
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records, Request
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run, simulated
from tests.support.sky import NOON

WEEK = SimulatedStation(
    Weather(["clear", "cumulus", "clear", "clear"], 2),
    interval_s=900,
    bursts=True,
    witnesses=["reference", "neighbour"],
    faults=[Fault("web", 1.4, 0.1, ("440", "500"), end=3.5)],
)
DAYS = (np.arange(-300, 300, 10) + 1440 * np.arange(3)[:, None]).ravel()
INFLUX = {"influxdb": {"url": "http://127.0.0.1:1"}}  # so that the outbox fills; nothing here sends it


@cache
def week():
    messages = list(simulated(WEEK))
    return messages, run(WEEK.config(), messages)


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(rng=st.randoms(use_true_random=True), disorder=st.sampled_from([0, 30, 300, 1e6]), batches=st.integers(1, 25))
def test_order_batching_duplicates_and_restarts_do_not_change_settled_results(rng, disorder, batches):
    messages, expected = week()
    assert any((day.channel_flags & ChannelFlag.OBSTRUCTED).any() for day in expected.days)
    stream = [
        message for _, message in sorted(enumerate(messages), key=lambda pair: pair[0] + rng.uniform(0, disorder))
    ]
    for station, source, body in rng.sample(messages, 40):  # some byte for byte, some only alike
        stream.insert(rng.randrange(len(stream)), (station, source, body | rng.choice([{}, {"resent": True}])))
    cuts = [0, *sorted(rng.sample(range(len(stream)), batches)), len(stream)]
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder), WEEK.config(), now=WEEK.start + rng.choice([3.9, 400]) * 86400) as rig,
    ):
        for start, stop in pairwise(cuts):
            rig.receive(stream[start:stop])
            rig.work(rng.randrange(5))
            rig.work(rng.randrange(30), seconds=rng.choice([0, 70, 400]))
            if rng.random() < 0.3:
                rig.restart()
        rig.now += 86400
        rig.finish()
        for name in ("photometer", "neighbour"):
            assert list(map(pack, rig.days(name))) == [pack(day) for day in expected.days if day.instrument == name]


def test_the_daemon_and_process_raise_the_same_alerts(tmp_path):
    messages, expected = week()
    with Rig(tmp_path, WEEK.config()) as rig:
        rig.receive(messages)
        rig.finish()
        assert len(expected.alerts) >= 2
        assert rig.alerts() == [alert.as_json() for alert in expected.alerts]


def test_a_live_result_goes_out_at_once_and_is_revised_by_the_next_sample_even_across_a_restart(tmp_path):
    messages = sky.observations(range(5), cloud=[0, 0, 0, 0, 0.2])
    with Rig(tmp_path, sky.config() | INFLUX, now=NOON + 300) as rig:
        rig.receive(messages[:4])
        rig.work()
        assert (rig.days("one")[0].clear.tolist(), rig.days("one")[0].settled) == ([True] * 4, False)
        rig.restart()
        rig.receive(messages[4:])
        rig.work()
        assert rig.days("one")[0].clear.tolist() == [True, True, True, False, False]
        revision = unpack(Outbox(rig.db).oldest(bulk=False, count=9)[-1].data)
        assert revision.time.tolist()[-2:] == [NOON + 180, NOON + 240]
        assert "stand_alone" not in revision.texts()["tests"][0]

        rig.now += 86400
        rig.finish()
        assert rig.days("one")[0].settled
        assert Outbox(rig.db).oldest(bulk=False, count=9) == []  # the settled day has taken their place


def test_a_stamp_years_ahead_does_not_make_what_follows_look_late(tmp_path):
    first, second, third, fourth = sky.observations(range(4), cloud=[0, 0, 0, 0.2])
    strays = [("here", "one", first[2] | {"time": NOON + years * 365 * 86400}) for years in (1, 50)]
    with Rig(tmp_path, sky.config(), now=NOON + 2 * 365 * 86400) as rig:
        for message in (first, second, *strays, third, fourth):
            rig.receive([message])
            rig.work()
        assert rig.days("one")[0].clear.tolist() == [True, True, False, False]
        assert Quarantine(rig.db).count() == 1


def test_a_backlog_costs_one_settling_a_day_and_pages_nobody_about_what_has_ended(tmp_path, settlings):
    with Rig(tmp_path, WEEK.config()) as rig:
        messages = list(simulated(WEEK))
        for start in range(0, len(messages), 10):
            rig.receive(messages[start : start + 10])
            rig.work(seconds=0.02)
            assert rig.page() == []
        for _ in range(30):
            rig.work(seconds=1)
            assert rig.page() == []
        assert len(settlings) == 2 * 4
        assert [alert["state"] for alert in rig.alerts() if alert["kind"] == "obstruction"] == ["firing", "resolved"]


def test_a_live_alert_is_paged_once_and_survives_restarts(tmp_path):
    with Rig(tmp_path, WEEK.config()) as rig:
        for number, (station, source, body) in enumerate(
            message for message in week()[0] if message[2]["time"] < WEEK.start + 1.7 * 86400
        ):
            rig.now = body["time"] + 90
            rig.receive([(station, source, body)])
            rig.work(seconds=3)
            titles = rig.page()
            if number % 20 == 0:
                rig.restart()
        assert [title[:43] for title in titles] == ["photometer (simulated): signal cut since 2 "]
        assert rig.days("photometer")[-1].channel_flags[-1, 1] == ChannelFlag.OBSTRUCTED  # and live results carry it


def test_a_late_gas_and_a_new_calibration_settle_just_the_days_that_they_touch(tmp_path, settlings):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(DAYS))
        rig.finish()
        settlings.clear()
        rig.receive([("here", "ancillary", {"time": NOON + 86400, "no2_du": 1})])
        rig.finish()
        assert [(day.time[0] - NOON) // 86400 + 1 for day in settlings] == [1]
        assert "measured" in rig.days("one")[1].texts()["no2_source"]

        settlings.clear()
        rig.table["instruments"]["one"]["calibrations"].append(
            {"time": "2024-06-23T01:00:00Z", "v0": {"500": 1.01 * sky.V0}}
        )
        rig.restart()
        rig.finish()
        assert [(day.time[0] - NOON) // 86400 + 1 for day in settlings] == [2]
        assert [day["aod"][30, 1] > 0.105 for day in rig.days("one")] == [False, False, True]


def test_a_new_time_offset_moves_the_results_and_withdraws_the_old_points(tmp_path):
    with Rig(tmp_path, sky.config() | INFLUX) as rig:
        rig.receive(sky.observations(range(0, 50, 10)))
        rig.finish()
        rig.table["instruments"]["one"]["time_offset_s"] = 86400 + 5
        rig.restart()
        rig.finish()
        assert [day.time[0] for day in rig.days("one")] == [NOON + 86405]
        sent = [unpack(parcel.data) for parcel in Outbox(rig.db).oldest(bulk=True, count=9) if parcel.is_table]
        assert [(day.time[0], day.flags[0]) for day in sent] == [(NOON, Flag.WITHDRAWN), (NOON + 86405, 0)]


def test_what_was_quarantined_for_an_unknown_instrument_is_taken_up_once_it_is_configured(tmp_path):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(("here", "two", body) for *_, body in sky.observations(range(5)))
        rig.finish()
        assert Quarantine(rig.db).count() == 5
        rig.table["instruments"]["two"] = rig.table["instruments"]["one"]
        rig.restart()
        rig.finish()
        assert (Quarantine(rig.db).count(), len(rig.days("two")[0])) == (0, 5)


def test_a_note_flags_its_period_and_resets_the_detectors(tmp_path):
    with Rig(tmp_path, WEEK.config()) as rig:
        rig.receive(message for message in week()[0] if message[2]["time"] < WEEK.start + 1.7 * 86400)
        rig.finish()
        assert rig.alerts()[-1]["state"] == "firing"
        start, end = WEEK.start + 1.68 * 86400, WEEK.start + 1.72 * 86400
        with rig.db.transaction():
            Records(rig.db).add_note(Note("photometer", "cleaned", start, end))
            rig.pipeline.serve(Request({"photometer": (start, end)}))
        rig.finish()
        assert rig.alerts()[-1]["summary"].endswith("it was cleaned")
        day = rig.days("photometer")[-1]
        assert ((day.channel_flags[:, 0] & ChannelFlag.LOGBOOK > 0) == (day.time >= start)).all()
        assert day.time[-1] >= start


def test_retention_counts_from_the_newest_data_and_a_purged_day_is_not_half_revived(tmp_path):
    minutes = (np.arange(0, 30, 10) + 1440 * np.arange(10)[:, None]).ravel()
    with Rig(tmp_path, sky.config() | {"retention_days": 7}) as rig:  # its clock is years ahead of the data
        rig.receive(sky.observations(minutes))
        rig.finish()
        list(retention.purge(rig.pipeline))
        assert rig.db.value("SELECT count(*) FROM journal") == 3 * len(rig.days("one")) == 3 * 8
        rig.receive(sky.observations([5]))
        rig.finish()
        assert len(rig.days("one")) == 8
        assert "retention_days" in Quarantine(rig.db).latest(1)[0][2]


def test_a_flood_of_rubbish_is_held_to_the_limit_at_its_own_cost(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "QUARANTINE_MESSAGES", 500)
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(
            [("here", "other", b"worth keeping"), *(("here", "one", b"\xff%d" % number) for number in range(2999))]
        )
        rig.finish()
        assert rig.db.value("SELECT count(*) FROM journal") == Quarantine(rig.db).count() <= 500
        assert rig.db.get("quarantine_dropped") == 3000 - Quarantine(rig.db).count()
        assert Quarantine(rig.db).latest(500)[-1][3] == b"worth keeping"


def test_one_flooding_instrument_does_not_starve_anothers_alert(tmp_path, monkeypatch):
    """The days' share is one of real time. So that the test is shorter, all goes five times as fast."""
    monkeypatch.setattr(time_share, "DAYS_SHARE", 5 * time_share.DAYS_SHARE)
    table = WEEK.config()
    table["instruments"]["flood"] = {"station": "simulated", "model": "pfr", "hand_held": True}
    own = [message for message in week()[0] if message[2]["time"] < WEEK.start + 1.7 * 86400]
    with Rig(tmp_path, table, now=WEEK.start + 1.7 * 86400) as rig:
        rig.receive(own)
        for _ in range(2700 // 5):  # more arrive at every step than one step can take
            rig.receive(
                ("simulated", "flood", {"time": rig.now - 100 + n / 3000, "signals": {"500": 1}}) for n in range(300)
            )
            rig.work(steps=1, seconds=5 * 0.1)
            if any("signal cut" in title for title in rig.page()):
                break
        assert rig.pipeline.journal.backlog() > 1000
        assert any("signal cut" in title for title in rig.page())


def test_retention_keeps_what_the_detectors_have_learnt(tmp_path):
    station = SimulatedStation(
        Weather(["clear"] * 17, 1), interval_s=600, witnesses=["pyrheliometer"], faults=[Fault("web", 6.4, 0.2)]
    )
    with Rig(tmp_path, station.config() | {"retention_days": 7}) as rig:
        rig.receive(simulated(station))
        rig.finish()
        list(retention.purge(rig.pipeline))
        rig.table["instruments"]["photometer"]["silent_after_h"] = 5
        rig.restart()
        rig.finish()
        assert [day.valid.any() for day in rig.days("photometer")] == [False] * 8
        assert {alert["state"] for alert in rig.alerts()} == {"firing"}


def test_a_corrected_longitude_withdraws_no_point_that_has_only_changed_its_day(tmp_path):
    with Rig(tmp_path, sky.config(station={"longitude": 120}) | INFLUX) as rig:
        rig.receive(sky.observations(DAYS))
        rig.finish()
        rig.table["stations"]["here"]["longitude"] = 0
        rig.restart()
        rig.finish()
        sent = [unpack(parcel.data) for parcel in Outbox(rig.db).oldest(bulk=True, count=99) if parcel.is_table]
        last = {time: clear for day in sent for time, clear in zip(day.time, day.clear, strict=True)}
        assert list(last.values()) == [True] * len(DAYS)


def test_a_neighbour_that_is_removed_takes_its_testimony_with_it(tmp_path):
    station = SimulatedStation(Weather(["clear"] * 3, 1), interval_s=600, witnesses=["neighbour"])
    messages = list(simulated(station))
    for _, source, body in messages:
        if source == "photometer" and body["time"] > station.start + 1.4 * 86400:
            body["signals"] = {name: 0.9 * signal for name, signal in body["signals"].items()}
    with Rig(tmp_path, station.config()) as rig:
        rig.receive(messages)
        rig.finish()
        assert not rig.days("photometer")[-1].valid.any()
        del rig.table["instruments"]["neighbour"]
        rig.restart()
        rig.finish()
        alone = run(rig.table, [message for message in messages if message[1] != "neighbour"])
        assert list(map(pack, rig.days("photometer"))) == list(map(pack, alone.days))
