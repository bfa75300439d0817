"""Watches loggers' messages for configured fields that they lack, which make up the `mapping` alert."""

from dataclasses import dataclass, field

from aodstream.alerts.arrival_causes import UNMAPPED
from aodstream.daemon.alerting import DAEMON, Alerting
from aodstream.formats.messages.mapping import LATE, RouteReading
from aodstream.formats.messages.payloads import Parsed
from aodstream.model.faults import Fault
from aodstream.model.text import brief
from aodstream.model.times import HOUR_S
from aodstream.store.database import Database
from aodstream.store.journal import Entry
from aodstream.store.typed import adapter

# Both are assumed. A sender may give its fields in turn, or share its topic with other measurements.
PATIENCE_S = 20  # for a field that has never come
GONE_AFTER_S = HOUR_S  # for one that has, while the stream's other fields still do
ANY_FIELD = ""  # stands for all that a message needs to be read at all


@dataclass
class WatchedFields:
    """What one stream's messages have had and lacked. It is stored, so a change here is a new format."""

    settings: str  # the routes under which this was seen
    seen: dict[str, float] = field(default_factory=dict)  # by field, about when it last came
    lacking: dict[str, tuple[float, str]] = field(default_factory=dict)  # by field, since when, and in words

    def note(self, reading: RouteReading, parsed: Parsed, entry: Entry) -> bool:
        """Take account of what one route made of a message, and tell whether that is worth storing."""
        time, route = entry.received, " ".join(reading.topics)  # two inputs may have fields of one name
        is_read, any_field = bool(reading.bodies and parsed.messages), f"{route} {ANY_FIELD}"
        found = {f"{route} {name}" for name in reading.found} | ({any_field} if is_read else set())
        lacking = {
            key: reading.complaint
            for key in (f"{route} {name}" for name in reading.absent)
            if key not in self.seen or (found and time - self.seen[key] > GONE_AFTER_S)
        }
        problems = reading.problems or (parsed.problems if reading.bodies else [])
        if problems and problems != [LATE] and not (lacking or is_read or any_field in self.seen):
            lacking[any_field] = problems[0]
        renewed = [key for key in found if key in self.lacking or time - self.seen.get(key, 0) > GONE_AFTER_S / 4]
        new = {key: (time, f"On {brief(entry.topic, 200)}, {words}") for key, words in lacking.items()}
        has_news = bool(renewed or new.keys() - self.lacking.keys())
        self.seen |= dict.fromkeys(renewed, time)
        self.lacking = new | {key: each for key, each in self.lacking.items() if key not in found}
        return has_news


class FieldWatch:
    """The fields that each logger's stream has had and lacked.

    Its methods run inside the caller's transaction.
    """

    def __init__(self, alerting: Alerting, db: Database) -> None:
        self.alerting, self.db, self.config, self.clock = alerting, db, alerting.config, alerting.clock
        self._streams: dict[str, WatchedFields] = {}
        for stream, routes in self.config.routes.of_stream.items():
            if any(route.topics for route in routes):
                settings = repr([(each.topics, each.fields and each.fields.model_dump_json()) for each in routes])
                stored = adapter(WatchedFields).validate_python(db.get(f"fields/{stream}", {"settings": ""}))
                self._streams[stream] = stored if stored.settings == settings else WatchedFields(settings)
        self._has_news = True

    def note(self, parsed: Parsed, entry: Entry) -> None:
        """Take account of a logger's message that has just come."""
        if (watched := self._streams.get(parsed.stream)) is None:
            return
        changes = [watched.note(reading, parsed, entry) for reading in parsed.readings]
        if any(changes):
            self.db.put(f"fields/{parsed.stream}", adapter(WatchedFields).dump_python(watched, mode="json"))
            self._has_news = True

    def tell(self) -> None:
        """Bring the alerts up to date."""
        if not self._has_news:
            return
        now, self._has_news = self.clock.now(), False
        faults: dict[str, list[Fault]] = {name: [] for name in self.alerting.monitors}
        for stream, fields in self._streams.items():
            overdue = sorted(each for each in fields.lacking.values() if abs(now - each[0]) >= PATIENCE_S)
            self._has_news |= len(overdue) < len(fields.lacking)
            if overdue:
                source, seen = stream.split("/")[1], ". ".join(list(dict.fromkeys(words for _, words in overdue))[:3])
                fault = UNMAPPED.fault(overdue[0][0], now, f"{seen} (for {stream})", which=stream)
                faults[source if source in self.config.instruments else DAEMON].append(fault)
        for name, own in faults.items():
            self.alerting.set(name, UNMAPPED.kind, own, "the fields have come, or the settings have changed")
