"""Real Brewers: ozone against the instruments' own, Izaña's Langley, and the campaign at El Arenosillo."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.config.base import toml_key
from aodstream.config.template import toml_value
from aodstream.model.times import iso
from tests.support.brewer import ARENOSILLO, CHANNELS, IZANA, LN_V0_OF_186, arenosillo, blocks, config
from tests.support.data import real
from tests.support.run import read, run_items

# From a separate reduction of the same files, by the network's rules.
IZANA_LN_V0 = {2: (18.898, 18.681, 19.187, 19.216, 19.302), 3: (18.576, 18.362, 18.873, 18.905, 18.996)}


def command(folder, settings, *arguments):
    def written(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{toml_key(key)} = {written(each)}" for key, each in value.items()) + "}"
        return f"[{', '.join(map(written, value))}]" if isinstance(value, list) else toml_value(value)

    path = folder / "brewer.toml"
    path.write_text("".join(f"{key} = {written(value)}\n" for key, value in settings.items()))
    result = CliRunner().invoke(app, [*map(str, arguments), "-c", str(path)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def calibrations(printed, name):
    return [
        own | {"time": own["time"].isoformat()} for own in tomllib.loads(printed)["instruments"][name]["calibrations"]
    ]


def ozone_errors(path, station):
    """Ours less the file's own, for the groups that the network would keep."""
    records = [
        [field.strip() for field in line.split("\r")] for line in path.read_bytes().decode("latin-1").split("\n")
    ]
    summaries = [each for each in records if each[0] == "summary" and each[8] == "ds"]
    items, _ = read(config(station, brewer=[]), path)
    return np.array(
        [
            item.record.body["retrieved_ozone_du"] - float(own[17])
            for item, own in zip(items, summaries, strict=True)
            if float(own[6]) <= 3.5 and float(own[25]) <= 2.5
        ]
    )


def izana_errors(folder):
    """By filter: ln V0 less the expected one."""
    files = sorted(real("brewer/izana").glob("B0*"))
    found = calibrations(command(folder, config(IZANA, b185=[]), "calibrate", "langley", *files), "b185")
    ln_v0 = {own["filter"]: np.log([own["v0"][name] for name in CHANNELS]) for own in found}
    return {number: ln_v0[number] - expected for number, expected in IZANA_LN_V0.items()}


def scores(folder, serial, *options):
    """Against Brewer 186: calibrated on days 170 to 172, and compared on 173 and 174."""
    name = f"b{serial}"

    def against(own, days, *arguments):
        settings = config(ARENOSILLO, b186=blocks(LN_V0_OF_186), **{name: own})
        files = arenosillo(serial, days) + arenosillo("186", days)
        return command(folder, settings, *arguments, *files, "--against", "b186")

    own = calibrations(against([], (170, 171, 172), "calibrate", "transfer", *options), name)
    return json.loads(against(own, (173, 174), "compare", "--json", "--within-s", 120))


@pytest.mark.parametrize("name", ["izana/B01119.185", "arenosillo/B17219.033", "arenosillo/B17219.186"])
def test_ozone_is_that_of_the_files_own_summaries(name):
    errors = ozone_errors(real(f"brewer/{name}"), IZANA if "izana" in name else ARENOSILLO)
    assert len(errors) > 30
    assert np.abs(errors).max() < 0.3


def test_izanas_langley_gives_each_filters_v0(tmp_path):
    assert np.abs(list(izana_errors(tmp_path).values())).max() < 0.015


@pytest.mark.parametrize("serial", ["033", "070", "166"])
def test_a_transferred_calibration_holds_on_later_days(serial, tmp_path):
    found = scores(tmp_path, serial)
    assert found["320"]["n"] > 20
    assert found["320"]["rmsd"] < 0.02
    assert found["306"]["rmsd"] < 0.03


def campaign(folder, serials, *, beside):
    """Each is calibrated against Brewer 186 on the first two days, and then runs for all five."""
    own = {}
    for serial in serials:
        name, files = f"b{serial}", arenosillo(serial, (170, 171)) + arenosillo("186", (170, 171))
        settings = config(ARENOSILLO, b186=blocks(LN_V0_OF_186), **{name: []})
        own[name] = calibrations(command(folder, settings, "calibrate", "transfer", *files, "--against", "b186"), name)
    if beside:
        own["b186"] = blocks(LN_V0_OF_186)
    settings = config(ARENOSILLO, **own)
    return run_items(settings, read(settings, *(path for name in own for path in arenosillo(name[1:])))[0])


@pytest.mark.parametrize("beside", [False, True])
def test_the_jump_of_brewer_117s_lamp_is_drift_on_that_day_and_its_neighbour_is_not_blamed(tmp_path, beside):
    """Its file for 21 June has ratios of about 1,595 in the morning, and of about 1,662 from 14:43 on."""
    outcome = campaign(tmp_path, ["117"], beside=beside)
    (first,) = outcome.alerts
    assert (first.kind, first.evidence["causes"], first.muted_by) == ("calibration_drift", ["lamp"], None)
    assert iso(first.time).startswith("2019-06-21")
    assert first.evidence["lamp_change"] == pytest.approx(67, abs=8)


def test_a_steady_lamp_and_steady_slits_raise_nothing(tmp_path):
    assert campaign(tmp_path, ["166"], beside=True).alerts == []
