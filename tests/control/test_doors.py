from contextlib import closing

import pytest

from firmware_bridge.gpio import GpioBox
from tests.rig import Rig, wiring


@pytest.fixture(params=[True, False], ids=["open is high", "open is low"])
def rig(tmp_path, request):
    with closing(Rig(tmp_path, wiring=wiring(door_pin=4, door_open_high=request.param))) as rig:
        yield rig


def leave_door(rig, is_open, seconds=3):
    rig.room.open_door("washer-1", is_open)
    rig.run_until(rig.now + seconds, step_s=1)


def test_opening_the_door_takes_out_a_finished_load_once(rig):
    job = rig.wish(None)
    rig.run_until("09:10")
    assert rig.snapshot.machines["washer-1"].state == "done"
    for is_open in (True, False, True):
        leave_door(rig, is_open)
        assert rig.snapshot.machines["washer-1"].state == "free"
    assert [event.job for event in rig.events("emptied")] == [job.id]


def test_a_door_that_is_open_through_the_end_must_shut_before_it_counts(rig):
    job = rig.wish(None)
    rig.run_until("08:30")
    leave_door(rig, True)
    assert rig.job(job).state == "running"
    rig.run_until("09:30")
    rig.restart()
    rig.run_until("09:40")
    assert not rig.events("emptied")
    leave_door(rig, False)
    leave_door(rig, True)
    assert rig.job(job).emptied_at


def test_a_contact_that_chatters_between_ticks_frees_nothing(rig):
    rig.wish(None)
    rig.run_until("09:10")
    for _ in range(20):
        rig.room.open_door("washer-1", False)
        leave_door(rig, True, seconds=1)
    leave_door(rig, False)
    assert rig.snapshot.machines["washer-1"].state == "done"


def test_a_contact_that_cannot_be_read_is_a_notice_and_the_button_works(rig, monkeypatch):
    monkeypatch.setattr(GpioBox, "is_door_open", lambda *_: 1 / 0)
    rig.press()
    assert rig.room.is_running("washer-1")
    assert any("door contact of washer-1" in notice.detail for notice in rig.snapshot.notices)
