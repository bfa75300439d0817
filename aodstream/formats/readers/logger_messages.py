"""Loggers' messages in a file: captured from the broker, with or without their topics, or a Campbell's CSIJSON file."""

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
    """Split a line that begins with a topic. Before a payload that shows what it is, any word may be one."""
    if not (found := _WITH_TOPIC.fullmatch(line)) or line_protocol.is_point(line):
        return None
    topic, payload = found.groups()
    is_plain = payload.startswith(('{"', "[{")) or line_protocol.is_point(payload)
    return (
        (topic, payload) if is_plain or (_LIKE_A_TOPIC.fullmatch(topic) and not _TIME_OF_DAY.match(payload)) else None
    )


def _is_message(line: str) -> bool:
    is_json = line.startswith(("{", "[{")) and ('"topic"' in line or not _KEYS_OF_OUR_LINES.search(line))
    return is_json or bool(_topic_and_payload(line)) or line_protocol.is_point(line)


def _arrival(envelope: dict[str, Any]) -> float | None:
    """Return when mosquitto_sub got a message. Version 2.0 writes a Z before the offset of its local time."""
    if envelope.get("retain") or (stamp := envelope.get("tst")) is None:
        return None
    return unix_time(re.sub(r"Z(?=[-+]\d)", "", stamp) if isinstance(stamp, str) else stamp, "UTC")


class LoggerMessages(JsonLines):
    """One message on each line."""

    name = "capture of loggers' messages"

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        lines = [line.strip() for line in head if line.strip() and not line.startswith("#")]
        return 2 * sum(map(_is_message, lines)) > len(lines)

    def feed(self, line: str) -> Iterable[Record]:
        if not (line := line.strip()) or line.startswith("#"):
            return ()
        if found := _topic_and_payload(line):
            return self._on_topic(*found, None)
        if (
            line.startswith("{")
            and '"topic"' in line
            and {"topic", "payload"} <= (envelope := json_object(line)).keys()
        ):
            payload = envelope["payload"]
            text = payload if isinstance(payload, str) else orjson.dumps(payload).decode()
            return self._on_topic(str(envelope["topic"]), text, _arrival(envelope))
        if line.startswith("{") and (_KEYS_OF_OUR_LINES.search(line) or not self._any_route):
            return super().feed(line)
        return self._without_topic(list(samples(line)))

    def _on_topic(self, topic: str, text: str, received: float | None) -> list[Record]:
        routes = self.config.routes.of_topic(topic)
        if self.config.routes.is_ours(topic) and (not routes or _KEYS_OF_OUR_LINES.search(text)):
            return [Record(*self.config.present_address(*topic.split("/")[-2:]), json_object(text))]
        if not routes:
            self.unused[f"a message on {brief(topic)}, which no `topic` names"] += 1
        return self._records(routes, list(samples(text, topic)), received)

    @cached_property
    def _any_route(self) -> list[Route]:
        """Return the routes that may read a message without a topic, as far as the user's choice leaves them."""
        station = self.station or (self.instrument.station if self.source else None)
        routes = (each for each in self.config.routes.all if station in (None, each.station))
        if self.source:
            return [each for each in routes if each.source in (self.source, ANCILLARY)]
        return [each for each in routes if each.fields or each.topics]

    def _without_topic(self, found: Sequence[Sample | InputError]) -> list[Record]:
        """Give a message to every route that finds its fields, unless two that share no topic find the same ones."""
        if not self._any_route:
            raise InputError("no instrument has `columns` that name the fields of this message")
        return self._records(self._any_route, found, None, by_fields=True)

    def _records(
        self,
        routes: Sequence[Route],
        found: Sequence[Sample | InputError],
        received: float | None,
        *,
        by_fields: bool = False,
    ) -> list[Record]:
        readings = [(route, mapping.read(self.config, route, found, received, routes)) for route in routes]
        used = [(route, reading) for route, reading in readings if reading.bodies]
        if by_fields:
            self._refuse_rivals(used)
        problems = [problem for _, each in readings for problem in each.problems]
        lacking = [each for route, each in used if route.source != ANCILLARY] if used else [e for _, e in readings]
        problems += [each.complaint for each in lacking if each.absent and not problems]
        self.skipped += dict.fromkeys(_NO_TIME if each == mapping.LATE else each for each in problems)
        return [Record(route.station, route.source, body) for route, reading in used for body in reading.bodies]

    def _refuse_rivals(self, used: Sequence[tuple[Route, mapping.Reading]]) -> None:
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
    """CSIJSON that is spread over many lines, as a Campbell writes a table to a file."""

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
        """Read one table. Of one that is cut off, the whole records are kept."""
        try:
            return json_value(document)
        except InputError:
            ends = [found.end() for found in re.finditer(r"]\s*}", document)]
            if not ends:
                raise
            whole = json_value(document[: ends[-1]] + "]}")
            self.skipped.append("the file is cut off after its last whole record")
            return whole
