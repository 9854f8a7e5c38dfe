"""Restarts, crashes and a failing disk: nothing is lost, cut or started twice."""

import random
import sqlite3
from contextlib import closing, contextmanager

import pytest

from edge.control.commands import Confirm, Request, Start, Wish
from edge.domain.errors import Unavailable
from edge.domain.tariff import Tariff
from edge.domain.time import HOUR, MINUTE
from edge.store.store import Store
from firmware_bridge.gpio import GpioBox
from tests.rig import hourly, site, wall, wiring

W = "washer-1"
RELAYS = ["pulse", "hold-to-start", "hold-to-end"]


class Killed(BaseException):
    pass


def crash_in_mid_start(rig, relay_moved):
    """A job is due at 08:05, and the process dies just before its relay moves, or just after."""
    job, start = rig.wish("09:05", earliest="08:05"), GpioBox.start

    def die(box, machine):
        if relay_moved:
            start(box, machine)
        raise Killed

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GpioBox, "start", die)
        with pytest.raises(Killed):
            rig.run_until("08:05")
    rig.restart(down_s=5, crash=True)
    return job


@contextmanager
def unwritable(rig):
    rig.store._db.execute("PRAGMA query_only = ON")
    yield
    rig.store._db.execute("PRAGMA query_only = OFF")


def test_a_job_is_on_disk_and_in_the_snapshot_before_its_reply(make):
    rig, seen = make(prices=hourly({9: 0.1})), []

    def look(reply):
        with closing(Store(rig.path, read_only=True)) as other:
            seen.extend([other.job(reply.result().id), rig.snapshot.job(reply.result().id)])

    wish = Wish(machine=W, program="wash", deadline="2026-01-15T12:00+01:00")
    reply = rig.command_queue.submit(Request(wish, "api"))
    reply.add_done_callback(look)
    rig.tick()
    assert seen == [reply.result()] * 2


@pytest.mark.parametrize("driver", RELAYS)
@pytest.mark.parametrize("active_high", [True, False])
def test_an_idle_relay_never_twitches(make, driver, active_high):
    rig = make(prices=hourly({11: 0.1}), wiring=wiring(driver, relay_active_high=active_high))
    rig.wish("12:00")
    rig.restart()
    rig.restart(crash=True)
    rig.controller.close()
    assert rig.room.relay_history(W) == rig.room.relay_history("dryer-1") == [False]


@pytest.mark.parametrize("crash", [True, False])
@pytest.mark.parametrize("signal", [True, False])
@pytest.mark.parametrize("driver", RELAYS)
def test_a_restart_neither_cuts_nor_repeats_a_run(make, driver, signal, crash):
    rig = make(wiring=wiring(driver, signal))
    job = rig.wish("12:00")
    rig.run_until("08:20")
    rig.restart(down_s=MINUTE, crash=crash)
    rig.run_until("08:55")
    assert rig.room.is_running(W)
    rig.run_until("09:30")
    assert wall(rig.job(job).finished_at) == "09:00"
    assert rig.room.relay_history(W) == [False, True, False]


@pytest.mark.parametrize("driver", RELAYS)
@pytest.mark.parametrize("moved", [True, False])
def test_after_a_crash_in_mid_start_the_signal_decides(make, driver, moved):
    rig = make(wiring=wiring(driver))
    job = crash_in_mid_start(rig, moved)
    rig.run_until("08:30")
    runs = moved or driver == "hold-to-end"  # To close a line that may be closed already is no second start.
    assert (rig.job(job).state, rig.room.is_running(W)) == ("running" if runs else "failed", runs)
    rig.run_until("09:30")
    assert rig.room.relay_history(W) == ([False, True, False] if runs else [False])


@pytest.mark.parametrize("driver", ["pulse", "hold-to-start"])
@pytest.mark.parametrize("moved", [True, False])
def test_after_a_crash_in_mid_start_with_no_signal_a_person_decides(make, driver, moved):
    rig = make(wiring=wiring(driver, signal=False))
    job = crash_in_mid_start(rig, moved)
    rig.run_until("08:30")
    assert (rig.job(job).reason, rig.room.starts(W)) == ("unsure", moved)
    rig.send(Confirm(job.id) if moved else Start(job.id))
    rig.run_until("09:30")
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("finished", [False, True, False])


