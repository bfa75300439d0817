"""The package as a user gets it."""

import os
import subprocess
import sys

import pytest

import aodstream
from tests.support.data import ROOT


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    target = tmp_path / "installed"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, ROOT],
        check=True,
        capture_output=True,
    )
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(target)},
        "capture_output": True,
        "text": True,
        "check": True,
    }
    where = subprocess.run([sys.executable, "-c", "import aodstream; print(aodstream.__file__)"], **options).stdout
    assert where.startswith(str(target))
    assert (target / "aodstream/web/static/index.html").exists()
    done = subprocess.run([target / "bin/aodstream", "demo", "--seconds", "8", "--port", "0"], timeout=120, **options)
    for text in (
        "SIMULATED",
        "mosquitto_pub -h 127.0.0.1",
        "AOD500 0.0",
        "Alerts: obstruction (1), calibration_drift (1).",
    ):
        assert text in done.stdout
    assert done.stderr == ""


@pytest.mark.parametrize(
    ("modules", "heavy"), [("aodstream.cli.main, aodstream.store.status", "numpy"), ("aodstream.daemon.app", "pandas")]
)
def test_start_up_and_memory_are_not_spent_on_heavy_imports(modules, heavy):
    script = f"import sys, {modules}; print({heavy!r} in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "False\n"
    )


def test_the_public_names():
    assert sorted(aodstream.__all__) == ["AodstreamError", "__version__", "load_config", "process_files"]
    assert all(getattr(aodstream, name) for name in aodstream.__all__)
