"""Stored data follow a change of the configuration: nothing is hidden, doubled, or left valid."""

import numpy as np
import pytest

from aodstream.daemon import retention
from aodstream.daemon.delivery import InfluxDelivery
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.model.messages import Note
from aodstream.model.times import iso
from aodstream.services.influx import InfluxWriter
from aodstream.store.outbox import Outbox
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records
from aodstream.store.renames import orphans
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import as_config, run

MINUTES = (np.arange(-240, 240, 20) + 1440 * np.arange(3)[:, None]).ravel()


def stamped(messages, ahead_s):
    return [(*address, body | {"time": body["time"] + ahead_s(body["time"])}) for *address, body in messages]


def with_a_dead_channel():
    messages = sky.observations(MINUTES)
    for *_, body in messages[24:]:
        body["signals"]["675"] = 0
    return messages


@pytest.fixture
def rig(tmp_path, influx, database):
    """Three days, with a firing alert and a note, all in InfluxDB."""
    with Rig(tmp_path, sky.config() | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}) as rig:
        with rig.db.transaction():
            Records(rig.db).add_note(Note("one", "bad", sky.NOON, sky.NOON + 60))
        rig.receive(with_a_dead_channel())
        yield rig


async def adopted(rig):
    rig.restart()
    rig.finish()
    delivery = InfluxDelivery(Outbox(rig.db), InfluxWriter(rig.config.influxdb), ServiceFaults(rig.pipeline.clock))
    while await delivery.send_some():
        pass
    await delivery.writer.close()


def last_states(influx, database):
    rows = influx.query(database, "SELECT summary, instrument, state FROM alert WHERE kind = 'channel_fault'")
    return {row["instrument"]: row["state"] for row in rows}


async def test_history_notes_and_alerts_follow_former_names(rig, influx, database):
    await adopted(rig)
    before, paged = rig.days("one"), rig.page()
    station, instrument = rig.table["stations"]["here"], rig.table["instruments"]["one"] | {"station": "roof"}
    rig.table |= {"stations": {"roof": station}, "instruments": {"uno": instrument}}
    assert [(each.stream, each.days) for each in orphans(as_config(rig.table), rig.db)] == [("here/one", 3)]

    station["former_names"], instrument["former_names"] = ["here"], ["one"]
    await adopted(rig)
    assert orphans(rig.config, rig.db) == []
    for old, new in zip(before, rig.days("uno"), strict=True):
        assert (new.station, new.instrument) == ("roof", "uno")
        np.testing.assert_array_equal(new.channel_flags, old.channel_flags)
    assert rig.page() == paged
    assert [(alert["instrument"], alert["state"]) for alert in rig.alerts()] == [("uno", "firing")]
    assert last_states(influx, database) == {"one": "resolved", "uno": "firing"}
    valid = sum(day.valid.sum() for day in before)
    assert influx.count(database, "valid", "aod WHERE valid = true AND instrument = 'uno'") == valid
    assert influx.count(database, "valid", "aod WHERE valid = true") == valid

    rig.receive(sky.observations([3 * 1440]))  # from a publisher that still uses the old topic
    rig.finish()
    assert len(rig.days("uno")) == 4


async def test_a_removed_channel_is_withdrawn_and_a_removed_instruments_alert_ends(rig, influx, database):
    await adopted(rig)
    instrument = rig.table["instruments"]["one"]
    del instrument["channels"]["1020"], instrument["calibrations"][0]["v0"]["1020"]
    await adopted(rig)
    assert influx.count(database, "valid", "aod WHERE valid = true AND channel = '1020'") == 0
    assert influx.count(database, "clear", "observation WHERE clear = true") == len(MINUTES) - 1  # but for the note's
    assert last_states(influx, database) == {"one": "firing"}
    rig.table["instruments"] = {}
    await adopted(rig)
    assert last_states(influx, database) == {"one": "resolved"}


