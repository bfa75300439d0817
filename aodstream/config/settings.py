"""The configuration file as a whole."""

import math
import os
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from aodstream.config.base import File, Name, Settings, suggestion
from aodstream.config.history import InService
from aodstream.config.instrument import Instrument, Station
from aodstream.config.routes import Routes
from aodstream.config.services import Alerts, Http, Influx, Mqtt, Publish
from aodstream.model import limits
from aodstream.model.errors import ConfigError
from aodstream.model.messages import ANCILLARY, REFERENCE
from aodstream.model.text import brief, decode

MAX_NEIGHBOURS = 4  # assumed: an instrument is compared with at most so many others
KM_PER_DEGREE = 111.2  # published: along a great circle, for the Earth's mean radius
END_MARKS = "\x1a\x00"  # which some editors leave after the text


def _default_state_dir() -> Path:
    return Path(os.environ.get("STATE_DIRECTORY", "/var/lib/aodstream"))


def distance_km(a: Station, b: Station) -> float:
    """Return the distance between two stations along a great circle, by the haversine formula."""
    north_a, north_b, east = map(math.radians, (a.latitude, b.latitude, a.longitude - b.longitude))
    haversine = math.sin((north_a - north_b) / 2) ** 2 + math.cos(north_a) * math.cos(north_b) * math.sin(east / 2) ** 2
    return KM_PER_DEGREE * math.degrees(2 * math.asin(math.sqrt(min(abs(haversine), 1))))


