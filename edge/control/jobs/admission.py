"""Turns a resident's wish into jobs, or says why it cannot be met. Changes nothing."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from edge.control.commands import Next, Wish
from edge.control.jobs.appointments import free_for, margin_s, soonest
from edge.control.jobs.times import with_times
from edge.control.scheduling.situation import Situation, carried_over
from edge.control.state import drums
from edge.domain.errors import Conflict, Refused
from edge.domain.job import OPEN, Job, State
from edge.domain.site import PROGRAM_JOIN, Rules, Site
from edge.domain.stays import Stay, neighbours_passes, own_pass_end, stays
from edge.domain.time import DAY, MINUTE, SLOT, Instant, spoken
from edge.planning.layout import NoRoom
from edge.planning.planner import make_plan
from edge.planning.problem import Plan
from edge.planning.solve import QUICK

FURTHEST_DAYS = 7


def chain(wish: Wish, origin: str, site: Site, now: Instant, new_id: Callable[[], str]) -> list[Job]:
    """One job for each run in the wish. The first job's drum is loaded, and the later jobs are reserved."""
    if wish.machine not in site.machines:
        raise _no_such_machine(wish.machine, site)
    first = Next(machine=wish.machine, program=wish.program)
    jobs: list[Job] = []
    for step in _merged([first] * wish.runs + list(wish.then), wish.runs, site):
        machines = _machines_for(step, site)
        job = Job(
            new_id(),
            machines[0],
            step.program,
            site.program(step.program),
            State.WAITING,
            origin,
            created_at=now,
            earliest=max(wish.earliest or now, now),
            deadline=wish.deadline or now,
            priority=site.machines[machines[0]].priority,
            is_appointment=wish.appointment,
        )
        if jobs:
            least_s, most_s = _gaps_s(step, site.rules)
            job = replace(job, state=State.RESERVED, choices=machines, after=(jobs[-1].id,))
            job = replace(job, min_gap_s=least_s, max_gap_s=None if step is first else most_s)
            if step.at is not None:
                job = _promised(job, step, site)
        jobs.append(job)
    return jobs


def _promised(job: Job, step: Next, site: Site) -> Job:
    """Its drum may wait for a cheap start. If its machine falls through, another of that kind will do."""
    alike = _machines_for(step.model_copy(update={"machine": site.machines[job.machine].kind}), site)
    most_s = job.max_gap_s if step.max_gap_minutes is not None else None
    return replace(job, load_at=step.at, max_gap_s=most_s, choices=alike)


def admit(
    jobs: list[Job], at_once: bool, others: Sequence[Job], situation: Situation, plan: Plan | None
) -> tuple[list[Job], Plan | None]:
    """The jobs as they are to be stored, and a plan in which they and all the others are on time."""
    site, now, first = situation.site, situation.now, jobs[0]
    taken = drums(others, now).get(first.machine)
    if taken and taken.state in OPEN and first.state is State.WAITING:
        raise Conflict(
            "%(machine)s is taken. Choose another machine.", machine=site.machine_name(first.machine)
        )
    start = max(first.earliest, now)
    if first.state is State.WAITING:
        require_no_pass(first, start, start + first.profile.duration_s, situation)
    if at_once:
        if first.earliest > now:
            raise Refused("A start that is to wait needs a time to be ready by.")
        jobs = soonest(jobs, stays(others, site, now, first.owner), site, now)
        jobs = _within_own_pass(jobs, jobs[-1].deadline, situation)
        return _before_bookings([replace(jobs[0], planned_start=None), *jobs[1:]], others, situation), None
    if first.deadline < now:
        raise Refused("That time has passed. Choose a later time.")
    if first.deadline > now + FURTHEST_DAYS * DAY or first.earliest > now + FURTHEST_DAYS * DAY:
        raise Refused("That is too far ahead. Choose a time within %(days)s days.", days=FURTHEST_DAYS)
    jobs = _within_own_pass(
        jobs, start + sum(job.min_gap_s + job.profile.duration_s for job in jobs), situation
    )
    jobs = _with_margins(_before_bookings(jobs, others, situation), site, now)
    jobs = [_clear_of_passes(job, situation) for job in with_times(jobs, others, situation, plan)]
    problem = situation.problem([*others, *jobs], plan)
    try:
        trial = make_plan(problem, site.preferences, QUICK, carried_over([plan], problem.grid))
    except NoRoom:
        raise Refused("That program is longer than the room is open.") from None
    if any(job.id in trial.late for job in jobs):
        ready = spoken(trial.end(jobs[-1].id), now, site.zone)
        raise Refused("It cannot be ready before %(time)s. Choose a later time.", time=ready)
    broken, own = _broken_promises(trial) - _broken_promises(plan), {job.id for job in jobs}
    if any(name not in own for _, name in broken) or _delays_a_late_load(trial, plan, others):
        raise Conflict("That would make a neighbour's laundry late. Choose another machine or a later time.")
    if broken:
        raise Refused("No machine is free soon enough for the next step. Allow a longer gap or a later time.")
    return jobs, trial


