"""The daemon as a process, with real Mosquitto."""

import csv
import io
import json
import os
import resource
import signal
import socket
import sys
import time
import urllib.request

import numpy as np
import pytest
from aiosmtpd.controller import Controller

from tests.support import sky
from tests.support.daemon import aodstream
from tests.support.front import Front
from tests.support.servers import HOST, free_port, wait_until


def wire(messages):
    return [(f"aodstream/{station}/{source}", body) for station, source, body in messages]


def log_of(daemon):
    return [json.loads(line) for line in daemon.log.read_text().splitlines()]


def test_bad_input_is_quarantined_and_neither_stops_the_stream_nor_comes_twice(daemon_for, broker):
    good = wire(sky.observations(range(6)))
    broker.publish(good[:1], retain=True)
    daemon = daemon_for(sky.config()).start()
    rubbish = [("aodstream/here/one", b"\xff%d" % number) for number in range(1100)]  # more than the broker's window
    broker.publish([*rubbish, ("aodstream/here/one", bytes(5 << 20)), ("aodstream/there/x", b"{}"), *good[1:3]])
    daemon.wait_idle(1105)

    broker.stop()
    wait_until(lambda: daemon.get("/healthz")[0] == 503)
    broker.start()
    wait_until(lambda: daemon.get("/healthz")[0] == 200)
    broker.publish(good[3:5])
    daemon.wait_idle(1107)
    assert "already running" in daemon.command("run", ok=False).stderr
    assert daemon.stop() == 0
    broker.publish(good[5:])
    daemon.start().wait_idle(1108)

    assert daemon.api("instruments/one/days/2024-06-21")["clear"] == [True] * 6
    state = json.loads(daemon.command("status", "--json").stdout)
    assert (state["daemon"]["running"], state["daemon"]["received"], state["daemon"]["quarantine"]) == (
        True,
        1108,
        1102,
    )
    assert "larger than the limit" in daemon.command("status").stdout
    assert "aodstream_quarantine 1102.0" in daemon.get("/metrics")[1]
    assert {entry["event"] for entry in log_of(daemon)} >= {"started", "quarantined", "stopped"}


HANGING = """
import os, time
from aodstream.daemon.pipeline import Pipeline
from aodstream.cli.main import main
step = Pipeline.step
def hanging(self):
    while os.path.exists(os.environ["HANG"]):
        time.sleep(0.05)
    return step(self)
Pipeline.step = hanging
main()
"""


def test_systemd_hears_ready_and_pings_that_stop_while_the_pipeline_hangs(daemon_for, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"aodstream-test-{os.getpid()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(30)
        env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "800000", "HANG": str(tmp_path / "hang")}
        daemon = daemon_for(sky.config(), env).start(command=[sys.executable, "-c", HANGING])

        def heard():
            return systemd.recv(4096).decode().split("\n")[0]

        assert [heard() for _ in range(3)] == ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
        (tmp_path / "hang").touch()
        systemd.settimeout(1.5)
        with pytest.raises(TimeoutError):
            for _ in range(20):
                heard()
        (tmp_path / "hang").unlink()
        systemd.settimeout(30)
        assert heard() == "WATCHDOG=1"
        daemon.process.send_signal(signal.SIGTERM)
        wait_until(lambda: heard() == "STOPPING=1")
        assert daemon.process.wait(30) == 0


def test_a_reload_takes_a_calibration_and_an_instrument_and_a_bad_file_changes_nothing(
    daemon_for, broker, influx, database
):
    daemon = daemon_for(sky.config() | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}).start()
    messages = sky.observations(np.arange(-300, 300))
    broker.publish(wire(messages[:200]))

    daemon.path.write_text("stations = 3\n")
    daemon.process.send_signal(signal.SIGHUP)
    assert "stations" in wait_until(lambda: daemon.api("status")["daemon"]["reload_error"])
    broker.publish(wire(messages[200:400]))

    one = daemon.table["instruments"]["one"]
    daemon.table["instruments"] = {
        "one": one | {"calibrations": [{"time": "2024-01-01", "v0": {"500": 1.01 * sky.V0}}]},
        "two": one,
    }
    daemon.save()
    broker.publish(wire(("here", "two", body) for *_, body in messages[:10]))
    daemon.process.send_signal(signal.SIGHUP)
    broker.publish(wire(messages[400:]))
    wait_until(lambda: len(daemon.api("status")["instruments"]) == 2)
    daemon.wait_idle(610)
    assert (
        influx.count(
            database, "aod", "aod WHERE channel = '500' AND instrument = 'one' AND settled = true AND aod > 0.103"
        )
        == 600
    )
    assert influx.count(database, "aod", "aod WHERE channel = '500' AND instrument = 'two'") == 10


