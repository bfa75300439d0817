"""The dashboards against Grafana's schema, and their queries against what the real daemon writes to InfluxDB."""

import json
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import pytest
import yaml

from aodstream.cli.demo_run import STATION_WEEK
from aodstream.services.influx import PROBE
from tests.support.daemon import DaemonProcess, wire
from tests.support.data import ROOT
from tests.support.servers import Mosquitto, program, wait_until

GRAFANA = ROOT / "grafana"
DASHBOARDS = {path.stem: path.read_text(encoding="utf-8") for path in sorted(GRAFANA.glob("dashboards/*.json"))}
SCHEMA, TYPESCRIPT = "12.4.10", "5.9.3"
CHOICE = {"station": "simulated", "instrument": "photometer", "witness": "reference", "channel": "500"}

# JSON has strings where the schema has enums, and the schema leaves each panel's options and InfluxQL open.
TYPES = """
import type * as grafana from "@grafana/schema";
import type * as graph from "PLUGINS/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";
import type * as table from "PLUGINS/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as map from "PLUGINS/geomap/panelcfg/x/GeomapPanelCfg_types.gen";
type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;
type Query = grafana.DataQuery & { query: string; rawQuery: true };
type Panel<Type, Options, Custom> = Omit<grafana.Panel, "type" | "options" | "fieldConfig" | "targets"> & {
  type: Type;
  options: Options;
  targets: (Query & { resultFormat: "time_series" | "table"; alias?: string })[];
  fieldConfig: Omit<grafana.FieldConfigSource, "defaults"> & {
    defaults: Omit<grafana.FieldConfig, "custom"> & { custom?: Custom };
  };
};
type Annotation = grafana.AnnotationQuery<Query & { fromAnnotations: true; textColumn: string; tagsColumn: string }>;
type Dashboard = Plain<Omit<grafana.Dashboard, "panels" | "annotations"> & {
  annotations: { list: Annotation[] };
  panels: (
    | Panel<"timeseries", graph.Options, graph.FieldConfig>
    | Panel<"table", table.Options, table.FieldConfig>
    | Panel<"geomap", map.Options, never>
  )[];
}>;
""".replace("PLUGINS", "@grafana/schema/dist/esm/raw/composable")


def provisioned(kind):
    return yaml.safe_load((GRAFANA / "provisioning" / kind / "aodstream.yaml").read_text())


def queries(name):
    board = json.loads(DASHBOARDS[name])
    targets = [target for panel in board["panels"] for target in panel["targets"]]
    targets += [annotation["target"] for annotation in board["annotations"]["list"]]
    return [each["query"] for each in (*targets, *board["templating"]["list"])]


def as_sent(text, choice=CHOICE):
    """What Grafana makes of a query."""
    text = text.replace("$timeFilter", f"time >= {STATION_WEEK.start:.0f}s and time <= {time.time() + 1:.0f}s")
    text = text.replace("$__interval", "10m" if 'FROM "daemon"' not in text else "1d")
    return re.sub(r"\$\{(\w+):regex\}", lambda name: re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", choice[name[1]]), text)


def test_the_dashboards_are_what_their_script_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["dashboards.py", str(tmp_path)])
    monkeypatch.syspath_prepend(ROOT / "scripts")
    runpy.run_path(str(ROOT / "scripts/dashboards.py"), run_name="__main__")
    written = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    assert written == DASHBOARDS, "run `python scripts/dashboards.py`"


def test_the_provisioning_fits_the_dashboards_and_compose():
    [source], [provider] = provisioned("datasources")["datasources"], provisioned("dashboards")["providers"]
    used = set(re.findall(r'"datasource": \{\s+"type": "(\w+)",\s+"uid": "(\w+)"', "".join(DASHBOARDS.values())))
    assert used == {(source["type"], source["uid"])}
    assert provisioned("alerting")["groups"][0]["rules"][0]["data"][0]["datasourceUid"] == source["uid"]
    service = yaml.safe_load((ROOT / "deploy/compose/compose.yaml").read_text())["services"]["grafana"]
    assert f"../../grafana/dashboards:{provider['options']['path']}:ro" in service["volumes"]
    assert service["image"] == f"grafana/grafana:{SCHEMA}"


