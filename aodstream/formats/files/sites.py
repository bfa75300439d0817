"""Where a reference or a gas column was measured, and which stations it serves."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from aodstream.config.instrument import Station
from aodstream.config.settings import distance_km
from aodstream.formats.files.report import Report
from aodstream.model.errors import InputError
from aodstream.model.text import brief

SITE_KM = 100  # the range within which another site's measurements serve a station
SAME_PLACE_KM = 2  # a position written with two decimals is good to about this


class Site(NamedTuple):
    latitude: float
    longitude: float
    name: str = ""
    measures: str = ""  # sites compete for a station only if they measure the same

    def __str__(self) -> str:
        place = f"{self.latitude:g}, {self.longitude:g}"
        return f"{brief(self.name)} at {place}" if self.name else f"the site at {place}"

    def checked(self) -> "Site":
        """Return this site, or raise InputError if it is no place on Earth. Longitudes may run from 0 to 360."""
        for axis, degrees, limit in (("latitude", self.latitude, 90), ("longitude", self.longitude, 360)):
            if not abs(degrees) <= limit:
                raise InputError(f"the file's position is impossible: {axis} {degrees:g} is not within ±{limit}°")
        return self

    def as_station(self) -> Station:
        self.checked()
        return Station.model_construct(latitude=self.latitude, longitude=self.longitude)

    def km_to(self, station: Station) -> float:
        return distance_km(self.as_station(), station)


class Visit(NamedTuple):
    """A row from a site, on its way to a station."""

    site: Site
    station: str
    file: str
    line: int


class NearestSites:
    """Of several sites in a station's range, only the nearest serves it.

    Rows from a site that is not at the station wait on disk until all is read, since a nearer one may follow.
    """

    def __init__(self, stations: dict[str, Station]) -> None:
        self._stations = stations
        self._km: dict[tuple[Site, str], float] = {}
        self._nearest: dict[tuple[str, str], Site] = {}  # by station, and what is measured
        self._waiting: IO[bytes] | None = None

    def admits(self, visit: Visit, row: Any) -> bool:
        """True if the row can be used now. If not, `waiting` gives it later, or reports it."""
        site, station = visit.site, visit.station
        if (site, station) not in self._km:
            self._km[site, station] = site.km_to(self._stations[station])
            rival = self._nearest.setdefault((station, site.measures), site)
            if self._km[site, station] < self._km[rival, station]:
                self._nearest[station, site.measures] = site
        if self._km[site, station] <= SAME_PLACE_KM:
            return True
        self._waiting = self._waiting or tempfile.TemporaryFile()  # noqa: SIM115 (closed in `waiting`)
        pickle.dump((visit, row), self._waiting)
        return False

    def waiting(self, report: Report) -> Iterator[Any]:
        file, self._waiting = self._waiting, None
        if file is None:
            return
        with file:
            end = file.tell()
            file.seek(0)
            while file.tell() < end:
                (site, station, name, line), row = pickle.load(file)
                nearest = self._nearest[station, site.measures]
                away = f"{site}, {self._km[site, station]:.0f} km from station {station}"
                if site == nearest or site.km_to(nearest.as_station()) <= SAME_PLACE_KM:
                    if self._km[site, station] > self._stations[station].neighbour_km:
                        report.remark(name, f"{site.measures} is taken from {away}")
                    yield row
                else:
                    report.skip(name, f"{away}, is left out there: {nearest} is nearer", line)
