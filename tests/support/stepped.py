"""The command, with a wall clock that is off by the seconds in the file $CLOCK_OFFSET."""

import os
import time
from pathlib import Path

true_time, offset_file, cache = time.time, Path(os.environ["CLOCK_OFFSET"]), [-1.0, 0.0]


def stepped_time():
    if time.monotonic() - cache[0] > 0.05:
        cache[:] = time.monotonic(), float(offset_file.read_text() or cache[1])
    return true_time() + cache[1]


time.time = stepped_time

from aodstream.cli.main import main  # noqa: E402

main()
