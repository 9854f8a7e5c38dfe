"""Lets the loop wait for a quick plan, and drop it when someone presses a button."""

from collections.abc import Callable
from typing import TypeVar

from edge.control.background import Beside
from edge.control.command_queue import Desk

T = TypeVar("T")

# So that a button which never rests cannot keep the loop from planning.
_MOST_IN_A_TICK = 3


class Interrupted(BaseException):
    """Not an `Exception`, so that it passes the handlers that keep faults from the loop."""


class Attention:
    def __init__(self, beside: Beside, desk: Desk, is_pressed: Callable[[], bool]) -> None:
        self._beside, self._desk, self._is_pressed = beside, desk, is_pressed
        self.interruptions = 0

    def __call__(self, work: Callable[[], T], /) -> T:
        """`work` must change nothing, since it may be left to end unheeded."""
        future = self._beside(work)
        if not future.done():
            future.add_done_callback(lambda _: self._desk.wake())
            while not future.done():
                if self.interruptions < _MOST_IN_A_TICK and self._is_pressed():
                    self.interruptions += 1
                    raise Interrupted
                self._desk.wait(1)
            self._desk.wake()  # Others may have rung meanwhile.
        return future.result()
