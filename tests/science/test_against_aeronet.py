"""The whole retrieval and screen against AERONET's results."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from aodstream.config.template import template
from aodstream.formats.files.first_configuration import constants_in
from tests.support import aeronet
from tests.support.daemon import aodstream
from tests.support.data import AMES, real
from tests.support.run import run


def process_ames(folder):
    out, alerts = folder / "aod.csv", folder / "alerts.jsonl"
    aodstream("process", "-c", real("ames/station.toml"), real(AMES), "--out", out, "--alerts", alerts)
    ours = pd.read_csv(out, index_col="time", parse_dates=True)
    return aeronet.ames().join(ours), [json.loads(line) for line in alerts.read_text().splitlines()]


def agreement(rows, channel):
    """RMSD, and the share of AERONET's values that are valid here."""
    theirs = rows[aeronet.AMES_COLUMNS[channel]][rows["kept"]].dropna()
    ours = rows[f"aod_{channel}"][rows["clear"] & rows[f"flags_{channel}"].isna()]
    difference = (ours - theirs).dropna()
    return np.sqrt((difference**2).mean()), len(difference) / len(theirs)


@pytest.fixture(scope="module")
def ames(tmp_path_factory):
    return process_ames(tmp_path_factory.mktemp("ames"))


def test_ames_aod_by_day(ames):
    sun = ames[0].query("Type == 'sun'")
    for channel in aeronet.AMES_COLUMNS:
        rmsd, valid = agreement(sun, channel)
        assert rmsd <= (0.005 if channel == "380" else 0.003), channel
        assert valid >= 0.95, channel
    kept = sun[sun["kept"]]
    assert (kept["water_cm"] - kept["Water_Vapor"]).abs().median() < 0.02
    assert ((kept["aod_500"] - kept["AOD_500"]).abs() < kept["uncertainty_500"]).mean() > 0.95


def test_ames_verdicts(ames):
    sun = ames[0].query("Type == 'sun'")
    assert len(sun) == 1212
    assert (sun["clear"] == sun["kept"]).mean() >= 0.995


def test_ames_aod_by_moonlight(ames):
    moon = ames[0].query("Type == 'moon'")
    assert (moon["kept"] & moon["clear"]).sum() >= 85
    for channel in ("440", "500", "675", "870", "1020", "1020i"):
        rmsd, valid = agreement(moon, channel)
        assert rmsd <= 0.005, channel
        assert valid >= 85 / 95, channel


def test_ames_with_its_good_calibration_raises_only_its_age(ames):
    assert [alert["kind"] for alert in ames[1]] == ["calibration_age"]
    assert ames[1][0].keys() >= {
        "time",
        "station",
        "instrument",
        "state",
        "severity",
        "channels",
        "summary",
        "evidence",
        "advice",
    }


def rebuilt_totals(name, *, from_init=False):
    """With `from_init`, the site and the channels are those that `init --from` takes from the same zip."""
    frame = aeronet.read(name, ".tot_lev20")
    config, messages = aeronet.rebuilt_from_totals(frame)
    if from_init:
        calibrations = config["instruments"]["cimel"]["calibrations"]
        config = tomllib.loads(template("site", "cimel", constants_in(real(name))))
        config["instruments"]["cimel"]["calibrations"] = calibrations
    results = run(config, messages).results()
    errors = {
        band: results["aod"][:, column] - frame[f"AOD_{band}nm-AOD"].to_numpy()
        for column, band in enumerate(results.channels)
        if f"AOD_{band}nm-AOD" in frame
    }
    return results, {band: np.sqrt(np.nanmean(error**2)) for band, error in errors.items()}


@pytest.mark.parametrize("name", aeronet.TOTALS)
def test_signals_rebuilt_from_totals_give_back_aeronets_aod(name):
    results, rmsd = rebuilt_totals(name)
    assert max(rmsd[band] for band in ("340", "380", "440", "500", "675", "870")) <= 0.003
    assert results.clear.mean() >= 0.97
    assert set(results.texts()["ozone_source"]) == {"measured"}


@pytest.mark.parametrize("name", aeronet.TOTALS)
def test_with_the_channels_from_init_only_the_air_mass_differs_from_aeronet(name):
    results, rmsd = rebuilt_totals(name, from_init=True)
    assert max(rmsd[band] for band in ("340", "380", "440", "500", "675", "870")) <= 0.0005
    assert results.clear.mean() >= 0.97
