"""What the page says of a made-up summer, whose every day is known."""

import io
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from aodstream.model.messages import Note
from aodstream.model.summary import Response
from aodstream.model.times import DAY_S, day_period
from aodstream.store.days import Days
from aodstream.store.records import Records
from aodstream.store.typed import to_json
from tests.support import sky
from tests.support.page import PATIENCE_MS, chromium, served, watched_page
from tests.support.pipeline import Rig

MINUTES = np.arange(-120, 120, 20)
NOTE = "<b>lens cap</b> on"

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


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    table = sky.config(calibration_max_age_days=0, silent_after_h=0)
    one, vega = table["instruments"]["one"], {"ra_deg": 279.2, "dec_deg": 38.8, "magnitudes": {"500": 0}}
    table["instruments"] |= {
        "new": one | {"calibrations": []},
        "telescope": one | {"body": "star", "stars": {"Vega": vega}},
    }
    with Rig(tmp_path_factory.mktemp("views"), table, now=sky.NOON + 530 * DAY_S) as rig:
        with rig.db.transaction():
            Records(rig.db).add_note(Note("one", "bad", sky.NOON + 2.6 * DAY_S, sky.NOON + 3.4 * DAY_S, NOTE))
        rig.receive(summer())
        rig.finish()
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
    page = visit("instrument=one&date=2024-06-21")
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
    expect(page.locator("canvas:visible")).to_have_count(1)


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
        route.fulfill(json=status)

    page = visit("instrument=one")
    page.route("**/api/v1/status", with_troubles)
    page.reload()
    expect(page.locator("#feeds")).to_have_text("open meteo down: HTTP <i>503</i>")
    assert page.locator("#firing pre").text_content() == block
    page.unroute_all(behavior="wait")


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("one/means?from=June", "'June' is not a date"),
        ("one/response?body=mars", "body 'mars' is none of"),
        ("telescope/days/2024-06-21?body=moon", "has no results for that day"),  # its stars are not the Moon
    ],
)
def test_a_wrong_query_is_refused_with_its_cause(site, path, said):
    browser, url = site
    with browser.new_context() as context:
        assert said in context.request.get(f"{url}/api/v1/instruments/{path}").json()["error"]
