"""Two nights of an Optec SSP photometer, which measures stars in the broad bands U, B, V and R."""

from collections import defaultdict
from datetime import UTC, datetime

import numpy as np

from tests.support.data import real

BANDS_NM = {"U": 365, "B": 440, "V": 550, "R": 700}
CATALOGUES = {"Sample_SOE.raw": "SOE Data Version 2.txt", "Sample_Extinction.raw": "Star Data Version 2.txt"}


def _rows(name):
    """Time, object, band, and counts per second at unit gain."""
    for line in real(f"stars/ssp/{name}").read_text("latin-1").splitlines()[4:]:
        if line.strip():
            time = datetime.strptime(line[1:20], "%m-%d-%Y %H:%M:%S").replace(tzinfo=UTC).timestamp()
            *counts, seconds, gain = map(int, line[43:77].split())
            yield time, line[26:40].strip(), line[41], [count / seconds / gain for count in counts if count]


def messages(name):
    """Each has one band, and the sky interpolated to its time."""
    rows, sky = list(_rows(name)), defaultdict(list)
    for time, target, band, rates in rows:
        if target.startswith("SKY"):
            sky[band].append((time, np.mean(rates)))
    bodies = (
        {
            "time": time,
            "star": star,
            "signals": {band: rates},
            "sky": {band: np.interp(time, *zip(*sky[band], strict=True))},
        }
        for time, star, band, rates in rows
        if not star.startswith("SKY")
    )
    return [("michigan", "ssp", body | {"sky": {k: float(v) for k, v in body["sky"].items()}}) for body in bodies]


def _places(name):
    """Of the stars of that night, which all lie north of the equator."""
    wanted = {star for _, star, _, _ in _rows(name)}
    for line in real(f"stars/ssp/{CATALOGUES[name]}").read_text("latin-1").splitlines():
        star, *fields = line.split(",")
        if star in wanted:
            hours, degrees = np.array(fields[1:7], float).reshape(2, 3) @ [1, 1 / 60, 1 / 3600]
            yield star, {"ra_deg": 15 * float(hours), "dec_deg": float(degrees)}


def config(name):
    """Without gases, so that AOD and Rayleigh's depth add up to the total."""
    channels = {band: {"wavelength_nm": nm, "ozone_per_du": 0, "no2_per_du": 0} for band, nm in BANDS_NM.items()}
    ssp = {"station": "michigan", "model": "star-photometer", "channels": channels, "stars": dict(_places(name))}
    return {
        "stations": {"michigan": {"latitude": 42.9, "longitude": -85.4}},
        "instruments": {"ssp": ssp | {"burst_step_s": 10}},
    }
