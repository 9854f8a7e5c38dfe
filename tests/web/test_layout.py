"""Every resident's page, in Chromium, at each size of screen and room, and in each language.

A page is drawn once for each room and language. Set LAYOUT_PICTURES to a folder for pictures in English.
"""

import os
import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import urljoin

import pytest

from edge.control.commands import BookPass, Cancel, JoinQueue, MarkOutOfOrder, Request, SetFlats, Wish
from edge.domain.passes import Group
from edge.domain.program import Program
from edge.domain.site import Rules
from edge.domain.time import iso
from edge.language import LANGUAGES, translations
from edge.web.drawing import RoomView
from tests.rig import ZONE, at, hourly, site
from tests.web.test_building import garage

FAULTS = Path(__file__).with_name("layout.js").read_text()
SCREENS = [(800, 480), (1280, 720), (720, 1280)]
PHONE = (360, 740)
STRETCHED = "stretched"
PRICES = hourly(
    dict(enumerate([0.6] * 6 + [1.1, 1.6, 1.9, 1.5, 1, 0.7, 0.4, 0.1, 0.3, 0.8, 1.4, 2, 1.8, 1.3]))
)
PASSES = ((7, 10), (10, 13), (13, 16), (16, 19), (19, 22))
PROGRAMS = {
    "wash": Program(name="Cotton 40°", minutes=60, kwh=1),
    "eco": Program(name="Eco", minutes=157, kwh=1),
    "dry": Program(name="Cupboard dry", minutes=60, kwh=2),
}
BLANK = '<!doctype html><meta charset="utf-8"><body><script src="/static/fit.js"></script>'
SHOW = """async (html) => {
  const fresh = new DOMParser().parseFromString(html, "text/html");
  const wanted = [...fresh.querySelectorAll("link[rel=stylesheet]")].map((link) => link.getAttribute("href"));
  window.sheets ??= {};
  for (const href of wanted.filter((href) => !sheets[href])) {
    sheets[href] = Object.assign(document.createElement("link"), { rel: "stylesheet", href });
    await new Promise((onload) => document.head.append(Object.assign(sheets[href], { onload })));
  }
  for (const [href, link] of Object.entries(sheets)) link.sheet.disabled = !wanted.includes(href);
  if (!window.font) window.font = await document.fonts.load("1em Inter");
  document.body.replaceWith(fresh.body);
  fit();
}"""
# All pages in one call, so that Chromium lays each out but spends no time on painting it.
FAULTS_OF_EACH = f"""async ([pages, mayScroll]) => {{
  const show = {SHOW}, found = [];
  const faults =
{FAULTS};
  for (const html of pages) {{
    await show(html);
    found.push(faults(mayScroll));
  }}
  return found;
}}"""


def stretch(text):
    """Makes each word of four letters or more twice as long, up to the 14 of "Pyykinpesukone"."""
    return re.sub(r"(?<!%\()\b[A-Za-z]{4,}", lambda word: (word[0] + word[0].lower())[:14], text)


def room_of(pairs, long_names):
    machines = [f"{kind}-{n}" for kind in ("washer", "dryer") for n in range(1, pairs + 1)]
    room = site(machines, PROGRAMS)
    if not long_names:
        return room
    names = {"washer": "Grovtvättmaskin vid fönstret", "dryer": "Wäschetrockner Electrolux"}
    return replace(
        room,
        name="Bostadsrättsföreningen Kastanjen",
        machines={
            key: one.model_copy(update={"name": f"{names[one.kind]} {key[-1]}B"})
            for key, one in room.machines.items()
        },
        programs={
            key: one.model_copy(update={"name": f"Pflegeleichtprogramm {one.name}"})
            for key, one in room.programs.items()
        },
    )