async def test_a_daily_mean_that_goes_away_does_not_stay_valid(rig, influx, database):
    def means():
        rows = influx.query(database, "SELECT aod, channel FROM daily_mean WHERE valid = true")
        return {(iso(row["time"] / 1000)[5:10], row["channel"]): row["aod"] for row in rows}

    await adopted(rig)
    assert [means()[day, "500"] for day in ("06-21", "06-22", "06-23")] == pytest.approx([0.1] * 3, abs=0.001)
    assert influx.count(database, "signal", "aod WHERE channel = '500'") == len(MINUTES)
    instrument = rig.table["instruments"]["one"]
    del instrument["calibrations"][0]["v0"]["440"]
    del instrument["channels"]["1020"], instrument["calibrations"][0]["v0"]["1020"]
    instrument["time_offset_s"] = 86400
    await adopted(rig)
    assert {day for day, _ in means()} == {"06-22", "06-23", "06-24"}
    assert {channel for _, channel in means()} == {"500", "675", "870"}


async def test_moving_a_station_a_little_rewrites_its_health_points(rig, influx, database):
    await adopted(rig)
    rig.table["stations"]["here"]["longitude"] = 0.0004
    await adopted(rig)
    assert influx.count(database, "observations", "day") == 3


def test_messages_from_the_future_are_read_again_when_the_offset_is_corrected(tmp_path):
    with Rig(tmp_path, sky.config(), now=sky.NOON + 86400) as rig:
        rig.receive(stamped(sky.observations(range(10)), lambda time: 30 * 86400))
        rig.finish()
        assert Quarantine(rig.db).count() == 10
        rig.table = sky.config(time_offset_s=-30 * 86400)
        rig.restart()
        rig.finish()
        assert (Quarantine(rig.db).count(), len(rig.days("one")[0])) == (0, 10)


def test_retention_keeps_a_payload_whose_later_rows_are_recent(tmp_path):
    table = sky.config(columns={"time": 1, "signals": dict.fromkeys(sky.WAVELENGTHS, 2)}) | {"retention_days": 7}
    with Rig(tmp_path, table) as rig:
        rig.receive([("here", "one", f"{iso(sky.NOON)},80000\n{iso(sky.NOON + 40 * 86400)},80000\n".encode())])
        rig.finish()
        list(retention.purge(rig.pipeline))
        (day,) = rig.days("one")
        assert len(rig.pipeline.archive.observations("one", 2 * int(day.time[0] // 86400))) == 1


def test_a_dated_correction_mends_the_days_that_it_names_and_no_others(tmp_path):
    start = sky.NOON + 43200
    true = sky.observations(MINUTES)
    wrong = stamped(true, lambda time: 3600 + 0.001 * (time + 3600 - start) / 0.999 if time > start else 0)
    clock = [{"from": iso(start), "offset_s": -3600, "drift_s_per_day": -86.4}]
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(wrong)
        rig.finish()
        rig.table = sky.config(clock=clock)
        rig.restart()
        rig.finish()
        for mended, right in zip(rig.days("one"), run(sky.config(), true).days, strict=True):
            np.testing.assert_allclose(mended.time, right.time, atol=0.01, rtol=0)
            np.testing.assert_allclose(mended["aod"], right["aod"], atol=1e-5)


def test_a_model_yields_to_a_measurement_and_a_later_issue_to_none(tmp_path):
    def ozone(*bodies):
        messages = [("here", "ancillary", {"time": sky.NOON} | body) for body in bodies]
        results = run(sky.config(), [*messages, *sky.observations([0])]).results()
        return results["ozone_du"][0], results.texts()["ozone_source"][0]

    assert ozone({"ozone_du": 250, "model": True}) == (250, "model")
    assert ozone({"ozone_du": 250, "model": True}, {"ozone_du": 330}) == (330, "measured")
    issues = [{"ozone_du": 330, "issued": "2024-06-23T00:00Z"}, {"ozone_du": 310, "issued": "2024-06-22T00:00Z"}]
    assert ozone(*issues) == ozone(*issues[::-1]) == (330, "measured")
