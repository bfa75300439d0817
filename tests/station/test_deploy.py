"""The units, the install script and the Compose file. Everything is written to staging folders."""

import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
import tomllib

import pytest
import yaml

from aodstream.config.settings import load_config
from aodstream.model.errors import MissingExtraError
from tests.support.daemon import aodstream
from tests.support.data import ROOT
from tests.support.servers import program

DEPLOY = ROOT / "deploy"
UNITS = ["aodstream.service", "aodstream-publish@.service"]
SECRET = re.compile("PASSWORD|TOKEN|SECRET")


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def snapshot(folder):
    return {
        path: (path.lstat().st_mode, os.readlink(path) if path.is_symlink() else path.is_dir() or path.read_bytes())
        for path in folder.rglob("*")
    }


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def verify(folder, name, text):
    """systemd wants the programs to exist."""
    for command in ("/opt/aodstream/bin/aodstream", "/bin/kill"):
        text = text.replace(command, sys.executable)
    (folder / name).write_text(text)
    return run(program("systemd-analyze"), "verify", "--recursive-errors=no", folder / name)


@pytest.mark.parametrize("name", UNITS)
def test_systemd_accepts_the_unit_and_would_notice_a_misspelt_key(tmp_path, name):
    text = (DEPLOY / name).read_text()
    done = verify(tmp_path, name, text)
    assert done.returncode == 0, done.stderr
    done = verify(tmp_path, name, text.replace("ProtectSystem", "ProtectSistem"))
    assert done.returncode != 0
    assert "ProtectSistem" in done.stderr


@pytest.mark.parametrize("name", UNITS)
def test_the_exposure_is_at_most_2(name):
    report = succeed(program("systemd-analyze"), "security", "--offline=true", DEPLOY / name)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_the_publisher_understands_the_command_line_of_its_unit(tmp_path):
    line = re.search(r"^ExecStart=\S+ (.*)", (DEPLOY / UNITS[1]).read_text(), re.MULTILINE)[1]
    for name, value in {"/etc/aodstream": tmp_path, "%S": tmp_path, "%i": "ames", "$ARGUMENTS": "--follow x"}.items():
        line = line.replace(name, str(value))
    variable = re.search(r"^Environment=(\w+)=/etc/aodstream/", (DEPLOY / UNITS[1]).read_text(), re.MULTILINE)[1]
    done = aodstream(*shlex.split(line), ok=False, env={variable: f"{tmp_path}/aodstream.toml"})
    assert f"{tmp_path}/aodstream.toml: No such file" in done.stderr


@pytest.fixture
def staging(tmp_path):
    """A root whose venv only notes what it is asked, since pip takes more than a minute."""
    python = tmp_path / "a root" / "opt/aodstream/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\necho "$@" >> "{tmp_path}/asked"\n')
    python.chmod(0o755)
    return tmp_path / "a root"


def install(root):
    return succeed(DEPLOY / "install.sh", "--root", root, env=os.environ | {"PYTHON": sys.executable}, umask=0o077)


def test_the_install_provides_what_the_units_need(staging):
    install(staging)
    pip = (staging.parent / "asked").read_text().splitlines()[-1]
    assert pip.startswith("-m pip install")
    assert pip.endswith(f"--compile {ROOT.resolve()}[serial]")
    users = [line.split(":")[0] for line in (staging / "etc/passwd").read_text().splitlines()]
    for name in UNITS:
        text = (staging / "etc/systemd/system" / name).read_text()
        assert re.search(r"^User=(.*)", text, re.MULTILINE)[1] in users
        assert f"ExecStart={os.readlink(staging / 'usr/local/bin/aodstream')} " in text
    assert re.search(r"^dialout:.*:aodstream-publish$", (staging / "etc/group").read_text(), re.MULTILINE)
    credentials = re.findall(r"^LoadCredential=.*:/(.*)", (DEPLOY / UNITS[0]).read_text(), re.MULTILINE)
    assert {mode(staging / path) for path in credentials} == {0o600}
    assert (mode(staging / "etc/aodstream"), mode(staging / "etc/aodstream/credentials")) == (0o755, 0o700)


def test_a_second_install_renews_the_units_and_keeps_everything_else(staging):
    install(staging)
    (staging / "etc/aodstream/aodstream.toml").write_text("# mine\n")
    (staging / "etc/aodstream/credentials/mqtt-password").write_text("mine\n")
    before = snapshot(staging)
    (staging / "etc/systemd/system/aodstream.service").write_text("# from an older version\n")
    install(staging)
    assert snapshot(staging) == before


def test_an_upgrade_mends_the_acl_keeps_the_owners_rules_and_warns_of_what_it_cannot_mend(staging):
    acl = staging / "etc/mosquitto/aodstream/acl"
    acl.parent.mkdir(parents=True)
    acl.write_text(own := "user aodstream\ntopic read aodstream/+/+\ntopic read lab/+/+")
    done = run(DEPLOY / "install.sh", "--root", staging, env=os.environ | {"PYTHON": sys.executable})
    assert re.findall(r"messages of (\S+) on (\S+)\.", done.stderr) == [("aodstream", "lab/+/+")]
    install(staging)
    assert acl.read_text().startswith(f"{own}\n")
    assert acl.read_text().splitlines().count("pattern read %u/+/+") == 1


