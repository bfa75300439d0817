"""Delivers a rig's outbox to real InfluxDB, and reads back what stands there."""

import asyncio

from aodstream.daemon.delivery import InfluxDelivery
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.services.influx import InfluxWriter
from aodstream.store.outbox import Outbox

# As the manual says to tell the points that stand from those that were taken back.
STANDING = {
    "observation": "flags !~ /withdrawn/",
    "aod": "flags !~ /withdrawn/",
    "day": "observations > 0",
    "daily_mean": "valid = true",
    "response": "withdrawn != true",
    "langley": "withdrawn != true",
}
TAGS = ("station", "instrument", "channel", "witness", "half")


def influx_table(influx, database, **settings):
    return {"influxdb": {"url": influx.url, "api": "v1", "bucket": database} | settings}


def deliver(rig, requests=100_000):
    """Returns how many requests it took."""

    async def send():
        delivery = InfluxDelivery(Outbox(rig.db), InfluxWriter(rig.config.influxdb), ServiceFaults(rig.pipeline.clock))
        sent = 0
        while sent < requests and await delivery.send_some():
            sent += 1
        await delivery.writer.close()
        return sent

    count = asyncio.run(send())
    assert Outbox(rig.db).rejected() == (0, None)
    return count


def standing(influx, database, instruments=None):
    """By measurement, tags and time, each point's fields."""
    points = {}
    for measurement, condition in STANDING.items():
        for row in influx.query(database, f'SELECT * FROM "{measurement}" WHERE {condition}'):
            if instruments is None or (row["station"], row["instrument"]) in instruments:
                key = (measurement, *(row.pop(tag, None) for tag in TAGS), row.pop("time"))
                outdated = (row.get("missing") or "").split("|")
                points[key] = {name: value for name, value in row.items() if value is not None and name not in outdated}
    return points


def assert_same_points(found, expected):
    """InfluxDB cannot erase a field, so `found` may have further ones. A valid value has none of those."""
    assert found.keys() == expected.keys()
    for key, fields in expected.items():
        differing = {
            name: (found[key].get(name), value) for name, value in fields.items() if found[key].get(name) != value
        }
        assert not differing, (key, differing)