def test_reprocess_notes_and_exports_work_with_the_daemon_running_or_not(
    daemon_for, broker, influx, database, tmp_path
):
    daemon = daemon_for(sky.config() | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}).start()
    broker.publish(wire(sky.observations([*range(10), *range(1440, 1450)])))
    daemon.wait_idle(20)
    influx.query(database, "DROP MEASUREMENT aod")
    daemon.command("reprocess", "--from", "2024-06-22")
    assert influx.count(database, "aod", "aod") == 10 * 5

    formula = '=HYPERLINK("x","y")'
    daemon.command(
        "note", "bad", formula, "--from", "2024-06-22T12:00Z", "--to", "2024-06-22T12:02Z", "--channel", "500"
    )
    wait_until(lambda: influx.count(database, "aod", "aod WHERE flags = 'logbook'") == 3)
    assert [
        row["text"] for row in csv.DictReader(io.StringIO(daemon.command("export", "--format", "logbook").stdout))
    ] == [f"'{formula}"]
    rows = list(csv.DictReader(io.StringIO(daemon.command("export", "--from", "2024-06-22").stdout)))
    assert [row["flags_500"] for row in rows] == ["logbook"] * 3 + [""] * 7
    daemon.command("backup", tmp_path / "copy")
    assert (tmp_path / "copy/aodstream.sqlite").exists()

    daemon.stop()
    daemon.table["instruments"]["one"]["calibrations"][0]["v0"]["500"] *= 1.01
    daemon.save()
    daemon.command("note", "--delete", 1)
    daemon.command("reprocess")
    assert influx.count(database, "aod", "aod WHERE channel = '500' AND valid = true AND aod > 0.105") == 20


class Mailbox:
    def __init__(self):
        self.letters = []

    async def handle_DATA(self, server, session, envelope):
        self.letters.append(envelope.content.decode())
        return "250 OK"


def test_a_page_reaches_a_webhook_and_a_mail_server_that_were_down_as_it_fired_and_through_a_kill(daemon_for, broker):
    hook, mailbox, mail_port = Front(), Mailbox(), free_port()
    urls = [
        f"json://{hook.address}/hook",
        f"mailto://{HOST}:{mail_port}?from=station@example.org&to=operator@example.org",
    ]
    daemon = daemon_for(sky.config() | {"alerts": {"notify": urls}}).start()
    dark = [("here", "one", {"time": sky.NOON + 300 * step, "signals": {"870": 3}}) for step in range(12)]
    sunny = [("here", "reference", {"time": body["time"], "aod": {"500": 0.1, "870": 0.05}}) for *_, body in dark]
    broker.publish(wire(dark + sunny))
    wait_until(lambda: sum(entry["event"].startswith("a notification failed") for entry in log_of(daemon)) >= 2)
    daemon.kill()

    mail = Controller(mailbox, hostname=HOST, port=mail_port)
    daemon.start()
    mail.start()
    try:
        with hook:
            wait_until(lambda: hook.hooks and mailbox.letters and not daemon.api("status")["daemon"]["notifications"])
            time.sleep(1)
    finally:
        mail.stop()
    assert [page["title"] for page in hook.hooks] == ["one (here): no direct sun since 21 Jun 12:00 UTC"]
    assert "Check: 1. power and tracker movement" in hook.hooks[0]["message"]
    assert len(mailbox.letters) == 1
    assert "no direct sun" in mailbox.letters[0]

    daemon.command("alerts", "--silence", "obstruction", "--for", "2h")
    assert "silenced until" in daemon.command("alerts").stdout
    daemon.command("alerts", "--unsilence", "all")
    assert json.loads(daemon.command("alerts", "--json").stdout)["silenced_until"] is None


def test_a_full_disk_pages_once_and_stays_a_fault_until_it_takes_a_write(daemon_for, broker):
    with Front() as hook:
        daemon = daemon_for(sky.config() | {"alerts": {"notify": [f"json://{hook.address}/hook"]}}).start()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        broker.publish(wire(sky.observations(range(5))))
        wait_until(lambda: hook.hooks)
        for _ in range(25):
            time.sleep(0.2)
            assert "disk" in daemon.api("status")["daemon"]["troubles"]
        assert len(hook.hooks) == 1
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        daemon.wait_idle(5)
        wait_until(lambda: daemon.get("/healthz")[0] == 200)


