"""The reference's tables name all that the code has, nothing that it lacks, and the defaults that it uses."""

import csv
import inspect
import io
import json
import re
from collections import defaultdict
from dataclasses import fields
from datetime import UTC, datetime
from typing import Literal, get_args, get_origin
from unittest.mock import Mock
from urllib.parse import urlsplit

import netCDF4
import numpy as np
import pytest
import typer.main
from typer.testing import CliRunner

from aodstream.alerts.catalogue import CAUSES, KINDS
from aodstream.cli.main import app
from aodstream.config.columns import Columns, Input
from aodstream.config.feeds import Feeds, SiteFeed
from aodstream.config.history import Calibration, ClockCorrection, InService
from aodstream.config.instrument import Broadband, Channel, CircumsolarTable, Credit, Instrument, Station, Water
from aodstream.config.presets import PRESETS
from aodstream.config.screens import SCREENS
from aodstream.config.services import Alerts, Http, Influx, Mqtt, Publish
from aodstream.config.settings import Config
from aodstream.config.stars import Star
from aodstream.daemon.app import Daemon
from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.feeds.polled.base import service_named
from aodstream.formats.exports import netcdf
from aodstream.formats.exports.table import CsvWriter, write_logbook
from aodstream.model import limits
from aodstream.model.alerts import Alert, FaultReport
from aodstream.model.flags import CLOUD_TESTS, DIAGNOSED, ChannelFlag, Flag, Remark, Source
from aodstream.model.messages import QUANTITIES, READINGS, NoteKind
from aodstream.model.summary import Langley, Mean, Response, Summary
from aodstream.services.lines import alert_line, result_lines, summary_points
from aodstream.store.outbox import Outbox
from aodstream.web.server import application
from tests.manual.reference_pages import by_name, paragraph, quoted, rows, section, tables
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run

SERVICES = {"mqtt": Mqtt, "publish": Publish, "influxdb": Influx, "http": Http, "alerts": Alerts}
INSTRUMENT_KEYS = "configuration.md", "[instruments.NAME]"
STATION_KEYS = "configuration.md", "[stations.NAME]"


def keys_of(settings, prefix="", without=()):
    """Return pydantic's description of each key, under the name that it has in a file."""
    return {prefix + (field.alias or key): field for key, field in settings.model_fields.items() if key not in without}


def written(value):
    """Return a setting as the manual writes it."""
    if isinstance(value, bool | tuple):
        return json.dumps(value)
    return f"{value:.10g}" if isinstance(value, int | float) else str(value)


def names_of(flags):
    return {flag.name.lower() for flag in flags}


# Configuration

KEY_TABLES = {
    ("configuration.md", "Services"): keys_of(Config, without=(*SERVICES, "stations", "instruments"))
    | {key: field for name, table in SERVICES.items() for key, field in keys_of(table, f"{name}.").items()},
    STATION_KEYS: keys_of(Station),
    INSTRUMENT_KEYS: keys_of(Instrument, without=("channels", "calibrations", "clock", "columns")),
    ("configuration.md", "`channels`"): keys_of(Channel),
    ("configuration.md", "`calibrations`"): keys_of(Calibration),
    ("feeds.md", None): keys_of(SiteFeed),
}


def default_of(field):
    """Return a key's default as the manual writes it, or None if it is no single value."""
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    return None if default in (None, (), {}) or hasattr(type(default), "model_fields") else written(default)


