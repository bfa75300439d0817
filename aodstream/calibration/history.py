"""Which calibration holds when. Each channel has its own history, so a block may leave channels out."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.instrument import Instrument


class Constants(NamedTuple):
    """By observation and channel. `v0` is NaN for a channel that was never calibrated."""

    v0: Floats
    wavelength_nm: Floats
    uncertainty: Floats  # relative
    time: Floats  # by observation: of the latest calibration in use, NaN without one


class History:
    def __init__(self, instrument: Instrument, default_v0: Floats) -> None:
        """`default_v0` serves channels that no calibration names, from a top-of-atmosphere spectrum, say."""
        blocks = sorted(instrument.calibrations, key=lambda block: block.time)
        self.times = np.unique([block.time.timestamp() for block in blocks])
        self._starts = self.times if len(self.times) else np.array([np.nan])
        # Row r describes the stretch that begins at times[r]; the first also covers what came before.
        shape = (len(self._starts), len(instrument.channels))
        self._ln_v0 = np.tile(np.log(default_v0), (shape[0], 1))
        self._rate = np.zeros(shape)
        self._wavelength = np.tile([c.wavelength_nm for c in instrument.channels.values()], (shape[0], 1))
        self._uncertainty = np.full(shape, instrument.calibration_uncertainty_pct / 100)
        for column, name in enumerate(instrument.channels):
            own = list({block.time: block for block in blocks if name in block.v0}.values())
            for number, block in enumerate(own):
                start = block.time.timestamp()
                rows = self.times >= (start if number else -np.inf)
                self._ln_v0[rows, column] = np.log(block.v0[name])
                self._rate[rows, column] = 0
                percent = block.uncertainty_pct.get(name, instrument.calibration_uncertainty_pct)
                self._uncertainty[rows, column] = percent / 100
                if name in block.wavelength_nm:
                    self._wavelength[rows, column] = block.wavelength_nm[name]
                if number + 1 < len(own) and own[number + 1].interpolate:
                    following = own[number + 1]
                    rate = np.log(following.v0[name] / block.v0[name]) / (following.time.timestamp() - start)
                    drifting = self.times >= start
                    self._ln_v0[drifting, column] += rate * (self.times[drifting] - start)
                    self._rate[drifting, column] = rate
        self._drifts = bool(self._rate.any())

    def at(self, times: Floats) -> Constants:
        rows = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        since = self._starts[rows]
        ln_v0 = self._ln_v0[rows]
        if self._drifts:
            ln_v0 = ln_v0 + self._rate[rows] * np.maximum(times - since, 0)[:, None]
        return Constants(np.exp(ln_v0), self._wavelength[rows], self._uncertainty[rows], since)
