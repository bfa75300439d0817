"""What each feed asks for, and what it makes of the reply."""

import json
from datetime import datetime

import numpy as np
import pytest

from aodstream.model.flags import Source
from aodstream.retrieval.uncertainty import relative_pressure
from tests.feeds.outside import AERONET_HEAD, AERONET_TITLE, reply
from tests.support import sky
from tests.support.data import real
from tests.support.sky import NOON

DAY = 86400


def at(text):
    return datetime.fromisoformat(text).timestamp()


async def test_aeronet_is_asked_up_to_the_next_midnight_and_unchanged_rows_are_journalled_once(station, outside):
    station.now = at("2024-12-31T22:30Z")
    outside.aod = {station.now - 600: 0.1}
    station.use("aeronet")
    assert len(await station.poll()) == 1
    first = {"year": "2024", "month": "12", "day": "24", "hour": "0"}
    last = {"year2": "2025", "month2": "1", "day2": "1", "hour2": "0"}
    assert outside.asked() == [{"site": "Here", **first, **last, "AOD15": "1", "AVG": "10", "if_no_html": "1"}]
    assert await station.poll() == []


async def test_a_value_that_changes_and_changes_back_ends_as_the_service_has_it(station, outside):
    station.use("aeronet")
    for aod in (0.1, 0.2, 0.1, 0.2):
        outside.aod = {NOON: aod, NOON + 900: 0.3}
        station.now -= 600  # whatever the clock does
        await station.poll(after_s=0)
        assert station.reference() == outside.aod


async def test_what_a_reissue_drops_or_flags_is_withdrawn_once_and_can_return(station, outside):
    station.use("aeronet", "pandora")
    station.receive(sky.observations([0]))
    for flag, aod, source in [
        (10, {NOON: 0.5, NOON + 900: 0.1}, Source.MEASURED),
        (12, {NOON + 900: 0.1}, Source.CLIMATOLOGY),
        (10, {NOON: 0.5, NOON + 900: 0.1}, Source.MEASURED),
    ]:
        outside.aod = aod
        outside.issue("rnvs3", {NOON: (0.4, flag)})
        await station.poll()
        (day,) = station.days("one")
        assert (station.reference(), day["no2_source"].tolist()) == (aod, [source])
        outside.issue("rnvs3", {NOON: (0.4, flag)})
        assert await station.poll() == []


async def test_a_damaged_row_costs_no_other_and_a_flood_of_text_is_refused(station, outside):
    outside.aod = {NOON: 0.1, NOON + 900: 0.3}
    station.use("aeronet")
    await station.poll()
    outside.aod[NOON + 1800] = 0.2
    text = outside.aeronet(None, outside.asked()[0]).replace("0.300000,", "")
    outside.next.append(reply(body=text.encode()))
    await station.poll()
    assert (station.reference(), station.state["state"]) == (outside.aod, "ok")
    outside.next.append(reply(body=(AERONET_TITLE + AERONET_HEAD + "no,data\n" * 50_000).encode()))
    await station.poll()
    assert "200 other lines" in station.state["error"]


async def test_a_day_without_data_is_no_failure_and_withdraws_nothing(station, outside):
    outside.aod = {NOON: 0.1}
    station.use("aeronet")
    await station.poll()
    outside.aod = {}
    assert (await station.poll(), station.state["state"], station.reference()) == ([], "ok", {NOON: 0.1})


async def test_pandora_gives_both_gases_and_downloads_only_what_has_changed(station, outside):
    outside.issue("rnvs3", {NOON: (0.4, 10), NOON + 60: (9, 12)})
    outside.issue("rout2", {NOON: (330, 10)})
    station.use("pandora")
    await station.poll()
    assert station.series("no2_du") == {NOON: pytest.approx(0.4, rel=1e-3)}
    assert station.series("ozone_du") == {NOON: pytest.approx(330, rel=1e-3)}
    station.restart()
    assert (await station.poll(), len(outside.asked("pandora/download"))) == ([], 2)

    outside.issue("rnvs3", {NOON: (0.4, 10), NOON + 60: (9, 12), NOON + 120: (0.5, 10)})  # it has grown
    assert [body["time"] for body in await station.poll()] == ["20240621T120200.0Z"]
    outside.issue("rout2", {NOON: (340, 0)}, version="p1-9")  # beside the old one
    await station.poll(after_s=20 * DAY)
    assert station.series("ozone_du") == {NOON: pytest.approx(340, rel=1e-3)}
    assert len(outside.asked("pandora/download")) == 4


async def test_pandora_is_asked_up_to_the_next_midnight_so_that_todays_file_is_listed(station, outside):
    station.now = at("2024-12-31T15:00Z")
    station.use("pandora")
    await station.poll()
    assert {query["end"] for query in outside.asked("pandora/files/HereES/7/1")} == {"2025-01-01T00:00:00Z"}


