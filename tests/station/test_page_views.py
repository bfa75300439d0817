"""What the page says of a made-up summer, whose every day is known."""

import io
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from aodstream.formats.exports.station_series import StationSeries
from aodstream.model.messages import Note
from aodstream.model.summary import Response
from aodstream.model.times import DAY_S, day_period, iso
from aodstream.store.days import Days
from aodstream.store.records import Records
from aodstream.store.typed import to_json
from aodstream.web import points, reference_means
from tests.support import sky
from tests.support.page import PATIENCE_MS, chromium, drag, served, watched_page
from tests.support.pipeline import Rig

MINUTES = np.arange(-120, 120, 20)
NOTE = "<b>lens cap</b> on"
CHANGE_OF_HEAD = sky.NOON + DAY_S + 3600

expect.set_options(timeout=PATIENCE_MS)


def summer():
    """21 June has AOD 0.1, 22 June is overcast, 23 June has no data, 24 June is under a note, and 25 June has 0.3."""
    broken_cloud = np.tile([0.5, 1.5, 0.9], (len(MINUTES), 1))
    skies = {0: {"aod": 0.1}, 1: {"cloud": broken_cloud}, 3: {"aod": 0.2}, 4: {"aod": 0.3}}
    messages = [
        each for day, weather in skies.items() for each in sky.observations(MINUTES + 1440 * day, scans=3, **weather)
    ]
    readings = {"temperature_c": 31.5, "battery_v": 5.25, "clock_error_s": -12}
    star = {"time": sky.NOON + DAY_S / 2, "star": "Vega", "signals": {"500": 70_000}}
    return [
        *((station, source, body | readings) for station, source, body in messages),
        *((station, "new", body) for station, _, body in messages[:3]),
        ("here", "reference", {"time": sky.NOON - 7200, "aod": {"400": 0.125, "625": 0.08}}),  # 0.1 at 500 nm
        ("here", "telescope", star),
    ]


def two_heads():
    """On each of three days, the station `there` has AOD 0.1 from its first head, 0.2 from its second, and 0.4 from a
    hand-held. The first leaves on the second day, after 9 of its 12 observations. The reference reads 0.15.
    """
    minutes = np.concatenate([MINUTES + 1440 * day for day in range(3)])
    heads = {"first": 0.1, "second": 0.2, "pocket": 0.4}
    messages = [("there", name, body) for name, aod in heads.items() for *_, body in sky.observations(minutes, aod)]
    times = (sky.NOON + 60 * minutes).tolist()
    return messages + [("there", "reference", {"time": time, "aod": {"400": 0.1875, "625": 0.12}}) for time in times]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    table = sky.config(calibration_max_age_days=0, silent_after_h=0)
    one, vega = table["instruments"]["one"], {"ra_deg": 279.2, "dec_deg": 38.8, "magnitudes": {"500": 0}}
    table["instruments"] |= {
        "new": one | {"calibrations": []},
        "telescope": one | {"body": "star", "stars": {"Vega": vega}},
    }
    table["stations"]["there"] = table["stations"]["here"] | {
        "longitude": 0.001,
        "neighbour_km": 0,
        "timezone": "Europe/Madrid",
    }
    table["stations"]["here"]["neighbour_km"] = 0
    head = one | {"station": "there", "drift_limit_pct": 20}  # so that their differences are no fault
    later = one["calibrations"][0] | {"time": "2025-01-01T00:00:00Z", "interpolate": True}
    table["instruments"] |= {
        "pocket": head | {"hand_held": True},
        "second": head | {"serial": 1143, "in_service": {"from": iso(CHANGE_OF_HEAD)}},
        "first": head | {"in_service": {"to": iso(CHANGE_OF_HEAD)}},
    }
    table["instruments"]["second"]["calibrations"] = [*one["calibrations"], later]
    with Rig(tmp_path_factory.mktemp("views"), table, now=sky.NOON + 530 * DAY_S) as rig:
        with rig.db.transaction():
            Records(rig.db).add_note(Note("one", "bad", sky.NOON + 2.6 * DAY_S, sky.NOON + 3.4 * DAY_S, NOTE))
            for name in ("first", "second", "pocket"):
                Records(rig.db).add_note(Note(name, "good", sky.NOON - DAY_S, sky.NOON + 3 * DAY_S))
        rig.receive(summer() + two_heads())
        rig.finish()
        with rig.db.transaction():
            rig.pipeline.alerting.save_unsaved()
        yield rig


