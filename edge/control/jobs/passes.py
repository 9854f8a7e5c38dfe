"""Books, moves and releases passes, and hands one that comes free to the first flat on its waiting list."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

from edge.control.commands import BookPass, MovePass
from edge.control.jobs.bookings import board_end, booked_count, pass_times, require_allowance
from edge.control.state import RoomState
from edge.domain.errors import Conflict, NotFound, Refused
from edge.domain.job import OPEN, UNDER_WAY, Event, Job, State
from edge.domain.orders import LINK_DAYS, Orders
from edge.domain.passes import Hold, OldPass, Outcome, Pass, month_key
from edge.domain.site import Site
from edge.domain.stays import Stay, stays
from edge.domain.time import DAY, MINUTE, Instant, local

# A pass that has begun can be booked while this much of it is left.
LEAST_LEFT_S = 30 * MINUTE


def holds(passes: Iterable[Pass], orders: Orders, now: Instant) -> tuple[Hold, ...]:
    return tuple(
        Hold(one.machines, one.start, one.end, orders.flats[one.flat])
        for one in passes
        if one.holds(now) and one.flat in orders.flats
    )


def loads_in_the_way(
    jobs: Sequence[Job], site: Site, owner: str | None, now: Instant
) -> dict[str, list[Stay]]:
    """For each machine, what has been promised to others than `owner`, which no new pass may take away."""
    found = {
        machine: [stay for stay in some if stay.job and (owner is None or stay.job.owner != owner)]
        for machine, some in stays(jobs, site, now).items()
    }
    for job in jobs:  # The planner may still move a step that has no fixed time or machine.
        if job.state is State.RESERVED and not job.load_at and (owner is None or job.owner != owner):
            for machine in {job.machine, *job.choices}:
                found.setdefault(machine, []).append(Stay(job, job.earliest, job.deadline))
    return found


class Passes:
    def __init__(self, room: RoomState) -> None:
        self._room = room
        self._watched_since: Instant | None = None

    def book(self, book: BookPass, site: Site, now: Instant) -> None:
        """A flat that asks again, as by a double tap, keeps what it has."""
        room, flat = self._room, self._flat(book.owner)
        ids = {one.id for one in room.passes}
        new_id = next(name for number in count(1) if (name := f"{now}-{number}") not in ids)
        wanted = _pass_at(new_id, flat, book.group, book.start, site, now)
        own = [
            one
            for one in room.passes
            if one.flat == flat and one.clashes(wanted.machines, wanted.start, wanted.end)
        ]
        if any(one.holds(now) or (book.or_wait and one.state == "waiting") for one in own):
            return
        if book.or_wait and self._is_booked(wanted, now):
            most = site.rules.bookings_per_flat
            if sum(one.flat == flat and one.state == "waiting" for one in room.passes) >= most:
                if most == 1:
                    raise Conflict("A flat can wait for one pass at a time. Leave the other list first.")
                raise Conflict(
                    "A flat can wait for %(count)s passes at a time. Leave a list first.", count=most
                )
            wanted = replace(wanted, state="waiting")
        else:
            require_allowance(book.owner, room.orders, room.jobs.values(), room.passes, site, now)
            self._require_free(wanted, site, now)
        self._put(wanted, now)

    def move(self, move: MovePass, site: Site, now: Instant) -> None:
        old = self._own(move.owner, move.id)
        if old.state != "to-come":
            raise Conflict("It is too late to change that.")
        moved = _pass_at(old.id, old.flat, move.group, move.start, site, now)
        if (moved.group, moved.start) != (old.group, old.start):
            self._require_free(moved, site, now)
            self._put(moved, now)
            self._hand_on(site, now)

    def cancel(self, owner: str, pass_id: str, site: Site, now: Instant) -> None:
        """A pass that is in use ends now, and still counts as used."""
        one = self._own(owner, pass_id)
        if one.state == "waiting":
            self._drop([one])
        elif one.holds(now):
            self._put(replace(one, end=now) if one.state == "used" else replace(one, state="cancelled"), now)
            self._hand_on(site, now)

    def update(self, site: Site, now: Instant) -> None:
        room = self._room
        self._watched_since = min(self._watched_since or now, now)
        for one in room.passes:
            if one.state == "to-come" and (outcome := self._outcome(one, site, now)) != one.state:
                self._put(replace(one, state=outcome, was_released=outcome != "used"), now)
        self._hand_on(site, now)
        self._forget_flats(now)

    def _outcome(self, one: Pass, site: Site, now: Instant) -> Outcome:
        owner = self._room.orders.flats.get(one.flat)
        if owner is None:
            return "cancelled"
        if now < one.start:
            return "to-come"
        loads = [
            job
            for job in self._room.jobs.values()
            if job.machine in one.machines and job.state is not State.RESERVED
        ]
        began = max(one.start, one.booked_at)
        # Nobody knows who pressed a machine's own button, so any start counts. So does a load that waits.
        if any(
            began <= (job.started_at or 0) < one.end or (job.owner == owner and job.state in OPEN)
            for job in loads
        ):
            return "used"
        # The wait does not count while a neighbour's load runs on, or while the controller was down.
        ends = [now if job.state in UNDER_WAY else job.finished_at or 0 for job in loads if job.started_at]
        since = max(began, self._watched_since or now, *ends)
        release_at = since + min(site.rules.release_minutes * MINUTE, one.end - one.start)
        if now < min(release_at, one.end):
            return "to-come"
        was_given_late = one.from_waiting_list and one.booked_at > one.start
        is_broken = not set(one.machines).isdisjoint(site.out_of_order)
        return "cancelled" if release_at > one.end or was_given_late or is_broken else "no-show"

    def _hand_on(self, site: Site, now: Instant) -> None:
        """A flat that has all its bookings is passed over, and keeps its place."""
        room = self._room
        for one in [one for one in room.passes if one.state == "waiting"]:
            owner = room.orders.flats.get(one.flat)
            if owner is None or one.end - now < LEAST_LEFT_S:
                self._drop([one])
            elif (
                not self._is_booked(one, now)
                and booked_count(owner, room.orders, room.jobs.values(), room.passes, now)
                < site.rules.bookings_per_flat
                and not self._has_load(one, site, now)
            ):
                self._put(replace(one, state="to-come", booked_at=now, from_waiting_list=True), now)

    def _forget_flats(self, now: Instant) -> None:
        room = self._room
        old = [one for one in room.passes if one.end < now - LINK_DAYS * DAY]
        if not old or room.disk_fault:  # A month's list is read from the disk, so that must be up to date.
            return
        for key in {month_key(one.start) for one in old}:
            more = [(one.start, one.end, one.group, one.state) for one in old if month_key(one.start) == key]
            room.remember(key, [*(room.recall(key, list[OldPass]) or ()), *more])
        self._drop(old)

    def _require_free(self, wanted: Pass, site: Site, now: Instant) -> None:
        if self._is_booked(wanted, now):
            raise Conflict("That pass is taken. Choose another, or join its waiting list.")
        if self._has_load(wanted, site, now):
            raise Conflict("A neighbour's laundry is in those machines then. Choose another pass.")

    def _is_booked(self, wanted: Pass, now: Instant) -> bool:
        return any(
            one.id != wanted.id
            and one.holds(now)
            and one.clashes(wanted.machines, max(wanted.start, now), wanted.end)
            for one in self._room.passes
        )

    def _has_load(self, wanted: Pass, site: Site, now: Instant) -> bool:
        room = self._room
        loads = loads_in_the_way(list(room.jobs.values()), site, room.orders.flats[wanted.flat], now)
        return any(
            stay.overlaps(wanted.start, wanted.end)
            for name in wanted.machines
            for stay in loads.get(name, ())
        )

    def _flat(self, owner: str) -> str:
        if (flat := self._room.orders.flat_of(owner)) is None:
            raise Refused("Only a flat's own link can book. Ask the caretaker for it.")
        return flat

    def _own(self, owner: str, pass_id: str) -> Pass:
        flat = self._flat(owner)
        for one in self._room.passes:
            if (one.id, one.flat) == (pass_id, flat):
                return one
        raise NotFound("That booking is over, or is not yours.")

    def _put(self, one: Pass, now: Instant) -> None:
        room = self._room
        room.put_passes(tuple(({other.id: other for other in room.passes} | {one.id: one}).values()))
        # Events are kept for longer than a flat's name may be, so they name none.
        room.record(Event(now, "pass", detail=f"{one.id} of {one.group}: {one.state}"))

    def _drop(self, passes: Sequence[Pass]) -> None:
        self._room.put_passes(tuple(one for one in self._room.passes if one not in passes))


def _pass_at(pass_id: str, flat: str, name: str, start: Instant, site: Site, now: Instant) -> Pass:
    for group in site.rules.groups:
        if group.name == name and abs(start - now) < 8 * DAY:
            for time in pass_times(group, local(start, site.zone).date(), site):
                if time[0] == start and can_book(group.machines, *time, site, now):
                    return Pass(pass_id, flat, name, group.machines, *time, now)
    raise Refused("That time cannot be booked. Choose one from the list.")


def can_book(machines: Sequence[str], start: Instant, end: Instant, site: Site, now: Instant) -> bool:
    """Whether a pass at that time is on offer, be it free or taken."""
    in_reach = end - now >= LEAST_LEFT_S and start < board_end(site, now)
    return in_reach and not set(machines) <= set(site.out_of_order) and site.is_open_through(start, end)
