"""A washer on a pulse relay, whose only sense is a metering plug."""

import json

import pytest

from edge.domain.program import Program
from edge.domain.time import HOUR, MINUTE
from firmware_bridge.box import Plug
from firmware_bridge.broker import Message
from firmware_bridge.plugs import PlugBox
from tests.rig import hourly, site, wall, wiring

WIRING = wiring(signal=False, plug=Plug(kind="zigbee2mqtt", topic="plug"))


class Washer:
    """Plays power to a real plug box, with no broker between, so that it keeps to the rig's clock."""

    connected = True

    def __init__(self, make, **settings):
        self._listeners = {}
        self.rig = make(
            "2026-01-15 07:20",
            more_box=self._box,
            **{"site": site(["washer-1"]), "wiring": WIRING} | settings,
        )
        self.draw(0, 40)

    def subscribe(self, topic, listener):
        self._listeners[topic] = listener

    def publish(self, *_):
        return True

    def draw(self, watts, minutes):
        for _ in range(minutes * 2):
            self._listeners["plug"](Message("plug", json.dumps({"power": watts}).encode(), False))
            self.rig.tick()
            self.rig.clock.advance(30)

    def wash(self, minutes):
        self.draw(2000, 15)
        self.draw(200, minutes - 15)

    def _box(self, wirings, clock):
        return PlugBox(self, wirings, wake=list, monotonic=clock.monotonic)


def test_a_run_that_is_long_stays_running_and_ends_at_its_true_end_with_its_true_energy(make):
    washer = Washer(make)
    rig, job = washer.rig, washer.rig.wish(None)
    washer.wash(100)
    assert (rig.job(job).state, rig.job(job).confirmed) == ("running", True)
    washer.draw(3.4, 12)
    assert (rig.job(job).state, wall(rig.job(job).finished_at)) == ("finished", "09:40")
    assert rig.snapshot.totals.energy_kwh["washer-1"] == pytest.approx(0.5 + 0.2 * 85 / 60, rel=0.02)


def test_a_load_started_on_the_panel_soon_after_is_not_the_last_residents(make):
    washer = Washer(make)
    rig, job = washer.rig, washer.rig.wish(None)
    washer.wash(60)
    washer.draw(0, 8)
    washer.wash(30)
    [_, second] = rig.snapshot.jobs
    assert (wall(rig.job(job).finished_at), second.origin, wall(second.started_at)) == (
        "09:00",
        "panel",
        "09:08",
    )


def test_the_button_starts_the_next_load_before_the_power_has_proven_the_end(make):
    washer = Washer(make)
    rig, job = washer.rig, washer.rig.wish(None)
    washer.wash(40)
    rig.press()
    assert rig.room.starts("washer-1") == 1
    washer.draw(200, 20)
    washer.draw(0, 8)
    rig.press()
    washer.wash(30)
    assert [(one.state, one.origin) for one in rig.snapshot.jobs] == [
        ("finished", "screen"),
        ("running", "button"),
    ]
    assert (rig.room.starts("washer-1"), rig.job(job).state) == (2, "finished")


def test_a_program_is_learnt_and_ready_by_holds_when_it_runs_long(make):
    washer = Washer(make, prices=hourly({hour: 30 - hour for hour in range(24)}))
    rig = washer.rig
    for minutes in (70, 90, 75):
        rig.wish(None)
        washer.wash(minutes)
        washer.draw(0, 12)
    rig.restart()
    learnt = rig.snapshot.site
    assert (learnt.programs["wash"].duration_s, learnt.margins_s["wash"]) == (75 * MINUTE, 15 * MINUTE)
    assert learnt.programs["wash"].profile()[:4] == pytest.approx([2, 2, 2, 0.2], rel=0.05)
    assert wall(rig.wish("18:00").planned_start) == "16:30"

    rig.site = site(["washer-1"], {"wash": Program(minutes=50, kwh=1)})
    rig.restart()
    assert (rig.snapshot.site.programs["wash"].duration_s, rig.snapshot.site.margins_s) == (50 * MINUTE, {})


def test_a_margin_never_refuses_a_wish_that_the_program_itself_can_meet(make):
    rig = make(site=site(margins_s={"wash": HOUR}))
    assert rig.job(rig.wish("09:10")).state == "running"


@pytest.mark.parametrize("outage", ["silence", "restart"])
def test_a_held_line_stays_on_when_the_plug_is_lost_in_a_long_run(make, outage):
    washer = Washer(make, wiring=WIRING.model_copy(update={"driver": "hold-to-end"}))
    rig = washer.rig
    rig.wish(None)
    washer.wash(95)
    rig.restart() if outage == "restart" else None
    rig.run_until(rig.now + 3 * MINUTE, step_s=30)
    washer.draw(200, 5)
    assert (rig.room.relay_history("washer-1"), rig.job("1").state) == ([False, True], "running")


def test_a_load_that_never_drew_power_is_not_reported_done(make):
    washer = Washer(make)
    washer.rig.restart()
    job = washer.rig.wish(None)
    washer.draw(0, 70)
    assert washer.rig.job(job).state == "failed"


def test_a_second_load_soon_after_does_not_lengthen_the_program(make):
    washer = Washer(make)
    washer.rig.wish(None)
    washer.wash(60)
    washer.draw(0, 4)
    washer.rig.press()
    washer.wash(60)
    washer.draw(0, 12)
    assert [job.state for job in washer.rig.snapshot.jobs] == ["finished", "finished"]
    assert washer.rig.snapshot.site.margins_s == {"wash": 0}


def test_a_press_in_a_short_pause_gives_no_second_pulse(make):
    washer = Washer(make)
    washer.rig.wish(None)
    washer.wash(30)
    washer.draw(5, 1)
    washer.rig.press()
    assert (washer.rig.room.starts("washer-1"), washer.rig.job("1").state) == (1, "running")


def test_a_few_turns_of_the_drum_do_not_use_up_a_waiting_job(make):
    washer = Washer(make)
    job = washer.rig.wish("18:00", earliest="12:00")
    washer.draw(100, 2)
    washer.draw(0, 20)
    assert washer.rig.job(job).state == "waiting"
    washer.wash(20)
    assert (washer.rig.job(job).state, wall(washer.rig.job(job).started_at)) == ("running", "08:22")


def test_readings_cost_the_disk_nothing_beyond_a_commit_a_slot(make):
    washer = Washer(make)
    commits, commit = [], washer.rig.store.commit
    washer.rig.store.commit = lambda changes: commits.append(commit(changes))
    washer.wash(60)
    washer.draw(0, 60)
    assert 24 <= len(commits) <= 24 + 3


def test_a_machine_with_no_sense_is_not_called_done_by_the_short_runs_of_another(make):
    wirings = {"washer-1": WIRING, "washer-2": wiring(signal=False)}
    washer = Washer(make, site=site(list(wirings)), wiring=wirings)
    rig = washer.rig
    for _ in range(3):
        rig.wish(None)
        washer.wash(50)
        washer.draw(0, 12)
    job = rig.wish(None, "washer-2")
    washer.draw(0, 62)
    assert job.profile.duration_s == 50 * MINUTE
    assert rig.job(job).finished_at - rig.job(job).started_at == HOUR
