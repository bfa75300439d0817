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


def times_of(text, folder):
    items, report = read(CONFIG, saved(folder, text))
    return [item.record.body["time"][:16] for item in items], "\n".join(report.lines())


@pytest.mark.parametrize(
    ("header", "groups", "expected"),
    [
        ((10, 1, 19, -20), [(600, "JAN 11/ 19")], ["2019-01-11T10:00"]),
        ((31, 12, 18, -140), [(1400, "DEC 31/ 18"), (30, "JAN 01/ 19")], ["2018-12-31T23:20", "2019-01-01T00:30"]),
        ((31, 12, 18, 155), [(1400, "DEC 31/ 18"), (30, "JAN 01/ 19")], ["2018-12-31T23:20", "2019-01-01T00:30"]),
        (
            (11, 1, 19, 155),
            [(1400, "JAN 11/ 19"), (30, "JAN 11/ 19"), (60, "JAN 11/ 19")],
            ["2019-01-11T23:20", "2019-01-12T00:30", "2019-01-12T01:00"],
        ),
    ],
    ids=["east", "far east at the new year", "far west at the new year", "the date stays as the minutes wrap"],
)
def test_a_group_is_dated_by_its_summary_and_the_groups_above(header, groups, expected, tmp_path):
    text = top(*header) + "".join(group(minute, on=f"12:00:00 {day}") for minute, day in groups)
    assert times_of(text, tmp_path)[0] == expected


@pytest.mark.parametrize(("west", "expected"), [(155, ["2019-01-12T23:20"]), (-140, [])], ids=["far west", "far east"])
def test_a_groups_local_day_may_be_one_after_the_headers_and_not_two(west, expected, tmp_path):
    """At 23:20 UTC on the 12th it is still the 12th at 155° W, and already the 13th at 140° E."""
    assert times_of(top(day=11, west=west) + group(1400, on="23:25:00 JAN 12/ 19"), tmp_path)[0] == expected


@pytest.mark.parametrize("above", ["", group(1400)], ids=["first", "later"])
@pytest.mark.parametrize("on", ["23:59:48 JAN 11/ 19", "23:59:48 JAN 12/ 19", "00:00:18 JAN 12/ 19"])
def test_a_group_across_midnight_stays_whole(above, on, tmp_path):
    *_, (record, message) = read(CONFIG, saved(tmp_path, top(west=155) + above + group(1439, on=on)))[0]
    assert (record.body["time"][:16], record.body["scan_step_s"], message.scans) == ("2019-01-11T23:59", 39, 5)


@pytest.mark.parametrize(
    ("day", "reported"),
    [
        ("JAN 21/ 19", "the header above it is of 2019-01-11"),
        ("JAN 12/ 19", "the group above it is of 2019-01-11 11:40"),
        ("JAN 10/ 19", "the group above it is of 2019-01-11 11:40"),
        ("J?N 11/ 19", "no month, day and year"),
    ],
)
def test_a_date_that_does_not_fit_the_file_costs_only_its_group(day, reported, tmp_path):
    times, said = times_of(top() + group(700) + group(710, on=f"12:00:00 {day}") + group(720), tmp_path)
    assert times == ["2019-01-11T11:40", "2019-01-11T12:00"]
    assert reported in said


@pytest.mark.parametrize("cut", ["co\r18:00:00\rend of the sc", "ds\ra\r192\r 80", "co\r18:00:00\rend\x1a"])
def test_files_joined_after_a_cut_line_give_what_each_gives_alone(cut, tmp_path):
    first, second = top() + summary("sl", 365) + group(700), top(20) + group(600, on="10:00:00 JAN 20/ 19")
    alone = [item.record for text in (first, second) for item in read(CONFIG, saved(tmp_path, text))[0]]
    assert [item.record for item in read(CONFIG, saved(tmp_path, first + cut + second))[0]] == alone
    assert len(alone) == 2


def test_constants_behind_a_cut_line_apply_and_a_site_or_comment_is_no_record(tmp_path):
    constants = top()[top().index("inst") :].replace("1600", "1700")
    start = top().replace("A peak", "Geophys Inst") + record("co", "09:00:00", "clouds")
    (cut,), report = read(CONFIG, saved(tmp_path, start + "co\r10:00:00\rpow" + constants + group(700)))
    (whole,), _ = read(CONFIG, saved(tmp_path, top() + constants + group(700)))
    assert (cut.record, report.lines()) == (whole.record, [])


@pytest.mark.parametrize("ending", ["\r\r\n", "\r\n", "\r\nco\r13:00:00\rfine\r\n"])
def test_an_older_wavelength_check_is_compared_with_the_constants(ending, tmp_path):
    def check(step):
        return f"hg\r12:30:00\r.99\r{step}.1\r{step}\r190000\r20{ending}"

    path = saved(tmp_path, top() + group(700) + check(999) + group(730) + check(1009))
    assert read(CONFIG, path)[1].lines() == []
    results = results_of(path)
    assert (results["wavelength_steps"].tolist(), results.flags.tolist()) == ([-1, 9], [0, Flag.WAVELENGTH_SHIFT])
    with Relay(None) as relay:
        Follower(FileSet(as_config(CONFIG), Choice(), lambda: np.inf), [path], relay).poll()
        assert json.loads(relay.oldest(1000)[-1].payload)["wavelength_steps"] == 9


def test_a_chosen_instrument_leaves_the_file_whose_serial_ends_anothers_name(tmp_path):
    paths = [saved(tmp_path, top() + group(700), f"B01119.{serial}") for serial in (185, 157, 999)]
    assert [item.record.source for item in read(CONFIG, *paths, instrument="b157")[0]] == ["b185", "b157", "b157"]
