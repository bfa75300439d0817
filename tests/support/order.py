"""Orders the tests so that both cores stay busy, and no long test starts last.

With `--dist worksteal`, each worker is first given an equal run of the list. One that has finished takes the tail of
another's. So the runs of half the workers begin with the files that mostly wait for servers, and the others' with the
files that compute for long. The quick tests follow. A file that is missing here only runs later.
"""

from collections import defaultdict

# In both lists, the files with the longest tests come first.
WAITING = [
    "running/test_faults.py",
    "running/test_daemon.py",
    "station/test_page.py",
    "running/test_end_to_end.py",
    "running/test_package.py",
    "running/test_publish.py",
    "manual/test_recipes.py",
    "station/test_loggers_live.py",
    "running/test_notifying.py",
    "running/test_receiving.py",
    "running/test_pictures.py",
    "station/test_grafana.py",
    "running/test_released.py",
    "running/test_upgrade.py",
    "running/test_k7_live.py",
    "running/test_new_head.py",
    "running/test_influx.py",
    "feeds/test_station.py",
]
COMPUTING = [
    "science/test_track_real.py",
    "running/test_any_history.py",
    "running/test_pipeline.py",
    "science/test_detectors_simulated.py",
    "science/test_detectors_real.py",
    "science/test_calibration.py",
    "station/test_page_views.py",
    "running/test_hindsight.py",
]


def in_order(items, workers):
    """Return pytest's items in the order for so many workers, of which there must be at least two."""
    by_file = defaultdict(list)
    for item in items:
        by_file[item.nodeid.split("::")[0].removeprefix("tests/")].append(item)
    runs = []
    for files, count in ((WAITING, workers // 2), (COMPUTING, workers - workers // 2)):
        runs += [[item for name in files[first::count] for item in by_file.pop(name, [])] for first in range(count)]
    quick, ordered = [item for own in by_file.values() for item in own], []
    for number, run in enumerate(runs, 1):
        ordered += run
        room = max(len(items) * number // workers - len(ordered), 0)
        ordered += quick[:room]
        del quick[:room]
    return ordered + quick
