"""Chromium on waitress, with the loop in its own thread."""

import queue
import shutil
import threading
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from edge.web.server import Backend, serving
from tests.rig import Rig, at, hourly

expect.set_options(timeout=30_000)


@pytest.fixture
def rig(tmp_path):
    opened, stop = queue.Queue(), threading.Event()

    def loop():
        with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
            del rig.desk.send  # Commands cross threads here, as in the service.
            opened.put(rig)
            while not stop.is_set():
                rig.desk.wait(0.05)
                rig.tick()

    thread = threading.Thread(target=loop)
    thread.start()
    yield opened.get(timeout=60)
    stop.set()
    thread.join()


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        yield browser.new_page(viewport={"width": 800, "height": 480}, timezone_id="America/New_York")


def test_a_resident_washes_and_dries_from_a_browser_in_another_zone(rig, page):
    washer, dryer = page.locator("#machine-washer-1"), page.locator("#machine-dryer-1")
    with ExitStack() as service:
        page.goto(service.enter_context(serving(Backend(rig.desk, None, rig.room.press), 0)))
        washer.get_by_text("Choose").click()
        page.get_by_label("Ready by").select_option("18:00")
        page.get_by_label("Then dry").select_option("dry")
        page.get_by_label("Longest gap").select_option("30")
        page.get_by_text("Plan it").click()
        expect(washer).to_contain_text("ready by 18:00")
        drying = rig.snapshot.jobs[1]
        assert (drying.deadline, drying.max_gap_s) == (at("2026-01-15 17:00Z"), 1800)
        expect(dryer).to_contain_text("Reserved for")
        expect(dryer.get_by_text("Loaded")).to_have_count(0)

        washer.get_by_text("Start now").click()
        expect(washer).to_contain_text("Running until about 09:00")
        rig.clock.advance(3600)
        dryer.get_by_text("Loaded").click()
        expect(dryer).not_to_contain_text("Reserved")
        dryer.get_by_text("Press its button").click()
        expect(dryer).to_contain_text("Running until about 10:00")

        service.close()
        expect(page.get_by_text("does not answer")).to_be_visible()
    assert [rig.room.starts(machine) for machine in ("washer-1", "dryer-1")] == [1, 1]
