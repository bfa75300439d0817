"""Tells the number that a Campbell logger stores for an overflow from a count that happens to equal it."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from aodstream.formats.text.table import Row
from aodstream.model.errors import InputError

NEARBY_ROWS = 500  # assumed: so many rows above and below a value show whether its column can go higher


def _number(row: Row, column: int) -> float:
    with suppress(InputError):
        return row.number(column) or 0
    return 0


class Overflows:
    """Watches one file's rows. One of `CAMPBELL_FILL_VALUES` is an overflow only if its column never exceeds it."""

    def __init__(self, below: Callable[[], Iterator[Row]]) -> None:
        self._below = below
        self._above: deque[Row] = deque(maxlen=NEARBY_ROWS)  # the present row is the last
        self._rows = 0
        # By column and value: the last row that has been looked at, and whether the value recurs.
        self._verdicts: dict[tuple[int, float], tuple[int, bool]] = {}
        self._exceeded: set[tuple[int, float]] = set()

    def see(self, row: Row) -> None:
        """Take note of the row that is about to be read."""
        self._above.append(row)
        self._rows += 1

    def is_overflow(self, column: int, value: float, *, expected: bool) -> bool:
        """Tell whether a value of the present row is an overflow.

        If this kind of logger is not `expected` to write that value, it must also occur more than once.
        """
        key = column, value
        if key not in self._exceeded and self._rows > self._verdicts.get(key, (0, False))[0]:
            below = list(islice(self._below(), NEARBY_ROWS))
            values = [_number(row, column) for row in (*self._above, *below)]
            if max(values) > value:
                self._exceeded.add(key)
            self._verdicts[key] = self._rows + len(below), values.count(value) > 1
        return key not in self._exceeded and (expected or self._verdicts[key][1])
