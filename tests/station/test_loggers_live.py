"""Loggers' messages through real Mosquitto with the shipped ACL, into a real daemon."""

import signal
import subprocess
import time
import tomllib

import pytest
from playwright.sync_api import expect

from tests.science.test_water_and_lag import command
from tests.support import senders
from tests.support.daemon import COMMAND, DaemonProcess, aodstream
from tests.support.page import chromium, watched_page
from tests.support.senders import CAMPBELL, SENDERS
from tests.support.servers import HOST, free_port, wait_until
from tests.support.shipped_broker import ShippedMosquitto

TOPICS = ("cs/v1/#", "davos/sun", "telegraf/#", "v3/#", "weather/loop", "tele/#", "roof/#")


@pytest.fixture
def broker(tmp_path):
    with ShippedMosquitto(tmp_path / "broker", stations=["davos"]) as server:
        server.grant("davos", *TOPICS)
        yield server


def started(folder, table, broker):
    return DaemonProcess(folder, table | {"mqtt": broker.login("aodstream")}, broker)


def reload(daemon, table):
    subscriptions = daemon.log.read_text().count('"subscribed"')
    daemon.table |= table
    daemon.save()
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: daemon.log.read_text().count('"subscribed"') > subscriptions)


def moved(wire, days):
    """The same messages on a later day, so that one daemon can hear every sender. Rows are compared by the day."""
    later = {senders.written(senders.NOON)[:10]: senders.written(senders.NOON + days * 86400)[:10]}
    later |= {f"{time:.0f}": f"{time + days * 86400:.0f}" for time in senders.TIMES}
    for old, new in later.items():
        wire = [(topic, text.replace(old, new)) for topic, text in wire]
    return wire


def test_each_sender_gives_the_results_that_our_own_messages_give(tmp_path, broker):
    """Each block of the manual is adopted by a reload. The Things Stack has QoS 0 only."""
    with started(tmp_path / "daemon", senders.config(), broker) as daemon:
        received = 0
        for number, (sender, (heading, theirs, ours)) in enumerate(SENDERS.items()):
            table = senders.config(heading)
            if (table["stations"], table["instruments"]) != (daemon.table["stations"], daemon.table["instruments"]):
                reload(daemon, table)
            theirs, ours = moved(theirs, 3 * number), moved(ours, 3 * number)
            broker.publish("davos", theirs, qos=int(sender != "The Things Stack"))
            date, received = senders.written(senders.NOON + 3 * number * 86400)[:10], received + len(theirs)
            daemon.wait_idle(received)
            (capture := tmp_path / "ours.txt").write_text("".join(f"{topic} {text}\n" for topic, text in ours))
            period = "--from", date, "--to", date
            assert export(daemon, *period) == export(daemon, capture, *period), sender


def export(daemon, *arguments):
    rows = command("export", *arguments, "-c", daemon.path).stdout.splitlines()
    assert len(rows) == 1 + len(senders.TIMES)
    return rows


def pressures(daemon, broker):
    """What an observation of this moment takes for the pressure, and how many messages the daemon has stored."""
    received = daemon.api("status")["daemon"]["received"]
    broker.publish("davos", [("aodstream/davos/pfr", {"time": time.time(), "signals": {"500": 1}})])
    daemon.wait_idle(received + 1)
    header, *_, last = daemon.get("/api/v1/instruments/pfr/days/latest/csv")[1].splitlines()
    return float(dict(zip(header.split(","), last.split(","), strict=True))["pressure_hpa"])


def test_a_bare_value_counts_only_if_it_was_heard_as_it_was_sent(tmp_path, broker):
    ((topic, value),) = senders.esphome()
    broker.publish("davos", [(topic, "70000")], retain=True)
    with started(tmp_path / "daemon", senders.config("ESPHome"), broker) as daemon:
        daemon.wait_idle(1)
        assert pressures(daemon, broker) == pytest.approx(836, abs=1)  # the standard atmosphere's
        broker.publish("davos", [(topic, value)], qos=0)
        daemon.wait_idle(3)
        assert pressures(daemon, broker) == pytest.approx(senders.PRESSURE_HPA)
        daemon.stop()
        broker.publish("davos", [(topic, str(80_000 + number)) for number in range(300)])
        daemon.start().wait_idle(304)
        assert pressures(daemon, broker) == pytest.approx(senders.PRESSURE_HPA)
        state = daemon.api("status")["daemon"]
        assert (state["received"], state["quarantine"]) == (305, 0)


def test_from_a_campbell_that_is_publishing_to_signals_on_the_page(tmp_path):
    """The commands are init, grant, listen and run, and the paste is all that listen printed."""
    with ShippedMosquitto(tmp_path / "broker", stations=["davos"]) as broker:
        path, port = tmp_path / "station.toml", free_port()
        place = "--station", "davos", "--latitude", 46.81, "--longitude", 9.84, "--broker", f"{HOST}:{broker.port}"
        aodstream("init", *place, "-c", path)
        # An installed system's `init` writes this login itself, and has the page's usual port to itself.
        login = f'username = "aodstream"\npassword = "{broker.password("aodstream")}"\n#'
        path.write_text(path.read_text().replace('# username = "aodstream"', login, 1).replace("8750", str(port)))
        broker.grant("davos", "cs/v1/#")

        def publishing_until(condition):
            wait_until(lambda: broker.publish("davos", senders.csijson([time.time() // 1])) or condition(), 60)

        with subprocess.Popen(
            [*COMMAND, "listen", "--count", "1", "-c", path], stdout=subprocess.PIPE, text=True
        ) as listen:
            publishing_until(lambda: listen.poll() is not None)
            pasted = listen.stdout.read()
        assert tomllib.loads(pasted)["instruments"]["photometer"]["topic"] == CAMPBELL
        path.write_text(path.read_text() + pasted)

        daemon = DaemonProcess(tmp_path / "daemon", {}, broker)
        daemon.path, daemon.url = path, f"http://{HOST}:{port}"
        with daemon, chromium() as browser, watched_page(browser, daemon.url) as page:
            publishing_until(lambda: daemon.get("/api/v1/instruments/photometer/days/latest")[0] == 200)
            page.goto(daemon.url)
            expect(page.locator("#day-title")).to_have_text("Signals")
            expect(page.locator("body")).to_contain_text("Last signal")
            with subprocess.Popen(
                [*COMMAND, "listen", "--count", "2", "-c", path], stdout=subprocess.PIPE, text=True
            ) as again:
                publishing_until(lambda: again.poll() is not None)
                assert "read as davos/photometer" in again.stdout.read()
            assert daemon.log.read_text().count('"subscribed"') == 1  # its session was never disturbed
