import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from aodstream.engine.engine import Engine
from tests.support.daemon import DaemonProcess
from tests.support.servers import Influx, Mosquitto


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
