"""A flat's claim on a washer for a later slot, which the planner sees as a reserved job. Changes nothing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

from edge.control.commands import Book, Next, Wish
from edge.control.jobs.admission import chain
from edge.control.scheduling.situation import Situation
from edge.domain.errors import Conflict, Refused
from edge.domain.job import BOOKING, OPEN, PLANNED, Job, State
from edge.domain.orders import Orders
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, MINUTE, Instant, at_wall_time

MOST_FLATS = 1000
DAYS_AHEAD = 6


def free_washers(program: str, start: Instant, jobs: Sequence[Job], site: Site, now: Instant) -> list[str]:
    """The washers that have that program and are free all through a booking that begins at `start`."""
    end = start + site.rules.booking_hours * HOUR
    held = {
        job.machine
        for job in jobs
        if job.state in OPEN
        and (job.earliest if job.state is State.RESERVED else now) < end
        and start < (job.deadline if job.state in PLANNED else job.expected_end or now)
    }
    return [
        name
        for name, machine in site.machines.items()
        if machine.kind in ("washer", "washer-dryer") and program in machine.programs
        if name not in held and name not in site.out_of_order
    ]


def slots(day: date, site: Site, now: Instant) -> list[Instant]:
    """The whole hours of that day at which a slot can begin, with the room open all through it."""
    starts = sorted({at_wall_time(day, hour * 60, site.zone) for hour in range(24)})
    return [start for start in starts if _can_begin(start, site, now)]


def booking(
    book: Book, orders: Orders, jobs: Sequence[Job], situation: Situation, new_id: Callable[[], str]
) -> list[Job]:
    site, now, most = situation.site, situation.now, situation.site.rules.bookings_per_flat
    if orders.flat_of(book.owner) is None:
        raise Refused("Only a flat's own link can book. Ask the caretaker for it.")
    if sum(job.owner == book.owner and job.state in OPEN and not job.after for job in jobs) >= most:
        raise Conflict("A flat can have %(count)s bookings at a time. Use or cancel one first.", count=most)
    if not _can_begin(book.start, site, now):
        raise Refused("That time cannot be booked. Choose one from the list.")
    if not (washers := free_washers(book.program, book.start, jobs, site, now)):
        raise Conflict("No washer with that program is free then. Choose another time.")
    # Take the last free washer, so that the first ones stay free for residents with no booking.
    washer, end = washers[-1], book.start + site.rules.booking_hours * HOUR
    then = [drying_step(site, washer, book.drying)] if book.drying else []
    wish = Wish(machine=washer, program=book.program, deadline=None, then=tuple(then))
    steps, start = [], book.start
    for job in chain(wish, BOOKING, site, now, new_id):
        start += job.min_gap_s
        end += job.min_gap_s + job.profile.duration_s if job.after else 0
        steps.append(
            replace(
                job,
                state=State.RESERVED,
                owner=book.owner,
                earliest=book.start,
                planned_start=start,
                deadline=end,
            )
        )
        start += job.profile.duration_s
        if start > end:
            raise Refused("That program is longer than a slot. Choose a shorter one.")
    if site.next_open(book.start, start - book.start) != book.start:
        raise Refused("The room closes before that would be done. Choose an earlier time.")
    return steps


def drying_step(site: Site, washer: str, program: str) -> Next:
    """The drying step after a wash: in the same machine if it can dry, and otherwise in any dryer."""
    own = site.machines[washer]
    in_place = own.kind == "washer-dryer" and program in own.programs
    return Next(machine=washer if in_place else "dryer", program=program[:100])


def _can_begin(start: Instant, site: Site, now: Instant) -> bool:
    in_reach = now < start <= now + DAYS_AHEAD * DAY and start % (15 * MINUTE) == 0
    return in_reach and site.next_open(start, site.rules.booking_hours * HOUR) == start