@pytest.fixture(scope="module")
def site(rig):
    with served(rig) as url, chromium() as browser:
        yield browser, url


@pytest.fixture
def visit(site):
    """Opens the page with this hash, in Nepal's time zone."""
    with watched_page(*site, timezone_id="Asia/Kathmandu") as page:

        def opened(hash):
            page.goto(f"{site[1]}/#{hash}")
            expect(page.locator("#day")).to_be_visible()
            return page

        yield opened


def read(page, chart, key="Home"):
    page.locator(f"{chart} canvas").press(key)
    return page.locator(f"{chart} .tip")


def downloaded(page, link):
    with page.expect_download() as download:
        page.locator(link).click()
    return pd.read_csv(io.StringIO(download.value.path().read_text()))


def test_the_calendar_tells_valid_from_cloudy_from_faulty_from_a_gap(visit):
    page = visit("instrument=one")
    for day, said in {21: "100 % valid", 22: "100 % cloudy", 23: "no data", 24: "100 % faulty"}.items():
        expect(page.locator(f"#calendar [data-key='{day} Jun 2024']")).to_have_attribute("title", re.compile(said))
    page.locator("#calendar [data-key='24 Jun 2024']").click()
    expect(page.locator("#figures")).to_have_text(re.compile(r"^Valid0 % 0 of 12\s*Faulty100 %"))


