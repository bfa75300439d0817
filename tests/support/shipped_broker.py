"""Real Mosquitto with the shipped configuration and ACL, as deploy/broker.sh lays them down, on loopback."""

import asyncio
import json
import os
import socket
import subprocess
import tempfile

import aiomqtt
from paho.mqtt.publish import multiple

from aodstream.cli.demo_run import STATION_WEEK
from tests.support.data import ROOT
from tests.support.once import once_per_run
from tests.support.servers import HOST, Server, free_port, listening, program, wait_until

DEPLOY = ROOT / "deploy"


def _lay_down(folder, stations):
    for arguments in (("setup", "broker.example.org"), *(("add", name) for name in stations)):
        assert (done := _script(folder, *arguments)).returncode == 0, done.stderr


def _script(folder, *arguments):
    command = [DEPLOY / "broker.sh", "--root", folder, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


@once_per_run
def _laid_down(*stations):
    """Return a tar archive of what `broker.sh` makes for these stations."""
    with tempfile.TemporaryDirectory() as folder:
        _lay_down(folder, stations)
        return subprocess.run(["tar", "c", "-C", folder, "etc"], capture_output=True, check=True).stdout


class ShippedMosquitto(Server):
    """It has the daemon's user, `aodstream`, and one for each of `stations`. Use it in a `with` statement.

    Making a key is slow, so its files are a copy of one set-up, unless `broker.sh` is to make them `afresh`.
    """

    def __init__(self, folder, stations=("simulated", "other"), afresh=False):
        super().__init__(folder)
        self.tls_port = free_port()
        self.credentials = folder / "etc/aodstream/credentials"
        self.acl = folder / "etc/mosquitto/aodstream/acl"
        self.certificate = folder / "etc/mosquitto/aodstream/broker.crt"
        if afresh:
            _lay_down(folder, stations)
        else:
            subprocess.run(["tar", "xp", "-C", folder], input=_laid_down(*stations), check=True)
        included = folder / "etc/mosquitto/conf.d"
        for path in included.iterdir():
            text = path.read_text().replace("/etc/", f"{folder}/etc/").replace("listener 1883", f"listener {self.port}")
            path.write_text(text.replace("listener 8883", f"listener {self.tls_port} {HOST}"))
        main = folder / "mosquitto.conf"
        main.write_text(
            f"persistence_location {folder}/\ninclude_dir {included}\n" + "user root\n" * (not os.geteuid())
        )
        self.command = [program("mosquitto"), "-c", str(main)]

    def start(self):
        super().start()
        wait_until(lambda: listening(self.tls_port))
        return self

    def script(self, *arguments):
        return _script(self.folder, *arguments)

    def grant(self, station, *topics):
        """Run `broker.sh grant`, and reload the broker as the script does on a real machine."""
        assert (done := self.script("grant", station, *topics)).returncode == 0, done.stderr
        if self.process and self.process.poll() is None:
            self.reload()

    def password(self, user):
        return (self.credentials / ("mqtt-password" if user == "aodstream" else f"station-{user}")).read_text().strip()

    def login(self, user):
        """Return the keys of a `[publish]` table."""
        return {"username": user, "password": self.password(user)}

    def settings(self, user="aodstream"):
        """Return an `[mqtt]` table."""
        return {"host": HOST, "port": self.port} | self.login(user)

    def publish(self, user, messages, qos=1, retain=False):
        """Send pairs of topic and payload (bytes, text, or a dict for JSON) under MQTT 3.1.1, as a logger does."""
        bodies = [
            (topic, json.dumps(body) if isinstance(body, dict) else body, qos, retain) for topic, body in messages
        ]
        multiple(bodies, HOST, self.port, auth=self.login(user))

    def client(self, user, **options):
        options["socket_options"] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        return aiomqtt.Client(HOST, self.port, timeout=30, **self.login(user), **options)

    def over_tls(self, user, credential):
        """A whole configuration."""
        mqtt = {"host": HOST, "port": self.tls_port, "ca_file": self.certificate}
        return STATION_WEEK.config() | {"mqtt": mqtt | {"username": user, "password": {"credential": credential}}}


async def next_payload(client):
    return (await asyncio.wait_for(anext(client.messages), 30)).payload
