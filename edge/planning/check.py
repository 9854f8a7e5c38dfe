"""Judges a plan by the problem alone, sharing nothing with the search or the MILP."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edge.domain.bill import Bill
from edge.domain.lines import SINGLE_PHASE_A_PER_KW
from edge.domain.time import Floats, Ints
from edge.planning.assets.asset import BrokenPlan, Setpoints
from edge.planning.problem import Placement, Placements, Problem, Task

TOLERANCE_KW = 1e-5


@dataclass(frozen=True, eq=False)
class Outcome:
    """A checked plan, with all that is needed to rank it.

    `violation_sizes` has the most serious first: kW-slots over the fuse, lateness, and kW-slots over a grid
    company's request. Only what the plan could affect is counted. Too much export and the lines' fuses
    count with the fuse, and an asset's shortfall with lateness.
    """

    placements: Placements
    violation_sizes: tuple[float, float, float]
    bill: Bill
    bias_cost: float
    bias_kg: float
    setpoints: Setpoints


def assess(problem: Problem, placements: Placements, setpoints: Setpoints | None = None) -> Outcome:
    setpoints = setpoints or {}
    if set(setpoints) != {asset.id for asset in problem.assets}:
        raise BrokenPlan("it does not have setpoints for each asset")
    if set(placements) != set(problem.by_id):
        raise BrokenPlan("it does not start each job exactly once")
    for task in problem.tasks:
        _check_task(problem, task, placements)
    _check_machines(problem, placements)

    net_kw = problem.net_kw(placements, setpoints=setpoints)
    started = {task.id: placements[task.id] for task in problem.tasks if task.started}
    fixed_kw = problem.net_kw(started, len(net_kw)) + problem.asset_bounds_kw(len(net_kw))[0]
    fuse, request = (
        float(excess_kw(net_kw, np.maximum(cap_kw, fixed_kw)).sum())
        for cap_kw in problem.caps_kw(len(net_kw))
    )
    if problem.line_fuses:
        least_a = problem.net_a(started, len(net_kw)) + problem.asset_bounds_a(len(net_kw))[0]
        net_a = problem.net_a(placements, setpoints=setpoints)
        fuse += float(lines_excess_kw(net_a, np.maximum(problem.line_fuses.cap_a, least_a)).sum())
    movable = [(task, placements[task.id]) for task in problem.tasks if not task.started]
    lateness = sum(_lateness(problem, task, placements) for task, _ in movable)
    moves = sum(task.announced not in (None, placed.start) for task, placed in movable)
    weighted = sum((t.priority - 1) * _energy_cost(problem, p) for t, p in movable if t.priority != 1)
    weighted += sum(float(t.start_cost(np.array(p.start))) for t, p in movable if t.start_costs)
    uses = problem.uses(setpoints).values()
    cost, kg = problem.heat.bill(problem.district_kw(setpoints)) if problem.heat else (0.0, 0.0)
    bill = problem.rates.bill(net_kw)
    kg += bill.emission_kg + sum(use.emission_kg for use in uses)
    return Outcome(
        placements,
        (
            fuse + float(over_export_kw(problem, net_kw).sum()),
            lateness + sum(use.shortfall for use in uses),
            request,
        ),
        replace(bill, other_cost=cost + sum(use.cost for use in uses), emission_kg=kg),
        bias_cost=weighted + moves * problem.move_cost + sum(use.bias_cost for use in uses),
        bias_kg=moves * problem.move_kg + sum(use.bias_kg for use in uses),
        setpoints=setpoints,
    )


def over_export_kw(problem: Problem, net_kw: Floats) -> Floats:
    limit_kw = np.inf if problem.export_limit_kw is None else problem.export_limit_kw
    return excess_kw(-net_kw, np.full(len(net_kw), limit_kw))


def excess_kw(net_kw: Floats, cap_kw: Floats) -> Floats:
    return np.where(net_kw > cap_kw + TOLERANCE_KW, net_kw - cap_kw, 0.0)


def lines_excess_kw(net_a: Floats, cap_a: Floats) -> Floats:
    """The current over each line's cap, as a single-phase power, so that it adds to the other excesses."""
    return excess_kw(net_a / SINGLE_PHASE_A_PER_KW, cap_a / SINGLE_PHASE_A_PER_KW)


