"""A seeded run in which everything fails in turn, and nothing may be lost."""

import random
import resource
import sys
import time
from collections import Counter

import aodstream
from tests.support import load
from tests.support.daemon import DaemonProcess
from tests.support.data import ROOT
from tests.support.equal import assert_influx_equals
from tests.support.front import Front
from tests.support.servers import Influx, Mosquitto, wait_until

INSTRUMENTS = 4
YEAR_S = 365 * 86400
CLIENT_ID = "fault-run"
ACL = "topic write aodstream/#\n" + (ROOT / "deploy/mosquitto/acl").read_text()  # one client plays every station
# The clock must be replaced before anything is imported, so this daemon is a new interpreter each time.
STEPPED = {"command": [sys.executable, "-m", "tests.support.stepped"], "fresh": True}


class FaultRun:
    """Each fault sends its share of the messages while it holds, and shows that it took effect."""

    def __init__(self, daemon, broker, influx, front, outage_s, rng):
        self.daemon, self.broker, self.influx, self.front, self.outage_s, self.rng = (
            daemon,
            broker,
            influx,
            front,
            outage_s,
            rng,
        )

        self.sent = set()

    def state(self):
        return self.daemon.api("status")["daemon"]

    def sigkill(self, send):
        send()
        time.sleep(self.rng.uniform(0, 0.3))
        self.daemon.kill()
        self.daemon.start(**STEPPED)

    def broker_restart(self, send):
        send()
        self.broker.stop()
        wait_until(lambda: not self.state()["connected"])
        self.broker.start()
        wait_until(lambda: self.state()["connected"])

    def broker_reload(self, send):
        """The broker has the daemon's session only from its disk when it reads the ACL again."""
        self.daemon.stop()
        self.broker.stop()
        self.broker.start().reload()
        send()
        self.daemon.start(**STEPPED)

    def lost_session(self, send):
        """What is sent meanwhile is lost, and is sent again when the alert says so."""
        wait_until(lambda: self.state()["received"] == len(self.sent), 300)
        self.daemon.stop()
        self.broker.forget_sessions()
        send()
        self.daemon.start(**STEPPED)
        wait_until(lambda: "session" in self._causes())
        send()

    def second_client(self, send):
        """The two share the messages. Only the other's share is sent again."""
        drops = self.broker.log.read_text().count("already connected")
        with self.broker.rival(CLIENT_ID, "aodstream") as taken:
            send()
            wait_until(lambda: self.broker.log.read_text().count("already connected") > drops + 4)
            wait_until(lambda: "client_id" in self._causes())
        self.broker.publish(taken)

    def _causes(self):
        alerts = self.daemon.api("alerts")["firing"]
        return [cause for alert in alerts if alert["kind"] == "delivery" for cause in alert["evidence"]["causes"]]

    def send(self, share):
        self.sent.update(share)
        self.broker.publish(share)

    def influx_down(self, send):
        self.influx.stop()
        send()
        wait_until(lambda: "influxdb" in self.state()["troubles"])
        time.sleep(self.outage_s)
        self.influx.start()

    def _reply(self, send, *replies):
        self.front.replies.extend(replies)
        send()
        wait_until(lambda: not self.front.replies, 120)

    def influx_401(self, send):
        self._reply(send, 401, 401)

    def influx_413(self, send):
        self._reply(send, 413)

    def influx_429(self, send):
        self._reply(send, (429, {"Retry-After": 1}))

    def influx_500(self, send):
        self._reply(send, 500, 500)

    def influx_partial_400(self, send):
        self._reply(send, "partial")

    def full_disk(self, send):
        """No file of the daemon can be written to, its log included."""
        resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        send()
        wait_until(lambda: self.daemon.get("/healthz")[0] == 503 and "disk" in self.state()["troubles"])
        resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_until(lambda: self.daemon.get("/healthz")[0] == 200)

    def _step(self, send, seconds):
        for offset in (seconds, 0):
            self.daemon.offset_file.write_text(str(offset))
            time.sleep(0.7)
            if offset:
                send()
                assert (self.daemon.api("status")["time"] > time.strftime("%Y-%m-%d")) == (offset > 0)

    def clock_forward(self, send):
        self._step(send, 3 * YEAR_S)

    def clock_back(self, send):
        self._step(send, -30 * YEAR_S)  # every stamp now seems to lie in the future


FAULTS = [name for name in vars(FaultRun) if not name.startswith("_") and name not in ("state", "send")]


def fault_run(folder, messages, rounds, outage_s, seed=1):
    rng, table = random.Random(seed), load.network(INSTRUMENTS)
    interval_s = 60 if messages > 20_000 else 300
    span = load.days(1_700_000_000, messages * interval_s // (INSTRUMENTS * 36_000) + 2, interval_s)
    good = load.interleaved(table, span)[: messages - messages // 100]
    bad = [(rng.choice(good)[0], b"\xff{ not a message %d" % number) for number in range(messages - len(good))]
    # Out of order by up to some hours, with a few sent twice.
    stream = sorted(enumerate(good), key=lambda pair: pair[0] + rng.uniform(0, 400))
    stream = [message for _, message in stream]
    for extra in (*bad, *rng.sample(good, len(bad))):
        stream.insert(rng.randrange(len(stream)), extra)
    plan = FAULTS * rounds
    rng.shuffle(plan)

    with Mosquitto(folder / "broker", ACL) as broker, Influx(folder / "influx") as influx, Front(influx) as front:
        database = influx.new_database()
        services = {
            "influxdb": {"url": front.url, "bucket": database},
            "mqtt": {"username": "aodstream", "client_id": CLIENT_ID},
        }
        daemon = DaemonProcess(folder / "daemon", table | services, broker)
        daemon.offset_file = folder / "offset"
        daemon.offset_file.write_text("0")
        daemon.env = {"CLOCK_OFFSET": str(daemon.offset_file)}
        try:
            run = FaultRun(daemon.start(**STEPPED), broker, influx, front, outage_s, rng)
            for number, fault in enumerate(plan):
                share = stream[number * len(stream) // len(plan) : (number + 1) * len(stream) // len(plan)]
                getattr(run, fault)(lambda share=share: run.send(share))
            wait_until(lambda: run.state()["quarantine"] == len(bad), 300, "a quarantine of just the bad messages")
            daemon.wait_idle(messages, 900)
            state = run.state()
        finally:
            daemon.kill()
        assert (state["received"], state["quarantine"], state["rejected_lines"]) == (messages, len(bad), 0)
        assert "Traceback" not in daemon.log.read_text()
        (folder / "all.jsonl").write_bytes(b"".join(load.as_lines(good)))
        expected = aodstream.process_files(daemon.path, folder / "all.jsonl")
        assert len(expected) == len(good)
        assert_influx_equals(influx, database, expected, [name for name in load.CHANNELS if name != "935"])
    return f"{len(good)} results equal to `process`, {len(bad)} in quarantine, none lost, after {dict(Counter(plan))}"
