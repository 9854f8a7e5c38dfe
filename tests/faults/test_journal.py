"""What the journal carries through a kill, a lost database and a spell with buttons alone."""

import json
from contextlib import closing

import pytest

from edge.control.commands import Book, SetFlats
from edge.domain.time import MINUTE
from edge.store.backups import back_up
from firmware_bridge.gpio import GpioBox
from firmware_bridge.journal import Journal
from firmware_bridge.standalone import Standalone
from tests.rig import Rig, at, hourly, wall, wiring

W = "washer-1"


class Killed(BaseException):
    pass


def made(folder, wired=None):
    return closing(Rig(folder, prices=hourly({9: 0.1}), wiring=wired or wiring(signal=False)))


@pytest.mark.parametrize("driver", ["pulse", "hold-to-start", "hold-to-end"])
@pytest.mark.parametrize("by", ["plan", "button"])
def test_a_kill_between_the_commit_and_the_pulse_starts_the_load_after_all(tmp_path, driver, by):
    with made(tmp_path, wiring(driver, signal=False)) as rig:
        job, commit = rig.wish("12:00"), rig.store.commit

        def commit_and_die(changes):
            commit(changes)
            if any(one.state == "starting" for one in changes.jobs.values()):
                raise Killed

        rig.store.commit = commit_and_die
        with pytest.raises(Killed):
            rig.press() if by == "button" else rig.run_until("09:00")
        assert (rig.job(job).state, rig.room.starts(W)) == ("starting", 0)
        rig.restart(down_s=5, crash=True)
        rig.run_until("11:00")
        assert (rig.job(job).state, rig.room.starts(W)) == ("finished", 1)


@pytest.mark.parametrize("has_backup", [True, False])
def test_a_damaged_database_loses_no_job_that_was_in_memory(tmp_path, has_backup):
    with made(tmp_path, wiring("hold-to-end", signal=False)) as rig:
        if has_backup:
            back_up(tmp_path, rig.now)
        rig.send(SetFlats({"1101": "secret"}))
        booking = rig.send(Book("secret", at("2026-01-16 10:00"), "wash"))
        waiting, running = rig.wish("12:00"), rig.wish(None, "dryer-1", "dry")
        rig.store.close()
        rig.path.write_bytes(b"?" * 512)
        rig.restart(down_s=5, crash=True)
        assert rig.room.relay_history("dryer-1") == [False, True]
        rig.run_until("11:00")
        assert [rig.job(job).state for job in (booking, waiting, running)] == [
            "reserved",
            "finished",
            "finished",
        ]
        assert (wall(rig.job(waiting).started_at), rig.snapshot.orders.flat_of("secret")) == ("09:00", "1101")


@pytest.mark.parametrize("text", ["", "{", "[]", '{"boot": "first", "content": {"jobs": [1]}}'])
def test_a_journal_that_cannot_be_read_leaves_the_database_to_decide(tmp_path, text):
    with made(tmp_path, wiring("hold-to-end", signal=False)) as rig:
        job = rig.wish(None)
        (tmp_path / "journal.json").write_text(text)
        rig.restart(down_s=5, crash=True)
        assert (rig.job(job).state, rig.room.relay_history(W)) == ("running", [False, True])


def test_a_journal_is_not_believed_after_a_release_without_one_has_run_the_room(tmp_path):
    with made(tmp_path) as rig:
        job, path = rig.wish("12:00"), tmp_path / "journal.json"
        stale = json.loads(path.read_text())
        rig.run_until("11:00")
        path.write_text(json.dumps(stale))
        rig.restart(crash=True)
        rig.run_until("12:00")
        assert (rig.job(job).state, rig.room.starts(W)) == ("finished", 1)


def test_a_restart_does_not_give_a_chattering_button_more_starts(tmp_path):
    with made(tmp_path) as rig:
        for second in range(0, 1800, 15):
            rig.press()
            rig.restart(down_s=5 * MINUTE, crash=True) if second % 300 == 0 else rig.clock.advance(15)
        assert rig.room.starts(W) <= 2


def test_a_load_that_was_started_with_the_buttons_alone_is_not_started_again(tmp_path):
    with made(tmp_path) as rig:
        job = rig.wish("12:00")
        box = rig.room.open_box(wake=list, timer=rig.timer)
        alone = Standalone(box, Journal(tmp_path / "journal.json", "first"), rig.clock.monotonic)
        for pressed in (True, False, False):
            alone.decide(W, pressed=pressed)
            alone.act(W)
            rig.timer.fire()
        rig.restart(down_s=MINUTE, crash=True)
        rig.run_until("12:00")
        assert (rig.job(job).reason, rig.room.starts(W)) == ("interrupted", 1)


def test_a_line_that_closes_only_at_the_restart_dates_its_job_from_then(tmp_path, monkeypatch):
    def die(*_):
        raise Killed

    with made(tmp_path, wiring("hold-to-end", signal=False)) as rig:
        job = rig.wish("12:00")
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(GpioBox, "start", die)
            rig.run_until("09:00")
        rig.restart(down_s=20 * MINUTE, crash=True)
        assert (wall(rig.job(job).started_at), rig.room.starts(W)) == ("09:20", 1)
