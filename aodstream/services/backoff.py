"""How long to wait before a failed request is tried again."""

import random
from email.utils import parsedate_to_datetime


def retry_after_s(header: str | None, now: float, default_s: float = 0) -> float:
    """Return the seconds that an HTTP Retry-After header asks us to wait, or `default_s` if it cannot be read.

    The header holds a number of seconds, or a date (RFC 9110, section 10.2.3).
    """
    text = (header or "").strip()
    try:
        return float(text) if text.isdecimal() else max(parsedate_to_datetime(text).timestamp() - now, 0)
    except (ValueError, OverflowError):
        return default_s


class Backoff:
    """A wait that doubles after each failure, from `first_s` up to `longest_s`. Both defaults are assumed."""

    def __init__(self, first_s: float = 0.25, longest_s: float = 15) -> None:
        self.first_s, self.longest_s, self._next_s = first_s, longest_s, first_s

    def reset(self) -> None:
        """Start again from the shortest wait, as after a success."""
        self._next_s = self.first_s

    def next_s(self) -> float:
        """Return the next wait, shortened at random by up to 30 % so that many stations do not all retry at once."""
        wait_s, self._next_s = self._next_s, min(2 * self._next_s, self.longest_s)
        return wait_s * random.uniform(0.7, 1)
