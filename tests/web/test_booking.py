import re
from dataclasses import replace

import pytest
import vobject

from edge.control.commands import Book, BookPass, CancelPass, MovePass, Request, SetFlats, Wish
from edge.control.jobs.board import BestTimes, week
from edge.control.jobs.offers import offers
from edge.control.neighbours import lines
from edge.domain.calendar import When
from edge.domain.errors import Conflict, NotFound, Refused
from edge.domain.passes import Group
from edge.domain.site import Rules
from edge.domain.time import DAY, iso
from edge.mqtt.topics import Topics
from edge.reports.bookings import bookings_between
from edge.web.messages import Messenger
from tests.rig import ZONE, at, hourly, site, wall

A = Group(
    name="Room <A>",
    machines=("washer-1", "dryer-1"),
    passes=((7, 10), (10, 13), (13, 16), (16, 19), (19, 22)),
)
HOUSE = site(("washer-1", "washer-2", "dryer-1", "dryer-2"), rules=Rules(groups=(A,)))
DRY = {"machine": "dryer", "program": "dry"}


@pytest.fixture
def room(open_room):
    def opened(**settings):
        rig, screen, phone = open_room(phones=True, **{"site": HOUSE} | settings)
        rig.send(SetFlats({"1101": "first", "1102": "second", "1103": "third"}))
        return rig, screen, phone

    return opened


def book(rig, start, owner="first", **more):
    rig.send(BookPass(owner, A.name, rig.time(start), **more))
    return rig.snapshot.passes[-1]


def wash(rig, deadline=None, owner="first", machine="washer-1", **more):
    wish = Wish(machine=machine, program="wash", deadline=deadline and iso(rig.time(deadline), ZONE), **more)
    return rig.send(Request(wish, "screen", owner))


def outcomes(rig):
    found = bookings_between(rig.store, at("2026-01-01"), at("2026-02-01"))
    return [(wall(one.start), one.flat, one.outcome) for one in found]


def listen(rig):
    """Returns a function that gives the messages since it was last called."""
    told = []

    class Channel:
        def posts(self, message):
            told.append((message.facts["event"], message.facts["flat"], message.facts["text"]))
            return []

    messenger = Messenger(Channel(), rig.snapshot.jobs, None)
    messenger.update(rig.snapshot)

    def heard():
        messenger.update(rig.snapshot)
        return [told.pop(0) for _ in list(told)]

    return heard


def test_a_pass_holds_many_loads_and_refuses_neighbours_but_not_the_button(room):
    rig, _, _ = room()
    book(rig, "10:00")
    rig.run_until("10:00")
    for stranger in (None, "second"):
        with pytest.raises(Conflict, match="booked until 13:00"):
            wash(rig, owner=stranger)
    wash(rig, then=DRY)
    rig.run_until("11:05")
    assert wash(rig).machine == "washer-1"
    rig.run_until("12:10")
    with pytest.raises(Conflict, match="Your pass ends at 13:00"):
        wash(rig)
    rig.press()
    assert (rig.room.starts("washer-1"), outcomes(rig)) == (3, [("10:00", "1101", "used")])


def test_a_walk_in_load_ends_before_a_pass_and_is_not_promised_its_dryer(room):
    rig, _, _ = room(
        site=replace(HOUSE, machines={k: v for k, v in HOUSE.machines.items() if k != "dryer-2"})
    )
    book(rig, "10:00")
    assert wall(rig.wish("18:00").deadline) == "10:00"
    first = rig.wish(None, "washer-2", then=DRY)
    assert wall(rig.snapshot.followers(first)[0].load_at) == "13:00"
    rig.run_until("09:55")
    assert wall(lines(rig.snapshot)["dryer"].next_free) == "14:00"
    with pytest.raises(Conflict, match="neighbour's laundry"):
        book(rig, "13:00", "second")


