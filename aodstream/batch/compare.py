"""An instrument's AOD beside a reference's."""

from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats
from aodstream.batch.stretch import Stretch
from aodstream.calibration import matching
from aodstream.model.results import merge


@dataclass(frozen=True)
class Comparison:
    """One channel's valid values beside the reference's."""

    air_mass: Floats
    aod: Floats
    reference: Floats


def pairs_by_channel(stretch: Stretch, other: str | None, within_s: float) -> dict[str, Comparison]:
    """Before the detectors' flags, since what they would hide is what a comparison is to show."""
    results = merge(stretch.days(nights=True))
    reference = stretch.reference(other, results.time)
    expected = matching.expected_aod(reference, results.time, np.array(results.wavelength_nm), within_s)
    paired = results.valid & ~np.isnan(expected)
    return {
        name: Comparison(results["air_mass"][rows], results["aod"][rows, column], expected[rows, column])
        for column, (name, rows) in enumerate(zip(results.channels, paired.T, strict=True))
    }