def require_no_pass(job: Job, start: Instant, end: Instant, situation: Situation) -> None:
    """Refuses if the job's machine is in another flat's pass in that span."""
    site, now = situation.site, situation.now
    for stay in sorted(neighbours_passes(job.machine, site, job.owner), key=lambda stay: stay.start):
        if stay.overlaps(start, end) and stay.start <= now:
            raise Conflict(
                "%(machine)s is booked until %(time)s. If the pass is yours, sign in first.",
                machine=job.machine,
                time=spoken(stay.end, now, site.zone),
            )
        if stay.overlaps(start, end):
            raise _booked_from(job.machine, stay.start, situation)


def _booked_from(machine: str, start: Instant, situation: Situation) -> Conflict:
    return Conflict(
        "%(machine)s is booked from %(time)s. Choose another machine or a shorter program.",
        machine=situation.site.machine_name(machine),
        time=spoken(start, situation.now, situation.site.zone),
    )


def _within_own_pass(jobs: list[Job], soonest_end: Instant, situation: Situation) -> list[Job]:
    """Caps the deadlines of a load in its flat's pass at the end of it, or refuses if it cannot fit."""
    site, now = situation.site, situation.now
    if (end := own_pass_end(jobs[0].machine, site, jobs[0].owner, now)) is None:
        return jobs
    if max(soonest_end, *((job.load_at or 0) + job.profile.duration_s for job in jobs)) > end:
        raise Conflict(
            "Your pass ends at %(time)s, before that would be done. Choose a shorter program.",
            time=spoken(end, now, site.zone),
        )
    return [replace(job, deadline=min(job.deadline, end)) for job in jobs]


def _clear_of_passes(job: Job, situation: Situation) -> Job:
    """A step whose time is left to the planner keeps only the machines that are in no other's pass."""
    if job.state is not State.RESERVED or job.load_at or not situation.site.holds:
        return job
    clear = tuple(
        name
        for name in job.choices or (job.machine,)
        if not any(
            one.overlaps(job.earliest, job.deadline)
            for one in neighbours_passes(name, situation.site, job.owner)
        )
    )
    if not clear:
        require_no_pass(job, job.earliest, job.deadline, situation)
    return replace(
        job, machine=job.machine if job.machine in clear else clear[0], choices=job.choices and clear
    )


def _before_bookings(jobs: list[Job], others: Sequence[Job], situation: Situation) -> list[Job]:
    """Caps the first job's deadline at its machine's next booking, or refuses if the run cannot fit."""
    first, site, now = jobs[0], situation.site, situation.now
    booked = [
        stay.start
        for stay in stays(others, site, now, first.owner).get(first.machine, ())
        if stay.job is None or stay.job.holds_slot or _is_promised(stay, first, others, site, now)
    ]
    if first.state is not State.WAITING or not booked:
        return jobs
    if max(first.earliest, now) + first.profile.duration_s > min(booked):
        raise _booked_from(first.machine, min(booked), situation)
    return [replace(first, deadline=min(first.deadline, *booked)), *jobs[1:]]


