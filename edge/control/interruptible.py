"""Lets the loop wait for a quick plan, and drop it when someone presses a button."""

from collections.abc import Callable
from typing import TypeVar

from edge.control.background import Executor
from edge.control.command_queue import CommandQueue

T = TypeVar("T")

# Limits the interruptions in one tick, so that a chattering button cannot prevent all planning.
_MOST_IN_A_TICK = 3


class Interrupted(BaseException):
    """A button was pressed during planning. Not an `Exception`, so that no fault barrier catches it."""


class InterruptibleExecutor:
    def __init__(
        self, executor: Executor, command_queue: CommandQueue, is_pressed: Callable[[], bool]
    ) -> None:
        self._executor, self._command_queue, self._is_pressed = executor, command_queue, is_pressed
        self.interruptions = 0

    def __call__(self, work: Callable[[], T], /) -> T:
        """Runs `work` and waits. It must have no side effects: if interrupted, it runs on and is ignored."""
        future = self._executor(work)
        if not future.done():
            future.add_done_callback(lambda _: self._command_queue.wake())
            while not future.done():
                if self.interruptions < _MOST_IN_A_TICK and self._is_pressed():
                    self.interruptions += 1
                    raise Interrupted
                self._command_queue.wait(1)
            self._command_queue.wake()  # The waits above may have consumed another thread's wake-up.
        return future.result()
