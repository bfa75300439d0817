"""Keeps track of where a reference or a gas column was measured, and of which stations it serves."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from aodstream.config.instrument import Station
from aodstream.config.settings import distance_km
from aodstream.formats.files.report import Report
from aodstream.model.errors import InputError
from aodstream.model.text import brief

SITE_KM = 100  # assumed: another site's measurements serve a station within this distance
SAME_PLACE_KM = 2  # assumed: a position that is written with two decimals is good to about this


class Site(NamedTuple):
    """A place at which a file says that it was measured, in degrees north and east."""

    latitude: float
    longitude: float
    name: str = ""
    measures: str = ""  # the quantity. Sites compete for a station only if they measure the same one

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
        """Return a station at this place, with nothing but its position set."""
        self.checked()
        return Station.model_construct(latitude=self.latitude, longitude=self.longitude)

    def km_to(self, station: Station) -> float:
        """Return the distance to a station in km."""
        return distance_km(self.as_station(), station)


class RowPlace(NamedTuple):
    """Where a row was measured, the station that it is meant for, and its place in its file."""

    site: Site
    station: str
    file: str
    line: int


class NearestSites:
    """Lets only the nearest of several sites in a station's range serve that station.

    Rows from a site that is not at the station wait on disk until all files are read, since a nearer site may follow.
    """

    def __init__(self, stations: dict[str, Station]) -> None:
        self._stations = stations
        self._km: dict[tuple[Site, str], float] = {}
        self._nearest: dict[tuple[str, str], Site] = {}  # by station, and what is measured
        self._waiting: IO[bytes] | None = None

    def admits(self, place: RowPlace, row: Any) -> bool:
        """Tell whether a row can be used now. If it cannot, `waiting` later yields it or reports it."""
        site, station = place.site, place.station
        if (site, station) not in self._km:
            self._km[site, station] = site.km_to(self._stations[station])
            rival = self._nearest.setdefault((station, site.measures), site)
            if self._km[site, station] < self._km[rival, station]:
                self._nearest[station, site.measures] = site
        if self._km[site, station] <= SAME_PLACE_KM:
            return True
        self._waiting = self._waiting or tempfile.TemporaryFile()  # noqa: SIM115 (closed in `waiting`)
        pickle.dump((place, row), self._waiting)
        return False

    def waiting(self, report: Report) -> Iterator[Any]:
        """Yield the held rows of each station's nearest site, and report the others as skipped."""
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