def _is_promised(stay: Stay, first: Job, others: Sequence[Job], site: Site, now: Instant) -> bool:
    """Whether a neighbour has been told of this machine. A start by hand wins if another will do for them."""
    if not (stay.job and stay.job.state is State.RESERVED and stay.job.load_at):
        return False
    rest = replace(stay.job, choices=tuple(name for name in stay.job.choices if name != first.machine))
    is_at_once = first.deadline <= now + first.profile.duration_s
    return not (
        is_at_once and free_for(rest, stays(others, site, now, rest.owner), site, stay.start, stay.end)
    )


def _with_margins(jobs: list[Job], site: Site, now: Instant) -> list[Job]:
    """Adds the learnt margins for overruns, cut to fit the deadline so that they never cause a refusal."""
    length_s = sum(job.min_gap_s + job.profile.duration_s for job in jobs)
    start = max(now, jobs[0].earliest)
    start, wanted_s, timed = site.next_open(start, length_s) or start, 0, list[Job]()
    for job in jobs:
        start += job.min_gap_s + job.profile.duration_s + SLOT
        wanted_s += margin_s(job, site)
        timed.append(replace(job, margin_s=max(min(wanted_s, job.deadline - start), 0)))
    return timed


def _broken_promises(plan: Plan | None) -> set[tuple[str, str]]:
    """The deadlines and gaps that a plan violates, as (rule, job id) pairs."""
    broken = [one for one in plan.violations if one.rule in ("deadline", "gap")] if plan else []
    return {(one.rule, name) for one in broken for name in one.jobs}


def _delays_a_late_load(trial: Plan, plan: Plan | None, others: Sequence[Job]) -> bool:
    """A slot is allowed for, since the old plan may be that much out of date."""
    late = [job.id for job in others if job.state is State.WAITING and plan and job.id in plan.late]
    return any(plan and trial.end(name) > plan.end(name) + SLOT for name in late)


def _gaps_s(step: Next, rules: Rules) -> tuple[int, int]:
    """The shortest and longest wait before a step. The house rules fill in what the resident left out."""
    least, most = step.min_gap_minutes, step.max_gap_minutes
    if least is None:
        least = rules.carry_minutes if most is None else min(rules.carry_minutes, most)
    if most is None:
        most = max(rules.max_gap_minutes, least)
    if most < least:
        raise Refused("The longest gap is shorter than the least gap.")
    return least * MINUTE, most * MINUTE


def _merged(steps: list[Next], runs: int, site: Site) -> list[Next]:
    """Joins washing and drying in the same washer-dryer into one run, since nobody moves the laundry."""
    merged = steps[:runs]
    for step in steps[runs:]:
        last, machine = merged[-1], site.machines.get(step.machine)
        if machine and machine.kind == "washer-dryer" and step.machine == last.machine:
            merged[-1] = last.model_copy(update={"program": last.program + PROGRAM_JOIN + step.program})
        else:
            merged.append(step)
    return merged


def _no_such_machine(name: str, site: Site) -> Refused:
    known = ", ".join(site.machines)
    return Refused("There is no machine %(machine)s. Choose one of %(known)s.", machine=name, known=known)


def _machines_for(step: Next, site: Site) -> tuple[str, ...]:
    named = [step.machine] if step.machine in site.machines else []
    machines = named or [name for name, machine in site.machines.items() if machine.kind == step.machine]
    if not machines:
        raise _no_such_machine(step.machine, site)
    parts = step.program.split(PROGRAM_JOIN)
    able = tuple(
        name
        for name in machines
        if set(parts) <= set(site.machines[name].programs)
        and len(parts) <= (2 if site.machines[name].kind == "washer-dryer" else 1)
    )
    if not able:
        raise Refused(
            "%(machine)s has no program %(program)s. Choose one of %(known)s.",
            machine=site.machine_name(step.machine),
            program=step.program,
            known=", ".join(site.machines[machines[0]].programs),
        )
    if in_use := tuple(name for name in able if name not in site.out_of_order):
        return in_use
    raise Conflict("%(machine)s is out of order. Choose another machine.", machine=site.machine_name(able[0]))
