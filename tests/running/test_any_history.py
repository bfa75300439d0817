"""After any sequence of settings, restarts, late messages and interruptions, all is as after a fresh run.

The sequences are seeded. Between them they change every key of the configuration's model. $AODSTREAM_ROUNDS runs more.
"""

import json
import os
import random
from collections import defaultdict
from copy import deepcopy
from datetime import UTC, datetime
from functools import cache
from itertools import product

import numpy as np
import pytest

from aodstream.alerts.catalogue import cause_of, is_detected, muted_by
from aodstream.alerts.paging import SEVERITIES, Page
from aodstream.batch.api import engine_for
from aodstream.config.settings import config_from
from aodstream.daemon import fingerprints
from aodstream.formats.messages.payloads import parse_payload
from aodstream.health.detectors import CAUSES
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S, HOUR_S
from aodstream.store.codec import pack
from aodstream.store.days import Days
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records, Request, Silence
from tests.support import any_setting, sky
from tests.support.mirror import assert_same_points, deliver, influx_table, standing
from tests.support.pipeline import Rig
from tests.support.sky import NOON

KEYS = sorted(any_setting.keys().keys() - {("stations",), ("instruments",)})  # those are changed as detours
SEQUENCES = 12  # among which the keys are dealt
ROUNDS = int(os.environ.get("AODSTREAM_ROUNDS", 1))
MINUTES = (np.arange(-120, 121, 15) + 1440 * np.arange(4)[:, None]).ravel()
NOW = NOON + 3 * DAY_S + 3 * HOUR_S  # so the last day is open


def first_table():
    table = sky.config({"high_aod": 0.5})
    table["stations"]["there"] = table["stations"]["here"] | {"latitude": 40.02}
    signals = {name: number for number, name in enumerate(sky.WAVELENGTHS, 2)}
    table["instruments"]["two"] = sky.config(columns={"time": 1, "signals": signals})["instruments"]["one"]
    table["instruments"]["three"] = sky.config(model="star-photometer")["instruments"]["one"]
    return table | {"alerts": {"repeat_h": 24}}


def local(time, form="%Y-%m-%dT%H:%M:%S"):
    return datetime.fromtimestamp(time, UTC).strftime(form)


@cache
def messages():
    """`one` has a web from the second day on, and loses the sun that noon. `two` sends lines, and a channel dies."""
    found = []
    for minute, (*_, body) in zip(MINUTES.tolist(), sky.observations(MINUTES, alpha=0), strict=True):
        time, signals = body["time"], body["signals"]
        spoilt = signals | {"1020": signals["1020"] * (0.9 if minute > 720 else 1)}
        spoilt = dict.fromkeys(signals, 3) if abs(minute - 1440) <= 30 else spoilt
        readings = {"temperature_c": 30, "battery_v": 5.3, "retrieved_ozone_du": 305}
        found.append(("here", "one", {"time": local(time), "signals": spoilt} | readings))
        row = signals | {"675": signals["675"] * (minute < 2160)}
        found.append(("here", "two", ",".join([local(time, "%d/%m/%Y %H:%M:%S"), *map(str, row.values())]).encode()))
        found.append(("here", "reference", {"time": local(time), "aod": {"440": 0.1, "1020": 0.1}}))
        if minute % 120 == 0 and minute < 3000:
            found.append(("here", "ancillary", {"time": local(time), "ozone_du": 302, "no2_du": 0.01}))
    moon = {"time": local(NOON + 1.5 * DAY_S), "body": "moon", "signals": dict.fromkeys(sky.WAVELENGTHS, 500)}
    for night, minute, star in product((0.5, 2.5), (0, 5, 10), ("Vega", "Arcturus")):
        starlight = {"time": NOON + night * DAY_S + 60 * minute, "star": star}
        found.append(("here", "three", starlight | {"signals": dict.fromkeys(sky.WAVELENGTHS, 70_000)}))
    return [("here", "one", moon), *found[-12:-6], *found[:-12], *found[-6:]]


def renamed(table):
    table = deepcopy(table)
    if one := table["instruments"].pop("one", None):
        table["instruments"]["uno"] = one | {"former_names": ["one"]}
    return table


def without_two(table):
    return table | {"instruments": {name: each for name, each in table["instruments"].items() if name != "two"}}


