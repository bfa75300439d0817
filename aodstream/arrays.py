"""Array types, and reductions that skip NaN quickly and without warnings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Texts = NDArray[np.str_]

MAD_TO_SIGMA = 1.4826  # published: the median absolute deviation of a normal distribution is 0.6745 σ
MEDIAN_ERROR = 1.25  # published: the median of normal errors is this many times less certain than their mean


def filled(values: Floats, fill: float = 0) -> Floats:
    """Return the values with `fill` in place of NaN. This is several times quicker than numpy's nan_to_num."""
    return np.where(values == values, values, fill)


def median(values: Floats, axis: int = 0) -> Any:
    """Return the median of the values that are not NaN, or NaN where there is none. The array has one or two axes."""
    ordered = values.copy() if axis == 0 else values.T.copy()
    rows = len(ordered)
    if rows == 0:
        return np.full(ordered.shape[1:], np.nan)[()]
    ordered.sort(axis=0)  # NaN goes last
    if ordered.ndim == 1:
        rows = max(int(ordered.searchsorted(np.nan)), 1)
    elif np.isnan(ordered[-1]).any():
        counts, columns = np.maximum((ordered == ordered).sum(axis=0), 1), np.arange(ordered.shape[1])
        return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return (ordered[(rows - 1) // 2] + ordered[rows // 2]) / 2


def spread(values: Floats) -> Any:
    """Return a robust standard deviation along the first axis, from the median absolute deviation."""
    return MAD_TO_SIGMA * median(np.abs(values - median(values)))


def mean(values: Floats, axis: int = 0) -> Any:
    """Return the mean of the values that are not NaN, or NaN where there is none."""
    present = values == values
    if present.all() and values.shape[axis]:
        return values.sum(axis=axis) / values.shape[axis]
    count = present.sum(axis=axis)
    return np.where(present, values, 0).sum(axis=axis) / np.where(count > 0, count, np.nan)


def log(values: Floats) -> Floats:
    """Return the natural logarithm, which is NaN where the value is not positive."""
    return np.log(np.where(values > 0, values, np.nan))


def nearest(times: Floats, wanted: Floats, within_s: float) -> tuple[Ints, Mask]:
    """Return the index of the nearest of the sorted `times` to each wanted time, and whether it is near enough."""
    if not len(times):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    before = np.maximum(after - 1, 0)
    index = np.where(np.abs(times[before] - wanted) <= np.abs(times[after] - wanted), before, after)
    return index, np.abs(times[index] - wanted) <= within_s


def matched(times: Floats, values: Floats, wanted: Floats, within_s: float) -> Floats:
    """Return the row of `values` that is nearest in time to each wanted time, or NaN where none is near enough."""
    index, near = nearest(times, wanted, within_s)
    rows = np.full((len(wanted), *values.shape[1:]), np.nan)
    rows[near] = values[index[near]]
    return rows


def stacked(arrays: Sequence[Floats]) -> Floats:
    """Return arrays of one shape as the rows of a new one. For many small ones, this is quicker than numpy's stack."""
    return np.concatenate(arrays).reshape(len(arrays), *arrays[0].shape)


def interleaved(parts: Sequence[Any], order: Ints) -> Any:
    """Join arrays along their first axis, and put the rows in this order. Named tuples are joined field by field."""
    if isinstance(parts[0], tuple):
        return type(parts[0])(*(interleaved(fields, order) for fields in zip(*parts, strict=True)))
    return np.concatenate(parts)[order]


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Return the start and the stop (exclusive) of each run of true values."""
    edges = np.flatnonzero(np.concatenate([mask, [False]]) != np.concatenate([[False], mask])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def as_texts(values: Floats | Ints, text_of: Callable[[Any], str]) -> list[str]:
    """Return the text of each value, for a column with few distinct values and no NaN. Each text is made once."""
    if len(values) and (values == values[0]).all():
        return [text_of(values.item(0))] * len(values)
    listed = values.tolist()
    texts = {value: text_of(value) for value in set(listed)}
    return [texts[value] for value in listed]
