"""Recalibrating and repairing do no harm: under a made-up sky, whose true V0 is known."""

import tomllib
from copy import deepcopy

import numpy as np
import pytest

from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import Note
from aodstream.model.results import merge
from aodstream.model.times import DAY_S, iso
from tests.science.test_calibration import printed_block, write
from tests.science.test_track_real import as_file
from tests.science.test_water_and_lag import command
from tests.support import repair, sky
from tests.support.run import run
from tests.support.sky import NOON, V0

DAYS = 12
MINUTES = (np.arange(-360, 361, 20) + 1440 * np.arange(DAYS)[:, None]).ravel()
MIDNIGHT = NOON - DAY_S / 2


def at(days):
    return MIDNIGHT + days * DAY_S


def seen(share, channels=sky.WAVELENGTHS, source="one", minutes=MINUTES):
    """`share` gives the light that gets through, by the days since the first midnight."""
    messages = []
    for station, _, body in sky.observations(minutes):
        own = share((body["time"] - MIDNIGHT) / DAY_S)
        signals = {name: signal * (own if name in channels else 1) for name, signal in body["signals"].items()}
        messages.append((station, source, body | {"signals": signals}))
    return messages


def reference(days=range(DAYS)):
    aod = {name: 0.1 * (nm / 500) ** -0.8 for name, nm in sky.WAVELENGTHS.items()}
    minutes = [minute for minute in MINUTES.tolist() if (minute + 720) // 1440 in days]
    return [("here", "reference", {"time": NOON + 60 * minute, "aod": aod}) for minute in minutes]


def dirty(days):
    return 0.9 if 4 <= days < 8 else 1


def block(days, share=1.0, **more):
    return {"time": iso(at(days)), "v0": dict.fromkeys(sky.WAVELENGTHS, V0 * share)} | more


def with_blocks(table, tracked):
    table = deepcopy(table)
    table["instruments"]["one"]["calibrations"] += [each.model_dump(exclude_defaults=True) for each in tracked.blocks]
    return table


def errors(results):
    return np.abs(results["aod"][:, 1] - 0.1)


def test_a_step_within_a_day_is_dated_to_the_observation_and_other_channels_are_left_alone():
    tracked = repair.track(sky.config(), seen(lambda days: 0.9 if 4.6 < days < 8 else 1, ["500"]) + reference())
    assert [list(each.v0) for each in tracked.blocks] == [["500"], ["500"]]
    assert [each.time.timestamp() for each in tracked.blocks] == pytest.approx([at(4.6), at(8)], abs=1200)
    assert [each.v0["500"] / V0 for each in tracked.blocks] == pytest.approx([0.9, 1], abs=0.002)
    assert (merge(tracked.before.days).valid[:, 1].mean() < 0.8, merge(tracked.after.days).valid.mean() > 0.98) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    "blocks",
    [[block(-9)], [block(-9, 1.01), block(30, 0.98, interpolate=True)], [block(5.2)], [block(-9), block(6.3, 0.95)]],
    ids=["one block", "a ramp", "the first lies within", "a wrong one within"],
)
def test_a_period_is_repaired_and_nothing_outside_it_changes(blocks):
    table, messages = sky.config(calibrations=blocks), seen(lambda days: 1 - 0.015 * max(days - 2, 0)) + reference()
    tracked = repair.track(table, messages, start=at(4), end=at(10))
    before, after = run(table, messages).results(), run(with_blocks(table, tracked), messages).results()
    inside = (after.time >= at(4)) & (after.time < at(10))
    assert errors(before)[inside].max() > 0.03
    assert errors(after)[inside].max() < 0.002
    np.testing.assert_allclose(after["v0"][~inside], before["v0"][~inside], rtol=1e-5)


def test_the_last_block_holds_on_and_a_ramp_to_a_later_block_begins_only_after_the_data():
    table = sky.config(calibrations=[block(-9), block(14, interpolate=True)])
    messages = seen(lambda days: 0.9 if days > 4 else 1) + reference()
    assert errors(run(with_blocks(table, repair.track(table, messages)), messages).results()).max() < 0.002
    table = with_blocks(sky.config(), repair.track(sky.config(), messages))
    assert table["instruments"]["one"]["calibrations"][-1]["v0"]["500"] == pytest.approx(0.9 * V0, rel=0.002)
    table["instruments"]["one"]["calibrations"].append(block(14, interpolate=True))  # as AERONET's note adds it
    assert errors(run(table, messages).results()).max() < 0.002


def test_a_neighbour_serves_where_there_is_no_reference_unless_it_is_dirty_itself():
    table = sky.config()
    table["instruments"]["two"] = table["instruments"]["one"]
    tracked = repair.track(table, seen(dirty) + seen(lambda days: 1, source="two"))
    assert list(tracked.points) == ["two"]
    assert errors(merge(tracked.after.days)).max() < 0.002
    assert repair.track(table, seen(lambda days: 1) + seen(dirty, source="two")).blocks == []
    with pytest.raises(InputError, match="two has no valid AOD"):
        repair.track(table, seen(dirty), other="two")


