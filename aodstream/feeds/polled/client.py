"""Makes HTTP requests to one outside service, within its rate limit and with bounds on each reply's time and size."""

import asyncio
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

import aiohttp

from aodstream.model.errors import ServiceError
from aodstream.model.text import brief
from aodstream.model.times import DAY_S
from aodstream.services.backoff import retry_after_s
from aodstream.services.clock import Clock
from aodstream.version import __version__

# All of these are assumed.
TIMEOUT_S = 120.0  # for a whole reply, even one that keeps arriving slowly
CONNECT_TIMEOUT_S = 20
SMALL_REPLY_BYTES = 1 << 20  # the limit for a list or a page
LARGE_REPLY_BYTES = 16 << 20  # the limit for rows of measurements
REDIRECTS = 3
PAUSE_AFTER_429_S = 600  # after "Too Many Requests", if the service does not say how long to wait
LONGEST_PAUSE_S = DAY_S


class RateLimit(NamedTuple):
    """The most `requests` that may be made in any `within_s` seconds."""

    requests: int
    within_s: float


class ReplyError(ServiceError):
    """The service answered, and what it sent cannot be used."""


class TooLargeError(ReplyError):
    """The reply is larger than its limit."""


class NotFoundError(ReplyError):
    """The service answered with HTTP 404."""


class _Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


def _redirected(url: str, location: str) -> str:
    """Return the URL that a redirect leads to. Refuse one to another host, or from HTTPS to HTTP."""
    try:
        old, new = urlsplit(url), urlsplit(urljoin(url, location))
    except ValueError:
        raise ReplyError(f"it redirects to {brief(location)}, which is no URL") from None
    if new.hostname != old.hostname or new.scheme not in (old.scheme, "https"):
        raise ReplyError(f"it redirects to {brief(location, 120)}: if that is right, give it as `url`")
    return new.geturl()


async def _body(response: aiohttp.ClientResponse, limit_bytes: int) -> bytes:
    body = bytearray()
    async for piece in response.content.iter_chunked(1 << 16):
        body += piece
        if len(body) > limit_bytes:
            raise TooLargeError(f"the reply is larger than the limit of {limit_bytes >> 20} MiB")
    return bytes(body)


async def _request(url: str, query: Mapping[str, str | float], limit_bytes: int) -> _Reply:
    try:
        async with (
            aiohttp.ClientSession(
                headers={"User-Agent": f"aodstream/{__version__}"},
                timeout=aiohttp.ClientTimeout(total=TIMEOUT_S, connect=CONNECT_TIMEOUT_S),
                trust_env=url.startswith("https:"),  # so that HTTPS_PROXY applies
            ) as session,
            session.get(url, params=query, allow_redirects=False) as response,
        ):
            return _Reply(response.status, response.headers, await _body(response, limit_bytes))
    except TimeoutError:
        raise ServiceError("it took too long to answer") from None
    except aiohttp.ClientPayloadError:
        raise ReplyError("the reply is cut off") from None
    except (aiohttp.ClientError, ValueError) as error:
        raise ServiceError(f"no answer: {str(error)[:200]}") from None


class Client:
    """The client of one service, which all its stations share. The poller has them take turns."""

    def __init__(self, limit: RateLimit, clock: Clock) -> None:
        self.limit, self.clock = limit, clock
        self._asked_at: deque[float] = deque(maxlen=limit.requests)
        self._paused_until = clock.steady()

    @property
    def pause_s(self) -> float:
        """Return how much longer the service has asked to be left alone."""
        return max(self._paused_until - self.clock.steady(), 0)

    async def _take_turn(self) -> None:
        """Wait until the rate limit allows another request."""
        if self.pause_s:
            raise ServiceError(f"it has asked to be left alone for another {self.pause_s:.0f} s")
        if len(self._asked_at) == self.limit.requests:
            await asyncio.sleep(self._asked_at[0] + self.limit.within_s - self.clock.steady())
        self._asked_at.append(self.clock.steady())

    async def get(
        self, url: str, query: Mapping[str, str | float] | None = None, limit_bytes: int = SMALL_REPLY_BYTES
    ) -> bytes:
        """Return the body of the reply, which is never empty, or raise ServiceError."""
        for _ in range(REDIRECTS + 1):
            await self._take_turn()
            reply = await _request(url, query or {}, limit_bytes)
            if reply.status // 100 != 3 or "Location" not in reply.headers:
                return self._checked(reply)
            url, query = _redirected(url, reply.headers["Location"]), None
        raise ReplyError(f"it redirects more than {REDIRECTS} times")

    def _checked(self, reply: _Reply) -> bytes:
        """Return a good reply's body. For any other, note the pause that it asks for, and raise an error."""
        if reply.status != 200:
            default_s = PAUSE_AFTER_429_S if reply.status == 429 else 0
            pause_s = retry_after_s(reply.headers.get("Retry-After"), self.clock.now(), default_s)
            self._paused_until = self.clock.steady() + min(pause_s, LONGEST_PAUSE_S)
            kind = NotFoundError if reply.status == 404 else ServiceError
            raise kind(f"HTTP {reply.status}, with {described(reply.body)}")
        if not reply.body.strip():
            raise ReplyError("the reply is empty")
        return reply.body


def described(body: bytes) -> str:
    """Quote the first words of an unexpected reply, without its HTML tags, for an error message."""
    text = body[:4000].decode(errors="replace").strip()
    if not text.startswith("<"):
        return f"the text {brief(' '.join(text.split()), 120)}" if text else "no text"
    words = " ".join(part.partition(">")[2] for part in text.split("<")).split()
    return f"the web page {brief(' '.join(words), 120)}"
