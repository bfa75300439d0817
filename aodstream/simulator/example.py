"""The example station that `aodstream simulate` writes: a configuration, data files and a logbook, with one fault."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from aodstream.config.template import toml_value
from aodstream.model.errors import InputError
from aodstream.model.times import DAY_S, iso
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import PHOTOMETER, STATION, Sent, SimulatedStation
from aodstream.simulator.weather import DayKind, Weather

# All that follows is assumed: it is chosen so that each command takes seconds, and each figure is easy to read.
CHANNELS = ("500", "668", "860")
COLUMNS = {name: [f"V{name}_{scan}" for scan in (1, 2, 3)] for name in CHANNELS}
INTERVAL_S = 600
SEED = 3
DAYS: tuple[DayKind, ...] = (
    "clear", "cumulus", "clear", "clear", "cirrus", "clear", "cumulus", "clear", "clear", "clear",
    "cumulus", "clear", "overcast", "clear", "clear", "clear", "cumulus", "clear", "clear", "clear",
)  # fmt: skip


class Story(NamedTuple):
    """What happens to the example's photometer, and the words in which `simulate` tells it."""

    faults: Sequence[Fault]
    told: str


STORIES = {
    "web": Story(
        [Fault("web", 8.45, 0.08, end=14.35)],
        "A spider's web takes 8 % of the light from 9 May until it is cleaned away on 15 May.",
    ),
    "drift": Story(
        [Fault("filter_ageing", 6, 0.005, ("860",))],
        "From 7 May on, the 860 nm filter loses 0.5 % of its transmission each day.",
    ),
    "none": Story([], "The photometer has no fault."),
}

_CONFIGURATION = """\
# A SIMULATED station, written by `aodstream simulate`. Every key is described in docs/reference/configuration.md.

state_dir = "state"

[stations.{station}]
{place}
[instruments.{name}]
station = "{station}"
model = "{model}"
silent_after_h = 0    # its data end in 2024, which would otherwise raise the alert `silent`

[instruments.{name}.channels]
{channels}
# The columns of data/photometer.csv that hold each channel's three scans.
[instruments.{name}.columns.signals]
{columns}
# V0 is each channel's signal above the atmosphere. These are the simulation's true values.
[[instruments.{name}.calibrations]]
time = {calibrated_at}
v0 = {v0}
"""


def _configuration(station: SimulatedStation) -> str:
    """Return the configuration as TOML, with the true calibration of the example's channels."""
    table = station.config()
    photometer = table["instruments"][PHOTOMETER]
    calibration = photometer["calibrations"][0]
    return _CONFIGURATION.format(
        station=STATION,
        place="".join(f"{key} = {toml_value(value)}\n" for key, value in table["stations"][STATION].items()),
        name=PHOTOMETER,
        model=photometer["model"],
        channels="".join(f"{name} = {toml_value(photometer['channels'][name])}\n" for name in CHANNELS),
        columns="".join(f"{name} = {toml_value(columns)}\n" for name, columns in COLUMNS.items()),
        calibrated_at=iso(calibration["time"].timestamp()),
        v0=toml_value({name: round(calibration["v0"][name]) for name in CHANNELS}),
    )


def _signals_csv(observations: Sequence[Sent]) -> str:
    """Return a logger's table of counts, with a row for each burst and a column for each scan of each channel."""
    rows = [["time", *(column for name in CHANNELS for column in COLUMNS[name])]]
    for observation in observations:
        counts = [f"{count:.0f}" for name in CHANNELS for count in observation.body["signals"][name]]
        rows.append([iso(observation.body["time"]), *counts])
    return "".join(",".join(row) + "\n" for row in rows)


def _json_lines(messages: Sequence[Sent]) -> str:
    """Return messages as JSON Lines, each with its source and an ISO 8601 time."""
    return "".join(
        json.dumps({"source": message.source, **message.body, "time": iso(message.time)}) + "\n" for message in messages
    )


def _logbook(station: SimulatedStation) -> str:
    """Return a logbook with a `cleaned` note at the end of each web."""
    cleanings = [station.start + fault.end * DAY_S for fault in station.faults if fault.kind == "web"]
    return "instrument,kind,start,text\n" + "".join(
        f"{PHOTOMETER},cleaned,{iso(time)},web in the collimator\n" for time in cleanings
    )


def write_example(folder: Path, story: Story) -> list[Path]:
    """Write the example station into a new or empty folder, and return the paths of its files."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already, and was left as it is: name a new or empty folder")
    station = SimulatedStation(
        Weather(DAYS, SEED), interval_s=INTERVAL_S, bursts=True, witnesses=["reference"], faults=story.faults
    )
    by_source: dict[str, list[Sent]] = {PHOTOMETER: [], "reference": [], "ancillary": []}
    for day in range(len(DAYS)):
        for message in station.day(day):
            by_source[message.source].append(message)
    texts = {
        folder / "station.toml": _configuration(station),
        folder / "logbook.csv": _logbook(station),
        folder / "data/photometer.csv": _signals_csv(by_source[PHOTOMETER]),
        folder / "data/reference.jsonl": _json_lines(by_source["reference"]),
        folder / "data/ancillary.jsonl": _json_lines(by_source["ancillary"]),
    }
    (folder / "data").mkdir(parents=True)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    return list(texts)
