"""The faults that a simulated instrument can have. Times are in days since the simulation began."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aodstream.arrays import Floats, Mask

FaultKind = Literal["web", "dirty_window", "filter_ageing", "tracker_stop", "mast_shadow", "clock_error"]

DIRT_ANGSTROM = 0.5  # assumed: dirt on a window takes more of the blue, with this Ångström exponent
MAST_AZIMUTH_DEG, MAST_LOSS = 230, 0.9  # assumed: where the mast stands, and the share of light that it takes
LEAST_TRANSMISSION = 1e-5  # assumed: the share of the beam that still reaches a fully blocked sensor


@dataclass(frozen=True)
class Fault:
    """One fault of a simulated instrument, which lasts from day `start` to day `end`.

    What `size` means depends on the kind, and `tracker_stop` needs none.

    web: the share of light lost
    dirty_window, filter_ageing: the share lost each day, for the window at 500 nm
    mast_shadow: the mast's width in degrees
    clock_error: the seconds by which the clock is ahead
    """

    kind: FaultKind
    start: float
    size: float = 0
    channels: tuple[str, ...] = ()  # if it is empty, the fault is in all channels
    end: float = np.inf

    def _holds(self, days: Floats) -> Mask:
        return (days >= self.start) & (days < self.end)

    def _loss(self, days: Floats, azimuth_deg: Floats) -> Floats | float:
        """Return the share of light that is lost while the fault lasts."""
        match self.kind:
            case "web":
                return self.size
            case "dirty_window" | "filter_ageing":
                return self.size * (days - self.start)
            case "mast_shadow":
                return np.where(np.abs(azimuth_deg - MAST_AZIMUTH_DEG) < self.size / 2, MAST_LOSS, 0.0)
            case "tracker_stop":
                return 1.0
            case "clock_error":
                return 0.0

    def transmission(self, days: Floats, azimuth_deg: Floats, channels: dict[str, float]) -> Floats:
        """Return the share of light that passes, by time and channel. `channels` gives each wavelength in nm."""
        share = np.where([not self.channels or name in self.channels for name in channels], 1.0, 0.0)
        if self.kind == "dirty_window":
            share *= (500 / np.array(list(channels.values()))) ** DIRT_ANGSTROM
        loss = np.where(self._holds(days), self._loss(days, azimuth_deg), 0.0)
        return np.asarray(np.maximum(1 - loss[:, None] * share, LEAST_TRANSMISSION))

    def clock_error_s(self, days: Floats) -> Floats:
        """Return the seconds by which this fault puts the clock ahead at each time."""
        return np.where(self._holds(days), self.size if self.kind == "clock_error" else 0.0, 0.0)
