"""What goes wrong with an instrument. Times are in days since the simulation began."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aodstream.arrays import Floats

Kind = Literal["web", "dirty_window", "filter_ageing", "tracker_stop", "mast_shadow", "clock_error"]


@dataclass(frozen=True)
class Fault:
    """`size` is, by kind: the share of light lost; the share lost per day, for the window (at 500 nm) and the
    filter; nothing for the tracker; the mast's width in degrees; the seconds that the clock runs ahead.
    """

    kind: Kind
    start: float
    size: float = 0
    channels: tuple[str, ...] = ()  # none means all
    end: float = np.inf

    def _holds(self, days: Floats) -> Floats:
        return ((days >= self.start) & (days < self.end)).astype(float)

    def transmission(self, days: Floats, azimuth_deg: Floats, channels: dict[str, float]) -> Floats:
        """By time and channel. `channels` gives each name's wavelength."""
        hit = np.array([not self.channels or name in self.channels for name in channels], float)
        loss = self._holds(days)
        if self.kind == "web":
            loss *= self.size
        elif self.kind in ("dirty_window", "filter_ageing"):
            loss *= self.size * (days - self.start)
            hit *= (500 / np.array(list(channels.values()))) ** (0.5 * (self.kind == "dirty_window"))
        elif self.kind == "mast_shadow":
            loss *= 0.9 * (np.abs(azimuth_deg - 230) < self.size / 2)
        elif self.kind == "clock_error":
            loss *= 0
        return np.asarray(np.maximum(1 - loss[:, None] * hit, 1e-5))

    def clock_error_s(self, days: Floats) -> Floats:
        return self._holds(days) * self.size * (self.kind == "clock_error")
