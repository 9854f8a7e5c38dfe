import time
from dataclasses import replace

import pytest

from edge.config.sections import MachineSettings
from edge.control.jobs.offers import offers
from edge.domain.calendar import When
from edge.domain.program import Program
from edge.domain.series import Series
from edge.domain.site import Rules
from edge.web.form import read_wish
from tests.rig import at, hourly, site, wiring

FORM = "/machines/washer-1"
WISH = {"program": "wash", "ready_by": "18:00"}


@pytest.mark.parametrize(
    ("now", "not_before", "ready_by", "earliest", "deadline"),
    [
        ("2026-01-15 20:00", "", "07:00", "2026-01-15 20:00", "2026-01-16 07:00"),
        ("2026-01-15 10:00", "22:00", "12:00", "2026-01-15 22:00", "2026-01-16 12:00"),
        ("2026-01-15 14:05", "14:00", "18:00", "2026-01-15 14:05", "2026-01-15 18:00"),
        ("2026-03-28 20:00", "", "02:30", "2026-03-28 20:00", "2026-03-29 03:30"),
        ("2026-10-24 20:00", "", "07:00", "2026-10-24 20:00", "2026-10-25 06:00Z"),
    ],
)
def test_times_of_day_are_the_next_ones_on_the_rooms_clock(now, not_before, ready_by, earliest, deadline):
    wish = read_wish(site(), "washer-1", WISH | {"not_before": not_before, "ready_by": ready_by}, at(now))
    assert (wish.earliest, wish.deadline) == (at(earliest), at(deadline))


def test_the_hosts_zone_does_not_leak_in(open_room, monkeypatch):
    try:
        with monkeypatch.context() as host:
            host.setenv("TZ", "JST-9")
            time.tzset()
            rig, web = open_room()
            assert "Ready by 18:00" in web.post(FORM, data=WISH, follow_redirects=True).text
    finally:
        time.tzset()
    assert rig.job("1").deadline == at("2026-01-15 17:00Z")


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"ready_by": "08:30"}, "before 10:"), ({"ready_by": "25:00"}, "like 18:00"), ({"gap": "x"}, "gap")],
)
def test_a_refused_form_says_why_and_keeps_the_choices(open_room, change, cause):
    reply = open_room()[1].post(FORM, data=WISH | {"dry": "dry"} | change)
    assert reply.status_code == 422
    assert cause in reply.text.partition('id="error"')[2].partition("</p>")[0]
    assert '<option value="dry" selected>' in reply.text


def test_start_now_needs_no_time(open_room):
    rig, web = open_room()
    web.post(FORM, data={"program": "wash", "at_once": ""})
    assert "60 min" in web.get("/").text
    assert "Running until about 09:00" in web.get(FORM).text
    assert rig.room.starts("washer-1") == 1


def test_an_advised_machine_says_when_to_press_start(open_room):
    advise = wiring("advise", signal=False)
    washer = MachineSettings(kind="washer", programs=("wash",), wiring=advise)
    rig, web = open_room(site=replace(site(), machines={"washer-1": washer}), wiring=advise)
    web.post(FORM, data=WISH)
    assert "Come and press start at 13:00" in web.get(FORM).text
    rig.run_until("13:00")
    assert "Press start now" in web.get("/").text
    web.post("/jobs/1/confirm")
    assert "Running until about 14:00" in web.get(FORM).text


def test_a_failed_start_can_be_tried_again(open_room):
    rig, web = open_room()
    rig.room.jam("washer-1")
    web.post(FORM, data=WISH)
    rig.run_until("13:10")
    assert all(words in web.get(FORM).text for words in ("It did not start", "Start again", "/jobs/1/start"))
    web.post("/jobs/1/start")
    assert rig.room.starts("washer-1") == 2