async def test_a_bad_pandora_file_holds_up_no_other_and_is_asked_for_again(station, outside):
    outside.issue("rnvs3", {NOON - DAY: (0.3, 10)})
    name = outside.issue("rnvs3", {NOON: (0.4, 10)})
    entry, text = outside.files[name]
    outside.files[name] = entry, text[:-6]
    station.use("pandora")
    await station.poll()
    assert list(station.series("no2_du")) == [NOON - DAY]
    assert f"{name}: the reply is cut off" in station.state["error"]
    outside.files[name] = entry, text
    await station.poll()
    assert (list(station.series("no2_du")), station.state["state"]) == ([NOON - DAY, NOON], "ok")


@pytest.mark.parametrize("name", ["aeronet", "pandora"])
async def test_a_distant_site_is_refused(station, outside, name):
    outside.latitude, outside.aod = 42, {NOON: 0.1}
    outside.issue("rnvs3", {NOON: (0.4, 10)})
    station.use(name)
    assert await station.poll() == []
    assert "lies 222 km from" in station.state["error"]


async def test_an_unknown_pandora_site_is_named(station):
    station.use("pandora", site="Nowhere")
    await station.poll()
    assert "it has no site Nowhere" in station.state["error"]


@pytest.mark.parametrize("longitude", [-170, 0, 170])
async def test_temis_serves_its_whole_solar_day_even_with_a_short_maximum_age(station, outside, longitude):
    station.now = NOON - 11 * 3600
    station.place |= {"longitude": longitude, "ozone_max_age_h": 1}
    station.use("temis")
    await station.poll(after_s=0)
    await station.poll(after_s=18 * 3600)
    signals = sky.observations([0])[0][2]
    station.receive(("here", "one", signals | {"time": NOON - 240 * longitude + h * 3600}) for h in (-6.5, 0, 6.5))
    station.finish()
    station.work(seconds=2 * DAY)
    (day,) = station.days("one")
    assert (day["ozone_du"].tolist(), set(day["ozone_source"])) == ([310.5] * 3, {Source.MODEL})
    assert outside.asked()[0] == {"lon": f"{longitude}.000", "lat": "40.000"}


async def test_a_temis_forecast_that_has_stopped_is_a_failure(station, outside):
    outside.now = lambda: NOON - 9 * DAY
    station.use("temis")
    await station.poll()
    assert "its forecast ends on 2024-06-17" in station.state["error"]


async def test_a_revised_forecast_stands_and_yields_to_a_barometer(station, outside):
    station.place["altitude_m"] = 120
    station.use("open_meteo", past_days=1)
    station.receive([*sky.observations([-240, 0]), ("here", "ancillary", {"time": NOON, "pressure_hpa": 995})])
    await station.poll()
    outside.pressure_hpa = 1003.0
    await station.poll()
    (day,) = station.days("one")
    assert day["pressure_hpa"].tolist() == pytest.approx([1003, 995])
    assert day["pressure_source"].tolist() == [Source.MODEL, Source.MEASURED]
    assert len(await station.poll()) == 1  # the hour that has come within reach
    place = {"latitude": "40.0000", "longitude": "0.0000", "elevation": "120.0"}
    assert outside.asked()[0] == place | {"hourly": "surface_pressure", "past_days": "1", "forecast_days": "2"}


@pytest.mark.parametrize(
    ("pressures", "unit", "complaint"),
    [
        ([None], "hPa", "holds no pressure"),
        ([], "hPa", "1 times, and 0 pressures"),
        ([101325], "hPa", "101325 is not a number from 300 to 1100"),
        ([760], "mmHg", "unknown layout, at hourly_units.surface_pressure"),
    ],
)
async def test_open_meteo_without_a_usable_pressure(station, outside, pressures, unit, complaint):
    hourly = {"time": ["2024-06-21T12:00"], "surface_pressure": pressures}
    outside.next.append(reply(body=json.dumps({"hourly": hourly, "hourly_units": {"surface_pressure": unit}}).encode()))
    station.use("open_meteo")
    assert await station.poll() == []
    assert complaint in station.state["error"]


async def test_the_recorded_temis_page(station, outside):
    page = real("feeds/temis-2014-uv-forecast.txt").read_bytes()
    outside.next.append(reply(body=page[page.index(b"<html>") :]))
    station.now = at("2014-12-05T20:00Z")
    station.use("temis")
    await station.poll()
    ozone = station.series("model_ozone_du")
    assert (ozone[at("2014-12-05T12:00Z")], ozone[at("2014-12-06T12:00Z")]) == (297.4, 293.3)


async def test_the_recorded_open_meteo_reply_in_local_time_with_a_pressure_added(station, outside):
    forecast = json.loads(real("feeds/open_meteo_forecast.json").read_bytes())
    forecast["hourly"]["surface_pressure"] = [990] + [None] * (len(forecast["hourly"]["time"]) - 1)
    outside.next.append(reply(body=json.dumps(forecast).encode()))
    station.now = at("2026-03-05T21:00Z")
    station.use("open_meteo")
    await station.poll()
    assert station.series("model_pressure_hpa") == {at("2026-03-04T00:00-05:00"): 990}