def test_a_dryer_left_to_the_planner_or_booked_by_the_hour_is_none_of_a_pass(room):
    rig, _, _ = room()
    rig.send(Book("second", at("2026-01-16 10:00"), "wash", "dry"))
    assert [(job.machine, job.choices) for job in rig.snapshot.jobs] == [
        ("washer-2", ()),
        ("dryer-2", ("dryer-2",)),
    ]
    book(rig, "2026-01-16 10:00")
    book(rig, "10:00")
    first = rig.wish("11:30", "washer-2", earliest="09:00", then=DRY)
    assert rig.snapshot.followers(first)[0].machine == "dryer-2"


def test_offers_and_plans_stay_inside_the_flats_passes(room):
    rig, _, _ = room(prices=hourly({12: 0.3, 14: 0.2, 17: 0.01}))
    book(rig, "10:00")
    rig.run_until("09:50")
    wish = Wish(machine="washer-1", program="wash", deadline=None)
    assert wall(offers(rig.snapshot, wish, "first")[-1].ready) == "13:00"
    book(rig, "13:00")
    job = wash(rig, "20:00")
    assert (wall(job.planned_start), wall(job.deadline)) == ("14:00", "16:00")
    rig.run_until("12:00")
    assert outcomes(rig)[0] == ("10:00", "1101", "used")


def test_a_no_show_is_released_to_the_first_in_line_and_both_are_told_once(room):
    rig, _, _ = room()
    heard = listen(rig)
    book(rig, "10:00"), book(rig, "10:00", "second", or_wait=True), book(rig, "10:00", "third", or_wait=True)
    rig.run_until("09:05")
    assert heard() == [("reminder", "1101", "Your pass begins soon: Room <A>, 10:00\u2060–\u206013:00.")]
    rig.restart()
    heard = listen(rig)
    rig.run_until("10:55")
    assert heard() == []
    rig.run_until("11:00")
    assert [told[:2] for told in heard()] == [("released", "1101"), ("pass-given", "1102")]
    rig.restart()
    assert listen(rig)() == []
    rig.run_until("13:00")
    assert [one[1:] for one in outcomes(rig)] == [
        ("1101", "no-show"),
        ("1102", "cancelled"),
        ("1103", "cancelled"),
    ]


def test_neither_an_overrun_nor_an_outage_makes_a_no_show(room):
    rig, _, _ = room()
    book(rig, "10:00"), book(rig, "13:00", "second")
    rig.run_until("09:40")
    rig.press()
    rig.run_until("11:35")
    assert outcomes(rig)[0][2] == "to-come"
    rig.run_until("12:55")
    rig.restart(down_s=4 * 3600)
    rig.run_until("17:30")
    assert [one[2] for one in outcomes(rig)] == ["no-show", "cancelled"]


def test_a_move_is_all_or_nothing_and_frees_the_old_pass(room):
    rig, _, _ = room()
    mine, _, _ = book(rig, "10:00"), book(rig, "13:00", "second"), book(rig, "10:00", "third", or_wait=True)
    before = rig.snapshot.passes
    with pytest.raises(Conflict, match="is taken"):
        rig.send(MovePass("first", mine.id, A.name, rig.time("13:00")))
    with pytest.raises(NotFound):
        rig.send(CancelPass("second", mine.id))
    assert rig.snapshot.passes == before
    rig.send(MovePass("first", mine.id, A.name, rig.time("16:00")))
    assert [one[:2] for one in outcomes(rig)] == [("10:00", "1103"), ("13:00", "1102"), ("16:00", "1101")]


def test_a_booked_washer_moves_with_its_drying_or_not_at_all(room):
    rig, _, phone = room()
    rig.send(Book("first", rig.time("12:00"), "wash", "dry"))
    rig.send(Book("second", rig.time("17:00"), "wash"))
    before = rig.job("1"), rig.job("2")
    assert phone.post("/my/first/bookings/1/move", data={"start": rig.time("16:00")}).status_code == 409
    assert phone.post("/my/second/bookings/1/move", data={"start": rig.time("13:00")}).status_code == 404
    assert (rig.job("1"), rig.job("2")) == before
    assert phone.post("/my/first/bookings/1/move", data={"start": rig.time("13:00")}).status_code == 303
    assert [wall(job.earliest) for job in rig.snapshot.owned_by("first")] == ["13:00", "13:00"]


