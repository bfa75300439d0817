"""Progress bars on standard error."""

import time

from rich.console import Console
from rich.progress import Progress, TaskID

REDRAW_S = 0.1  # assumed: the bars are drawn no more often than this


class Bars(Progress):
    """Bars that are drawn as they advance. Rich would draw them from a thread, which makes forking a pool unsafe."""

    def __init__(self, *, disable: bool) -> None:
        super().__init__(
            console=Console(stderr=True), auto_refresh=False, transient=True, disable=disable, redirect_stdout=False
        )
        self._drawn_at = 0.0

    def advance(self, task_id: TaskID, advance: float = 1) -> None:
        """Advance a bar, and draw the bars if that is due."""
        super().advance(task_id, advance)
        self.refresh()

    def refresh(self) -> None:
        """Draw the bars, unless they have only just been drawn."""
        if time.monotonic() - self._drawn_at >= REDRAW_S:
            self._drawn_at = time.monotonic()
            super().refresh()