class Station:
    """A daemon's state and its InfluxDB, to which things happen at random."""

    def __init__(self, rig, rng, influx, monkeypatch):
        self.rig, self.rng, self.influx, self.monkeypatch = rig, rng, influx, monkeypatch
        self.sent, self.late, self.upgraded = [], list(messages()), False
        self.heard = defaultdict(set)  # by instrument and cause, the channels that were paged and have not ended since
        self.paged_since = {}  # likewise, the onset of the fault that was last paged
        self._seen, self._comparing, of = 0, False, Page.of
        monkeypatch.setattr(Page, "of", lambda alert: self.paging(alert) or of(alert))

    def read_history(self):
        rows = self.rig.db.rows(
            "SELECT id, json_extract(alert, '$.faults'), stream, time FROM alerts WHERE id > ?", self._seen
        )
        for self._seen, faults, stream, time in rows:
            for fault in json.loads(faults):
                key = stream.replace("uno", "one"), fault["cause"]
                is_earlier_life = time < self.paged_since.get(key, 0) + 1  # which hindsight has added to the history
                if (fault["state"] == "ended" and not is_earlier_life) or "comes and goes" in fault["seen"]:
                    self.heard[key] -= set(fault["channels"] or [""])

    def paging(self, alert):
        """No fault is paged twice in one life."""
        self.read_history()
        if alert.state == "firing" and not self._comparing:
            (fault,) = alert.faults
            key = f"{alert.station}/{alert.instrument}".replace("uno", "one"), fault.cause
            heard, self.paged_since[key] = self.heard[key], fault.since
            assert not set(fault.channels or [""]) <= heard, alert.title
            heard |= set(fault.channels or [""])

    def adopt(self, table):
        self.rig.table = table
        self.rig.restart()

    def receive(self, share):
        """Most come in order, and some long after."""
        count = round(share * len(self.late))
        now = [each for each in self.late[:count] if self.rng.random() < 0.85 or share == 1]
        self.late = [each for each in self.late if each not in now]
        self.sent += now
        self.rig.receive(now + self.rng.sample(self.sent, min(len(self.sent), 3)))

    def note(self):
        name, start = self.rng.choice(list(self.rig.config.instruments)), NOON + self.rng.uniform(0, 3) * DAY_S
        with self.rig.db.transaction():
            Records(self.rig.db).add_note(Note(name, self.rng.choice(["bad", "cleaned"]), start, start + HOUR_S))
            self.rig.pipeline.serve(Request({name: (start, start + HOUR_S)}, resend=self.rng.random() < 0.5))

    def silence(self):
        with self.rig.db.transaction():
            Records(self.rig.db).silence(Silence("*", "obstruction", self.rig.now + 900, ""))

    def upgrade(self):
        self.monkeypatch.setattr(fingerprints, "__version__", str(self.rng.random()))
        self.upgraded = True
        self.rig.restart()

    def muddle(self):
        """Something happens, and the daemon gets only so far with it."""
        rig, rng = self.rig, self.rng
        happenings = [lambda: self.receive(0.4)] * 4 + [rig.restart, self.note, self.silence, self.upgrade]
        for happening in rng.sample(happenings, rng.randrange(3)):
            happening()
        for _ in range(rng.randrange(4)):
            rig.work(rng.randrange(12), seconds=rng.choice([0, 3, 40, 70]))
            rig.page()
        if rig.config.influxdb:
            deliver(rig, rng.choice([0, 0, 2, 1000]))

    def assert_as_fresh(self, folder):
        rig, database = self.rig, self.influx.new_database()
        table = deepcopy(rig.table)
        table["influxdb"] |= {"bucket": database}
        finish(rig)
        with Rig(folder, table, now=rig.now) as fresh:
            with fresh.db.transaction():
                for note in Records(rig.db).notes().values():
                    Records(fresh.db).add_note(note)
                # The manual says that a day's figures keep the time of noon at the first longitude.
                fresh.db.many(
                    "INSERT INTO meta VALUES (?, ?)", rig.db.rows("SELECT * FROM meta WHERE key LIKE 'longitude/%'")
                )
            fresh.receive(self.sent)
            self._comparing = True
            finish(fresh)
            self._comparing = False
            for name in rig.config.instruments:
                ours, theirs = stored(rig, name), stored(fresh, name)
                assert ours.keys() == theirs.keys()
                for period in ours:
                    assert ours[period][0] == theirs[period][0], (name, period)
                    assert vars(ours[period][1]) == vars(theirs[period][1]), (name, period)
                self.assert_alerts(fresh, name)
        own = {(each.station, name) for name, each in rig.config.instruments.items()}
        found, expected = (standing(self.influx, each, own) for each in (rig.config.influxdb.bucket, database))
        if rig.config.influxdb.settled_only:  # what went out live before stays until its day has closed
            found = {
                key: fields for key, fields in found.items() if key in expected or key[-1] / 1000 < rig.now - DAY_S
            }
        assert_same_points(found, expected)
        self.influx.query("", f"DROP DATABASE {database}")

    def assert_alerts(self, fresh, name):
        rig = self.rig
        ours, theirs = (each.pipeline.alerting.monitors[name].lifecycle for each in (rig, fresh))
        history = [alert for alert in rig.alerts() if alert["instrument"] == name]
        firing, expected = (
            {each.fault.key for each in life.episodes if is_detected(each.fault)} for life in (ours, theirs)
        )
        # What today's first observations showed may stand until midnight, and so may all while nothing can be read.
        unsettled = {
            each.fault.key for each in ours.episodes if each.fault.since > rig.now - DAY_S or theirs.period < 0
        }
        assert expected <= firing <= expected | unsettled
        lost = rig.config.stream(name) in Quarantine(rig.db).streams_with_losses()
        assert ("quarantine" in ours.firing) == lost

        last_states = {alert["kind"]: alert["state"] for alert in history}
        assert {kind for kind, state in last_states.items() if state == "firing"} == ours.firing.keys(), told(history)
        their_history = [alert for alert in fresh.alerts() if alert["instrument"] == name]
        assert causes_in(their_history) <= causes_in(history), f"{told(their_history)}\n\n{told(history)}"

        faults = [each.fault for each in ours.episodes]
        for fault in faults:
            minor = SEVERITIES.index(cause_of(fault).severity) < SEVERITIES.index(rig.config.alerts.min_severity)
            heard = self.heard[rig.config.stream(name).replace("uno", "one"), fault.cause]
            assert heard or minor or muted_by(fault, faults, ours.channels) or self.upgraded, told(history)


