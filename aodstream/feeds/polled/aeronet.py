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

AT_ONCE = timedelta(days=10)  # assumed: the span of one request
ALL_POINTS = 10  # the service's code for single observations, without averaging
NO_DATA = b"AERONET Data Download (Version 3 Direct Sun)"  # a reply without data holds only this title


def _misspelt(site: str) -> str:
    return f"AERONET sends every site's rows for a name that it does not know: check the spelling of {brief(site)}"


class _OneSite(aeronet.Aeronet):
    """A reader that refuses the whole reply if any row is from another site than the station's feed names."""

    def at(self, latitude: float | None, longitude: float | None, measures: str, name: str = "") -> None:
        """Check the site's name, and then note its position as the ordinary reader does."""
        feed = self.config.stations[str(self.station)].feeds.aeronet
        if feed and name and name.lower() != feed.site.lower():
            raise WholeFileError(f"the reply holds the site {brief(name)}. {_misspelt(feed.site)}")
        super().at(latitude, longitude, measures, name)


class Aeronet(Service[SiteFeed]):
    """The feed of one AERONET site's level 1.5 AOD."""

    url = "https://aeronet.gsfc.nasa.gov/cgi-bin/print_web_data_v3"
    limit = RateLimit(10, 60)  # assumed: the limit that public clients of the service report
    stream = REFERENCE
    reissued_days = 7  # assumed

    async def fetch(self, since: date) -> AsyncGenerator[Batch]:
        """Yield the observations from the day `since` on, ten days at a time and the newest first."""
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
        """Return the query for the days from `start` up to `end`.

        It ends at hour 0 of `end`, because asking for `hour2=23` of the day before loses that day's last hours.
        """
        first = {"year": start.year, "month": start.month, "day": start.day, "hour": 0}
        last = {"year2": end.year, "month2": end.month, "day2": end.day, "hour2": 0}
        return {"site": self.settings.site, **first, **last, "AOD15": 1, "AVG": ALL_POINTS, "if_no_html": 1}
