"""The few appointments that are worth offering to a resident. Changes nothing. See docs/offers.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal

import numpy as np

from edge.control.commands import Next, Wish
from edge.control.jobs.admission import admit, chain
from edge.control.jobs.appointments import Appointment, Appointments, Search
from edge.control.scheduling.prospect import Prospect
from edge.control.snapshot import Snapshot
from edge.domain.errors import Conflict
from edge.domain.job import Job
from edge.domain.stays import own_pass_end
from edge.domain.time import HOUR, MINUTE, Instant, spoken

# At most one offer is made for a wait of up to each of these.
_WAITS_S = (HOUR, 3 * HOUR, 6 * HOUR, 10 * HOUR, 14 * HOUR)
_MOST_LATER_OFFERS = 3
# A longer wait is offered only if it gains the price of this much energy.
_LEAST_GAIN_KWH = 0.04
# The longest queue that one offer may be expected to cause. A small room feels one taken drum the most.
_MOST_QUEUE_S, _MORE_QUEUE_S_A_MACHINE = 2.5 * MINUTE, 1.25 * MINUTE
# The soonest offer with this share of the best one's gain is the one to recommend.
_GOOD_ENOUGH = 0.75
_TRIES = 6

Why = Literal["now-is-good", "room-is-busy", "no-wait", "cheaper", "peak", "cleaner"]


@dataclass(frozen=True)
class Offer:
    """`wish` is what to request. `steps` are its jobs as they would be planned.

    `cost` and `saving` cover the energy and what the runs are likely to add to the peak charges.
    `cheaper_at` is the start of the step that saves most on energy by waiting.
    """

    wish: Wish
    steps: tuple[Job, ...]
    cost: float
    saving: float
    why: Why
    estimated: bool
    is_recommended: bool = False
    cheaper_at: Instant | None = None

    @property
    def waits(self) -> bool:
        return self.wish.deadline is not None

    @property
    def ready(self) -> Instant:
        return self.steps[-1].deadline


def offers(snapshot: Snapshot, at_once: Wish, owner: str | None = None) -> list[Offer]:
    """Starting now, and then ever later appointments. Each is better than all before it.

    `owner` is the flat that asks, if it is known, whose pass the offers then stay within.
    """
    steps, now = [replace(job, owner=owner) for job in jobs_of(snapshot, at_once)], snapshot.now
    admit(steps, True, snapshot.jobs, snapshot.situation, snapshot.plan)
    soonest_end = now + _length_s(steps)
    longest_s = longest_offered_delay_s(snapshot, steps[0].machine)
    until = soonest_end + _WAITS_S[-1] if longest_s is None else _soonest_end(snapshot, steps) + longest_s
    until = min(until, own_pass_end(steps[0].machine, snapshot.site, owner, now) or until)
    prospect = Prospect(
        snapshot.situation, snapshot.jobs, snapshot.plan, max(until, soonest_end + 4 * HOUR), owner
    )
    if len(steps) == 1:  # Waiting means that it does not start now.
        steps = [replace(steps[0], earliest=now + 1)]
    ways = Appointments(steps, prospect)
    first = ways.at_once()
    later, is_held_back = _ladder(ways, first, prospect, soonest_end, until)
    why: Why = (
        "no-wait" if later else "room-is-busy" if is_held_back or longest_s is not None else "now-is-good"
    )
    found = [_offer(at_once, first, first, why, prospect)]
    for one in later:
        offer = _offer(_wish_for(at_once, one, prospect), one, first, _why(first, one, prospect), prospect)
        found.append(replace(offer, cheaper_at=ways.saves_most(one, first).planned_start))
    gains = [first.value - one.value for one in (first, *later)]
    best = next(index for index, gain in enumerate(gains) if gain >= _GOOD_ENOUGH * max(gains))
    return [replace(offer, is_recommended=index == best) for index, offer in enumerate(found)]


def longest_delay_s(snapshot: Snapshot, machine: str) -> int | None:
    """The house rules' upper limit on a wait: none at all with a queue, and a short one in a busy room."""
    site, kind = snapshot.site, snapshot.site.machines[machine].kind
    if site.hold_on(machine, snapshot.now):  # A wait inside a pass keeps no neighbour waiting.
        return None
    if any(ticket.kind == kind and ticket.machine is None for ticket in snapshot.queue):
        return 0
    alike = [name for name, one in site.machines.items() if one.kind == kind and name != machine]
    taken = sum(snapshot.machines[name].state not in ("free", "done") for name in alike)
    busy = alike and taken >= site.rules.busy_share * len(alike)
    return site.rules.busy_delay_minutes * MINUTE if busy else None


def longest_offered_delay_s(snapshot: Snapshot, machine: str) -> int | None:
    """An offer has the queue priced in, so only a queue or the site's own busy rule limits its wait."""
    longest_s = longest_delay_s(snapshot, machine)
    has_own_rule = snapshot.site.rules.model_fields_set & {"busy_share", "busy_delay_minutes"}
    return longest_s if has_own_rule or longest_s == 0 else None


