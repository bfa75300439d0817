"""The names that a user can see, found by using the product. Each function gives lists of names, by their place."""

import csv
import io
import json
import re
import tomllib

import netCDF4
from typer.testing import CliRunner

import aodstream
from aodstream.cli.main import app
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from tests.support.daemon import wire
from tests.support.servers import wait_until

# A clear day, and one on which a web raises an alert that is still firing at the end.
STATION = SimulatedStation(
    Weather(["clear", "clear"], 2), interval_s=600, witnesses=["reference"], faults=[Fault("web", 1.4, 0.1, ("500",))]
)
ROUTES = ("status", "alerts", "notes", "instruments/photometer/days", "instruments/photometer/days/latest")
KEYED_BY_DATA = {"channels", "flags", "change_pct", "v0", "response_pct", "response_pct.*"}


def python_names():
    return {"aodstream": [name for name in aodstream.__all__ if getattr(aodstream, name)]}


def commands(*path):
    """From the help of each command: its flags, the choices of any of them, and its environment variables."""
    text, _, listed = CliRunner().invoke(app, [*path, "--help"]).stdout.partition("\nCommands:\n")
    flags = re.findall(r"^  (-[\w-]+)(?:(?:, | / )(-[\w-]+))?", text.partition("\nOptions:")[2], re.MULTILINE)
    names = [flag for pair in flags for flag in pair if flag]
    names += [choice for group in re.findall(r"[\w-]+(?:\|[\w-]+)+", text) for choice in group.split("|")]
    names += re.findall(r"env\s+var:\s+(\w+)", text)
    found = {" ".join(["aodstream", *path]): names}
    for name in re.findall(r"^  (\S+)", listed, re.MULTILINE):
        found |= commands(*path, name)
    return found


def json_keys(value, path=""):
    """As dotted paths, with * for a name that comes from the data, such as a channel's."""
    if isinstance(value, list):
        return list(dict.fromkeys(key for each in value for key in json_keys(each, path)))
    keys = []
    for key, each in value.items() if isinstance(value, dict) else ():
        by_data = any(f".{path}".endswith(f".{parent}.") for parent in KEYED_BY_DATA)
        own = path + ("*" if by_data else key)
        keys += [own, *json_keys(each, f"{own}.")]
    return list(dict.fromkeys(keys))


def command(daemon, *arguments):
    """Its standard output, without the cost of a new process."""
    done = CliRunner().invoke(app, [*map(str, arguments), "-c", str(daemon.path)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def station_table(influx, database):
    table = STATION.config() | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}
    table["instruments"]["photometer"]["circumsolar"] = "urban"  # which adds columns
    return table


def start_station(daemon, broker):
    """Gives a daemon something of every kind to show. It is started again, for a heartbeat that knows of the data."""
    messages = [(topic, body | {"temperature_c": 20}) for topic, body in wire(STATION.day(0) + STATION.day(1))]
    daemon.start()
    broker.publish([*messages, ("aodstream/simulated/photometer", "rubbish")])
    daemon.wait_idle(len(messages) + 1)
    assert daemon.stop() == 0
    command(daemon, "note", "remark", "Levelled")
    daemon.start()


def _json_lines(text):
    return json_keys([json.loads(line) for line in text.splitlines()])


def printed_json(daemon):
    calibration = tomllib.loads(command(daemon, "calibrate", "transfer", "--to", "2024-05-01"))
    return {
        "status --json": json_keys(json.loads(command(daemon, "status", "--json"))),
        "alerts --json": _json_lines(command(daemon, "alerts", "--json")),
        "alerts --json --history": _json_lines(command(daemon, "alerts", "--json", "--history", 9)),
        "compare --json, by channel": json_keys(json.loads(command(daemon, "compare", "--json"))["500"]),
        "calibrate, in its block": list(calibration["instruments"]["photometer"]["calibrations"][0]),
    }


def exports(daemon):
    def header(form, first):
        rows = csv.reader(io.StringIO(command(daemon, "export", "--format", form)))
        return next(row for row in rows if first in row)

    found = {
        "csv": header("csv", "time"),
        "logbook": header("logbook", "text"),
        "aeronet": header("aeronet", "AOD_500nm"),
    }
    command(daemon, "export", "--out", path := daemon.path.with_name("export.nc"))
    with netCDF4.Dataset(path) as dataset:
        found |= {"netcdf attributes": dataset.ncattrs(), "netcdf variables": list(dataset.variables)}
        for name in ("flags", "channel_flags", "remarks", "water_source", "body"):
            found[f"netcdf meanings of {name}"] = dataset[name].flag_meanings.split()
    return found


def http(daemon):
    pages = [path for path in ("/", "/healthz", "/metrics") if daemon.get(path)[0] == 200]
    samples = re.findall(r"^(\w+)(\{.*\})? ", daemon.get("/metrics")[1], re.MULTILINE)
    metrics = [name for name, _ in samples]
    metrics += [f"{name}{{{label}}}" for name, labels in samples for label in re.findall(r'(\w+)="', labels)]
    found = {"pages": pages, "/metrics": sorted(set(metrics))}
    return found | {f"/api/v1/{route}": json_keys(daemon.api(route)) for route in ROUTES}


def influxdb(influx, database):
    """With each field's type, since InfluxDB refuses a value of another."""
    wait_until(lambda: influx.count(database, "aod", "instrument"), what="a heartbeat")
    found = {}
    for name in (row["name"] for row in influx.query(database, "SHOW MEASUREMENTS")):
        tags, fields = (influx.query(database, f'SHOW {kind} KEYS FROM "{name}"') for kind in ("TAG", "FIELD"))
        found[name] = [f"{row['tagKey']}: tag" for row in tags]
        found[name] += [f"{row['fieldKey']}: {row['fieldType']}" for row in fields]
    return found


def of_a_station(daemon, influx, database):
    return {
        "json": printed_json(daemon),
        "exports": exports(daemon),
        "http": http(daemon),
        "influxdb": influxdb(influx, database),
    }
