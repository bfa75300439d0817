"""Watches loggers' messages for configured fields that they lack, which make up the `mapping` alert."""

from dataclasses import dataclass, field

from aodstream.alerts.arrival_causes import UNMAPPED
from aodstream.daemon.alerting import DAEMON, Alerting
from aodstream.formats.messages.mapping import LATE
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
class Fields:
    """What one stream's messages have had and lacked. It is stored, so a change here is a new format."""

    settings: str  # the routes under which this was seen
    seen: dict[str, float] = field(default_factory=dict)  # by field, about when it last came
    lacking: dict[str, tuple[float, str]] = field(default_factory=dict)  # by field, since when, and in words


class FieldWatch:
    """Its methods run inside the caller's transaction."""

    def __init__(self, alerting: Alerting, db: Database) -> None:
        self.alerting, self.db, self.config, self.clock = alerting, db, alerting.config, alerting.clock
        self._streams: dict[str, Fields] = {}
        for stream, routes in self.config.routes.of_stream.items():
            if any(route.topics for route in routes):
                settings = repr([(each.topics, each.fields and each.fields.model_dump_json()) for each in routes])
                stored = adapter(Fields).validate_python(db.get(f"fields/{stream}", {"settings": ""}))
                self._streams[stream] = stored if stored.settings == settings else Fields(settings)
        self._has_news = True

    def note(self, parsed: Parsed, entry: Entry) -> None:
        """Take account of a logger's message that has just come."""
        if (fields := self._streams.get(parsed.stream)) is None:
            return
        time, on_topic = entry.received, f"On {brief(entry.topic, 200)}"
        found = {name for each in parsed.readings for name in each.found} | ({ANY_FIELD} if parsed.messages else set())
        absent = {name: each for each in parsed.readings for name in each.absent if name not in found}
        is_gone = {name: bool(found) and time - fields.seen.get(name, time) > GONE_AFTER_S for name in absent}
        lacking = {name: each.complaint for name, each in absent.items() if name not in fields.seen or is_gone[name]}
        if parsed.problems and not (lacking or ANY_FIELD in {*fields.seen, *found} or parsed.problems == [LATE]):
            lacking[ANY_FIELD] = parsed.problems[0]
        renewed = [
            name for name in found if time - fields.seen.get(name, 0) > GONE_AFTER_S / 4 or name in fields.lacking
        ]
        if renewed or lacking.keys() - fields.lacking.keys():
            fields.seen |= dict.fromkeys(renewed, time)
            still = {name: each for name, each in fields.lacking.items() if name not in found}
            fields.lacking = {name: (time, f"{on_topic}, {words}") for name, words in lacking.items()} | still
            self.db.put(f"fields/{parsed.stream}", adapter(Fields).dump_python(fields, mode="json"))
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
