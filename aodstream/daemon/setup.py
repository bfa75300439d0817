"""Resolves a configuration before the daemon adopts it, so that nothing about it can fail later."""

from dataclasses import dataclass, field
from typing import Self

from aodstream.config.settings import Config
from aodstream.engine.engine import Engine
from aodstream.formats.files.solar_spectrum import toa_v0
from aodstream.services import mqtt, notify
from aodstream.services.influx import InfluxWriter


@dataclass(frozen=True)
class Setup:
    """A configuration with the engine, the notification targets and the secrets that it refers to."""

    config: Config
    engine: Engine
    targets: list[notify.Target]
    writer: InfluxWriter | None
    http_token: str | None = field(repr=False)

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the files and secrets that a configuration names, or raise ConfigError."""
        mqtt.check_settings(config.mqtt)
        http_token = config.http.read_token()
        writer = InfluxWriter(config.influxdb) if config.influxdb else None
        return cls(config, Engine(config, toa_v0(config)), notify.targets(config.alerts), writer, http_token)

    @property
    def topics(self) -> list[str]:
        """Return the filters to subscribe to: our own, and then the loggers'."""
        return [*self.own_topics, *self.config.routes.filters(self.own_topics)]

    @property
    def own_topics(self) -> list[str]:
        """Return the filters of our own topics."""
        stations = self.config.stations if self.config.mqtt.subscribe == "own-stations" else ["+"]
        return [f"{self.config.mqtt.topic_prefix}/{station}/+" for station in stations]
