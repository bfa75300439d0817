"""The fits that find a V0 for each attenuation filter, whose nominal attenuation can be tens of per cent off.

Like the other fits, these work on results that were computed with some V0, and find the factor by which it is wrong.
"""

from collections.abc import Iterator

import numpy as np

from aodstream.arrays import Floats, Mask, median, spread
from aodstream.calibration.estimate import Estimate
from aodstream.calibration.langley import MAX_SCATTER, Criteria, Line, rejection
from aodstream.calibration.transfer import REFERENCE_UNCERTAINTY
from aodstream.model.results import Results

# Assumed: the Brewer network's practice in López-Solano et al. 2018, as recalled.
MIN_AIR_MASS = 1.1  # the upper limit is the screen's
MIN_SPAN = 1.2
MIN_POINTS = 12  # in a half-day
MIN_PER_FILTER = 3  # points of a half-day, or pairs with a reference
WITHIN_S = 120  # the most time between the two observations of a pair


def numbers(results: Results) -> list[int]:
    """Return the numbers of the filters that were used, in rising order."""
    return [int(number) for number in np.unique(results["filter"]) if not np.isnan(number)]


def _fit(results: Results, rows: Mask, label: str, criteria: Criteria) -> Iterator[tuple[int, Line]]:
    """Fit one slope, and an intercept for each filter, and yield each filter's number with its line.

    All channels are accepted or rejected together, by the longest wavelength, which ozone disturbs least.
    """
    members = {number: rows & (results["filter"] == number) for number in numbers(results)}
    members = {number: its_rows for number, its_rows in members.items() if its_rows.sum() >= MIN_PER_FILTER}
    if not members:
        return
    used = np.any(list(members.values()), axis=0)
    mass = results["air_mass"][used]
    design = np.column_stack([-mass, *(its_rows[used] for its_rows in members.values())])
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
    for (number, its_rows), ln_factor in zip(members.items(), solution[1:], strict=True):
        yield (
            number,
            Line(float(results.time[its_rows][0]), label, ln_factor, aod, scatter, [reason] * len(aod), its_rows),
        )


def half_days(results: Results, criteria: Criteria) -> Iterator[tuple[int, Line]]:
    """Yield a day's Langley lines, one for each half-day and filter, each with that filter's number."""
    usable = results.clear & results.measured.all(axis=1) & (results["air_mass"] >= MIN_AIR_MASS)
    morning = results["hour_angle_deg"] < 0
    yield from _fit(results, usable & morning, "am", criteria)
    yield from _fit(results, usable & ~morning, "pm", criteria)


def transfer(time: Floats, v0: Floats) -> Estimate:
    """Return one filter's V0 in one channel: the median of the values of `v0` that give the reference's AOD.

    Most of the scatter between pairs is not noise, and does not average out. So all of it counts as uncertainty.
    """
    if len(v0) < MIN_PER_FILTER:
        return Estimate(refusal=f"{len(v0)} pairs with the reference at this wavelength, and it needs {MIN_PER_FILTER}")
    scatter = spread(np.log(v0))
    return Estimate(
        float(median(v0)),
        100 * float(np.hypot(scatter, REFERENCE_UNCERTAINTY)),
        basis=f"{len(v0)} pairs; scatter {100 * scatter:.1f} %",
        points=(time, v0),
    )
