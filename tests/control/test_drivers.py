"""Each way to start a machine, judged by the relay's whole history."""

import pytest

from edge.control.commands import Cancel, Confirm, Load, Schedule, Start
from edge.domain.errors import Conflict
from edge.domain.time import HOUR, MINUTE
from firmware_bridge.box import BoxError, Light
from firmware_bridge.gpio import GpioBox
from tests.rig import at, hourly, reserved, wall, wiring

W = "washer-1"
OFF, ON, ONCE = [False], [False, True], [False, True, False]
RELAYS = ["pulse", "hold-to-start", "hold-to-end"]


@pytest.mark.parametrize("active_high", [True, False])
@pytest.mark.parametrize(
    ("driver", "signal", "histories"),
    [
        ("pulse", True, [ONCE, ONCE, ONCE]),
        ("pulse", False, [ONCE, ONCE, ONCE]),
        ("hold-to-start", True, [ONCE, ONCE, ONCE]),
        ("hold-to-start", False, [ON, ONCE, ONCE]),
        ("hold-to-end", True, [ON, ON, ONCE]),
        ("hold-to-end", False, [ON, ON, ON]),
    ],
)
def test_a_wish_moves_the_relay_once_at_the_cheapest_time(make, driver, signal, histories, active_high):
    rig = make(prices=hourly({9: 0.1}), wiring=wiring(driver, signal, relay_active_high=active_high))
    job, seen = rig.wish("12:00"), []
    assert rig.room.light(W) is Light.WAITING
    for when in ("08:59", "09:00", "09:30", "10:00", "10:30"):
        rig.run_until(when)
        seen.append(rig.room.relay_history(W))
    assert seen == [OFF, *histories, ONCE]
    job = rig.job(job)
    assert (job.state, wall(job.started_at), wall(job.finished_at)) == ("finished", "09:00", "10:00")
    assert job.confirmed is signal
    assert rig.room.relay_history("dryer-1") == OFF


@pytest.mark.parametrize("said_by", ["signal", "screen", "button"])
def test_an_advised_start_waits_for_a_person(make, said_by):
    rig = make(prices=hourly({9: 0.1}), wiring=wiring("advise", signal=said_by == "signal"))
    job = rig.wish("12:00")
    rig.run_until("09:10")
    assert (rig.job(job).reason, rig.room.light(W)) == ("press-start", Light.ATTENTION)
    rig.room.start_at_panel(W)
    {"signal": rig.tick, "screen": lambda: rig.send(Confirm(job.id)), "button": rig.press}[said_by]()
    rig.run_until("10:30")
    job = rig.job(job)
    assert (job.state, wall(job.started_at), wall(job.finished_at)) == ("finished", "09:10", "10:10")
    assert rig.room.relay_history(W) == OFF


def test_advice_that_nobody_follows_ends_as_failed(make):
    rig = make(wiring=wiring("advise"))
    job = rig.wish("09:30")
    rig.run_until("09:35")
    assert (rig.job(job).state, rig.job(job).reason) == ("failed", "never-started")


@pytest.mark.parametrize("driver", RELAYS)
def test_an_unconfirmed_start_is_shown_as_failed_and_never_retried(make, driver):
    rig = make(wiring=wiring(driver))
    rig.room.jam(W)
    job = rig.wish("12:00")
    rig.run_until("08:01")
    assert (rig.job(job).state, rig.job(job).reason) == ("failed", "unconfirmed")
    rig.run_until("10:00")
    rig.restart()
    rig.run_until("12:30", step_s=30 * MINUTE)
    assert rig.snapshot.machines[W].state == "failed"
    assert rig.room.relay_history(W) == ONCE


@pytest.mark.parametrize("driver", RELAYS)
def test_a_person_can_try_a_failed_start_again(make, driver):
    rig = make(wiring=wiring(driver))
    rig.room.jam(W)
    job = rig.wish(None)
    rig.run_until("08:05")
    rig.send(Start(job.id))
    rig.run_until(rig.now + 1)
    assert rig.room.starts(W) == 2


