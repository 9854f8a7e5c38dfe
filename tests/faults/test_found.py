"""Rare meetings of two faults, each cut down from a seed of the simulation."""

from contextlib import closing
from dataclasses import replace

import pytest

from edge.control.clock import ClockMonitor
from edge.control.commands import Cancel, Confirm, Load, Request, Schedule, Start, Wish
from edge.control.machines.learning import _edition
from edge.control.scheduling.tasks import Tasks
from edge.domain.errors import Conflict, Refused
from edge.domain.job import State
from edge.domain.ledger import Run
from edge.domain.program import Program
from edge.domain.site import Preferences, Rules
from edge.domain.time import DAY, HOUR, MINUTE, Grid, ManualClock, iso
from edge.store.store import Changes, Store, StoreError
from firmware_bridge.box import Cycle, RunLength, Wiring
from firmware_bridge.chatter import Burst
from firmware_bridge.journal import Journal
from firmware_bridge.machine_state import Change, Command, Inputs, MachineState, Phase, Reading
from firmware_bridge.relays import Relays
from firmware_bridge.remote.machine import RemoteMachine
from firmware_bridge.remote.messages import Order
from firmware_bridge.simulated import ManualTimer, SimulatedRoom
from firmware_bridge.standalone import Standalone, _unknown_length
from firmware_bridge.state_machine import HOLD_MARGIN_S, step
from tests.rig import ZONE, Rig, hourly, reserved, site, wall, wiring

W = "washer-1"
QUICK = Program(minutes=15, kwh=0.25)
BLIND_WITH_QUICK = {"site": site(programs={"quick": QUICK}), "wiring": wiring("hold-to-end", signal=False)}
AN_HOUR = RunLength(40 * MINUTE, HOUR, 2 * HOUR)
CLEARED = replace(AN_HOUR, most_s=0)
PLUG = {"kind": "shelly", "topic": "plug"}
ON_A_BOARD = Wiring(driver="hold-to-end", modbus={"address": "tcp://board.invalid", "coil": 0})


def stepped(wired, state, now_s, reading=Reading(), **inputs):  # noqa: B008
    return step(wired, state, Inputs(now_s, reading, AN_HOUR, **inputs))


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


def test_a_line_that_is_still_held_is_dropped_before_the_next_load_starts(blind):
    blind.run_until("09:10")
    blind.wish(None)
    blind.run_until(blind.now + 1)
    assert blind.room.relay_history(W) == [False, True, False, True]
    assert blind.room.is_running(W)


def test_a_line_that_was_dropped_for_a_start_is_not_closed_by_a_restart(blind):
    blind.run_until("09:10")
    blind.room.press(W)
    blind.controller._machines.read(blind.now)
    blind.controller._room.save()
    blind.controller._machines.act(blind.now)
    blind.restart(down_s=5, crash=True)
    blind.run_until(blind.now + 1)
    assert blind.room.relay_history(W) == [False, True, False, True]


def test_an_ordered_start_waits_for_its_link_after_a_restart():
    wired, away = wiring(box="cellar"), Reading(reachable=False)
    state = stepped(wired, MachineState(Phase.ORDERED, 100), 105, away, command=Command.RESTART).state
    assert not stepped(wired, state, 106, away, command=Command.GIVE).outputs.start
    assert stepped(wired, state, 107, command=Command.GIVE).outputs.start
    assert stepped(wired, state, 140, away, command=Command.GIVE).outputs.start  # It is refused, and told.


def test_a_run_is_timed_from_the_restart_that_may_have_closed_its_line():
    starting = MachineState(Phase.STARTING, 100, line=True)
    taken = stepped(wiring("hold-to-end"), starting, 1300, Reading(True), command=Command.RESTART)
    assert taken.state.since_s == 1300


def test_a_second_press_does_not_cut_a_run_that_its_power_has_yet_to_show():
    wired = wiring("hold-to-end", signal=False, plug=PLUG)
    starting = MachineState(Phase.STARTING, 100, line=True, given_s=100)
    assert stepped(wired, starting, 140, Reading(False), pressed=True).state.phase is Phase.STARTING


