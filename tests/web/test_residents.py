"""What a resident is shown, from the offer until the drum is empty."""

import html
import json
import re

import pytest

from edge.control.commands import JoinQueue, Request, SetFlats, Wish
from edge.domain.time import HOUR
from edge.web.messages import Messenger
from tests.rig import hourly, site, wall, wiring

WASHER = "/machines/washer-1"
PAIRS = ("washer-1", "washer-2", "dryer-1", "dryer-2")


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def read(client, path):
    reply = client.get(path)
    assert reply.status_code == 200
    return words(reply.text)


def tile(client, machine):
    return words(re.search(rf'(?s)<a id="machine-{machine}".*?</a>', client.get("/").text)[0])


def offers(web, path=WASHER, program="wash", dry=""):
    """Each offer's words, and the form that a tap on it sends."""
    page = web.get(f"{path}/times?program={program}&dry={dry}").text
    found = re.findall(r'(?s)name="offer" value="(.*?)">(.*?)</button>', page)
    return [
        (words(text), {"program": program, "dry": dry, "offer": html.unescape(body)}) for body, text in found
    ]


def recommended(web, *where, **choices):
    (offer,) = [one for one in offers(web, *where, **choices) if "Recommended" in one[0]]
    return offer


def tap(web, form, path=WASHER):
    reply = web.post(path, data=form, follow_redirects=True)
    assert reply.status_code == 200, words(reply.text)
    return words(reply.text)


def listen(rig):
    """The facts of each message from now on."""
    heard = []

    class Listener:
        def posts(self, message):
            heard.append(message.facts | {"owner": message.owner})
            return []

    messenger, tick = Messenger(Listener(), rig.snapshot.jobs, None), type(rig).tick
    messenger.update(rig.snapshot)
    rig.tick = lambda: (tick(rig), messenger.update(rig.snapshot))
    return heard


def told(heard, event):
    return [(one["owner"], one["text"]) for one in heard if one["event"] == event]


@pytest.fixture
def cheap_at_ten(open_room, nobody_expected):
    return lambda **settings: open_room(
        **{"prices": hourly({10: 0.1, 11: 0.1}), "site": site(PAIRS)} | settings
    )


def test_with_nothing_to_gain_there_is_one_offer(open_room):
    rig, web = open_room(prices=hourly())
    ((text, form),) = offers(web)
    assert "Start now Done at 09:00" in text and "Recommended: now is a good time" in text
    tap(web, form)
    assert rig.room.starts("washer-1") == 1


def test_the_only_washer_is_not_held_for_a_day_to_save_little(open_room):
    _, web = open_room(now="2026-01-15 06:45", prices=hourly({27: 0.94}))
    assert [json.loads(form["offer"]).get("start_now") for _, form in offers(web)] == [True]


def test_what_an_offer_says_stands_on_each_page_and_no_start_is_stated(cheap_at_ten):
    rig, web, phone = cheap_at_ten(phones=True)
    text, form = recommended(web, dry="dry")
    assert "saves" in text and "power is cheaper around" in text
    shown = tap(web, form)
    rig.run_until("08:20")
    wash, drying = rig.snapshot.jobs
    move = f"Move to Dryer {drying.machine[-1]} at {wall(drying.load_at)}"
    assert text.startswith(f"Ready by {wall(drying.deadline)}")
    for page in (text, shown, tile(web, "washer-1"), read(web, WASHER), read(phone, f"/my/{wash.owner}")):
        assert move in page and "Starts at" not in page
    assert f"From Washer 1 at {wall(drying.load_at)}" in tile(web, drying.machine)


def test_no_offer_needs_anybody_at_night(open_room, nobody_expected):
    _, web = open_room(now="2026-01-15 17:29", site=site(PAIRS), prices=hourly({25: 0.1, 26: 0.1, 27: 0.1}))
    moves = [re.search(r"Move to Dryer \d at (\d\d:\d\d)", text)[1] for text, _ in offers(web, dry="dry")]
    assert len(moves) > 1 and all("07:00" <= time <= "23:00" for time in moves)