def test_cancelling_a_reservation_does_not_hide_a_failed_start(make):
    rig = make()
    rig.room.jam(W)
    wash = rig.wish("14:00", runs=2)
    rig.run_until("08:05")
    rig.send(Cancel(rig.snapshot.followers(wash)[0].id))
    assert rig.snapshot.machines[W].state == "failed"


@pytest.mark.parametrize(("broken", "state"), [("start", "failed"), ("show", "running")])
def test_a_broken_pin_is_reported_and_only_a_relay_fails_the_job(make, monkeypatch, broken, state):
    def refuse(*_):
        raise BoxError("the pin is gone")

    rig = make(wiring=wiring(signal=False))
    monkeypatch.setattr(GpioBox, broken, refuse)
    assert rig.job(rig.wish(None)).state == state
    assert "wiring" in rig.notices


@pytest.mark.parametrize("signal", [True, False])
def test_the_button_starts_a_waiting_job_at_once_and_a_second_press_does_nothing(make, signal):
    rig = make(prices=hourly({9: 0.1}), wiring=wiring(signal=signal))
    job = rig.wish("12:00")
    rig.press()
    rig.press()
    rig.run_until("10:00")
    assert wall(rig.job(job).started_at) == "08:00"
    assert rig.room.relay_history(W) == ONCE


@pytest.mark.parametrize("origin", ["button", "panel"])
def test_a_start_with_no_job_is_recorded_and_counts_as_load(make, origin):
    rig = make()
    (rig.room.press if origin == "button" else rig.room.start_at_panel)(W)
    rig.tick()
    with pytest.raises(Conflict):
        rig.wish("12:00")
    rig.run_until("09:30")
    assert [(job.origin, job.state) for job in rig.store.jobs_since(0)] == [(origin, "finished")]
    assert rig.store.load_kw(0, rig.now).values.tolist() == [1.0] * 12 + [0.0] * 6


def test_the_button_never_cuts_a_held_line_under_a_run(make):
    rig = make(wiring=wiring("hold-to-end", signal=False))
    job = rig.wish(None)
    rig.run_until("08:30")
    rig.press()
    rig.run_until("08:35")
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("running", ON)


def test_a_line_still_held_after_a_run_is_dropped_for_the_next_start(make):
    rig = make(wiring=wiring("hold-to-end", signal=False))
    rig.wish(None)
    rig.run_until("09:10")
    rig.press()
    rig.run_until(rig.now + 1)
    assert rig.room.relay_history(W) == [*ONCE, True]
    assert rig.room.is_running(W)


def test_a_line_held_past_the_end_does_not_delay_the_drying(make):
    rig = make(wiring=wiring("hold-to-end", signal=False))
    _, dry = rig.wash_and_dry("10:10")
    rig.run_until("09:05")
    rig.send(Load(dry.id))
    rig.run_until("10:10")
    assert rig.job(dry).state == "finished"


def test_a_run_past_its_deadline_is_not_cut_and_the_next_job_waits(make):
    rig = make(wiring=wiring("hold-to-end"))
    rig.room.overrun(W, HOUR)
    job = rig.wish("09:00")
    rig.send(Schedule((reserved("next", "2026-01-15 10:00", earliest=at("2026-01-15 09:00")),)))
    rig.run_until("09:55")
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("running", ON)
    assert wall(rig.job("next").planned_start) == "10:00"
    with pytest.raises(Conflict):
        rig.send(Load("next"))
    rig.run_until("10:00")
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("finished", ONCE)


def test_a_short_silence_does_not_end_a_run(make):
    rig = make(wiring=wiring(quiet_seconds=600))
    job = rig.wish(None)
    rig.run_until("09:05")
    rig.room.start_at_panel(W)
    rig.run_until("10:30")
    assert [(one.id, wall(one.finished_at)) for one in rig.snapshot.jobs] == [(job.id, "10:05")]
