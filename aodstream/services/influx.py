"""Sends lines to InfluxDB through its version 1 or 2 API, and tells a bad line from a failing server."""

import re
import ssl
import time
from base64 import b64encode
from collections.abc import Sequence
from typing import Any, NamedTuple

import aiohttp

from aodstream.config.services import Influx
from aodstream.model.errors import ConfigError, ServiceError
from aodstream.services.backoff import retry_after_s

TIMEOUT_S = 30  # assumed
LONGEST_WAIT_S = 3600  # assumed: a longer Retry-After is cut to this
REASON_CHARACTERS = 300  # assumed: how much of a reply is kept as the reason for a refusal
WRITTEN = 204
PARTLY_WRITTEN = 201  # InfluxDB Cloud's answer when it has rejected some lines, which its body names
MAY_BE_THE_LINES = (400, 413, 422)  # the statuses of a refusal for which some of the lines may be to blame
PROBE = "daemon,client=probe probe=true"


class Reply(NamedTuple):
    """InfluxDB's answer to a write: the HTTP status, the body, and the Retry-After header."""

    status: int
    text: str = ""
    retry_after: str | None = None

    @property
    def written(self) -> bool:
        """Tell whether InfluxDB took every line."""
        return self.status == WRITTEN or (self.status == PARTLY_WRITTEN and not self.text)

    @property
    def dropped(self) -> int | None:
        """Return how many points InfluxDB says that it left out, or None if it does not say.

        The last count in the text is taken, because the text may first quote the refused lines.
        """
        counts = re.findall(r"dropped=(\d+)", self.text) if "partial write" in self.text else []
        return int(counts[-1]) if counts else None

    def __str__(self) -> str:
        return f"{self.status}: {self.text[:REASON_CHARACTERS]}"


class InfluxError(ServiceError):
    """A write that failed through no fault of its lines, which must therefore be sent again.

    `wait_s` is the pause that the server asked for. `misconfigured` means that waiting will probably not help, as with
    a wrong token or a missing bucket.
    """

    def __init__(self, message: str, *, wait_s: float = 0, misconfigured: bool = False) -> None:
        super().__init__(message)
        self.wait_s, self.misconfigured = wait_s, misconfigured


async def _reply_of(response: aiohttp.ClientResponse) -> Reply:
    async with response:
        return Reply(response.status, await response.text(errors="replace"), response.headers.get("Retry-After"))


class InfluxWriter:
    """A client for one InfluxDB bucket. It connects at the first write, and keeps secrets out of its errors."""

    def __init__(self, settings: Influx) -> None:
        self.settings = settings
        self._token = settings.token.reveal("influxdb.token") if settings.token else ""
        self._password = settings.password.reveal("influxdb.password") if settings.password else ""
        try:
            self._tls = ssl.create_default_context(cafile=settings.ca_file) if settings.ca_file else None
        except OSError as error:
            raise ConfigError(f"influxdb.ca_file: cannot be loaded: {error.strerror or error}") from None
        self._client: Any = None

    async def close(self) -> None:
        """Close the connection. A later write opens a new one."""
        if self._client:
            await self._client.close()
            self._client = None

    async def _post_v1(self, body: bytes) -> Reply:
        settings = self.settings
        if self._client is None:
            headers = {"Authorization": f"Token {self._token}"} if self._token else {}
            if settings.username:
                headers["Authorization"] = (
                    "Basic " + b64encode(f"{settings.username}:{self._password}".encode()).decode()
                )
            self._client = aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(total=TIMEOUT_S))
        query = {"db": settings.bucket, "precision": "ms"}
        url = f"{settings.url}/write"
        return await _reply_of(
            await self._client.post(url, params=query, data=body, ssl=self._tls or True, allow_redirects=False)
        )

    async def _post_v2(self, body: bytes) -> Reply:
        from influxdb_client import WriteService
        from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

        settings = self.settings
        if self._client is None:
            # InfluxDB 1.8 takes "username:password" as its token.
            token = self._token or (f"{settings.username}:{self._password}" if settings.username else None)
            ca_file = str(settings.ca_file) if settings.ca_file else None
            self._client = InfluxDBClientAsync(
                settings.url, token, settings.org, timeout=1000 * TIMEOUT_S, ssl_ca_cert=ca_file, allow_redirects=False
            )
        # The client's usual `write_api` would hide the reply, and take a partial write for success.
        response = await WriteService(self._client.api_client).post_write_async(
            settings.org,
            settings.bucket,
            body,
            precision="ms",
            content_type="text/plain; charset=utf-8",
            _preload_content=False,
        )
        return await _reply_of(response)

    def _without_secrets(self, text: str) -> str:
        for secret in filter(None, (self._token, self._password)):
            text = text.replace(secret, "…")
        return " ".join(text.split())

    async def _post(self, lines: Sequence[str]) -> Reply:
        """Send the lines, and return a success or a refusal that they may have caused. Raise InfluxError otherwise."""
        try:
            reply = await (self._post_v1 if self.settings.api == "v1" else self._post_v2)("\n".join(lines).encode())
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise InfluxError(
                f"InfluxDB {self.settings.url}: {self._without_secrets(str(error)) or 'timed out'}"
            ) from None
        reply = reply._replace(text=self._without_secrets(reply.text))
        if reply.status in (WRITTEN, PARTLY_WRITTEN, *MAY_BE_THE_LINES):
            return reply
        raise self._failure(reply)

    def _failure(self, reply: Reply) -> InfluxError:
        hint = ' (a server before 1.8 needs api = "v1")' if reply.status == 404 and self.settings.api == "v2" else ""
        return InfluxError(
            f"InfluxDB {self.settings.url} answered {reply}{hint}",
            wait_s=min(retry_after_s(reply.retry_after, time.time()), LONGEST_WAIT_S),
            misconfigured=reply.status < 500 and reply.status not in (408, 429),
        )

    async def probe(self) -> None:
        """Write one line that is certainly valid, and raise InfluxError if the server does not take it."""
        reply = await self._post([PROBE])
        if not reply.written:
            raise self._failure(reply)

    async def write(self, lines: Sequence[str]) -> list[tuple[str, str]]:
        """Write the lines, and return (reason, line) for each that InfluxDB will never take.

        It raises InfluxError if the fault is the server's. All the lines must then be sent again.
        """
        reply = await self._post(lines)
        if reply.written:
            return []
        await self.probe()  # a server that refuses everything says nothing about these lines
        # A conflict of field types affects a whole measurement, so sorting by measurement brings the bad lines
        # together. The sort is stable, which keeps the versions of one point in their order.
        return await self._bisect(sorted(lines, key=lambda line: re.split("[, ]", line, maxsplit=1)[0]), reply)

    async def _bisect(self, lines: Sequence[str], reply: Reply) -> list[tuple[str, str]]:
        """Find the refused lines by sending each half again. `reply` is the answer to all of `lines`."""
        if reply.written:
            return []
        if reply.dropped == len(lines):
            return [(str(reply), line) for line in lines]
        if len(lines) == 1:  # the reply does not count it as dropped, so make sure that the fault is the line's
            if (await self._post(lines)).written:
                return []
            await self.probe()
            return [(str(reply), lines[0])]
        halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        return [refused for half in halves for refused in await self._bisect(half, await self._post(half))]