def test_a_stale_offer_leads_to_fresh_ones(cheap_at_ten):
    rig, web = cheap_at_ten()
    _, form = recommended(web)
    rig.run_until("13:00")
    reply = web.post(WASHER, data=form)
    assert (reply.status_code, rig.snapshot.jobs) == (422, ())
    assert "no longer holds" in reply.text and 'name="offer"' in reply.text


@pytest.mark.parametrize(
    "offer", ["{", "[]", '{"machine": "washer-2", "program": "wash", "start_now": true}']
)
def test_an_offer_that_is_damaged_or_for_another_machine_is_refused(cheap_at_ten, offer):
    rig, web = cheap_at_ten()
    reply = web.post(WASHER, data={"program": "wash", "offer": offer})
    assert (reply.status_code, "cannot be read" in reply.text, rig.snapshot.jobs) == (422, True, ())


@pytest.mark.parametrize(
    ("kind", "order"), [("start-in", "Set the delay to 2 h"), ("finish-in", "Set “finish in” to 3 h")]
)
def test_a_timer_is_to_be_set_as_the_offer_says(cheap_at_ten, kind, order):
    rig, web = cheap_at_ten(wiring=wiring("timer", relay_pin=None, timer={"kind": kind}))
    assert "Press start on the machine now" in offers(web)[0][0]
    text, form = recommended(web)
    assert order in text and order in tap(web, form)
    rig.run_until("08:30")
    assert order not in read(web, WASHER)
    assert all("on the machine too" in read(web, path) for path in (WASHER, "/jobs/1/cancel"))


def test_a_dryers_timer_is_told_after_loaded(open_room):
    wirings = {"washer-1": wiring(), "dryer-1": wiring("timer", relay_pin=None)}
    rig, web = open_room(wiring=wirings)
    text, form = offers(web, dry="dry")[0]
    assert "and set its timer" in text
    tap(web, form)
    rig.run_until("09:10")
    assert "Press start on the machine now" in tap(web, {}, "/jobs/2/loaded")


def test_an_advised_machine_is_never_offered_as_if_it_started_itself(cheap_at_ten):
    _, web = cheap_at_ten(wiring=wiring("advise", signal=False))
    text, form = recommended(web)
    assert all("Come and press start at 10:00" in page for page in (text, tap(web, form)))


def test_with_nine_dryings_due_each_finds_their_own_and_loads_the_one_shown(open_room):
    numbers = range(1, 10)
    rig, web = open_room(site=site([f"{kind}-{n}" for kind in ("washer", "dryer") for n in numbers]))
    dryings = [rig.wash_and_dry(None, f"washer-{n}", "dryer")[1] for n in numbers]
    rig.run_until("09:10")
    assert "Tap your washer" in read(web, "/")
    for n, drying in zip(numbers, dryings, strict=True):
        dryer = "dryer-" + re.search(r"Move to Dryer (\d)", tile(web, f"washer-{n}"))[1]
        assert f"From Washer {n}" in tile(web, dryer)
        page = web.get(f"/machines/washer-{n}").text
        assert re.findall(r'/jobs/(\d+)/loaded">\s*<input [^>]*value="(.*?)"', page) == [(drying.id, dryer)]
        tap(web, {"machine": dryer}, f"/jobs/{drying.id}/loaded")
    assert [rig.room.starts(f"dryer-{n}") for n in numbers] == [1] * 9


def test_loaded_starts_the_dryer_that_was_shown_though_the_plan_has_another(cheap_at_ten):
    rig, web = cheap_at_ten()
    _, drying = rig.wash_and_dry(None, dryer="dryer")
    rig.run_until("09:10")
    (other,) = {"dryer-1", "dryer-2"} - {rig.job(drying).machine}
    tap(web, {"machine": other}, f"/jobs/{drying.id}/loaded")
    assert rig.room.starts(other) == 1


