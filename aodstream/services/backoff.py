"""Waiting between attempts."""

import random


class Backoff:
    def __init__(self, first_s: float = 0.25, longest_s: float = 15) -> None:
        self.first_s, self.longest_s, self._next_s = first_s, longest_s, first_s

    def reset(self) -> None:
        self._next_s = self.first_s

    def next_s(self) -> float:
        """Doubles each time, with jitter so that many stations do not return at once."""
        wait_s, self._next_s = self._next_s, min(2 * self._next_s, self.longest_s)
        return wait_s * random.uniform(0.7, 1)