def test_a_run_whose_start_the_plug_missed_ends_by_its_program():
    wired, lulled = wiring(signal=False, plug=PLUG), Reading(True, is_lulled=True)
    state = MachineState(Phase.RUNNING, 0, quiet_since_s=58 * MINUTE)
    assert not stepped(wired, state, 65 * MINUTE, lulled).events
    assert [event.change for event in stepped(wired, state, 70 * MINUTE, lulled).events] == [Change.FINISHED]


def test_a_clock_that_is_set_after_a_reboot_does_not_cut_a_run_on_a_board():
    long_ago_s = -5 * HOUR
    state = MachineState(Phase.RUNNING, long_ago_s, line=True, lost_s=long_ago_s, restarted_s=30)
    state = stepped(ON_A_BOARD, state, 50).state
    assert stepped(ON_A_BOARD, state, HOUR).outputs.hold
    assert not stepped(ON_A_BOARD, state, HOUR + HOLD_MARGIN_S + 30).outputs.hold


def test_the_time_that_the_service_was_down_does_not_mute_a_button():
    state = stepped(wiring(), MachineState(burst=Burst(100, 100, 1)), HOUR, command=Command.RESTART).state
    assert stepped(wiring(), state, HOUR + 20, pressed=True).state.phase is Phase.ORDERED


def test_a_second_jump_of_the_clock_is_doubted_for_an_hour_of_its_own():
    clock = ManualClock(10 * DAY)
    monitor = ClockMonitor(clock, None, None)
    for jump_s in (10 * MINUTE, 2 * DAY):
        clock.time += jump_s
        monitor.read()
        clock.advance(40 * MINUTE)
    assert monitor.read() == (10 * DAY + 80 * MINUTE, 0)


def test_a_run_that_stopped_while_the_service_was_down_is_not_called_done():
    restarted = MachineState(Phase.RUNNING, 0, restarted_s=45 * MINUTE)
    [event] = stepped(wiring(), restarted, 45 * MINUTE, Reading(False)).events
    assert event.change is Change.INTERRUPTED


class Cellar:
    """A remote box whose machine, once started, says for a day that it runs."""

    def __init__(self, folder):
        self.clock, wired = ManualClock(0), {W: wiring("hold-to-end")}
        self.room = SimulatedRoom(wired, self.clock.now, lambda _: DAY)
        wires = self.room.open_box(wake=list, timer=ManualTimer())
        alone = Standalone(wires, Journal(folder / "box.json", "first"), self.clock.monotonic)
        self.machine = RemoteMachine(W, wires, alone)

    def turn(self, order=None, pressed=False):
        self.clock.advance(2)
        self.room.step()
        return self.machine.turn(self.clock.monotonic(), pressed=pressed, start=None, order=order)


@pytest.mark.parametrize(
    ("before", "after", "is_held"),
    [(AN_HOUR, AN_HOUR, True), (AN_HOUR, CLEARED, False), (CLEARED, CLEARED, True)],
    ids=["the controller gave the run up", "a person cleared it", "a person cleared an earlier run"],
)
def test_after_an_outage_a_box_cuts_a_running_machine_only_on_a_persons_word(
    tmp_path, before, after, is_held
):
    cellar = Cellar(tmp_path)
    cellar.turn(Order(length=before))
    held = cellar.turn(pressed=True).holding
    assert cellar.turn().running
    cellar.clock.advance(5 * HOUR)
    cellar.turn(Order(length=after, release=held))
    cellar.clock.advance(HOLD_MARGIN_S)
    assert (cellar.turn(Order(length=after, release=held)).holding == held) == is_held


def test_a_new_run_hours_after_a_power_cut_is_not_the_old_one_running_too_long():
    lost = MachineState(Phase.RUNNING, 0, lost_s=0)
    assert [event.change for event in stepped(wiring(), lost, 5 * HOUR, Reading(True)).events] == [
        Change.INTERRUPTED
    ]


