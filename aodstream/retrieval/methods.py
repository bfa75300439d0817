"""The retrieval of a run of observations, by the method that the instrument's settings call for.

Most instruments are retrieved with their calibration's V0. Under the two-star method, each pair of stars gives its own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, interleaved
from aodstream.config.instrument import Instrument, Station
from aodstream.model.messages import Observation
from aodstream.model.series import Series
from aodstream.physics.broadband import SOLAR_CONSTANT_WM2
from aodstream.retrieval import two_star
from aodstream.retrieval.aod import Retrieval, retrieve
from aodstream.retrieval.optics import Optics
from aodstream.retrieval.scans import stack


class Run(NamedTuple):
    """Consecutive observations of one body by one instrument, with all that their retrieval needs except V0."""

    observations: list[Observation]  # distinct, and in time order
    time: Floats  # of each observation
    scans: Ints  # the number of scans in each observation
    instrument: Instrument
    station: Station
    optics: Optics
    ancillary: Mapping[str, Series]


def default_v0(instrument: Instrument, toa_v0: Sequence[float]) -> Floats:
    """Return each channel's V0 for the case that no calibration names it. It is NaN where the channel needs one.

    `toa_v0` holds the band means of the instrument's top-of-atmosphere spectrum, and is empty if it has none.
    """
    if instrument.by_pairs:
        return two_star.default_v0(instrument)
    nominal = SOLAR_CONSTANT_WM2 if instrument.broadband else np.nan
    return np.array(toa_v0 or [nominal] * len(instrument.channels))


def _with_v0(run: Run, v0: Floats, v0_uncertainty: Floats) -> Retrieval:
    """Retrieve the bursts of each length separately, so that no short burst is padded to the longest one."""
    groups = [np.flatnonzero(run.scans == length) for length in set(run.scans.tolist())]
    parts = []
    for rows in groups:
        bursts = run.observations if len(groups) == 1 else [run.observations[row] for row in rows.tolist()]
        scans = stack(bursts, run.station)
        parts.append(
            retrieve(scans, run.instrument, run.station, run.optics, v0[rows], v0_uncertainty[rows], run.ancillary)
        )
    return parts[0] if len(parts) == 1 else interleaved(parts, np.argsort(np.concatenate(groups)))


def retrieve_run(run: Run, v0: Floats, v0_uncertainty: Floats, rejected: Mask) -> tuple[Retrieval, Floats | None]:
    """Return the retrieval, and the V0 of its aerosol channels. That V0 is None for pairs of stars, where it cancels.

    `v0` and its relative uncertainty are by observation and channel. `rejected` marks, by observation and aerosol
    channel, the values that the operator has rejected, which must not spoil another star's value as its partner.
    """
    if not run.instrument.by_pairs:
        return _with_v0(run, v0, v0_uncertainty), v0[:, run.optics.aerosol]

    def with_exact(exact_v0: Floats) -> Retrieval:
        return _with_v0(run, exact_v0, np.zeros(v0.shape))

    stars = np.array([each.star for each in run.observations])
    return two_star.from_pairs(with_exact, v0, stars, run.time, rejected, run.instrument, run.optics), None
