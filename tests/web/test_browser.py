"""Chromium on waitress, with the loop in its own thread."""

import queue
import threading
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect

from edge.control.commands import SetFlats, SetTag
from edge.password import Password
from edge.web.server import Backend, serving
from tests.rig import Prices, Rig, at, hourly, site
from tests.service import demo, free_port
from tests.web.test_layout import FAULTS

expect.set_options(timeout=30_000)


@pytest.fixture
def rig(tmp_path):
    opened, stop = queue.Queue(), threading.Event()

    def loop():
        with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
            del rig.command_queue.send  # Commands cross threads here, as in the service.
            opened.put(rig)
            while not stop.is_set():
                rig.command_queue.wait(0.05)
                rig.tick()

    thread = threading.Thread(target=loop)
    thread.start()
    yield opened.get(timeout=60)
    stop.set()
    thread.join()


@pytest.fixture
def page(browser):
    with browser.new_context(
        viewport={"width": 800, "height": 480}, timezone_id="America/New_York"
    ) as context:
        yield context.new_page()


def test_a_resident_washes_and_dries_from_a_browser_in_another_zone(rig, page):
    washer, dryer = page.locator("#machine-washer-1"), page.locator("#machine-dryer-1")
    with ExitStack() as service:
        page.goto(service.enter_context(serving(Backend(rig.command_queue, None, rig.room.press), 0)))
        washer.click()
        page.locator(".choice").click()
        page.get_by_text("Exact times").click()
        page.get_by_label("Ready by").select_option("18:00")
        page.get_by_label("Then dry").select_option("dry")
        page.get_by_label("Longest gap").select_option("30")
        page.get_by_text("Plan it").click()
        expect(washer).to_contain_text("Move to Dryer 1 at")
        drying = rig.snapshot.jobs[1]
        assert (drying.deadline, drying.max_gap_s) == (at("2026-01-15 17:00Z"), 1800)
        expect(dryer).to_contain_text("From Washer 1 at")
        expect(page.get_by_role("button", name="Loaded")).to_have_count(0)

        washer.click()
        page.get_by_text("physical button").click()
        expect(washer).to_contain_text("60 min")
        rig.clock.advance(3600)
        expect(page.get_by_text("Move your laundry from Washer 1 to Dryer 1")).to_be_visible()
        page.get_by_role("button", name="Loaded").click()
        expect(dryer).to_contain_text("60 min")

        service.close()
        expect(page.get_by_text("does not answer")).to_be_visible()
    assert [rig.room.starts(machine) for machine in ("washer-1", "dryer-1")] == [1, 1]


def test_left_alone_the_screen_goes_home_and_dims_only_at_night(rig, page):
    page.clock.install()
    with serving(Backend(rig.command_queue, None), 0) as url:
        page.goto(f"{url}/machines/washer-1")
        page.clock.fast_forward(70_000)
        expect(page).to_have_url(f"{url}/")
        page.wait_for_load_state()
        page.clock.fast_forward(70_000)
        expect(page.locator("body.resting")).to_have_css("filter", "none")
        rig.clock.advance(16 * 3600)
        expect(page.locator("body")).to_have_css("filter", "brightness(0.35)")
        page.locator("h1").click()
        expect(page.locator("body")).to_have_css("filter", "none")


def faults(page):
    page.wait_for_load_state()  # Until then, the page may lack its styles.
    return page.evaluate(FAULTS, page.viewport_size["width"] < 600)


def tap(page, *targets):
    """Each is a selector or a locator that leads on, from a page that must be sound."""
    for target in targets:
        assert faults(page) == [], (page.viewport_size, page.url)
        with page.expect_navigation():
            (page.locator(target) if isinstance(target, str) else target).first.click()


@pytest.mark.parametrize(("pairs", "language"), [(4, "en"), (19, "sv")])
def test_three_taps_fit_each_screen(page, pairs, language):
    errors, weights = [], {}
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on(
        "response", lambda reply: weights.update({reply.url: int(reply.headers.get("content-length", 0))})
    )
    with demo("--pairs", str(pairs), "--speed", "1", "--no-residents") as service:
        page.context.add_cookies([{"name": "language", "value": language, "url": service.url}])
        for number, (width, height) in enumerate([(800, 480), (1280, 720), (720, 1280), (360, 740)], 1):
            page.set_viewport_size({"width": width, "height": height})
            page.goto(service.url)
            tap(page, f"#machine-washer-{number}", ".choice", ".choice:last-child")
            expect(page.locator(f"#machine-washer-{number}")).not_to_have_class("tile free")
        assert errors == []
        assert all(url.startswith(service.url) for url in weights)
        assert sum(weights.values()) < 200_000


def test_offers_with_drying_the_queue_and_a_cancel_fit_the_small_screen(rig, page, nobody_expected):
    with serving(Backend(rig.command_queue, None), 0) as url:
        page.goto(url)
        tap(
            page,
            "#machine-washer-1",
            ".choice",
            "a[href*='dry=dry']",
            "a[aria-current]",
            ".choice:last-child",
        )
        tap(page, "#machine-washer-1", "text=Cancel", "text=Yes, cancel it", "text=Undo")
        tap(page, "a.queue", "text=Join the queue", "text=Leave the queue")
        assert faults(page) == []
    # The waiting load was started, since somebody queued for its machine.
    assert [job.state for job in rig.snapshot.jobs] == ["cancelled", "running"]