@pytest.mark.parametrize("place", KEY_TABLES, ids=str)
def test_configuration_keys_and_their_defaults(place, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    documented = {}
    for keys, default, _ in rows(section(*place), "Key"):
        values = [each.strip("`") for each in default.split(", ") if re.fullmatch(r"`.+`|[\d.]+|true|false", each)]
        documented |= dict(zip(quoted(keys), values or [None] * len(quoted(keys)), strict=True))
    assert documented == {key: default_of(field) for key, field in KEY_TABLES[place].items()}


@pytest.mark.parametrize("place", KEY_TABLES, ids=str)
def test_which_keys_are_required(place):
    documented = {key for key, (default, _) in by_name(section(*place), "Key").items() if default == "required"}
    required = {key for key, field in KEY_TABLES[place].items() if field.is_required()}
    assert documented == required - {"publish.username"}  # whose whole table is optional


def test_the_choices_of_keys():
    choices = {(INSTRUMENT_KEYS, "screen"): set(SCREENS)}
    for place, keys in KEY_TABLES.items():
        literals = {key: field.annotation for key, field in keys.items() if get_origin(field.annotation) is Literal}
        choices |= {(place, key): set(get_args(literal)) for key, literal in literals.items()}
    documented = {
        (place, key): set(quoted(" ".join(by_name(section(*place), "Key")[key]))) - {"bucket"} for place, key in choices
    }
    assert documented == choices


@pytest.mark.parametrize(
    ("place", "key", "expected"),
    [
        (STATION_KEYS, "credit", keys_of(Credit)),
        (STATION_KEYS, "inputs", keys_of(Input, without=QUANTITIES)),
        (INSTRUMENT_KEYS, "in_service", keys_of(InService)),
        (INSTRUMENT_KEYS, "stars", keys_of(Star)),
        (INSTRUMENT_KEYS, "circumsolar_table", keys_of(CircumsolarTable)),
        (INSTRUMENT_KEYS, "broadband", keys_of(Broadband)),
        (("configuration.md", "`channels`"), "water", keys_of(Water)),
    ],
)
def test_the_keys_of_inline_tables(place, key, expected):
    meaning = by_name(section(*place), "Key")[key][-1]
    assert set(re.findall(r"(?:`|[{,] )([a-z]\w*)(?:`| = )", meaning)) == set(expected)


@pytest.mark.parametrize(
    ("place", "settings"),
    [(("configuration.md", "`clock`"), ClockCorrection), (("configuration.md", "`columns`"), Columns),
     (("feeds.md", None), Feeds)],
)  # fmt: skip
def test_the_keys_of_tables_that_are_shown_by_example(place, settings):
    assert set(re.findall(r"^(?:# )?(\w+) = ", section(*place), re.MULTILINE)) == set(keys_of(settings))


def test_the_models_and_what_each_sets():
    with_channels, numbers = tables(section("configuration.md", "Models"))
    documented = {model: {} for first, *_ in with_channels[1:] for model in quoted(first)}
    for models, channels, settings in with_channels[1:]:
        for model in quoted(models):
            documented[model]["channels"] = re.findall(r"\w+", channels.partition("(")[0])
            documented[model] |= dict(re.findall(r"`(\w+)`(?: ([\w.-]+))?", settings))
    for models, *values in numbers[1:]:
        for model in quoted(models):
            documented[model] |= dict(zip(quoted(" ".join(numbers[0])), values, strict=True))

    expected = {}
    for model, preset in PRESETS.items():
        defaults = {key: default_of(field) for key, field in keys_of(Instrument).items()}
        own = {key: written(value) if value != {} else "" for key, value in preset.items() if key in defaults}
        expected[model] = {key: defaults[key] for key in quoted(" ".join(numbers[0]))}
        expected[model] |= {key: value for key, value in own.items() if value != defaults[key]}
        expected[model]["channels"] = list(preset.get("channels", ()))
    assert documented == expected


def test_the_feeds_with_their_hosts_and_limits():
    services, units = {name: service_named(name) for name in keys_of(Feeds)}, {60: "a minute", 3600: "an hour"}
    assert {name: cells[1:] for name, cells in by_name(section("feeds.md"), "Feed").items()} == {
        name: [
            f"`{urlsplit(service.url).hostname}`",
            str(service.reissued_days),
            f"{service.limit.requests} {units[service.limit.within_s]}",
        ]
        for name, service in services.items()
    }


# Commands


def commands_in(group, path=()):
    """Yield each command's name with its flags, each of which is the set of its spellings."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_in(command, (*path, name))
        else:
            spellings = ({*each.opts, *each.secondary_opts} for each in command.params)
            yield " ".join((*path, name)), [each for each in spellings if min(each).startswith("-")]


def test_commands_and_their_flags():
    text, commands = section("commands.md"), dict(commands_in(typer.main.get_command(app)))
    *unconfigured, _, _ = quoted(paragraph(text, "Every command but"))
    data_flags = quoted(paragraph(text, "*data* stands for").partition(". ")[0])
    documented = {}
    for usage, (_, flags) in by_name(text, "Command").items():
        name = re.match(r"[a-z ]+", usage)[0].strip()
        documented[name] = {*quoted(flags), *data_flags * ("*data*" in flags), *["-c"] * (name not in unconfigured)}
    assert documented.keys() == commands.keys()
    undocumented = [(name, flag) for name, flags in commands.items() for flag in flags if not flag & documented[name]]
    invented = [(name, flag) for name, flags in commands.items() for flag in documented[name].difference(*flags)]
    assert (undocumented, invented) == ([], [])


def test_export_formats():
    choices = re.search(r"--format <(.+?)>", CliRunner().invoke(app, ["export", "--help"]).stdout)[1]
    assert {quoted(first)[0] for first, _ in rows(section("exporting.md"), "`--format`")} == set(choices.split("|"))


# Messages, flags and alerts


def test_readings_and_ancillary_values():
    text = section("messages.md", "Messages")
    assert set(by_name(text, "Reading")) == set(READINGS)
    assert set(quoted(paragraph(text, "**Ancillary values**"))) == set(QUANTITIES)


def test_limits():
    mib = 2**20
    assert limits.LINE_BYTES == limits.MESSAGE_BYTES
    assert dict(rows(section("messages.md", "Limits"), "What")) == {
        "a message, or a line of a file": f"{limits.MESSAGE_BYTES / mib:g} MiB",
        "nesting in JSON": f"{limits.NESTING} levels",
        "text lines in a message": f"{limits.NATIVE_LINES:,}",
        "channels": f"{limits.CHANNELS}",
        "scans in a burst": f"{limits.BURST_SCANS}",
        "points in a spectrum": f"{limits.SPECTRUM_POINTS:,}",
        "points in an aureole scan": f"{limits.AUREOLE_POINTS:,}",
        "stamps": f"from {datetime.fromtimestamp(limits.EARLIEST_TIME, UTC).year} "
        f"to {limits.FUTURE_TOLERANCE_S / 3600:g} hours ahead",
        "one instrument's observations in a day": f"{limits.OBSERVATIONS_PER_DAY:,}",
        "an archive, unpacked": f"{limits.ARCHIVE_MEMBERS:,} files, {limits.UNPACKED_BYTES / 2**30:g} GiB, "
        f"{limits.PACKING_DEPTH} layers",
        "a workbook, K7, netCDF, EKO, SURFRAD or MIDC file": f"{limits.WHOLE_FILE_BYTES / mib:g} MiB",
        "reading ahead, for date order and serials": f"{limits.LOOKAHEAD_BYTES / mib:g} MiB; the rest is not consulted",
        "a note's text": f"{limits.NOTE_CHARACTERS:,} characters",
        "the configuration": f"{limits.CONFIG_BYTES / mib:g} MiB",
        "the quarantine": f"{limits.QUARANTINE_MESSAGES:,} messages, {limits.QUARANTINE_BYTES / mib:g} MiB",
    }


def test_no_limit_is_left_out_of_that_comparison():
    compared = set(re.findall(r"limits\.([A-Z_]+)", inspect.getsource(test_limits)))
    of_single_numbers = {"LARGEST_NUMBER", "FILL_VALUES_BELOW", "EARLIEST_WRITABLE", "LATEST_WRITABLE"}
    of_single_numbers |= {"SHORTEST_NM", "LONGEST_NM"}  # The table of a channel's keys gives these.
    assert {name for name in vars(limits) if name.isupper()} == compared | of_single_numbers


def test_observation_flags():
    """The cloud tests stand with their screens, in the method and on the Brewer's and the stars' pages."""
    general = set(by_name(section("messages.md", "Flags"), "Flag"))
    of_screens = {
        *by_name(section("../method/method.md", "Cloud screening"), "Flag"),
        *by_name(section("brewer.md", "The screen"), "Flag"),
        *(quoted(flag)[0] for _, flag, _ in rows(section("stars.md", "Screens"), "`screen`")),
    }
    assert (general | of_screens, of_screens) == (names_of(Flag), set(CLOUD_TESTS))


def test_channel_flags_with_the_detectors_last():
    documented = list(by_name(section("messages.md", "Flags"), "Channel flag"))
    assert (set(documented), set(documented[-4:])) == (names_of(ChannelFlag), names_of(ChannelFlag(DIAGNOSED)))


def test_kinds_of_alert_causes_of_delivery_and_kinds_of_note():
    assert set(by_name(section("alerts.md", "Runbook"), "Kind")) == set(KINDS)
    assert set(by_name(section("alerts.md", "Delivery"), "Cause")) == {
        cause for kind, cause in CAUSES if kind == "delivery"
    }
    assert set(by_name(section("alerts.md", "Silences and the logbook"), "Note")) == set(get_args(NoteKind))


def test_the_fields_of_an_alert():
    documented = by_name(section("alerts.md", "Alerts as JSON"), "Field")
    assert set(documented) == {field.name for field in fields(Alert)}
    assert set(quoted(documented["faults"][0])) == {field.name for field in fields(FaultReport)}
    sizes = {cause.size_key for cause in CAUSES.values() if cause.size_key}
    assert set(quoted(documented["evidence"][0])) == {"seen", "causes", "witnesses", *sizes}


# Outputs


@pytest.fixture(scope="module")
def results():
    """A few observations with a value in every column, the readings and `star` included."""
    plain = run(sky.config(), sky.observations(range(3))).results()
    numbers = {name: np.ones(column.shape) for name, column in plain.columns.items() if column.dtype.kind == "f"}
    numbers |= dict.fromkeys([*READINGS, "next_calibration_time"], np.ones(len(plain)))
    return plain.having(**numbers | {"time": plain.time, "star": np.full(len(plain), "Vega")})


def csv_columns():
    return by_name(section("messages.md", "Results"), "CSV column")


def test_csv_columns_with_their_remarks_and_sources():
    CsvWriter(header := io.StringIO(), ["<channel>"], circumsolar=True, star=True)
    documented = csv_columns()
    assert set(documented) == set(header.getvalue().strip().split(","))
    assert set(quoted(documented["remarks"][0])) == names_of(Remark)
    assert set(quoted(documented["ozone_source"][0])) == names_of(Source)


def test_logbook_columns():
    write_logbook(text := io.StringIO(), {})
    assert list(by_name(section("commands.md", "A logbook for files"), "Column")) == next(csv.reader([text.getvalue()]))


def test_netcdf_variables(results, tmp_path):
    netcdf.write(tmp_path / "out.nc", [results])
    documented = {column.removesuffix("_<channel>") for column in csv_columns()} - {"clear", "station", "software"}
    documented |= {*READINGS, *by_name(section("exporting.md", "netCDF"), "Variable")}
    with netCDF4.Dataset(tmp_path / "out.nc") as dataset:
        assert set(dataset.variables) == documented


def heartbeat_lines(folder):
    """Return the `daemon` and `instrument` points of a daemon that has a valid AOD."""
    with Rig(folder, sky.config() | {"influxdb": {}}, now=sky.NOON + 600) as rig:
        rig.receive(sky.observations(range(3)))
        rig.work()
        faults = ServiceFaults(rig.pipeline.clock)
        facts = Daemon.facts(Mock(service_faults=faults, clock=rig.pipeline.clock, reload_error=None))
        list(Housekeeping(rig.pipeline, faults, "test").round(None, facts))
        waiting = Outbox(rig.db).oldest(bulk=False, count=100)
    return [line for parcel in waiting if not parcel.is_table for line in parcel.data.decode().split("\n")]


def test_influxdb_measurements_tags_and_fields(results, tmp_path):
    channel = results.channels[0]
    summary = Summary(
        *(3, 3, {}, True, 3, 0),
        means={channel: Mean(0.1, 0.01, 3)},
        response={channel: Response(-1.0, 0.5)},
        langleys=[Langley(sky.NOON, "am", {channel: -1.0}, {channel: 1000.0}, "")],
    )
    lines = [
        *result_lines(results),
        *(point.line for point in summary_points(results, sky.NOON, summary)),
        alert_line(Alert(sky.NOON, "here", "one", "shadow", "firing", "warning", [], "", {}, "", sky.NOON)),
        *heartbeat_lines(tmp_path),
    ]
    sent = defaultdict(lambda: (set(), set()))
    for line in lines:
        series, values, _ = re.sub(r'"(?:[^"\\]|\\.)*"', "", line).split(" ")
        for names, part in zip(sent[series.partition(",")[0]], (series, values), strict=True):
            names.update(re.findall(r"(\w+)=", part))

    in_words = {
        "observation": {name for name in csv_columns() if "<" not in name} - {"time", "station", "instrument"}
        | set(READINGS),
        "day": names_of(Flag),
    }
    assert dict(sent) == {
        name: (
            {*quoted(tags), *["station", "instrument"] * (name != "daemon")},
            {*quoted(values), *in_words.get(name, ())},
        )
        for name, (_, tags, values) in by_name(section("messages.md", "InfluxDB"), "Measurement").items()
    }


def test_http_routes():
    routes = application(Mock(), Mock(), Mock(), "localhost").router.routes()
    served = {
        (route.method, re.sub(r"\{(\w+)\}", lambda place: place[1].upper(), route.resource.canonical))
        for route in routes
        if route.method != "HEAD" and route.resource.canonical != "/static"  # the page's own scripts
    }
    documented = {
        (method, path.replace("…", "/api/v1/instruments/NAME"))
        for method, heading in (("GET", "HTTP"), ("POST", "Writing"))
        for path in by_name(section("messages.md", heading), method)
    }
    assert documented == served
