"""A calibration's outcome for one channel, and how Langley lines are combined into one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from aodstream.arrays import MEDIAN_ERROR, Floats, Mask, median, spread
from aodstream.calibration.langley import Line

# All of these are assumed.
DAILY_CYCLE = 0.3  # a cycle of aerosol that repeats every day can bias every line's ln V0 by this share of the AOD
FEWEST_FOR_ROBUST = 8  # with fewer lines, a robust scatter is unreliable, and the plain one is taken if larger
LEAST_UNCERTAINTY = 0.001  # of ln V0
OUTLIER_SIGMAS = 3
LEAST_OUTLIER = 0.001  # in ln V or in AOD: a smaller departure is only rounding


@dataclass(frozen=True)
class Estimate:
    """One channel's V0 with its uncertainty, or the reason why the data cannot support one."""

    v0: float = np.nan
    uncertainty_pct: float = np.nan
    wavelength_nm: float | None = None  # only where it was fitted
    basis: str = ""  # what it rests on, and what was rejected
    refusal: str = ""  # why the data cannot support a value
    points: tuple[Floats, Floats] | None = field(default=None, repr=False)  # times and V0, for the plot


def outliers(values: Floats) -> Mask:
    """Tell which values lie more than three robust standard deviations from the median."""
    return np.asarray(np.abs(values - median(values)) > OUTLIER_SIGMAS * spread(values) + LEAST_OUTLIER)


def combine(lines: Sequence[Line], column: int, v0: float, min_lines: int) -> Estimate:
    """Return the median V0 of one channel's accepted lines, which were fitted to results computed with `v0`.

    The uncertainty adds in quadrature the median's standard error, half the gap between mornings and afternoons, the
    bias that a daily cycle of aerosol could give all lines alike, and LEAST_UNCERTAINTY.
    """
    rejected = Counter(line.rejected[column] for line in lines if line.rejected[column])
    good = [line for line in lines if not line.rejected[column]]
    basis = f"{len(good)} of {len(lines)} lines accepted"
    basis += "".join(f"; {count} {reason}" for reason, count in rejected.most_common())
    if len(good) < min_lines:
        return Estimate(basis=basis, refusal=f"needs {min_lines} accepted lines")
    ln_v0 = np.array([line.ln_factor[column] + np.log(v0) for line in good])
    aod = median(np.array([abs(line.aod[column]) for line in good]))
    scatter = DAILY_CYCLE * aod if len(good) == 1 else spread(ln_v0)
    if 1 < len(good) < FEWEST_FOR_ROBUST:
        scatter = max(scatter, ln_v0.std(ddof=1))
    morning = np.array([line.label == "am" for line in good])
    gap = np.nan_to_num(median(ln_v0[morning]) - median(ln_v0[~morning]))
    terms = (
        MEDIAN_ERROR * scatter / np.sqrt(len(good)),
        gap / 2,
        min(DAILY_CYCLE * aod, 2 * scatter),
        LEAST_UNCERTAINTY,
    )
    return Estimate(
        float(np.exp(median(ln_v0))),
        100 * float(np.linalg.norm(terms)),
        basis=f"{basis}; scatter {100 * scatter:.1f} %",
        points=(np.array([line.time for line in good]), np.exp(ln_v0)),
    )
