"""The outside services that the daemon polls for a station."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from aodstream.config.base import Name, Positive, Settings

LONGEST_PAST_DAYS = 366  # assumed


class Feed(Settings):
    """How one outside service is polled."""

    url: str | None = None  # in place of the service's own
    every_min: Annotated[Positive, Field(le=1440)] = 60
    past_days: Annotated[int, Field(ge=0, le=LONGEST_PAST_DAYS, strict=True)] = 7  # before today, at the first poll

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        parts = urlsplit(url.strip())
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("should begin with https:// or http://, and a host")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("should end before any '?', and hold no password: the feed adds its own parameters")
        return parts.geturl().rstrip("/")


class SiteFeed(Feed):
    """How one site of a network is polled."""

    site: Name  # as the network spells it


class Feeds(Settings):
    """The one list of feeds. Each has a module of its name in feeds/polled/."""

    aeronet: SiteFeed | None = None
    pandora: SiteFeed | None = None
    temis: Feed | None = None
    open_meteo: Feed | None = None

    def configured(self) -> dict[str, Feed]:
        """Return the feeds that the station has, by name."""
        return {name: feed for name, feed in self if feed is not None}