def told(alerts):
    return "\n".join("{time} {state} {summary}".format(**alert) for alert in alerts)


def causes_in(alerts):
    reports = ((alert["kind"], report) for alert in alerts for report in alert["faults"])
    return {
        (report["cause"], "" if report["cause"] in ("beam", "starlight") else channel)
        for kind, report in reports
        if (kind, report["cause"]) in CAUSES
        for channel in report["channels"] or [""]
    }


def finish(rig):
    for seconds in (0, 61, 61, 400, 1000):
        rig.work(seconds=seconds)
        rig.page()
    assert not (rig.pipeline.overdue() or rig.pipeline.journal.backlog())
    deliver(rig)


def stored(rig, name):
    days, stream = Days(rig.db), rig.config.stream(name)
    return {
        period: (pack(days.results(stream, period)), days.summary(stream, period)) for period in days.periods(stream)
    }


def test_every_key_of_a_station_or_instrument_has_its_days_looked_at_again():
    """If no value can be drawn for a new key, add a word or a number that it takes to tests/support/any_setting.py."""
    table, rng = first_table() | {"influxdb": {}}, random.Random(0)
    assert {("instruments", "*", "clock", "*", "from"), ("stations", "*", "timezone")} <= set(KEYS)

    def digests(table):
        return fingerprints.Fingerprints(engine_for(config_from(table))).of_streams()

    drawn = {path: any_setting.changed(rng, table, path, engine_for) for path in KEYS}
    assert [path for path, new in drawn.items() if new is None] == []
    unnoticed = [path for path, new in drawn.items() if len(path) > 2 and digests(new) == digests(table)]
    assert {path[2] for path in unnoticed} == {"credit", "feeds", "former_names"}


@pytest.mark.parametrize("seed", range(SEQUENCES * ROUNDS))
def test_the_store_influxdb_and_the_alerts_end_as_after_a_fresh_run(tmp_path, influx, database, monkeypatch, seed):
    rng, keys = random.Random(seed), list(KEYS)
    random.Random(seed // SEQUENCES).shuffle(keys)
    table = first_table() | influx_table(influx, database)
    with Rig(tmp_path / "state", table, now=NOW) as rig:
        station = Station(rig, rng, influx, monkeypatch)
        station.receive(0.8)
        finish(rig)
        for number, path in enumerate(keys[seed % SEQUENCES :: SEQUENCES]):
            new = any_setting.changed(rng, table, path, engine_for) or table
            if "influxdb" in new:  # a table that was drawn anew must not fall back on the default server
                new["influxdb"] |= influx_table(influx, database)["influxdb"]
            detours = [new, new, renamed(new), without_two(table), {k: v for k, v in new.items() if k != "influxdb"}]
            for detour in rng.sample(detours, rng.randrange(3)):
                station.adopt(detour)
                station.muddle()
            if number % 6 == 2:  # from a state of rest, so that no other change can make up for this one
                station.adopt(table)
                finish(rig)
            station.adopt(new)
            station.muddle()
            if number % 3 == 2 and "influxdb" in new:
                station.assert_as_fresh(tmp_path / f"fresh{number}")
            # A change stays for good only if the messages can still be read, or little would be left to compare.
            readable = "influxdb" in new and is_readable(new)
            table = new if readable and rng.random() < 0.7 else table
        station.adopt(table)
        station.muddle()
        station.receive(1)
        rig.now += DAY_S
        station.assert_as_fresh(tmp_path / "fresh")
        assert sum(map(len, rig.days("one"))) > len(MINUTES)


def is_readable(table):
    config = config_from(table)
    payloads = [
        (f"here/{source}", body if isinstance(body, bytes) else json.dumps(body).encode())
        for _, source, body in messages()
    ]
    return not any(parse_payload(config, topic, payload, NOW).problems for topic, payload in payloads)
