import json
from unittest.mock import patch

from edge.control.commands import Cancel, Impose
from edge.domain.orders import order_id
from edge.domain.tariff import Limit
from edge.domain.time import DAY, iso
from edge.mqtt.inbox import BURST
from tests.rig import ZONE, wall
from tests.service import eventually

START = "machines/washer-1/start"


def limit(room, **more):
    return {"start": room.time("13:00"), "end": room.time("14:00")} | (more or {"kw": 0})


def test_a_request_is_answered_with_its_job_once_that_is_on_disk(room):
    room.send("request", room.wish("å-1"))
    assert room.heard("reply") == []
    room.settle()
    reply = room.last("reply")
    job = reply["job"]
    assert (reply["request_id"], job["state"], job["origin"]) == ("å-1", "waiting", "mqtt")
    assert job["planned_start"] == "2026-01-15T13:00:00+01:00"
    assert room.rig.job(job["id"]).state == "waiting"


def test_a_repeated_request_makes_no_job_even_after_a_restart(room):
    wish = room.wish()
    room.send("request", wish), room.send("request", wish)
    room.settle()
    first, second = room.heard("reply")
    assert first == second
    room.rig.send(Cancel(first["job"]["id"]))
    room.restart()
    job = room.ask("request", wish)["job"]
    assert (job["id"], job["state"], len(room.rig.snapshot.jobs)) == (first["job"]["id"], "cancelled", 1)


def test_a_refused_request_stays_refused_when_the_machine_is_free(room):
    job = room.rig.wish("18:00")
    assert "is taken" in room.ask("request", room.wish())["error"]
    room.rig.send(Cancel(job.id))
    assert "is taken" in room.ask("request", room.wish())["error"]
    assert "job" in room.ask("request", room.wish("b"))


def test_bad_payloads_get_an_error_on_every_topic_and_harm_nothing(room):
    payloads = {
        b"": "not JSON",
        b"ON": "not JSON",
        b'{"request_id": "\xff"}': "not JSON",
        b'{"request_id": "\\ud800"}': "not JSON",
        b'{"kw": NaN}': "not JSON",
        b"[" * 5000 + b"]" * 5000: "recursion limit",
        b" " * 1_000_000: "limit of 16384 bytes",
        b"[]": "Send a JSON object",
        b"null": "Send a JSON object",
        b'{"request_id": "a", "expires": 5}': "expires: must be a time",
        b'{"request_id": "a", "colour": 5}': "colour: unknown key",
    } | {json.dumps({"request_id": bad}).encode(): "request_id" for bad in (5, "", "x" * 101, [], "a\n")}
    topics = ("request", "limit", "lift", START)
    for topic in topics:
        for payload in payloads:
            room.spy.link.publish(f"laundry/test/{topic}", payload)
    room.send("request", room.wish())
    room.settle()
    *errors, good = room.heard("reply")
    for reply, cause in zip(errors, [*payloads.values()] * len(topics), strict=True):
        assert cause in reply["error"]
        assert reply["request_id"] in ("a", None)
    assert [job.id for job in room.rig.snapshot.jobs] == [good["job"]["id"]]


def test_a_wrong_request_is_told_why(room):
    for number, (change, cause) in enumerate(
        [
            ({"request_id": None}, "request_id"),
            ({"machine": 7}, "machine: must be"),
            ({"machine": "kettle"}, "no machine kettle"),
            ({"deadline": "08:10"}, "cannot be ready before"),
            ({"deadline": "2026-01-14T18:00:00+01:00"}, "That time has passed"),
        ]
    ):
        assert cause in room.ask("request", room.wish(**{"request_id": str(number)} | change))["error"]
    assert "deadline" in room.ask("request", room.wish() | {"deadline": None})["error"]
    assert room.rig.snapshot.jobs == ()


def every_command(room):
    """Each of them would change something."""
    room.rig.wish("18:00", earliest="10:00")
    order = room.ask("limit", limit(room, kw=5))["id"]
    wish = room.wish(machine="dryer-1", program="dry")
    return {"request": wish, "limit": limit(room), "lift": {"id": order}, START: {}}


def standing(room):
    return room.rig.snapshot.jobs, room.rig.snapshot.orders


def test_retained_commands_do_nothing_when_sent_or_at_the_next_start(room):
    commands, before = every_command(room), standing(room)
    for topic, body in commands.items():
        room.send(topic, body, retain=True)
    room.settle()
    assert standing(room) == before
    room.restart()
    assert (standing(room), len(room.heard("reply"))) == (before, 1)


def test_expired_commands_do_nothing_and_fresh_ones_do(room):
    commands, before = every_command(room), standing(room)
    for topic, body in commands.items():
        assert "expired" in room.ask(topic, body | {"expires": iso(room.rig.now, ZONE)})["error"]
    assert standing(room) == before
    for topic, body in commands.items():
        assert "error" not in room.ask(topic, body | {"request_id": "b", "expires": room.time("08:01")})


