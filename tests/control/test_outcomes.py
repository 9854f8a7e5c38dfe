"""A run is called done only when it was, and a signal that lies costs nobody a wash."""

from dataclasses import replace

import pytest

from edge.control.commands import Book, Cancel, SetFlats
from edge.domain.errors import Conflict
from edge.domain.job import State
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, HOUR, MINUTE
from firmware_bridge.box import Box, Plug
from tests.control.test_learning import Washer
from tests.rig import at, hourly, reserved, site, wall, wiring

W = "washer-1"
PLUG = Plug(kind="zigbee2mqtt", topic="plug")


def outcome(rig, job):
    return rig.job(job).state, rig.job(job).reason


def signal(rig, on):
    """The running wire alone changes, as in a soak."""
    rig.room._machines[W].paused_at = None if on else rig.now
    rig.room._publish(W)
    rig.tick()


def glitch(rig, seconds):
    rig.room.start_at_panel(W)
    rig.room._machines[W].ends_at = rig.now + seconds
    rig.tick()
    rig.run_until(rig.now + seconds + 1, step_s=5)


@pytest.mark.parametrize(
    "times",
    [
        {"state": State.FINISHED, "started_at": 10, "finished_at": 9},
        {"state": State.FINISHED, "started_at": 10},
        {"state": State.RUNNING},
        {"finished_at": 10},
    ],
)
def test_a_job_with_impossible_times_cannot_be_made(times):
    with pytest.raises(ValueError, match="job 1 "):
        replace(reserved("1", "2026-01-15 18:00"), **times)


def test_a_retry_of_a_wash_that_stopped_fails_if_the_machine_stays_still(make):
    washer = Washer(make, site=site([W], tariff=Tariff(preset="goteborg-max-63a")))
    rig, job = washer.rig, washer.rig.wish(None)
    washer.draw(2000, 6)
    washer.draw(0, 3)
    rig.press()
    washer.draw(0, 40)
    assert rig.notices == {"run"}
    rig.restart(down_s=HOUR, crash=True)
    assert (outcome(rig, job), rig.room.starts(W)) == (("failed", "unconfirmed"), 2)


@pytest.mark.parametrize("seconds", [1, 20, 100])
def test_a_glitch_of_the_running_wire_leaves_a_load_waiting(make, seconds):
    rig = make(prices=hourly({15: 0.1}), wiring=wiring(quiet_seconds=30))
    job = rig.wish("18:00")
    glitch(rig, seconds)
    assert rig.job(job).state == "waiting"
    rig.run_until("18:00")
    assert (rig.job(job).state, wall(rig.job(job).started_at), rig.room.starts(W)) == ("finished", "15:00", 1)


def test_a_glitch_of_an_empty_machine_leaves_it_free_and_uses_up_no_booking(make):
    rig = make(site=site([W]))
    glitch(rig, 5)
    assert (rig.snapshot.machines[W].state, rig.notices) == ("free", set())
    rig.send(SetFlats({"1101": "secret"}))
    booking = rig.send(Book("secret", at("2026-01-15 09:00"), "wash"))
    rig.run_until("09:05")
    glitch(rig, 5)
    assert rig.job(booking).state == "reserved"


def test_a_start_at_the_panel_takes_the_waiting_load_from_its_true_beginning(make):
    rig = make(prices=hourly({15: 0.1}))
    job = rig.wish("18:00")
    rig.room.start_at_panel(W)
    rig.tick()
    rig.run_until("16:00")
    assert (rig.job(job).state, wall(rig.job(job).started_at), rig.room.starts(W)) == ("finished", "08:00", 0)


@pytest.mark.parametrize(("minutes", "reason"), [(5, "stopped-early"), (35, "stopped-early"), (45, None)])
def test_a_run_is_judged_by_its_programs_length(make, minutes, reason):
    rig = make()
    job = rig.wish(None)
    rig.room.overrun(W, (minutes - 60) * MINUTE)
    rig.run_until("09:00")
    assert outcome(rig, job) == ("failed" if reason else "finished", reason)
    assert rig.job(job).finished_at - rig.job(job).started_at == minutes * MINUTE
    assert [f"stopped early, after {minutes} of 60 min" in one.detail for one in rig.snapshot.notices] == (
        [True] if reason else []
    )


def test_a_signal_that_drops_early_in_the_program_is_a_pause(make):
    rig = make(wiring=wiring("hold-to-end", quiet_seconds=30))
    job = rig.wish(None)
    rig.run_until("08:10")
    signal(rig, False)
    rig.run_until("08:19", step_s=MINUTE)
    signal(rig, True)
    rig.run_until("09:10")
    assert ([one.id for one in rig.snapshot.jobs], outcome(rig, job)) == ([job.id], ("finished", None))


@pytest.mark.parametrize(
    ("wired", "down_s", "reason"),
    [
        (wiring(), MINUTE, "stopped-early"),
        (wiring(), 10 * HOUR, "interrupted"),
        (wiring(signal=False), MINUTE, "interrupted"),
        (wiring("hold-to-end"), 10 * HOUR, "stopped-early"),
        (wiring("hold-to-end", signal=False), MINUTE, "stopped-early"),
    ],
)
def test_a_wash_that_a_power_cut_ends_is_not_called_done(make, wired, down_s, reason):
    rig = make(wiring=wired)
    job = rig.wish(None)
    rig.run_until("08:05")
    rig.reboot(down_s)
    rig.run_until(rig.now + HOUR)
    assert (outcome(rig, job), rig.notices, rig.room.starts(W)) == (("failed", reason), {"run"}, 1)


