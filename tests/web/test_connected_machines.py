"""Connected machines, through the real client and a light Home Assistant, as residents meet them."""

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import pytest

from edge.control.commands import Confirm, Request, Start, Wish
from edge.doctor import devices
from edge.domain.errors import Conflict
from edge.domain.time import MINUTE, iso
from edge.store.store import Store
from edge.web.messages import Messenger
from edge.web.office.health import health_of
from edge.web.server import Backend, create_app, create_lan_app
from firmware_bridge.box import Wiring
from firmware_bridge.connections.base import by_connection, wait_for
from firmware_bridge.home_assistant import client as client_module
from firmware_bridge.home_assistant.settings import open_client
from firmware_bridge.mixed import open_box
from tests.home_assistant import FakeHomeAssistant, NoAnswer, Refusal
from tests.rig import ZONE, Rig, hourly, site, wall

LAN = "http://laundry.test:8081"
STATE, ARMED, LEFT, DOOR = (f"sensor.{name}" for name in ("state", "armed", "left", "door"))
DEVICE = "0123456789abcdef" * 2
PRESS = ("button.press", {"entity_id": "button.start"})


def choose(option):
    return "select.select_option", {"entity_id": "select.start", "option": option}


# The keys, the states when idle, armed, running and ended, and the call that starts it.
BRANDS = {
    "home-connect": (
        {"device_id": DEVICE},
        "ready on run finished",
        ("home_connect.start_selected_program", {"device_id": DEVICE}),
    ),
    "miele": ({"start": "button.start"}, "waiting_to_start on in_use program_ended", PRESS),
    "smartthings": ({"start": "select.start"}, "pause on run stop", choose("run")),
    "lg": ({"start": "select.start"}, "initial on detecting end", choose("start")),
    "electrolux": ({"start": "button.start"}, "ready_to_start enabled running end_of_cycle", PRESS),
    "other": ({"start": "script.start"}, "off on on off", ("script.turn_on", {"entity_id": "script.start"})),
}


def connected(brand="miele", driver="remote-start", **keys):
    entities = {"state": STATE, "armed": ARMED, "time_left": LEFT, "door": DOOR}
    return Wiring(driver=driver, home_assistant={"brand": brand} | entities | BRANDS[brand][0] | keys)