def test_each_span_has_the_mean_of_its_days_and_fits_a_phone(visit):
    page = visit("instrument=one")
    page.set_viewport_size({"width": 360, "height": 800})
    for span, title, aod in [
        ("year", "2024", "0.200"),
        ("all", "Jun 2024 to Jun 2024", "0.200"),
        ("week", "24 Jun to 30 Jun 2024", "0.300"),
    ]:
        page.get_by_role("link", name=span, exact=True).click()
        expect(page.locator("#span-title")).to_have_text(title)
        expect(page.locator("#span-content")).to_have_attribute("aria-busy", "false")
        expect(page.locator("#span-figures")).to_contain_text(f"Mean AOD, 500 nm{aod}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_label("Earlier span").click()
    expect(page.locator("#span-figures")).to_contain_text("Mean AOD, 500 nm0.100")
    expect(read(page, "#means")).to_contain_text("500 nm0.100 ± 0.000 of 12")


def test_the_downloads_hold_the_day_and_the_means(visit):
    page = visit("instrument=one")
    day, means = downloaded(page, "#day-csv"), downloaded(page, "#means-csv").set_index("time")
    assert means["n_500"].to_dict() == {"2024-06-21": 12, "2024-06-22": 0, "2024-06-24": 0, "2024-06-25": 12}
    assert means.loc["2024-06-25", "aod_500"] == pytest.approx(day["aod_500"].mean(), abs=1e-6)


def test_a_day_has_its_reference_and_readings_in_local_time_or_utc(visit):
    page = visit("instrument=one&date=2024-06-21&time=device")
    expect(read(page, "#aod")).to_contain_text("21 Jun 2024 15:45:00 UTC+5:45")
    expect(read(page, "#aod")).to_contain_text(re.compile(r"500 nm0\.100 ± [\d.]+○ 0\.100"))
    for panel, value in {"temperature": "31.5", "battery": "5.25", "clock": "−12"}.items():
        expect(read(page, f"[data-panel={panel}]")).to_contain_text(value)
    assert page.locator("[data-panel=lamp], [data-panel=water]").count() == 0
    page.get_by_label("Time zone").select_option("UTC")
    expect(read(page, "#aod")).to_contain_text("21 Jun 2024 10:00:00 UTC")


def test_old_data_that_have_just_arrived_are_not_called_ok(visit):
    heading = visit("instrument=one").locator("#heading")
    expect(heading).to_contain_text("old data")
    expect(heading).to_contain_text(re.compile(r"measured 17 months ago · heard (just now|\d min ago)"))


def test_an_uncalibrated_instrument_shows_its_signals_and_no_empty_panel(visit):
    page = visit("instrument=new")
    signal = np.mean(summer()[0][2]["signals"]["500"])
    expect(read(page, "[data-panel=signal]")).to_contain_text(f"500 nm{signal:,.0f}")
    expect(page.locator("#calendar a")).to_have_attribute("title", re.compile("100 % uncalibrated"))
    expect(page.locator("section:not(#site) canvas:visible")).to_have_count(1)


def test_a_star_photometer_opens_on_its_nights(visit):
    page = visit("instrument=telescope")
    expect(read(page, "#aod")).to_contain_text("Vega")
    expect(page.locator("#calendar a")).to_have_attribute("data-key", "21 Jun 2024")


def test_the_response_has_its_band_and_its_notes(visit, rig):
    days, period = Days(rig.db), day_period(date(2024, 6, 24))
    summary = dict(days.summaries("here/one", 9))[period]
    with rig.db.transaction():
        days.update("here/one", period, summary=to_json(replace(summary, response={"500": Response(-3.2, 0.4)})))
    page = visit("instrument=one")
    read(page, "#estimate", "End")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#estimate .tip")).to_contain_text("500 nm−3.2 ± 0.8 %")
    expect(page.locator("#estimate .tip")).to_contain_text(f"Note, bad: {NOTE}")
    expect(page.locator("#response-marks")).to_contain_text("drift limit")
    expect(page.locator("#response-marks")).to_contain_text("Nnote")


def test_a_feeds_failure_and_a_block_to_paste_are_shown_as_they_are(visit):
    block = "[[instruments.one.clock]]\nfrom = 2024-06-21T00:00:00Z\noffset_s = -3600  # 1. <b>"

    def with_troubles(route):
        status = route.fetch().json()
        alert = {"instrument": "one", "kind": "clock", "severity": "warning", "summary": "ahead", "evidence": {}}
        status["alerts"] = [alert | {"since": status["time"], "advice": f"Add this:\n{block}\nThen reload."}]
        status["feeds"] = [{"station": "here", "name": "open_meteo", "state": "down", "error": "HTTP <i>503</i>"}]
        status["unknown_serials"] = [
            {"serial": "<7>", "model": "x", "station": "here", "remark": "Add", "block": block}
        ]
        route.fulfill(json=status)

    page = visit("instrument=one")
    page.route("**/api/v1/status", with_troubles)
    page.reload()
    expect(page.locator("#feeds")).to_have_text("open meteo down: HTTP <i>503</i>")
    assert page.locator("#firing pre").text_content() == block
    expect(page.locator("#troubles h3")).to_contain_text("Unknown serial <7>")
    assert page.locator("#troubles pre").text_content() == block
    page.unroute_all(behavior="wait")


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("one/means?from=June", "'June' is not a date"),
        ("../stations/nowhere/means", "unknown station 'nowhere'"),
        ("../stations/there/means?nm=nan", "nm 'nan' is not a wavelength"),
        ("../stations/there/means?days=0", "days '0' is not a number"),
        ("one/response?body=mars", "body 'mars' is none of"),
        ("telescope/days/2024-06-21?body=moon", "has no results for that day"),  # its stars are not the Moon
    ],
)
def test_a_wrong_query_is_refused_with_its_cause(site, path, said):
    browser, url = site
    with browser.new_context() as context:
        assert said in context.request.get(f"{url}/api/v1/instruments/{path}").json()["error"]


def api(site, path):
    with site[0].new_context() as context:
        answer = context.request.get(f"{site[1]}/{path}")
        return answer.json() if path.startswith("api") else answer.text()


