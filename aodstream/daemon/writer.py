"""Puts results in the store and, in the same transaction, in the outbox.

InfluxDB stays equal to the store by two rules. Whatever leaves a stored day is withdrawn there. And whatever changes
a stored day either goes out at once, or clears the day's `sent`, so that all of it goes out when it is next published.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aodstream.arrays import Mask
from aodstream.daemon.scheduler import Scheduler
from aodstream.model.bodies import MOON
from aodstream.model.flags import Flag
from aodstream.model.results import Results, changed_rows, merge
from aodstream.model.summary import Summary
from aodstream.model.times import period_span
from aodstream.services.lines import Point, channel_lines, summary_points, withdrawn_lines
from aodstream.store.codec import pack
from aodstream.store.days import Todo
from aodstream.store.outbox import Outbox

PERIODS_IN_REACH = 3  # a change of longitude or body can move an observation by at most so many periods


def _stream(results: Results) -> str:
    return f"{results.station}/{results.instrument}"


class ResultWriter:
    """Stores results, and queues for InfluxDB whatever it lacks.

    Its methods run inside the caller's transaction.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler, self.config, self.days = scheduler, scheduler.config, scheduler.days
        self.db, self.outbox = self.days.db, Outbox(self.days.db)
        self.sends = self.config.influxdb is not None
        self.sends_live = self.config.influxdb is not None and not self.config.influxdb.settled_only
        self._withdraws = self.sends or self.db.get("influxdb") is not None  # [influxdb] may be absent for a while

    def adopt_destination(self) -> None:
        """Have the days sent that the configured InfluxDB lacks, which for a new server or bucket is all of them."""
        if settings := self.config.influxdb:
            destination = [settings.url, settings.org, settings.bucket]
            if self.db.get("influxdb", destination) != destination:
                self.days.resend_all()
            self.db.put("influxdb", destination)
            for stream, period in self.days.unsent():
                if self.config.has_stream(stream):
                    self.scheduler.mark(stream.split("/")[1], period, period, Todo.PUBLISH)

    def live(self, period: int, results: Results) -> None:
        """Add live rows to their day, and queue them unless InfluxDB is to get only settled ones."""
        stream, packed = _stream(results), pack(results)
        self.days.add_rows(stream, period, packed)
        if self.sends_live:
            self.outbox.add(packed, is_table=True, bulk=False, subject=f"{stream}/{period}")
        else:
            self.days.resend(stream, period, period)

    def keep(self, name: str, period: int, parts: Sequence[Results], results: Results | None) -> Mask:
        """Store a day's results in place of its stored `parts`, and return the rows that InfluxDB lacks because of it.

        Only withdrawals are sent. With None, the day has no results any more.
        """
        stream = self.config.stream(name)
        withdrew = bool(parts) and self._withdraws and self._withdraw(name, period, parts, results)
        if withdrew or len({part.channels for part in parts}) > 1:  # so InfluxDB's rows need not be the stored ones
            parts = []
        if results is None:
            self.days.remove_results(stream, period, period)
            return np.zeros(0, bool)
        changed = changed_rows(merge(parts), results) if parts else np.ones(len(results), bool)
        self.days.replace_results(stream, period, pack(results))
        if changed.any():
            self.days.resend(stream, period, period)
        return changed

    def publish(self, period: int, parts: Sequence[Results], results: Results, summary: Summary) -> bool:
        """Store a day as the detectors left it, and send what InfluxDB lacks. Return whether a row has changed."""
        name, stream = results.instrument, _stream(results)
        was_sent = self.days.is_sent(stream, period)
        changed = self.keep(name, period, parts, results)
        unsent = changed | (not was_sent)
        before, points = self._stored_points(name, period, results), self._points(name, period, results, summary)
        if self._withdraws:
            self._send_lines(withdrawn_lines(before, points), bulk=True)
        sending = self.sends if results.settled else self.sends_live
        lacking = bool(unsent.any()) or points != before
        self.days.keep_summary(stream, period, summary, sent=sending or not lacking)
        if sending:
            self._send(period, results, unsent, points if points != before or not was_sent else [])
        return bool(changed.any())

    def _send(self, period: int, results: Results, unsent: Mask, points: Sequence[Point]) -> None:
        """Queue a day's `unsent` rows and its summary's points. A settled day is sent whole."""
        subject = f"{_stream(results)}/{period}"
        if unsent.any() and results.settled:  # whole, in place of whatever still waits
            self.outbox.supersede(subject)
            self.outbox.add(pack(results), is_table=True, bulk=True, subject=subject)
        elif unsent.any():
            self.outbox.add(pack(results.rows(unsent)), is_table=True, bulk=False, subject=subject)
        if points:
            self.outbox.supersede(f"{subject}/summary")
            self._send_lines([point.line for point in points], bulk=True, subject=f"{subject}/summary")

    def _send_lines(self, lines: Sequence[str], *, bulk: bool, subject: str | None = None) -> None:
        if lines:
            self.outbox.add("\n".join(lines).encode(), is_table=False, bulk=bulk, subject=subject)

    def _withdraw(self, name: str, period: int, parts: Sequence[Results], results: Results | None) -> bool:
        """Mark as withdrawn the stored points that `results` will not overwrite. Return whether there were any.

        A point's time can vanish after a clock correction, and its channel or names after a change of settings.
        """
        stream, channels = self.config.stream(name), self.config.instruments[name].aerosol_channels
        bulk, any_left = self.scheduler.is_closed(name, period), False  # an open day's stay in line with its live rows
        versions = defaultdict(list)
        for part in parts:
            versions[_stream(part), part.channels].append(part)
        if results is None or next(iter(versions)) != (stream, channels):  # the summary was made with the first part
            self._send_lines(withdrawn_lines(self._stored_points(name, period, parts[0]), ()), bulk=True)
            self.days.keep_summary(stream, period, None, sent=False)
        for stored in map(merge, versions.values()):
            gone = ~np.isin(stored.time, results.time if results and _stream(stored) == stream else ())
            removed = set(stored.channels) - set(channels)
            any_left |= bool(gone.any() or removed)
            if gone.any() and _stream(stored) == stream:
                gone[gone] = ~self._taken_over(name, period, stored.rows(gone))
            marked = replace(stored.having(flags=stored.flags | Flag.WITHDRAWN.value), settled=True)
            if gone.any():
                self.outbox.add(pack(marked.rows(gone)), is_table=True, bulk=bulk)
            if removed:
                self._send_lines(channel_lines(marked, removed), bulk=bulk)
        if any_left:  # what waits may hold those points, and in the other lane it could arrive later
            self.outbox.supersede(f"{stream}/{period}")
        return any_left

    def _taken_over(self, name: str, period: int, gone: Results) -> Mask:
        """Tell which of these rows another day now holds. Send that day again, since ours may have overwritten it."""
        stream, taken = _stream(gone), np.zeros(len(gone), bool)
        for other in range(period - PERIODS_IN_REACH, period + PERIODS_IN_REACH + 1):
            for part in self.days.parts(stream, other) if other != period else ():
                if _stream(part) == stream and (held := np.isin(gone.time, part.time)).any():
                    taken |= held
                    self.days.resend(stream, other, other)
                    self.scheduler.mark(name, other, other, Todo.PUBLISH)
        return taken

    def _stored_points(self, name: str, period: int, results: Results) -> list[Point]:
        summary = self.days.summary(self.config.stream(name), period)
        return self._points(name, period, results, summary) if summary else []

    def _points(self, name: str, period: int, results: Results, summary: Summary) -> list[Point]:
        """Return a day's figures as InfluxDB holds them. A sun photometer's nights have none there."""
        if results.body == MOON:
            return []
        # Noon is that of the first longitude, since a point with another time would be a second one.
        key = f"longitude/{self.config.stream(name)}"
        if (longitude := self.db.get(key)) is None:
            self.db.put(key, longitude := self.config.station_of(name).longitude)
        return summary_points(results, sum(period_span(period, longitude)) / 2, summary)
