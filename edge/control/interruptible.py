"""Lets the loop wait for a quick plan, and drop it when someone presses a button."""

from collections.abc import Callable
from typing import TypeVar

from edge.control.background import Executor
from edge.control.command_queue import CommandQueue

T = TypeVar("T")

# So that a button which never rests cannot keep the loop from planning.
_MOST_IN_A_TICK = 3


class Interrupted(BaseException):
    """Not an `Exception`, so that it passes the handlers that keep faults from the loop."""


class InterruptibleExecutor:
    def __init__(
        self, executor: Executor, command_queue: CommandQueue, is_pressed: Callable[[], bool]
    ) -> None:
        self._executor, self._command_queue, self._is_pressed = executor, command_queue, is_pressed
        self.interruptions = 0

    def __call__(self, work: Callable[[], T], /) -> T:
        """`work` must change nothing, since it may be left to end unheeded."""
        future = self._executor(work)
        if not future.done():
            future.add_done_callback(lambda _: self._command_queue.wake())
            while not future.done():
                if self.interruptions < _MOST_IN_A_TICK and self._is_pressed():
                    self.interruptions += 1
                    raise Interrupted
                self._command_queue.wait(1)
            self._command_queue.wake()  # Others may have rung meanwhile.
        return future.result()
