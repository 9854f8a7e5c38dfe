"""Rare meetings of two faults, each cut down from a seed of the simulation."""

from contextlib import closing
from dataclasses import replace

import pytest

from edge.control.commands import Confirm, Request, Schedule, Wish
from edge.domain.program import Program
from edge.domain.site import Preferences
from edge.domain.time import HOUR, MINUTE
from tests.rig import Rig, reserved, site, wall, wiring

W = "washer-1"
QUICK = Program(minutes=15, kwh=0.25)
BLIND_WITH_QUICK = {"site": site(programs={"quick": QUICK}), "wiring": wiring("hold-to-end", signal=False)}


@pytest.fixture
def blind(tmp_path):
    """A wash has just begun, on a line that it needs and with no signal. The Pi has been up for an hour."""
    with closing(Rig(tmp_path, "2026-01-15 07:00", wiring=wiring("hold-to-end", signal=False))) as rig:
        rig.run_until("08:00")
        rig.wish(None)
        yield rig


def test_a_restart_does_not_cut_a_run_that_the_disk_refused_to_save(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring("hold-to-end"))) as rig:
        rig.store._db.execute("PRAGMA query_only = ON")
        rig.press()
        rig.restart(down_s=5, crash=True)
        assert rig.room.is_running(W)
        rig.run_until("09:30")
        assert rig.room.relay_history(W) == [False, True, False]


def test_a_chattering_button_does_not_start_a_machine_again_after_each_run(tmp_path):
    with closing(Rig(tmp_path)) as rig:
        while rig.clock.monotonic() < 3 * HOUR:
            rig.press()
            rig.clock.advance(MINUTE)
        assert rig.room.starts(W) == 1


@pytest.mark.parametrize("cut_at", ["08:30", "09:10"])
def test_a_line_with_no_signal_stays_open_after_a_power_cut_until_a_person_starts_it(blind, cut_at):
    blind.run_until(cut_at)
    blind.room.cut_power()
    blind.clock.elapsed_s, blind.clock.boot = 0, "second"
    blind.restart(down_s=MINUTE, crash=True)
    blind.restart(crash=True)
    assert blind.room.starts(W) == 1
    blind.press()
    assert blind.room.is_running(W)


def test_a_line_with_no_signal_stays_open_once_the_next_boot_is_as_old_as_the_last(blind):
    blind.room.cut_power()
    blind.clock.elapsed_s, blind.clock.boot = 0, "second"
    blind.restart(down_s=90 * MINUTE, crash=True)
    assert blind.room.starts(W) == 1


def test_a_clock_that_jumps_ahead_after_a_restart_does_not_cut_a_run_with_no_signal(blind):
    blind.restart(down_s=5)
    blind.clock.time += 3 * HOUR
    blind.run_until(blind.now + 55 * MINUTE)
    assert blind.room.relay_history(W) == [False, True]
    blind.run_until(blind.now + 40 * MINUTE)
    assert blind.room.relay_history(W) == [False, True, False]


def test_a_press_does_not_cut_a_run_with_no_signal_that_a_crash_left_unsure(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring("hold-to-end", signal=False))) as rig:
        rig.room.press(W)
        rig.controller.tick()
        rig.restart(down_s=5, crash=True)
        rig.run_until("08:15")
        rig.press()
        assert rig.room.relay_history(W) == [False, True]


def test_the_button_works_at_once_on_a_machine_that_a_power_cut_has_stopped(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring("hold-to-end", quiet_seconds=30))) as rig:
        rig.wish(None)
        rig.room.cut_power()
        rig.restart(down_s=20 * MINUTE, crash=True)
        rig.press()
        assert rig.room.is_running(W)


def test_a_run_keeps_its_share_of_the_fuse_when_the_clock_is_set_after_a_restart(tmp_path):
    with closing(Rig(tmp_path, "2026-01-15 10:00", site=site(fuse_kw=2.5))) as rig:
        rig.wish(None)
        rig.restart(down_s=5)
        rig.clock.time -= 2 * HOUR
        rig.clock.synchronized = lambda: True
        rig.tick()
        assert wall(rig.wish("12:00", "dryer-1", "dry").planned_start) >= "09:00"


def test_a_press_is_not_cut_short_for_a_neighbours_reserved_quick_wash(tmp_path):
    with closing(Rig(tmp_path, **BLIND_WITH_QUICK)) as rig:
        rig.send(Schedule((replace(reserved("theirs", "2026-01-15 12:00"), program="quick", profile=QUICK),)))
        rig.press()
        rig.run_until("09:25")
        assert rig.room.relay_history(W) == [False, True]
        rig.run_until("09:35")
        assert rig.room.relay_history(W) == [False, True, False]


def test_a_press_is_not_cut_short_for_a_quick_wash_that_failed_earlier(tmp_path):
    with closing(Rig(tmp_path, **BLIND_WITH_QUICK)) as rig:
        rig.command_queue.submit(Request(Wish(machine=W, program="quick", deadline=None), "screen"))
        rig.controller.tick()
        rig.restart(down_s=5, crash=True)
        rig.run_until("10:00")
        assert [job.state for job in rig.snapshot.jobs] == ["failed"]
        rig.press()
        rig.run_until("11:25")
        assert rig.room.relay_history(W) == [False, True, False, True]


@pytest.mark.parametrize("threshold_kwh", [0, 0.1])
def test_a_no_show_does_not_keep_the_fuse_from_a_loaded_drum(tmp_path, threshold_kwh):
    preferences = Preferences(move_threshold_kwh=threshold_kwh)
    room = site((W, "washer-2"), {"quick": QUICK}, fuse_kw=1.5, preferences=preferences)
    with closing(Rig(tmp_path, site=room)) as rig:
        theirs = replace(reserved("theirs", "2026-01-15 09:00", "washer-2"), program="quick", profile=QUICK)
        rig.send(Schedule((theirs,)))
        mine = rig.wish("09:15")
        rig.run_until("09:15")
        assert rig.job(mine).state == "finished"
        rig.run_until("10:30")
        assert rig.job("theirs").state == "cancelled"


def test_a_second_start_is_not_shown_as_confirmed_by_the_word_on_the_first(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring(signal=False))) as rig:
        rig.room.press(W)
        rig.controller.tick()
        rig.restart(down_s=5, crash=True)
        [job] = rig.snapshot.jobs
        rig.send(Confirm(job.id))
        assert rig.job(job).confirmed
        rig.run_until("08:02")
        rig.press()
        assert (rig.job(job).state, rig.job(job).confirmed) == ("running", False)
