import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from tests.science.test_calibration import printed_block, write
from tests.support import sky
from tests.support.data import AMES, real

AMES_V0 = 780014.4  # at 935 nm, from AERONET's calibration note


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def aeronet_file(folder):
    """AERONET's own AOD and water in the Ames export, in the layout of its downloads."""
    table = pd.read_csv(real(AMES), sep="\t", skiprows=3)
    table = table[(table["Type"] == "sun") & table["Level"].str.startswith("L1.5", na=False)]
    columns = {
        "Date(dd:mm:yyyy)": pd.to_datetime(table["Date"], format="%b/%d/%Y").dt.strftime("%d:%m:%Y"),
        "Time(hh:mm:ss)": table["Time"],
        **{f"AOD_{nm}nm": table[f"AOD_{nm}"] for nm in (1640, 1020, 870, 675, 500, 440)},
        "Precipitable_Water(cm)": table["Water_Vapor"],
    }
    pd.DataFrame(columns).to_csv(folder / "ames.lev15", index=False, na_rep="-999.")
    return folder / "ames.lev15"


def test_an_uncalibrated_cimel_gets_aeronets_water_v0_from_its_water(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(real("ames/station.toml").read_text().split("[[")[0])
    done = command("calibrate", "transfer", "-c", config, real(AMES), aeronet_file(tmp_path), "--to", "2025-07-13")
    assert printed_block(done)["v0"]["935"] == pytest.approx(AMES_V0, rel=0.005)
    assert "It needs no correction" in done.stderr


def with_a_water_channel(minutes, water_cm):
    """Its signal is that of 870 nm, carried to 937 nm by hand, under a band with a = 0.6 and b = 0.55."""
    table = sky.config(calibrations=[])
    table["instruments"]["one"]["channels"]["935"] = {"wavelength_nm": 937, "water": {"a": 0.6, "b": 0.55}}
    rows = sky.observations(minutes, 0.05, alpha=0)
    times = pd.to_datetime([body["time"] for *_, body in rows], unit="s", utc=True)
    zenith = sky.pvlib.solarposition.spa_python(times, 40, 0)["apparent_zenith"].to_numpy()
    mass = sky.pvlib.atmosphere.get_relative_airmass(zenith)
    water_mass = 1 / (np.cos(np.radians(zenith)) + 0.0548 * (92.65 - zenith) ** -1.452)  # Kasten 1965
    less_rayleigh = np.exp(mass * (0.01513 - 0.01122))  # Bodhaine et al. 1999, at 870 and 937 nm
    factors = 0.7 * less_rayleigh * np.exp(-0.6 * (water_mass * water_cm) ** 0.55)
    for (*_, body), factor in zip(rows, factors, strict=True):
        body["signals"]["935"] = body["signals"]["870"] * factor
    return table, rows


MINUTES = (np.arange(-390, 391, 5) + 1440 * np.arange(3)[:, None]).ravel()


def test_the_modified_langley_gives_back_a_water_channels_v0(tmp_path):
    table, rows = with_a_water_channel(MINUTES, 1 + (MINUTES + 720) // 1440)
    done = command("calibrate", "langley", *write(tmp_path, table, rows))
    assert printed_block(done)["v0"]["935"] == pytest.approx(0.7 * sky.V0, rel=0.003)


def references(minutes, alpha):
    aod = {name: 0.05 * (nm / 500) ** -alpha for name, nm in sky.WAVELENGTHS.items()}
    return [("here", "reference", {"time": sky.NOON + 60 * minute, "aod": aod}) for minute in minutes.tolist()]


def test_water_that_rises_all_day_fails_the_langley_but_not_a_transfer_from_the_stations_own(tmp_path):
    water_cm = 2 + ((MINUTES + 720) % 1440 - 720) / 1000
    table, rows = with_a_water_channel(MINUTES, water_cm)
    assert "935: left out" in command("calibrate", "langley", *write(tmp_path, table, rows)).stderr
    rows += references(MINUTES, 0)
    assert "935: left out: 0 pairs" in command("calibrate", "transfer", *write(tmp_path, table, rows)).stderr
    rows += [
        ("here", "ancillary", {"time": sky.NOON + 60 * minute, "water_cm": cm})
        for minute, cm in zip(MINUTES.tolist(), water_cm.tolist(), strict=True)
    ]
    done = command("calibrate", "transfer", *write(tmp_path, table, rows))
    assert printed_block(done)["v0"]["935"] == pytest.approx(0.7 * sky.V0, rel=0.003)


@pytest.mark.parametrize("behind_s", [150, -60])
def test_a_wrong_clock_is_reported_with_the_line_that_corrects_it(tmp_path, behind_s):
    rows = [(*to, body | {"time": body["time"] - behind_s}) for *to, body in sky.observations(MINUTES, 0.05)]
    rows += references(MINUTES, 0.8)
    for arguments in (["calibrate", "transfer"], ["compare", "--json"]):
        done = command(*arguments, *write(tmp_path, sky.config(time_offset_s=10), rows))
        line = tomllib.loads(re.search("^time_offset_s.*", done.stderr, re.MULTILINE)[0])
        assert line["time_offset_s"] == pytest.approx(behind_s, abs=3)
    assert json.loads(done.stdout).keys() == sky.WAVELENGTHS.keys()
    assert "It needs no correction" in command("compare", *write(tmp_path, sky.config(**line), rows)).stderr


def test_a_wrong_v0_is_no_lag_and_mornings_alone_show_none(tmp_path):
    table = sky.config(calibrations=[{"time": "2024-01-01T00:00:00Z", "v0": dict.fromkeys(sky.WAVELENGTHS, 103_000)}])
    for minutes, verdict in ((MINUTES[MINUTES < 200], "needs no correction"), (MINUTES[MINUTES < 0], "lag: unknown")):
        rows = sky.observations(minutes, 0.05) + references(minutes, 0.8)
        assert verdict in command("compare", *write(tmp_path, table, rows)).stderr


def test_compare_names_the_channels_without_a_counterpart_in_the_instruments_order(tmp_path):
    blue_alone = [(*to, body | {"aod": {"440": body["aod"]["440"]}}) for *to, body in references(MINUTES, 0.8)]
    done = command("compare", *write(tmp_path, sky.config(), sky.observations(MINUTES, 0.05) + blue_alone))
    assert re.findall(r"^(\w+): no valid value", done.stderr, re.MULTILINE) == ["500", "675", "870", "1020"]
