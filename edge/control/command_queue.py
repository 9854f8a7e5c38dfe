"""How other threads talk to the loop: they queue commands, and read the latest snapshot."""

import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from typing import TypeAlias

from edge.control.commands import Command
from edge.control.snapshot import Snapshot
from edge.domain.errors import Unavailable
from edge.domain.job import Job
from edge.domain.queue import Ticket

Reply: TypeAlias = Future[Job | Ticket | None]

_MOST_QUEUED = 100
_REPLY_S = 10.0
_STALLED_S = 15.0


class CommandQueue:
    snapshot: Snapshot

    def __init__(self) -> None:
        self._commands: queue.Queue[tuple[Command, Reply]] = queue.Queue(_MOST_QUEUED)
        self._bell = threading.Event()
        self._published_s = -_STALLED_S

    @property
    def ticking(self) -> bool:
        return time.monotonic() - self._published_s < _STALLED_S

    def submit(self, command: Command) -> Reply:
        reply: Reply = Future()
        try:
            self._commands.put_nowait((command, reply))
        except queue.Full:
            raise Unavailable("The controller is busy. Try again in a moment.") from None
        self.wake()
        return reply

    def send(self, command: Command) -> Job | Ticket | None:
        """Waits until the outcome is on disk and in the snapshot, or raises `Refused`."""
        reply = self.submit(command)
        try:
            return reply.result(_REPLY_S)
        except TimeoutError:
            if reply.cancel():
                raise Unavailable("The controller does not answer. Use the machine's own button.") from None
            return reply.result()

    def wake(self) -> None:
        self._bell.set()

    def wait(self, seconds: float) -> None:
        self._bell.wait(seconds)
        self._bell.clear()

    def take(self) -> Iterator[tuple[Command, Reply]]:
        for _ in range(self._commands.qsize()):
            command, reply = self._commands.get_nowait()
            if reply.set_running_or_notify_cancel():
                yield command, reply

    def publish(self, snapshot: Snapshot) -> None:
        self.snapshot, self._published_s = snapshot, time.monotonic()
