"""Work that is shared among processes gives the same output as work that is not."""

import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from aodstream.batch import pool
from aodstream.batch.pool import Workers
from aodstream.cli.main import app
from aodstream.model.errors import AodstreamError, InputError
from aodstream.simulator.example import STORIES, write_example
from tests.support.servers import wait_until

LARGE = range(200)  # days, which are a large job even without observations


def by_process(tasks, jobs, observations=0):
    return list(Workers(jobs).mapped(lambda task: (task**2, os.getpid()), tasks, lambda task: observations))


def test_a_large_job_is_done_by_workers_and_keeps_its_order():
    done = by_process(LARGE, 2)
    assert [(task, square) for task, (square, _) in done] == [(task, task * task) for task in LARGE]
    assert os.getpid() not in {process for _, (_, process) in done}


@pytest.mark.parametrize(
    ("tasks", "jobs", "observations"), [(range(30), 8, 240), (range(1), 8, 100_000), (LARGE, 1, 0)]
)
def test_a_month_a_single_day_and_one_job_start_no_pool(tasks, jobs, observations):
    assert by_process(tasks, jobs, observations) == [(task, (task * task, os.getpid())) for task in tasks]


def test_two_stages_share_the_workers_which_then_end():
    workers = Workers(2)
    squares = (outcome for _, outcome in workers.mapped(lambda task: (task**2, os.getpid()), LARGE, lambda task: 0))
    done = list(workers.mapped(lambda task: (-task[0], os.getpid()), squares, lambda task: 0))
    assert [value for _, (value, _) in done] == [-task * task for task in LARGE]
    processes = {process for both in done for _, process in both}
    assert len(processes) <= 2 and os.getpid() not in processes
    assert not multiprocessing.active_children()


def test_only_a_few_days_are_read_ahead():
    tasks = iter(range(10_000))
    outcomes = Workers(2).mapped(abs, tasks, lambda task: 240)
    assert next(outcomes) == (0, 0)
    outcomes.close()
    assert next(tasks) < 60


def test_a_workers_error_reaches_the_caller():
    def work(task):
        if task == 150:
            raise InputError("day 150 is unusable")

    with pytest.raises(InputError, match="day 150 is unusable"):
        list(Workers(2).mapped(work, LARGE, lambda task: 0))


def test_a_killed_worker_is_named_as_the_cause():
    main = os.getpid()
    with pytest.raises(AodstreamError, match="--jobs 1"):
        list(Workers(2).mapped(lambda task: os.getpid() != main and os._exit(1), LARGE, lambda task: 0))


def test_workers_do_not_outlive_a_killed_command():
    script = """
import multiprocessing, time
from aodstream.batch.pool import Workers
for _ in Workers(2).mapped(abs, range(999), lambda task: 0):
    print(*(child.pid for child in multiprocessing.active_children()), flush=True)
    time.sleep(60)
"""

    def is_running(worker):
        try:
            return Path(f"/proc/{worker}/stat").read_text().split()[2] != "Z"
        except (FileNotFoundError, ProcessLookupError):
            return False

    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as command:
        workers = command.stdout.readline().split()
        assert list(map(is_running, workers)) == [True, True]
        command.send_signal(signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, workers)), 20)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """A simulated station with a spider's web, a logbook and a reference."""
    write_example(folder := tmp_path_factory.mktemp("example"), STORIES["web"])
    return folder


@pytest.mark.parametrize("command", ["process", "export --every day", "calibrate track", "calibrate transfer"])
def test_a_command_says_the_same_with_workers_as_without(example, command, monkeypatch):
    pools, start_pool = [], Workers._in_the_pool
    monkeypatch.setattr(pool, "SMALL_JOB_COST", 0)
    monkeypatch.setattr(pool, "BATCH_COST", 1000)
    monkeypatch.setattr(Workers, "_in_the_pool", lambda *arguments: pools.append(1) or start_pool(*arguments))
    monkeypatch.chdir(example)

    def output(jobs):
        arguments = [*command.split(), "-c", "station.toml", "--logbook", "logbook.csv", "data", "--jobs", jobs]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0
        return done.stdout, done.stderr

    alone = output("1")
    assert alone[0] and not pools
    assert output("2") == alone
    assert pools
