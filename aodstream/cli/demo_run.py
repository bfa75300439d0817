"""The demo: an embedded broker, the simulated station and the real daemon, on a fast clock."""

import asyncio
import json
import logging
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from rich.console import Console

from aodstream.config.settings import config_from
from aodstream.daemon.app import Daemon
from aodstream.model.alerts import Alert
from aodstream.model.flags import Flag
from aodstream.model.results import Results
from aodstream.model.times import DAY_S, HOUR_S, iso, period_of, spoken
from aodstream.services import logs, mqtt
from aodstream.services.clock import Clock
from aodstream.simulator.broker import HOST, embedded_broker, free_port
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import LONGITUDE, PHOTOMETER, STATION, SimulatedStation
from aodstream.simulator.weather import Weather
from aodstream.store.days import Days

STATION_WEEK = SimulatedStation(
    Weather(["clear", "cumulus", "clear", "cirrus", "clear", "dust", "cumulus"], seed=7),
    interval_s=300,
    bursts=True,
    witnesses=["reference"],
    faults=[Fault("web", 2.45, 0.08, ("440", "500"), end=3.3), Fault("filter_ageing", -2, 0.005, ("860",))],
)
GUEST = "yours"  # a second instrument, to which the user may send observations
SHOWN_EVERY_S = 1.5 * HOUR_S  # of simulated time, between the photometer's printed results
_STYLES = {"critical": "bold red", "warning": "yellow", "info": "cyan"}


