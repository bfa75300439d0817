"""The installed command, and the daemon as a process of its own."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryFile

from aodstream.config.template import toml_key
from tests.support.forks import launch
from tests.support.servers import HOST, free_port, wait_until

COMMAND = [sys.executable, "-m", "aodstream"]


def aodstream(*arguments, ok=True, env=None, **options):
    """Runs the command. It must succeed, or fail, as `ok` says, and never with a traceback."""
    command = [*COMMAND, *map(str, arguments)]
    with TemporaryFile("w+") as out, TemporaryFile("w+") as errors:
        process = launch(command, stdout=out, stderr=errors, env=os.environ | (env or {}), **options)
        try:
            process.wait(300)
        finally:
            process.kill()
        out.seek(0)
        errors.seek(0)
        done = subprocess.CompletedProcess(command, process.returncode, out.read(), errors.read())
    assert (done.returncode == 0) == ok, done.stdout[-2000:] + done.stderr[-2000:]
    assert "Traceback" not in done.stderr
    assert "internal error" not in done.stderr, done.stderr
    return done


def toml(table):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{toml_key(key)} = {value(each)}" for key, each in item.items()) + "}"
        if isinstance(item, list | tuple):
            return "[" + ", ".join(map(value, item)) + "]"
        return (
            item.isoformat()
            if isinstance(item, datetime)
            else json.dumps(str(item) if isinstance(item, Path) else item)
        )

    return "".join(f"{key} = {value(item)}\n" for key, item in table.items())


def wire(sent, station="simulated"):
    """A simulated station's messages as topics and payloads."""
    return [(f"aodstream/{station}/{each.source}", each.body) for each in sent]


class DaemonProcess:
    """`table` is the configuration; the state directory, the HTTP port and the broker are filled in."""

    def __init__(self, folder, table, broker, env=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.path, self.log, self.env = folder / "aodstream.toml", folder / "daemon.log", env or {}
        self.state_dir, self.process = folder / "state", None
        self.url = f"http://{HOST}:{free_port()}"
        self.table = {"state_dir": self.state_dir, "http": {"listen": self.url.removeprefix("http://")}} | table
        self.table["mqtt"] = {"host": HOST, "port": broker.port} | table.get("mqtt", {})
        self.save()

    def save(self):
        self.path.write_text(toml(self.table))

    def get(self, path):
        """Status and text; 0 if nothing listens."""
        try:
            with urllib.request.urlopen(self.url + path, timeout=20) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def api(self, path):
        status, text = self.get(f"/api/v1/{path}")
        assert status == 200, text
        return json.loads(text)

    def start(self, wait=True, command=COMMAND, **options):
        with self.log.open("ab") as log:
            self.process = launch([*command, "run", "-c", self.path], stderr=log, env=os.environ | self.env, **options)
        if wait:
            wait_until(lambda: self.process.poll() is not None or self.get("/healthz")[0] == 200, 60, "readiness")
            assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
        return self.process and self.process.wait(30)

    def kill(self):
        self.stop(signal.SIGKILL)

    def command(self, *arguments, **options):
        return aodstream(*arguments, "-c", self.path, env=self.env, **options)

    def wait_idle(self, received, timeout_s=90):
        """Until so many distinct messages have come, every closed day is settled, and the outbox is empty."""

        def idle():
            state = self.api("status")["daemon"]
            return state["received"] >= received and not (state["backlog"] or state["days_waiting"] or state["outbox"])

        wait_until(idle, timeout_s, "an idle daemon")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