async def test_the_recorded_aeronet_reply(station, outside):
    text = real("aeronet/aeronet-AOD15-example.txt").read_bytes()
    outside.next.append(reply(body=text))
    station.place |= {"latitude": 19.536, "longitude": -155.577}
    station.use("aeronet", site="Mauna_Loa")
    assert len(await station.poll()) == text.count(b"\nMauna_Loa,")
    assert station.reference()[at("2000-06-01T16:25:37Z")] == 0.011728


async def test_a_real_pandora_file(station, outside):
    outside.issue("rnvs3", {NOON: (0.4, 10)})
    text = real("gases/Pandora57s1_BoulderCO_L2_rnvs3p1-8.txt").read_bytes()
    outside.next.extend([None] * 7 + [reply(body=text)])
    station.place |= {"latitude": 40, "longitude": -105.26}
    station.use("pandora")
    await station.poll()
    assert station.series("no2_du")[at("2023-08-01T15:25:13.2Z")] == pytest.approx(1.3178e-4 * 2241.4, rel=1e-3)


@pytest.mark.parametrize("listed", ["compact", None, "2024-06-22T03:00:00Z"])
async def test_every_pandora_day_is_fetched_whatever_its_metadata_date(station, outside, listed):
    times = [NOON - back * DAY for back in (4, 3, 2, 1, 0)]
    for time in times:
        name = outside.issue("rnvs3", {time: (0.4, 10)})
        outside.files[name][0]["metadata_date"] = name.split("_")[2] if listed == "compact" else listed
    station.use("pandora")
    await station.poll()
    assert (list(station.series("no2_du")), station.state["state"]) == (times, "ok")


@pytest.mark.parametrize(("listed", "state"), [("20240621", "ok"), ("soon", "failing")])
async def test_a_pandora_file_without_a_day_in_its_name_needs_one_in_the_list(station, outside, listed, state):
    outside.issue("rnvs3", {NOON - DAY: (0.3, 10)})
    name, plain = outside.issue("rnvs3", {NOON: (0.4, 10)}), "Pandora7s1_HereES_L2_rnvs3p1-8.txt"
    entry, text = outside.files.pop(name)
    outside.files[plain] = entry | {"filename": plain, "metadata_date": listed}, text
    outside.days[plain] = outside.days[name]
    station.use("pandora")
    await station.poll()
    assert (len(station.series("no2_du")), station.state["state"]) == (2 if state == "ok" else 1, state)


async def test_a_reply_of_mostly_bad_rows_is_kept_and_is_not_ok(station, outside):
    name = outside.issue("rnvs3", {NOON: (0.4, 10)})
    entry, text = outside.files[name]
    outside.files[name] = entry, text + "20240621T130000.0Z 10 4x\n" * 2
    station.use("pandora")
    for _ in range(2):
        await station.poll()
        assert list(station.series("no2_du")) == [NOON]
        assert "only 1 of 3 rows can be used" in station.state["error"]


@pytest.mark.parametrize("sites", [["Near"], ["Here", "Near"]])
async def test_the_reply_to_a_misspelt_aeronet_site_gives_no_reference(station, outside, sites):
    rows = "".join(f"{site},21:06:2024,12:00:00,0.1,0.2,0.3,lev15,40.54,0.0\n" for site in sites)
    outside.next.append(reply(body=(AERONET_TITLE + AERONET_HEAD + rows).encode()))
    station.use("aeronet", site="here")
    assert await station.poll() == []
    assert "holds the site 'Near'" in station.state["error"]
    assert "check the spelling of 'here'" in station.state["error"]


async def test_a_modelled_pressure_is_less_certain_on_a_mountain(station, outside):
    station.place["altitude_m"], outside.pressure_hpa = 3400, 680.0
    station.use("open_meteo", past_days=1)
    station.receive(sky.observations([0]))
    await station.poll()
    (modelled,) = station.days("one")
    station.receive([("here", "ancillary", {"time": NOON, "pressure_hpa": 680})])
    await station.poll()
    (measured,) = station.days("one")
    # The column is at 288.15 - 0.0065 × 1700 = 277.1 K, and 9.80665 × 3400 × 5 / (287.05 × 277.1²) = 0.007564.
    # With 0.2 % at sea level that makes 0.007824, where a barometer has 0.001.
    rayleigh = 0.1434 * 680 / 1013.25  # at 500 nm
    column = list(modelled.wavelength_nm).index(500)
    added = modelled["uncertainty"][0, column] ** 2 - measured["uncertainty"][0, column] ** 2
    assert added == pytest.approx(rayleigh**2 * (0.007824**2 - 0.001**2), rel=0.05)  # results are rounded
    shares = relative_pressure(np.array([Source.MODEL, Source.MODEL, Source.MEASURED]), np.array([0, 3400, 3400]))
    assert shares == pytest.approx([0.002, 0.007824, 0.001], rel=1e-3)


async def test_an_aeronet_reply_past_the_limit_points_to_the_sites_name(station, outside, monkeypatch):
    monkeypatch.setattr("aodstream.feeds.polled.aeronet.LARGE_REPLY_BYTES", 10)
    station.use("aeronet")
    await station.poll()
    assert "check the spelling of 'Here'" in station.state["error"]