class Demo:
    """One run of the demo. The week takes `seconds`, and with `stay` the status page is kept up afterwards."""

    def __init__(self, seconds: float, port: int, stay: bool) -> None:
        self.seconds, self.port, self.stay = seconds, port, stay
        self.station, self.console = STATION_WEEK, Console(highlight=False, markup=False, soft_wrap=True)
        self.now, self.shown_at = self.station.start, 0.0
        self.fired: Counter[str] = Counter()

    def show_results(self, results: Results) -> None:
        """Print the newest result: each one of the guest's, and the photometer's at intervals."""
        if results.instrument == PHOTOMETER and results.time[-1] < self.shown_at + SHOWN_EVERY_S:
            return
        self.shown_at = results.time[-1] if results.instrument == PHOTOMETER else self.shown_at
        column = results.channels.index("500")
        row = results.rows(slice(-1, None))
        verdict = row.texts()["flags"][0] or ("clear" if row.valid[0, column] else "channel flagged")
        values = {"AOD500": row["aod"][0, column], "Ångström": row["angstrom_440_870"][0], "water": row["water_cm"][0]}
        if row.flags[0] & Flag.NO_BEAM:  # the number would be that of the dark signal
            values = dict.fromkeys(values, np.nan)
        elif not row.measured[0, column]:
            values["AOD500"] = np.nan
        numbers = "  ".join(
            f"{name} {'    -' if np.isnan(value) else f'{value:5.3f}'}" for name, value in values.items()
        )
        self.console.print(
            f"{spoken(row.time[0]):>16}  {results.instrument:10}  {numbers}  {verdict}",
            style="" if verdict == "clear" else "dim",
        )

    def show_alert(self, alert: Alert) -> None:
        """Print a change of an alert, with its advice if it is new, and count it for the summary."""
        firing = alert.state == "firing"
        self.fired[alert.kind] += firing and not alert.update
        self.console.print(f"\n{alert.kind}: {alert.title}", style=_STYLES[alert.severity] if firing else "green")
        self.console.print(f"{alert.body}\n" if firing and not alert.update else "")

    def introduce(self, broker_port: int, http_port: int) -> None:
        """Print what is about to happen, the page's address, and how to send an observation."""
        example = json.dumps({"time": iso(self.station.start + DAY_S / 2), "signals": {"440": 580000, "500": 720000}})
        self.console.print(
            "aodstream demo: everything here is SIMULATED, and runs through the real daemon.", style="bold"
        )
        self.console.print(
            f"A week passes in {self.seconds:.0f} s, with clouds, dust, a spider on day 3 and an ageing filter.\n\n"
            f"Status page:  http://{HOST}:{http_port}/\nSend an observation of your own:\n"
            f"  mosquitto_pub -h {HOST} -p {broker_port} -q 1 -t aodstream/{STATION}/{GUEST} -m '{example}'\n"
        )

    async def _wait_for_daemon(self, daemon: Daemon, published: int) -> None:
        """Wait up to 10 s for the daemon to catch up, so that a slow machine sees the same week."""
        deadline = time.monotonic() + 10
        while time.monotonic() < deadline and (
            daemon.pipeline.intake.position < published or daemon.pipeline.overdue()
        ):
            await asyncio.sleep(0.02)

    async def play(self, daemon: Daemon) -> None:
        """Publish the week's messages at an even pace, and move the daemon's clock along with them."""
        settings = daemon.setup.config.mqtt
        days = [self.station.day(day) for day in range(len(self.station.weather.kinds))]
        total, published, started = sum(map(len, days)), 0, time.monotonic()
        async with mqtt.Connection(settings).opened() as connection:
            broker = mqtt.Sender(connection)
            for number, day in enumerate(days, 1):
                for sent in day:
                    self.now = sent.time + 60
                    await broker.send([(f"aodstream/{STATION}/{sent.source}", json.dumps(sent.body).encode())])
                    published += 1
                    await asyncio.sleep(started + self.seconds * published / total - time.monotonic())
                await self._wait_for_daemon(daemon, published)
                self.now = self.station.start + number * DAY_S
                await self._wait_for_daemon(daemon, published)

    def summarise(self, daemon: Daemon) -> None:
        """Print how far the valid AOD at 500 nm lies from the simulated truth, and which alerts fired."""
        errors, observed = [], 0
        for day in range(len(self.station.weather.kinds)):
            period = period_of(self.station.start + (day + 0.5) * DAY_S, LONGITUDE)
            if results := Days(daemon.db).results(f"{STATION}/{PHOTOMETER}", period):
                column = results.channels.index("500")
                # A result bears the time of its burst's first scan, and the middle scan is 30 s later.
                truth = self.station.truth(day, results.time + 30).aod(np.array([500.0]))[:, 0]
                errors += (results["aod"][:, column] - truth)[results.valid[:, column]].tolist()
                observed += len(results)
        alerts = ", ".join(f"{kind} ({count})" for kind, count in self.fired.items()) or "none"
        self.console.print(
            f"\nSummary: {observed} simulated observations, {len(errors)} valid at 500 nm.", style="bold"
        )
        if errors:
            self.console.print(f"AOD500 differs from the simulated truth by {np.median(np.abs(errors)):.4f} (median).")
        self.console.print(f"Alerts: {alerts}.")

    async def run(self) -> None:
        """Run the broker and the daemon, with a temporary state directory, until the demo ends or is stopped."""
        logs.configure(logging.ERROR)
        broker_port, table = free_port(), self.station.config()
        table["instruments"][GUEST] = table["instruments"][PHOTOMETER] | {
            "silent_after_h": 0,
            "hand_held": True,
            "screen": "hand-held",
        }
        with tempfile.TemporaryDirectory(prefix="aodstream-demo-") as folder:
            services = {
                "state_dir": Path(folder),
                "mqtt": {"host": HOST, "port": broker_port},
                "http": {"listen": f"{HOST}:{free_port(self.port)}"},
            }
            config = config_from(table | services)
            daemon = Daemon(lambda: config, Clock(lambda: self.now, simulated=True))
            daemon.on_results, daemon.on_alert = self.show_results, self.show_alert
            async with embedded_broker(broker_port):
                running = asyncio.create_task(daemon.run())
                script = asyncio.create_task(self._script(daemon, broker_port))
                done, _ = await asyncio.wait([running, script], return_when=asyncio.FIRST_COMPLETED)
                script.cancel()
                daemon.stopping.set()
                await asyncio.wait([running, script])
                for task in (running, *done):
                    task.result()

    async def _script(self, daemon: Daemon, broker_port: int) -> None:
        """Wait until the daemon listens, and then go through the demo's steps."""
        while daemon.listening_since is None:
            await asyncio.sleep(0.02)
        self.introduce(broker_port, daemon.http_port)
        await self.play(daemon)
        self.summarise(daemon)
        if self.stay:
            self.console.print(f"The page stays up at http://{HOST}:{daemon.http_port}/ until you press Ctrl-C.")
            await daemon.stopping.wait()
