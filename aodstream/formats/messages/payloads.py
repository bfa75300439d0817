"""Turns a payload on one of aodstream's own topics into checked messages."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from aodstream.config import unknown_serial
from aodstream.config.settings import Config
from aodstream.formats.files.recognition import native_reader
from aodstream.formats.messages.bodies import check_address, parse
from aodstream.formats.messages.json_values import json_object
from aodstream.formats.messages.mapping import RouteReading
from aodstream.formats.text.lines import tidy
from aodstream.model import limits
from aodstream.model.errors import FutureStampError, InputError, StampError
from aodstream.model.messages import ANCILLARY, Message
from aodstream.model.text import brief
from aodstream.model.times import Stamp, iso


class Parsed(NamedTuple):
    """What one stream, which is one source at one station, gets from a payload."""

    station: str
    source: str
    messages: list[Message]
    problems: list[str]  # why all or part of the payload was not used
    early: bool = False  # a stamp lay in the future, so the message may become usable later
    bad_stamp: Stamp | None = None  # a stamp that cannot be right, which shows that the clock is wrong
    readings: tuple[RouteReading, ...] = ()  # for a logger's message, which of the configured fields each route found

    @property
    def stream(self) -> str:
        """Return the stream's name, as station/source."""
        return f"{self.station}/{self.source}"


def topic_for(config: Config, station: str, source: str) -> str:
    """Return the topic on which a source sends messages in aodstream's own form."""
    return f"{config.mqtt.topic_prefix}/{station}/{source}"


def text_of(payload: bytes) -> str:
    """Return a payload as text. Raise InputError if it is not UTF-8, or is larger than the limit."""
    if len(payload) > limits.MESSAGE_BYTES:
        raise InputError(f"larger than the limit of {limits.MESSAGE_BYTES >> 20} MiB")
    try:
        return payload.decode().lstrip("\ufeff \t\r\n").rstrip("\x00")
    except UnicodeDecodeError as error:
        raise InputError(f"not UTF-8: byte {payload[error.start]:#04x} at position {error.start}") from None


def own_bodies(config: Config, source: str, text: str, problems: list[str]) -> list[dict[str, object]]:
    """Return the bodies in a payload that is a JSON object of ours, or lines in the instrument's own format.

    The reason for each line that cannot be read is added to `problems`.
    """
    if text.startswith(("{", "[")) or source not in config.instruments:
        return [json_object(text)]
    lines = text.splitlines()
    if len(lines) > limits.NATIVE_LINES:
        raise InputError(f"more lines than the limit of {limits.NATIVE_LINES}")
    reader, bodies = native_reader(config, source), []
    for line in lines:
        try:
            for record in reader.feed(tidy(line)):
                if record.source == source:
                    bodies.append(record.body)
                else:
                    problems.append(f"the line bears the serial of {record.source}, and came as {source}'s")
        except InputError as error:
            problems.append(f"neither JSON nor a line of a {reader.name}: {error}")
    if not bodies and not problems:
        raise InputError(f"neither JSON nor a line of a {reader.name}: {brief(text)}")
    return bodies


def checked(
    config: Config, station: str, source: str, bodies: Iterable[dict[str, Any]], now: float, problems: list[str]
) -> Parsed:
    """Turn a source's bodies into messages. The reason for each that cannot be used is added to `problems`."""
    messages, early, bad_stamp = [], False, None
    for body in bodies:
        try:
            messages.append(parse(config, station, source, body, now, problems))
        except InputError as error:
            problems.append(str(error))
            early |= isinstance(error, FutureStampError)
            bad_stamp = error.stamp if isinstance(error, StampError) else bad_stamp
    return Parsed(station, source, messages, problems, early, bad_stamp)


def _about_notice(config: Config, station: str, payload: bytes) -> list[str]:
    """Return the reason that keeps a publisher's notice in the quarantine, for as long as its serial is unknown."""
    check_address(config, station, ANCILLARY)
    notice = unknown_serial.notice_in(payload)
    if notice is None:
        raise InputError("it is no publisher's notice of an unknown serial")
    since = f", from {iso(notice.first)}" if notice.first else ""
    return [] if notice.is_configured(config) else [f"{unknown_serial.REASON} {notice.serial}, a {notice.model}{since}"]


def parse_payload(config: Config, topic: str, payload: bytes, now: float) -> Parsed:
    """Read a payload whose topic ends in station/source. Bad input raises nothing, and is listed in `problems`."""
    *_, station, source = ["", "", *topic.split("/")]
    station, source = config.present_address(station, source)
    problems: list[str] = []
    try:
        if source == unknown_serial.SOURCE:
            return Parsed(station, source, [], _about_notice(config, station, payload))
        check_address(config, station, source)
        return checked(config, station, source, own_bodies(config, source, text_of(payload), problems), now, problems)
    except InputError as error:
        return Parsed(station, source, [], [*problems, str(error)])