def test_the_limit_covers_passes_and_washers_and_a_full_flat_is_passed_over(room):
    rig, _, _ = room()
    book(rig, "10:00"), book(rig, "10:00")
    rig.send(Book("first", rig.time("12:00"), "wash"))
    for command in (BookPass("first", A.name, rig.time("16:00")), Book("first", rig.time("16:00"), "wash")):
        with pytest.raises(Conflict, match="2 bookings"):
            rig.send(command)
    wanted = book(rig, "13:00", "second")
    book(rig, "13:00", or_wait=True), book(rig, "13:00", "third", or_wait=True)
    rig.send(CancelPass("second", wanted.id))
    assert [(one.flat, one.state) for one in rig.snapshot.passes[2:]] == [
        ("1101", "waiting"),
        ("1103", "to-come"),
    ]


@pytest.mark.parametrize(
    "start", ["2026-01-14 10:00", "2026-01-15 11:00", "2026-01-15 19:00", "2026-01-22 07:00", 0]
)
def test_a_pass_that_is_past_made_up_closed_or_too_far_ahead_is_refused(room, start):
    rig, _, _ = room(site=replace(HOUSE, rules=Rules(groups=(A,), opening_hours=(When(hours=(7, 21)),))))
    with pytest.raises(Refused, match="cannot be booked"):
        book(rig, start)


def test_a_pass_outlasts_a_new_link_ends_with_its_flat_and_loses_the_name_after_a_week(room):
    rig, _, _ = room()
    book(rig, "10:00"), book(rig, "13:00", "second")
    rig.send(SetFlats({"1101": "renewed", "1102": None}))
    rig.run_until("10:00")
    wash(rig, owner="renewed")
    assert outcomes(rig) == [("10:00", "1101", "used"), ("13:00", "1102", "cancelled")]
    rig.run_until("2026-01-23 08:00", step_s=2 * DAY)
    assert outcomes(rig) == [("10:00", None, "used"), ("13:00", None, "cancelled")]
    assert rig.store.recall("passes") == [] and not any(
        "110" in one.detail[12:] for one in rig.events("pass")
    )


def test_the_board_marks_own_taken_and_best_times_and_names_no_neighbour(room):
    rig, screen, phone = room(prices=hourly({16: 0.1, 17: 0.1, 18: 0.1}))
    book(rig, "10:00"), book(rig, "13:00", "second")
    page = phone.get("/my/first/book").text
    assert re.findall(r'class="cell ([^"]+)"', page)[:5] == [
        "is-free",
        "is-own",
        "is-taken",
        "is-free is-best",
        "is-free",
    ]
    assert "Room &lt;A&gt;" in page and "washer-" not in page
    for text in (
        page,
        screen.get("/book").text,
        phone.get(f"/my/first/book/time?start={rig.time('13:00')}").text,
    ):
        assert not re.search(r"\b1102\b|second", text)
    assert "cell is-own" not in screen.get("/book").text
    assert phone.get("/my/guess/book").status_code == phone.get("/book").status_code == 404


def test_the_days_of_a_week_line_up_when_the_clocks_change(room):
    rig, _, _ = room(now="2026-03-27 08:00")
    days = BestTimes().marked(rig.snapshot, None, week(rig.snapshot, None, None))
    sunday = list(days.values())[2]
    assert {len(cells) for cells in days.values()} == {24}
    assert (sunday[2].state, wall(sunday[3].start), sunday[3].state) == ("closed", "03:00", "free")


