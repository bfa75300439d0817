"""The daemon's log on standard error, which is plain text on a terminal and JSON elsewhere."""

import logging
import sys
from contextlib import suppress
from functools import partial

import structlog

from aodstream.services import systemd


def _write(message: str, priority: int) -> None:
    """Write one entry and ignore a failure, because a full disk must not stop the daemon."""
    with suppress(OSError):
        print(systemd.with_priority(message, priority), file=sys.stderr, flush=True)


class _Writer:
    """The logger that structlog writes to. It calls the method that is named after the entry's level."""

    info = staticmethod(partial(_write, priority=systemd.INFO))
    warning = staticmethod(partial(_write, priority=systemd.WARNING))
    error = exception = staticmethod(partial(_write, priority=systemd.ERROR))


class _Handler(logging.Handler):
    """The handler that passes other libraries' warnings and errors into our log."""

    def emit(self, record: logging.LogRecord) -> None:
        _write(self.format(record), systemd.ERROR if record.levelno >= logging.ERROR else systemd.WARNING)


def configure(level: int = logging.INFO) -> None:
    """Set up the log for entries of `level` and above. Other libraries log only warnings and errors."""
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
