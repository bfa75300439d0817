"""V0 for each attenuation filter, whose nominal attenuation can be tens of per cent off.

Like the other fits, these work on results computed with some V0, and find the factor by which it is wrong.
"""

from collections.abc import Iterator

import numpy as np

from aodstream.arrays import Floats, Mask, median, spread
from aodstream.calibration.estimate import Estimate
from aodstream.calibration.langley import MAX_SCATTER, Criteria, Line, rejection
from aodstream.calibration.transfer import REFERENCE_UNCERTAINTY
from aodstream.model.results import Results

# The Brewer network's practice (López-Solano et al. 2018, as recalled).
MIN_AIR_MASS = 1.1  # the upper limit is the screen's
MIN_SPAN = 1.2
MIN_POINTS = 12  # in a half-day
MIN_PER_FILTER = 3  # points of a half-day, or pairs with a reference
WITHIN_S = 120


def numbers(results: Results) -> list[int]:
    """The filters that were used."""
    return [int(number) for number in np.unique(results["filter"]) if not np.isnan(number)]


def _fit(results: Results, rows: Mask, label: str, criteria: Criteria) -> Iterator[tuple[int, Line]]:
    """One slope, and an intercept for each filter. The longest wavelength, which ozone disturbs least, is the judge."""
    members = {number: rows & (results["filter"] == number) for number in numbers(results)}
    members = {number: own for number, own in members.items() if own.sum() >= MIN_PER_FILTER}
    if not members:
        return
    used = np.any(list(members.values()), axis=0)
    mass = results["air_mass"][used]
    design = np.column_stack([-mass, *(own[used] for own in members.values())])
    slant = -mass[:, None] * results["aod"][used]
    solution = np.linalg.lstsq(design, slant, rcond=None)[0]
    scatter = np.sqrt(((slant - design @ solution) ** 2).sum(axis=0) / (len(mass) - len(solution)))
    aod, judge = solution[0], np.argmax(results.wavelength_nm)
    reason = rejection(
        is_sparse=len(mass) < MIN_POINTS,
        is_short=bool(np.ptp(mass) < MIN_SPAN),
        is_crooked=scatter[judge] > np.hypot(MAX_SCATTER, criteria.noise),
        is_hazy=aod[judge] > criteria.max_aod,
    )
    for (number, own), ln_factor in zip(members.items(), solution[1:], strict=True):
        yield number, Line(float(results.time[own][0]), label, ln_factor, aod, scatter, [reason] * len(aod), own)


def half_days(results: Results, criteria: Criteria) -> Iterator[tuple[int, Line]]:
    """Langley lines, each with its filter."""
    usable = results.clear & results.measured.all(axis=1) & (results["air_mass"] >= MIN_AIR_MASS)
    morning = results["hour_angle_deg"] < 0
    yield from _fit(results, usable & morning, "am", criteria)
    yield from _fit(results, usable & ~morning, "pm", criteria)


def transfer(time: Floats, v0: Floats) -> Estimate:
    """Of one filter and channel, from the V0 that would give the reference's AOD in each pair."""
    if len(v0) < MIN_PER_FILTER:
        return Estimate(refusal=f"{len(v0)} pairs with the reference at this wavelength, and it needs {MIN_PER_FILTER}")
    scatter = spread(np.log(v0))
    return Estimate(
        float(median(v0)),
        100 * float(np.hypot(scatter, REFERENCE_UNCERTAINTY)),  # what scatters is mostly no noise, and does not average
        basis=f"{len(v0)} pairs; scatter {100 * scatter:.1f} %",
        points=(time, v0),
    )