def test_a_wash_that_goes_on_through_a_reboot_of_the_pi_alone_is_done(make):
    rig = make()
    job = rig.wish(None)
    rig.run_until("08:05")
    rig.clock.boot = "second"
    rig.restart(down_s=MINUTE, crash=True)
    rig.run_until("09:05")
    assert outcome(rig, job) == ("finished", None)


def test_a_reboot_does_not_close_a_held_line_again_where_a_plug_senses(make):
    washer = Washer(make, wiring=wiring("hold-to-end", signal=False, plug=PLUG))
    washer.rig.wish(None)
    washer.wash(20)
    washer.rig.reboot(10 * HOUR)
    assert washer.rig.room.relay_history(W) == [False, True, False]


def test_a_restart_in_a_soak_does_not_cut_a_held_line(make):
    rig = make(wiring=wiring("hold-to-end", quiet_seconds=600))
    rig.wish(None)
    rig.run_until("08:45")
    signal(rig, False)
    rig.restart(down_s=5, crash=True)
    rig.run_until("08:54", step_s=MINUTE)
    assert rig.room.relay_history(W) == [False, True]


def test_nothing_is_learnt_from_a_run_that_stopped_early(make):
    washer = Washer(make)
    job = washer.rig.wish(None)
    washer.wash(30)
    washer.draw(0, 45)
    assert (outcome(washer.rig, job), washer.rig.snapshot.site.margins_s) == (("failed", "stopped-early"), {})


@pytest.mark.parametrize("cleared_by", ["screen", "button"])
def test_a_stuck_signal_is_told_of_and_a_person_can_clear_it(make, cleared_by):
    rig = make()
    job = rig.wish(None)
    rig.room.overrun(W, DAY)
    rig.run_until("09:55")
    with pytest.raises(Conflict):
        rig.send(Cancel(job.id))
    rig.run_until("10:05")
    assert (outcome(rig, job), rig.notices) == (("running", "running-too-long"), {"run"})
    if cleared_by == "screen":
        rig.send(Cancel(job.id))
        rig.restart(crash=True)
        assert rig.snapshot.machines[W].state == "free"
    rig.press()
    assert (rig.room.starts(W), rig.job(job).state != "finished") == (2, True)
    assert "signal is stuck" in rig.snapshot.faults[0].detail
    rig.run_until(rig.now + 2 * DAY, step_s=6 * HOUR)
    assert not rig.snapshot.faults


def test_a_machine_that_is_renamed_calls_no_load_done_and_keeps_its_line(make):
    wired = {W: wiring("hold-to-end"), "washer-2": wiring()}
    rig = make(site=site([W, "washer-2"]), prices=hourly({15: 0.1}), wiring=wired)
    running, waiting = rig.wish(None), rig.wish("18:00", "washer-2")
    rig.site = site(["washer-new"])
    opened = []
    wirings = {"washer-new": wiring("hold-to-end")}
    rig.parts = replace(
        rig.parts, wirings=wirings, open_box=lambda wake, resume: opened.append(resume) or Box(wirings)
    )
    rig.restart(down_s=5)
    assert [outcome(rig, job) for job in (running, waiting)] == [
        ("failed", "machine-gone"),
        ("cancelled", "machine-gone"),
    ]
    assert (opened, rig.snapshot.machines["washer-new"].state) == ([["washer-new"]], "running")


@pytest.mark.parametrize("jump_s", [2 * DAY, -2 * DAY, 400 * DAY])
def test_a_clock_that_is_wrong_for_a_while_costs_no_booking_and_no_start(make, jump_s):
    rig = make(prices=hourly({8: 2.0, 9: 0.1}))
    rig.send(SetFlats({"1101": "secret"}))
    booking, job = rig.send(Book("secret", at("2026-01-16 10:00"), "wash")), rig.wish("12:00")
    rig.run_until("08:30")
    rig.clock.time += jump_s
    rig.tick()
    rig.restart(down_s=5, crash=True)
    rig.run_until(rig.now + 40 * MINUTE, step_s=MINUTE)
    assert (rig.notices, wall(rig.job(job).started_at)) == ({"clock"}, "09:00")
    rig.clock.time -= jump_s
    rig.tick()
    assert (outcome(rig, booking), rig.notices) == (("reserved", None), set())


def test_a_jump_is_believed_when_ntp_vouches_for_it_or_after_an_hour(make):
    vouched, alone = make(), make()
    vouched.clock.synchronized = lambda: True
    for rig in (vouched, alone):
        rig.clock.time += 5 * HOUR
        rig.tick()
    assert (wall(vouched.snapshot.now), wall(alone.snapshot.now)) == ("13:00", "08:00")
    alone.run_until("14:00")
    assert wall(alone.snapshot.now) == "14:00"
