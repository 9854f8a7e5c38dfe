"""The week of bookable times as one flat may see it, with nothing of who has the others. Changes nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import compress
from typing import Literal

import numpy as np

from edge.control.jobs.bookings import (
    DAYS_AHEAD,
    board_end,
    can_begin,
    free_washers,
    hourly_washers,
    pass_times,
)
from edge.control.jobs.passes import can_book, loads_in_the_way
from edge.control.scheduling.prospect import Prospect
from edge.control.snapshot import Snapshot
from edge.control.state import steps_from
from edge.domain.job import BOOKING, Job, State
from edge.domain.passes import Group, Pass
from edge.domain.time import DAY, HOUR, Floats, Grid, Instant, at_wall_time, local

# A time is marked if it is this near the day's best, as a share of the way to the day's worst.
_NEAR_BEST = 0.15
# No time is marked on a day whose best and worst differ by less than this share.
_LEAST_SPREAD = 0.05


@dataclass(frozen=True)
class OwnBooking:
    """A pass, a place on a waiting list, or a booking of one washer, which has no `group`."""

    id: str
    start: Instant
    end: Instant
    machines: tuple[str, ...]
    group: str | None
    state: Literal["to-come", "used", "waiting"]
    booked_at: Instant
    place: int = 0  # On the waiting list, where 1 is next.


@dataclass(frozen=True)
class Cell:
    """A `taken` pass is another flat's, and can be waited for. A `busy` time has other laundry in the way."""

    start: Instant
    end: Instant
    state: Literal["free", "own", "waiting", "taken", "busy", "closed"]
    booking: str | None = None  # The id of the flat's own.
    is_best: bool = False


def own_bookings(snapshot: Snapshot, owner: str | None) -> list[OwnBooking]:
    """Those that are not over, soonest first. A booked washer is over once it is loaded."""
    flat, found = snapshot.orders.flat_of(owner), []
    for one in snapshot.passes:
        if one.flat == flat and (one.state == "waiting" or one.holds(snapshot.now)):
            assert one.state in ("to-come", "used", "waiting")
            found.append(
                OwnBooking(
                    one.id,
                    one.start,
                    one.end,
                    one.machines,
                    one.group,
                    one.state,
                    one.booked_at,
                    _place(one, snapshot.passes),
                )
            )
    found += [
        OwnBooking(job.id, job.earliest, job.deadline, (job.machine,), None, "to-come", job.created_at)
        for job in snapshot.jobs
        if owner and job.owner == owner and job.holds_slot
    ]
    return sorted(found, key=lambda one: one.start)


def _place(one: Pass, passes: Sequence[Pass]) -> int:
    line = [
        other
        for other in passes
        if other.state == "waiting" and other.clashes(one.machines, one.start, one.end)
    ]
    return line.index(one) + 1 if one in line else 0


def week(
    snapshot: Snapshot, group: Group | None, owner: str | None, moving: str | None = None
) -> dict[date, list[Cell]]:
    """A group's passes, or with no group the hours at which one washer can be booked.

    Each day has the same times. The booking that is `moving` stands in nobody's way.
    """
    today = local(snapshot.now, snapshot.site.zone).date()
    days = [today + timedelta(days=later) for later in range(DAYS_AHEAD + 1)]
    own = [one for one in own_bookings(snapshot, owner) if one.state != "waiting" or group]
    if group:
        cells = [list(_passes(snapshot, group, day, owner, own)) for day in days]
    else:
        cells = [list(_hours(snapshot, day, own, moving)) for day in days]
    shown = [any(cell.state != "closed" for cell in same_time) for same_time in zip(*cells, strict=True)]
    return {
        day: [cell for cell, is_shown in zip(some, shown, strict=True) if is_shown]
        for day, some in zip(days, cells, strict=True)
    }


