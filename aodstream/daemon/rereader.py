"""Goes over a stream again after its settings or the software have changed, in short steps.

No list says which settings matter to which message. Every message is read again, and every day's settings are compared
with those that it was settled with. Only the days on which either differs are computed again.
"""

from aodstream.daemon.filing import Filing
from aodstream.daemon.fingerprints import Fingerprints
from aodstream.store.days import FIRST, Todo
from aodstream.store.rereading import Rereading

READ_AT_ONCE, COMPARED_AT_ONCE = 250, 50  # assumed: messages, and days, in one step


class Rereader:
    """Works through the streams, and the quarantined messages, that the store lists for reading again."""

    def __init__(self, rereading: Rereading, filing: Filing, fingerprints: Fingerprints) -> None:
        self.rereading, self.filing, self.fingerprints = rereading, filing, fingerprints
        self._compared_until: dict[str, int] = {}  # by stream, a period

    def step(self) -> bool:
        """Do a short piece of the work, in one transaction. Return False if there is none."""
        rereading = self.rereading
        if not (rereading.retrying or rereading.streams):
            return False
        with self.filing.db.transaction():
            if rereading.retrying:
                self.filing.file_again(rereading.take_retried(READ_AT_ONCE))
                return True
            stream, entries = rereading.take(READ_AT_ONCE)
            if entries:
                self.filing.file_again(entries)
            elif not self._compare_some_days(stream):
                rereading.finish(stream)
        return True

    def _compare_some_days(self, stream: str) -> bool:
        """Mark those that were settled with other settings. Return whether there may be more."""
        _, name = stream.split("/")
        days = self.filing.days.fingerprints(stream, self._compared_until.pop(stream, FIRST), COMPARED_AT_ONCE)
        for period, fingerprint in days:
            if fingerprint != self.fingerprints.of_day(name, period):
                self.filing.scheduler.mark(name, period, period, Todo.SETTLE)
        if len(days) == COMPARED_AT_ONCE:
            self._compared_until[stream] = days[-1][0]
        return stream in self._compared_until
