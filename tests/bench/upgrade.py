"""An upgrade of ten years with the real daemon, while today's tracker stops; and the longest steps at the limits."""

import json
import sqlite3
import time
from contextlib import closing

import numpy as np
import orjson

from aodstream.daemon.heartbeat import heartbeat
from aodstream.model import limits
from aodstream.model.times import iso
from tests.support import load, sky
from tests.support.daemon import DaemonProcess
from tests.support.front import Front
from tests.support.pipeline import Rig
from tests.support.servers import Influx, Mosquitto, wait_until


def _stopped_tracker(since):
    """An hour of darkness, ending now, under a reference that sees the sun."""
    messages = []
    for stamp in np.arange(since, since + 3600, 60).tolist():
        messages.append(("aodstream/s0/i0", {"time": stamp, "signals": dict.fromkeys(load.CHANNELS, 3)}))
        messages.append(("aodstream/s0/reference", {"time": stamp, "aod": {"500": 0.1, "870": 0.05}}))
    return messages


def ten_years(folder):
    table, today = load.network(1, load.noon_longitude()), time.time() // 60 * 60 - 43200
    with Mosquitto(folder / "broker") as broker, Influx(folder / "influx") as influx, Front() as hook:
        services = {
            "influxdb": {"url": influx.url, "api": "v1", "bucket": influx.new_database()},
            "alerts": {"notify": [f"json://{hook.address}/hook"]},
        }
        with DaemonProcess(folder / "daemon", table | services, broker) as daemon:
            received = 0
            for year in range(-10, 0):
                messages = load.interleaved(table, load.days(today + year * 365 * 86400, 365, 900))
                broker.publish(messages)
                received += len(messages)
                daemon.wait_idle(received, 1200)
            daemon.stop()
            with closing(sqlite3.connect(daemon.state_dir / "aodstream.sqlite")) as db, db:
                db.execute("UPDATE meta SET value = ? WHERE key = 'derived_by'", (json.dumps("another version"),))
                (parcels,) = db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'outbox'").fetchone()
            hook.hooks.clear()
            daemon.start()
            started = time.monotonic()
            broker.publish(_stopped_tracker(time.time() - 3540))
            wait_until(lambda: any("no direct sun" in page["title"] for page in hook.hooks), 900)
            left = daemon.api("status")["daemon"]["days_waiting"]
            print(f"{received} messages; today's stop paged after {time.monotonic() - started:.0f} s, {left} days left")
            daemon.wait_idle(received, 3600)
            print(f"all days computed again after {time.monotonic() - started:.0f} s; {len(hook.hooks)} page in all")
        with closing(sqlite3.connect(daemon.state_dir / "aodstream.sqlite")) as db:
            (later,) = db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'outbox'").fetchone()
        print(f"parcels for InfluxDB: {parcels} at first, {later - parcels} through the upgrade, heartbeats included")


def _longest_step(rig):
    """Of working through all that is due, also after a change of the settings."""
    longest = 0
    for altitude_m in (0, 1):
        rig.table["stations"]["here"]["altitude_m"] = altitude_m
        for action in (rig.restart, *[lambda: rig.pipeline.step(eager=True)] * 4):
            working = True
            while working:
                started = time.perf_counter()
                working = action()
                longest = max(longest, time.perf_counter() - started)
            rig.steady += 61
        assert not (rig.pipeline.overdue() or rig.pipeline.failure)
        rig.receive(sky.observations([altitude_m + 0.123]))
    return longest


def longest_steps(folder):
    noon, signals = sky.NOON, sky.observations([0])[0][2]["signals"]
    weather = {"pressure_hpa": 1000, "air_temperature_c": 20, "relative_humidity_pct": 50, "ghi_wm2": 500}
    stamps = noon + np.linspace(-43000, 43000, limits.OBSERVATIONS_PER_DAY - 10)
    lines = [f"{iso(stamp)},80000" for stamp in range(int(noon) - 43000, int(noon) + 43000)]
    cases = {
        "weather every 2 s for 12 days, and ozone_max_age_h = 240": (
            sky.config({"ozone_max_age_h": 240}),
            [
                *(
                    ("here", "ancillary", orjson.dumps(weather | {"time": noon + 43200 - 2 * n}))
                    for n in range(12 * 43200)
                ),
                *sky.observations(range(-1700, 300, 5)),
            ],
        ),
        "100,000 observations in a day": (
            sky.config(),
            [("here", "one", {"time": stamp, "signals": signals}) for stamp in stamps.tolist()],
        ),
        "86,000 lines in a day, 2,000 to a message": (
            sky.config(columns={"time": 1, "signals": dict.fromkeys(sky.WAVELENGTHS, 2)}),
            [("here", "one", "\n".join(lines[n : n + 2000]).encode()) for n in range(0, len(lines), 2000)],
        ),
    }
    for number, (name, (table, messages)) in enumerate(cases.items()):
        with Rig(folder / str(number), table, now=noon + 86400) as rig:
            rig.receive(messages)
            print(f"{name}: {_longest_step(rig):.2f} s", flush=True)


def heartbeat_steps(folder):
    """The heartbeat of a thousand instruments, each with an open day."""
    table = load.network(1000, load.noon_longitude()) | {
        "influxdb": {"url": "http://127.0.0.1:1", "api": "v1", "bucket": "unused"}
    }
    with Rig(folder, table, now=time.time()) as rig:
        rig.receive(
            [(*topic.split("/")[1:], body) for topic, body in load.interleaved(table, np.array([rig.now - 60]))]
        )
        while rig.pipeline.step(eager=True):
            pass
        longest = []
        for _ in range(9):
            marks = [time.perf_counter(), *(time.perf_counter() for _ in heartbeat(rig.pipeline, "bench", {}))]
            longest.append(np.diff([*marks, time.perf_counter()]).max())
    print(f"its longest step: median {1000 * np.median(longest):.1f} ms, worst {1000 * max(longest):.1f} ms")
