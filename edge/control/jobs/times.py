"""Gives a wish's steps the times at which a person must come. Changes nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.control.jobs.appointments import Appointments, free_for, margin_s
from edge.control.scheduling.prospect import Prospect
from edge.control.scheduling.situation import Situation
from edge.domain.errors import Conflict, Refused
from edge.domain.job import Job, State
from edge.domain.site import Site
from edge.domain.stays import stays, wet_s
from edge.domain.time import DAY, SLOT, Instant, spoken
from edge.planning.problem import Plan

# Release 0.1.0 accepted a move in the quiet hours from these, and programs rely on that.
_MAY_MOVE_AT_NIGHT = ("api", "mqtt")


def with_times(jobs: list[Job], others: Sequence[Job], situation: Situation, plan: Plan | None) -> list[Job]:
    """Times that the wish states are checked, and missing ones are chosen."""
    first, site = jobs[0], situation.site
    if first.state is not State.WAITING:
        return _with_kept_times(jobs, others, situation)
    if len(jobs) > 1 and not all(job.load_at for job in jobs[1:]):
        jobs = _with_chosen_times(jobs, others, situation, plan)
    else:
        jobs = _with_kept_times(jobs, others, situation)
    if site.is_manual(first.machine) and not jobs[0].is_fixed:
        step = jobs[1] if len(jobs) > 1 else None
        return [with_manual_start(jobs[0], _latest_end(jobs), step, others, situation, plan), *jobs[1:]]
    return jobs


def with_manual_start(
    job: Job, until: Instant, step: Job | None, others: Sequence[Job], situation: Situation, plan: Plan | None
) -> Job:
    """For a machine that the controller cannot start: the best start that its timer or a person can give.

    The run ends by `until`, and if it can, so late that the laundry does not lie too long before `step`.
    """
    site, now, run_s = situation.site, situation.now, job.profile.duration_s
    if timer := site.timers.get(job.machine):
        delays_s = timer.starts(now, run_s)
    else:
        slots = np.arange(-(-now // SLOT) * SLOT, until, SLOT)
        awake = slots[site.can_come(slots) & (slots >= job.earliest) & (slots <= until - run_s)]
        # A wish that allows no start in waking hours is the person's own choice of the night.
        asks_for_night = job.earliest > now and not len(awake)
        delays_s = dict.fromkeys(
            [now, *([job.earliest, *slots.tolist()] if asks_for_night else awake.tolist())], 0
        )
    starts = np.array([time for time in delays_s if job.earliest <= time <= until - run_s], dtype=np.int64)
    if not len(starts):
        if job.earliest > now:
            raise Refused("That machine cannot be started then. Choose another time.")
        starts = np.array([now])
    if not job.is_appointment or job.after:  # An offer has said when to start.
        prospect = Prospect(situation, others, plan, max(until, now))
        cost = prospect.value(prospect.costs(job))
        cost[~(prospect.is_open(job) & prospect.fits(job))] = np.inf
        if step and step.load_at:
            is_fresh = starts + run_s + wet_s(step, site) >= step.load_at
            starts = starts[is_fresh] if is_fresh.any() else starts[-1:]
        starts = starts[
            np.argsort(cost[(starts - prospect.grid.start) // prospect.grid.slot_s].round(9), kind="stable")
        ]
    start = int(starts[0])
    return replace(job, planned_start=start, is_fixed=True, timer_s=delays_s[start] if timer else None)


def _with_kept_times(jobs: list[Job], others: Sequence[Job], situation: Situation) -> list[Job]:
    site, now = situation.site, situation.now
    held = stays(others, site, now, jobs[0].owner)
    for job, end in zip(jobs, _ends(jobs), strict=True):
        if not (job.load_at and job.state is State.RESERVED):
            continue
        if not site.can_come(np.array([job.load_at]))[0] and job.is_appointment:
            raise Refused("Nobody is asked to come in the quiet hours, or while the room is closed.")
        if not free_for(replace(job, choices=(job.machine,)), held, site, job.load_at, end):
            raise Conflict(
                "%(machine)s is no longer free then. Choose again.", machine=site.machine_name(job.machine)
            )
    return _with_own_margins(jobs, site, now)


def _with_chosen_times(
    jobs: list[Job], others: Sequence[Job], situation: Situation, plan: Plan | None
) -> list[Job]:
    """If the deadline leaves no room for any choice, the planner is left to find a way or to refuse."""
    site, now, deadline = situation.site, situation.now, jobs[-1].deadline
    prospect = Prospect(situation, others, plan, deadline + DAY, jobs[0].owner)
    ways, last = Appointments(jobs, prospect, dries_at_once=True), prospect.grid.floor(deadline)
    # Whoever names a time in the night will be up until then.
    is_up = not prospect.can_come[last]
    awake = prospect.can_come | (np.arange(prospect.grid.slots) == last)
    search = ways.search(awake, prices_queue=False)
    if not np.isfinite(search.cost[last]):
        later = np.flatnonzero(np.isfinite(search.cost[last:]))
        search = ways.search(np.ones_like(awake), prices_queue=False)
        if not np.isfinite(search.cost[last]):
            return _behind_fixed_loads(jobs, others, now)
        if not is_up and len(later) and jobs[0].origin not in _MAY_MOVE_AT_NIGHT:
            time = spoken(prospect.grid.time(last + int(later[0])), now, site.zone)
            raise Refused("It cannot be ready before %(time)s. Choose a later time.", time=time)
    chosen = search.ready_in(last).jobs
    timed = [
        replace(job, machine=one.machine, load_at=one.load_at) for job, one in zip(jobs, chosen, strict=True)
    ]
    if site.is_manual(timed[0].machine):  # The later times were chosen to fit this start.
        start, timer_s = chosen[0].planned_start, chosen[0].timer_s
        timed[0] = replace(timed[0], planned_start=start, timer_s=timer_s, is_fixed=True)
    return _with_own_margins(timed, site, now)


def _behind_fixed_loads(jobs: list[Job], others: Sequence[Job], now: Instant) -> list[Job]:
    """Keeps later steps out of drums that wait for a timer or a press, which the planner takes to be free."""
    full_until = {
        job.machine: (job.planned_start or now) + job.profile.duration_s
        for job in others
        if job.state is State.WAITING and job.is_fixed
    }
    steps, start = jobs[:1], max(jobs[0].earliest, now)
    for step in jobs[1:]:
        start += steps[-1].profile.duration_s + step.min_gap_s
        free_at = {name: full_until.get(name, now) for name in step.choices or (step.machine,)}
        if max(free_at.values()) > start:
            soonest = min(free_at.values())
            free = tuple(name for name, time in free_at.items() if time <= max(start, soonest))
            step = replace(step, machine=free[0], choices=free, earliest=max(step.earliest, soonest))
        steps.append(step)
    return steps


def _with_own_margins(jobs: list[Job], site: Site, now: Instant) -> list[Job]:
    """Between two visits a run needs only its own margin, and gets what its window has room for."""
    if len(jobs) == 1:
        return jobs
    timed = []
    for index, (job, end) in enumerate(zip(jobs, _ends(jobs), strict=True)):
        gap_s = jobs[index + 1].min_gap_s if index + 1 < len(jobs) else 0
        room_s = (
            end - gap_s - -(-max(job.load_at or job.earliest, now) // SLOT) * SLOT - job.profile.duration_s
        )
        timed.append(replace(job, margin_s=max(min(margin_s(job, site), room_s), 0)))
    return timed


def _latest_end(jobs: Sequence[Job]) -> Instant:
    """When the first step must end, so that there is time for the others."""
    if len(jobs) > 1 and jobs[1].load_at:
        return jobs[1].load_at - jobs[1].min_gap_s
    later_s = sum(-(-(job.min_gap_s + job.profile.duration_s) // SLOT) * SLOT for job in jobs[1:])
    return min(jobs[0].deadline, jobs[-1].deadline - later_s)


def _ends(jobs: Sequence[Job]) -> list[Instant]:
    """When each step's drum is emptied."""
    return [*(job.load_at or job.deadline for job in jobs[1:]), jobs[-1].deadline]
