"""A flat's claim on a washer for a later slot, which the planner sees as a reserved job. Changes nothing."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import date

from edge.control.commands import Book, Next, Wish
from edge.control.jobs.admission import FURTHEST_DAYS, chain
from edge.control.scheduling.situation import Situation
from edge.control.state import steps_from
from edge.domain.errors import Conflict, Refused
from edge.domain.job import BOOKING, OPEN, PLANNED, Job, State
from edge.domain.orders import Orders
from edge.domain.passes import Group, Pass
from edge.domain.site import PROGRAM_JOIN, Site
from edge.domain.time import DAY, HOUR, MINUTE, Instant, at_wall_time, day_start

MOST_FLATS = 1000
DAYS_AHEAD = 6


def free_washers(
    program: str | None, start: Instant, jobs: Sequence[Job], site: Site, now: Instant
) -> list[str]:
    """The washers that have that program, or any, and are free all through a booking from `start`."""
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
        for name in hourly_washers(site)
        if program in (None, *site.machines[name].programs)
        and name not in held
        and name not in site.out_of_order
    ]


def hourly_washers(site: Site) -> list[str]:
    """The washers that are booked one by one, since they are in no group."""
    return [
        name
        for name, machine in site.machines.items()
        if machine.kind in ("washer", "washer-dryer") and not site.rules.is_in_group(name)
    ]


def hourly_dryings(site: Site) -> list[str]:
    """The drying programs that can be booked with one washer. With no dryer, a washer-dryer's last one."""
    machines = [one for name, one in site.machines.items() if not site.rules.is_in_group(name)]
    programs = [program for one in machines if one.kind == "dryer" for program in one.programs]
    own = [one.programs[-1] for one in machines if one.kind == "washer-dryer" and len(one.programs) > 1]
    return list(dict.fromkeys(programs or own))


def pass_times(group: Group, day: date, site: Site) -> list[tuple[Instant, Instant]]:
    return [
        (at_wall_time(day, start, site.zone), at_wall_time(day, end, site.zone))
        for start, end in group.passes
    ]


def board_end(site: Site, now: Instant) -> Instant:
    """Nothing that begins at this time or later can be booked yet."""
    return day_start(now, site.zone, DAYS_AHEAD + 1)


def booked_count(
    owner: str, orders: Orders, jobs: Iterable[Job], passes: Iterable[Pass], now: Instant
) -> int:
    """The flat's bookings and passes. The loads that it makes at the screen are neither."""
    flat = orders.flat_of(owner)
    washes = sum(
        job.owner == owner and job.origin == BOOKING and job.state in OPEN and not job.after for job in jobs
    )
    return washes + sum(one.flat == flat and one.holds(now) for one in passes)


def require_allowance(
    owner: str, orders: Orders, jobs: Iterable[Job], passes: Iterable[Pass], site: Site, now: Instant
) -> None:
    if orders.flat_of(owner) is None:
        raise Refused("Only a flat's own link can book. Ask the caretaker for it.")
    if booked_count(owner, orders, jobs, passes, now) >= (most := site.rules.bookings_per_flat):
        if most == 1:
            raise Conflict("A flat can have one booking at a time. Use or cancel it first.")
        raise Conflict("A flat can have %(count)s bookings at a time. Use or cancel one first.", count=most)


def moved(job: Job, start: Instant, jobs: Sequence[Job], situation: Situation) -> list[Job]:
    """The same wash and drying, with the same ids, at another time."""
    if not (job.holds_slot and job.owner):
        raise Conflict("It is too late to change that.")
    steps = steps_from(job, jobs)
    program, *drying = [part for step in steps for part in step.program.split(PROGRAM_JOIN)]
    ids = (step.id for step in steps)
    others = [other for other in jobs if other not in steps]
    book = Book(job.owner, start, program, drying[0] if drying else None)

    again = booking(book, others, situation, lambda: next(ids, ""))
    if len(again) != len(steps):  # One of the two washers dries by itself, and the other does not.
        raise Conflict("No washer with that program is free then. Choose another time.")
    return again


def booking(book: Book, jobs: Sequence[Job], situation: Situation, new_id: Callable[[], str]) -> list[Job]:
    site, now = situation.site, situation.now
    if not can_begin(book.start, site, now):
        raise Refused("That time cannot be booked. Choose one from the list.")
    if not (washers := free_washers(book.program, book.start, jobs, site, now)):
        raise Conflict("No washer with that program is free then. Choose another time.")
    # Take the last free washer, so that the first ones stay free for residents with no booking.
    washer, end = washers[-1], book.start + site.rules.booking_hours * HOUR
    then = [drying_step(site, washer, book.drying)] if book.drying else []
    wish = Wish(machine=washer, program=book.program, deadline=None, then=tuple(then))
    steps, start = [], book.start
    for job in chain(wish, BOOKING, site, now, new_id):
        if job.after:
            if not (dryers := tuple(name for name in job.choices if not site.rules.is_in_group(name))):
                raise Conflict("The dryers are booked by the pass. Book the wash alone, or book a pass.")
            job = replace(job, machine=dryers[0], choices=dryers)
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


def can_begin(start: Instant, site: Site, now: Instant) -> bool:
    """Whether a booking of one washer can begin then, be it free or taken."""
    end = start + site.rules.booking_hours * HOUR
    in_reach = now < start < board_end(site, now) and end <= now + FURTHEST_DAYS * DAY
    return in_reach and start % (15 * MINUTE) == 0 and site.is_open_through(start, end)
