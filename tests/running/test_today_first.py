"""However much history is to be computed again, today's detectors go on, and every step is short."""

import numpy as np
import pytest

from aodstream.daemon import archive, fingerprints
from aodstream.engine.engine import Engine
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S, HOUR_S, iso
from aodstream.store.codec import pack
from aodstream.store.days import Days, Todo
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run

HOURS = np.arange(-300, 301, 10)


def day(number, change=lambda minute, name, signal: signal):
    """With a reference. `change` spoils the signals, by the minute from that day's noon."""
    messages = []
    for minute, (*to, body) in zip(HOURS.tolist(), sky.observations(HOURS + 1440 * number, alpha=0), strict=True):
        signals = {name: change(minute, name, signal) for name, signal in body["signals"].items()}
        messages.append((*to, body | {"signals": signals}))
        messages.append(("here", "reference", {"time": body["time"], "aod": {"440": 0.1, "1020": 0.1}}))
    return messages


def stopped(minute, name, signal):
    return 3 if minute >= -200 else signal


def with_web(minute, name, signal):
    return signal * (0.9 if name == "1020" else 1)


def slowly(rig, messages, step_s=10):
    """The messages come as they are made, to a machine that takes so long for a step. Returns when pages came."""
    paged_at, waiting, known = {}, list(messages), len(rig.page())
    while waiting:
        while waiting and waiting[0][2]["time"] <= rig.now:
            rig.receive([waiting.pop(0)])
        rig.work(steps=1, seconds=step_s)
        paged_at |= {title: rig.now for title in rig.page()[known:] if title not in paged_at}
    return paged_at


def with_ten_years(rig, count=3650):
    """Stands in for ten years of results, with one observation a day that is still to be computed."""
    ((*to, body),) = sky.observations([0])
    rig.receive((*to, body | {"time": sky.NOON - DAY_S * number}) for number in range(1, count + 1))
    with rig.db.transaction():
        while entries := rig.pipeline.journal.after(rig.pipeline.journal.cursor, count):
            rig.pipeline.filing.file_new(entries)
            rig.pipeline.journal.advance(entries[-1].id)
        rig.db.run("UPDATE days SET todo = 0")


def upgrade(rig, monkeypatch):
    monkeypatch.setattr(fingerprints, "__version__", "99")
    rig.restart()


@pytest.fixture
def long_record(tmp_path):
    table = sky.config(calibrations=[{"time": "2014-01-01", "v0": dict.fromkeys(sky.WAVELENGTHS, sky.V0)}])
    table["instruments"]["one"]["calibration_max_age_days"] = 0
    with Rig(tmp_path, table, now=sky.NOON - 6 * HOUR_S) as rig:
        with_ten_years(rig)
        rig.restart()
        yield rig


def test_a_tracker_that_stops_during_an_upgrade_of_ten_years_is_reported_as_soon_as_ever(
    long_record, tmp_path, monkeypatch
):
    rig, morning = long_record, day(0, stopped)[:50]
    rig.now = morning[0][2]["time"]
    with Rig(tmp_path / "usual", rig.table, now=rig.now) as usual:
        ((title, usual_at),) = slowly(usual, morning, 60).items()
    upgrade(rig, monkeypatch)
    paged_at = slowly(rig, morning, 60)
    assert "no direct sun" in title
    assert list(paged_at) == [title]
    assert paged_at[title] <= usual_at + 600
    assert rig.pipeline.overdue() > 3000


def test_a_day_that_closes_during_an_upgrade_is_settled_at_once(long_record, monkeypatch):
    rig = long_record
    rig.now = sky.NOON + 11.9 * HOUR_S
    rig.receive(day(0))
    upgrade(rig, monkeypatch)
    for _ in range(30):
        rig.work(steps=1, seconds=30)
    days = Days(rig.db)
    latest = days.periods("here/one")[-1]
    assert (days.results("here/one", latest).settled, days.summary("here/one", latest).valid) == (True, len(HOURS))
    assert days.column("here/one", latest, "todo") == Todo.SETTLE  # for its turn, after the ten years


