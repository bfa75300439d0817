"""Logging to standard error: readable on a terminal, JSON otherwise."""

import logging
import sys
from contextlib import suppress
from functools import partial

import structlog

from aodstream.services import systemd


def _write(message: str, priority: int) -> None:
    """A log that cannot be written, as on a full disk, must not stop the daemon."""
    with suppress(OSError):
        print(systemd.with_priority(message, priority), file=sys.stderr, flush=True)


class _Writer:
    """For structlog, which calls the method that is named after the level."""

    info = staticmethod(partial(_write, priority=systemd.INFO))
    warning = staticmethod(partial(_write, priority=systemd.WARNING))
    error = exception = staticmethod(partial(_write, priority=systemd.ERROR))


class _Handler(logging.Handler):
    """For the libraries' warnings and errors."""

    def emit(self, record: logging.LogRecord) -> None:
        _write(self.format(record), systemd.ERROR if record.levelno >= logging.ERROR else systemd.WARNING)


def configure(level: int = logging.INFO) -> None:
    shared: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,  # plain, since a rich traceback would show secrets in locals
    ]
    readable = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback, pad_event_to=28)
    renderer = readable if sys.stderr.isatty() else structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[*shared, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Writer(),
    )
    handler = _Handler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared))
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