def _passes(
    snapshot: Snapshot, group: Group, day: date, owner: str | None, own: Sequence[OwnBooking]
) -> Iterator[Cell]:
    site, now = snapshot.site, snapshot.now
    loads = loads_in_the_way(snapshot.jobs, site, owner, now)
    for start, end in pass_times(group, day, site):
        mine = [
            one
            for one in own
            if one.start < end and start < one.end and set(one.machines) & set(group.machines)
        ]
        if mine:
            yield Cell(start, end, "waiting" if mine[0].state == "waiting" else "own", mine[0].id)
        elif not can_book(group.machines, start, end, site, now):
            yield Cell(start, end, "closed")
        elif any(one.holds(now) and one.clashes(group.machines, start, end) for one in snapshot.passes):
            yield Cell(start, end, "taken")
        else:
            is_busy = any(
                stay.overlaps(start, end) for name in group.machines for stay in loads.get(name, ())
            )
            yield Cell(start, end, "busy" if is_busy else "free")


def _hours(snapshot: Snapshot, day: date, own: Sequence[OwnBooking], moving: str | None) -> Iterator[Cell]:
    site, now, moved = snapshot.site, snapshot.now, snapshot.job(moving or "")
    jobs = [job for job in snapshot.jobs if not moved or job not in steps_from(moved, snapshot.jobs)]
    for hour in range(24):
        start = at_wall_time(day, hour * 60, site.zone)
        end = start + site.rules.booking_hours * HOUR
        mine = [
            one
            for one in own
            if not one.group and one.start < start + HOUR and start < one.end
            if one.id != moving or one.start == start
        ]
        if local(start, site.zone).hour != hour:  # The clocks skip this hour.
            yield Cell(start, end, "closed")
        elif mine:
            yield Cell(start, end, "own", mine[0].id)
        elif not can_begin(start, site, now):
            yield Cell(start, end, "closed")
        else:
            yield Cell(start, end, "free" if free_washers(None, start, jobs, site, now) else "busy")


class BestTimes:
    """Marks each day's free times that are best for the bill. Prices the week anew each hour."""

    def __init__(self) -> None:
        self._priced: dict[str, tuple[object, Grid, Floats]] = {}

    def marked(
        self, snapshot: Snapshot, group: Group | None, days: Mapping[date, list[Cell]]
    ) -> dict[date, list[Cell]]:
        site = snapshot.site
        machine = (group.machines if group else hourly_washers(site))[0]
        name = site.machines[machine].programs[0]
        grid, values = self._by_start(snapshot, machine, name)
        run_s = site.programs[name].duration_s

        def value(cell: Cell) -> float:
            """A pass is filled with loads. One wash is started at the best moment of its time."""
            first = max(cell.start, grid.start)
            starts = values[grid.touched(first, max(cell.end - run_s, first) + 1)]
            return float(starts.mean() if group else starts.min())

        marked = {}
        for day, cells in days.items():
            can_come = site.can_come(np.array([cell.start for cell in cells], dtype=np.int64))
            worth = {
                cell: value(cell)
                for cell in compress(cells, can_come)
                if cell.state != "closed" and cell.end > grid.start
            }
            best, worst = min(worth.values(), default=0), max(worth.values(), default=0)
            differs = worst - best > _LEAST_SPREAD * max(abs(best), abs(worst))
            good = {cell for cell in worth if differs and worth[cell] <= best + _NEAR_BEST * (worst - best)}
            marked[day] = [replace(cell, is_best=cell in good and cell.state == "free") for cell in cells]
        return marked

    def _by_start(self, snapshot: Snapshot, machine: str, name: str) -> tuple[Grid, Floats]:
        site, now = snapshot.site, snapshot.now
        basis = now // HOUR, snapshot.situation.prices, snapshot.orders
        if name not in self._priced or self._priced[name][0] != basis:
            prospect = Prospect(snapshot.situation, (), snapshot.plan, board_end(site, now) + DAY)
            run = Job("any", machine, name, site.programs[name], State.RESERVED, BOOKING, now, now, now)
            self._priced[name] = basis, prospect.grid, np.asarray(prospect.value(prospect.costs(run)))
        return self._priced[name][1:]
