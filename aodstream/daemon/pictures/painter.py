"""Has each alert's picture drawn once for all its targets, within a deadline, by a process that then ends."""

import asyncio
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from subprocess import PIPE
from tempfile import TemporaryDirectory

import structlog

from aodstream.config.settings import Config
from aodstream.daemon.pictures import choice
from aodstream.model.faults import Fault
from aodstream.store.database import Database
from aodstream.store.outbox import Notification

DEADLINE_S = 5.0  # assumed: some four times what a drawing takes on a small server
REST_S = 900  # assumed: after a missed deadline no picture is tried for so long, so that only one alert waits for it
SHARED_S = 120  # assumed: for so long a picture is kept for the other targets
KILL_S = 0.25  # assumed: a killed process is gone sooner, unless a disk holds it
COMMAND = (sys.executable, "-m", "aodstream.daemon.pictures.draw")
PNG_END = b"IEND\xaeB`\x82"  # published: the last eight bytes of every whole PNG

log = structlog.get_logger()


def _pickled_chart(config: Config, name: str, title: str, faults: Sequence[Fault]) -> bytes:
    with Database(config.state_dir, "read") as db:
        return pickle.dumps(choice.chart(config, db, name, title, faults))


class Painter:
    """Draws one picture at a time. Whatever goes wrong, the alert merely goes without its picture."""

    def __init__(self, config: Config, standing: Callable[[str], Iterable[Fault]]) -> None:
        """`standing` gives the faults that an instrument has now."""
        self.config, self.standing = config, standing
        self._able = config.alerts.pictures and find_spec("matplotlib") is not None
        self._drawings: dict[tuple[str, ...], asyncio.Task[bytes | None]] = {}
        self._turn, self._rests_until = asyncio.Lock(), 0.0

    async def picture(self, notification: Notification) -> bytes | None:
        """Return the PNG for a notification, or None if it has none. It gives up after DEADLINE_S."""
        name, _, kind = notification.subject.partition("/")
        if not self._able or notification.level == "resolved" or name not in self.config.instruments:
            return None
        key = (notification.subject, notification.title, notification.body)
        if key not in self._drawings:
            faults = choice.faults_to_show(notification.title, kind, self.standing(name))
            if not faults or time.monotonic() < self._rests_until:
                return None
            self._drawings[key] = asyncio.create_task(self._in_time(name, notification.title, faults))
            asyncio.get_running_loop().call_later(SHARED_S, self._drawings.pop, key)
        return await self._drawings[
            key
        ]  # the notifiers are only ever cancelled together, and the drawing ends with them

    async def _in_time(self, name: str, title: str, faults: Sequence[Fault]) -> bytes | None:
        try:
            async with asyncio.timeout(DEADLINE_S), self._turn:
                return await self._draw(name, title, faults)
        except TimeoutError:
            self._rests_until = time.monotonic() + REST_S
            error = f"it took over {DEADLINE_S:g} s, and none is tried for {REST_S // 60} minutes"
        except Exception as failure:  # no fault of a picture may cost an alert
            error = f"{type(failure).__name__}: {failure}"
        log.warning("an alert goes without its picture", title=title, error=error)
        return None

    async def _draw(self, name: str, title: str, faults: Sequence[Fault]) -> bytes | None:
        """Read the store in a thread while the process starts.

        The service has no home directory, so matplotlib gets a temporary one for its settings and its list of fonts.
        """
        with TemporaryDirectory(prefix="aodstream-") as folder:
            env = os.environ | {"MPLCONFIGDIR": folder, "MPL_IGNORE_SYSTEM_FONTS": "1", "MPLBACKEND": "agg"}
            child = await asyncio.create_subprocess_exec(
                *COMMAND, stdin=PIPE, stdout=PIPE, stderr=PIPE, cwd=folder, env=env
            )
            try:
                chart = await asyncio.to_thread(_pickled_chart, self.config, name, title, faults)
                png, errors = await child.communicate(chart)
            finally:
                with suppress(ProcessLookupError):
                    child.kill()
                with suppress(TimeoutError):
                    await asyncio.wait_for(child.wait(), KILL_S)
        if child.returncode or (png and not png.endswith(PNG_END)):
            last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise ChildProcessError(f"the drawing ended with status {child.returncode}. {last_line}".strip())
        return png or None
