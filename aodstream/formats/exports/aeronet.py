"""Writes valid values in the layout of AERONET Version 3's AOD files, for tools that read those."""

import unicodedata
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple, TextIO

import numpy as np

from aodstream.config.instrument import Credit
from aodstream.formats.exports.table import text_cell
from aodstream.formats.exports.wavelengths import exact_wavelengths
from aodstream.model.results import Results
from aodstream.model.times import DAY_S
from aodstream.version import __version__

NOMINAL_NM = (  # the columns of AERONET's files, in their order
    1640, 1020, 870, 865, 779, 675, 667, 620, 560, 555, 551, 532, 531, 510, 500, 490, 443, 440, 412, 400, 380, 340,
)  # fmt: skip
SAME_BAND = 0.005  # assumed: a wavelength within this share of a nominal one goes in that one's column
FILL_VALUE = -999
_CIMEL_NM = (1640, 1020, 870, 675, 500, 440, 380, 340)  # preferred where two nominal wavelengths are near
_VARIABLES = {
    "Precipitable_Water(cm)": "water_cm",
    "440-870_Angstrom_Exponent": "angstrom_440_870",
    "380-500_Angstrom_Exponent": "angstrom_380_500",
    "440-675_Angstrom_Exponent": "angstrom_440_675",
    "500-870_Angstrom_Exponent": "angstrom_500_870",
    "Site_Latitude(Degrees)": "latitude",
    "Site_Longitude(Degrees)": "longitude",
    "Site_Elevation(m)": "altitude_m",
    "Solar_Zenith_Angle(Degrees)": "zenith_deg",
    "Optical_Air_Mass": "air_mass",
    "Sensor_Temperature(Degrees_C)": "temperature_c",
    "Ozone(Dobson)": "ozone_du",
    "NO2(Dobson)": "no2_du",
}


class Attribution(NamedTuple):
    """Whose values a file holds, and any warning that its title lines must carry."""

    serials: Mapping[str, str]  # by instrument
    credit: Credit | None = None
    by_station: bool = False  # each row then names its instrument
    warning: str = ""


def _word(text: str | None) -> str:
    """Join a name's words by underscores, as AERONET does, and drop any mark that would end a line or a cell."""
    kept = (c if unicodedata.category(c)[0] in "LMN" or c in ".@-+_'’&()" else " " for c in text or "")
    return "_".join("".join(kept).split()) or "unknown"


def _titles(first: Results, attribution: Attribution) -> str:
    """Return the six lines above the names of the columns."""
    credit, instruments = attribution.credit or Credit(), " and ".join(attribution.serials) or first.instrument
    caution = "These data were not processed or quality assured by AERONET and must not be cited as AERONET's."
    return (
        f"Not AERONET data: computed by aodstream {__version__} in the layout of AERONET Version 3\n"
        f"{first.station}\nVersion 3 layout: cloud-screened AOD of {instruments}\n"
        f"{f'{caution} {attribution.warning}'.strip()}\n"
        f"Contact: PI={_word(credit.investigator)}; PI Email={_word(credit.email)}\nAll Points\n"
    )


def _ending(day: Results, attribution: Attribution) -> str:
    """Return a row's last cells. AERONET's number of an instrument is 0 where the serial is no number."""
    serial = attribution.serials.get(day.instrument, "")
    cells = ["screened", day.station, serial if serial.isascii() and serial.isdigit() else "0"]
    return ",".join(cells + [day.instrument, text_cell(" ".join(serial.split()))] * attribution.by_station)


def _nominal(wavelength_nm: float) -> int:
    """Return the wavelength in nm that names a channel's column: one of AERONET's if it is near, or its own."""
    near = [nm for nm in (*_CIMEL_NM, *NOMINAL_NM) if abs(nm - wavelength_nm) <= SAME_BAND * nm]
    return near[0] if near else round(wavelength_nm)


def write(
    out: TextIO, days: Iterable[Results], nominal_nm: Iterable[float], attribution: Attribution | None = None
) -> int:
    """Write one series, and return the number of rows.

    `nominal_nm` are its channels' configured wavelengths. Of two channels in one column, the first that is valid is
    written.
    """
    attribution = attribution or Attribution({})
    channel_bands = [_nominal(nm) for nm in nominal_nm]
    bands, count = [*NOMINAL_NM, *(nm for nm in dict.fromkeys(channel_bands) if nm not in NOMINAL_NM)], 0
    header = ["Date(dd:mm:yyyy)", "Time(hh:mm:ss)", "Day_of_Year", "Day_of_Year(Fraction)"]
    header += [*(f"AOD_{nm}nm" for nm in bands), *(f"Triplet_Variability_{nm}" for nm in bands), *_VARIABLES]
    header += [f"Exact_Wavelengths_of_AOD(um)_{nm}nm" for nm in bands]
    header += ["Data_Quality_Level", "AERONET_Site_Name", "AERONET_Instrument_Number"]
    header += ["Instrument_Name", "Instrument_Serial"] * attribution.by_station
    for number, day in enumerate(days):
        if number == 0:
            out.write(_titles(day, attribution) + ",".join(header) + "\n")
        day = day.rows(np.flatnonzero(day.valid.any(axis=1)))
        wavelengths, ending = exact_wavelengths(day), _ending(day, attribution)
        aod, ranges, exact = np.full((3, len(day), len(bands)), np.nan)
        for column, nm in reversed(list(enumerate(channel_bands[: len(day.channels)]))):
            rows, place = day.valid[:, column], bands.index(nm)
            aod[rows, place], ranges[rows, place] = day["aod"][rows, column], day["range"][rows, column]
            exact[rows, place] = wavelengths[rows, column] / 1000
        table = np.nan_to_num(
            np.column_stack([aod, ranges, *(day[name] for name in _VARIABLES.values()), exact]), nan=FILL_VALUE
        )
        for time, values in zip(day.time.tolist(), table.tolist(), strict=True):
            moment = datetime.fromtimestamp(time, UTC)
            ordinal = moment.timetuple().tm_yday
            numbers = ",".join(f"{value:.6f}" for value in (ordinal + time % DAY_S / DAY_S, *values))
            out.write(f"{moment:%d:%m:%Y,%H:%M:%S},{ordinal},{numbers},{ending}\n")
        count += len(day)
    return count
