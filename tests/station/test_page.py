"""The status page in Chromium, served by the real daemon behind real Mosquitto."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from aodstream.cli.demo_run import STATION_WEEK
from aodstream.model.times import DAY_S, iso
from tests.support.daemon import DaemonProcess, wire
from tests.support.page import PATIENCE_MS, chromium, watched_page
from tests.support.servers import Mosquitto, wait_until

BEFORE_THE_WEB = STATION_WEEK.start + 2.4 * DAY_S
PICTURE = "canvas => canvas.toDataURL()"

expect.set_options(timeout=PATIENCE_MS)


def observations(sent):
    return [each for each in sent if each.source == "photometer"]


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """A daemon that has had two days and a morning. The rest of the third day, with its web, is still `to_come`."""
    folder, table = tmp_path_factory.mktemp("page"), STATION_WEEK.config()
    photometer = table["instruments"]["photometer"]
    table["instruments"] |= {f"spare{number}": photometer | {"calibrations": []} for number in range(60)}
    third = STATION_WEEK.day(2)
    morning = [each for each in third if each.time < BEFORE_THE_WEB]
    sent = [*STATION_WEEK.day(0), *STATION_WEEK.day(1), *morning]
    with Mosquitto(folder / "mosquitto") as broker, DaemonProcess(folder / "daemon", table, broker) as daemon:
        broker.publish(wire([*sent, observations(sent)[40]._replace(source="spare0")]))
        wait_until(lambda: daemon.get("/api/v1/instruments/spare0/days/latest")[0] == 200, 60, "the last result")
        yield SimpleNamespace(broker=broker, daemon=daemon, morning=morning, to_come=third[len(morning) :])


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, station):
    with watched_page(browser, station.daemon.url, timezone_id="UTC") as page:
        page.goto(f"{station.daemon.url}/#instrument=photometer")
        expect(page.locator("#aod canvas")).to_be_visible()
        yield page


def test_a_new_point_and_a_new_alert_appear_and_leave_the_users_choices_alone(page, station):
    chart, tip, toggle = page.locator("#aod canvas"), page.locator("#aod .tip"), page.locator("#channels button").first
    seen, point = observations(station.morning), observations(station.to_come)[0]
    expect(page.locator("#figures")).to_contain_text(f"of {len(seen)}")
    toggle.click()
    chart.press("End")
    picture, loaded = chart.evaluate(PICTURE), page.evaluate("performance.timeOrigin")

    station.broker.publish(wire([point]))
    expect(page.locator("#figures")).to_contain_text(f"of {len(seen) + 1}")
    assert chart.evaluate(PICTURE) != picture
    expect(tip).to_contain_text(iso(seen[-1].time)[11:19])
    page.keyboard.press("ArrowRight")
    expect(tip).to_contain_text(iso(point.time)[11:19])
    expect(tip).to_contain_text(re.compile(r"500 nm\s*0\.\d{3} ± 0\.\d{3}"))
    assert "Obstruction" not in page.locator("#firing").text_content()

    station.broker.publish(wire(station.to_come))
    expect(page.locator("#firing")).to_contain_text("Obstruction: signal cut")
    expect(page.locator("#firing")).to_contain_text("look through the collimator")
    expect(page.locator("#history")).to_contain_text("Obstruction")
    expect(page.locator("#instruments a.critical")).to_contain_text("photometer")
    expect(page.locator("[data-panel=reference]")).to_be_visible()
    expect(toggle).to_have_attribute("aria-pressed", "false")
    expect(chart).to_be_focused()
    assert page.evaluate("performance.timeOrigin") == loaded


def test_a_note_stays_text_and_a_phone_needs_no_sideways_scrolling(page, station):
    text = "<script>window.ran = true</script><img src=x>" + "w" * 120
    page.set_viewport_size({"width": 390, "height": 844})
    station.daemon.command("note", "remark", text, "--instrument", "photometer")
    expect(page.locator("#logbook p")).to_have_text(text)
    assert page.locator("#logbook script, #logbook img").count() == 0
    assert page.evaluate("window.ran") is None
    page.locator("#aod canvas").press("End")
    expect(page.locator("#aod .tip")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_an_earlier_day_opens_and_has_an_address(page):
    def shows(day):
        page.locator("#aod canvas").press("Home")
        expect(page.locator("#aod .tip")).to_contain_text(day)

    def opened(date):
        expect(page.locator("#calendar [aria-current]")).to_have_attribute("href", re.compile(date))
        expect(page.locator("#day")).to_have_attribute("aria-busy", "false")

    page.get_by_label("Earlier day").click()
    opened("2024-05-02")
    shows("2 May 2024")
    page.get_by_label("Day or night").fill("2024-05-01")
    opened("2024-05-01")
    assert page.url.endswith("#instrument=photometer&date=2024-05-01")
    page.reload()
    opened("2024-05-01")
    shows("1 May 2024")
    page.get_by_role("button", name="Latest").click()
    opened("2024-05-03")
    shows("3 May 2024")


def test_the_filter_finds_instruments_that_say_why_they_have_no_aod(page):
    links = page.locator("#instruments a")
    assert links.count() == 50
    page.get_by_label("Filter the instruments").fill("spare59")
    links.click()
    expect(page.locator("#next")).to_contain_text("Nothing has come from spare59")
    page.get_by_label("Filter the instruments").fill("spare0")
    links.click()
    expect(page.locator("#day-notice")).to_contain_text("uncalibrated")


def test_a_banner_stands_while_the_daemon_cannot_be_reached(page):
    page.context.set_offline(True)
    page.get_by_label("Earlier day").click()
    expect(page.locator("#unreachable")).to_contain_text("cannot be reached")
    expect(page.locator("#aod canvas")).to_be_visible()
    page.context.set_offline(False)
    expect(page.locator("#unreachable")).to_be_empty()
