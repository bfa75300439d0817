"""Ships, the date line and the poles. The Sun's place comes from pvlib, and the Moon's from ephem."""

import tracemalloc

import ephem
import numpy as np
import pandas as pd
import pvlib
import pytest

from aodstream.model.flags import ChannelFlag
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run


def seen_from(latitude, longitude, times, instrument="one", station="here", loss=0.0):
    """500 nm through Rayleigh (0.1434, Bodhaine 1999) and an AOD of 0.1."""
    index = pd.to_datetime(times, unit="s", utc=True)
    zenith = pvlib.solarposition.spa_python(index, latitude, longitude)["apparent_zenith"].to_numpy()
    distance = pvlib.solarposition.nrel_earthsun_distance(index).to_numpy()
    signals = (1 - loss) * sky.V0 / distance**2 * np.exp(-0.2434 * pvlib.atmosphere.get_relative_airmass(zenith))
    return [
        (station, instrument, {"time": time, "signals": {"500": signal}})
        for time, signal, angle in zip(times.tolist(), signals.tolist(), zenith, strict=True)
        if angle < 80
    ]


def one_colour(latitude, longitude):
    calibrations = [{"time": "2024-01-01T00:00:00Z", "v0": {"500": sky.V0}}]
    place = {"latitude": latitude, "longitude": longitude, "ozone_du": 0}
    return sky.config(place, channels={"500": {"wavelength_nm": 500}}, calibrations=calibrations)


def test_a_ship_has_the_ozone_and_the_moon_of_its_own_position():
    time = pd.Timestamp("2024-06-22 00:00Z").timestamp()
    body = {"time": time, "body": "moon", "signals": dict.fromkeys(sky.WAVELENGTHS, 500.0)}
    place = {"latitude": 10.0, "longitude": 20.0}
    aboard = run(sky.config({"ozone_du": None}), [("here", "one", body | place)]).results()
    ashore = run(sky.config(place | {"ozone_du": None}), [("here", "one", body)]).results()
    site = ephem.Observer()
    site.lat, site.lon, site.date = "10", "20", "2024/06/22"
    assert aboard["zenith_deg"][0] == pytest.approx(90 - np.degrees(ephem.Moon(site).alt), abs=0.01)
    assert aboard["ozone_du"][0] == ashore["ozone_du"][0] < 290  # the tropics; at the station it is over 320
    np.testing.assert_allclose(aboard["aod"], ashore["aod"], atol=1e-6)


@pytest.mark.parametrize(("latitude", "date"), [(89.9, "2024-06-20"), (-90, "2024-12-20"), (78.9, "2024-04-20")])
def test_the_midnight_sun_gives_whole_days_and_no_alert(latitude, date):
    times = pd.Timestamp(date, tz="UTC").timestamp() + np.arange(0, 4 * 86400, 900.0)
    messages = seen_from(latitude, 0, times)
    outcome = run(one_colour(latitude, 0), messages)
    assert (len(outcome.days), len(outcome.results()), outcome.alerts) == (4, len(messages), [])
    np.testing.assert_allclose(outcome.results()["aod"], 0.1, atol=0.001)
    assert outcome.results().valid.all()


def test_neighbours_on_either_side_of_longitude_180_witness_each_other(tmp_path):
    table = one_colour(-16.8, 179.99)
    table["stations"]["east"] = table["stations"]["here"] | {"longitude": -179.99}
    table["instruments"]["two"] = table["instruments"]["one"] | {"station": "east"}
    times = sky.NOON + np.arange(0, 86400, 600.0)
    for dark, sound in (("one", "two"), ("two", "one")):
        messages = [
            *seen_from(-16.8, 180, times, dark, table["instruments"][dark]["station"], loss=1),
            *seen_from(-16.8, 180, times, sound, table["instruments"][sound]["station"]),
        ]
        (alert,) = run(table, messages).fired()
        assert (alert.instrument, alert.evidence["witnesses"]) == (dark, ["neighbour"])
        with Rig(tmp_path / dark, table) as rig:
            rig.receive(messages)
            rig.finish()
            assert [each["instrument"] for each in rig.alerts() if each["kind"] == "obstruction"] == [dark]


@pytest.mark.parametrize("share", [0.0001, 0.75, 1.3])
def test_one_bad_scan_flags_its_channel_and_costs_the_others_nothing(share):
    messages = sky.observations(range(0, 40, 5), scans=3)
    messages[3][2]["signals"]["1020" if share > 1 else "440"][1] *= share
    results = run(sky.config(), messages).results()
    assert results.clear.all()
    assert np.argwhere(results.channel_flags).tolist() == [[3, 4 if share > 1 else 0]]
    assert results.channel_flags[3].max() & (ChannelFlag.BAD_SCAN | ChannelFlag.LOW_SIGNAL)


def test_a_mountains_steep_spectrum_is_no_cloud():
    assert run(sky.config(), sky.observations(range(0, 40, 5), aod=0.05, alpha=3.7)).results().clear.all()


def test_one_long_burst_among_single_samples_costs_little_memory_and_keeps_its_place():
    messages = sky.observations(np.arange(4000) / 60)

    def peak():
        tracemalloc.start()
        results = run(sky.config(), messages).results()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        np.testing.assert_allclose(results["aod"][:, 1], 0.1, atol=0.001)
        return most

    plain = peak()
    messages[2000] = sky.observations([2000 / 60], scans=64)[0]
    assert peak() < 1.3 * plain
