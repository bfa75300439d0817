"""The drawing of each alert's picture: once for all its targets, within a deadline, in a short-lived process."""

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
REST_S = 900  # assumed: no picture is tried for this long after a missed deadline, so that only one alert is delayed
SHARED_S = 120  # assumed: a picture is kept this long for the other targets
KILL_S = 0.25  # assumed: the longest wait for a killed process, which a stalled disk can keep alive
COMMAND = (sys.executable, "-m", "aodstream.daemon.pictures.draw")
PNG_END = b"IEND\xaeB`\x82"  # published: the last eight bytes of every whole PNG

log = structlog.get_logger()


def _pickled_chart(config: Config, name: str, title: str, faults: Sequence[Fault]) -> bytes:
    with Database(config.state_dir, "read") as db:
        return pickle.dumps(choice.chart(config, db, name, title, faults))


class Painter:
    """The source of notifications' pictures, which draws one at a time. If that fails, the alert goes without."""

    def __init__(self, config: Config, standing: Callable[[str], Iterable[Fault]]) -> None:
        """Prepare to draw. `standing` returns the faults that the named instrument has now."""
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
        # The shared task needs no shield: the notifiers are only ever cancelled together, and it should end with them.
        return await self._drawings[key]

    async def _in_time(self, name: str, title: str, faults: Sequence[Fault]) -> bytes | None:
        """Return the picture, or log why it could not be drawn within DEADLINE_S and return None."""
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
        """Draw the picture in a new process. A thread reads the store while that process starts.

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
