"""The door between the loop and other threads."""

import pytest

from edge.control import command_queue as command_queue
from edge.control.background import in_thread
from edge.control.command_queue import CommandQueue
from edge.control.commands import Cancel, Request, Wish
from edge.domain.errors import Unavailable

NOW = Request(Wish(machine="washer-1", program="wash", deadline=None), "api")


def test_a_command_from_another_thread_wakes_the_loop_and_gets_its_reply(make):
    rig = make()
    sent = in_thread(lambda: CommandQueue.send(rig.command_queue, NOW))
    while not sent.done():
        rig.command_queue.wait(0.05)
        rig.tick()
    assert rig.job(sent.result()).state == "running"
    assert rig.command_queue.ticking


def test_a_command_that_timed_out_is_not_carried_out_later(make, monkeypatch):
    rig = make()
    monkeypatch.setattr(command_queue, "_REPLY_S", 0)
    with pytest.raises(Unavailable, match="does not answer"):
        CommandQueue.send(rig.command_queue, NOW)
    rig.tick()
    assert rig.room.starts("washer-1") == 0


def test_the_queue_has_a_limit():
    idle = CommandQueue()
    for _ in range(100):
        idle.submit(Cancel("1"))
    with pytest.raises(Unavailable, match="busy"):
        idle.submit(Cancel("1"))
    assert not idle.ticking
