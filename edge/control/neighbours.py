"""What residents need to know of each other: who is in line, and whose laundry is late."""

from dataclasses import dataclass

from edge.control.jobs.queue import free_times
from edge.control.snapshot import Snapshot
from edge.domain.job import PLANNED, Job
from edge.domain.queue import Ticket
from edge.domain.time import MINUTE, SLOT, Instant


@dataclass(frozen=True)
class Line:
    """The queue for one kind of machine. `next_free` is None while anyone may take one."""

    kind: str
    next_free: Instant | None
    tickets: tuple[Ticket, ...]


def lines(snapshot: Snapshot) -> dict[str, Line]:
    site, now, found = snapshot.site, snapshot.now, {}
    kept_until = {ticket.machine: ticket.kept_until or now for ticket in snapshot.queue}
    for kind in dict.fromkeys(machine.kind for machine in site.machines.values()):
        if times := free_times(snapshot.jobs, site, kind, now):
            soonest = min(max(time, kept_until.get(name, now)) for time, name in times)
            tickets = tuple(ticket for ticket in snapshot.queue if ticket.kind == kind)
            found[str(kind)] = Line(kind, -(-soonest // MINUTE) * MINUTE if soonest > now else None, tickets)
    return found


def place(ticket: Ticket, snapshot: Snapshot) -> int:
    """1 for whoever is called next, and 0 for one who has been called."""
    waiting = [one.number for one in snapshot.queue if one.kind == ticket.kind and one.machine is None]
    return waiting.index(ticket.number) + 1 if ticket.number in waiting else 0


def ready_by(job: Job, snapshot: Snapshot) -> Instant:
    """The time that stands for the end of this step: when its laundry is moved on, or else its deadline."""
    return next((step.load_at for step in snapshot.followers(job) if step.load_at), job.deadline)


def is_late(job: Job, snapshot: Snapshot) -> bool:
    """A start is rounded to the plan's slots, so less than a slot does not count."""
    return job.state in PLANNED and (job.expected_end or 0) >= ready_by(job, snapshot) + SLOT


def made_late(started: Job, before: Snapshot, after: Snapshot) -> list[Job]:
    """The neighbours' jobs that were on time until that one was started."""
    own = {started.id}
    for job in after.jobs:
        if own.intersection(job.after):
            own.add(job.id)
    on_time = {job.id for job in before.jobs if not is_late(job, before)} - own
    return [job for job in after.jobs if job.id in on_time and is_late(job, after)]