def require_short_wait(
    snapshot: Snapshot, steps: Sequence[Job], deadline: Instant, *, was_offered: bool = False
) -> None:
    """Refuses a deadline if it means a longer delay than a busy room allows."""
    longest_s = (longest_offered_delay_s if was_offered else longest_delay_s)(snapshot, steps[0].machine)
    if longest_s is None:
        return
    latest = _soonest_end(snapshot, steps) + longest_s
    if deadline > latest:
        time = spoken(latest, snapshot.now, snapshot.site.zone)
        raise Conflict("The room is busy. Choose a time no later than %(time)s.", time=time)


def jobs_of(snapshot: Snapshot, wish: Wish) -> list[Job]:
    numbers = count()
    return chain(wish, "offer", snapshot.site, snapshot.now, lambda: f"offer {next(numbers)}")


def _ladder(
    ways: Appointments, first: Appointment, prospect: Prospect, soonest_end: Instant, until: Instant
) -> tuple[list[Appointment], bool]:
    """The later appointments, and whether the risk of a queue has ruled out one that would have saved."""
    search, times = ways.search(prospect.can_come), prospect.grid.times()
    least_gain = _LEAST_GAIN_KWH * prospect.kwh_price
    machines = len(prospect.site.in_use(prospect.site.machines[first.jobs[0].machine].kind))
    most_hours = first.queue_hours + (_MOST_QUEUE_S + _MORE_QUEUE_S_A_MACHINE * machines) / HOUR
    found, to_beat = list[tuple[float, Appointment]](), first.value + ways.hour_price * first.queue_hours
    for shorter_s, wait_s in zip((0, *_WAITS_S), _WAITS_S, strict=False):
        in_reach = (times > soonest_end + shorter_s) & (times <= min(soonest_end + wait_s, until))
        slots = np.flatnonzero(in_reach & (search.cost < to_beat - least_gain))
        one = _best_of(search, slots, most_hours, first.value - least_gain)
        if one and not (found and one.value > found[-1][1].value - least_gain):
            cost = float(search.cost[prospect.grid.floor(one.ready)])
            found.append((to_beat - cost, one))
            to_beat = cost
    while len(found) > _MOST_LATER_OFFERS:
        found.remove(min(found[1:], key=lambda gained: gained[0]))
    if found:
        return [one for _, one in found], False
    unhindered = ways.search(prospect.can_come, prices_queue=False).cost[times <= until]
    return [], bool(unhindered.min() < first.value - least_gain)


def _best_of(search: Search, slots: np.ndarray, most_hours: float, most_value: float) -> Appointment | None:
    """A later end means a longer queue. So if the best causes too long a one, sooner ones are tried."""
    for _ in range(_TRIES):
        if not len(slots):
            return None
        slot = int(slots[search.cost[slots].round(9).argmin()])
        one = search.ready_in(slot)
        if one.queue_hours <= most_hours and one.value <= most_value:
            return one
        slots = slots[slots < slot]
    return None


def _offer(wish: Wish, one: Appointment, first: Appointment, why: Why, prospect: Prospect) -> Offer:
    cost = one.energy_cost + one.peak_cost
    estimated = prospect.is_estimated(one.jobs[0].planned_start or one.ready, one.ready)
    return Offer(wish, one.jobs, cost, first.energy_cost + first.peak_cost - cost, why, estimated)


def _why(first: Appointment, one: Appointment, prospect: Prospect) -> Why:
    energy, peak = first.energy_cost - one.energy_cost, first.peak_cost - one.peak_cost
    if prospect.site.preferences.objective == "emission" or energy + peak <= 0:
        return "cleaner"
    return "peak" if peak > energy else "cheaper"


def _wish_for(at_once: Wish, one: Appointment, prospect: Prospect) -> Wish:
    first, *later = one.jobs
    earliest = None
    if prospect.site.is_manual(first.machine):
        earliest = first.planned_start
    elif not later:
        earliest = prospect.grid.time(1)
    then = tuple(
        Next.model_construct(machine=job.machine, program=job.program, at=job.load_at) for job in later
    )
    changes = {"program": first.program, "deadline": one.ready, "earliest": earliest, "then": then, "runs": 1}
    return at_once.model_copy(update=changes | {"appointment": True})


def _length_s(steps: Sequence[Job]) -> int:
    return sum(job.min_gap_s + job.profile.duration_s for job in steps)


def _soonest_end(snapshot: Snapshot, steps: Sequence[Job]) -> Instant:
    """The earliest time at which the steps can all be done, given the room's opening hours."""
    leaders = [leader.expected_end or 0 for name in steps[0].after if (leader := snapshot.job(name))]
    start, length_s = max([snapshot.now, *leaders]), _length_s(steps)
    return (snapshot.site.next_open(start, length_s) or start) + length_s
