"""The daily means of a station's reference, which are computed on request, since the store holds only its messages."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aodstream.config.settings import Config
from aodstream.engine.archive import Archive
from aodstream.engine.summary import MIN_VALUES
from aodstream.model.messages import REFERENCE
from aodstream.model.series import reference_spectra
from aodstream.model.times import period_span
from aodstream.physics.spectra import interpolate
from aodstream.store.journal import Journal

# Both are assumed.
DAYS_KEPT = 40_000  # the most means in the cache
READING_S = 0.5  # one request reads messages for this long. Older days are left to the next request


class _Key(NamedTuple):
    station: str
    wavelength_nm: float
    period: int
    messages: int  # a hash of their numbers in the journal, which a late or reissued value changes


class ReferenceMeans:
    """A cache of the reference's daily means under one configuration.

    A mean is computed again if its messages change.
    """

    def __init__(self, config: Config, archive: Archive, journal: Journal) -> None:
        self.config, self.archive, self.journal = config, archive, journal
        self._kept: dict[_Key, float | None] = {}

    def of(self, station: str, wavelength_nm: float, periods: Iterable[int]) -> tuple[dict[int, float], bool]:
        """Return the mean of the cloud-screened AOD by period, and whether there was time to read all the periods."""
        means: dict[int, float] = {}
        reading_s, longitude = 0.0, self.config.stations[station].longitude
        for period in sorted(periods, reverse=True):
            span = period_span(period, longitude)
            if not (ids := self.journal.ids(f"{station}/{REFERENCE}", *span)):
                continue
            if (key := _Key(station, wavelength_nm, period, hash(tuple(ids)))) not in self._kept:
                if reading_s > READING_S:
                    return means, False
                started = time.monotonic()
                if len(self._kept) >= DAYS_KEPT:
                    del self._kept[next(iter(self._kept))]
                self._kept[key] = self._mean(station, wavelength_nm, span)
                reading_s += time.monotonic() - started
            if (mean := self._kept[key]) is not None:
                means[period] = mean
        return means, True

    def _mean(self, station: str, wavelength_nm: float, span: tuple[float, float]) -> float | None:
        spectra = reference_spectra(each for each in self.archive.references(station, *span) if each.screened)
        aod = interpolate(spectra.aod, spectra.wavelength_nm, wavelength_nm)
        return float(np.nanmean(aod)) if np.isfinite(aod).sum() >= MIN_VALUES else None
