"""A broker's topic and bytes, to messages."""

from typing import NamedTuple

from aodstream.config import unknown_serial
from aodstream.config.settings import Config
from aodstream.formats.files.recognition import native_reader
from aodstream.formats.messages.bodies import check_address, parse
from aodstream.formats.messages.json_values import json_object
from aodstream.formats.text.lines import tidy
from aodstream.model import limits
from aodstream.model.errors import FutureStampError, InputError, StampError
from aodstream.model.messages import ANCILLARY, Message
from aodstream.model.text import brief
from aodstream.model.times import Stamp, iso


class Parsed(NamedTuple):
    station: str
    source: str
    messages: list[Message]
    problems: list[str]  # why all or part of the payload was not used
    early: bool = False  # a stamp lay ahead of the clock
    bad_stamp: Stamp | None = None  # one that cannot be right

    @property
    def stream(self) -> str:
        return f"{self.station}/{self.source}"


def topic_for(config: Config, station: str, source: str) -> str:
    return f"{config.mqtt.topic_prefix}/{station}/{source}"


def _bodies(config: Config, source: str, payload: bytes, problems: list[str]) -> list[dict[str, object]]:
    """One JSON object, or the instrument's own lines."""
    if len(payload) > limits.MESSAGE_BYTES:
        raise InputError(f"larger than the limit of {limits.MESSAGE_BYTES >> 20} MiB")
    try:
        text = payload.decode().lstrip("\ufeff \t\r\n").rstrip("\x00")
    except UnicodeDecodeError as error:
        raise InputError(f"not UTF-8: byte {payload[error.start]:#04x} at position {error.start}") from None
    if text.startswith(("{", "[")) or source not in config.instruments:
        return [json_object(text)]
    lines = text.splitlines()
    if len(lines) > limits.NATIVE_LINES:
        raise InputError(f"more lines than the limit of {limits.NATIVE_LINES}")
    reader, found = native_reader(config, source), []
    for line in lines:
        try:
            for record in reader.feed(tidy(line)):
                if record.source == source:
                    found.append(record.body)
                else:
                    problems.append(f"the line bears the serial of {record.source}, and came as {source}'s")
        except InputError as error:
            problems.append(f"neither JSON nor a line of a {reader.name}: {error}")
    if not found and not problems:
        raise InputError(f"neither JSON nor a line of a {reader.name}: {brief(text)}")
    return found


def _about_notice(config: Config, station: str, payload: bytes) -> list[str]:
    """Return the reason that keeps a publisher's notice in the quarantine, for as long as its serial is unknown."""
    check_address(config, station, ANCILLARY)
    notice = unknown_serial.notice_in(payload)
    if notice is None:
        raise InputError("it is no publisher's notice of an unknown serial")
    since = f", from {iso(notice.first)}" if notice.first else ""
    return [] if notice.is_configured(config) else [f"{unknown_serial.REASON} {notice.serial}, a {notice.model}{since}"]


def parse_payload(config: Config, topic: str, payload: bytes, now: float) -> Parsed:
    """Never raises for bad input."""
    *_, station, source = ["", "", *topic.split("/")]
    station, source = config.present_address(station, source)
    messages: list[Message] = []
    problems: list[str] = []
    early, bad_stamp = False, None
    try:
        if source == unknown_serial.SOURCE:
            return Parsed(station, source, [], _about_notice(config, station, payload))
        check_address(config, station, source)
        for body in _bodies(config, source, payload, problems):
            try:
                messages.append(parse(config, station, source, body, now, problems))
            except InputError as error:
                problems.append(str(error))
                early |= isinstance(error, FutureStampError)
                bad_stamp = error.stamp if isinstance(error, StampError) else bad_stamp
    except InputError as error:
        problems.append(str(error))
    return Parsed(station, source, messages, problems, early, bad_stamp)
