"""Notifications, through Apprise. Their URLs hold secrets, so targets go by number and scheme."""

import asyncio
import logging
import re
from hashlib import sha256
from typing import Any

from aodstream.config.services import Alerts
from aodstream.model.errors import ConfigError

TIMEOUT_S = 60
_TYPES = {"info": "info", "warning": "warning", "critical": "failure", "resolved": "success"}


class Target:
    def __init__(self, number: int, url: str) -> None:
        import apprise

        logging.getLogger("apprise").disabled = True  # it would log the URL
        scheme = re.match(r"([a-z0-9]{1,20})://", url)
        self.name = f"alerts.notify[{number}]" + (f" ({scheme[1]})" if scheme else "")
        self.key = sha256(url.encode()).hexdigest()[:16]
        self._apprise: Any = apprise.Apprise()
        if not self._apprise.add(url):
            raise ConfigError(f"{self.name}: Apprise does not understand this URL")

    async def send(self, title: str, body: str, level: str) -> bool:
        import apprise

        sending = self._apprise.async_notify(
            body=body, title=title, notify_type=apprise.NotifyType(_TYPES[level]), body_format=apprise.NotifyFormat.TEXT
        )
        try:
            return bool(await asyncio.wait_for(sending, TIMEOUT_S))
        except (TimeoutError, OSError):
            return False


def targets(settings: Alerts) -> list[Target]:
    """Blocks for up to a second, the first time."""
    return [Target(number, url.reveal(f"alerts.notify[{number}]")) for number, url in enumerate(settings.notify, 1)]