@pytest.mark.parametrize("by_phone", [False, True])
def test_a_wash_is_done_until_it_is_emptied(open_room, by_phone):
    rig, web, phone = open_room(phones=True)
    tap(web, offers(web)[0][1])
    link = f"/my/{rig.job('1').owner}"
    rig.run_until("10:30")
    assert all(
        "Done since 09:00" in page for page in (tile(web, "washer-1"), read(web, WASHER), read(phone, link))
    )
    phone.post(f"{link}/jobs/1/emptied") if by_phone else web.post(f"{WASHER}/emptied")
    assert "Free" in tile(web, "washer-1")
    rig.wish(None)
    rig.run_until("12:00")
    phone.post(f"{link}/jobs/1/emptied")
    assert "Done since 11:30" in tile(web, "washer-1")


def test_a_cancel_is_asked_for_told_to_the_owner_and_can_be_undone(cheap_at_ten):
    rig, web, _ = cheap_at_ten(phones=True)
    tap(web, recommended(web, dry="dry")[1])
    heard, (wash, drying) = listen(rig), rig.snapshot.jobs
    assert 'href="/jobs/1/cancel"' in web.get(WASHER).text
    assert "Is this your laundry?" in read(web, "/jobs/1/cancel") and rig.job("1").state == "waiting"
    assert "Undo" in tap(web, {}, "/jobs/1/cancel")
    assert "may still be in it" in tile(web, "washer-1")
    assert [owner for owner, _ in told(heard, "cancelled")] == [wash.owner]
    assert web.post("/jobs/1/undo").location == "/"
    again = rig.job("4")
    assert (again.owner, again.load_at, again.deadline) == (wash.owner, drying.load_at, drying.deadline)
    assert web.post("/jobs/1/undo").status_code == 409


def test_ready_by_is_changed_at_the_screen_and_the_owner_hears(cheap_at_ten):
    rig, web, _ = cheap_at_ten(phones=True)
    tap(web, recommended(web, dry="dry")[1])
    heard, (wash, drying) = listen(rig), rig.snapshot.jobs
    assert f'<option value="{drying.deadline}" selected>' in web.get(WASHER).text
    for deadline in (rig.time("08:30"), "soon"):
        refused = web.post("/jobs/1/change", data={"deadline": deadline})
        assert (
            refused.status_code == 422 and 'id="error"' in refused.text and "/jobs/1/change" in refused.text
        )
    assert rig.job(drying).deadline == drying.deadline and heard == []
    assert web.post("/jobs/2/change", data={"deadline": rig.time("15:00")}).status_code == 409
    tap(web, {"deadline": rig.time("15:00")}, "/jobs/1/change")
    assert rig.job(drying).deadline == rig.time("15:00")
    assert told(heard, "time-changed") == [
        (wash.owner, "The time for your load in Washer 1 has changed. It is now to be ready by 15:00.")
    ]


def test_the_screen_has_a_queue_only_while_all_are_taken(open_room):
    rig, web = open_room()
    assert "next free" not in read(web, "/")
    assert [web.post(f"/queue/{kind}").status_code for kind in ("washer", "oven")] == [409, 404]
    rig.wish(None)
    assert "Washers: next free at 09:00" in read(web, "/")
    tap(web, {}, "/queue/washer")
    assert "This is your number. Number 2: place 2 in line" in tap(web, {}, "/queue/washer")
    web.post("/tickets/1/leave")
    rig.run_until("09:00")
    web.post(f"{WASHER}/emptied")
    assert "Kept for number 2" in tile(web, "washer-1")