def a_morning(rig, pairs):
    """Takes the room through each state. At each stop, yields a name and the screen's and phone's paths."""
    washer, last = "/machines/washer-1", f"washer-{pairs}"
    rig.send(SetFlats({"1101": "flat"}))
    choosing = [washer, f"{washer}/times?program=wash", f"{washer}/times?program=wash&dry=dry"]
    yield "empty", ["/", *choosing, f"{washer}/window", f"{washer}/fault", "/sign-in"], ["/my/flat"]

    then = {"machine": "dryer", "program": "dry"}
    wish = Wish(machine="washer-1", program="wash", deadline=iso(at("2026-01-15 18:00"), ZONE), then=then)
    waiting = rig.send(Request(wish, "screen", "mine"))
    yield (
        "waiting",
        ["/", washer, f"/jobs/{waiting.id}/cancel", "/link/mine"],
        ["/my/mine", f"/my/mine/jobs/{waiting.id}/cancel"],
    )
    rig.send(Cancel(waiting.id))
    yield "cancelled", ["/", washer], []

    rig.wash_and_dry(None, "washer-1", "dryer")
    rig.run_until("08:30", 1800)
    if pairs > 2:
        rig.room.jam(last)
        rig.send(MarkOutOfOrder(f"dryer-{pairs}", True))
    for n in range(2, pairs + 1):
        if n % 3 == 0:
            rig.wish(None, f"washer-{n}", "eco")
        elif n == 2 or n % 3 == 1:
            rig.wash_and_dry(None, f"washer-{n}", "dryer")
        else:
            rig.wish("16:00", f"washer-{n}")
    yield "running", [washer], []
    rig.run_until("09:10", 1800)
    yield "busy", ["/", washer, f"/machines/{last}", f"/machines/dryer-{pairs}"], ["/"]
    rig.send(JoinQueue("washer", "next"))
    yield "queue", ["/", "/queue/washer?own=1", "/link/next"], ["/my/next"]


def bookings(rig, screen, group):
    rig.send(SetFlats({"1101": "flat", "1102": "other"}))
    rig.send(BookPass("other", group.name, rig.time("13:00")))
    rig.send(BookPass("flat", group.name, rig.time("10:00")))
    screen.post("/sign-in", data={"code": rig.snapshot.access["1101"].code("flat")})
    free, taken = (f"/book/time?start={rig.time(time)}" for time in ("16:00", "13:00"))
    paths = [
        "/book",
        "/book?group=",
        free,
        taken,
        f"{free}&group=",
        f"/bookings/{rig.snapshot.passes[-1].id}",
    ]
    yield "booked", ["/", "/machines/washer-1", *paths], [f"/my/flat{path}" for path in ["", *paths]]


def cars(rig, screen):
    yield "car", ["/", "/chargers/a", "/chargers/a?kwh=20"], []
    screen.post("/chargers/a", data={"kwh": 20, "departure": at("2026-01-15 12:00")})
    yield "short", ["/", "/chargers/a"], []


@pytest.fixture
def draw_all(monkeypatch):
    """Returns each page of the stops as {name: (HTML, whether it is a phone's)}, in every language."""

    def drawn(stops, screen, phone):
        pages = {}
        for stop, *paths in stops:
            for language in [*LANGUAGES, STRETCHED]:
                with monkeypatch.context() as patch:
                    if language == STRETCHED:
                        patch.setattr(translations("en"), "gettext", stretch)
                        patch.setattr(translations("en"), "ugettext", stretch)
                        # The home view in plain English is cached.
                        patch.setattr(RoomView, "_drawn", property(lambda _: {}), raising=False)
                    for client, its_paths in zip((screen, phone), paths, strict=True):
                        code = "en" if language == STRETCHED else language
                        client.set_cookie(
                            "language", code, domain="laundry.test" if client is phone else "localhost"
                        )
                        for path in its_paths:
                            reply = client.get(path)
                            assert reply.status_code == 200, (stop, path)
                            assert f'<html lang="{code}"' in reply.text
                            if language == STRETCHED:  # The longest, and so the heaviest.
                                assert weight(client, reply.data) < 200_000, (stop, path)
                            name = f"{stop} {language} {'phone' if client is phone else 'screen'} {path}"
                            pages[name] = reply.text, client is phone
        return pages

    return drawn


@pytest.fixture
def canvas(browser):
    """One tab with the product's own static files, which shows one page after another."""
    static = Path(__file__).parents[2] / "edge" / "web"

    def serve(route):
        if path := route.request.url.removeprefix("http://layout.test/"):
            route.fulfill(path=static / path)
        else:
            route.fulfill(body=BLANK, content_type="text/html")

    with browser.new_context() as context:
        context.route("**/*", serve)
        tab = context.new_page()
        tab.goto("http://layout.test/")
        yield tab