def test_a_wrong_token_raises_delivery_and_no_secret_appears_anywhere(daemon_for, broker, influx, database):
    secrets = {"TOKEN": "s3cret-token", "PASSWORD": "s3cret-password"}
    with Front(influx) as front:
        front.token = "another"
        table = sky.config() | {
            "mqtt": {"username": "me", "password": {"env": "PASSWORD"}},
            "influxdb": {"url": front.url, "bucket": database, "token": {"env": "TOKEN"}},
            "alerts": {
                "notify": [f"json://{front.address}/hook?key=s3cret-key", f"json://me:s3cret@{HOST}:{free_port()}/"]
            },
        }
        daemon = daemon_for(table, secrets).start()
        broker.publish(wire(sky.observations(range(5))))
        assert "InfluxDB has taken nothing" in wait_until(lambda: front.hooks)[0]["title"]
        checked = daemon.command("check", ok=False)
        assert [line[:4] for line in checked.stdout.splitlines()][-4:] == ["ok  ", "FAIL", "ok  ", "FAIL"]
        shown = [daemon.get(path)[1] for path in ("/", "/healthz", "/metrics", "/api/v1/status", "/api/v1/alerts")]
        shown += [checked.stdout, checked.stderr, daemon.command("status").stdout, json.dumps(front.hooks)]

        front.token = secrets["TOKEN"]
        daemon.wait_idle(5)
        wait_until(lambda: "resolved" in front.hooks[-1]["title"])
        assert influx.count(database, "aod", "aod") == 25
    stored = b"".join(path.read_bytes() for path in daemon.state_dir.iterdir())
    assert "s3cret" not in "".join([*shown, daemon.log.read_text(), stored.decode("latin-1")])


def test_own_stations_only_also_for_a_session_that_once_heard_all_and_the_page_is_local_and_read_only(
    daemon_for, broker
):
    daemon = daemon_for(sky.config()).start()
    daemon.stop()
    daemon.table["mqtt"]["subscribe"] = "own-stations"
    daemon.save()
    daemon.start()
    broker.publish([("aodstream/elsewhere/one", b"{}"), *wire(sky.observations([0]))])
    daemon.wait_idle(1)
    assert daemon.api("status")["daemon"]["quarantine"] == 0
    for request, status in (({"headers": {"Host": "elsewhere.example"}}, 403), ({"method": "POST"}, 405)):
        with pytest.raises(urllib.error.HTTPError) as refusal:
            urllib.request.urlopen(urllib.request.Request(f"{daemon.url}/api/v1/status", **request))
        with refusal.value:
            assert refusal.value.code == status


def test_the_first_configuration_passes_check(broker, tmp_path):
    text = aodstream("init", "cimel-ce318").stdout.replace("port = 1883", f"port = {broker.port}")
    (tmp_path / "c.toml").write_text(text)
    assert (
        "connected and subscribed"
        in aodstream("check", "-c", tmp_path / "c.toml", env={"STATE_DIRECTORY": str(tmp_path)}).stdout
    )


def test_a_v0_of_one_from_the_first_template_leaves_its_channel_uncalibrated_and_all_say_why(daemon_for, broker):
    table = sky.config()
    table["instruments"]["one"]["calibrations"][0]["v0"]["440"] = 1.0
    daemon = daemon_for(table).start()
    broker.publish(wire(sky.observations(range(5))))
    daemon.wait_idle(5)
    exported = daemon.command("export")
    assert {(row["flags_440"], row["flags_500"]) for row in csv.DictReader(io.StringIO(exported.stdout))} == {
        ("uncalibrated", "")
    }
    logged = [entry["reason"] for entry in log_of(daemon) if entry["event"] == "a setting has no effect"]
    for text in (exported.stderr, daemon.command("check", "--offline").stdout, "\n".join(logged)):
        assert text.count("calibrations[1].v0 does not calibrate 440, since 1.0 is an earlier template's") == 1


def test_reprocess_with_a_typo_fails_and_says_how_to_get_the_results_back(daemon_for, broker):
    daemon = daemon_for(sky.config()).start()
    broker.publish(wire(sky.observations(range(10))))
    daemon.wait_idle(10)
    daemon.stop()
    for year, told in (("2042", "refuse 10 stored messages"), ("2024", "computed 1 days")):
        daemon.table["instruments"]["one"]["calibrations"][0]["time"] = f"{year}-01-01T00:00:00Z"
        daemon.save()
        assert told in " ".join(daemon.command("reprocess", ok=year == "2024").stderr.split())
