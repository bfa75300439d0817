"""Shares the daemon's one thread between new messages and work on whole days."""

import time

# All of these are assumed.
SLICE_S = 0.01  # the pipeline returns to the network after about this long, or when the piece in hand is done
DAYS_SHARE = 0.05  # of the time, kept for settling and alerts however many messages wait
MOST_CREDIT_S = 0.1  # a long day holds up the next one by no more than this time's worth of messages
LIVE_FOR_S = 0.5  # live results count as flowing for this long after the latest


class TimeShare:
    """The account of the time spent on new messages and on whole days.

    New messages come first, but days always get a small share. While live results flow, days take at most half.
    """

    def __init__(self) -> None:
        self._owed_to_days_s = self._days_rest_until = self._answered_at = 0.0

    @property
    def days_are_owed(self) -> bool:
        """Tell whether work on days has earned a turn ahead of the waiting messages."""
        return self._owed_to_days_s >= SLICE_S

    @property
    def days_may_run(self) -> bool:
        """Tell whether work on days may take the next step."""
        return self.days_are_owed or time.perf_counter() >= self._days_rest_until

    def answered(self) -> None:
        """Note that a live result has just been made."""
        self._answered_at = time.perf_counter()

    def spent_on_messages(self, started: float) -> None:
        """Credit the days with their share of the time since `started`."""
        self._owed_to_days_s += (time.perf_counter() - started) * DAYS_SHARE

    def spent_on_days(self, started: float) -> None:
        """Charge the days with the time since `started`. While live results flow, they then rest as long."""
        now = time.perf_counter()
        took_s = now - started
        if started - self._answered_at < LIVE_FOR_S:
            self._days_rest_until = now + took_s
        self._owed_to_days_s = max(self._owed_to_days_s - took_s, -MOST_CREDIT_S) if self.days_are_owed else 0

    def no_day_is_due(self) -> None:
        """Cancel the days' credit, since they have no use for it."""
        self._owed_to_days_s = 0

    def end_rest(self) -> None:
        """Let work on days go on at once."""
        self._days_rest_until = 0
