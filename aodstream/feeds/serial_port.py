"""`publish --serial`: from a serial port into a relay."""

import asyncio
import json
import math
import os
import re
import time

import structlog

from aodstream.config.settings import Config
from aodstream.feeds.publisher import encoded, log_skipped
from aodstream.formats.checker import Checker
from aodstream.formats.payloads import parse_payload, topic_for
from aodstream.formats.recognition import native_reader
from aodstream.formats.report import Report
from aodstream.model import limits
from aodstream.model.errors import InputError, MissingExtraError
from aodstream.model.text import decode
from aodstream.store.relay import Relay

log = structlog.get_logger()


def messages_for(line: bytes, name: str, checker: Checker) -> list[tuple[float, str, bytes]]:
    """A line that cannot be read goes as it is, to the daemon's quarantine."""
    config, report = checker.reader.config, checker.report
    topic = topic_for(config, config.instruments[name].station, name)
    if line.startswith(b"{"):
        return [(time.time(), topic, line)]
    try:
        messages = list(encoded(config, checker.feed(decode(line))))
    except InputError as error:
        report.skip(checker.name, str(error))
        messages = []
    if report.skipped and not messages:
        if parse_payload(config, topic, line, math.inf).messages:  # the daemon lacks the lines before it
            line = json.dumps({"refused": report.lines()[-1], "line": decode(line)}).encode()
        messages = [(time.time(), topic, line)]
    log_skipped(report)
    return messages


async def read_serial(config: Config, name: str, port: str, baud: int, relay: Relay) -> None:
    """For ever, through unplugging."""
    try:
        import serial
    except ImportError:
        raise MissingExtraError("serial", "Reading a serial port") from None
    checker, opened = Checker(native_reader(config, name), port, Report(), lambda: math.inf), False
    while True:
        try:
            with serial.Serial(port, baud, timeout=0) as device:
                log.info("reading", port=port)
                opened, pending = True, b""
                while True:
                    data = device.read(65536)
                    *lines, pending = re.split(rb"[\r\n]", pending + data)
                    pending = pending[: limits.LINE_BYTES + 1]
                    for line in filter(bytes.strip, lines):
                        relay.add(messages_for(line, name, checker))
                    await asyncio.sleep(0 if data else 0.05)
        except (OSError, ValueError) as error:
            if not opened:
                number = getattr(error, "errno", None)
                raise InputError(f"cannot read {port}: {os.strerror(number) if number else error}") from None
            log.warning("the port is gone: trying again", port=port, error=str(error))
            await asyncio.sleep(2)
