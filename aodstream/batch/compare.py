"""Pairs an instrument's AOD with a reference's, for the command `compare`."""

from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats
from aodstream.batch.stretch import Stretch
from aodstream.calibration import matching
from aodstream.calibration.clock import ClockError, against
from aodstream.model.results import merge


@dataclass(frozen=True)
class Comparison:
    """One channel's valid values beside the reference's."""

    time: Floats
    air_mass: Floats
    aod: Floats
    reference: Floats

    @property
    def agreement(self) -> matching.Agreement:
        """Return the statistics of the differences."""
        return matching.agreement(self.aod, self.reference, self.air_mass)


def compared(stretch: Stretch, other: str | None, within_s: float) -> tuple[dict[str, Comparison], ClockError | None]:
    """Return each channel's pairs with the `other` instrument or else the reference, and the clock's error.

    The detectors' flags are not applied, since they would hide the very errors that a comparison is meant to show.
    """
    days = stretch.days(nights=True)
    results = merge(days)
    reference = stretch.reference(other, results.time)
    expected = matching.expected_aod(reference, results.time, np.array(results.wavelength_nm), within_s)
    paired = results.valid & ~np.isnan(expected)
    channels = {
        name: Comparison(
            results.time[rows], results["air_mass"][rows], results["aod"][rows, column], expected[rows, column]
        )
        for column, (name, rows) in enumerate(zip(results.channels, paired.T, strict=True))
    }
    return channels, against(days, reference, within_s)
