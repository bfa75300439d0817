"""What the readers of other sites' files share: references, gas columns and radiation stations."""

from functools import cached_property
from typing import Any, ClassVar

from aodstream.formats.files.sites import SITE_KM, Site
from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.stamps import stamp
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY, REFERENCE


class OutsideReader(Reader):
    """Its rows go to the stations in range of `site`, which it sets before each."""

    stream: ClassVar[str] = ANCILLARY

    def stamp(self, day: str, clock: str) -> str:
        """No instrument's date_order applies."""
        return stamp(self.dates.day(day), clock)

    def at(self, latitude: float | None, longitude: float | None, measures: str, name: str = "") -> None:
        """Set where the next rows were measured. Raises InputError for an impossible position."""
        self.site = None
        if latitude is not None and longitude is not None:
            self.site = Site(latitude, longitude, name, measures).checked()

    def records(self, body: dict[str, Any]) -> list[Record]:
        return [Record(station, self.stream, body) for station in self.stations()]

    def stations(self) -> list[str]:
        """The nearest first. The user may insist on a distant one, except for a reference, which must share its sky."""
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
        """To the stations in range, or else to the nearest."""
        return {}

    def _only_station(self) -> str:
        if self.station or self.source:
            return self.station or self.instrument.station
        if len(self.config.stations) > 1:
            raise InputError("the file gives no position: say which station it serves with --station")
        return next(iter(self.config.stations))
