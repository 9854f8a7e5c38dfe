"""The jobs as they stand, and what of that is not on disk yet."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from edge.domain.errors import NotFound
from edge.domain.job import OPEN, PLANNED, Event, Job, Reason, State
from edge.domain.ledger import Entry, Run
from edge.domain.orders import Orders
from edge.domain.series import Series
from edge.domain.signals import Batch
from edge.domain.time import DAY, HOUR, MINUTE, Instant
from edge.store.store import Changes, Store

log = logging.getLogger(__name__)

# For so long, a failed job is taken to be what is in the drum.
_FAILED_STAYS_S = 12 * HOUR
_NOT_IN_DRUM = {Reason.NEVER_LOADED, Reason.WITHDRAWN, Reason.LEADER_CANCELLED, Reason.OUT_OF_ORDER}


class RoomState:
    """Holds the open jobs, and those that ended within a day, await the ledger or lead one of these."""

    def __init__(self, store: Store, now: Instant) -> None:
        self.store = store
        self.jobs = {job.id: job for job in store.jobs_since(now - DAY)}
        leaders = {name for job in self.jobs.values() for name in job.after} - set(self.jobs)
        self.jobs |= {job.id: job for name in sorted(leaders) if (job := store.job(name))}
        self.entries = store.entries(list(self.jobs))
        self.orders = Orders.model_validate(store.recall("orders") or {})
        self.holds: dict[str, tuple[str, float]] = store.recall("holds") or {}
        self._unsaved = Changes()
        self._wants_plan = True
        self._count = store.job_count()

    def new_id(self) -> str:
        self._count += 1
        while str(self._count) in self.jobs:  # Jobs from a list bring their own ids.
            self._count += 1
        return str(self._count)

    def get(self, job_id: str) -> Job:
        if (job := self.jobs.get(job_id) or self.store.job(job_id)) is None:
            raise NotFound("There is no job %(job)s.", job=job_id[:40])
        return job

    def in_state(self, states: frozenset[State]) -> list[Job]:
        return [job for job in self.jobs.values() if job.state in states]

    def awaiting_ledger(self) -> list[Job]:
        return [
            job for job in self.jobs.values() if job.state is State.FINISHED and job.id not in self.entries
        ]

    def drums(self, now: Instant) -> dict[str, Job]:
        return drums(self.jobs.values(), now)

    def is_taken(self, machine: str, now: Instant) -> bool:
        job = self.drums(now).get(machine)
        return job is not None and job.state in OPEN

    def leaders_done(self, job: Job) -> bool:
        return not any(name in self.jobs and self.jobs[name].state in OPEN for name in job.after)

    def put(self, job: Job) -> Job:
        self.jobs[job.id] = self._unsaved.jobs[job.id] = job
        return job

    def add(self, job: Job, now: Instant) -> Job:
        self._wants_plan = True
        self.record(Event(now, job.state, job.machine, job.id, f"{job.program}, from {job.origin}"))
        return self.put(job)

    def move(
        self, job: Job, state: State, now: Instant, reason: Reason | None = None, by: str = "", **changes: Any
    ) -> Job:
        changes.setdefault("finished_at", None if state in OPEN else now)
        moved = job.to(state, reason, **changes)
        # A run that starts and ends when it was meant to changes nothing for the others.
        drift_s = abs((moved.expected_end or now) - (job.expected_end or 0))
        self._wants_plan |= drift_s >= MINUTE or state in (State.CANCELLED, State.FAILED)
        self.record(Event(now, state, moved.machine, job.id, reason or by))
        return self.put(moved)

    def cancel(self, job: Job, now: Instant, reason: Reason | None = None) -> Job:
        cancelled = self.move(job, State.CANCELLED, now, reason, started_at=None)
        for follower in self.in_state(PLANNED):
            if job.id in follower.after and self.jobs[follower.id].state is State.RESERVED:
                self.cancel(follower, now, Reason.LEADER_CANCELLED)
        return cancelled

    def change_orders(self, orders: Orders, now: Instant, detail: str) -> None:
        self.put_orders(orders)
        self._wants_plan = True
        self.record(Event(now, "orders", detail=detail))

    def put_orders(self, orders: Orders) -> None:
        self.orders = orders
        self._unsaved.memory["orders"] = orders.model_dump(mode="json")

    def hold(self, holds: dict[str, tuple[str, float]]) -> None:
        self.holds = self._unsaved.memory["holds"] = holds

    def record(self, event: Event) -> None:
        self._unsaved.events.append(event)

    def remember(self, key: str, value: object) -> None:
        self._unsaved.memory[key] = value

    def add_entry(self, entry: Entry) -> None:
        self.entries[entry.job] = entry
        self._unsaved.entries.append(entry)

    def add_run(self, run: Run) -> None:
        self._unsaved.runs.append(run)

    def add_values(self, batch: Batch) -> None:
        self._unsaved.values.append(batch)

    def add_load(self, bought_kw: Series, other_kw: Series) -> None:
        self._unsaved.load_kw.update((point.start, point.value) for point in bought_kw)
        self._unsaved.other_kw.update((point.start, point.value) for point in other_kw)

    def add_flow(self, device: str, drawn_kw: Series) -> None:
        self._unsaved.flows_kw.update(((point.start, device), point.value) for point in drawn_kw)

    def request_plan(self) -> None:
        """Says that something has changed which the plan depends on."""
        self._wants_plan = True

    def take_plan_request(self) -> bool:
        wanted, self._wants_plan = self._wants_plan, False
        return wanted

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def save(self) -> None:
        if self._unsaved:
            self.store.commit(self._unsaved)
            for event in self._unsaved.events:
                about = [event.machine, event.job and f"job {event.job}", event.kind, event.detail]
                log.info(": ".join(filter(None, about)))
            self._unsaved = Changes()

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """What is done inside is on disk afterwards, or else undone."""
        before = self.jobs.copy(), self.orders, self.holds, self._unsaved.copy(), self._count
        try:
            yield
            self.save()
        except BaseException:
            self.jobs, self.orders, self.holds, self._unsaved, self._count = before
            raise

    def forget_old(self, now: Instant) -> None:
        # An incentive that has ended still prices the runs that it covered, until they are in the ledger.
        self.orders = self.orders.without_those_ended_by(now - DAY)
        unsettled = self.in_state(OPEN) + self.awaiting_ledger()
        needed = {name for job in unsettled for name in (job.id, *job.after)}
        self.jobs = {
            name: job
            for name, job in self.jobs.items()
            if job.finished_at is None or job.finished_at >= now - DAY or name in needed
        }
        self.entries = {name: entry for name, entry in self.entries.items() if name in self.jobs}


def drums(jobs: Iterable[Job], now: Instant) -> dict[str, Job]:
    """For each machine that has one, the job that is in it or was in it last."""
    found: dict[str, Job] = {}
    used = (job for job in jobs if job.state is not State.RESERVED and job.reason not in _NOT_IN_DRUM)
    for job in sorted(used, key=lambda job: (job.finished_at is None, job.finished_at or 0)):
        found[job.machine] = job
    return {
        machine: job
        for machine, job in found.items()
        if job.state is not State.CANCELLED
        and (job.state is not State.FAILED or now - (job.finished_at or now) < _FAILED_STAYS_S)
    }


def steps_from(job: Job, jobs: Sequence[Job]) -> list[Job]:
    """That job, and the planned steps that follow from it, in their order."""
    steps = [job]
    for step in steps:
        steps += [other for other in jobs if step.id in other.after and other.state in PLANNED]
    return steps
