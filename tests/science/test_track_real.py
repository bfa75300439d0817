"""`calibrate track` on real data."""

import re
import tomllib

import numpy as np
import pandas as pd

from aodstream.model.results import merge
from aodstream.model.times import DAY_S, iso, period_of
from tests.science.test_calibration import santiago_errors, write
from tests.science.test_water_and_lag import command
from tests.support import aeronet, repair, santiago
from tests.support.daemon import toml
from tests.support.data import real
from tests.support.run import run


def as_file(table):
    """The configuration with its calibration as a block, so that more can be appended."""
    (name, instrument), tables = *table["instruments"].items(), []
    plain = {key: value for key, value in instrument.items() if key != "calibrations"}
    tables += [toml({"stations": table["stations"]}), f"[instruments.{name}]\n{toml(plain)}"]
    return "".join(
        tables + [f"[[instruments.{name}.calibrations]]\n{toml(each)}" for each in instrument["calibrations"]]
    )


def test_a_real_month_with_a_ramp_a_dirty_spell_and_a_cleaning_comes_back(tmp_path):
    """The signals have AERONET's total optical depths at SP-EACH, and the reference is AERONET's own AOD."""
    totals, aod = (aeronet.read(aeronet.TOTALS[1], ending) for ending in (".tot_lev20", ".lev20"))
    first = aod.index.normalize().unique().to_series().rolling("30D").count().idxmax() - pd.Timedelta(days=29)
    totals, aod = (each[first : first + pd.Timedelta(days=30)] for each in (totals, aod))
    table, messages = aeronet.rebuilt_from_totals(totals)
    onset, untouched = first.timestamp() + 3 * 3600, run(table, messages).results()
    spoiled = repair.spoiled(messages, onset) + repair.reference(aod)
    arguments = write(tmp_path, table, spoiled)
    (path := tmp_path / "c.toml").write_text(as_file(table))
    (logbook := tmp_path / "logbook.csv").write_text(f"kind,start\ncleaned,{iso(repair.cleaning(onset).end)}\n")
    before = repair.score(run(table, spoiled).days, untouched, onset)

    done = command("calibrate", "track", *arguments, "--logbook", logbook, "--append", "--plot", tmp_path / "p.png")
    repaired = run(tomllib.loads(path.read_text()), spoiled)
    after = repair.score(repaired.days, untouched, onset)
    assert (before.rms > 0.02, before.valid < 0.6) == (True, True)
    assert after.rms <= 0.004
    assert after.valid >= 0.9
    assert not repaired.fired("obstruction", "calibration_drift")
    assert f"time = {iso(repair.cleaning(onset).end)}" in done.stdout
    assert re.search(r"AOD will change on these clear days:\n  2018.* -0\.0\d\d in 500", done.stderr)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")

    text = path.read_text()
    assert "agrees with the response" in command("calibrate", "track", *arguments, "--append").stderr
    assert path.read_text() == text


def santiago_after_track(left_out=None):
    """By sensor, the valid values' RMSE, and the share of the clear ones from 10 January on that is valid.

    With `left_out`, the fit and the detectors lack the reference of the even or of the odd days, and those are scored.
    """
    table = tomllib.loads(real("santiago/station.toml").read_text())
    start, end = (santiago.at(day) + 4.7 * 3600 for day in ("2018-11-22", "2019-02-11"))

    def is_left_out(time):
        return period_of(time, -70.66) // 2 % 2 == left_out

    records = (item.record for item in santiago.items() if start <= item.message.time < end and not (
        item.record.source == "reference" and is_left_out(item.message.time)
    ))  # fmt: skip
    results = merge(repair.track(table, records).after.days)
    scored = results.valid & np.array([left_out is None or is_left_out(time) for time in results.time])[:, None]
    rmse = np.sqrt(np.nanmean(np.where(scored, santiago_errors(results), np.nan) ** 2, axis=0))
    assert results.time[-1] - results.time[0] > 80 * DAY_S
    return rmse, results.valid[results.clear & (results.time > santiago.at("2019-01-10"))].mean(axis=0)


def test_one_track_calibrates_santiago_through_its_erratic_weeks():
    rmse, kept = santiago_after_track()
    assert rmse[0] <= 0.02
    assert kept[0] >= 0.8
    assert rmse.max() <= 0.03
