"""The caretaker's pages and the board's report in Chromium, on the real service."""

import re

from playwright.sync_api import expect

from edge.password import Password
from tests.service import demo, eventually
from tests.web.test_browser import page  # noqa: F401


def test_a_caretaker_walks_the_pages_in_swedish_and_prints_the_boards_page(page, tmp_path):  # noqa: F811
    Password(tmp_path).set("a long secret")
    with demo("--speed", "3600", "--state-dir", tmp_path) as service:
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(f"{service.url}/caretaker/")
        page.get_by_label("Password").fill("a long secret")
        page.get_by_text("Log in").click()
        page.locator("#machine-dryer-1").get_by_text("Mark out of order").click()
        page.get_by_text("Svenska").click()
        expect(page.locator("#verdict")).to_contain_text("ses över")
        for name in ("Användning", "Planen", "Inställningar", "Besparing"):
            page.get_by_role("link", name=name).click()
            expect(page.locator("nav [aria-current]")).to_have_text(name)
            assert page.evaluate("document.documentElement.scrollWidth") == 360

        def has_run():  # It presses again and again, since the demo's month may turn meanwhile.
            page.request.post(f"{service.url}/api/v1/demo/machines/washer-1/press")
            page.reload()
            return page.locator(".sum").count()

        eventually(has_run, "a finished run")
        page.get_by_label("Vad installationen kostade").fill("450")
        with page.expect_download() as download:
            page.get_by_text("Spara rapporten").click()
        download.value.save_as(report := tmp_path / "report.html")
    page.goto(report.as_uri())
    expect(page.locator("#board")).to_contain_text("450,00")
    page.evaluate("document.body.replaceChildren(document.querySelector('#board'))")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) == 1
