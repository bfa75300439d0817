"""Reports the daemon's state to systemd, and marks log lines with the priorities of systemd's journal."""

import os
import socket
import sys
from contextlib import suppress

ERROR, WARNING, INFO = 3, 4, 6  # published: syslog's priorities, as in sd-daemon(3)


def notify(*assignments: str) -> None:
    """Send assignments such as "READY=1" to systemd in one datagram. Outside systemd, do nothing."""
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
    """Return how often to feed systemd's watchdog (a quarter of its time-out), or None if this process has none."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    mine = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 4e6 if mine and microseconds.isdecimal() and int(microseconds) else None


def with_priority(text: str, priority: int) -> str:
    """Start each line with its syslog priority if standard error leads to systemd's journal (see sd-daemon(3))."""
    with suppress(OSError, ValueError):
        stream = os.fstat(sys.stderr.fileno())
        if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
            return "\n".join(f"<{priority}>{line}" for line in text.split("\n"))
    return text