def test_a_box_is_told_that_a_run_is_overdue_once_a_person_has_cleared_its_signal(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(Relays, "expect", lambda _, machine, length: machine == W and told.append(length))
    with closing(Rig(tmp_path)) as rig:
        job = rig.wish(None)
        rig.room.overrun(W, DAY)
        rig.run_until("10:30")
        assert told[-1].most_s == 2 * HOUR
        rig.send(Cancel(job.id))
        assert told[-1].most_s == 0


def test_a_press_past_a_stuck_signal_is_not_cut_short_for_a_reserved_quick_wash(tmp_path):
    with closing(Rig(tmp_path, site=site(programs={"quick": QUICK}), wiring=wiring("hold-to-end"))) as rig:
        rig.room.overrun(W, DAY)
        rig.room.start_at_panel(W)
        rig.tick()
        rig.run_until("10:30")
        rig.send(Schedule((replace(reserved("theirs", "2026-01-15 18:00"), program="quick", profile=QUICK),)))
        rig.press()
        rig.run_until("11:55")
        assert rig.room.relay_history(W) == [False, True]


def test_a_run_past_a_stuck_signal_is_timed_by_the_settings_and_not_by_shorter_learnt_runs(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring("hold-to-end"))) as rig:
        edition = _edition(rig.site.programs["wash"])
        rig.store.commit(Changes(runs=[Run(f"old-{n}", "wash", edition, (1.0,) * 45) for n in range(3)]))
        rig.restart()
        rig.room.overrun(W, DAY)
        rig.room.start_at_panel(W)
        rig.tick()
        rig.run_until("10:30")
        rig.press()
        rig.run_until("11:25")
        assert rig.job("2").state is State.RUNNING
        rig.run_until("11:55")
        assert (wall(rig.job("2").finished_at), rig.room.relay_history(W)) == ("11:30", [False, True])


def test_a_box_with_no_controller_keeps_its_line_through_an_early_soak():
    wired = wiring("hold-to-end", box="cellar")
    soaking = MachineState(Phase.RUNNING, 0, line=True, quiet_since_s=4 * MINUTE)
    assert step(wired, soaking, Inputs(9 * MINUTE, Reading(False), _unknown_length(wired))).outputs.hold


def test_a_run_that_a_person_confirms_may_fill_before_its_power_shows():
    wired, state = Wiring(driver="advise", plug=PLUG), MachineState(Phase.RUNNING, 0, quiet_since_s=1)
    assert stepped(wired, state, 5 * MINUTE, Reading(False)).events == ()
    assert stepped(wired, state, 11 * MINUTE, Reading(False)).events[0].change is Change.STOPPED_EARLY


def test_a_press_in_a_soak_that_only_power_shows_does_not_fail_the_run():
    wired, changes = wiring(signal=False, plug=PLUG), []
    state, soaking = MachineState(Phase.RUNNING, 0, quiet_since_s=25 * MINUTE), {"is_lulled": True}
    for minute, reading, inputs in [
        (28, Reading(True, power_since_s=0, **soaking), {"pressed": True}),
        (28, Reading(True, power_since_s=0, **soaking), {"command": Command.GIVE}),
        (32, Reading(True, power_since_s=0), {}),
        (70, Reading(False, cycles=(Cycle(0, HOUR, 1, (1,) * 60),)), {}),
    ]:
        taken = stepped(wired, state, minute * MINUTE, reading, **inputs)
        state, changes = taken.state, changes + [event.change for event in taken.events]
    assert changes == [Change.PRESSED, Change.ORDERED, Change.CONFIRMED, Change.FINISHED]


def test_a_press_on_a_machine_with_no_signal_is_not_timed_as_the_quick_wash_that_was_reserved(tmp_path):
    with closing(Rig(tmp_path, site=site(programs={"quick": QUICK}), wiring=wiring(signal=False))) as rig:
        rig.send(Schedule((replace(reserved("theirs", "2026-01-15 18:00"), program="quick", profile=QUICK),)))
        rig.press()
        rig.run_until("08:45")
        assert rig.snapshot.job("theirs").state == "running"


@pytest.mark.parametrize("stale_s", [0, 3 * HOUR])
def test_a_start_that_the_disk_missed_is_not_given_again_after_a_reboot(tmp_path, monkeypatch, stale_s):
    def refuse(*_):
        raise StoreError("the disk is full")

    with closing(Rig(tmp_path, prices=hourly({9: 0.1}), wiring=wiring(signal=False))) as rig:
        job = rig.wish("14:00")
        monkeypatch.setattr(Store, "commit", refuse)
        rig.run_until("11:00")
        rig.clock.time -= stale_s
        rig.reboot(MINUTE)
        rig.run_until("09:30" if stale_s else "11:30")
        assert (rig.snapshot.job(job.id).reason, rig.room.starts(W)) == ("unsure", 1)
        rig.send(Start(job.id))
        assert rig.room.starts(W) == 2


