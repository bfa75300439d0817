"""What goes wrong with an instrument. Times are in days since the simulation began."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aodstream.arrays import Floats, Mask

Kind = Literal["web", "dirty_window", "filter_ageing", "tracker_stop", "mast_shadow", "clock_error"]

DIRT_ANGSTROM = 0.5  # dirt on a window takes more of the blue
MAST_AZIMUTH_DEG, MAST_LOSS = 230, 0.9
LEAST_TRANSMISSION = 1e-5


@dataclass(frozen=True)
class Fault:
    """What `size` means depends on the kind, and `tracker_stop` needs none.

    web: the share of light lost
    dirty_window, filter_ageing: the share lost each day, for the window at 500 nm
    mast_shadow: the mast's width in degrees
    clock_error: the seconds by which the clock is ahead
    """

    kind: Kind
    start: float
    size: float = 0
    channels: tuple[str, ...] = ()  # none means all
    end: float = np.inf

    def _holds(self, days: Floats) -> Mask:
        return (days >= self.start) & (days < self.end)

    def _loss(self, days: Floats, azimuth_deg: Floats) -> Floats | float:
        """The share of light lost while it holds."""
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
        """By time and channel. `channels` gives each name's wavelength."""
        share = np.where([not self.channels or name in self.channels for name in channels], 1.0, 0.0)
        if self.kind == "dirty_window":
            share *= (500 / np.array(list(channels.values()))) ** DIRT_ANGSTROM
        loss = np.where(self._holds(days), self._loss(days, azimuth_deg), 0.0)
        return np.asarray(np.maximum(1 - loss[:, None] * share, LEAST_TRANSMISSION))

    def clock_error_s(self, days: Floats) -> Floats:
        return np.where(self._holds(days), self.size if self.kind == "clock_error" else 0.0, 0.0)
