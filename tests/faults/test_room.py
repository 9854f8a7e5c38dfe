import socket
import threading
from contextlib import closing
from dataclasses import replace

from edge.control.background import in_thread
from edge.control.jobs import admission as wishes
from edge.domain.time import HOUR
from tests.rig import Rig, hourly, site, wiring
from tests.service import demo

WASHERS = [f"washer-{number}" for number in range(1, 6)]


def test_after_a_power_cut_overdue_machines_start_one_by_one_within_the_fuse(tmp_path):
    with closing(Rig(tmp_path, site=site(WASHERS, fuse_kw=3), prices=hourly({13: 0.1, 14: 0.1}))) as rig:
        jobs = [rig.wish("15:00", machine) for machine in WASHERS]
        rig.restart(down_s=8 * HOUR, crash=True)
        back = rig.now
        rig.run_until(back + 60, step_s=5)
        rig.run_until(back + 3 * HOUR)
        starts = sorted(rig.job(job).started_at - back for job in jobs)
    assert starts[:3] == [0, 15, 30]
    assert starts[3] >= HOUR


def test_a_chattering_button_is_not_heard_until_it_rests_and_the_others_are(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring(signal=False))) as rig:
        for _ in range(200):
            rig.press()
            rig.clock.advance(3)
        assert (rig.room.starts("washer-1"), len(rig.events("button"))) == (2, 5)
        assert "the button fires again and again" in rig.snapshot.notices[0].detail
        rig.press("dryer-1")
        rig.run_until(rig.now + 300)
        rig.press()
        assert (rig.room.starts("washer-1"), rig.room.starts("dryer-1")) == (3, 1)


def test_a_button_is_served_while_a_wish_is_still_being_planned(tmp_path, monkeypatch):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
        rig.parts = replace(rig.parts, quick_plans=in_thread)
        rig.restart()
        make_plan, pressed, done, seen = wishes.make_plan, threading.Event(), threading.Event(), []

        def slow_plan(*arguments):
            if not pressed.is_set():
                pressed.set()
                rig.room.press("dryer-1")
                done.wait(60)
            seen.append(rig.room.starts("dryer-1"))
            return make_plan(*arguments)

        monkeypatch.setattr(wishes, "make_plan", slow_plan)
        job = rig.wish("18:00")
        assert (seen, job.state, len(rig.snapshot.jobs)) == ([1], "waiting", 2)
        done.set()


def test_a_restart_is_called_unsafe_only_while_a_run_needs_its_line(tmp_path):
    with closing(Rig(tmp_path, wiring={"washer-1": wiring("hold-to-end"), "dryer-1": wiring()})) as rig:
        seen = []
        for step in (lambda: rig.press("dryer-1"), rig.press, lambda: rig.run_until("09:05")):
            step()
            seen.append(rig.snapshot.safe_to_restart)
    assert seen == [True, False, True]


def test_systemd_is_told_that_the_loop_is_ready_and_alive(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "n"))
        systemd.settimeout(60)
        with demo(env={"NOTIFY_SOCKET": address, "JOURNAL_STREAM": "1:1"}) as service:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            assert service.log.startswith("<6>Demo laundry is ready")