@pytest.fixture
def node_modules():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aodstream"
    folder = cache / f"grafana-schema-{SCHEMA}-typescript-{TYPESCRIPT}"
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        draft = tempfile.mkdtemp(dir=cache)  # so that an interrupted install is never taken for a whole one
        options = ["--prefix", draft, "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        packages = [f"@grafana/schema@{SCHEMA}", f"typescript@{TYPESCRIPT}"]
        try:
            subprocess.run([program("npm"), "install", *options, *packages], check=True, timeout=600)
            if not folder.exists():
                os.rename(draft, folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder / "node_modules"


def test_the_dashboards_pass_the_schema_and_broken_ones_fail(tmp_path, node_modules):
    broken = {
        "key": DASHBOARDS["live"].replace('"gridPos"', '"gridPosition"', 1),
        "enum": DASHBOARDS["live"].replace('"points"', '"dots"', 1),
        "type": DASHBOARDS["health"].replace('"maxPerRow": 2', '"maxPerRow": "2"'),
        "option": DASHBOARDS["network"].replace('"basemap"', '"baseMap"'),
    }
    for name, text in (DASHBOARDS | broken).items():
        (tmp_path / f"{name}.ts").write_text(f"{TYPES}export const board: Dashboard = {text};", encoding="utf-8")
    (tmp_path / "node_modules").symlink_to(node_modules)
    options = {"strict": True, "skipLibCheck": True, "module": "preserve", "lib": ["es2020"], "types": []}
    (tmp_path / "tsconfig.json").write_text(json.dumps({"compilerOptions": options}))
    command = [node_modules / ".bin/tsc", "--noEmit"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300).stdout
    assert set(re.findall(r"^(\w+)\.ts\(.*error", report, re.MULTILINE)) == broken.keys(), report


def test_the_queries_against_a_simulated_week(tmp_path, influx, database):
    """One test, so that the week is computed once however the tests are distributed."""
    week = [sent for day in range(7) for sent in STATION_WEEK.day(day)]
    readings = {"temperature_c": 25, "battery_v": 5.2, "clock_error_s": 3}
    week = [sent._replace(body=readings | sent.body) if sent.source == "photometer" else sent for sent in week]
    messages = [*wire(week), ("aodstream/simulated/ancillary", {"time": week[0].time + 1, "no2_du": 0.05})]
    table = STATION_WEEK.config() | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}
    with Mosquitto(tmp_path / "mosquitto") as broker, DaemonProcess(tmp_path / "daemon", table, broker) as daemon:
        broker.publish(messages)
        daemon.wait_idle(len(messages))
        daemon.process.send_signal(signal.SIGHUP)  # brings the next heartbeat forward
        wait_until(lambda: influx.count(database, "aod", '"instrument"'), 60)

    def ask(text):
        return influx.query(database, text)

    for name in DASHBOARDS:
        for text in queries(name):
            assert_returns_every_column(ask(as_sent(text)), text)
            assert_no_name_escapes_its_quotes(ask, text)
    assert_valid_and_rejected_points_are_told_apart(ask)
    assert_a_value_that_was_revised_away_is_not_shown(influx, database)
    assert_the_alert_rule_notices_silence(influx, database)


def assert_returns_every_column(rows, text):
    """InfluxDB answers a misspelt field with nulls."""
    assert rows, text
    assert [column for column in rows[0] if all(row[column] is None for row in rows)] == [], text


def assert_no_name_escapes_its_quotes(ask, text):
    assert "$" not in re.sub(r"/\^\$\{\w+:regex\}\$/|\$timeFilter|\$__interval", "", text), text
    for variable in re.findall(r"\$\{(\w+)", text):
        for name in (CHOICE[variable][:-1], CHOICE[variable][:-1] + ".", "x/ OR 'a' = 'a"):
            assert ask(as_sent(text, CHOICE | {variable: name})) == [], text


def assert_valid_and_rejected_points_are_told_apart(ask):
    valid, rejected = (
        {(row["channel"], row["time"]) for row in ask(as_sent(text.replace("$__interval", "1m")))}
        for text in queries("live")[:2]
    )
    stored = ask("SELECT aod, channel FROM aod WHERE flags = ''")
    assert valid == {(row["channel"], row["time"] // 60_000 * 60_000) for row in stored if row["aod"] is not None}
    assert not valid & rejected


def write(influx, database, line):
    urllib.request.urlopen(f"{influx.url}/write?db={database}&precision=ms", line.encode(), timeout=60).close()


def assert_a_value_that_was_revised_away_is_not_shown(influx, database):
    [text] = [as_sent(each.replace("$__interval", "1m")) for each in queries("live") if "water_cm" in each]
    before = influx.query(database, text)
    [first] = influx.query(database, "SELECT first(water_cm) FROM observation WHERE clear = true")
    write(influx, database, f'observation,instrument=photometer,station=simulated missing="water_cm" {first["time"]}')
    assert influx.query(database, text) == before[1:]


def assert_the_alert_rule_notices_silence(influx, database):
    [rule] = provisioned("alerting")["groups"][0]["rules"]
    heartbeats, latest, quiet = (step["model"] for step in rule["data"])
    assert (latest["expression"], latest["reducer"]) == (heartbeats["refId"], "last")
    assert (quiet["expression"], quiet["conditions"]) == (
        latest["refId"],
        [{"evaluator": {"type": "lt", "params": [1]}}],
    )
    assert (rule["condition"], rule["noDataState"]) == (quiet["refId"], "Alerting")

    def is_quiet(now_ms):
        rows = influx.query(database, heartbeats["query"].replace("now()", f"{now_ms}ms"))
        return {row["client"]: row["count"] < 1 for row in rows}

    [beat] = influx.query(database, "SELECT last(received), client FROM daemon")
    assert is_quiet(beat["time"] + 1) == {beat["client"]: False}
    later = beat["time"] + 600_000
    write(influx, database, f"{PROBE} {later}\ndaemon,client=another received=0i {later}")
    assert is_quiet(later + 1) == {beat["client"]: True, "another": False}
    assert is_quiet(later + 3 * 86_400_000) == {}


def test_the_response_leaves_out_withdrawn_points_and_shows_those_from_before_that_field(influx, database):
    head = "response,station=simulated,instrument=photometer,witness=reference,channel=500 change_pct="
    endings = ("1", "2,withdrawn=false", "3,withdrawn=true")
    lines = [f"{head}{ending} {STATION_WEEK.start + day * 86400:.0f}" for day, ending in enumerate(endings)]
    urllib.request.urlopen(f"{influx.url}/write?db={database}&precision=s", "\n".join(lines).encode()).close()
    (text,) = (each for each in queries("health") if "${witness" in each)
    assert [row["change_pct"] for row in influx.query(database, as_sent(text))] == [1, 2]


def test_every_variable_has_a_time_bound_and_lists_a_retired_head_in_its_own_time(influx, database):
    variables = [each for text in DASHBOARDS.values() for each in json.loads(text)["templating"]["list"]]
    assert {("$timeFilter" in each["query"], each["refresh"]) for each in variables} == {(True, 2)}
    write(influx, database, f"observation,station=simulated,instrument=old x=1 {1000 * STATION_WEEK.start + 1:.0f}")
    for each in variables:
        if each["name"] == "instrument":
            assert [row["value"] for row in influx.query(database, as_sent(each["query"]))] == ["old"]
