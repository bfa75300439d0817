"""What an operator is sent about two real broken instruments, for `make validate`."""

import logging
from collections import Counter

import structlog

from tests.science import test_detectors_real
from tests.support.pipeline import Rig
from tests.support.santiago import at

STEP_S = 3 * 3600


def notifications(folder):
    """Two broken units of Santiago's network, through the daemon in steps of three hours."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    for reference in (True, False):
        table, items = test_detectors_real.network(reference)
        items.sort(key=lambda item: -item.message.time)
        titles = []
        with Rig(folder / str(reference), table, now=at("2019-01-22")) as rig:
            while rig.now < at("2019-03-20"):
                rig.work(seconds=STEP_S)
                while items and items[-1].message.time <= rig.now:
                    rig.receive([items.pop().record])
                rig.work()
                titles += rig.page()
                rig.db.run("DELETE FROM notifications")  # they are delivered
        kinds = Counter("reminders" if "still firing" in title else "news" for title in titles)
        print(
            "with the reference:" if reference else "without:",
            dict(kinds),
            *dict.fromkeys(titles),
            sep="\n  ",
            flush=True,
        )
