"""Which calibration holds at each time. Each channel has its own history, so a block may leave channels out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.config.history import Calibration
from aodstream.config.instrument import Instrument
from aodstream.model.messages import Observation


class Constants(NamedTuple):
    """The calibration in force, by observation and channel.

    `time` is NaN for a channel that no block names. So is `v0`, unless the channel has a default.
    """

    v0: Floats
    wavelength_nm: Floats
    uncertainty: Floats  # relative
    time: Floats  # of the calibration in use
    next_time: Floats  # of the one towards which V0 is interpolated; NaN where it holds still


class Setting(NamedTuple):
    """The attenuation filter and the star of an observation, on which its V0 may depend."""

    filter: int | None = None
    star: str | None = None


GENERAL = Setting(None, None)  # that of the blocks which name neither a filter nor a star


def _times_of(blocks: Sequence[Calibration]) -> Floats:
    """Return the blocks' times in order, each once."""
    return np.array(sorted({block.time.timestamp() for block in blocks}))


class _Timeline:
    """The blocks of one setting, as tables by row and channel.

    Row r describes the time from times[r] to the next block. The first row also serves all earlier times.
    """

    def __init__(self, instrument: Instrument, blocks: Sequence[Calibration], default_v0: Floats) -> None:
        self.times = _times_of(blocks)
        self._starts = self.times if len(self.times) else np.array([np.nan])
        shape = (len(self._starts), len(instrument.channels))
        self._ln_v0 = np.tile(np.log(default_v0), (shape[0], 1))
        self._rate = np.zeros(shape)
        self._made, self._towards = np.full((2, *shape), np.nan)
        self._wavelength = np.tile([c.wavelength_nm for c in instrument.channels.values()], (shape[0], 1))
        self._uncertainty = np.full(shape, instrument.calibration_uncertainty_pct / 100)
        for column, name in enumerate(instrument.channels):
            naming_it = list({block.time: block for block in blocks if name in block.v0}.values())
            for number, block in enumerate(naming_it):
                start = block.time.timestamp()
                first = int(self.times.searchsorted(start))
                rows, drifting = slice(first if number else 0, None), slice(first, None)
                self._ln_v0[rows, column] = np.log(block.v0[name])
                self._rate[rows, column] = 0
                self._made[rows, column], self._towards[rows, column] = start, np.nan
                percent = block.uncertainty_pct.get(name, instrument.calibration_uncertainty_pct)
                self._uncertainty[rows, column] = percent / 100
                if name in block.wavelength_nm:
                    self._wavelength[rows, column] = block.wavelength_nm[name]
                if number + 1 < len(naming_it) and naming_it[number + 1].interpolate:
                    following = naming_it[number + 1]
                    rate = np.log(following.v0[name] / block.v0[name]) / (following.time.timestamp() - start)
                    self._ln_v0[drifting, column] += rate * (self.times[drifting] - start)
                    self._rate[drifting, column] = rate
                    self._towards[drifting, column] = following.time.timestamp()
        self._interpolates = not np.isnan(self._towards).all()

    def at(self, times: Floats) -> Constants:
        """Return the constants at these times."""
        rows = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        tables = self._ln_v0, self._wavelength, self._uncertainty, self._made, self._towards
        ln_v0, wavelength, uncertainty, made, towards = (table.take(rows, axis=0) for table in tables)
        if self._interpolates:
            ln_v0 += self._rate[rows] * np.maximum(times - self._starts[rows], 0)[:, None]
            towards[times[:, None] < made] = np.nan  # not before the first block
        return Constants(np.exp(ln_v0), wavelength, uncertainty, made, towards)


class History:
    """An instrument's calibrations through time.

    A block for one filter or star takes precedence over the general ones, in the channels that it names.
    """

    def __init__(self, instrument: Instrument, default_v0: Floats) -> None:
        """Build the history. `default_v0` serves the channels that no block names, and is NaN where there is none."""
        self._instrument = instrument
        blocks: dict[Setting, list[Calibration]] = {GENERAL: []}
        for block in sorted(instrument.calibrations, key=lambda block: block.time):
            blocks.setdefault(Setting(block.filter, block.star), []).append(block)
        self._timelines = {setting: _Timeline(instrument, own, default_v0) for setting, own in blocks.items()}
        self.settings = list(blocks)
        self.times = _times_of(instrument.calibrations)

    def _dimming(self, star: str) -> Floats:
        """Return, by channel, the star's light over that of a star of magnitude 0. It is NaN without a magnitude."""
        magnitudes = self._instrument.star(star).magnitudes
        return np.power(10.0, [-0.4 * magnitudes.get(name, np.nan) for name in self._instrument.channels])

    def own(self, setting: Setting, times: Floats) -> Constants:
        """Return what one setting's own blocks give at these times, without falling back on the general ones."""
        constants = self._timelines[setting].at(times)
        if setting == GENERAL:
            return constants
        return constants._replace(v0=np.where(np.isnan(constants.time), np.nan, constants.v0))

    def at(self, times: Floats, setting: Setting = GENERAL) -> Constants:
        """Return the constants at these times, for one filter or star or by default for none."""
        general = self._timelines[GENERAL].at(times)
        if setting == GENERAL:
            return general
        if setting.filter is not None:
            general = self._overlaid(general, Setting(filter=setting.filter), times)
        if setting.star:
            general = general._replace(v0=general.v0 * self._dimming(setting.star))
            for specific in dict.fromkeys((Setting(star=setting.star), setting)):
                general = self._overlaid(general, specific, times)
        return general

    def _overlaid(self, general: Constants, setting: Setting, times: Floats) -> Constants:
        """Return the `general` constants, replaced by those of a setting's own blocks wherever it has any."""
        if setting not in self._timelines:
            return general
        own = self._timelines[setting].at(times)
        return Constants(
            *(np.where(np.isnan(own.time), theirs, ours) for theirs, ours in zip(general, own, strict=True))
        )

    def of_observations(self, observations: Sequence[Observation], times: Floats, filters: Floats | None) -> Constants:
        """Return the constants of observations at these times, each for its own attenuation filter and star.

        `filters` holds the filters' numbers, with NaN where an observation names none. It is None if none does.
        """
        if filters is None and not observations[0].star:
            return self.at(times)
        numbers = [None] * len(times) if filters is None else [None if np.isnan(n) else int(n) for n in filters]
        settings = [Setting(number, each.star or None) for number, each in zip(numbers, observations, strict=True)]
        return self.of_each(times, settings)

    def of_each(self, times: Floats, settings: Sequence[Setting]) -> Constants:
        """Return the constants at these times, each of which has its own setting."""
        constants = self.at(times)
        for setting in set(settings) - {GENERAL}:
            rows = np.array([each == setting for each in settings])
            for whole, part in zip(constants, self.at(times[rows], setting), strict=True):
                whole[rows] = part
        return constants
