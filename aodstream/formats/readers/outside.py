"""The base class for readers of other sites' files: references, gas columns and radiation stations."""

from functools import cached_property
from typing import Any, ClassVar

from aodstream.formats.files.sites import SITE_KM, Site
from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.stamps import stamp
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY, REFERENCE


class OutsideReader(Reader):
    """Gives each row to the stations in range of where it was measured. A subclass sets `site` before each row."""

    stream: ClassVar[str] = ANCILLARY

    def stamp(self, day: str, clock: str) -> str:
        """Return an ISO 8601 stamp. No instrument's `date_order` applies to another site's file."""
        return stamp(self.dates.day(day), clock)

    def at(self, latitude: float | None, longitude: float | None, measures: str, name: str = "") -> None:
        """Set where the next rows were measured. Raises InputError for an impossible position."""
        self.site = None
        if latitude is not None and longitude is not None:
            self.site = Site(latitude, longitude, name, measures).checked()

    def records(self, body: dict[str, Any]) -> list[Record]:
        """Return a record of this body for each station that the present site serves."""
        return [Record(station, self.stream, body) for station in self.stations()]

    def stations(self) -> list[str]:
        """Return the stations that the present site serves, the nearest first. Raise InputError if there is none.

        With --station the user may insist on a distant station, except for a reference, which must share its sky.
        """
        if self.site is None:
            return [self._only_station()]
        if self.site not in self._distances:
            names = [self.station] if self.station else self.config.stations
            ranked = sorted((self.site.km_to(self.config.stations[name]), name) for name in names)
            self._distances[self.site] = [each for each in ranked if each[0] <= SITE_KM] or ranked[:1]
        km, nearest = self._distances[self.site][0]
        if km > SITE_KM and (self.stream == REFERENCE or not self.station):
            advice = "" if self.stream == REFERENCE else f": --station {nearest} uses it all the same"
            raise InputError(f"{self.site} lies {km:.0f} km from station {nearest}; the limit is {SITE_KM} km{advice}")
        return [name for _, name in self._distances[self.site]]

    @cached_property
    def _distances(self) -> dict[Site, list[tuple[float, str]]]:
        """Return the cache that holds, by site, the km to each station in range, or else to the nearest."""
        return {}

    def _only_station(self) -> str:
        if self.station or self.source:
            return self.station or self.instrument.station
        if len(self.config.stations) > 1:
            raise InputError("the file gives no position: say which station it serves with --station")
        return next(iter(self.config.stations))