def test_the_lone_estimate_serves_the_days_far_from_the_reference_and_only_if_it_is_good_enough():
    tracked = repair.track(sky.config(), seen(dirty) + reference([0]))
    assert list(tracked.points) == ["the reference", "the instrument's own data"]
    after = merge(tracked.after.days)
    assert (errors(after).max() < 0.01, after.valid.mean() > 0.98) == (True, True)
    refused = repair.track(sky.config(), seen(dirty), limit_pct=0.5)
    assert (refused.blocks, any(each.too_uncertain.any() for each in refused.repairs)) == ([], True)


def test_a_water_channel_follows_what_its_neighbours_share():
    table = sky.config()
    table["instruments"]["one"]["channels"]["935"] = {"wavelength_nm": 935, "water": {"a": 0.6, "b": 0.6}}
    table["instruments"]["one"]["calibrations"][0]["v0"]["935"] = 50_000
    dirt = repair.track(table, seen(dirty) + reference()).blocks
    assert [each.v0["935"] for each in dirt] == pytest.approx([45_000, 50_000], rel=0.003)
    assert not any("935" in each.v0 for each in repair.track(table, seen(dirty, ["870"]) + reference()).blocks)


def test_each_filters_v0_follows_the_response():
    table = sky.config(calibrations=[block(-9, filter=1), block(-9, 0.5, filter=2)])
    messages = seen(dirty)
    for number, (*_, body) in enumerate(messages):
        body |= {"filter": 1 + number % 2, "signals": {n: s / (1 + number % 2) for n, s in body["signals"].items()}}
    tracked = repair.track(table, messages + reference())
    assert [each.filter for each in tracked.blocks] == [1, 2, 1, 2]
    assert errors(merge(tracked.after.days)).max() < 0.002


def test_days_that_no_block_can_follow_are_flagged_and_the_rest_is_repaired():
    def erratic(days):
        return 0.9 if days < 5 else 0.5 + 0.45 * np.sin(days * 14) ** 2 if days < 7 else 1

    tracked = repair.track(sky.config(), seen(erratic) + reference())
    after = merge(tracked.after.days)
    flagged = after.channel_flags[:, 1] & ChannelFlag.UNCERTAIN_V0 != 0
    assert flagged.tolist() == ((after.time > at(5)) & (after.time < at(7))).tolist()
    assert errors(after)[after.valid[:, 1]].max() < 0.002
    assert after.valid[~flagged].mean() > 0.95


def test_without_a_calibration_or_a_witness_it_says_where_to_begin():
    with pytest.raises(InputError, match="begin with `aodstream calibrate langley`"):
        repair.track(sky.config(calibrations=[]), seen(dirty))


def calibrate(folder, method, table, messages, *options, cleaned=()):
    arguments = write(folder, table, messages)
    (folder / "c.toml").write_text(as_file(table))
    (folder / "notes.csv").write_text("kind,start\n" + "".join(f"cleaned,{iso(at(days))}\n" for days in cleaned))
    return command("calibrate", method, *arguments, *options, *["--logbook", folder / "notes.csv"] * bool(cleaned))


def drift_and_cleaning(days):
    return 0.98 if days > 8 else 1 - 0.02 * max(days - 3, 0)


@pytest.mark.parametrize("method", ["transfer", "langley", "kciclo"])
def test_without_a_period_a_method_uses_the_latest_steady_stretch_and_spoils_no_earlier_day(tmp_path, method):
    table, messages = (
        sky.config(calibrations=[block(0.25)]),
        seen(drift_and_cleaning, minutes=np.union1d(MINUTES, MINUTES + 10)) + reference(),
    )
    done = calibrate(tmp_path, method, table, messages, "--append", cleaned=[8])
    assert f"It uses the latest steady stretch, from {iso(at(8.25))} to 2024-07-02." in done.stderr
    assert f"It overrules the block of {iso(at(0.25))} from {iso(at(8.25))} on, in all channels: V0 -2." in done.stderr
    assert "  2024-06-29 to 2024-07-02 (4 days): -0.01" in done.stderr
    after = run(tomllib.loads((tmp_path / "c.toml").read_text()), messages).results()
    assert errors(after)[(after.time < at(3)) | (after.time > at(8))].max() < 0.002


def test_a_cleaning_that_changed_nothing_costs_no_data(tmp_path):
    done = calibrate(tmp_path, "transfer", sky.config(), seen(lambda days: 1) + reference(), cleaned=[3, 11])
    assert printed_block(done)["time"].timestamp() == at(0.25)
    assert "No daily mean of AOD in these data will change" in done.stderr


def test_during_a_drift_only_its_last_days_are_steady(tmp_path):
    done = calibrate(tmp_path, "transfer", sky.config(), seen(lambda days: 1 - 0.004 * days) + reference())
    assert printed_block(done)["time"].timestamp() == at(10.25)
    assert printed_block(done)["v0"]["500"] / V0 == pytest.approx(1 - 0.004 * 11, abs=0.002)