def test_the_price_sources_credit_stays_when_the_chart_has_no_room(page, tmp_path, monkeypatch):
    monkeypatch.setattr(Prices, "name", "elprisetjustnu")
    machines = [f"{kind}-{number}" for kind in ("washer", "dryer") for number in range(1, 10)]
    with (
        closing(Rig(tmp_path, site=site(machines))) as rig,
        serving(Backend(rig.command_queue, None), 0) as url,
    ):
        page.goto(url)
        expect(page.locator("figure")).to_be_hidden()
        expect(page.get_by_text("Elpriset just nu.se")).to_be_in_viewport(ratio=1)
        assert faults(page) == []


def test_a_phone_follows_its_link_and_a_flat_books(page, tmp_path):
    errors, lan = [], f"http://127.0.0.1:{free_port()}"
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    Password(tmp_path).set("a long secret")

    with demo("--lan-url", lan, "--speed", "1", "--state-dir", tmp_path) as service:
        page.goto(service.url)
        tap(page, "#machine-washer-1", ".choice", "text=Exact times")
        page.get_by_label("Not before").select_option(index=3)
        page.get_by_label("Ready by").select_option(index=30)
        tap(page, "text=Plan it")
        expect(page.locator("svg.qr")).to_be_visible()
        link = page.locator("[data-link]").get_attribute("data-link")
        tap(page, page.get_by_text("Done"))

        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(link)
        tap(page, page.get_by_text("Start now"))
        expect(page.get_by_text("Running until")).to_be_visible()
        tap(page, page.get_by_text("See what is free"))
        expect(page.locator("#machine-washer-2")).to_contain_text("Free")

        page.goto(f"{lan}/caretaker/")
        assert len(errors) == 1 and "401" in errors.pop()
        page.get_by_label("Password").fill("a long secret")
        tap(page, page.get_by_text("Log in"))
        page.get_by_role("link", name="Flats").click()
        page.get_by_label("Flat numbers").fill("1101")
        tap(page, page.get_by_role("button", name="Add"))
        with page.expect_navigation():
            page.locator("#flat-1101").get_by_text(f"{lan}/my/").click()
        tap(page, page.get_by_text("Book a time"))
        tap(page, page.locator("a.cell.is-free").last, "main button")
        expect(page.locator(".booked")).to_be_visible()
        assert errors == []


def test_a_car_is_planned_in_three_taps_and_changed_from_a_phone(page, tmp_path):
    errors, lan = [], f"http://127.0.0.1:{free_port()}"
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    Password(tmp_path).set("a long secret")

    with demo("--building", "--lan-url", lan, "--speed", "1", "--state-dir", tmp_path) as service:
        page.context.add_cookies([{"name": "language", "value": "sv", "url": service.url}])
        page.goto(service.url)
        tap(page, "#charger-charger-1", "text=60 kWh", ".choice")
        expect(page.get_by_text("hinner bara få")).to_be_visible()
        link = page.locator("[data-link]").get_attribute("data-link")
        tap(page, "[data-link]", "#charger-charger-1.alert")
        page.get_by_label("Språk").click()
        tap(page, "text=English")

        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(link)
        tap(page, "text=Change", "text=5 kWh", ".choice:last-child")
        expect(page.get_by_text("of 5 kWh")).to_be_visible()
        tap(page, "text=Charge now")
        assert errors == []

        page.goto(f"{lan}/caretaker/")
        page.get_by_label("Password").fill("a long secret")
        tap(page, "text=Log in", "nav >> text=The building")
        expect(page.get_by_role("img", name="The power flows now")).to_contain_text("Heat pump")
        assert not any("too wide" in fault for fault in faults(page)) and len(errors) == 1


def test_a_flat_signs_in_by_keypad_and_by_tag(rig, page):
    rig.command_queue.send(SetFlats({"1101": "first", "1102": "second"}))
    rig.command_queue.send(SetTag("1102", "0004211337"))
    with serving(Backend(rig.command_queue, None), 0) as url:
        page.goto(url)
        page.get_by_role("link", name="Sign in").click()
        page.wait_for_url(lambda url: "/sign-in" in url)
        for digit in rig.snapshot.access["1101"].code("first"):
            page.get_by_role("button", name=digit, exact=True).click()
        expect(page.locator("#signed-in")).to_contain_text("Flat 1101")
        page.wait_for_load_state()
        page.keyboard.type("0004211337\n")
        expect(page.locator("#signed-in")).to_contain_text("Flat 1102")
        page.get_by_role("button", name="Sign out").click()
        expect(page.locator("#signed-in")).to_have_text("Sign in")


def test_a_flat_picks_a_time_at_the_screen_signs_in_books_and_moves_it(rig, page):
    rig.command_queue.send(SetFlats({"1101": "secret"}))
    with serving(Backend(rig.command_queue, None), 0) as url:
        page.goto(f"{url}/book")
        page.get_by_role("link", name="13:00 Free").first.click()
        page.wait_for_load_state()
        for digit in rig.snapshot.access["1101"].code("secret"):
            page.get_by_role("button", name=digit, exact=True).click()
        page.get_by_text("Book it").click()
        page.get_by_role("link", name="14:00 Yours").click()
        page.get_by_text("Move to another time").click()
        page.get_by_role("link", name="15:00 Free").first.click()
        page.get_by_text("Move it here").click()
        expect(page.locator(".booked")).to_contain_text("15:00")
    assert [job.earliest for job in rig.snapshot.jobs] == [at("2026-01-15 15:00")]
