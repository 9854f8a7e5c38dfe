"""The "ready by" times to offer a resident, each with its cost. Changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from edge.control.commands import Wish
from edge.control.jobs.admission import admit, chain
from edge.control.snapshot import Snapshot
from edge.domain.errors import Conflict, Refused
from edge.domain.job import Job
from edge.domain.program import mean_kw
from edge.domain.time import HOUR, MINUTE, SLOT, Grid, Instant, next_wall_time, spoken

_DELAYS_S = (HOUR // 2, 2 * HOUR, 4 * HOUR, 7 * HOUR)
_MORNING_MINUTE = 7 * 60


@dataclass(frozen=True)
class Offer:
    """One choice of "ready by" time, or "start now" if it has no deadline.

    `cost` and `saving` cover energy only, since a peak charge belongs to the whole month.
    """

    deadline: Instant | None
    start: Instant
    end: Instant
    cost: float
    saving: float
    estimated: bool


def longest_delay_s(snapshot: Snapshot, machine: str) -> int | None:
    """The longest delay allowed in a busy room, where a waiting drum blocks neighbours. None if not busy."""
    site = snapshot.site
    alike = [
        m for m, one in site.machines.items() if one.kind == site.machines[machine].kind and m != machine
    ]
    taken = sum(snapshot.machines[name].state not in ("free", "done") for name in alike)
    busy = alike and taken >= site.rules.busy_share * len(alike)
    return site.rules.busy_delay_minutes * MINUTE if busy else None


def require_short_wait(snapshot: Snapshot, steps: Sequence[Job], deadline: Instant) -> None:
    """Refuses a resident's own deadline if it means a longer delay than a busy room allows."""
    longest_s = longest_delay_s(snapshot, steps[0].machine)
    if longest_s is None:
        return
    latest = _soonest_end(snapshot, steps) + longest_s
    if deadline > latest:
        time = spoken(latest, snapshot.now, snapshot.site.zone)
        raise Conflict("The room is busy. Choose a time no later than %(time)s.", time=time)


def offers(snapshot: Snapshot, at_once: Wish) -> list[Offer]:
    """The offer to start now, followed by one for each later deadline that can be met."""
    jobs, now = jobs_of(snapshot, at_once), snapshot.now
    admit(jobs, True, snapshot.jobs, snapshot.situation, snapshot.plan)
    starts, end = [], now
    for job in jobs:
        starts.append(end + job.min_gap_s)
        end = starts[-1] + job.profile.duration_s
    found = [_offer(snapshot, None, jobs, starts, None)]
    for deadline in _deadlines(snapshot, jobs):
        jobs = jobs_of(snapshot, at_once.model_copy(update={"deadline": deadline}))
        try:
            _, plan = admit(jobs, False, snapshot.jobs, snapshot.situation, snapshot.plan)
        except Refused:
            continue
        if plan:
            starts = [max(plan.start(job.id), now) for job in jobs]
            found.append(_offer(snapshot, deadline, jobs, starts, found[0].cost))
    return found


def jobs_of(snapshot: Snapshot, wish: Wish) -> list[Job]:
    numbers = count()
    return chain(wish, "offer", snapshot.site, snapshot.now, lambda: f"offer {next(numbers)}")


def _length_s(steps: Sequence[Job]) -> int:
    return sum(job.min_gap_s + job.profile.duration_s for job in steps)


def _soonest_end(snapshot: Snapshot, steps: Sequence[Job]) -> Instant:
    """The earliest time at which the steps can all be done, given the room's opening hours."""
    leaders = [leader.expected_end or 0 for name in steps[0].after if (leader := snapshot.job(name))]
    start, length_s = max([snapshot.now, *leaders]), _length_s(steps)
    return (snapshot.site.next_open(start, length_s) or start) + length_s


def _deadlines(snapshot: Snapshot, steps: Sequence[Job]) -> list[Instant]:
    soonest_end, machine = _soonest_end(snapshot, steps), steps[0].machine
    if (longest_s := longest_delay_s(snapshot, machine)) is not None:
        times = [(soonest_end + longest_s) // (15 * MINUTE) * (15 * MINUTE)]
    else:
        times = [-(-(soonest_end + delay_s) // HOUR) * HOUR for delay_s in _DELAYS_S]
        times.append(next_wall_time(times[-1], _MORNING_MINUTE, snapshot.site.zone))
    # The run must end before the machine's next booking, so no later deadline is offered.
    caps = [
        job.earliest + _length_s(steps[1:]) for job in snapshot.machines[machine].reserved if job.holds_slot
    ]
    return sorted({capped for time in times if (capped := min([time, *caps])) > soonest_end})


def _offer(
    snapshot: Snapshot,
    deadline: Instant | None,
    jobs: list[Job],
    starts: list[Instant],
    now_cost: float | None,
) -> Offer:
    first, end = starts[0] // SLOT * SLOT, starts[-1] + jobs[-1].profile.duration_s
    grid = Grid(first, -(-(end - first) // SLOT))
    loads_kw = [mean_kw(job.profile.load_kw(start), grid) for job, start in zip(jobs, starts, strict=True)]
    rates = snapshot.situation.rates(grid)
    cost = sum(rates.bill(load_kw).energy_cost for load_kw in loads_kw)
    estimated = bool(snapshot.situation.outlook(grid).estimated.any())
    return Offer(deadline, starts[0], end, cost, 0.0 if now_cost is None else now_cost - cost, estimated)
