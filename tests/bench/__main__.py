"""Benchmarks: python -m tests.bench [NAME...]. They print figures, and assert no time."""

import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.

from tests.bench import files, live, page, release, upgrade, year
from tests.support.faults import fault_run

BENCHMARKS = {
    "throughput": live.throughput,
    "latency": live.latency,
    "heartbeat": upgrade.heartbeat_steps,
    "release_files": release.process,
    "release_live": release.backlog,
    "files": files.speed,
    "scaling": files.scaling,
    "year": year.year,
    "upgrade": upgrade.ten_years,
    "steps": upgrade.longest_steps,
    "page": page.ten_years,
    "faults": lambda folder: print(fault_run(folder, messages=100_000, rounds=3, outage_s=20)),
}

for name in sys.argv[1:] or BENCHMARKS:
    print(f"== {name}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        BENCHMARKS[name](Path(folder))