class Config(Settings):
    """A whole configuration: the services, the stations and their instruments."""

    state_dir: File = Field(default_factory=_default_state_dir)
    retention_days: Annotated[int, Field(ge=7, strict=True)] | None = None
    mqtt: Mqtt = Field(default_factory=Mqtt)
    publish: Publish | None = None
    influxdb: Influx | None = None
    http: Http = Field(default_factory=Http)
    alerts: Alerts = Field(default_factory=Alerts)
    stations: Annotated[dict[Name, Station], Field(min_length=1)]
    instruments: dict[Name, Instrument] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, instrument in self.instruments.items():
            if name in (ANCILLARY, REFERENCE):
                raise ValueError(f"instruments.{name}: this name belongs to a station's own stream")
            if instrument.station not in self.stations:
                raise ValueError(
                    f"instruments.{name}.station: unknown station {brief(instrument.station)}"
                    + suggestion(instrument.station, self.stations)
                )
        for key, table in (("stations", self.stations), ("instruments", self.instruments)):
            taken = {*table, ANCILLARY, REFERENCE} if key == "instruments" else set(table)
            for name, each in table.items():
                for former in taken & set(each.former_names):
                    raise ValueError(f"{key}.{name}.former_names: {brief(former)} is in use")
                taken.update(each.former_names)
        return self

    @cached_property
    def _present_names(self) -> tuple[dict[str, str], dict[str, str]]:
        stations = {former: name for name, each in self.stations.items() for former in each.former_names}
        return stations, {former: name for name, each in self.instruments.items() for former in each.former_names}

    def present_address(self, station: str, source: str) -> tuple[str, str]:
        """Return the present names of a station and one of its sources, either of which may be a former name."""
        stations, instruments = self._present_names
        return stations.get(station, station), instruments.get(source, source)

    @cached_property
    def routes(self) -> Routes:
        """Return which instruments and stations read each logger's topic."""
        return Routes(self.mqtt.topic_prefix, self.stations, self.instruments)

    @property
    def remarks(self) -> list[str]:
        """Say which settings were loaded but have no effect, and why."""
        return [f"instruments.{name}.{remark}" for name, each in self.instruments.items() for remark in each.remarks]

    @property
    def publisher_mqtt(self) -> Mqtt:
        """Return the broker's settings for the command `publish`, with the user of `[publish]` if there is one."""
        return self.mqtt.model_copy(update=dict(self.publish)) if self.publish else self.mqtt

    def station_of(self, instrument: str) -> Station:
        """Return the settings of the station at which the instrument of this name stands."""
        return self.stations[self.instruments[instrument].station]

    def stream(self, instrument: str) -> str:
        """Return "station/instrument", which ends an instrument's topic and is its name in the store."""
        return f"{self.instruments[instrument].station}/{instrument}"

    def has_stream(self, stream: str) -> bool:
        """Tell whether this names a configured instrument, or a configured station's own stream."""
        station, _, source = stream.partition("/")
        return source in (ANCILLARY, REFERENCE, *self.instruments_at[station]) if station in self.stations else False

    def instrument(self, name: str) -> Instrument:
        """Return the instrument that a user has named, or raise ConfigError with a suggestion."""
        if name not in self.instruments:
            raise ConfigError(f"unknown instrument {brief(name)}{suggestion(name, self.instruments)}")
        return self.instruments[name]

    @cached_property
    def instruments_at(self) -> dict[str, list[str]]:
        """Return the names of each station's instruments."""
        by_station: dict[str, list[str]] = {station: [] for station in self.stations}
        for name, instrument in self.instruments.items():
            by_station[instrument.station].append(name)
        return by_station

    def heads_of(self, station: str) -> list[str]:
        """Return a station's instruments in the order in which they came into service."""
        return sorted(self.instruments_at[station], key=lambda name: self.instruments[name].in_service.span)

    def measuring_ozone(self, station: str) -> list[str]:
        """Return the instruments whose own ozone column serves this station."""
        return [name for name in self.instruments_at[station] if self.instruments[name].measures_ozone]

    @cached_property
    def _nearby(self) -> dict[tuple[str, InService], list[str]]:
        return {}

    def neighbours(self, instrument: str) -> list[str]:
        """Return the nearest other instruments that share an instrument's sky at some time in its service.

        They stand within its station's `neighbour_km`, and are not hand-held.
        """
        own, service = self.instruments[instrument].station, self.instruments[instrument].in_service
        if (own, service) not in self._nearby:
            here = self.stations[own]
            near = sorted(
                (distance_km(here, there), name != own, name)
                for name, there in self.stations.items()
                if abs(there.latitude - here.latitude) * KM_PER_DEGREE <= here.neighbour_km
            )
            self._nearby[own, service] = [
                other
                for km, _, name in near
                if km <= here.neighbour_km
                for other in self.instruments_at[name]
                if not self.instruments[other].hand_held and self.instruments[other].in_service.overlaps(service)
            ][: MAX_NEIGHBOURS + 1]
        return [other for other in self._nearby[own, service] if other != instrument][:MAX_NEIGHBOURS]

    @cached_property
    def _witnessed(self) -> dict[str, list[str]]:
        by_witness: dict[str, list[str]] = {name: [] for name in self.instruments}
        for name in self.instruments:
            for other in self.neighbours(name):
                by_witness[other].append(name)
        return by_witness

    def witnessed_by(self, instrument: str) -> list[str]:
        """Return the instruments that have this one among their neighbours."""
        return self._witnessed[instrument]

    def streams_behind(self, instrument: str) -> list[str]:
        """Return the other streams that an instrument's results rest on: its station's own, and its witnesses'."""
        station = self.instruments[instrument].station
        others = [*self.neighbours(instrument), *self.measuring_ozone(station)]
        return [
            f"{station}/{ANCILLARY}",
            f"{station}/{REFERENCE}",
            *(self.stream(o) for o in others if o != instrument),
        ]


def _explain(error: ValidationError) -> str:
    """Turn pydantic's first ten errors into lines that each name a key as the file has it."""
    problems = []
    for problem in error.errors(include_input=False, include_url=False)[:10]:
        parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        key = "".join(parts).removeprefix(".").removesuffix(".[key]")
        text = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        text = "is missing" if problem["type"] == "missing" else text
        problems.append(f"{key}: {text}" if key else text)
    return "\n  ".join(problems)


def config_from(table: dict[str, Any], folder: Path = Path()) -> Config:
    """Check a table and return it as a configuration, or raise ConfigError. Relative paths are taken from `folder`."""
    try:
        return Config.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise ConfigError(_explain(error)) from None


def parse_config(data: bytes, folder: Path) -> Config:
    """Decode and check the bytes of a TOML file that lies in `folder`, or raise ConfigError."""
    if len(data) > limits.CONFIG_BYTES:
        raise ConfigError(f"larger than the limit of {limits.CONFIG_BYTES >> 20} MiB")
    lines = decode(data).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        return config_from(tomllib.loads(lines.rstrip(END_MARKS)), folder)
    except RecursionError:
        raise ConfigError("nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"not valid TOML: {error}") from None


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a configuration file. Relative paths in it are taken from the file's folder."""
    try:
        with open(path, "rb") as file:
            return parse_config(file.read(limits.CONFIG_BYTES + 1), Path(path).absolute().parent)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