def added_excess_kw(run_a: Floats, spare_a: Floats, slots: Ints) -> Floats:
    """For each row of `slots`, how much a run in those slots adds to the excess on the lines."""
    return np.asarray(lines_excess_kw(run_a[:, None], np.maximum(spare_a, 0)[:, slots]).sum(axis=(0, 2)))


def gap_overruns(task: Task, placements: Placements) -> dict[str, int]:
    """By how many slots the task starts too long after each of those it follows."""
    if task.max_gap is None:
        return {}
    over = {name: placements[task.id].start - placements[name].end - task.max_gap for name in task.after}
    return {name: slots for name, slots in over.items() if slots > 0}


def _lateness(problem: Problem, task: Task, placements: Placements) -> float:
    end = placements[task.id].end
    is_in_time = end <= min(task.deadline, problem.grid.slots)
    overdue = 0.0 if is_in_time else float(problem.overdue(task, np.array(end)))
    return overdue + sum(gap_overruns(task, placements).values())


def _energy_cost(problem: Problem, placed: Placement) -> float:
    slots = problem.rates.billed(np.arange(placed.start, placed.end))
    return float(problem.rates.buy_per_kwh[slots] @ placed.shape.kw) * problem.grid.slot_hours


def _check_task(problem: Problem, task: Task, placements: Placements) -> None:
    placed = placements[task.id]
    if placed.machine not in task.machines:
        raise BrokenPlan(f"{task.id} is on the wrong machine")
    if task.started:
        if placed.start != task.earliest or placed.shape != task.shape:
            raise BrokenPlan(f"{task.id} is running, and cannot be moved")
        return
    if placed.start < max(task.earliest, 0):
        raise BrokenPlan(f"{task.id} starts too early")
    if any(placed.start < placements[name].end + task.min_gap for name in task.after):
        raise BrokenPlan(f"{task.id} starts too soon after the job that it follows")
    if placed.shape != task.shape:
        _check_phases(problem, task, placed)
    if problem.opening_hours and not problem.open_slots(placed.end)[placed.start :].all():
        raise BrokenPlan(f"{task.id} runs while the room is closed")


def _check_phases(problem: Problem, task: Task, placed: Placement) -> None:
    slot_s, kw, end = problem.grid.slot_s, np.array(placed.shape.kw), 0
    if not task.phases or len(task.phases) != len(placed.shape.phases):
        raise BrokenPlan(f"{task.id} does not follow its program")
    for phase, (offset, length) in zip(task.phases, placed.shape.phases, strict=True):
        drawn_kw = kw[offset : offset + length]
        if (
            offset - end not in phase.pauses(slot_s)
            or kw[end:offset].any()
            or length not in phase.lengths(slot_s)
            or abs(drawn_kw.sum() * problem.grid.slot_hours - phase.kwh) > TOLERANCE_KW
            or drawn_kw.min() < phase.min_kw - TOLERANCE_KW
            or drawn_kw.max() > (drawn_kw.min() if phase.max_kw is None else phase.max_kw) + TOLERANCE_KW
        ):
            raise BrokenPlan(f"a phase of {task.id} leaves its bounds")
        end = offset + length


def _check_machines(problem: Problem, placements: Placements) -> None:
    """A loaded task occupies its machine from now. Two runs that have both started may overlap."""
    spans = defaultdict(list)
    for task in problem.tasks:
        placed = placements[task.id]
        spans[placed.machine].append((0 if task.loaded else placed.start, placed.end, task))
    for machine, taken in spans.items():
        for (_, end, first), (start, _, second) in pairwise(sorted(taken, key=lambda span: span[:2])):
            if start < end and not (first.started and second.started):
                raise BrokenPlan(f"{first.id} and {second.id} share {machine}")
