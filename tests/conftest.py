import gc
import os
import tempfile
from contextlib import nullcontext

import pytest
import structlog

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from aodstream.engine.engine import Engine
from tests.support.daemon import DaemonProcess
from tests.support.once import FOLDER_VARIABLE, first_alone
from tests.support.order import in_order
from tests.support.servers import Influx, Mosquitto

IN_MEMORY = "/dev/shm"


def _has_room_in_memory():
    try:
        disk = os.statvfs(IN_MEMORY)
    except OSError:
        return False
    return disk.f_bavail * disk.f_frsize > 4 << 30 and not disk.f_flag & os.ST_NOEXEC


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # The workers inherit these variables.
        if "TMPDIR" not in os.environ and _has_room_in_memory():  # The stores and servers then never wait for a disk.
            os.environ["TMPDIR"] = tempfile.tempdir = IN_MEMORY
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ[FOLDER_VARIABLE] = folder.name
    gc.set_threshold(50_000)  # The default of 700 spends many seconds on looking for garbage.
    # By default structlog draws each traceback with all its local variables, which can take seconds.
    renderer = structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(processors=[*structlog.get_config()["processors"][:-1], renderer])


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """The first worker compiles the tests and caches their bytecode, which the others then only read."""
    with first_alone("collection") if hasattr(session.config, "workerinput") else nullcontext():
        return (yield)


def pytest_collection_modifyitems(items):
    if (workers := int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))) > 1:
        items[:] = in_order(items, workers)


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"in CI a skip is a failure: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def database(influx):
    name = influx.new_database()
    yield name
    influx.query("", f"DROP DATABASE {name}")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def daemon_for(tmp_path, broker):
    """Makes daemons from configuration tables, not yet started, and kills them at the end."""
    made = []

    def make(table, env=None):
        made.append(DaemonProcess(tmp_path / f"daemon{len(made)}", table, broker, env))
        return made[-1]

    yield make
    for daemon in made:
        daemon.kill()


@pytest.fixture
def settlings(monkeypatch):
    """Each day that the engine is asked to settle."""
    calls, settle = [], Engine.settle
    monkeypatch.setattr(Engine, "settle", lambda *arguments: calls.append(results := settle(*arguments)) or results)
    return calls