def test_the_hint_for_a_missing_extra_fits_the_installation_and_extras_add_up(staging, monkeypatch):
    assert f"{sys.executable} -m pip install 'matplotlib>=" in str(MissingExtraError("plot", "Drawing"))
    install(staging)
    monkeypatch.setattr(sys, "prefix", str(staging / "opt/aodstream"))
    assert str(MissingExtraError("plot", "Drawing")).endswith(f"sudo EXTRAS=plot {DEPLOY.resolve()}/install.sh")
    monkeypatch.setenv("EXTRAS", "plot")
    install(staging)
    assert (staging.parent / "asked").read_text().endswith("[plot,serial]\n")


@pytest.fixture
def compose():
    return yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]


def test_every_image_is_pinned(compose):
    images = [service["image"] for service in compose.values() if "build" not in service]
    images += re.findall(r"^FROM (\S+)", (ROOT / compose["aodstream"]["build"]["dockerfile"]).read_text(), re.MULTILINE)
    assert len(images) == 5
    assert [image for image in images if not re.fullmatch(r"[\w/-]+:\d+\.\d+\.\d+[\w-]*", image)] == []


def test_no_password_has_a_default(compose):
    for service in compose.values():
        secrets = [value for key, value in service["environment"].items() if SECRET.search(key)]
        secrets = [each for each in secrets if each != "${HTTP_TOKEN:-}"]  # optional: the daemon refuses an empty one
        assert secrets
        assert [value for value in secrets if not re.fullmatch(r"\$\{\w+:\?[^}]*\}", value)] == []
    assert "GF_SECURITY_ADMIN_PASSWORD" in compose["grafana"]["environment"]  # or else it is "admin"


def test_only_the_tls_port_is_open_to_the_network(compose):
    ports = [port for service in compose.values() for port in service["ports"]]
    assert [port for port in ports if not port.startswith("127.0.0.1:")] == ["8883:8883"]


def test_the_compose_setup_provides_what_the_services_need_and_can_be_repeated(tmp_path, compose):
    for name in ("deploy", "grafana"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns(".env", "tls", "config"))
    folder = tmp_path / "deploy/compose"
    succeed(folder / "setup.sh", "broker.example.org")

    secrets = dict(line.split("=") for line in (folder / ".env").read_text().splitlines())
    assert secrets.keys() == set(re.findall(r"\$\{(\w+):\?", (folder / "compose.yaml").read_text()))
    assert len({secret for secret in secrets.values() if len(secret) >= 32}) == len(secrets)
    assert mode(folder / ".env") == mode(folder / "tls/broker.key") == 0o600
    mounted = [volume.split(":")[0] for service in compose.values() for volume in service["volumes"]]
    assert [path for path in mounted if path.startswith(".") and not (folder / path).exists()] == []
    datasource = (ROOT / "grafana/provisioning/datasources/aodstream.yaml").read_text()
    assert set(re.findall(r"\$(\w+)", datasource)) < compose["grafana"]["environment"].keys()

    first = aodstream("init", "cimel-ce318").stdout
    path = folder / "config/aodstream.toml"
    path.write_text(path.read_text() + first[first.index("[stations.") :])
    config = load_config(path)
    assert {config.mqtt.password.env, config.influxdb.password.env} < compose["aodstream"]["environment"].keys()

    before = snapshot(folder)
    succeed(folder / "setup.sh", "other.example.org")
    assert snapshot(folder) == before


def test_the_image_is_built_from_files_that_docker_is_given():
    copied = re.findall(r"^COPY (?!--)(.*) \S+$", (DEPLOY / "compose/Dockerfile").read_text(), re.MULTILINE)
    given = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"], "aodstream"}
    assert needed <= set(" ".join(copied).split()) <= set(given)


def test_a_compose_grant_reaches_the_acl_that_the_container_starts_with(tmp_path, compose):
    shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns(".env", "tls", "config"))
    folder, own = tmp_path / "deploy/compose", tmp_path / "own"
    assert "setup.sh" in run(folder / "grant.sh", "ames", "weather/#").stderr
    succeed(folder / "setup.sh", "broker.example.org")
    assert "restart mosquitto" in succeed(folder / "grant.sh", "ames", "weather/#")
    assert run(folder / "grant.sh", "ames", "#").returncode == 1

    own.mkdir()
    start = (folder / "mosquitto-start.sh").read_text().partition("touch passwd")[0]
    for outside, inside, *_ in (volume.split(":") for volume in compose["mosquitto"]["volumes"]):
        start = start.replace(inside, str(folder / outside if outside.startswith(".") else own))
    succeed("sh", "-c", start)
    added = (own / "acl").read_text().removeprefix((DEPLOY / "mosquitto/acl").read_text())
    assert added == "\nuser ames\ntopic write weather/#\npattern read weather/#\n"