@pytest.mark.parametrize("moved", [True, False])
def test_after_a_crash_in_mid_start_a_line_that_the_run_needs_is_held(make, moved):
    rig = make(wiring=wiring("hold-to-end", signal=False))
    job = crash_in_mid_start(rig, moved)
    rig.run_until("09:00")
    assert (rig.job(job).reason, rig.room.relay_history(W)) == ("unsure", [False, True])
    rig.run_until("10:00")
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("failed", [False, True, False])


@pytest.mark.parametrize("down_s", [90 * MINUTE, 72 * HOUR])
@pytest.mark.parametrize("signal", [True, False])
def test_a_run_that_ended_during_an_outage_gets_its_usual_length(make, signal, down_s):
    rig = make(wiring=wiring("hold-to-end", signal))
    job = rig.wish(None)
    rig.restart(down_s)
    assert rig.job(job).finished_at == job.started_at + HOUR
    assert rig.room.relay_history(W) == [False, True, False]


def test_a_start_missed_during_an_outage_is_made_up_at_once(make):
    rig = make(prices=hourly({9: 0.1}))
    job = rig.wish("10:00")
    rig.restart(down_s=3 * HOUR + 2 * MINUTE, crash=True)
    assert wall(rig.job(job).started_at) == "11:02"


def test_jobs_on_a_machine_that_was_taken_out_are_cancelled(make):
    rig = make(prices=hourly({12: 0.1}))
    wash, dry = rig.wash_and_dry("14:00")
    rig.site = site(["dryer-1"])
    rig.restart()
    assert (rig.job(wash).reason, rig.job(dry).reason) == ("machine-gone", "leader-cancelled")


def test_a_wish_that_cannot_be_saved_is_refused_and_moves_nothing(make):
    rig = make()
    with unwritable(rig):
        for deadline in ("12:00", None):
            with pytest.raises(Unavailable):
                rig.wish(deadline)
        assert "disk" in rig.notices
    rig.run_until("08:05")
    assert (rig.snapshot.jobs, rig.room.relay_history(W), rig.notices) == ((), [False], set())


def test_the_button_works_without_the_disk_and_its_job_is_saved_later(make):
    rig = make()
    with unwritable(rig):
        rig.press()
        assert rig.room.is_running(W)
    rig.tick()
    assert [job.state for job in rig.store.jobs_since(0)] == ["running"]


def test_the_button_works_while_another_program_locks_the_database(make):
    rig = make()
    with closing(sqlite3.connect(rig.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        rig.press()
        assert rig.room.is_running(W)
        assert "disk" in rig.notices


def test_a_planned_start_is_given_once_while_only_the_journal_can_be_written(make):
    rig = make(prices=hourly({9: 0.1}))
    job = rig.wish("10:00")
    with unwritable(rig):
        rig.run_until("10:05")
        assert (rig.snapshot.job(job.id).state, rig.job(job).state) == ("finished", "waiting")
    rig.restart(crash=True)
    rig.run_until("11:00")
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("finished", [False, True, False])


def test_a_planned_start_waits_while_neither_the_disk_nor_the_journal_can_be_written(make):
    rig = make(prices=hourly({9: 0.1}))
    rig.wish("10:00")
    rig.path.with_name("journal.new").mkdir()
    with unwritable(rig):
        rig.run_until("09:05")
        assert rig.room.relay_history(W) == [False]
    rig.tick()
    assert rig.room.relay_history(W) == [False, True, False]


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_with_nothing_changed_moves_no_announced_start(make, seed):
    draw, washers = random.Random(seed), [f"washer-{number}" for number in range(1, 5)]
    room = site([*washers, "dryer-1", "dryer-2"], tariff=Tariff(preset="goteborg-max-63a"))
    rig = make("2026-01-15 17:00", hourly({hour: draw.uniform(0.5, 1.2) for hour in range(72)}), room)
    for washer in washers:
        rig.wash_and_dry(rig.now + draw.randint(8, 20) * 3600, washer, "dryer")
        rig.run_until(rig.now + draw.randint(1, 9) * 300)
    told = {job.id: (job.machine, job.planned_start) for job in rig.snapshot.jobs}
    rig.restart(down_s=3)
    rig.run_until(rig.now + 60)
    assert {job.id: (job.machine, job.planned_start) for job in rig.snapshot.jobs} == told
