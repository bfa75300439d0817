import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from tests.support import aeronet, santiago, sky
from tests.support.daemon import aodstream, toml
from tests.support.data import AMES, real
from tests.support.run import simulated


def santiago_errors(results):
    """AOD minus AERONET's, by observation and sensor. It is NaN where AERONET has none within five minutes."""
    reference = aeronet.read("santiago/aeronet").dropna(subset=["AOD_380nm", "AOD_440nm"])
    near = reference.reindex(
        pd.to_datetime(results.time, unit="s", utc=True), method="nearest", tolerance=pd.Timedelta("5min")
    )
    blue, violet = (near[[name]].to_numpy() for name in ("AOD_440nm", "AOD_380nm"))
    alpha = np.log(violet / blue) / np.log(440.2 / 380)
    return results["aod"] - violet * (np.array(results.wavelength_nm) / 380) ** -alpha


def santiago_scores():
    """By sensor: RMSE against AERONET, and the share of the matched points that are valid."""
    results = santiago.processed(
        santiago.calibrated("2019-01-10", "2019-02-10"), "2019-01-10", "2019-02-11", False
    ).results()
    errors, scores = santiago_errors(results), {}
    matched = ~np.isnan(santiago_errors(results.having(aod=np.zeros(errors.shape))))
    for column, name in enumerate(results.channels):
        valid = matched[:, column] & results.valid[:, column]
        scores[name] = np.sqrt(np.mean(errors[valid, column] ** 2)), valid.sum() / matched[:, column].sum()
    return scores


def test_a_transfer_at_santiago_is_as_good_as_the_papers():
    (block,) = santiago.calibrated("2019-01-10", "2019-02-10")["instruments"]["unit1"]["calibrations"]
    assert np.log(block["v0"]["s1"]) == pytest.approx(8.118, abs=0.017)  # Garrido et al. 2021
    assert block["wavelength_nm"]["s1"] == pytest.approx(407.2, abs=3.4)
    assert block["time"].date().isoformat() == "2019-01-10"
    scores = santiago_scores()
    for name, limit in {"s1": 0.016, "s2": 0.021, "s4": 0.043}.items():
        assert scores[name][0] <= limit
        assert scores[name][1] >= 0.8


def write(folder, table, messages):
    (folder / "c.toml").write_text(toml(table))
    lines = (json.dumps(body | {"station": station, "source": source}) + "\n" for station, source, body in messages)
    (folder / "m.jsonl").write_text("".join(lines))
    return "-c", folder / "c.toml", folder / "m.jsonl"


def printed_block(done):
    ((_, instrument),) = tomllib.loads(done.stdout)["instruments"].items()
    return instrument["calibrations"][0]


@pytest.mark.parametrize("method", [["langley"], ["langley", "--hourly"], ["kciclo"]], ids=" ".join)
def test_steady_days_give_back_v0_despite_clouds_and_a_bad_day(tmp_path, method):
    minutes = (np.arange(-400, 400, 4) + 1440 * np.arange(5)[:, None]).ravel()
    aod = np.where(minutes > 4 * 1440 - 500, 0.05 + (minutes - 4 * 1440 + 400) / 4000, 0.04)  # the last day grows hazy
    cloud = np.random.default_rng(1).exponential(0.5, len(minutes)) * (np.sin(minutes / 17) > 0.9)
    table = sky.config(calibrations=[])
    table["instruments"]["one"]["channels"]["1640"] = {"wavelength_nm": 1640}
    done = aodstream(
        "calibrate",
        *method,
        *write(tmp_path, table, sky.observations(minutes, aod, cloud=cloud)),
        "--plot",
        tmp_path / "p.png",
    )
    assert printed_block(done)["v0"] == pytest.approx(dict.fromkeys(sky.WAVELENGTHS, sky.V0), rel=0.003)
    assert "1640: left out" in done.stderr
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_at_ames_langley_leaves_out_the_blue_and_is_right_about_the_rest():
    done = aodstream("calibrate", "langley", "-c", real("ames/station.toml"), real(AMES))
    block, (truth,) = (
        printed_block(done),
        tomllib.loads(real("ames/station.toml").read_text())["instruments"]["cimel905"]["calibrations"],
    )
    assert {"870", "1020", "1640"} <= block["v0"].keys()
    for name, v0 in block["v0"].items():
        assert abs(v0 / truth["v0"][name] - 1) < 2 * block["uncertainty_pct"][name] / 100
    assert "440: left out" in done.stderr


def test_data_that_support_nothing_print_nothing(tmp_path):
    arguments = write(tmp_path, sky.config(), sky.observations(np.arange(-60, 60, 5)))
    for method, reason in (("langley", "no channel"), ("transfer", "there is no reference")):
        done = aodstream("calibrate", method, *arguments, ok=False)
        assert (done.stdout, reason in done.stderr) == ("", True)


def test_transfer_and_compare_against_another_instrument(tmp_path):
    station = SimulatedStation(Weather(["clear", "cumulus"], 3), interval_s=300, witnesses=["neighbour"])
    table = station.config()
    truth = table["instruments"]["neighbour"]["calibrations"][0]
    high = {"time": truth["time"], "v0": {name: v0 * np.exp(0.03) for name, v0 in truth["v0"].items()}}
    table["instruments"]["photometer"] = table["instruments"]["photometer"] | {"calibrations": [high]}
    arguments = (*write(tmp_path, table, simulated(station)), "--against", "neighbour")
    found = printed_block(aodstream("calibrate", "transfer", *arguments))["v0"]
    assert found == pytest.approx(truth["v0"], rel=0.001)

    score = json.loads(aodstream("compare", *arguments, "--json", "--plot", tmp_path / "p.png").stdout)["500"]
    assert 0.03 / 2 < score["mbd"] == pytest.approx(score["mae"])
    assert score["mbd"] < score["rmsd"] < 0.03
    assert score["within_wmo_pct"] < 10 < score["rmbe_pct"]
    assert (tmp_path / "p.png").stat().st_size > 10_000
