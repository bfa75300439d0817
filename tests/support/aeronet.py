"""AERONET's own files, read without our reader, and signals rebuilt from them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pvlib

from tests.support.data import AMES, real
from tests.support.once import once_per_run

TOTALS = ("aeronet/20130101_20131231_Itajuba.zip", "aeronet/20180101_20181231_SP-EACH.zip")
AMES_COLUMNS = {name: f"AOD_{name}" for name in ("380", "440", "500", "675", "870", "1020", "1640")} | {
    "1020i": "AOD_1020(InGaAs)"
}
V0 = 1e6


def table(text):
    lines = text.splitlines()
    start = next(number for number, line in enumerate(lines) if "(dd:mm:yyyy)" in line)
    frame = pd.read_csv(io.StringIO("\n".join(lines[start:])), na_values=[-999], index_col=False).copy()
    date, time = (next(name for name in frame if mark in name) for mark in ("dd:mm:yyyy", "hh:mm:ss"))
    frame.index = pd.to_datetime(frame[date] + " " + frame[time], format="%d:%m:%Y %H:%M:%S", utc=True)
    return frame[~frame.index.duplicated()]


def read(name, ending=""):
    """A file, the member of a zip with this ending, or all the files of a folder."""
    return _read(name, ending).copy()


@once_per_run
def _read(name, ending):
    path = real(name)
    if path.is_dir():
        return pd.concat(table(each.read_text()) for each in sorted(path.iterdir()))
    if path.suffix != ".zip":
        return table(path.read_text("latin-1"))
    with zipfile.ZipFile(path) as archive:
        return table(archive.read(next(each for each in archive.namelist() if each.endswith(ending))).decode("latin-1"))


def ames():
    frame = pd.read_csv(real(AMES), sep="\t", skiprows=3)
    frame.index = pd.to_datetime(frame["Date"] + " " + frame["Time"], format="%b/%d/%Y %H:%M:%S", utc=True)
    return frame.assign(kept=frame["Level"].fillna("").str.startswith("L1.5"))


def exact_wavelengths_nm(frame):
    bands = (1020, 1640, 870, 675, 440, 500, 380, 340)
    found = {
        band: 1000 * frame[f"Exact_Wavelengths_of_AOD(um)_{band}nm"].median()
        for band in bands
        if frame[f"Exact_Wavelengths_of_AOD(um)_{band}nm"].notna().any()
    }
    return {str(band): round(float(nm), 1) for band, nm in found.items()}


def rebuilt(frame, depth):
    """A configuration and messages whose signals have the total optical depths `depth`, by channel."""
    first = frame.iloc[0]
    place = {
        "latitude": "Site_Latitude(Degrees)",
        "longitude": "Site_Longitude(Degrees)",
        "altitude_m": "Site_Elevation(m)",
    }
    channels = exact_wavelengths_nm(frame)
    instrument = {
        "station": "site",
        "model": "cimel-ce318",
        "channels": {name: {"wavelength_nm": nm} for name, nm in channels.items()},
        "calibrations": [{"time": frame.index[0].to_pydatetime(), "v0": dict.fromkeys(channels, V0)}],
    }
    config = {
        "stations": {"site": {key: float(first[name]) for key, name in place.items()}},
        "instruments": {"cimel": instrument},
    }
    distance = pvlib.solarposition.nrel_earthsun_distance(frame.index).to_numpy()
    signals = pd.DataFrame(
        {name: V0 / distance**2 * np.exp(-frame["Optical_Air_Mass"] * depth[name]) for name in channels}
    )
    gases = {
        "ozone_du": "Ozone(Dobson)",
        "no2_du": "NO2(Dobson)",
        "pressure_hpa": "Pressure(hPa)",
        "water_cm": "Precipitable_Water(cm)",
    }
    gases = frame[[name for name in gases.values() if name in frame]].rename(columns={v: k for k, v in gases.items()})
    messages = []
    for time, own, air in zip(frame.index, signals.to_dict("records"), gases.to_dict("records"), strict=True):
        messages.append(("site", "ancillary", {"time": time.isoformat(), **air}))
        messages.append(("site", "cimel", {"time": time.isoformat(), "signals": own}))
    return config, messages


def rebuilt_from_totals(frame):
    return rebuilt(frame, {name: frame[f"AOD_{name}nm-Total"] for name in exact_wavelengths_nm(frame)})


def rebuilt_from_aod(frame):
    """For files without totals. The molecules are our own, so this tests the detectors and not the retrieval."""
    from aodstream.physics import air, gases

    first, depth = frame.iloc[0], {}
    pressure = air.standard_pressure_hpa(first["Site_Elevation(m)"])
    column = air.air_column_cm2(pressure, first["Site_Latitude(Degrees)"], first["Site_Elevation(m)"])
    for name, nm in exact_wavelengths_nm(frame).items():
        band = np.array([nm]), np.array([{"340": 2.0, "380": 4.0}.get(name, 10.0)])
        per_cm, offset, mixed = gases.infrared_terms(nm)
        depth[name] = (
            frame[f"AOD_{name}nm"]
            + column * air.rayleigh_cross_section_cm2(band[0])[0]
            + frame["Ozone(Dobson)"] * gases.ozone_per_du(*band)[0]
            + frame["NO2(Dobson)"] * gases.no2_per_du(*band)[0]
            + (frame["Precipitable_Water(cm)"].fillna(1) * per_cm + offset + mixed * pressure / 1013.25)
        )
    return rebuilt(frame, depth)
