"""The daemon with a thousand instruments: how many messages, and how soon."""

import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson
import paho.mqtt.client as paho

from tests.support import load
from tests.support.daemon import COMMAND, DaemonProcess
from tests.support.servers import HOST, Influx, Mosquitto, wait_until

INSTRUMENTS = 1000


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


def ask(daemon, sql):
    with closing(sqlite3.connect(f"file:{daemon.state_dir}/aodstream.sqlite?mode=ro", uri=True)) as db:
        return db.execute(sql).fetchone()[0]


def answered(daemon):
    return int(ask(daemon, "SELECT coalesce(max(value), 0) FROM meta WHERE key = 'cursor'"))


def backlog(each=60):
    """Return the configuration of a thousand instruments, and their last so many minutes of messages."""
    table = load.network(INSTRUMENTS, load.noon_longitude())
    return table, load.interleaved(table, time.time() // 60 * 60 - 60.0 * np.arange(each, 0, -1))


class Bare:
    """The yardstick, with its session at a broker."""

    def __init__(self, folder, broker):
        self.command = [sys.executable, "-m", "tests.bench.bare", str(broker.port), folder / "bare.sqlite"]
        subprocess.run([*self.command, "0"], check=True, capture_output=True)

    def rate(self, count):
        return count / float(subprocess.run([*self.command, str(count)], check=True, capture_output=True).stdout)


def drain(daemon, count, command=COMMAND):
    """Start a daemon for which so many messages wait. Return its rate up to an empty outbox, and its peak in MB."""
    try:
        daemon.start(wait=False, command=command)
        first = wait_until(lambda: ask(daemon, "SELECT min(received) FROM journal"), 60)
        wait_until(lambda: answered(daemon) == count, 600)
        wait_until(lambda: not ask(daemon, "SELECT count(*) FROM outbox WHERE is_table"), 600)
        return count / (time.time() - first), peak_mb(daemon.process)
    finally:
        daemon.kill()


def throughput(folder):
    """The same backlog waits at the broker for the bare subscriber and for the daemon, which drain it in turn."""
    table, messages = backlog()
    with Mosquitto(folder / "broker") as broker, Influx(folder / "influx") as influx:
        sink = {"influxdb": {"url": influx.url, "api": "v1", "bucket": influx.new_database()}}
        daemons = [DaemonProcess(folder / name, table | extra, broker) for name, extra in (("a", {}), ("b", sink))]
        bare = Bare(folder, broker)
        for daemon in daemons:
            daemon.start().stop()
        broker.publish(messages)
        bare_rate = bare.rate(len(messages))
        print(f"{len(messages)} messages; bare subscriber: {bare_rate:.0f}/s")
        for daemon, goal in zip(daemons, ("stored results", "InfluxDB"), strict=True):
            rate, peak = drain(daemon, len(messages))
            print(f"up to {goal}: {rate:.0f}/s, {rate / bare_rate:.2f} of bare; peak {peak} MB")
        assert influx.count(sink["influxdb"]["bucket"], "clear", "observation") == len(messages)


def _measure(broker, influx, database, messages, rate=100):
    """Publishes at this rate; every fifth message is then asked for until InfluxDB has it."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect(HOST, broker.port)
    client.socket().setsockopt(6, 1, 1)  # TCP_NODELAY
    client.loop_start()
    sent, delays = [], []

    def publish():
        started = time.perf_counter()
        for number, (topic, payload) in enumerate(messages):
            time.sleep(max(started + number / rate - time.perf_counter(), 0))
            if number % 5 == 0:
                sent.append((time.perf_counter(), topic.split("/")[2], orjson.loads(payload)["time"]))
            client.publish(topic, payload, qos=1)

    publisher = threading.Thread(target=publish)
    publisher.start()
    while publisher.is_alive() or len(delays) < len(sent):
        if len(delays) < len(sent):
            at, name, stamp = sent[len(delays)]
            if influx.query(
                database, f"SELECT valid FROM aod WHERE instrument = '{name}' AND channel = '340' AND time = '{stamp}'"
            ):
                delays.append(1000 * (time.perf_counter() - at))
                continue
        time.sleep(0.005)
    client.disconnect()
    client.loop_stop()
    return "median {:.0f} ms, p99 {:.0f} ms, worst {:.0f} ms".format(*np.percentile(delays, [50, 99, 100]))


def latency(folder):
    table, now = load.network(INSTRUMENTS, load.noon_longitude()), time.time() // 60 * 60
    live = load.interleaved(table, now - 60.0 * np.arange(10, 0, -1))
    few = table | {"stations": dict(list(table["stations"].items())[:20])}
    old = load.interleaved(few, load.days(now - 86400 * 5.5, 4, 60))
    with Mosquitto(folder / "broker") as broker, Influx(folder / "influx") as influx:
        database = influx.new_database()
        with DaemonProcess(
            folder / "daemon", table | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}, broker
        ) as daemon:
            broker.publish(old + live[:1000])
            daemon.wait_idle(len(old) + 1000, 600)
            print("at 100 messages a second:", _measure(broker, influx, database, live[1000:4000]))

            gas = [{"time": now - 86400 * day, "ozone_du": 300} for day in (5, 4, 3, 2)]
            broker.publish([(f"aodstream/{station}/ancillary", body) for station in few["stations"] for body in gas])
            time.sleep(2)
            print("while days settle again:", _measure(broker, influx, database, live[4000:6000]), end="; ")
            print(daemon.api("status")["daemon"]["outbox"], "parcels still waited")
            daemon.wait_idle(0, 600)

            with subprocess.Popen([*COMMAND, "reprocess", "-c", daemon.path]) as reprocess:
                wait_until(lambda: ask(daemon, "SELECT count(answer) FROM requests"))
                print("during a reprocess:", _measure(broker, influx, database, live[6000:8000]), end="; ")
                print("it was still running" if reprocess.poll() is None else "it had ended")
            print(f"peak {peak_mb(daemon.process)} MB")
