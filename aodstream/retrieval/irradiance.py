"""A station's ancillary direct normal irradiance (DNI), read as the observations of a pyrheliometer."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from aodstream.config.instrument import Instrument
from aodstream.model.bodies import SUN
from aodstream.model.messages import Observation
from aodstream.model.series import LEAD_S, Series

QUANTITY = "dni_wm2"


@lru_cache(maxsize=1)
def pyrheliometer() -> Instrument:
    """Return the settings under which the ancillary DNI is retrieved: the preset `pyrheliometer`, unchanged."""
    return Instrument.model_validate({"station": "", "model": "pyrheliometer"})


def observations_beside(
    instrument: Instrument, ancillary: Mapping[str, Series], start: float, end: float
) -> list[Observation]:
    """Return the DNI around an instrument's observations from `start` to `end`, as single scans of the Sun.

    There are none beside an instrument that is a pyrheliometer itself, since the DNI may be its own signal.
    """
    if QUANTITY not in ancillary or instrument.broadband:
        return []
    time, dni_wm2 = ancillary[QUANTITY]
    inside = (time >= start - LEAD_S) & (time <= end + LEAD_S)
    return [
        Observation(when, SUN, np.float64(value).tobytes(), 1)
        for when, value in zip(time[inside].tolist(), dni_wm2[inside].tolist(), strict=True)
    ]
