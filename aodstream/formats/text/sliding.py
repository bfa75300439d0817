"""Tells whether a short row has lost its last fields, or has lost one further left so that its cells have slid."""

from collections.abc import Sequence

CLEARLY_BETTER = 2  # assumed: how many times better the cells must fit where they stand than after any slide


def _unlikeness(one: str, other: str) -> float:
    """Compare two cells: 0 for equal numbers or two texts, up to 1 for numbers far apart or a number and a text."""
    numbers = []
    for cell in (one, other):
        try:
            numbers.append(float(cell.replace(",", ".")))
        except ValueError:
            continue
    if len(numbers) < 2:
        return len(numbers) if one and other else 0
    share = abs(numbers[0] - numbers[1]) / (abs(numbers[0]) + abs(numbers[1]) or 1)
    return share if share <= 1 else 0  # NAN says nothing


def _is_remark(cell: str) -> bool:
    """Tell whether a cell holds words, like a remark at the end of a row, and is neither a number nor NaN."""
    return cell[:1].isalpha() and cell.lower() not in ("nan", "inf")


def may_have_slid(short: Sequence[str], full: Sequence[str], used: int) -> bool:
    """Tell whether any of the first `used` cells of a short row may stand under another name than in a full row."""
    lost = len(full) - len(short)

    def misfit(place: int) -> float:
        """Return how unlike the rows are, supposing that the fields were lost at this place."""
        return sum(map(_unlikeness, short, [*full[:place], *full[place + lost :]]))

    if short[-1][-1:].isdigit() and all(_is_remark(cell) for cell in full[len(short) :]):
        return False
    misfits = [misfit(place) for place in range(len(short) + 1)]
    return CLEARLY_BETTER * min(misfits[min(used, len(short)) :]) >= min(misfits[:used][: len(short)])
