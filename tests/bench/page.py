"""How soon the page shows ten years of a nine-channel instrument."""

import random
import time
from statistics import median

from aodstream.model.summary import Langley, Mean, Response, Summary
from aodstream.store.days import Days
from aodstream.store.typed import to_json
from tests.support import sky
from tests.support.page import chromium, served
from tests.support.pipeline import Rig

CHANNELS = ("340", "380", "440", "500", "675", "870", "1020", "1240", "1640")
PERIODS = 2 * 3653  # days and nights
RUNS = 5


def made_up_summary():
    def by_channel(make):
        return {name: make() for name in CHANNELS}

    def change():
        return random.gauss(0, 0.5)

    return Summary(
        observations=150, clear=100, flags={"triplet": 50}, settled=True, valid=random.randrange(150), faulty=0,
        means=by_channel(lambda: Mean(random.lognormvariate(-2, 0.4), random.random() / 50, 100)),
        response=by_channel(lambda: Response(change(), random.random())),
        response_pct={witness: by_channel(change) for witness in ("reference", "neighbour", "twin")},
        langleys=[Langley(0, "am", by_channel(change), by_channel(random.random), "")],
    )  # fmt: skip


def seconds_to_open(browser, url):
    """From an empty tab until the means and the calendar are drawn."""
    with browser.new_page() as page:
        start = time.perf_counter()
        page.goto(url)
        page.wait_for_function("() => document.querySelector('#calendar a')")
        return time.perf_counter() - start


def ten_years(folder):
    table = sky.config(channels={name: {"wavelength_nm": int(name)} for name in CHANNELS})
    with Rig(folder, table) as rig:
        rig.receive(sky.observations(range(-300, 300, 4)))
        rig.finish()
        days, stream = Days(rig.db), rig.config.stream("one")
        [newest] = days.periods(stream)
        with rig.db.transaction():
            for period in range(newest - PERIODS, newest):
                days.add([(stream, period)])
                days.update(stream, period, todo=0, summary=to_json(made_up_summary()))
        with served(rig) as url, chromium() as browser:
            for span in ("month", "year", "all"):
                runs = [seconds_to_open(browser, f"{url}/#instrument=one&span={span}") for _ in range(RUNS)]
                print(f"{span}: {median(runs):.2f} s")