def test_one_record_runs_through_a_change_of_head_beside_the_reference(visit, site, rig):
    means = api(site, "api/v1/stations/there/means")
    assert means["record"]["instruments"] == [["first"], ["first", "second"], ["second"]]
    assert means["record"]["aod"] == pytest.approx([0.1, (9 * 0.1 + 3 * 0.2) / 12, 0.2], abs=5e-4)
    in_record = [each["name"] for each in means["instruments"] if each["in_record"]]
    assert in_record == list(StationSeries.of(rig.config, "there").turns)
    between_channels = api(site, "api/v1/stations/there/means?nm=550&days=1")
    assert between_channels["record"]["aod"] == pytest.approx([0.2 * 1.1**-0.8], abs=5e-4)

    page = visit("instrument=second")
    expect(read(page, "#site-chart", "End")).to_contain_text(re.compile(r"Record0\.200second.*Reference0\.150"))
    expect(page.locator("#site-heads")).to_contain_text(
        "pocket not in the record · +0.250 from the reference on 3 days"
    )
    page.get_by_label("Wavelength of the station's record").select_option("870")
    expect(page.locator("#site-figures")).to_contain_text("870 nm0.091")


def test_the_references_means_come_newest_first_and_follow_a_late_value(site, rig, monkeypatch):
    path = "api/v1/stations/there/means?nm=400"
    monkeypatch.setattr(reference_means, "READING_S", 0)
    answers = [api(site, path) for _ in range(3)]
    assert [(each["reference"].count(0.1875), each["reference_complete"]) for each in answers] == [
        (1, False),
        (2, False),
        (3, True),
    ]
    rig.receive([("there", "reference", {"time": sky.NOON + 1, "aod": {"400": 0.3175}})])
    rig.work()
    assert api(site, path)["reference"][0] == 0.1975


def test_a_head_has_its_serial_its_v0_and_the_stations_time(visit):
    page = visit("instrument=second&date=2024-06-22")
    expect(page.locator("#heading")).to_contain_text(re.compile("serial 1143.*in service from 22 Jun 2024"))
    expect(page.locator("#inputs")).to_contain_text(re.compile("V0440 100,000.*from 1 Jan 2024 to 1 Jan 2025"))
    expect(page.locator("#inputs")).to_contain_text("out of service 9 (all)")
    expect(read(page, "#aod")).to_contain_text("12:00:00 UTC+2")
    assert page.locator("#actions:visible, form").count() == 0


@pytest.mark.parametrize(("device", "shown"), [("Europe/Paris", "12:00:00 UTC+2"), ("Asia/Tokyo", "10:00:00 UTC")])
def test_a_station_without_a_zone_goes_by_a_device_that_is_near_it(site, device, shown):
    with watched_page(*site, timezone_id=device) as page:
        page.goto(f"{site[1]}/#instrument=one&date=2024-06-21")
        expect(page.locator("#day")).to_be_visible()
        expect(read(page, "#aod").locator("strong")).to_have_text(f"21 Jun 2024 {shown}")


def test_a_retired_head_comes_last_and_an_old_aod_has_its_date(visit, site):
    page = visit("instrument=first")
    expect(page.locator("#next")).to_contain_text("out of service")
    expect(page.locator("#instruments a").last).to_contain_text(re.compile("first.*out of service"))
    expect(page.locator("#instruments [data-key=one]")).to_contain_text(re.compile(r"0\.300.*AOD of 25 Jun 2024"))
    expect(page.locator("#instruments a.uncalibrated")).to_contain_text("new")
    metrics = api(site, "metrics")
    assert re.findall(r'instrument="first",state="(.*?)".* 1.0', metrics) == ["out of service"]
    assert re.findall(r'instrument="new",state="(.*?)".* 1.0', metrics) == ["uncalibrated"]
    assert 'seconds{instrument="first"' not in metrics


