"""The status page in Chromium, served by the real daemon behind real Mosquitto."""

import re
import signal
import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from aodstream.cli.demo_run import STATION_WEEK
from aodstream.model.times import DAY_S, iso
from tests.support.daemon import DaemonProcess, wire
from tests.support.page import PATIENCE_MS, TOKEN, chromium, swipe, watched_page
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
    broker = Mosquitto(folder / "mosquitto")
    daemon = DaemonProcess(folder / "daemon", table, broker)
    daemon.table["http"]["token"] = {"file": folder / "token"}
    daemon.save()
    (folder / "token").write_text(f"{TOKEN}\n")
    with broker, daemon:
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


@pytest.fixture
def phone(browser, station):
    """A touch screen in Nepal, where the station's time is UTC by its longitude."""
    options = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
    with watched_page(
        browser, station.daemon.url, refusals=[400, 401], timezone_id="Asia/Kathmandu", **options
    ) as page:
        page.goto(f"{station.daemon.url}/#instrument=photometer&date=2024-05-01")
        expect(page.locator("#aod canvas")).to_be_visible()
        yield page


def save(page, button, token=None):
    if token:
        page.get_by_label("Token").fill(token)
    page.locator("dialog").get_by_role("button", name=button).tap()


def test_a_finger_picks_a_stretch_and_the_daemon_flags_it(phone, station):
    swipe(phone, "#aod canvas", 0.4, 0.6)
    picked = re.findall(r"\d\d:\d\d", phone.locator("#aod .pick-menu b").text_content())
    phone.get_by_role("button", name="Note…", exact=True).tap()
    expect(phone.get_by_label("From (UTC)")).to_have_value(f"2024-05-01T{picked[0]}")
    assert phone.evaluate("document.querySelector('dialog').scrollWidth") <= 390
    save(phone, "Save", "a wrong token")
    expect(phone.locator("dialog .problem")).to_have_text("Not saved: the token is wrong.")
    phone.get_by_label("Bad").tap()
    save(phone, "Save", TOKEN)

    expect(phone.locator("#done")).to_contain_text(f"bad, from 1 May 2024 {picked[0]} UTC")
    (note,) = (each for each in station.daemon.api("notes") if each["kind"] == "bad")
    inside = [each for each in observations(STATION_WEEK.day(0)) if note["start"] <= iso(each.time) <= note["end"]]
    assert 25 < len(inside) < 45  # a fifth of the day
    expect(phone.locator("#inputs")).to_contain_text(re.compile(rf"Channel flags.*logbook {len(inside)} \(all\)"))
    assert phone.evaluate("localStorage.length") == 0
    assert TOKEN not in phone.url + station.daemon.log.read_text()


def test_a_silence_and_a_cleaning_need_the_token_only_once(phone, station):
    station.broker.publish(wire(station.to_come))
    expect(phone.locator("#firing")).to_contain_text("Obstruction")
    phone.get_by_role("button", name="Silence…").tap()
    phone.locator("dialog select").first.select_option("obstruction")
    phone.get_by_label("Reason").fill("<b>on my way</b>")
    phone.get_by_label("Remember").tap()
    save(phone, "Silence", TOKEN)
    expect(phone.locator("#firing")).to_contain_text("silenced until")
    expect(phone.locator("#silences")).to_contain_text(
        re.compile("obstruction of photometer until .* <b>on my way</b>")
    )

    phone.reload()
    phone.get_by_role("button", name="End…").tap()
    save(phone, "End the silence")
    expect(phone.locator("#silences li")).to_have_count(0)
    phone.get_by_role("button", name="Add a note…").tap()
    save(phone, "Save")
    expect(phone.locator("#logbook li").first).to_contain_text("Cleaned")
    assert station.daemon.api("notes")[0]["start"] > iso(time.time() - 60)

    phone.get_by_label("Time zone").select_option("device")
    phone.get_by_role("button", name="Add a note…").tap()
    phone.get_by_label("From (UTC+5:45)").fill("2024-05-04T01:45")
    phone.get_by_label("To (").fill("2024-05-04T01:40")
    save(phone, "Save")
    expect(phone.locator("dialog .problem")).to_have_text("Not saved: “From” lies after “To”.")
    phone.get_by_label("To (").fill("2024-05-04T01:50")
    save(phone, "Save")
    expect(phone.locator("#history")).to_contain_text("it was cleaned")
    expect(phone.locator("#firing")).not_to_contain_text("Obstruction")
    assert "2024-05-03T20:05:00Z" in [each["end"] for each in station.daemon.api("notes")]
    phone.get_by_role("button", name="Forget the token").tap()
    assert phone.evaluate("localStorage.length") == 0


def test_a_reload_reads_the_token_again_and_without_one_the_forms_go(page, station):
    daemon = station.daemon
    daemon.table["http"]["token"]["file"].write_text("short")
    daemon.process.send_signal(signal.SIGHUP)
    expect(page.locator("#troubles")).to_contain_text("http.token is shorter than")
    expect(page.locator("#actions")).to_be_visible()
    del daemon.table["http"]["token"]
    daemon.save()
    daemon.process.send_signal(signal.SIGHUP)
    expect(page.locator("#actions")).to_be_hidden()
    page.locator("#aod canvas").press("Shift+End")
    expect(page.locator("#aod .pick-menu button")).to_have_text(["Zoom", "×"])