def test_an_unsure_start_asks_a_person(open_room):
    before_restart, _ = open_room(wiring=wiring("hold-to-start", signal=False))
    before_restart.wish(None)
    _, web = open_room(wiring=wiring("hold-to-start", signal=False))
    assert all(words in web.get(FORM).text for words in ("Did it start?", "It is running", "Start again"))


def test_estimates_and_simulation_are_marked(open_room):
    _, web = open_room(prices=Series.of(), site=site(simulated=True))
    page = web.post(FORM, data=WISH | {"not_before": "12:00"}, follow_redirects=True).text
    assert all(words in page for words in ("Simulated", "Some prices are estimated"))
    assert "about " in web.get("/machines/dryer-1/times?program=dry").text


def test_a_real_room_has_no_marks_and_no_pretend_buttons(open_room):
    page = open_room()[1].get(FORM).text
    assert [words for words in ("Simulated", "estimated", "/press") if words in page] == []


def test_users_text_stays_text(open_room):
    text = "<b>{{ 7*7 }} %s</b>"
    room = site(programs={"wash": Program(name=text, minutes=60, kwh=1)}, name=text)
    room.machines["washer-1"] = room.machines["washer-1"].model_copy(update={"name": text})
    _, web = open_room(site=room)
    refused = web.post(FORM, data=WISH | {"program": text})
    for reply in (refused, web.post(FORM, data=WISH, follow_redirects=True), web.post("/jobs/<b>/start")):
        assert "&lt;b&gt;{{ 7*7 }} %s&lt;/b&gt;" in reply.text
        assert "<b>" not in reply.text


def test_a_busy_room_offers_only_a_short_wait_and_says_why(open_room, nobody_expected):
    rig, web = open_room(
        site=site(("washer-1", "washer-2"), rules=Rules(busy_delay_minutes=60)), prices=hourly({10: 0.1})
    )
    assert "saves" in web.get(f"{FORM}/times?program=wash").text
    rig.press("washer-2")
    page = web.get(f"{FORM}/times?program=wash").text
    assert [words in page for words in ("saves", "The room is busy", "Exact times")] == [False, True, False]


def test_a_lone_washer_dryer_offers_its_own_drying(open_room):
    programs = {"tumble": Program(minutes=30, kwh=1)}
    rig, web = open_room(site=site(["washer-dryer-1"], programs))
    assert "dry=tumble" in web.get("/machines/washer-dryer-1/times?program=wash").text
    web.post("/machines/washer-dryer-1", data={"program": "wash", "dry": "tumble", "at_once": ""})
    assert rig.job("1").program == "wash+tumble"


@pytest.mark.parametrize("now", ["21:05", "22:30"])
def test_near_closing_time_the_offers_are_for_the_next_morning(open_room, nobody_expected, now):
    rig, _ = open_room(
        now=f"2026-01-15 {now}",
        prices=hourly({31: 0.1}),
        site=site(rules=Rules(opening_hours=(When(hours=(7, 22)),))),
    )
    found = offers(rig.snapshot, read_wish(rig.site, "washer-1", {"program": "wash", "at_once": ""}, rig.now))
    assert len(found) > 1
    assert all(at("2026-01-16 08:00") <= offer.ready <= at("2026-01-16 22:00") for offer in found[1:])


def test_a_wash_that_failed_is_not_sent_to_the_dryer(open_room):
    rig, web = open_room()
    rig.room.jam("washer-1")
    wash, _ = rig.wash_and_dry(None)
    rig.run_until("08:10")
    assert rig.job(wash).state == "failed"
    assert "Move your laundry" not in web.get("/").text


@pytest.mark.parametrize(("prices", "is_a_range"), [({}, False), ({15: 0.1}, True)])
def test_a_flat_price_is_not_shown_as_a_range(open_room, prices, is_a_range):
    _, web = open_room(prices=hourly(prices))
    [caption] = [line for line in web.get("/").text.splitlines() if "per kWh" in line]
    assert (" to " in caption) == is_a_range