def test_a_chosen_period_is_kept_and_told_to_hold_a_change(tmp_path):
    table = sky.config(calibrations=[block(-9), block(20)])
    done = calibrate(
        tmp_path, "transfer", table, seen(lambda days: 0.9 if days > 3 else 1) + reference(), "--from", "2024-06"
    )
    assert printed_block(done)["time"].timestamp() == at(0.25)
    assert "within that period. One block gives an average" in done.stderr
    assert f"It holds only until the block of {iso(at(20))}" in done.stderr


def test_a_block_within_a_ramp_leaves_the_ramp_before_it_as_it_was(tmp_path):
    table = sky.config(calibrations=[block(-20, 1.1), block(30, 0.9, interpolate=True)])
    messages = seen(lambda days: 1) + reference()
    calibrate(tmp_path, "transfer", table, messages, "--from", iso(at(9)), "--append")
    before, after = (
        run(each, messages).results() for each in (table, tomllib.loads((tmp_path / "c.toml").read_text()))
    )
    np.testing.assert_allclose(after["v0"][after.time < at(9)], before["v0"][before.time < at(9)], rtol=1e-5)


def test_a_note_is_a_step_though_the_reference_missed_the_days_around_it():
    cleaned = Note("one", "cleaned", at(6.6), at(6.6), "", ())
    messages = seen(lambda days: 0.9 if days < 6.6 else 1) + reference([0, 1, 2, 3, 4, 8, 9, 10, 11])
    assert errors(merge(repair.track(sky.config(), messages, [cleaned]).after.days)).max() < 0.002


def cleaning(days):
    return Note("one", "cleaned", at(days), at(days), "", ())


def dirty_until_9(days):
    return 0.9 if 4 <= days < 9 else 1


@pytest.mark.parametrize("last_day", [9, DAYS], ids=["no data since", "no reference since"])
def test_a_dirty_windows_v0_does_not_outlast_the_cleaning(last_day):
    messages = seen(dirty_until_9) + reference(range(9))
    so_far = [each for each in messages if each[2]["time"] < at(last_day)]
    table = with_blocks(sky.config(), repair.track(sky.config(), so_far, [cleaning(9)]))
    assert errors(run(table, messages).results()).max() < 0.002


def test_ageing_that_has_outlasted_a_cleaning_holds_on_past_the_next():
    messages = seen(lambda days: 0.9 if days > 3 else 1) + reference()
    last = repair.track(sky.config(), messages, [cleaning(7), cleaning(13)]).blocks[-1]
    assert last.v0["500"] == pytest.approx(0.9 * V0, rel=0.002)


def test_nor_does_a_transfer_through_a_dirty_window(tmp_path):
    messages = seen(dirty_until_9) + reference(range(9))
    done = calibrate(tmp_path, "transfer", sky.config(), messages, "--append", cleaned=[9])
    assert f"It ends at the cleaning of {iso(at(9))}" in done.stderr
    assert errors(run(tomllib.loads((tmp_path / "c.toml").read_text()), messages).results()).max() < 0.002


def test_a_transfer_that_finds_no_more_loss_than_the_drift_limit_outlasts_the_next_cleaning(tmp_path):
    messages = seen(lambda days: 0.995, minutes=MINUTES[MINUTES < 2.5 * 1440]) + reference(range(3))
    calibrate(tmp_path, "transfer", sky.config(), messages, "--append", cleaned=[4])
    blocks = tomllib.loads((tmp_path / "c.toml").read_text())["instruments"]["one"]["calibrations"]
    assert [each["v0"]["500"] / V0 for each in blocks] == pytest.approx([1, 0.995], abs=0.001)


def test_a_repair_keeps_a_fitted_wavelength():
    table = sky.config(calibrations=[block(6, wavelength_nm={"500": 500.3})])
    messages = seen(dirty) + reference()
    repaired = run(with_blocks(table, repair.track(table, messages, start=at(3))), messages)
    assert {day.wavelength_nm[1] for day in repaired.days} == {500.3}


@pytest.mark.parametrize(
    "blocks", [[block(20)], [block(-9), block(14, interpolate=True)]], ids=["before the first block", "within a ramp"]
)
def test_a_transfer_holds_through_its_own_days_and_no_earlier_one(tmp_path, blocks):
    messages = seen(lambda days: 0.9 if days > 6 else 1) + reference()
    calibrate(tmp_path, "transfer", sky.config(calibrations=blocks), messages, "--append")
    assert errors(run(tomllib.loads((tmp_path / "c.toml").read_text()), messages).results()).max() < 0.002


def test_a_glimpse_of_the_sun_repairs_nothing_and_a_rough_estimate_confirms_nothing(tmp_path):
    with pytest.raises(InputError, match="too little clear sky"):
        repair.track(sky.config(), seen(lambda days: 0.9)[18:19])
    with pytest.raises(InputError, match="cannot tell"):
        calibrate(tmp_path, "track", sky.config(), seen(lambda days: 1), "--max-uncertainty-pct", 0.5)


def test_the_report_shows_no_channel_that_sent_nothing():
    messages = seen(dirty)
    for *_, body in messages:
        del body["signals"]["500"]
    assert not any("500" in each.v0 for each in repair.track(sky.config(), messages).blocks)
