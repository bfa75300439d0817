"""Sends notifications through Apprise.

A notification's URL holds secrets, so messages name a target by its number and scheme, and never by its URL.
"""

import asyncio
import logging
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

from aodstream.config.services import Alerts
from aodstream.model.errors import ConfigError

TIMEOUT_S = 60  # assumed: a notification that takes longer counts as failed
# Our levels, and Apprise's types for them.
_TYPES = {"info": "info", "warning": "warning", "critical": "failure", "resolved": "success"}
_ADDRESS = re.compile(r"[\w.+-]+@[\w.@-]+")
_RECIPIENT_LISTS = ("targets", "topics", "channels")  # where Apprise's services keep their recipients
# Apprise's services that send a text and its attachment in one request, so that both arrive or neither does.
_IN_ONE_REQUEST = {"NotifyEmail", "NotifyForm", "NotifyJSON", "NotifyNtfy", "NotifyPushover", "NotifyXML"}


class Target:
    """One recipient of one notification service, such as one address of a mail URL."""

    def __init__(self, name: str, identity: str, service: Any) -> None:
        import apprise

        self.name = name
        self.key = sha256(identity.encode()).hexdigest()[:16]  # names the target's queue in the store
        self.takes_pictures = bool(service.attachment_support)
        self.in_one_request = type(service).__name__ in _IN_ONE_REQUEST
        self._apprise: Any = apprise.Apprise(service)
        self._thread = ThreadPoolExecutor(1)  # one for each target, so that a hanging server holds up no other

    def _notify(self, title: str, body: str, level: str, picture: bytes | None) -> object:
        import apprise

        kind, text = apprise.NotifyType(_TYPES[level]), apprise.NotifyFormat.TEXT
        message = {"body": body, "title": title, "notify_type": kind, "body_format": text}
        if picture is None:
            return self._apprise.notify(**message)
        with TemporaryDirectory(prefix="aodstream-") as folder:  # some services can attach nothing but a file
            path = Path(folder, "evidence.png")
            path.write_bytes(picture)
            return self._apprise.notify(**message, attach=str(path))

    async def send(self, title: str, body: str, level: str, picture: bytes | None = None) -> bool:
        """Send one notification, with a PNG if one is given. Return whether the target took it."""
        sending = self._thread.submit(self._notify, title, body, level, picture)
        try:
            return bool(await asyncio.wait_for(asyncio.wrap_future(sending), TIMEOUT_S))
        except Exception:  # whatever one of its many services raises must not end the daemon
            return False


def _services(url: str) -> list[Any]:
    """Return new Apprise services for a text of one or more URLs, or none if Apprise does not understand it."""
    import apprise

    logging.getLogger("apprise").disabled = True  # it would log the URL
    services = apprise.Apprise()
    return list(services) if services.add(url) else []


def _mistyped(url: str, recipients: list[object]) -> list[str]:
    """Return the addresses in a single mail URL that Apprise has silently left out."""
    if not url.startswith("mailto") or url.count("://") > 1:
        return []
    listed = " ".join(re.findall(r"[?&]to=([^&]*)", url))
    return [address for address in _ADDRESS.findall(unquote(listed)) if address.lower() not in str(recipients).lower()]


def _recipients(url: str) -> Iterator[tuple[object, Any]]:
    """Yield each recipient of a URL, with a service that sends to that recipient alone.

    Apprise reports a failure if any recipient of a URL fails, although it has sent to the others. Trying the whole URL
    again would send to them twice. The recipient is None where the service is not split.
    """
    for number, whole in enumerate(_services(url)):
        field = next((name for name in _RECIPIENT_LISTS if isinstance(getattr(whole, name, None), list)), "")
        recipients = getattr(whole, field, [])
        shares = [(recipient, [recipient]) for recipient in recipients]
        if recipients:  # a mistyped address gets a service that always fails, so that the operator hears of it
            shares += [(address, []) for address in _mistyped(url, recipients)]
        if len(shares) < 2 or len(recipients) != len(whole):  # unequal if it sends to all in one request
            yield None, whole
            continue
        for recipient, share in shares:
            service = _services(url)[number]
            setattr(service, field, share)
            yield recipient, service


def _targets_of(key: str, url: str) -> list[Target]:
    scheme = re.match(r"([a-z0-9]{1,20})://", url)
    name = key + (f" ({scheme[1]})" if scheme else "")
    recipients = list(_recipients(url))
    if not recipients:
        raise ConfigError(f"{name}: Apprise does not understand this URL")
    if len(recipients) == 1:
        return [Target(name, url, recipients[0][1])]
    one_each = []
    for number, (recipient, service) in enumerate(recipients, 1):
        address = _ADDRESS.search(str(recipient))  # other recipients, such as topics, can be secrets
        label = address[0] if address else f"recipient {number} of {len(recipients)}"
        one_each.append(Target(f"{name}, {label}", f"{url} {label}", service))
    return one_each


def targets(settings: Alerts) -> list[Target]:
    """Return the targets of `alerts.notify`, without duplicates.

    The first call imports Apprise, which blocks for up to a second.
    """
    by_key: dict[str, Target] = {}
    for number, secret in enumerate(settings.notify, 1):
        key = f"alerts.notify[{number}]"
        for target in _targets_of(key, secret.reveal(key)):
            by_key.setdefault(target.key, target)
    return list(by_key.values())
