"""Whatever an alert tells the operator to paste or to run works as it is printed."""

import re
import shlex
import tomllib
from copy import deepcopy
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from aodstream.alerts.catalogue import CAUSES
from aodstream.alerts.wording import Wording
from aodstream.cli.main import app
from aodstream.config.instrument import Instrument, Station
from aodstream.config.services import Alerts
from aodstream.config.settings import Config
from aodstream.health.detectors.response_wording import CUT, described
from aodstream.health.witnesses import reference
from aodstream.model.times import DAY_S
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from tests.running.test_wrong_settings import adopt
from tests.science.test_detector_states import reference as reference_at
from tests.support import sky
from tests.support.daemon import toml
from tests.support.pipeline import Rig
from tests.support.run import run, simulated
from tests.support.sky import NOON

STATION = SimulatedStation(Weather(["clear"] * 5, 1), interval_s=300, witnesses=["reference", "neighbour"])


def all_advice():
    faults = [cause.fault(0, 0, "seen") for cause in CAUSES.values()]
    faults.append(described(CUT, "500", 0.1, reference.WITNESS, STATION.start, STATION.start + 1.2 * DAY_S))
    return [Wording("simulated", "photometer", ["500"], []).report([fault]).advice for fault in faults]


def in_backticks():
    return sorted({text for advice in all_advice() for text in re.findall("`(.*?)`", advice)})


def test_every_alert_says_how_it_ends():
    assert [advice for advice in all_advice() if not re.search(r"^It ends \w+ .+\.$", advice, re.MULTILINE)] == []


def test_every_command_in_any_advice_runs_at_a_station_with_two_instruments(tmp_path, broker):
    table = STATION.config() | {"state_dir": tmp_path / "state", "mqtt": {"port": broker.port}}
    (path := tmp_path / "aodstream.toml").write_text(toml(table))
    with Rig(tmp_path / "state", table) as rig:
        rig.receive(simulated(STATION))
        rig.finish()
    commands = [shlex.split(text)[1:] for text in in_backticks() if text.startswith("aodstream ")]
    assert {words[0] for words in commands} == {"alerts", "calibrate", "check", "note", "reprocess", "status"}
    for words in commands:
        done = CliRunner().invoke(app, words, env={"AODSTREAM_CONFIG": str(path)}, catch_exceptions=False)
        assert done.exit_code == 0, (words, done.output)
        if words[:2] == ["calibrate", "track"]:
            assert "agrees with the response" in done.stderr
        elif words[0] == "calibrate":  # which prints a block in its turn
            (block,) = tomllib.loads(done.stdout)["instruments"]["photometer"]["calibrations"]
            true_v0 = table["instruments"]["photometer"]["calibrations"][0]["v0"]
            assert block["v0"]["860"] == pytest.approx(true_v0["860"], rel=0.03)


def test_every_setting_in_any_advice_is_a_key_of_the_configuration():
    keys = {*Config.model_fields, *Station.model_fields, *Instrument.model_fields, "v0", "wavelength_nm"}
    keys |= {f"alerts.{name}" for name in Alerts.model_fields}
    named = {text.split(" = ")[0].strip("[]") for text in in_backticks() if not text.startswith("aodstream ")}
    assert named - keys == {"cleaned"}  # a kind of note


def with_block(table, advice):
    table = deepcopy(table)
    (block,) = tomllib.loads(advice[advice.index("[[") :])["instruments"]["one"]["clock"]
    table["instruments"]["one"].setdefault("clock", []).append(block)
    return table


def after_a_reset(rig, year, minutes, offset_s=0):
    """The logger's clock starts again in that year. Returns the `clock` alert's advice."""
    behind_s = NOON + 60 * minutes[0] - datetime(year, 1, 1, tzinfo=UTC).timestamp()
    for *address, body in sky.observations(minutes):
        rig.now = body["time"]
        written = datetime.fromtimestamp(body["time"] - behind_s - offset_s, UTC).isoformat()
        rig.receive([(*address, body | {"time": written, "sent": rig.now})])
        rig.work()
    return [each for each in rig.alerts() if each["kind"] == "clock"][-1]["advice"]


@pytest.mark.parametrize("offset_s", [0, -3600])
@pytest.mark.parametrize("year", [1900, 1970, 1980, 2000, 2106])
def test_the_block_for_a_clock_that_was_reset_gives_every_message_its_true_time(tmp_path, year, offset_s):
    with Rig(tmp_path, sky.config(time_offset_s=offset_s), now=NOON) as rig:
        adopt(rig, with_block(rig.table, after_a_reset(rig, year, range(5), offset_s)))
        assert [day.time.tolist() for day in rig.days("one")] == [[NOON + 60 * minute for minute in range(5)]]
        assert [(each["kind"], each["state"]) for each in rig.alerts()] == [("clock", "firing"), ("clock", "resolved")]


def test_no_block_is_printed_that_would_add_to_the_one_for_an_earlier_reset(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON) as rig:
        adopt(rig, with_block(rig.table, after_a_reset(rig, 1970, range(5))))
        advice = after_a_reset(rig, 1970, 3 * 1440 + np.arange(0, 50, 10))
        assert "[[" not in advice
        assert "started again from the same date" in advice


@pytest.mark.parametrize("shown_by", ["its own report", "the AOD"])
@pytest.mark.parametrize(
    "known",
    [{}, {"time_offset_s": 7200}, {"clock": [{"from": "2000-01-01", "to": "2001-01-01", "offset_s": 7.7e8}]}],
    ids=["alone", "beside an offset", "beside a block"],
)
def test_the_block_for_a_fast_clock_covers_its_first_stamp_whatever_is_corrected_already(shown_by, known):
    minutes = (np.arange(-375, 376, 15) + 1440 * np.arange(1 if shown_by == "its own report" else 5)[:, None]).ravel()
    corrected_s = known.get("time_offset_s", 0) + sum(block["offset_s"] for block in known.get("clock", []))
    messages = sky.observations(minutes, alpha=1.3)
    for *_, body in messages:
        body["time"] = datetime.fromtimestamp(body["time"] + 600 - corrected_s, UTC).isoformat()
        body |= {"clock_error_s": 600 - corrected_s} if shown_by == "its own report" else {}
    table, messages = sky.config(**known), messages + reference_at(minutes)
    mended = run(with_block(table, run(table, messages).alerts[-1].advice), messages)
    assert not mended.alerts
    np.testing.assert_allclose(mended.results().time, NOON + 60 * minutes, atol=60, rtol=0)