def test_a_dragged_stretch_zooms_all_the_days_charts(visit):
    page = visit("instrument=one&date=2024-06-21")
    drag(page, "#aod canvas", 0.75, 0.5)
    page.get_by_role("button", name="Zoom", exact=True).click()
    expect(read(page, "#aod")).to_contain_text("12:00:00")
    expect(read(page, "[data-panel=battery]", "End")).to_contain_text("12:40:00")
    page.locator("#day-zoom").get_by_label("Move earlier").click()
    expect(read(page, "#aod")).to_contain_text("11:20:00")
    page.get_by_label("Later day").click()
    expect(page.locator("#day-zoom")).to_contain_text("Drag to zoom")


def test_the_days_chart_draws_the_uncertainty(visit):
    def with_larger_uncertainty(route):
        day = route.fetch().json()
        day["channels"]["500"]["uncertainty"] = [0.03] * len(day["time"])
        route.fulfill(json=day)

    page, picture = visit("instrument=one"), "canvas => canvas.toDataURL()"
    before = page.locator("#aod canvas").evaluate(picture)
    page.route("**/days/*", with_larger_uncertainty)
    page.reload()
    expect(page.locator("#figures")).to_contain_text("± 0.030")
    assert page.locator("#aod canvas").evaluate(picture) != before
    page.unroute_all(behavior="wait")


def test_all_points_span_several_days_and_keep_the_zoom_of_the_means(visit):
    page = visit("instrument=one&points=all")
    expect(page.locator("#means .empty")).to_be_hidden()
    expect(read(page, "#means")).to_contain_text(re.compile(r"21 Jun 2024 10:00:00 UTCclear.*500 nm0\.100"))
    expect(read(page, "#means", "End")).to_contain_text("25 Jun 2024 13:40:00")
    page.get_by_role("link", name="Means", exact=True).click()
    expect(read(page, "#means", "End")).to_contain_text("Mean and standard deviation")
    page.keyboard.press("Shift+ArrowLeft")
    page.get_by_role("button", name="Zoom", exact=True).click()
    expect(page.locator("#means-zoom")).to_contain_text("24 Jun 2024 to 25 Jun 2024")
    page.get_by_role("link", name="All points").click()
    expect(page.locator("#means .empty")).to_be_hidden()
    expect(read(page, "#means")).to_contain_text(re.compile("24 Jun 2024 10:00:00.*logbook"))


def test_too_many_points_are_thinned_and_the_page_says_so(visit, monkeypatch):
    monkeypatch.setattr(points, "MOST_DAYS", 2)
    monkeypatch.setattr(points, "MOST_POINTS", 8)
    page = visit("instrument=one&points=all")
    expect(page.locator("#means-marks")).to_contain_text("Only the last 2 days, and 8 of 24 observations")


def test_a_loss_past_its_limit_shows_before_it_is_an_alert_and_alone_has_a_band(visit, site, rig):
    days, period = Days(rig.db), day_period(date(2024, 6, 25))
    estimate = {"440": Response(-0.5, 0.5), "500": Response(-4, 1.5)}
    with rig.db.transaction():
        days.update("here/one", period, summary=to_json(replace(days.summary("here/one", period), response=estimate)))
    page = visit("instrument=one")
    expect(page.locator("#suspected")).to_contain_text("Suspected loss of response 500: −4.0 ± 3.0 %")
    expect(page.locator("#suspected")).to_contain_text("0.020 too high at air mass 2")
    expect(page.locator("#instruments [aria-current]")).to_contain_text("suspected loss, −4.0 %")
    assert 'percent{channel="500",instrument="one",station="here"} -4.0' in api(site, "metrics")
    expect(page.locator("#estimate figcaption")).to_contain_text("for 500 nm")
    page.get_by_label("The channel whose band is shown").select_option("440")
    expect(page.locator("#estimate figcaption")).to_contain_text("for 440 nm")
    sentences = page.locator(".multiples figure:visible .hint").all_text_contents()
    assert len(sentences) > 5
    assert all(each.endswith(".") for each in sentences)
