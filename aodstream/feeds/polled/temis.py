"""KNMI's TEMIS: a forecast of the ozone column at local solar noon, for any place. It keeps no past days."""

import re
from collections.abc import AsyncGenerator
from datetime import date

from aodstream.config.feeds import Feed
from aodstream.feeds.polled.base import Batch, Service
from aodstream.feeds.polled.client import RateLimit, ReplyError, described
from aodstream.model.times import DAY_S, HOUR_S, day_period, period_span

MOST_DAYS = 31  # assumed: a bound on the rows that are read. The page gives about a week
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MARKUP = re.compile(r"<[^<>]*>|&nbsp;")
_ROW = re.compile(rf" (\d\d?) ({'|'.join(MONTHS)}) (\d{{4}}) \S+ (\d+(?:\.\d+)?) DU")  # date, UV index, ozone


def _ozone_by_day(page: bytes) -> dict[date, float]:
    """Return the ozone column in Dobson units for each day of the page's table."""
    text = page.decode(errors="replace")
    rows = _ROW.findall(" " + " ".join(_MARKUP.sub(" ", text).split()))[:MOST_DAYS]
    if not rows:
        raise ReplyError(f"in place of a table of ozone, it sent {described(page)}")
    if "</html>" not in text.lower():
        raise ReplyError("the reply is cut off")
    try:
        return {date(int(year), MONTHS.index(month) + 1, int(day)): float(du) for day, month, year, du in rows}
    except ValueError as error:
        raise ReplyError(f"its table has a wrong date: {error}") from None


class Temis(Service[Feed]):
    """The feed of forecast ozone at a station."""

    url = "https://www.temis.nl/uvradiation/nrt/uvindex.php"
    limit = RateLimit(20, 60)  # assumed: the service states no limit

    async def fetch(self, since: date) -> AsyncGenerator[Batch]:
        """Yield the forecast as one batch of hourly values, and raise ReplyError if it ends before today."""
        position = {"lon": f"{self.place.longitude:.3f}", "lat": f"{self.place.latitude:.3f}"}
        ozone_du = _ozone_by_day(await self.client.get(self.url, position))
        values = ((moment, du) for day, du in ozone_du.items() for moment in self._hours_of(day))
        yield Batch("temis", self.modelled("ozone_du", values))
        if max(ozone_du) < self.today:
            raise ReplyError(f"its forecast ends on {max(ozone_du)}")

    def _hours_of(self, day: date) -> range:
        """Return the times at which a day's noon value is repeated: each hour from solar midnight on.

        The value so serves its whole day, even where the station allows only a short age for ozone.
        """
        start = round(period_span(day_period(day), self.place.longitude)[0])
        return range(start, start + DAY_S, HOUR_S)