@pytest.mark.parametrize("memory", ["out of date", "discarded, as by a migration"])
def test_while_a_new_calibration_is_worked_through_today_has_it_at_once_and_keeps_its_fault(tmp_path, memory):
    v0 = dict.fromkeys(sky.WAVELENGTHS, sky.V0)
    table = sky.config(calibrations=[{"time": "2024-01-01", "v0": v0 | {"500": 0.994 * sky.V0}}])
    messages = [each for number in range(12) for each in (day(number, with_web) if number > 9 else day(number))]
    with Rig(tmp_path, table, now=sky.NOON + 11 * DAY_S) as rig:
        rig.receive(each for each in messages if each[2]["time"] <= rig.now)
        rig.finish()
        before = rig.page()
        assert ["1020" in title for title in before] == [True]
        if memory != "out of date":
            rig.db.run("UPDATE days SET memory = NULL")
        rig.table = sky.config()
        rig.restart()
        early = 0
        while rig.pipeline.overdue() or rig.pipeline.journal.backlog():
            rig.work(steps=1, seconds=20)
            today = rig.days("one")[-1]
            early += rig.pipeline.overdue() > 5 and bool(abs(today["aod"][-1, 1] - 0.1) < 0.001)
            assert (today.channel_flags[-1] == ChannelFlag.OBSTRUCTED).tolist() == [False] * 4 + [True]
            assert rig.page() == before
        assert early
        rig.receive(messages)
        rig.now += DAY_S
        rig.finish()
        assert list(map(pack, rig.days("one"))) == list(map(pack, run(sky.config(), messages).days))


def test_no_step_reads_more_than_a_few_hours_of_a_weather_station_whatever_the_age_of_ozone(tmp_path, monkeypatch):
    weather = [{"time": sky.NOON - 30.0 * n, "pressure_hpa": 1000 + n % 7} for n in range(5 * 2880)]
    ozone = {"time": sky.NOON - 4.5 * DAY_S, "ozone_du": 333}
    messages = [*(("here", "ancillary", body) for body in (*weather, ozone)), *sky.observations([-1440, -1430])]
    with Rig(tmp_path, sky.config({"ozone_max_age_h": 240}), now=sky.NOON) as rig:
        rig.receive(messages)
        rig.finish()
        parsed, parse, told = [], archive.messages_of, []
        monkeypatch.setattr(archive, "messages_of", lambda *arguments: parsed.append(0) or parse(*arguments))
        monkeypatch.setattr("aodstream.daemon.pipeline.SLICE_S", 1e-4)
        rig.restart()
        rig.pipeline.intake.on_results = told.append
        rig.receive(late := sky.observations([-1420, 0]))
        for _ in range(400):
            parsed.clear()
            rig.work(steps=1, seconds=1)
            assert len(parsed) <= 3 * 120
        assert [each["ozone_du"][-1] for each in told] == [333, 333]
        assert pack(rig.days("one")[0]) == pack(run(rig.table, messages + late).days[0])


def test_no_step_reads_more_than_a_part_of_a_dense_day(tmp_path, monkeypatch):
    messages, parsed, parse = sky.observations(np.arange(-300, 300, 0.1)), [], archive.messages_of
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(messages)
        rig.work()
        monkeypatch.setattr(archive, "messages_of", lambda *arguments: parsed.append(0) or parse(*arguments))
        counts = []
        while rig.pipeline.overdue():
            rig.work(steps=1, seconds=3)
            counts.append(len(parsed) - sum(counts))
        assert sum(counts) == len(messages) > 3 * max(counts)


@pytest.mark.parametrize("failing", ["settle", "review"])
def test_a_day_that_failed_is_tried_again_and_the_later_days_do_not_wait_for_it(tmp_path, monkeypatch, failing):
    working, broken = getattr(Engine, failing), [True]

    def sometimes(engine, *arguments, **options):
        times = [each.time for each in arguments[1]] if failing == "settle" else arguments[0].time
        assert not (broken and iso(times[0]).startswith("2024-06-22"))
        return working(engine, *arguments, **options)

    monkeypatch.setattr(Engine, failing, sometimes)
    messages = day(0) + day(1, with_web) + day(2, with_web)
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(messages)
        for seconds in (0, 3, 61, 122):
            rig.work(seconds=seconds, failing=True)
            if seconds == 61:
                rig.restart()
        assert (rig.pipeline.failure, rig.days("one")[2].settled) == ("one, 2024-06-22", True)
        broken.clear()
        rig.work(seconds=HOUR_S)
        assert list(map(pack, rig.days("one"))) == list(map(pack, run(sky.config(), messages).days))


def test_yesterdays_afternoon_that_comes_after_midnight_does_not_wait_for_an_upgrade(long_record, monkeypatch):
    rig, messages = long_record, day(0, lambda minute, name, signal: 3 if minute > 0 else signal)
    rig.now = sky.NOON + 13 * HOUR_S
    upgrade(rig, monkeypatch)
    for part in (messages[:60], messages[60:]):
        assert rig.page() == []
        rig.receive(part)
        for _ in range(20):
            rig.work(steps=1, seconds=30)
            rig.page()
    assert ["no direct sun" in title for title in rig.page()] == [True]
