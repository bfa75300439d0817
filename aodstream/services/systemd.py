"""systemd's notify protocol, which is one datagram, and its journal's priorities."""

import os
import socket
import sys
from contextlib import suppress

ERROR, WARNING, INFO = 3, 4, 6  # syslog priorities


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            text = "\n".join(assignment.replace("\n", " ") for assignment in assignments)
            sender.sendto(text.encode(), "\0" + address[1:] if address.startswith("@") else address)


def ask_for_time(seconds: int) -> None:
    """Keep systemd from ending a start that takes longer than the unit's TimeoutStartSec."""
    notify(f"EXTEND_TIMEOUT_USEC={seconds * 1_000_000}")


def watchdog_interval_s() -> float | None:
    """How often to feed the watchdog, if this process has one."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    mine = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 4e6 if mine and microseconds.isdecimal() and int(microseconds) else None


def with_priority(text: str, priority: int) -> str:
    """If standard error leads to the journal, each line starts with its syslog priority (see sd-daemon(3))."""
    with suppress(OSError, ValueError):
        stream = os.fstat(sys.stderr.fileno())
        if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
            return "\n".join(f"<{priority}>{line}" for line in text.split("\n"))
    return text
