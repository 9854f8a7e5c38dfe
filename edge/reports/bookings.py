"""What became of the bookings and passes of a span."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from edge.domain.job import BOOKING, Job, Reason, State
from edge.domain.orders import Orders
from edge.domain.passes import RECENT, OldPass, Outcome, Pass, month_key
from edge.domain.time import DAY, Instant
from edge.store.store import Store


@dataclass(frozen=True)
class Booking:
    """A pass has a `group`, which is a name, and a booking of one washer has a `machine`, which is an id.

    `flat` is None once the booking is a week old. For one washer, it also is once the flat has a new link.
    """

    start: Instant
    end: Instant
    flat: str | None
    outcome: Outcome
    group: str | None = None
    machine: str | None = None


def bookings_between(store: Store, start: Instant, end: Instant) -> list[Booking]:
    """Those that begin in the span, soonest first. One that was moved counts once, at its last time."""
    found = (*_of_washers(store, start), *_passes(store, start, end))
    return sorted((one for one in found if start <= one.start < end), key=lambda one: one.start)


def _of_washers(store: Store, start: Instant) -> Iterator[Booking]:
    orders = _recall(store, "orders", Orders) or Orders()
    for job in store.jobs_since(start - 7 * DAY):  # It may have been cancelled a week before its time.
        if job.origin == BOOKING and not job.after:
            flat = orders.flat_of(job.owner)
            yield Booking(job.earliest, job.deadline, flat, _outcome(job), machine=job.machine)


def _outcome(job: Job) -> Outcome:
    if job.state is State.RESERVED:
        return "to-come"
    if job.state is State.CANCELLED and job.started_at is None:
        return "no-show" if job.reason is Reason.NEVER_LOADED else "cancelled"
    return "used"


def _passes(store: Store, start: Instant, end: Instant) -> Iterator[Booking]:
    for one in _recall(store, RECENT, list[Pass]) or ():
        if one.state != "waiting":
            yield Booking(one.start, one.end, one.flat, one.state, one.group)
    for key in {month_key(time) for time in (*range(start, end, 28 * DAY), end)}:
        for began, ended, group, outcome in _recall(store, key, list[OldPass]) or ():
            yield Booking(began, ended, None, outcome, group)


def _recall(store: Store, key: str, kind: Any) -> Any:
    """None if the value is absent or damaged."""
    try:
        return TypeAdapter(kind).validate_python(store.recall(key))
    except ValidationError:
        return None
