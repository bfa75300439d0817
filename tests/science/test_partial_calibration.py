"""A calibration that is partial or rough does not look healthy, and lets no cloud through."""

import io
import tomllib

import numpy as np
import pandas as pd
import pytest

from aodstream.model.times import DAY_S, iso
from aodstream.store.status import status
from tests.support import sky
from tests.support.daemon import aodstream
from tests.support.data import real
from tests.support.pipeline import Rig
from tests.support.run import run
from tests.support.sky import NOON, V0

MINUTES = np.arange(-300, 301, 5)
WHOLE = dict.fromkeys(sky.WAVELENGTHS, V0)


def block(v0=WHOLE, time=NOON - DAY_S, **more):
    return {"time": iso(time), "v0": v0} | more


@pytest.mark.parametrize(
    ("blocks", "state", "summaries"),
    [
        ([block()], "ok", []),
        ([], "uncalibrated", ["it has no calibration"]),
        ([block({"500": V0, "870": V0})], "warning", ["its calibration leaves out 440, 675, 1020"]),
        ([block(uncertainty_pct={"500": 2.4, "870": 6})], "warning", ["its calibration of 870 is rough"]),
    ],
)
def test_the_state_says_what_the_calibration_lacks(tmp_path, blocks, state, summaries):
    with Rig(tmp_path, sky.config(calibrations=blocks), now=NOON + 0.7 * DAY_S) as rig:
        rig.receive(sky.observations(MINUTES))
        rig.finish()
        found = status(rig.config, rig.db, rig.now, {})
    assert (found["instruments"][0]["state"], [alert["summary"] for alert in found["alerts"]]) == (state, summaries)


def test_a_later_block_for_the_missing_channel_ends_the_alert():
    blocks = [block({name: V0 for name in WHOLE if name != "440"})]
    table = sky.config(calibrations=blocks)
    table["instruments"]["one"]["channels"] |= {"1640": {"wavelength_nm": 1640}, "1020i": {"wavelength_nm": 1020}}
    messages = sky.observations(MINUTES)
    for *_, body in messages:  # 1640 is never sent, and 1020i has a calibrated twin
        body["signals"]["1020i"] = body["signals"]["1020"]
    assert [alert.channels for alert in run(table, messages).alerts] == [["440"]]
    blocks.append(block({"440": V0}, NOON + 30 * DAY_S))
    assert run(table, messages).alerts == []


@pytest.mark.parametrize("scans", [1, 3])
def test_cloud_is_screened_in_the_only_calibrated_channel(scans):
    cloudy = np.sin(MINUTES / 23) > 0.6
    cloud = np.random.default_rng(0).uniform(0.2, 1.5, (len(MINUTES), scans)) * cloudy[:, None]
    table = sky.config(calibrations=[block({"440": V0})])
    results = run(table, sky.observations(MINUTES, cloud=cloud, scans=scans)).results()
    assert not results.valid[cloudy].any()
    assert results.valid[~cloudy, 0].mean() > 0.8


def test_a_v0_between_two_calibrations_is_not_old():
    blocks = [block(time=NOON - 500 * DAY_S), block(time=NOON + 80 * DAY_S)]
    assert [alert.kind for alert in run(sky.config(calibrations=blocks), sky.observations(MINUTES)).alerts] == [
        "calibration_age"
    ]
    blocks[1]["interpolate"] = True
    assert run(sky.config(calibrations=blocks), sky.observations(MINUTES)).alerts == []


def test_shangdianzi_with_only_1640_nm_has_no_cloud_in_its_daily_means(tmp_path):
    files, config = real("k7/shangdianzi"), tmp_path / "s.toml"
    aodstream("init", "--from", files, "-c", config)
    done = aodstream("calibrate", "langley", "-c", config, files, "--append")
    assert list(tomllib.loads(config.read_text())["instruments"]["photometer"]["calibrations"][0]["v0"]) == ["1640"]
    assert "leaves 1020, 870, 675, 440, 500, 1020i, 380, 340 without a V0" in done.stderr
    means = pd.read_csv(io.StringIO(aodstream("export", "-c", config, files, "--every", "day").stdout))
    assert means.aod_1640.count() >= 4
    assert means.std_1640.max() < 0.03  # a cloudy day scatters by 0.5
