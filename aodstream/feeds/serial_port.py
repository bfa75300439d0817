"""`publish --serial`: from a serial port into a relay."""

import asyncio
import math
import os
import re
import time

import structlog

from aodstream.config.settings import Config
from aodstream.feeds.publisher import encoded, log_skipped
from aodstream.formats.files import Checker, Report
from aodstream.formats.payloads import topic_for
from aodstream.formats.recognition import native_reader
from aodstream.model import limits
from aodstream.model.errors import InputError, MissingExtraError
from aodstream.model.text import decode
from aodstream.store.relay import Relay

log = structlog.get_logger()


async def read_serial(config: Config, name: str, port: str, baud: int, relay: Relay) -> None:
    """For ever, through unplugging. A line that cannot be read goes as it is, to the daemon's quarantine."""
    try:
        import serial
    except ImportError:
        raise MissingExtraError("serial", "Reading a serial port") from None
    checker = Checker(native_reader(config, name), port, Report(), lambda: math.inf)
    topic, opened = topic_for(config, config.instruments[name].station, name), False

    def take(line: bytes) -> None:
        try:
            items = [] if line.startswith(b"{") else list(checker.feed(decode(line)))
        except InputError as error:
            checker.report.skip(port, str(error))
            items = []
        raw = line.startswith(b"{") or (not items and bool(checker.report.skipped))
        relay.add([(time.time(), topic, line)] if raw else encoded(config, items))
        log_skipped(checker.report)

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
                        take(line)
                    await asyncio.sleep(0 if data else 0.05)
        except (OSError, ValueError) as error:
            if not opened:
                number = getattr(error, "errno", None)
                raise InputError(f"cannot read {port}: {os.strerror(number) if number else error}") from None
            log.warning("the port is gone: trying again", port=port, error=str(error))
            await asyncio.sleep(2)
