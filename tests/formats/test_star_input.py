"""A star photometer's configuration, messages and files."""

import io
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.config.settings import config_from
from aodstream.model.errors import AodstreamError
from aodstream.model.flags import ChannelFlag
from aodstream.physics import stars
from tests.support import daemon, polar
from tests.support.run import items, run

VEGA = {"time": polar.START, "star": "Vega", "signals": {"500": 150_400, "870": 170_400}}
SMALLEST = """
[stations.svalbard]
latitude = 78.92
longitude = 11.93

[instruments.telescope]
station = "svalbard"
model = "star-photometer"
stars.Vega = { magnitudes = { 500 = 0.03 } }
"""


def parsed(body, **settings):
    (item,) = items(polar.config(**settings), [("svalbard", "telescope", VEGA | body)])
    return item.message


def command(tmp_path, table, *arguments):
    (tmp_path / "station.toml").write_text(daemon.toml(table | {"state_dir": "state"}))
    return CliRunner().invoke(app, [*map(str, arguments), "-c", str(tmp_path / "station.toml")])


def test_the_preset_with_one_magnitude_gives_that_channel_its_aod():
    text = SMALLEST + "[[instruments.telescope.calibrations]]\ntime = 2023-01-01\nv0 = { 500 = 2e5 }\n"
    messages = polar.one_star("Vega", polar.START + 300 * np.arange(6), np.full(6, 0.1))
    results = run(config_from(tomllib.loads(text)), messages).results()
    assert results.valid.tolist() == [[name == "500" for name in results.channels]] * 6
    assert results["aod"][results.valid] == pytest.approx(0.1, abs=0.005)  # the gases are a climatology's


@pytest.mark.parametrize(("sent", "name"), [(" VEGA ", "Vega"), ("deneb", "Deneb"), (7001, "7001")])
def test_a_star_is_found_in_the_configuration_or_else_in_the_catalogue(sent, name):
    assert parsed({"star": sent}, stars={"7001": {"ra_deg": 279.23, "dec_deg": 38.78}}).star == name


def test_coordinates_give_the_place_that_the_name_does():
    table = polar.config(stars={"α Lyr": {"ra_deg": 279.2347, "dec_deg": 38.7837}})
    named, placed = (run(table, [("svalbard", "telescope", VEGA | {"star": star})]) for star in ("Vega", "α Lyr"))
    assert placed.results()["zenith_deg"] == pytest.approx(named.results()["zenith_deg"], abs=0.003)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ({"star": "Vgea"}, r"'Vgea' is not in ephem's catalogue: give the instrument stars\.Vgea with ra_deg"),
        ({"star": None}, "needs 'star'"),
        ({"body": "sun"}, "'sun' is not for an instrument whose `body` is 'star'"),
        ({"sky": 400}, "'sky' must be an object of channels: it has 440"),
        ({"sky": {"550": 400}}, "'sky' must be an object of channels"),
    ],
)
def test_a_bad_message_is_told_why(body, complaint):
    with pytest.raises(AodstreamError, match=complaint):
        parsed(body)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"stars": {"HR 7001": {}}}, r'stars\."HR 7001" with ra_deg and dec_deg'),
        ({"calibrations": [{"time": "2023-01-01", "star": "Vgea", "v0": {}}]}, "'Vgea' is not in ephem's catalogue"),
        ({"calibrations": [{"time": "2023-01-01", "star": "vega", "v0": {}}]}, "'Vega' is also written 'vega'"),
        ({"model": "generic"}, 'set model = "star-photometer"'),
    ],
)
def test_a_bad_configuration_is_told_why(settings, complaint):
    with pytest.raises(AodstreamError, match=complaint):
        config_from(polar.config(**settings))


def test_the_sky_is_subtracted_and_hides_neither_saturation_nor_its_own_absence():
    signals = {"440": [1000, 1100], "500": [65535, 900], "675": [700, 700], "870": [800, 800], "1020": [300, 300]}
    body = VEGA | {"signals": signals, "sky": {"440": [390, 410], "500": 400, "675": "n/a", "1020": 400}}
    results = run(polar.config(saturation_signal=65535), [("svalbard", "telescope", body)]).results()
    assert results["signal"][0, [0, 3]].tolist() == [650, 800]
    assert results.channel_flags[0].tolist() == [
        0,
        ChannelFlag.SATURATED,
        ChannelFlag.MISSING,
        0,
        ChannelFlag.BAD_SIGNAL,
    ]


def test_without_ephem_check_fails_and_the_observations_wait(tmp_path, monkeypatch):
    assert command(tmp_path, polar.config(), "check", "--offline").exit_code == 0
    monkeypatch.setattr(stars, "available", lambda: False)
    done = command(tmp_path, polar.config(), "check", "--offline")
    assert done.exit_code != 0
    assert "telescope needs ephem" in done.output
    for method in ("one-star", "two-star"):
        results = run(polar.config(star_method=method), [("svalbard", "telescope", VEGA)]).results()
        assert results.texts()["flags"] == ["install_extra_moon"]
    with pytest.raises(AodstreamError, match=r"'Deneb' cannot be looked up without ephem: .* pip install .*'ephem>="):
        parsed({"star": "Deneb"})


@pytest.mark.parametrize(
    ("star", "sky", "columns"),
    [
        ("star", "sky_{}", {}),
        (
            "Object",
            "B{}",
            {"columns": {"time": "time", "star": "Object", "sky": {c: f"B{c}" for c in polar.WAVELENGTHS}}},
        ),
    ],
)
def test_a_logger_file_names_its_star_and_its_sky(tmp_path, star, sky, columns):
    nights = polar.Nights(["clear"], step_s=600)
    table = {"time": pd.to_datetime(nights.time, unit="s"), star: nights.star}
    table |= dict(zip(polar.WAVELENGTHS, nights.signals.T, strict=True))
    table |= {sky.format(name): polar.SKY for name in polar.WAVELENGTHS}
    pd.DataFrame(table).to_csv(tmp_path / "night.csv", index=False)
    config = polar.config(star_method="two-star", **columns)
    frame = pd.read_csv(io.StringIO(command(tmp_path, config, "process", tmp_path / "night.csv").stdout))
    assert frame["star"].tolist() == nights.star.tolist()
    assert frame["aod_500"].to_numpy() == pytest.approx(
        run(config, nights.messages).results()["aod"][:, 1], nan_ok=True
    )
    means = command(tmp_path, config, "export", tmp_path / "night.csv", "--every", "day").stdout
    dates = ("--from", "2023-12-17", "--to", "2023-12-17")  # the night that was under way at midnight
    exported = pd.read_csv(io.StringIO(command(tmp_path, config, "export", tmp_path / "night.csv", *dates).stdout))
    assert exported["time"].iloc[[0, -1]].tolist() == ["2023-12-18T00:00:00Z", "2023-12-18T11:10:00Z"]
    means = pd.read_csv(io.StringIO(means))
    assert means["body"].tolist() == ["star", "star"]
    assert np.average(means["aod_500"], weights=means["n_500"]) == pytest.approx(nights.aod[:, 1].mean(), abs=0.003)