def test_at_the_screen_a_flat_signs_in_to_book_and_to_use_its_pass(room):
    rig, screen, _ = room()
    form = {"group": A.name, "start": at("2026-01-15 07:00")}
    assert screen.post("/book", data=form).location.startswith("/sign-in") and not rig.snapshot.passes
    code = {"code": rig.snapshot.access["1101"].code("first")}
    screen.post("/sign-in", data=code)
    assert "first" not in screen.post("/book", data=form, follow_redirects=True).text.replace("the first", "")
    screen.post("/sign-out")
    assert "Booked until 10:00" in screen.get("/").text
    screen.post("/language/sv")
    assert "Tvätt 1 är bokad till 10:00" in screen.get("/machines/washer-1/times?program=wash").text
    screen.post("/sign-in", data=code)
    assert screen.get("/machines/washer-1/times?program=wash").status_code == 200
    screen.post("/machines/washer-1", data={"program": "wash", "at_once": ""})
    assert rig.room.starts("washer-1") == 1


def test_the_calendar_keeps_its_uids_through_moves_and_its_address_is_no_link(room):
    rig, _, phone = room()
    mine, _ = book(rig, "10:00"), book(rig, "13:00", "second")
    rig.send(Book("first", rig.time("12:00"), "wash", "dry"))
    path, token = re.search(r"(/calendar/(\w+)\.ics)", phone.get("/my/first/book").text).groups()

    def events():
        found = vobject.readOne(phone.get(path).text).contents.get("vevent", [])
        return {one.uid.value: (one.summary.value, wall(one.dtstart.value.timestamp())) for one in found}

    before = events()
    assert list(before.values()) == [("Laundry: Room <A>", "10:00"), ("Laundry: Washer 2", "12:00")]
    rig.send(MovePass("first", mine.id, A.name, rig.time("16:00")))
    phone.post("/my/first/bookings/1/move", data={"start": rig.time("13:00")})
    assert [events()[uid][1] for uid in before] == ["16:00", "13:00"]
    assert "first" not in phone.get(path).text and phone.get(f"/my/{token}").status_code == 404
    phone.post(f"/my/first/bookings/{mine.id}/cancel")
    assert len(events()) == 1
    rig.send(SetFlats({"1101": "renewed"}))
    assert phone.get(path).status_code == phone.get("/calendar/å.ics").status_code == 404


def test_a_flat_can_book_a_second_washer_for_the_same_time(room):
    rig, _, phone = room(site=site(("washer-1", "washer-2")))
    rig.send(Book("first", rig.time("12:00"), "wash"))
    link = re.search(r'href="([^"]+another=1)"', phone.get("/my/first/bookings/1").text)[1]
    assert "Book it" in phone.get(link.replace("&amp;", "&")).text
    phone.post("/my/first/book", data={"program": "wash", "start": rig.time("12:00")})
    assert {job.machine for job in rig.snapshot.owned_by("first")} == {"washer-1", "washer-2"}
    assert "another=1" not in phone.get("/my/first/bookings/1").text


def test_no_time_in_the_quiet_hours_is_marked_as_best(room):
    rig, _, _ = room(prices=hourly({26: 0.01, 27: 0.01, 38: 0.3}))
    tomorrow = list(BestTimes().marked(rig.snapshot, None, week(rig.snapshot, None, None)).values())[1]
    assert [wall(cell.start) for cell in tomorrow if cell.is_best] == ["12:00", "13:00", "14:00"]


def test_the_api_and_mqtt_say_whose_pass_has_a_free_machine(room):
    rig, screen, _ = room()

    def told():
        machines = screen.get("/api/v1/state").json["machines"]
        status = Topics("root").of(rig.snapshot)["root/machines/washer-1/status"]
        assert (machines[0]["state"], machines[1]["pass"]) == ("free", None)
        assert status["pass"] == machines[0]["pass"]
        return status["pass"]

    book(rig, "10:00")
    assert told() is None
    rig.run_until("10:05")
    assert told() == {"flat": "1101", "until": "2026-01-15T13:00:00+01:00"}
