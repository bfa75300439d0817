"""B-files: finished, damaged and growing, and the Brewer's screen."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.feeds.follow import Follower
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.model.flags import Flag
from aodstream.store.relay import Relay
from tests.support.brewer import IZANA, blocks, config, group, record, summary, top, wavelength_check
from tests.support.run import as_config, read, run, run_items

LN_V0 = {3: (20.3, 19.9, 20.3, 20.3, 20.4)}
CONFIG = config(IZANA, b185=blocks(LN_V0), b157=[])
DAY = "".join(
    [
        top(),
        summary("sl", 365),
        group(700),
        group(704, scans=3),
        group(708, light=(1, 1, 0.8, 1, 1)),
        group(712, position=128),
        wavelength_check(-2),
        group(730),
        wavelength_check(3),
        group(750),
    ]
)


def saved(folder, text, name="B01119.185"):
    (folder / name).write_bytes(text.encode() + b"\x1a")
    return folder / name


def results_of(path, settings=CONFIG):
    return run_items(settings, read(settings, path)[0]).results()


def test_each_group_is_a_burst_with_its_readings_and_its_verdict(tmp_path):
    results = results_of(saved(tmp_path, DAY))
    assert results.instrument == "b185"
    assert (results.time % 86400 / 60).tolist() == [700, 704, 708, 712, 730, 750]
    assert results["filter"].tolist() == [3, 3, 3, 2, 3, 3]
    np.testing.assert_equal(results["wavelength_steps"], [-2, -2, -2, -2, 3, np.nan])
    assert set(results["lamp_ratio"]) == {365}
    assert set(results["scan_step_s"]) == {39}
    assert results.flags.tolist() == [
        0,
        Flag.FEW_SCANS,
        Flag.AOD_DEVIATION,
        Flag.UNCALIBRATED,
        Flag.WAVELENGTH_SHIFT,
        0,
    ]
    assert np.isnan(results["angstrom_440_870"]).all()


def test_scans_that_disagree_on_ozone_are_flagged(tmp_path):
    text = top() + group(700).replace("160000.0", "157000.0", 2)
    assert results_of(saved(tmp_path, text)).flags.tolist() == [Flag.OZONE_DEVIATION]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_file_whose_line_endings_were_converted_reads_alike(ending, tmp_path):
    expected = [item.record for item in read(CONFIG, saved(tmp_path, DAY))[0]]
    converted = DAY.replace("\r\n", "\r").replace("\r", ending)
    assert [item.record for item in read(CONFIG, saved(tmp_path, converted))[0]] == expected


@pytest.mark.parametrize(
    ("text", "scans", "reported"),
    [
        (top() + group(700).replace("400000.0", "4x", 1), [4], "field 11 of a ds record is '4x'"),
        (top() + record("ds", "a", 192) + group(700), [5], "a ds record is cut off"),
        (top() + group(600).split("summary")[0] + group(700, scans=2), [2], "5 × a Brewer scan outside"),
        (top().split("inst")[0] + group(700), [], "no readable inst record"),
    ],
    ids=["bad count", "cut off", "no summary", "no constants"],
)
def test_damage_costs_only_what_it_touches_and_is_reported(text, scans, reported, tmp_path):
    items, report = read(CONFIG, saved(tmp_path, text))
    assert [item.message.scans for item in items] == scans
    assert reported in "\n".join(report.lines())


@pytest.mark.parametrize("restarts", [False, True])
def test_a_followed_file_gives_each_group_at_once_and_ends_like_a_finished_one(restarts, tmp_path):
    path, follower = tmp_path / "B01119.185", None
    with Relay(None) as relay:
        for size in [*range(0, len(DAY), 211), len(DAY)]:
            saved(tmp_path, DAY[:size])
            if restarts or not follower:
                follower = Follower(FileSet(as_config(CONFIG), Choice(), lambda: np.inf), [path], relay)
            follower.poll()
            bodies = [json.loads(row.payload) for row in relay.oldest(1000)]
            assert len({body["time"] for body in bodies}) >= DAY[:size].count("aode")
    followed, whole = run(CONFIG, [("s", "b185", body) for body in bodies]).results(), results_of(path)
    np.testing.assert_equal(dict(followed.columns), dict(whole.columns))


def test_init_takes_the_place_the_pressure_and_the_serial(tmp_path):
    made = tomllib.loads(CliRunner().invoke(app, ["init", "--from", str(saved(tmp_path, DAY))]).stdout)
    assert made["stations"]["station"] == IZANA | {"altitude_m": 0}
    instrument = as_config(made).instruments["photometer"]
    assert (instrument.model, instrument.serial, instrument.channels["306"].ozone_per_du) == ("brewer", "185", 0.004106)


def test_the_window_correction_lowers_aod_by_fresnels_loss(tmp_path):
    path, tilted = saved(tmp_path, top() + group(700)), config(IZANA, b185=blocks(LN_V0))
    plain = results_of(path)
    tilted["instruments"]["b185"]["window_zenith_deg"] = float(plain["zenith_deg"][0]) - 45
    # For n = 1.48, one face reflects 3.75 % at normal incidence and 8.77 % at 45°.
    loss = np.log((0.9625 / 1.0375) / (0.9123 / 1.0877))
    assert (plain["aod"] - results_of(path, tilted)["aod"]) * plain["air_mass"] == pytest.approx(loss, abs=0.001)