def assert_whole(canvas, pages, may_scroll=False):
    found = []
    for size in [*SCREENS, PHONE]:
        canvas.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        shown = {name: html for name, (html, on_phone) in pages.items() if size == PHONE or not on_phone}
        each = canvas.evaluate(FAULTS_OF_EACH, [list(shown.values()), size == PHONE or may_scroll])
        for (name, html), faults in zip(shown.items(), each, strict=True):
            if faults:
                found.append(f"{size} {name}: {faults[:4]}")
            if (folder := os.environ.get("LAYOUT_PICTURES")) and " en " in name:
                test = os.environ["PYTEST_CURRENT_TEST"].partition("[")[2].partition("]")[0]
                canvas.evaluate(SHOW, html)
                canvas.wait_for_timeout(100)  # The icons load anew.
                canvas.screenshot(path=Path(folder, re.sub(r"\W+", "-", f"{test} {size[0]} {name}") + ".png"))
    assert not found, "\n".join(found)


def weight(client, text, base="/", seen=None):
    """The bytes of a page and of all that it loads, which must come from the controller."""
    seen, size = set() if seen is None else seen, len(text)
    for found in re.finditer(rb'(?:<(?:link|use)[^>]* href="| src="|url\("?+|@import ")([^")#]+)', text):
        path = urljoin(base, found[1].decode())
        if path not in seen and not path.startswith("data:"):
            assert re.match(r"/\w", path), path
            seen.add(path)
            with client.get(path) as reply:
                assert reply.status_code == 200, path
                size += weight(client, reply.data, path, seen)
    return size


@pytest.mark.parametrize(
    ("pairs", "long_names"),
    [(1, False), (2, False), (4, False), (9, False), (19, False), (2, True), (9, True)],
)
def test_every_page_is_whole_and_light(open_room, nobody_expected, draw_all, canvas, pairs, long_names):
    rig, screen, phone = open_room(phones=True, site=room_of(pairs, long_names), prices=PRICES)
    stops = a_morning(rig, pairs)
    if (
        pairs != 2
    ):  # Only the home view depends on the room's size, and these stops show all that it can hold.
        stops = (
            (stop, ["/"], ["/"] * (stop == "busy"))
            for stop, *_ in stops
            if stop in ("waiting", "busy", "queue")
        )
    pages = draw_all(stops, screen, phone)
    assert_whole(canvas, pages, may_scroll=long_names and pairs > 4)


def test_the_pages_of_cars_are_whole(open_room, draw_all, canvas):
    rig, screen, phone = open_room(phones=True, site=room_of(4, False), building=garage, prices=PRICES)
    assert_whole(canvas, draw_all(cars(rig, screen), screen, phone))


def test_the_pages_of_bookings_are_whole(open_room, draw_all, canvas):
    group = Group(name="Stora tvättstugan", machines=("washer-1", "dryer-1"), passes=PASSES)
    room = replace(room_of(2, False), rules=Rules(groups=(group,)))
    rig, screen, phone = open_room(phones=True, site=room, prices=PRICES)
    assert_whole(canvas, draw_all(bookings(rig, screen, group), screen, phone))


def test_the_check_sees_each_kind_of_fault(open_room, canvas):
    spoilers = {
        "broken word: Free": ".tile .state { width: 1.8em; white-space: normal; overflow-wrap: anywhere }",
        "clipped: begin": ".detail { width: 20px; white-space: nowrap; overflow: hidden }",
        "overlaps: Free": ".tile .state { grid-area: name; padding-left: 1em }",
        "too wide": ".wall { min-width: 900px }",
        "too tall": ".wall { min-height: 900px }",
        "small target": "summary.button { min-height: 30px }",
        "faint: Free": ".free .state { color: #aaa }",
    }
    canvas.set_viewport_size({"width": 800, "height": 480})
    home = open_room(site=room_of(2, False))[1].get("/").text
    canvas.evaluate(SHOW, home)
    for fault, style in spoilers.items():
        assert canvas.evaluate(FAULTS, False) == []
        sheet = canvas.add_style_tag(content=style)
        assert any(found.startswith(fault) for found in canvas.evaluate(FAULTS, False)), fault
        sheet.evaluate("sheet => sheet.remove()")
    spoilt = home.replace("</main>", f"<style>{spoilers['faint: Free']}</style></main>")
    with pytest.raises(AssertionError, match=r"^\(800, 480\) spoilt: \['faint: Free"):
        assert_whole(canvas, {"sound": (home, False), "spoilt": (spoilt, False), "last": (home, False)})
