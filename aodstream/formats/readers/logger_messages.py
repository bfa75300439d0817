"""The readers of loggers' messages in files: captures from the broker, and a Campbell logger's CSIJSON files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import orjson

from aodstream.config.routes import Route
from aodstream.formats.messages import line_protocol, mapping
from aodstream.formats.messages.json_values import json_object, json_value
from aodstream.formats.messages.samples import Sample, of_json, samples
from aodstream.formats.readers.base import Record
from aodstream.formats.readers.jsonl import JsonLines
from aodstream.formats.text.stamps import unix_time
from aodstream.model.errors import AmbiguousError, InputError
from aodstream.model.messages import ANCILLARY
from aodstream.model.text import brief

_WITH_TOPIC = re.compile(r'([^\s,;"={\[]++) (\S.*)')  # as `mosquitto_sub -v` prints a message
_LIKE_A_TOPIC = re.compile(r"/?[^\W\d].*/.*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")  # after a date like Jun/21/2024, which is no topic
_KEYS_OF_OUR_LINES = re.compile(r'"(source|signals|spectrum|aureole)"\s*:')
_NO_TIME = "it has no time of its own: capture it with `mosquitto_sub -F %j`, which notes its arrival"


def _topic_and_payload(line: str) -> tuple[str, str] | None:
    """Split a line into topic and payload, or return None if it begins with no topic.

    Any word counts as a topic before a payload that is plainly JSON or line protocol. Before any other payload, a topic
    must hold a slash.
    """
    if not (match := _WITH_TOPIC.fullmatch(line)) or line_protocol.is_point(line):
        return None
    topic, payload = match.groups()
    is_plain = payload.startswith(('{"', "[{")) or line_protocol.is_point(payload)
    return (
        (topic, payload) if is_plain or (_LIKE_A_TOPIC.fullmatch(topic) and not _TIME_OF_DAY.match(payload)) else None
    )


def _is_message(line: str) -> bool:
    """Tell whether a line is a captured message, and no line of an ordinary JSON Lines file."""
    is_json = line.startswith(("{", "[{")) and ('"topic"' in line or not _KEYS_OF_OUR_LINES.search(line))
    return is_json or bool(_topic_and_payload(line)) or line_protocol.is_point(line)


def _arrival(envelope: dict[str, Any]) -> float | None:
    """Return when mosquitto_sub got a message, or None for a retained one.

    Mosquitto 2.0 writes a Z before the offset of its local time, and that Z is removed.
    """
    if envelope.get("retain") or (stamp := envelope.get("tst")) is None:
        return None
    return unix_time(re.sub(r"Z(?=[-+]\d)", "", stamp) if isinstance(stamp, str) else stamp, "UTC")


class LoggerMessages(JsonLines):
    """Reads one captured message from each line: a payload alone, behind its topic, or in a JSON envelope."""

    name = "capture of loggers' messages"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        lines = [line.strip() for line in head if line.strip() and not line.startswith("#")]
        return 2 * sum(map(_is_message, lines)) > len(lines)

    def feed(self, line: str) -> Iterable[Record]:
        if not (line := line.strip()) or line.startswith("#"):
            return ()
        if addressed := _topic_and_payload(line):
            return self._on_topic(*addressed, None)
        if (
            line.startswith("{")
            and '"topic"' in line
            and {"topic", "payload"} <= (envelope := json_object(line)).keys()
        ):
            payload = envelope["payload"]
            text = payload if isinstance(payload, str) else orjson.dumps(payload).decode()
            return self._on_topic(str(envelope["topic"]), text, _arrival(envelope))
        if line.startswith("{") and (_KEYS_OF_OUR_LINES.search(line) or not self._possible_routes):
            return super().feed(line)
        return self._without_topic(list(samples(line)))

    def _on_topic(self, topic: str, text: str, received: float | None) -> list[Record]:
        """Read a message as the daemon would read it on this topic."""
        routes = self.config.routes.of_topic(topic)
        if self.config.routes.is_ours(topic) and (not routes or _KEYS_OF_OUR_LINES.search(text)):
            return [Record(*self.config.present_address(*topic.split("/")[-2:]), json_object(text))]
        if not routes:
            self.unused[f"a message on {brief(topic)}, which no `topic` names"] += 1
        return self._records(routes, list(samples(text, topic)), received)

    @cached_property
    def _possible_routes(self) -> list[Route]:
        """Return the routes that may read a message without a topic, within --instrument and --station."""
        station = self.station or (self.instrument.station if self.source else None)
        routes = (route for route in self.config.routes.all if station in (None, route.station))
        if self.source:
            return [route for route in routes if route.source in (self.source, ANCILLARY)]
        return [route for route in routes if route.fields or route.topics]

    def _without_topic(self, its_samples: Sequence[Sample | InputError]) -> list[Record]:
        """Give a message to every route that finds its fields, unless two that share no topic find the same ones."""
        if not self._possible_routes:
            raise InputError("no instrument has `columns` that name the fields of this message")
        return self._records(self._possible_routes, its_samples, None, by_fields=True)

    def _records(
        self,
        routes: Sequence[Route],
        its_samples: Sequence[Sample | InputError],
        received: float | None,
        *,
        by_fields: bool = False,
    ) -> list[Record]:
        """Return what these routes read from a message, and note why any part of it is skipped.

        `by_fields` says that the message has no topic, so that only its fields show whose it is.
        """
        readings = [(route, mapping.read(self.config, route, its_samples, received, routes)) for route in routes]
        used = [(route, reading) for route, reading in readings if reading.bodies]
        if by_fields:
            self._refuse_rivals(used)
        problems = [problem for _, each in readings for problem in each.problems]
        if not problems:  # a record that cannot be read would explain the absent fields
            for route, reading in readings:
                problems += mapping.complaints(route.source, reading, is_unread=not used)
        self.skipped += dict.fromkeys(_NO_TIME if each == mapping.LATE else each for each in problems)
        return [Record(route.station, route.source, body) for route, reading in used for body in reading.bodies]

    def _refuse_rivals(self, used: Sequence[tuple[Route, mapping.RouteReading]]) -> None:
        """Stop if two instruments, or two stations, would take the same values of the same time."""
        owners: dict[tuple[object, ...], Route] = {}
        for route, reading in used:
            key = route.source == ANCILLARY, frozenset(reading.found), reading.bodies[0]["time"]
            other = owners.setdefault(key, route)
            if other.stream != route.stream and not set(other.topics) & set(route.topics):
                raise AmbiguousError(
                    f"it could belong to {other.stream} or {route.stream}: say which with --instrument or --station"
                )


class CsiJsonFile(LoggerMessages):
    """Reads CSIJSON that is spread over many lines, as a Campbell logger writes a table to a file."""

    name = "CSIJSON file"
    by_line = False

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        text = "".join(head).strip()
        first = next(filter(str.strip, head), "")
        is_whole = first.count("{") == first.count("}")
        return bool(re.match(r'{\s*"head"\s*:', text)) and not is_whole

    @cached_property
    def _lines(self) -> list[str]:
        return []

    def feed(self, line: str) -> Iterable[Record]:
        self._lines.append(line)
        return ()

    def finish(self) -> Iterator[Record]:
        for document in filter(str.strip, re.split(r'(?={\s*"head"\s*:)', "\n".join(self._lines))):
            try:
                yield from self._without_topic(list(of_json(self._parsed(document))))
            except AmbiguousError:
                raise
            except InputError as error:
                self.skipped.append(str(error))

    def _parsed(self, document: str) -> Any:
        """Read one table. If it is cut off, keep its whole records."""
        try:
            return json_value(document)
        except InputError:
            ends = [match.end() for match in re.finditer(r"]\s*}", document)]
            if not ends:
                raise
            whole = json_value(document[: ends[-1]] + "]}")
            self.skipped.append("the file is cut off after its last whole record")
            return whole