def test_a_loaded_wash_is_due_in_time_for_its_drying_whatever_holds_the_dryer(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({11: 0.1, 12: 0.1}))) as rig:
        rig.wish("14:00", then=[{"machine": "dryer-1", "program": "dry"}])
        wash, dry = Tasks(rig.site, rig.now).of(rig.snapshot.jobs, Grid(rig.now, 100))
        assert wash.deadline + dry.min_gap + len(dry.shape) <= dry.deadline


def test_a_new_wish_does_not_push_back_a_load_that_is_late_already(tmp_path):
    room = site([W, "washer-2", "washer-3"], fuse_kw=1.5)
    with closing(Rig(tmp_path, site=room, prices=hourly({9: 0.1, 8: 2.0}))) as rig:
        late = rig.wish("10:00")
        rig.run_until("08:30")
        rig.wish(None, "washer-2")
        assert wall(rig.job(late).planned_start) == "09:30"
        with pytest.raises(Conflict, match="neighbour"):
            rig.wish("10:45", "washer-3")


@pytest.mark.parametrize(("running", "began_s"), [(False, 50 * MINUTE), (None, 0)])
def test_a_doubted_start_is_dated_from_a_persons_word_if_the_machine_stood_still(running, began_s):
    wired, unsure = wiring(signal=False, plug=PLUG), MachineState(Phase.UNSURE, 0)
    state = stepped(wired, unsure, 50 * MINUTE, Reading(running), command=Command.CONFIRM).state
    assert (state.phase, state.since_s) == (Phase.RUNNING, began_s)


def test_a_last_chance_that_the_fuse_puts_off_is_planned_at_its_whole_power(tmp_path):
    with closing(Rig(tmp_path, site=site(fuse_kw=2.5))) as rig:
        _, dry = rig.wash_and_dry("10:20")
        rig.run_until("09:18", step_s=60)
        loaded = replace(rig.job(dry), state=State.WAITING, planned_start=None, deadline=rig.now + 3660)
        [task] = Tasks(rig.site, rig.now).of([loaded], Grid(rig.now // 300 * 300, 100))
        assert (task.earliest, task.shape.kw[0]) == (0, 2)


def test_a_run_with_no_signal_is_timed_by_the_settings_whatever_was_learnt(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring("hold-to-end", signal=False))) as rig:
        job = rig.wish(None)
        rig.controller._room.put(replace(rig.job(job), profile=Program(minutes=50, kwh=1)))
        rig.run_until("09:25", step_s=60)
        assert (wall(rig.job(job).finished_at), rig.room.relay_history(W)) == ("09:00", [False, True])


def test_an_overdue_wash_starts_at_once_even_if_its_drying_must_wait_for_the_morning(tmp_path):
    room = site(programs={"quick": QUICK}, rules=Rules(opening_hours=[{"hours": [7, 22]}]))
    with closing(Rig(tmp_path, site=room, prices=hourly({11: 0.1, 21: 0.5}))) as rig:
        wash = rig.wish("14:00", program="quick", then={"machine": "dryer-1", "program": "dry"})
        rig.restart(down_s=rig.time("20:52") - rig.now)
        assert rig.job(wash).state == "running"


def test_a_neighbours_wish_does_not_count_on_an_overdue_drying_being_loaded_at_once(tmp_path):
    room = site([W, "washer-2", "dryer-1"], fuse_kw=2.5)
    with closing(Rig(tmp_path, site=room, prices=hourly({11: 0.1}))) as rig:
        _, dry = rig.wash_and_dry("12:00", at=iso(rig.time("09:30"), ZONE))
        rig.run_until("09:58")
        assert wall(rig.job(dry).planned_start) == "11:00"
        with pytest.raises(Refused):
            rig.wish("12:00", "washer-2", earliest="11:00")
        rig.run_until("10:20")
        rig.send(Load(dry.id))
        rig.run_until("12:00")
        assert rig.job(dry).state == "finished"
