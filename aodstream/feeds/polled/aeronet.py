"""AERONET's web service, version 3: level 1.5 AOD of one site, as the station's reference."""

from collections.abc import AsyncGenerator
from datetime import date, timedelta

from aodstream.config.feeds import SiteFeed
from aodstream.feeds.polled.base import Batch, Service
from aodstream.feeds.polled.client import LARGE_REPLY_BYTES, RateLimit, ReplyError, TooLargeError
from aodstream.formats.readers import aeronet
from aodstream.model.errors import WholeFileError
from aodstream.model.messages import REFERENCE
from aodstream.model.text import brief

AT_ONCE = timedelta(days=10)
ALL_POINTS = 10  # the code for no averaging
NO_DATA = b"AERONET Data Download (Version 3 Direct Sun)"  # the title, with nothing below it


def _misspelt(site: str) -> str:
    return f"AERONET sends every site's rows for a name that it does not know: check the spelling of {brief(site)}"


class _OneSite(aeronet.Aeronet):
    """Reads a reply, and refuses all of it if any row is of another site than the station's feed names."""

    def at(self, latitude: float | None, longitude: float | None, measures: str, name: str = "") -> None:
        feed = self.config.stations[str(self.station)].feeds.aeronet
        if feed and name and name.lower() != feed.site.lower():
            raise WholeFileError(f"the reply holds the site {brief(name)}. {_misspelt(feed.site)}")
        super().at(latitude, longitude, measures, name)


class Aeronet(Service[SiteFeed]):
    url = "https://aeronet.gsfc.nasa.gov/cgi-bin/print_web_data_v3"
    limit = RateLimit(10, 60)
    stream = REFERENCE
    reissued_days = 7

    async def fetch(self, since: date) -> AsyncGenerator[Batch]:
        end = self.today + timedelta(days=1)
        while end > since:
            start = max(end - AT_ONCE, since)
            try:
                reply = await self.client.get(self.url, self._query(start, end), LARGE_REPLY_BYTES)
            except TooLargeError as error:
                raise ReplyError(f"{error}. {_misspelt(self.settings.site)}") from None
            if reply.strip() != NO_DATA:
                yield await self.read(_OneSite, reply, "aeronet", start, end)
            end = start

    def _query(self, start: date, end: date) -> dict[str, str | float]:
        """It ends at hour 0 of the day after, since `hour2=23` loses the last hours."""
        first = {"year": start.year, "month": start.month, "day": start.day, "hour": 0}
        last = {"year2": end.year, "month2": end.month, "day2": end.day, "hour2": 0}
        return {"site": self.settings.site, **first, **last, "AOD15": 1, "AVG": ALL_POINTS, "if_no_html": 1}
