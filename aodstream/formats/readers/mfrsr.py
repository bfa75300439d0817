"""The reader of ARM's MFRSR netCDF files, which takes the direct normal irradiance of each filter."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from aodstream.config.presets import PRESETS
from aodstream.formats.netcdf import NETCDF_MAGIC, open_netcdf
from aodstream.formats.readers.base import BinaryReader, Record
from aodstream.model import limits
from aodstream.model.errors import WholeFileError


def _filters(dataset: Any) -> list[tuple[Any, float, float]]:
    """Return each filter's variable, its nominal wavelength in nm and its measured centroid in nm."""
    filters = []
    for name, variable in dataset.variables.items():
        if re.fullmatch(r"direct_normal_narrowband_filter\d+", name):
            described = (
                getattr(variable, key, "") for key in ("explanation_of_narrowband_channel", "centroid_wavelength")
            )
            numbers = [float(match[0]) for text in described if (match := re.search(r"\d{3,4}(\.\d+)?", str(text)))]
            if numbers:
                filters.append((variable, numbers[0], numbers[-1]))
    if not filters:
        raise WholeFileError(
            "it is netCDF, but has no direct_normal_narrowband_filter variables as an ARM MFRSR file has"
        )
    return filters


def _irradiance(value: float) -> float | None:
    return value if limits.FILL_VALUES_BELOW < value < limits.LARGEST_NUMBER else None


class Mfrsr(BinaryReader):
    """Reads a multifilter rotating shadowband radiometer's file, as one observation for each time."""

    name = "ARM MFRSR netCDF"
    models = ("mfrsr",)

    @classmethod
    def recognises_bytes(cls, head: bytes) -> bool:
        return head.startswith(NETCDF_MAGIC)

    @classmethod
    def binary_constants(cls, data: bytes) -> dict[str, Any]:
        with open_netcdf(data) as dataset:
            preset = PRESETS["mfrsr"]["channels"]
            channels = {
                f"{nominal:.0f}": preset.get(f"{nominal:.0f}", {}) | {"wavelength_nm": nm}
                for _, nominal, nm in _filters(dataset)
            }
            keys = {"latitude": "lat", "longitude": "lon", "altitude_m": "alt"}
            return {"channels": channels} | {key: round(float(dataset[name][...]), 4) for key, name in keys.items()}

    def binary(self, data: bytes) -> Iterator[Record]:
        with open_netcdf(data) as dataset:
            dataset.set_auto_mask(False)  # a value outside the valid range is still a measurement of darkness
            try:
                times = (float(dataset["base_time"][...]) + dataset["time_offset"][:]).tolist()
                place = [float(dataset[name][...]) for name in ("lat", "lon") if name in dataset.variables]
                columns = {
                    self.channel(f"{nominal:.0f}", nm): np.asarray(variable[:], float).round(7).tolist()
                    for variable, nominal, nm in _filters(dataset)
                }
            except (IndexError, OSError, RuntimeError) as error:
                raise WholeFileError(f"it is damaged netCDF: {error}") from None
        position = self.position(*place) if len(place) == 2 else {}
        for row, time in enumerate(times):
            signals = {name: _irradiance(values[row]) for name, values in columns.items()}
            yield from self.observation(time=time, signals=signals, **position)
