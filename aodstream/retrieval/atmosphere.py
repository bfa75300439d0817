"""The pressure and the gas columns at each observation, each from the best source that has a value."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask
from aodstream.config.instrument import Broadband, Station
from aodstream.model.flags import Source
from aodstream.model.messages import MODELLED
from aodstream.model.series import Series
from aodstream.physics import air, gases
from aodstream.retrieval.scans import Scans

PRESSURE_TOLERANCE = 0.1  # assumed: weather keeps the pressure within this share of the standard atmosphere's


class Amount(NamedTuple):
    """One quantity at each observation, with where it came from."""

    value: Floats
    source: Ints  # values of `Source`
    age_s: Floats  # of the ancillary measurement; NaN without one

    def replaced(self, better: Floats, source: Source) -> "Amount":
        """Return the amount with the values of a better source, wherever those are not NaN."""
        taken = ~np.isnan(better)
        return Amount(np.where(taken, better, self.value), np.where(taken, int(source), self.source), self.age_s)


class Atmosphere(NamedTuple):
    """The pressure and the gas columns at each observation."""

    pressure_hpa: Amount
    ozone_du: Amount
    no2_du: Amount
    water_cm: Amount
    implausible_pressure: Mask  # a reading was set aside, as too far from the standard atmosphere


def atmosphere(scans: Scans, station: Station, ancillary: Mapping[str, Series], site: Broadband) -> Atmosphere:
    """Choose each observation's pressure and gas columns.

    From the best to the worst, the sources are the observation's own reading, a recent measurement, a model, the
    station's fallback and a climatology. For water, the humidity at the ground comes before the fallback. The station's
    pressure is scaled to the altitude of the observation.
    """
    unknown = np.full(len(scans.time), np.nan)

    def recent(name: str) -> tuple[Floats, Floats]:
        if name not in ancillary:
            return unknown, unknown
        return ancillary[name].recent(scans.time, station.max_age_s(name))

    def assumed(fallback: float | None, climatology: Floats | float) -> Amount:
        value, source = (climatology, Source.CLIMATOLOGY) if fallback is None else (fallback, Source.FALLBACK)
        return Amount(np.full(len(unknown), value, float), np.full(len(unknown), int(source)), unknown)

    def measured(name: str, otherwise: Amount) -> Amount:
        if MODELLED + name in ancillary:
            otherwise = otherwise.replaced(recent(MODELLED + name)[0], Source.MODEL)
        if name not in ancillary:
            return otherwise
        value, age = recent(name)
        return otherwise.replaced(value, Source.MEASURED)._replace(age_s=age)

    standard = air.standard_pressure_hpa(scans.altitude_m)
    standard_at_home = float(air.standard_pressure_hpa(station.altitude_m))
    pressure = assumed(station.pressure_hpa, standard_at_home)
    pressure = pressure._replace(value=pressure.value * standard / standard_at_home)
    implausible = np.zeros(len(unknown), bool)
    at_station = {MODELLED + "pressure_hpa": Source.MODEL, "pressure_hpa": Source.MEASURED}
    readings = [
        (recent(name)[0] * standard / standard_at_home, source)
        for name, source in at_station.items()
        if name in ancillary
    ]
    for reading, source in (*readings, (scans.pressure_hpa, Source.MEASURED)):
        is_far = np.abs(reading / standard - 1) > PRESSURE_TOLERANCE
        pressure = pressure.replaced(np.where(is_far, np.nan, reading), source)
        implausible |= is_far

    water = assumed(station.water_cm, gases.climatological_water_cm(scans.latitude, scans.altitude_m))
    if "relative_humidity_pct" in ancillary:
        vapour = gases.vapour_pressure_hpa(recent("air_temperature_c")[0], recent("relative_humidity_pct")[0])
        water = water.replaced(site.water_cm_per_hpa * vapour + site.water_offset_cm, Source.HUMIDITY)

    usual_ozone = gases.climatological_ozone_du(scans.time, scans.latitude) if station.ozone_du is None else 0.0
    ozone = measured("ozone_du", assumed(station.ozone_du, usual_ozone))
    if "retrieved_ozone_du" in scans.readings:
        ozone = ozone.replaced(scans.readings["retrieved_ozone_du"], Source.RETRIEVED)
    return Atmosphere(
        pressure,
        ozone,
        measured("no2_du", assumed(station.no2_du, gases.CLIMATOLOGICAL_NO2_DU)),
        measured("water_cm", water),
        implausible,
    )
