"""Tells the number that a Campbell logger stores for an overflow from a count that happens to equal it."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from aodstream.formats.text.table import Row
from aodstream.model.errors import InputError

NEARBY_ROWS = 500  # assumed: above and below a value, which show whether its column can go higher


def _number(row: Row, column: int) -> float:
    with suppress(InputError):
        return row.number(column) or 0
    return 0


class Overflows:
    """Watches one file's rows. A value of `CAMPBELL_FILL_VALUES` is an overflow only if its column never exceeds it."""

    def __init__(self, below: Callable[[], Iterator[Row]]) -> None:
        self._below = below
        self._above: deque[Row] = deque(maxlen=NEARBY_ROWS)  # the present row is the last
        self._rows = 0
        self._found: dict[tuple[int, float], tuple[int, bool]] = {}  # until which row it holds, and whether it recurs
        self._exceeded: set[tuple[int, float]] = set()

    def see(self, row: Row) -> None:
        """Take note of the row that is about to be read."""
        self._above.append(row)
        self._rows += 1

    def is_overflow(self, column: int, value: float, *, expected: bool) -> bool:
        """Judge a value of the present row. Unless this logger is `expected` to write it, it must also recur."""
        key = column, value
        if key not in self._exceeded and self._rows > self._found.get(key, (0, False))[0]:
            below = list(islice(self._below(), NEARBY_ROWS))
            values = [_number(row, column) for row in (*self._above, *below)]
            if max(values) > value:
                self._exceeded.add(key)
            self._found[key] = self._rows + len(below), values.count(value) > 1
        return key not in self._exceeded and (expected or self._found[key][1])
