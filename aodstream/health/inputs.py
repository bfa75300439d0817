"""Old gases, an old calibration, and thick aerosol."""

import numpy as np

from aodstream.health.case import Case
from aodstream.health.memory import Fault, end, transitions
from aodstream.model.flags import ChannelFlag, Source
from aodstream.model.times import DAY_S, spoken

SOURCES = {"ozone": "ozone_source", "NO2": "no2_source", "pressure": "pressure_source"}


def stale_input(case: Case) -> None:
    """An input that used to be measured was missing for the whole of a day with some hours of sun."""
    day, memory = case.day, case.memory
    for name, column in SOURCES.items():
        measured = day.results.time[day.results[column] == Source.MEASURED.value]
        if len(measured):
            memory.measured_at[name] = float(measured[-1])
            end(memory.active("stale_input", name), measured[0], measured[0], f"{name} is measured again")
        elif day.closed and name in memory.measured_at and (day.count(day.cloudless) > 0).sum() >= 8:
            since = memory.measured_at[name]
            seen = (
                f"No measured {name} has been recent enough since {spoken(since)}; results use "
                "the fallback or the climatology"
            )
            memory.begin(Fault("stale_input", name, "", since, day.end, seen))


def calibration_age(case: Case) -> None:
    day, memory = case.day, case.memory
    first = float(day.results.time[0])
    if (day.results.channel_flags[0] & ChannelFlag.UNCALIBRATED.value).all():
        memory.begin(Fault("calibration_age", "missing", "", first, first, "Its signals are kept, and give no AOD yet"))
    else:
        end(memory.active("calibration_age", "missing"), first, first, "it has a calibration")
    limit_s = day.instrument.calibration_max_age_days * DAY_S
    age_s = day.results.time - day.results["calibration_time"]
    if limit_s and age_s[-1] > limit_s:
        row = int((age_s > limit_s).argmax())
        time, seen = day.results.time[row], f"The limit is {limit_s / DAY_S:.0f} days"
        memory.begin(Fault("calibration_age", "old", "", time, time, seen, size=round(age_s[row] / DAY_S)))
    else:
        end(memory.active("calibration_age", "old"), first, first, "the calibration is within its age")


def high_aod(case: Case) -> None:
    day, memory, threshold = case.day, case.memory, case.day.station.high_aod
    if threshold is None:
        end(memory.active("high_aod"), day.bin_start[0], day.bin_start[0], "the station has no threshold")
        return
    column = int(np.abs(day.wavelength_nm - 500).argmin())
    aod = day.binned(np.where(day.results.valid[:, column], day.results["aod"][:, column], np.nan))
    for high, run in transitions(aod > threshold, aod < 0.8 * threshold, 3, bool(memory.active("high_aod"))):
        since, known = day.bin_start[run[0]], day.bin_end[run[-1]]
        if high:
            angstrom = day.binned(day.results["angstrom_440_870"])[run].mean()
            kind = "fine particles, as in smoke or haze" if angstrom > 1 else "coarse particles, as in dust"
            seen = f"The threshold is {threshold:g}" + (
                "" if np.isnan(angstrom) else f"; an Ångström exponent of {angstrom:.1f} points to {kind}"
            )
            memory.begin(Fault("high_aod", "high", "", since, known, seen, size=round(float(aod[run].max()), 2)))
        else:
            end(memory.active("high_aod"), since, known, f"AOD is down to {aod[run].mean():.2f}")
