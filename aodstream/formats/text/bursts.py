"""Joins consecutive rows that share a stamp into the scans of one burst."""

from collections.abc import Hashable, Sequence
from typing import Any

from aodstream.model import limits
from aodstream.model.errors import InputError

BURSTS_REMEMBERED = 2000  # assumed: two joined copies of a file overlap by at most so many bursts

Body = dict[str, Any]


class Bursts:
    """Collects the bursts of one file.

    Nothing shows that a burst is complete, so each row gives the burst as far as it has come. When results are
    computed, the longest version is kept. A growing file may therefore be read up to any row.
    """

    def __init__(self) -> None:
        self.key: Hashable = None  # what the rows of the present burst share
        self._scans: list[tuple[Sequence[str], Body]] = []
        self._earlier: dict[Hashable, list[tuple[Sequence[str], Body]]] = {}

    @property
    def scans(self) -> int:
        """Return the number of scans in the present burst."""
        return len(self._scans)

    def joined(self, key: Hashable, row: Sequence[str], body: Body) -> Body:
        """Return a row's body, with the earlier scans that share its `key`. An exact repeat of a row is no new scan."""
        if key != self.key:
            if len(self._scans) > 1:
                self._earlier[self.key] = self._scans
                if len(self._earlier) > BURSTS_REMEMBERED:
                    del self._earlier[next(iter(self._earlier))]
            self.key, self._scans = key, self._earlier.get(key) or []
            if not self._scans or not self._has(row):
                self._scans = [(row, body)]
                return body
        if not self._has(row):
            if len(self._scans) == limits.BURST_SCANS:
                raise InputError(f"more rows share its stamp than the limit of {limits.BURST_SCANS}: the clock stood")
            self._scans.append((row, body))
        bodies = [scan for _, scan in self._scans]
        if len(bodies) == 1:
            return body
        return bodies[-1] | {
            part: {name: [scan.get(part, {}).get(name) for scan in bodies] for name in body[part]}
            for part in ("signals", "sky")
            if part in body
        }

    def _has(self, row: Sequence[str]) -> bool:
        return any(row == earlier for earlier, _ in self._scans)
