"""Real Mosquitto and InfluxDB, each on a free loopback port with its own folder."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import time
import urllib.parse
import urllib.request
import uuid
from contextlib import contextmanager

import paho.mqtt.client as paho

HOST = "127.0.0.1"
THRIFTY = ["GOGC=400", "GOMAXPROCS=1"] * ("PYTEST_VERSION" in os.environ)  # InfluxDB then computes a third less.


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=30, what="the condition"):
    """Returns the condition's first true value."""
    deadline, pause_s = time.monotonic() + timeout_s, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{what} did not hold within {timeout_s} s"
        time.sleep(pause_s)
        pause_s = min(1.3 * pause_s, 0.15)  # Asking a server costs both sides time.
    return value


async def until(condition, timeout_s=30):
    """`wait_until`, for a test whose event loop must go on."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):
            await asyncio.sleep(0.02)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert found, f"{name} is missing: `make test` installs it"
    return found


class Server:
    process = None

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        folder.mkdir(parents=True, exist_ok=True)
        self.log = folder / "log"

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_until(lambda: listening(self.port) or self.process.poll() is not None, what=type(self).__name__)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(30)

    def reload(self):
        """As logrotate has Mosquitto do. It handles the signal within a turn of its loop, which lasts 0.1 s."""
        wait_until(self._catches_sighup)  # It listens before that, and until then the signal would kill it.
        self.process.send_signal(signal.SIGHUP)
        time.sleep(0.3)

    def _catches_sighup(self):
        with open(f"/proc/{self.process.pid}/status") as status:
            caught = next(int(line.split()[1], 16) for line in status if line.startswith("SigCgt"))
        return caught >> (signal.SIGHUP - 1) & 1

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Mosquitto(Server):
    """It asks for no password. `acl` is the text of an ACL file, and `settings` are added to its configuration."""

    def __init__(self, folder, acl=None, settings="max_inflight_messages 1000\n"):
        super().__init__(folder)
        if acl is not None:
            (folder / "acl").write_text(acl)
            settings += f"acl_file {folder}/acl\n"
        (folder / "mosquitto.conf").write_text(
            f"listener {self.port} {HOST}\nallow_anonymous true\nmax_queued_messages 0\n{settings}"
            f"set_tcp_nodelay true\npersistence true\npersistence_location {folder}/\n"
            + ("user root\n" if os.geteuid() == 0 else "")
        )
        self.command = [program("mosquitto"), "-c", str(folder / "mosquitto.conf")]

    def forget_sessions(self):
        self.stop()
        (self.folder / "mosquitto.db").unlink()
        self.start()

    @contextmanager
    def rival(self, client_id, username=None):
        """A client that keeps taking over this session. Yields the list of the messages that it took."""
        client, taken = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, clean_session=False), []
        client.username = username
        client.on_message = lambda _client, _data, message: taken.append((message.topic, message.payload))
        client.reconnect_delay_set(0.1, 0.1)
        client.connect(HOST, self.port)
        client.loop_start()
        try:
            yield taken
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, messages, retain=False):
        """Pairs of topic and payload (bytes, text, or a dict for JSON). Returns when all are acknowledged."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(500)
        client.connect(HOST, self.port)
        client.loop_start()
        try:
            pending = []
            for topic, payload in messages:
                body = json.dumps(payload) if isinstance(payload, dict) else payload
                pending.append(client.publish(topic, body, qos=1, retain=retain))
                if len(pending) == 2000:
                    pending[1000].wait_for_publish(30)
                    del pending[:1000]
            for sent in pending:
                sent.wait_for_publish(30)
                assert sent.is_published()
        finally:
            client.disconnect()
            client.loop_stop()


class Influx(Server):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"http://{HOST}:{self.port}"
        settings = folder / "influxdb.conf"
        settings.write_text(
            f'reporting-disabled = true\nreporting-enabled = false\nbind-address = "{HOST}:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
            "query-log-enabled = false\n[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "{HOST}:{self.port}"\nlog-enabled = false\n'
        )
        self.command = ["env", *THRIFTY, program("influxd"), "-config", str(settings)]

    def query(self, database, text):
        """Rows as dicts, with their tags, and times in milliseconds."""
        form = urllib.parse.urlencode({"db": database, "q": text, "epoch": "ms"}).encode()
        with urllib.request.urlopen(f"{self.url}/query", form, timeout=60) as reply:
            results = json.load(reply)["results"]
        assert not any("error" in result for result in results), results
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for result in results
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]

    def count(self, database, field, rest):
        """For example, count(database, "valid", "aod WHERE settled = true")."""
        return sum(row["count"] for row in self.query(database, f'SELECT count("{field}") FROM {rest}'))

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        self.query("", f"CREATE DATABASE {name}")
        return name
