"""Prints the figures of docs/method/validation.md: python -m tests.validation [NAME...]."""

import sys
import tempfile
import warnings
from pathlib import Path

from tests.validation import accuracy, brewer, notifications, repairs, simulated, stars

PARTS = {
    "retrieval": accuracy.retrieval,
    "instruments": accuracy.instruments,
    "stations": accuracy.stations,
    "coverage": accuracy.coverage,
    "brewer": brewer.brewer,
    "stars": stars.stars,
    "cloud_screens": accuracy.cloud_screens,
    "notifications": notifications.notifications,
    "track_skies": repairs.skies,
    "track_santiago": repairs.santiago,
    "sensitivity": simulated.sensitivity,
    "false_alerts": simulated.false_alerts,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=DeprecationWarning)
    for name in sys.argv[1:] or PARTS:
        print(f"== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))