def test_a_command_that_expires_while_the_loop_hangs_does_nothing_and_may_be_sent_again(room):
    job = room.rig.wish("18:00")
    room.send(START, {"request_id": "a", "expires": iso(room.rig.now + 1, ZONE)})
    assert "Nothing was done" in room.spy.wait("laundry/test/reply")["error"]
    room.settle()
    assert room.rig.job(job).state == "waiting"
    assert room.ask(START, {"request_id": "a"})["job"]["id"] == job.id


def test_an_expiry_is_not_judged_by_a_clock_that_has_gone_back(room):
    room.rig.wish("18:00")
    room.rig.clock.time, room.rig.clock.boot = room.rig.now - 30 * DAY, "second"
    room.restart()
    assert "clock" in room.ask(START, {"expires": "2026-01-14T08:00:00+01:00"})["error"]


def test_start_needs_a_loaded_waiting_job(room):
    assert "No loaded job" in room.ask(START, {})["error"]
    assert "no machine kettle" in room.ask("machines/kettle/start", {})["error"]
    wash, dry = room.rig.wash_and_dry("18:00")
    assert "No loaded job" in room.ask("machines/dryer-1/start", {})["error"]
    assert f"is {wash.id}." in room.ask(START, {"job": dry.id})["error"]
    assert room.ask(START, {"job": wash.id})["job"]["id"] == wash.id
    assert "No loaded job" in room.ask(START, {})["error"]
    assert (room.rig.job(wash).state, room.rig.job(dry).state) == ("running", "reserved")


def test_a_repeated_start_leaves_the_next_load_alone(room):
    room.ask(START, {"request_id": "too early"})
    room.rig.wish("18:00")
    room.ask(START, {"request_id": "used"})
    room.rig.run_until("09:30")
    job = room.rig.wish("18:00")
    room.ask(START, {"request_id": "too early"}), room.ask(START, {"request_id": "used"})
    assert room.rig.job(job).state == "waiting"


def test_a_failed_start_is_not_tried_again_from_afar(room):
    room.rig.room.jam("washer-1")
    job = room.rig.wish(None)
    room.rig.run_until("08:10")
    assert room.rig.job(job).state == "failed"
    assert "No loaded job" in room.ask(START, {})["error"]


def test_a_limit_moves_the_plan_until_it_is_lifted(room):
    job = room.rig.wish("18:00", earliest="10:00")
    order = room.ask("limit", limit(room) | {"request_id": "a"})["id"]
    assert wall(room.rig.job(job).planned_start) != "13:00"
    assert [(one["id"], one["origin"]) for one in room.last("limits")["limits"]] == [(order, "mqtt")]
    assert room.ask("lift", {"id": order}) == {"request_id": None, "id": order}
    room.ask("limit", limit(room) | {"request_id": "a"})
    assert (wall(room.rig.job(job).planned_start), room.last("limits")["limits"]) == ("13:00", [])


def test_an_incentive_draws_the_plan(room):
    job = room.rig.wish("18:00")
    room.ask("limit", {"start": room.time("10:00"), "end": room.time("11:00"), "per_kwh": 2})
    assert wall(room.rig.job(job).planned_start) == "10:00"


def test_only_what_came_over_mqtt_can_be_lifted_there(room):
    room.rig.send(Impose(order := Limit(**limit(room)), "caretaker"))
    assert "over MQTT" in room.ask("lift", {"id": order_id(order)})["error"]
    assert "id: is missing" in room.ask("lift", {})["error"]
    assert room.rig.snapshot.orders.limits == (order,)


def test_a_flood_leaves_room_for_the_screen(open_room):
    with patch("edge.mqtt.inbox.time") as time:
        time.monotonic.return_value = 0
        room = open_room()
        for number in range(300):
            room.spy.send("laundry/test/request", room.wish(str(number), machine="kettle"))
        eventually(lambda: len(room.heard("reply")) == 300 - BURST, "the refusals")
        assert all("Too many" in reply["error"] for reply in room.heard("reply"))
        assert room.rig.wish("18:00", "dryer-1", "dry").state == "waiting"
        room.settle()
        time.monotonic.return_value = 1
        assert "job" in room.ask("request", room.wish("299"))
        assert "Too many" in room.ask("request", room.wish("298"))["error"]


def test_an_offer_is_asked_for_and_sent_back_as_it_is(room):
    room.send("offers", {"request_id": "q", "machine": "washer-1", "program": "wash"})
    eventually(lambda: room.heard("reply"), "the offers")
    request = room.last("reply")["offers"][0]["request"]
    assert room.ask("request", request | {"request_id": "r"})["job"]["origin"] == "mqtt"
    assert room.rig.room.starts("washer-1") == 1


def test_the_queue_is_joined_shown_and_left(room):
    room.rig.wish(None)
    assert room.ask("queue/join", {"kind": "washer"})["ticket"]["number"] == 1
    assert room.last("queue")["next_free"]["washer"] == room.time("09:00")
    room.rig.run_until("09:00")
    assert room.ask("machines/washer-1/emptied", {})["job"]["emptied_at"] == room.time("09:00")
    assert room.retained()["laundry/test/queue"]["tickets"][0]["machine"] == "washer-1"
    assert room.ask("queue/leave", {"number": 1})["number"] == 1
    assert "not in the queue" in room.ask("queue/leave", {"number": 1})["error"]
