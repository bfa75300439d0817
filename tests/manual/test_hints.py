"""The hint for a missing extra must work for a user who has no checkout."""

import shlex
import sys
import tomllib
from importlib import metadata

import pytest

from aodstream.model import extras
from tests.support.data import ROOT

DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


@pytest.fixture(autouse=True)
def without_a_hint_file_or_a_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    extras._requirements.cache_clear()
    yield
    extras._requirements.cache_clear()


@pytest.mark.parametrize("extra", sorted(DECLARED.keys() - {"dev"}))
def test_the_hint_installs_the_extras_own_packages_and_never_asks_an_index_for_aodstream(extra):
    words = shlex.split(extras.install_hint(extra))
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    assert sorted(words[4:]) == sorted(requirement.lower() for requirement in DECLARED[extra])


def test_a_shell_takes_the_hint_as_it_stands(monkeypatch):
    declared = ["numpy>=2", 'pyserial>=3.5; extra == "serial"', "other; extra == 'serial2'"]
    monkeypatch.setattr(metadata, "requires", lambda _: declared)
    monkeypatch.setattr(sys, "executable", "/home/a b/venv/bin/python")
    assert extras.install_hint("serial") == "'/home/a b/venv/bin/python' -m pip install 'pyserial>=3.5'"


def test_a_checkout_that_was_never_installed_is_told_to_install_itself(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert extras.install_hint("plot") == f"in the checkout, {sys.executable} -m pip install '.[plot]'"
