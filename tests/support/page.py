"""Chromium, and the page of a `Rig`'s store without a daemon or a broker."""

import asyncio
import shutil
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Event, Thread

from playwright.sync_api import sync_playwright

from aodstream.daemon.archive import JournalArchive
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.web.gate import Gate
from aodstream.web.server import serving
from aodstream.web.views import StoreViews
from aodstream.web.writes import StoreWrites
from tests.support.servers import HOST, program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PATIENCE_MS = 60_000
TOKEN = "correct-horse-battery-staple"
FACTS = {"running": True, "connected": True, "troubles": {}, "reload_error": None}


@contextmanager
def chromium():
    """Prefer the headless shell. The full browser builds a window for each page, which takes about a second."""
    path = shutil.which("chromium-headless-shell") or program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*QUIET, "--disable-gpu"])
        yield browser
        browser.close()


@contextmanager
def watched_page(browser, url, refusals=(), **options):
    """The page must ask nothing of any other origin, and log no error but for the HTTP statuses in `refusals`."""
    page, requests, errors = browser.new_page(**options), [], []
    page.set_default_timeout(PATIENCE_MS)
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    yield page
    page.close()
    assert {each for each in requests if not each.startswith((f"{url}/", "data:"))} == set()
    expected = ["ERR_INTERNET_DISCONNECTED", *(f"status of {status}" for status in refusals)]
    assert [error for error in errors if not any(each in error for each in expected)] == []


def _across(page, selector, *shares):
    page.locator(selector).scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    return [{"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2} for share in shares]


def drag(page, selector, start, end):
    """With the mouse, between two shares of an element's width."""
    first, last = _across(page, selector, start, end)
    page.mouse.move(**first)
    page.mouse.down()
    page.mouse.move(**last, steps=3)
    page.mouse.up()


def swipe(page, selector, start, end):
    """The same with a finger."""
    first, *later = _across(page, selector, start, (start + end) / 2, end)
    touches = [("touchStart", [first]), *(("touchMove", [each]) for each in later), ("touchEnd", [])]
    session = page.context.new_cdp_session(page)
    for kind, points in touches:
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


@contextmanager
def served(rig, token=None):
    """Yields the address."""
    port, done = Future(), Event()

    async def serve():
        with Database(rig.folder, "read") as db, Database(rig.folder, "write") as writable:
            clock = Clock(lambda: rig.now, lambda: rig.steady)
            views = StoreViews(db, clock, lambda: rig.config, FACTS.copy, lambda: None, JournalArchive)
            writes = StoreWrites(writable, clock, lambda: rig.config, object)
            async with serving(views, writes, Gate(lambda: token, clock.steady), HOST, 0) as number:
                port.set_result(number)
                await asyncio.to_thread(done.wait)

    thread = Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        yield f"http://{HOST}:{port.result(30)}"
    finally:
        done.set()
        thread.join()
