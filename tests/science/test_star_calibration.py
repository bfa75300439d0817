"""Calibration from many stars: on two real nights of an astronomer's photometer, and in a simulated polar night."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.physics import air
from tests.support import astronomers, daemon, polar
from tests.support.run import run

# The maker's air masses for Sample_SOE.raw, one for each round of both stars.
MAKERS_AIR_MASS = [2.709, 2.281, 2.064, 1.859, 1.663, 1.541, 1.442, 1.337, 1.271, 1.221]
# The slopes of instrumental magnitude against air mass over 1.0857, from a separate reduction of these files.
TOTAL_DEPTHS = {
    "Sample_SOE.raw": {"V": 0.235},
    "Sample_Extinction.raw": {"U": 0.497, "B": 0.262, "V": 0.151, "R": 0.108},
}


def calibrate(folder, table, messages, *options, method="langley"):
    (folder / "station.toml").write_text(daemon.toml(table))
    lines = (json.dumps({"station": station, "source": source} | body) for station, source, body in messages)
    (folder / "night.jsonl").write_text("\n".join(lines))
    arguments = ["calibrate", method, "-c", folder / "station.toml", folder / "night.jsonl", *options]
    return CliRunner().invoke(app, list(map(str, arguments)))


def calibrated(folder, table, messages, *options, **more):
    """The table with the blocks that the command prints."""
    done = calibrate(folder, table, messages, *options, **more)
    assert done.exit_code == 0, (done.output, done.exception)
    ((name, printed),) = tomllib.loads(done.stdout)["instruments"].items()
    return table | {"instruments": table["instruments"] | {name: table["instruments"][name] | printed}}


def air_mass_errors():
    night = "Sample_SOE.raw"
    mass = run(astronomers.config(night), astronomers.messages(night)).results()["air_mass"]
    return mass.reshape(len(MAKERS_AIR_MASS), -1).mean(axis=1) / MAKERS_AIR_MASS - 1


def total_depths(folder, night):
    """By band, the mean and the scatter of the one-star values, after a calibration on that night."""
    messages, options = astronomers.messages(night), ("--min-lines", 1, "--max-uncertainty-pct", 10)
    results = run(calibrated(folder, astronomers.config(night), messages, *options), messages).results()
    rayleigh = air.air_column_cm2(1013.25, 42.9, 0) * air.rayleigh_cross_section_cm2(np.array(results.wavelength_nm))
    depths = dict(zip(results.channels, (results["aod"] + rayleigh).T, strict=True))
    return {band: (float(np.nanmean(depths[band])), float(np.nanstd(depths[band]))) for band in TOTAL_DEPTHS[night]}


def v0_errors(table):
    """By star, or None for a star of magnitude 0, and by channel: the error and the stated uncertainty, in per cent."""
    found = {}
    for block in table["instruments"]["telescope"]["calibrations"]:
        star = block.get("star")
        for name, v0 in block["v0"].items():
            true = polar.V0 * 10 ** (-0.4 * polar.magnitudes(star)[name]) if star else polar.V0
            found.setdefault(star, {})[name] = (100 * (v0 / true - 1), block["uncertainty_pct"][name])
    return found


def test_air_mass_is_the_makers():
    assert np.abs(air_mass_errors()).max() < 0.01


@pytest.mark.parametrize("night", TOTAL_DEPTHS)
def test_total_optical_depth_of_a_real_night(tmp_path, night):
    means = {band: mean for band, (mean, _) in total_depths(tmp_path, night).items()}
    assert means == pytest.approx(TOTAL_DEPTHS[night], abs=0.01)


@pytest.mark.parametrize("method", ["one-star", "two-star"])
def test_with_magnitudes_one_block_serves_all_stars_despite_cloud(tmp_path, method):
    table = polar.config(calibrations=[], star_method=method)
    errors = v0_errors(calibrated(tmp_path, table, polar.Nights(["cumulus", "cirrus"]).messages))
    assert list(errors) == [None]
    assert [error for error, _ in errors[None].values()] == pytest.approx([0] * 5, abs=0.5)


def test_without_magnitudes_each_star_gets_a_block_with_an_honest_uncertainty(tmp_path):
    nights = polar.Nights(["clear"] * 5)
    table = calibrated(tmp_path, polar.config(calibrations=[], stars={}), nights.messages, "--max-uncertainty-pct", 6)
    errors = v0_errors(table)
    assert errors.keys() == set(nights.star)
    assert all(abs(error) < min(3, 2 * stated) for star in errors.values() for error, stated in star.values())
    for method in ("one-star", "two-star"):
        table["instruments"]["telescope"]["star_method"] = method
        results = run(table, nights.messages).results()
        assert results.valid.mean() > 0.9
        assert np.abs(results["aod"] - nights.aod)[results.valid].mean() < 0.007


def test_a_star_gets_its_own_v0_only_where_it_has_no_magnitude(tmp_path):
    table = polar.config(calibrations=[])
    del table["instruments"]["telescope"]["stars"]["Pollux"]["magnitudes"]["870"]
    errors = v0_errors(calibrated(tmp_path, table, polar.Nights(["clear"] * 4).messages, "--max-uncertainty-pct", 6))
    assert {star: list(channels) for star, channels in errors.items()} == {
        None: [*polar.WAVELENGTHS],
        "Pollux": ["870"],
    }
    assert abs(errors["Pollux"]["870"][0]) < 2


def test_overcast_a_cap_and_kciclo_give_no_calibration(tmp_path):
    for nights, method, complaint in (
        (polar.Nights(["overcast"]), "langley", "a calibration of no channel"),
        (polar.Nights(["clear"], window=lambda days: 0), "langley", "no star was seen"),
        (polar.Nights(["clear"]), "kciclo", "calibrate langley"),
    ):
        done = calibrate(tmp_path, polar.config(calibrations=[]), nights.messages, method=method)
        assert done.exit_code != 0
        assert complaint in done.output + str(done.exception)


@pytest.mark.parametrize("method", ["one-star", "two-star"])
def test_a_reference_calibrates_stars_with_magnitudes(tmp_path, method):
    nights = polar.Nights(["clear"])
    references = [
        ("svalbard", "reference", {"time": time, "aod": dict(zip(polar.WAVELENGTHS, aod, strict=True))})
        for time, aod in zip(nights.time.tolist(), nights.aod.tolist(), strict=True)
    ]
    table = polar.config(calibrations=[], star_method=method)
    errors = v0_errors(calibrated(tmp_path, table, nights.messages + references, method="transfer"))
    assert [error for error, _ in errors[None].values()] == pytest.approx([0] * 5, abs=0.5)