class Room:
    """At 08:00, with its cheapest hour at 13:00. Its machines are armed, and obey nothing by themselves."""

    def __init__(self, stack, folder, brand="miele", count=1, **keys):
        idle, armed, *_ = BRANDS[brand][1].split()
        wirings = {"washer-1": connected(brand, **keys)}
        wirings |= {f"washer-{n}": connected(brand, state=f"sensor.state_{n}") for n in range(2, count + 1)}
        states = {one.home_assistant.state: idle for one in wirings.values()}
        states |= {ARMED: armed, DOOR: "off", LEFT: "unknown", "sensor.panel": "off"}
        states |= dict.fromkeys(("button.start", "select.start", "script.start"), "unknown")
        self.server = stack.enter_context(FakeHomeAssistant(states))
        self.server.services[BRANDS[brand][2][0]] = lambda _: None
        self.client = stack.enter_context(open_client(self.server.settings, float))
        self.client.watch(states)
        self.calls, self.told = self.server.calls, []
        self.rig = rig = Rig(folder, prices=hourly({13: 0.1}), site=site(list(wirings)), wiring=wirings)
        stack.enter_context(closing(rig))
        self.server.now = rig.clock.now
        box = partial(open_box, wirings, None, "elm", rig.clock.monotonic, home_assistant=self.client)
        rig.parts = replace(rig.parts, open_box=box)
        self.sync()
        rig.restart()
        messenger, tick = Messenger(self, [], float), rig.tick
        rig.tick = lambda: (tick(), self.sync(), tick(), messenger.update(rig.snapshot))
        rig.tick()
        self.backend = Backend(rig.command_queue, partial(Store, rig.path, read_only=True), lan_url=LAN)

    def posts(self, message):
        self.told.append((message.facts["event"], message.facts["reason"]))
        return ()

    def sync(self):
        """Waits until the client and the server each have all that the other has sent."""
        if self.server.is_up:
            assert wait_for(lambda: self.client.connected, 10)
            self.client.call("test.sync", {}).exception(10)
            self.calls[:] = [call for call in self.calls if call[0] != "test.sync"]

    def set(self, entity, state, **attributes):
        self.server.set(entity, state, **attributes)
        self.sync()
        self.rig.tick()

    def lose(self):
        self.server.stop()
        assert wait_for(lambda: not self.client.connected, 10)
        self.rig.tick()

    def heal(self):
        self.server.start()
        self.sync()
        self.rig.tick()

    def wait(self, minutes):
        self.rig.run_until(self.rig.now + minutes * MINUTE, step_s=max(minutes // 5, 1) * MINUTE)

    def running(self):
        job = self.rig.wish(None)
        self.set(STATE, "in_use")
        assert self.state(job) == ("running", None)
        return job

    def state(self, job):
        return self.rig.job(job).state, self.rig.job(job).reason

    def faults(self):
        return " ".join(notice.detail for notice in self.rig.snapshot.notices if notice.code == "wiring")


@pytest.fixture
def room(tmp_path, monkeypatch):
    monkeypatch.setattr(client_module, "RETRY_S", (0.02,))
    with ExitStack() as stack:
        yield partial(Room, stack, tmp_path)


@pytest.mark.parametrize("brand", BRANDS)
def test_each_brand_starts_once_at_the_planned_time_and_counts_only_when_it_says_so(room, brand):
    room, (_, states, call) = room(brand), BRANDS[brand]
    *_, running, ended = states.split()
    job = room.rig.wish("18:00")
    room.rig.run_until("12:55", step_s=3600)
    assert room.calls == []
    room.rig.run_until("13:01")
    assert (room.state(job), room.calls) == (("starting", None), [call])
    room.set(STATE, running)
    assert (room.state(job), room.rig.job(job).confirmed) == (("running", None), True)
    room.wait(55)
    room.set(STATE, ended)
    room.wait(1)
    assert (room.state(job), room.calls) == (("finished", None), [call])
    assert room.told == [("started", None), ("finished", None)]


def test_a_start_that_is_accepted_and_ignored_fails_and_is_never_repeated(room):
    room = room()
    job = room.rig.wish(None)
    room.wait(2)
    room.rig.send(Start(job.id))
    room.wait(30)
    assert (room.state(job), room.calls) == (("failed", "unconfirmed"), [PRESS])
    room.set(STATE, "in_use")
    assert room.state(job) == ("running", None)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_start_whose_answer_is_lost_is_neither_assumed_nor_repeated(room, restarts):
    def hang(_):
        raise NoAnswer

    room = room()
    room.server.services["button.press"] = hang
    job = room.rig.wish(None)
    room.lose()
    if restarts:
        room.rig.restart(crash=True)
    room.wait(5)
    assert room.state(job) == ("starting", "unsure")
    room.heal()
    room.wait(5)
    room.set(STATE, "in_use")
    assert (room.state(job), room.calls) == (("running", None), [PRESS])


def test_a_refusal_is_shown_in_home_assistants_words_until_the_machine_runs(room):
    def refuse(_):
        raise Refusal("service_validation_error", "The tap is shut")

    room = room()
    room.server.services["button.press"] = refuse
    assert room.state(room.rig.wish(None)) == ("failed", "unconfirmed")
    assert "The tap is shut" in room.faults()
    room.set(STATE, "in_use")
    assert room.faults() == ""


@pytest.mark.parametrize("entity, state", [(ARMED, "off"), (DOOR, "on"), ("button.start", "unavailable")])
def test_an_unarmed_machine_is_told_of_right_after_the_wish_and_starts_once_armed(room, entity, state):
    room = room()
    before = room.server.states[entity]["s"]
    room.set(entity, state)
    screen = create_app(replace(room.backend, lan_url=None)).test_client()
    page = screen.post("/machines/washer-1", data={"program": "wash", "at_once": "1"}, follow_redirects=True)
    assert "switch on remote start, or it will not start" in page.text
    assert "Remote start is off" in screen.get("/").text
    assert screen.get("/api/v1/jobs/1").json["trouble"] == "unarmed"
    with pytest.raises(Conflict, match="switch on remote start"):
        room.rig.send(Start("1"))
    assert room.calls == []
    room.set(entity, before)
    assert (room.calls, room.told) == ([PRESS], [])
    assert "Remote start is off" not in screen.get("/").text


def test_the_page_with_the_private_link_tells_of_it_too(room):
    room = room()
    room.set(ARMED, "off")
    screen = create_app(room.backend).test_client()
    page = screen.post("/machines/washer-1", data={"program": "wash", "at_once": "1"}, follow_redirects=True)
    assert "Scan the code" in page.text and "switch on remote start" in page.text


def test_each_lapse_reaches_the_phone_the_channel_and_the_caretaker_and_the_deadline_ends_it(room):
    room, owner = room(), "a" * 22
    wish = Wish(machine="washer-1", program="wash", deadline=iso(room.rig.time("18:00"), ZONE))
    job = room.rig.send(Request(wish, "screen", owner))
    phone = create_lan_app(room.backend).test_client()
    for lapses in (1, 2):
        room.set(ARMED, "on")
        assert "remote start" not in phone.get(f"{LAN}/my/{owner}").text
        room.set(ARMED, "off")
        assert "switch on remote start" in phone.get(f"{LAN}/my/{owner}").text
        room.wait(10)
        assert room.told == [("unarmed", "unarmed")] * lapses
        assert "remote start is off" in health_of(room.rig.snapshot, room.backend).faults["unarmed"][0]
    room.rig.run_until("18:05", step_s=3600)
    room.set(ARMED, "on")
    assert (room.state(job), room.calls) == (("failed", "not-armed"), [])
    assert room.told[-1] == ("failed", "not-armed")


def test_a_start_waits_while_home_assistant_is_away_and_the_resident_is_told(room):
    room = room()
    job = room.rig.wish("18:00")
    room.lose()
    room.rig.run_until("13:10", step_s=3600)
    assert (room.state(job), room.told) == (("waiting", None), [("unarmed", "unreachable")])
    assert room.server.url in room.faults()
    room.heal()
    room.wait(10)
    assert (room.calls, room.faults()) == ([PRESS], "")


def test_a_start_waits_while_somebody_uses_the_panel(room):
    room = room(local_control="sensor.panel")
    room.set("sensor.panel", "on")
    room.rig.wish(None)
    assert room.calls == []
    room.set("sensor.panel", "off")
    assert room.calls == [PRESS]


@pytest.mark.parametrize("minutes", [20, 65])
@pytest.mark.parametrize("state", ["unavailable", "unknown", "not_connected", "something_new", None])
def test_a_machine_that_is_out_of_sight_is_never_done(room, state, minutes):
    room = room()
    job = room.running()
    room.wait(minutes)
    room.set(STATE, state) if state else room.lose()
    assert ("something_new" in room.faults()) == (state == "something_new")
    room.wait(20)
    assert room.state(job) == ("running", None)
    room.wait(100)
    assert room.state(job) == ("failed", "interrupted")


def test_a_run_outlasts_a_lost_connection_and_a_pause(room):
    room = room()
    job = room.running()
    room.lose()
    room.wait(10)
    room.heal()
    room.set(STATE, "rinse_hold")
    room.wait(55)
    assert room.state(job) == ("running", None)
    room.lose()
    room.server.set(STATE, "program_ended")
    room.wait(10)
    room.heal()
    assert (room.state(job), wall(room.rig.job(job).finished_at)) == (("finished", None), "09:05")


def test_a_machine_that_reports_an_error_near_its_end_is_not_done(room):
    room = room()
    job = room.running()
    room.wait(55)
    room.set(STATE, "failure")
    assert room.state(job) == ("failed", "stopped-early")


def test_the_last_loads_end_does_not_finish_one_that_a_person_says_is_running(room):
    room = room(driver="advise")
    room.set(STATE, "program_ended")
    job = room.rig.wish(None)
    room.rig.send(Confirm(job.id))
    room.wait(15)
    assert (room.state(job), room.calls) == (("failed", "stopped-early"), [])


@pytest.mark.parametrize(
    "state, unit, end",
    [
        ("180", "min", "11:00"),
        ("3.0", "h", "11:00"),
        ("2026-01-15T10:00:00+00:00", None, "11:00"),
        ("2026-01-14T10:00:00+00:00", None, "09:00"),
        ("2026-01-15T10:00:00", None, "09:00"),
        *((text, "min", "09:00") for text in ("0", "nan", "inf", "1e9", "unavailable")),
    ],
)
def test_the_machines_own_time_left_is_shown_and_keeps_a_long_run_from_being_overdue(room, state, unit, end):
    room = room()
    job = room.running()
    room.set(LEFT, state, unit_of_measurement=unit)
    assert wall(room.rig.job(job).expected_end) == end
    room.wait(170)
    assert room.state(job) == ("running", None if end == "11:00" else "running-too-long")


def test_an_opened_door_empties_a_finished_machine(room):
    room = room()
    room.running()
    room.wait(50)
    room.set(STATE, "program_ended")
    assert room.rig.snapshot.machines["washer-1"].state == "done"
    room.set(DOOR, "on")
    assert room.rig.snapshot.machines["washer-1"].state == "free"


@pytest.mark.parametrize("minutes, calls", [(0, ["wake_up", "start"]), (1, ["wake_up"])])
def test_a_sleeping_lg_is_woken_and_started_unless_it_wakes_too_late(room, minutes, calls):
    room = room("lg")
    room.set(STATE, "sleep")
    room.rig.wish(None)
    room.wait(minutes)
    room.set(STATE, "initial")
    assert room.calls == [choose(option) for option in calls]


def test_starts_keep_within_the_makers_rate_limits(room):
    def refuse(_):
        raise Refusal("home_assistant_error", "429")

    room = room(count=6)
    for n in range(1, 6):
        room.rig.wish(None, f"washer-{n}")
    assert len(room.calls) == 4
    room.wait(1)
    assert len(room.calls) == 5
    room.server.services["button.press"] = refuse
    room.wait(5)
    for job in "1234":
        room.rig.send(Start(job))
    room.rig.wish(None, "washer-6")
    room.wait(9)
    assert len(room.calls) == 9
    room.wait(5)
    assert len(room.calls) == 10


def test_lg_is_only_advised_unless_the_site_names_a_driver():
    keys = {"state": STATE, "armed": ARMED, "start": "script.start"}
    drivers = {brand: Wiring(home_assistant=keys | {"brand": brand}).driver for brand in BRANDS}
    assert drivers == dict.fromkeys(BRANDS, "remote-start") | {"lg": "advise"}
    ((_, risk),) = (wiring := connected("lg")).connections[0].risks(wiring)
    assert "Cotton" in risk


@pytest.mark.parametrize(
    "brand, keys, error",
    [
        ("miele", {"start": None}, "needs home_assistant.start"),
        ("home-connect", {"device_id": None}, "needs home_assistant.device_id"),
        ("electrolux", {"armed": []}, "needs home_assistant.armed"),
        ("miele", {"start": "select.start"}, "start must be a button"),
        ("miele", {"device_id": DEVICE}, "only for a home-connect"),
        ("miele", {"state": "Washer status"}, "not an entity id"),
        ("other", {"idle_states": "unavailable"}, "do not say whether"),
    ],
)
def test_settings_that_cannot_work_are_refused(brand, keys, error):
    with pytest.raises(ValueError, match=error):
        connected(brand, **keys)


def test_the_doctor_reads_each_machine_and_names_a_missing_entity():
    states = {STATE: "programmed", ARMED: "on", DOOR: "off", LEFT: "unknown", "button.start": "unavailable"}
    wirings = {"a": connected(), "b": connected(door="sensor.typo"), "c": connected(state=LEFT)}
    ((connection, group),) = by_connection(wirings).items()
    with FakeHomeAssistant(states) as server:
        a, b, c = devices.machines(connection, group, "elm", None, server.settings)
    assert (a.level, a.detail) == ("ok", "a is idle, not armed, door shut, with no time left given.")
    assert (b.level, "has no sensor.typo" in b.detail, c.level, server.calls) == (
        "failed",
        True,
        "failed",
        [],
    )


@pytest.mark.parametrize(("then", "outcome"), [([], "failed"), (["in_use"], "finished")])
def test_a_run_that_is_paused_and_later_switched_off_is_not_done(room, then, outcome):
    room = room()
    job = room.running()
    room.wait(5)
    room.set(STATE, "pause")
    room.wait(55)
    for state in (*then, "off"):
        room.set(STATE, state)
    room.wait(15)
    assert room.state(job)[0] == outcome


def test_a_long_program_that_is_switched_off_after_the_usual_hour_is_not_done(room):
    room = room()
    job = room.running()
    room.set(LEFT, "200", unit_of_measurement="min")
    room.wait(60)
    room.set(STATE, "off")
    room.wait(15)
    assert room.state(job) == ("failed", "stopped-early")


def test_a_time_left_is_not_believed_from_a_home_assistant_whose_clock_is_far_ahead(room):
    room = room()
    job = room.running()
    room.server.now = lambda: room.rig.now + 400 * 24 * 60 * MINUTE
    room.set(LEFT, "40", unit_of_measurement="min")
    assert wall(room.rig.job(job).expected_end) == "09:00" and room.rig.job(job).reported_end is None
