import codecs
import re
import time
import tomllib

import numpy as np
import pytest

from aodstream import AodstreamError, load_config
from aodstream.calibration.history import History
from aodstream.config.base import Secret
from aodstream.config.presets import PRESETS
from aodstream.config.settings import config_from
from aodstream.config.template import template

GOOD = """\
# Température à 25 °C
[stations.hill]
latitude = 45.5
longitude = 9.25
[instruments.one]
station = "hill"
model = "pfr"
"""


def loaded(tmp_path, content):
    path = tmp_path / "c.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.encode("utf-16"),
        GOOD.encode("latin-1"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("pfr", "PFR"),
        GOOD.replace(" = ", "\xa0= "),
    ],
    ids=["mark", "UTF-16", "Latin-1", "CRLF", "case", "no-break space"],
)
def test_a_configuration_as_people_save_it(tmp_path, content):
    assert loaded(tmp_path, content) == loaded(tmp_path, GOOD)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            GOOD.replace("latitude", "lattitude"),
            "stations.hill: unknown key 'lattitude'; the nearest valid one is 'latitude'",
        ),
        (GOOD + "[mqt]\n", "unknown key 'mqt'; the nearest valid one is 'mqtt'"),
        (GOOD.replace("45.5", "95"), "stations.hill.latitude: should be less than or equal to 90"),
        (GOOD.replace("45.5", "nan"), "stations.hill.latitude"),
        (GOOD.replace("45.5", "true"), "stations.hill.latitude: should be a number"),
        (GOOD.replace("45.5", "45,5"), "line 3"),
        (GOOD.replace("longitude = 9.25\n", ""), "stations.hill.longitude: is missing"),
        (GOOD.replace('"hill"', '"hall"'), "instruments.one.station: unknown station 'hall'"),
        (GOOD.replace("pfr", "cimel"), "the nearest valid one is 'cimel-ce318'"),
        (GOOD.replace(".one]", '."a/b"]'), "is no valid name"),
        (GOOD + 'timezone = "Mars/Olympus"\n', "instruments.one.timezone"),
        (GOOD + "calibrations = [{ time = 0, v0 = { 500 = 1 } }]\n", "instruments.one.calibrations[1].time"),
        (
            GOOD + "calibrations = [{ time = 2024-01-01, v0 = { 501 = 1 } }]\n",
            "calibrations[1].v0: unknown channel '501'",
        ),
        (GOOD + "calibrations = [{ time = 2024-01-01, v0 = { 500 = -1 } }]\n", "calibrations[1].v0.500"),
        (GOOD + '[influxdb]\nurl = "http://me:hunter2@127.0.0.1"\n', "influxdb.url: give credentials as"),
    ],
)
def test_a_bad_configuration_is_refused_with_the_keys_name(tmp_path, content, message):
    with pytest.raises(AodstreamError) as refusal:
        loaded(tmp_path, content)
    assert message in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_a_secret_comes_from_a_string_the_environment_a_file_or_a_credential(tmp_path, monkeypatch):
    (tmp_path / "key").write_text("hunter2\n")
    monkeypatch.setenv("KEY", "hunter2")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    config = loaded(
        tmp_path, GOOD + '[alerts]\nnotify = ["hunter2", { env = "KEY" }, { file = "key" }, { credential = "key" }]\n'
    )
    assert [secret.reveal("") for secret in config.alerts.notify] == ["hunter2"] * 4
    assert "hunter2" not in repr(config)
    with pytest.raises(AodstreamError, match=r"mqtt\.password: the environment variable ABSENT is not set"):
        Secret(env="ABSENT").reveal("mqtt.password")


@pytest.mark.parametrize("model", PRESETS)
def test_the_first_configuration_of_every_model_is_valid_also_with_its_comments_switched_on(model):
    text = template("hill", "one", {"model": model})
    switched_on = "\n".join(
        line[2:] if line.startswith("# [") or (line.startswith("# ") and " = " in line[:22]) else line
        for line in text.splitlines()
    )
    for content in (text, re.sub(r" = 0(?=,| })", " = 5000", switched_on)):
        assert config_from(tomllib.loads(content)).instruments["one"].model == model


def test_constants_from_a_file_give_way_to_a_calibration_made_before_the_configuration_was():
    text = template(
        "hill", "one", {"model": "calitoo", "channels": {"540": {"wavelength_nm": 540}}, "v0": {"540": 3000}}
    )
    text += "[[instruments.one.calibrations]]\ntime = 2015-01-01T00:00:00Z\nv0 = { 540 = 2900 }\n"
    history = History(config_from(tomllib.loads(text)).instruments["one"], np.array([np.nan]))
    assert history.at(np.array([time.time()])).v0[0, 0] == pytest.approx(2900)
