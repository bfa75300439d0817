"""`process`: against json.loads, and how it grows with its input."""

import json
import os
import subprocess
import time

from aodstream.batch.api import engine_for, spooled, write_csv
from aodstream.config.settings import config_from
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.services import garbage
from tests.support import load
from tests.support.daemon import COMMAND, toml

START = 1_420_070_400  # 2015
TABLE = load.network(1)


def write(path, days, interval_s):
    with path.open("wb") as file:
        for year in range(0, days, 365):
            times = load.days(START + year * 86400, min(days - year, 365), interval_s)
            file.writelines(load.as_lines(load.interleaved(TABLE, times)))
    return path


def best_of(runs, work):
    def once():
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(runs))


def speed(folder):
    config = config_from(TABLE)
    garbage.collect_rarely()  # as the command does
    for interval_s, days in ((60, 90), (180, 270), (300, 365), (900, 365)):
        path = write(folder / "in.jsonl", days, interval_s)
        lines = path.read_text().splitlines()

        def loads(lines=lines):
            for line in lines:
                json.loads(line)

        def process(path=path):
            with spooled(FileSet(config, Choice(), time.time), [path]) as spool, (folder / "out.csv").open("w") as out:
                write_csv(engine_for(config), spool, out)

        turns = [(best_of(2, loads), best_of(1, process)) for _ in range(4)]  # so that a busy spell slows both
        yardstick, ours = map(min, zip(*turns, strict=True))
        print(
            f"every {interval_s} s, {len(lines)} lines: {1e6 * ours / len(lines):.0f} µs a line, "
            f"{ours / yardstick:.1f} × json.loads"
        )


def scaling(folder):
    (folder / "c.toml").write_text(toml(TABLE))
    for days in (1, 365, 3650):
        path = write(folder / "in.jsonl", days, 180)
        started = time.perf_counter()
        command = [*COMMAND, "process", "-c", folder / "c.toml", path, "--out", folder / "out.csv"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            peak = 0
            while process.poll() is None:
                with open(f"/proc/{process.pid}/status") as status:
                    peak = max([peak, *(int(line.split()[1]) for line in status if line.startswith("VmHWM"))])
                time.sleep(0.05)
        assert process.returncode == 0
        print(
            f"{days} days, {os.path.getsize(path) >> 20} MB: "
            f"{time.perf_counter() - started:.1f} s, peak {peak >> 10} MB"
        )
