"""Decides whether a request may write: it must carry the token, and must not come from another site's page."""

import hashlib
import hmac
import ipaddress
import math
import secrets
from collections.abc import Callable
from urllib.parse import urlsplit

from aiohttp import web

# All of these are assumed.
GUESSES_OF_ONE, ONE_REGAINS_S = 5, 10  # a sender may guess wrongly 5 times, and regains a guess every 10 s
GUESSES_OF_ALL, ALL_REGAIN_S = 30, 1  # the same for all unknown devices together
DEVICES_KNOWN = 256  # the number of devices that are remembered as having given the right token
DEVICE_KNOWN_S = 365 * 86_400  # the life of a device's cookie
IPV6_SITE_BITS = 64  # one sender commonly owns all the addresses with such a prefix

DEVICE_COOKIE = "aodstream_device"
_ALL = "all"


class RefusedError(Exception):
    """The refusal of a request, with the HTTP status, reason and headers to answer it with."""

    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status, self.headers = status, headers or {}


class Allowance:
    """Counts each sender's wrong guesses in a leaky bucket. A sender whose bucket has emptied is forgotten."""

    def __init__(self, guesses: int, regain_s: float) -> None:
        self.guesses, self.regain_s = guesses, regain_s
        self.empty_at: dict[str, float] = {}

    def wait_s(self, sender: str, now: float) -> float:
        """Return how long this sender must wait until its next guess is looked at."""
        return max(self.empty_at.get(sender, now) - now - (self.guesses - 1) * self.regain_s, 0)

    def spend(self, sender: str, now: float) -> None:
        """Count a wrong guess."""
        self.empty_at = {each: time for each, time in self.empty_at.items() if time > now}
        self.empty_at[sender] = self.empty_at.get(sender, now) + self.regain_s


def _address(request: web.BaseRequest) -> str:
    """Return the sender's address. Behind a proxy on this machine, it is the one that the proxy has added."""
    try:
        address = ipaddress.ip_address(request.remote or "")
        if address.is_loopback and (forwarded := request.headers.getall("X-Forwarded-For", ())):
            address = ipaddress.ip_address(forwarded[-1].rpartition(",")[2].strip())
    except ValueError:
        return request.remote or ""
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), IPV6_SITE_BITS), strict=False))
    return str(address)


def _is_from_another_site(request: web.BaseRequest) -> bool:
    """Tell whether another site's page sent the request, from headers that a browser sets and a page cannot.

    Over plain HTTP, a browser sends only `Origin`.
    """
    if site := request.headers.get("Sec-Fetch-Site"):
        return site != "same-origin"
    if "Origin" not in request.headers:
        return False
    try:
        return urlsplit(request.headers["Origin"]).netloc not in (request.host, request.headers.get("X-Forwarded-Host"))
    except ValueError:
        return True


def _digest(token: str) -> bytes:
    """Hash a token, so that all have one length and the time of a comparison does not reveal the true token's."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


class Gate:
    """Checks the token, and limits the guesses at it.

    While a sender has no guess left, even the right token is refused, since accepting it would reveal it. Unknown
    devices also share one limit, which bounds both the rate of guesses and the memory that counts them. A device that
    has once given the right token gets a cookie, and with it an allowance that others cannot use up. The cookie itself
    gives no right to write.
    """

    def __init__(self, token: Callable[[], str | None], steady: Callable[[], float]) -> None:
        self.token, self.steady = token, steady
        self.each = Allowance(GUESSES_OF_ONE, ONE_REGAINS_S)  # for each sender alone
        self.strangers = Allowance(GUESSES_OF_ALL, ALL_REGAIN_S)  # for all unknown devices together
        self._devices: dict[str, None] = {}  # the latest to write comes last

    def admit(self, request: web.BaseRequest) -> str:
        """Raise RefusedError unless the request may write. Return the name under which its device is now known."""
        if (token := self.token()) is None:
            raise RefusedError(403, "nothing can be written here, since the configuration has no http.token")
        if _is_from_another_site(request):
            raise RefusedError(403, "a page of another site may not write here")
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not given.strip():
            raise RefusedError(401, "give the token as `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})
        device, now = request.cookies.get(DEVICE_COOKIE, ""), self.steady()
        is_known = device in self._devices
        counts = [(self.each, device)] if is_known else [(self.each, _address(request)), (self.strangers, _ALL)]
        if wait_s := math.ceil(max(allowance.wait_s(sender, now) for allowance, sender in counts)):
            raise RefusedError(429, f"too many wrong tokens: try again in {wait_s} s", {"Retry-After": str(wait_s)})
        if not hmac.compare_digest(_digest(given.strip()), _digest(token)):
            for allowance, sender in counts:
                allowance.spend(sender, now)
            raise RefusedError(401, "the token is wrong", {"WWW-Authenticate": "Bearer"})
        return self._remember(device if is_known else secrets.token_urlsafe())

    def _remember(self, device: str) -> str:
        self._devices.pop(device, None)
        self._devices[device] = None
        if len(self._devices) > DEVICES_KNOWN:
            del self._devices[next(iter(self._devices))]
        return device
