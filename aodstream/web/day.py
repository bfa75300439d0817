"""One day's or night's results, as the columns that the API gives."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from aodstream.model.flags import ChannelFlag, names
from aodstream.model.messages import READINGS, Reference
from aodstream.model.results import DECIMALS, OBSERVATION_VARIABLES, Results
from aodstream.model.series import reference_spectra
from aodstream.physics.spectra import interpolate

CHANNEL_COLUMNS = ("aod", "uncertainty", "signal", "v0")
CALIBRATION_COLUMNS = ("calibration_time", "next_calibration_time")


def result_columns(results: Results) -> dict[str, Any]:
    """Return each variable of the results as a column, with the channels' own variables under `channels`."""
    channels = {
        name: {
            "wavelength_nm": results.wavelength_nm[column],
            **{each: np.ascontiguousarray(results[each][:, column]) for each in CHANNEL_COLUMNS},
            "flags": [names(ChannelFlag, bits) for bits in results.channel_flags[:, column].tolist()],
        }
        for column, name in enumerate(results.channels)
    }
    return {
        "settled": results.settled,
        "time": results.time,
        "clear": results.clear,
        "channels": channels,
        **{variable.name: results[variable.name] for variable in OBSERVATION_VARIABLES},
        **{name: results[name] for name in CALIBRATION_COLUMNS},
        **{name: results[name] for name in READINGS if name in results.columns},
        **results.texts(),
    }


def reference_columns(references: Iterable[Reference], results: Results) -> dict[str, Any]:
    """Return the reference's cloud-screened AOD, interpolated to the wavelength of each channel."""
    spectra = reference_spectra(each for each in references if each.screened)
    return {
        "time": spectra.time,
        "aod": {
            name: interpolate(spectra.aod, spectra.wavelength_nm, nm).round(DECIMALS)
            for name, nm in zip(results.channels, results.wavelength_nm, strict=True)
        },
    }
