"""A station's ancillary and reference messages, as arrays that do not depend on their order of arrival."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.model.messages import Ancillary, Reference

LEAD_S = 1800  # assumed: if there is no recent value, a measurement also serves for this long before its time


class Series(NamedTuple):
    """One ancillary quantity's values, in time order."""

    time: Floats
    value: Floats

    def recent(self, times: Floats, max_age_s: float) -> tuple[Floats, Floats]:
        """Return the latest value at each of these times, and its age in seconds.

        If that value is older than `max_age_s`, one up to `LEAD_S` later serves. Without either, both are NaN.
        """
        before = np.searchsorted(self.time, times, side="right") - 1
        fresh = (before >= 0) & (times - self.time[before] <= max_age_s)
        index = np.where(fresh, before, np.minimum(before + 1, len(self.time) - 1))
        age = times - self.time[index]
        usable = fresh | ((age < 0) & (age >= -min(LEAD_S, max_age_s)))
        return np.where(usable, self.value[index], np.nan), np.where(usable, np.abs(age), np.nan)


def _in_order(time: Floats, value: Floats, issued: Floats) -> Series:
    """Sort values by time. Of two with one time, the later issue is kept, or else the smaller. A NaN withdraws it."""
    order = np.lexsort((value, -issued, time))
    times, first = np.unique(time[order], return_index=True)
    standing = value[order][first]
    return Series(times[~np.isnan(standing)], standing[~np.isnan(standing)])


def ancillary_series(messages: Iterable[Ancillary]) -> dict[str, Series]:
    """Return a series for each quantity that has a value in these messages."""
    points: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for message in messages:
        for name, value in message.values.items():
            points[name].append((message.time, value, message.issued))
    series = {name: _in_order(*np.array(rows, float).T) for name, rows in points.items()}
    return {name: each for name, each in series.items() if len(each.time)}


def joined(parts: Iterable[Mapping[str, Series]]) -> dict[str, Series]:
    """Join several sets of series. Where two have a value for the same time, that of the later set is kept."""
    pieces: dict[str, list[Floats]] = defaultdict(list)
    for number, part in enumerate(parts):
        for name, series in part.items():
            pieces[name].append(np.array([*series, np.full(len(series.time), number)]))
    return {name: _in_order(*np.concatenate(each, axis=1)) for name, each in pieces.items()}


class Spectra(NamedTuple):
    """Cloud-screened AOD by time and wavelength, from a reference or another instrument."""

    time: Floats
    wavelength_nm: Floats
    aod: Floats


def reference_spectra(messages: Iterable[Reference]) -> Spectra:
    """Gather a reference's messages into a table. Of messages with the same time, the latest issue is kept."""
    issues = sorted((message.time, message.issued, sorted(message.aod.items())) for message in messages)
    latest = {time: issued for time, issued, _ in issues}
    rows = [(time, values) for time, issued, values in issues if values and issued == latest[time]]
    times = sorted({time for time, _ in rows})
    wavelengths = sorted({wavelength for _, values in rows for wavelength, _ in values})
    row_of = {time: row for row, time in enumerate(times)}
    column_of = {wavelength: column for column, wavelength in enumerate(wavelengths)}
    aod = np.full((len(times), len(wavelengths)), np.nan)
    for time, values in rows:
        for wavelength, value in values:
            aod[row_of[time], column_of[wavelength]] = value
    return Spectra(np.array(times, float), np.array(wavelengths, float), aod)
