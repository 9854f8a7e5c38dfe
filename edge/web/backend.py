"""What the web side may use of the running controller."""

import secrets
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edge.control.command_queue import CommandQueue
from edge.control.commands import Cancel, Command, Confirm, JoinQueue, Load, Start
from edge.control.neighbours import Line, lines
from edge.domain.errors import Conflict, NotFound, Unavailable
from edge.domain.job import Job
from edge.domain.queue import Ticket
from edge.password import Password
from edge.store.store import Store

if TYPE_CHECKING:
    from edge.web.messages import Ntfy

BACKEND = "laundry"  # Its key among a Flask app's extensions.
ACTIONS: dict[str, Callable[[str], Command]] = {
    "start": Start,
    "loaded": Load,
    "confirm": Confirm,
    "cancel": Cancel,
}


def action_on(job: str, action: str, machine: str | None) -> Command:
    """`machine` is the one that the person was shown, and so has loaded."""
    return Load(job, machine) if action == "loaded" else ACTIONS[action](job)


def new_owner() -> str:
    return secrets.token_urlsafe(16)


@dataclass(frozen=True)
class Backend:
    """`open_store` gives a read-only store for one request. `press` is the demo's physical button."""

    command_queue: CommandQueue
    open_store: Callable[[], Store]
    press: Callable[[str], None] | None = None
    password: Password | None = None
    lan_url: str | None = None
    ntfy: "Ntfy | None" = None
    monotonic: Callable[[], float] = time.monotonic

    def link(self, owner: str) -> str:
        return f"{self.lan_url}/my/{owner}"

    def send(self, command: Command) -> Job:
        job = self.command_queue.send(command)
        assert isinstance(job, Job)
        return job

    def line(self, kind: str) -> Line:
        if (line := lines(self.command_queue.snapshot).get(kind)) is None:
            raise NotFound("There is no machine %(machine)s.", machine=kind[:40])
        return line

    def join(self, kind: str, owner: str | None) -> Ticket:
        """Only while all are taken, or a ticket would keep a free machine from those who are in the room."""
        if not self.line(kind).next_free:
            raise Conflict("A machine is free, so there is no need to queue.")
        ticket = self.command_queue.send(JoinQueue(kind, owner))
        assert isinstance(ticket, Ticket)
        return ticket

    def job(self, job_id: str) -> Job:
        job = self.command_queue.snapshot.job(job_id)
        if job is None:
            with closing(self.open_store()) as store:
                job = store.job(job_id)
        if job is None:
            raise NotFound("There is no job %(job)s. Check its id.", job=job_id[:40])
        return job

    def require_ticking(self) -> None:
        if not self.command_queue.ticking:
            raise Unavailable("The controller has stalled. Use the machine's own button.")

    def require_machine(self, machine: str) -> None:
        if machine not in self.command_queue.snapshot.site.machines:
            raise NotFound("There is no machine %(machine)s.", machine=machine[:40])

    def press_button(self, machine: str) -> None:
        if self.press is None:
            raise NotFound("Only the demo has buttons to press from here.")
        self.require_machine(machine)
        self.press(machine)
        self.command_queue.wake()
