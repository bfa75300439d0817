"""A station's daily means at one wavelength: each instrument's, the reference's, and the station's record.

The record is one series that runs through the station's changes of head.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.formats.exports.station_series import StationSeries
from aodstream.model.summary import Summary
from aodstream.model.times import iso, period_date, period_span
from aodstream.physics.spectra import interpolate
from aodstream.web.history import AOD_DECIMALS


class DailyMean(NamedTuple):
    """One instrument's mean AOD of one day, at the wavelength that was asked for."""

    aod: float
    n: int  # the number of valid values, in the channel nearest to that wavelength


def identity(instrument: Instrument) -> dict[str, Any]:
    """Return an instrument's serial and its time in service, as the API gives them."""
    start, end = instrument.in_service.start, instrument.in_service.to
    service = {"from": start and iso(start.timestamp()), "to": end and iso(end.timestamp())}
    return {"serial": instrument.serial, "in_service": service}


def means_at(instrument: Instrument, summaries: Mapping[int, Summary], wavelength_nm: float) -> dict[int, DailyMean]:
    """Bring an instrument's daily means to one wavelength by Ångström's law, since no two heads' filters are alike."""
    channels = instrument.aerosol_channels
    days = {period: each.means for period, each in summaries.items() if not each.means.keys().isdisjoint(channels)}
    if not days:
        return {}
    nm = np.array([instrument.channels[name].wavelength_nm for name in channels])
    spectra = np.array([[day[name].aod if name in day else np.nan for name in channels] for day in days.values()])
    by_nearness = [channels[column] for column in np.argsort(np.abs(nm - wavelength_nm))]
    return {
        period: DailyMean(aod, next(day[name].n for name in by_nearness if name in day))
        for (period, day), aod in zip(days.items(), interpolate(spectra, nm, wavelength_nm).tolist(), strict=True)
        if np.isfinite(aod)
    }


def site_columns(
    config: Config, station: str, heads: Mapping[str, Mapping[int, DailyMean]], reference: Mapping[int, float]
) -> dict[str, Any]:
    """Return the columns of a station's chart. `heads` are in the order in which they came into service.

    On the day of a change of head, the record is the mean of both heads' means, weighted by their numbers of values.
    """
    periods = sorted({*reference, *(period for means in heads.values() for period in means)})

    def column(values: Mapping[int, float]) -> list[float | None]:
        return [round(values[period], AOD_DECIMALS) if period in values else None for period in periods]

    def is_in_record(name: str, period: int) -> bool:
        start, end = period_span(period, config.station_of(name).longitude)
        return period in heads[name] and any(first < end and start < last for first, last in turns[name])

    turns = StationSeries.of(config, station, among=heads).turns
    sources = {period: [name for name in turns if is_in_record(name, period)] for period in periods}
    parts = {period: [heads[name][period] for name in names] for period, names in sources.items() if names}
    record = {period: sum(aod * n for aod, n in pair) / sum(n for _, n in pair) for period, pair in parts.items()}
    return {
        "date": [period_date(period) for period in periods],
        "record": {"aod": column(record), "instruments": list(sources.values())},
        "reference": column(reference),
        "instruments": [
            {"name": name, "model": config.instruments[name].model, "in_record": name in turns}
            | identity(config.instruments[name])
            | {"aod": column({period: mean.aod for period, mean in means.items()})}
            for name, means in heads.items()
        ],
    }
