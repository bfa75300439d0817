"""The settings of the services that the daemon talks to."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from aodstream.config.base import File, NonNegative, Secret, Settings
from aodstream.model.alerts import Severity
from aodstream.model.errors import ConfigError

SHORTEST_TOKEN, LONGEST_TOKEN = 16, 1000  # assumed, in characters


class Mqtt(Settings):
    """The connection to the MQTT broker, and the topics to use there."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535, strict=True)] = 1883
    username: str | None = None
    password: Secret | None = None
    tls: bool = False  # implied by ca_file and cert_file
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    client_id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    topic_prefix: Annotated[str, Field(pattern=r"^[^#+/\x00]+(/[^#+/\x00]+)*$")] = "aodstream"
    subscribe: Literal["all", "own-stations"] = "all"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        return self


class Publish(Settings):
    """The broker user of `publish`, where it shares a file with the daemon."""

    username: str
    password: Secret | None = None


class Influx(Settings):
    """The InfluxDB server to which results are written."""

    url: str = "http://127.0.0.1:8086"
    api: Literal["v1", "v2"] = "v2"
    bucket: Annotated[str, Field(min_length=1)] = "aodstream"
    org: str = "-"
    token: Secret | None = None
    username: str | None = None
    password: Secret | None = None
    ca_file: File | None = None
    settled_only: bool = False

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query:
            raise ValueError("give credentials as token, or username and password, and not in the URL")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("should look like http://127.0.0.1:8086")
        return url.rstrip("/")


class Http(Settings):
    """The server of the status page, the API and the metrics."""

    listen: str = "127.0.0.1:8750"  # empty for no server
    token: Secret | None = None  # without it, the page and the API are read-only

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if listen and not (host and port.isdecimal() and int(port) < 65536):
            raise ValueError("should look like 127.0.0.1:8750")
        return listen

    @property
    def address(self) -> tuple[str, int]:
        """Return the host and the port to listen on."""
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    def read_token(self) -> str | None:
        """Return the token that lets a request write, if there is a server and a token. A weak one is refused."""
        if not (self.listen and self.token):
            return None
        token, remedy = self.token.reveal("http.token").strip(), "`openssl rand -hex 12` makes a good one"
        if len(token) < SHORTEST_TOKEN:
            fault = f"is shorter than {SHORTEST_TOKEN} characters, and could be guessed" if token else "is empty"
            raise ConfigError(f"http.token {fault}: {remedy}. Without the key, the page is read-only")
        if len(token) > LONGEST_TOKEN or not (token.isascii() and token.isprintable()):
            raise ConfigError(f"http.token must be one line of at most {LONGEST_TOKEN} ASCII characters: {remedy}")
        return token


class Alerts(Settings):
    """Where alerts are sent, which of them, and how often they are repeated."""

    notify: tuple[Secret, ...] = ()
    repeat_h: NonNegative = 24  # 0 is never
    min_severity: Severity = "info"
    delivery_after_s: NonNegative = 600  # how long a service may fail before `delivery` fires
    pictures: bool = True  # of the evidence, with the extra `plot` and for targets that take attachments