def test_a_phone_queues_with_a_new_link_and_both_neighbours_hear(open_room):
    rig, web, phone = open_room(phones=True)
    tap(web, offers(web)[0][1])
    heard = listen(rig)
    assert "Washers: next free at 09:00" in read(phone, "/")
    link, second = (phone.post("/queue/washer").location for _ in range(2))
    assert phone.post("/queue/washer").status_code == 429
    assert "Number 2: place 2 in line" in read(phone, second)
    assert phone.post(f"{second}/queue/washer/leave").location == "/"
    rig.run_until("09:15")
    turn = "Number 1: it is your turn. Washer 1 is kept until 09:20."
    assert turn in read(phone, link) and told(heard, "turn") == [(link.rpartition("/")[2], turn)]
    assert [owner for owner, _ in told(heard, "wanted")] == [rig.job("1").owner]


def test_a_flat_queues_once_and_the_screen_gives_a_link(open_room):
    rig, web, phone = open_room(phones=True)
    rig.send(SetFlats({"1101": "first"}))
    rig.wish(None)
    assert "/my/first/queue/washer" in phone.get("/my/first").text
    phone.post("/my/first/queue/washer"), phone.post("/my/first/queue/washer")
    assert "Number 2: place 2 in line" in tap(web, {}, "/queue/washer")


def test_a_queue_makes_the_room_busy(cheap_at_ten):
    rig, web = cheap_at_ten()
    rig.wish(None, "washer-2")
    rig.send(JoinQueue("washer")), rig.send(JoinQueue("washer"))
    assert "Recommended: the room is busy" in recommended(web)[0]
    assert "short wait" not in read(web, f"{WASHER}/times?program=wash")


def test_the_owner_hears_when_to_move_and_of_another_dryer(cheap_at_ten):
    rig, web, _ = cheap_at_ten(phones=True)
    tap(web, offers(web, dry="dry")[0][1])
    heard, promised = listen(rig), rig.job("2")
    rig.run_until("08:50")
    rig.wish(None, promised.machine, "dry")
    rig.run_until("09:30")
    other = f"Dryer {rig.job('2').machine[-1]}"
    assert rig.job("2").machine != promised.machine
    assert told(heard, "machine-changed") == [
        (promised.owner, f"Your dryer has changed. Move your laundry to {other} instead.")
    ]
    assert told(heard, "move") == [(promised.owner, f"It is time to move your laundry to {other}.")]


@pytest.mark.parametrize("by_api", [False, True])
def test_a_start_that_makes_a_neighbour_late_wins_and_both_are_told(open_room, by_api):
    rig, web = open_room(site=site(PAIRS, fuse_kw=1.5), prices=hourly({8: 5}))
    wish = Wish(machine="washer-2", program="wash", deadline="2026-01-15T10:00:00+01:00")
    neighbour = rig.send(Request(wish, "screen", "secret"))
    rig.run_until(rig.job(neighbour).planned_start - HOUR // 4)
    heard = listen(rig)
    if by_api:
        body = {"machine": "washer-1", "program": "wash", "start_now": True}
        assert web.post("/api/v1/jobs", json=body).json["made_late"] == [neighbour.id]
    else:
        assert "laundry in Washer 2 will now be late" in tap(web, offers(web)[0][1])
    rig.run_until("11:00")
    assert rig.room.starts("washer-1") == 1
    assert [owner for owner, _ in told(heard, "late")] == ["secret"]


def test_the_default_busy_rule_neither_speaks_of_a_short_wait_nor_refuses_an_offer(
    open_room, nobody_expected
):
    rig, web = open_room(site=site(PAIRS))
    rig.press("washer-2")
    assert "short wait" not in read(web, f"{WASHER}/times?program=wash")
    tap(web, recommended(web)[1])
    assert wall(rig.snapshot.machines["washer-1"].job.planned_start) == "13:00"


def test_the_cheaper_time_is_the_dryings_when_only_that_gains(open_room, nobody_expected):
    by_hand = {name: wiring(driver="advise", relay_pin=None) for name in PAIRS}
    _, web = open_room(site=site(PAIRS), wiring=by_hand, prices=hourly({8: 0.9, 11: 0.1}))
    assert "power is cheaper around 11:00" in recommended(web, dry="dry")[0]
