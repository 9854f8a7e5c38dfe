"""Plans jobs and assets together. The search moves only jobs, so it sees the assets at fixed setpoints."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from edge.planning.assets.asset import BrokenPlan, Setpoints, Spare
from edge.planning.check import Outcome, assess
from edge.planning.goal import Goal
from edge.planning.layout import Layout
from edge.planning.problem import Placements, Problem
from edge.planning.solve import Effort, Solution, solve_jobs

# Past this many starts, CBC sets the assets around the search's starts, and does not move those.
_MOST_CHOICES = 4000
_SEARCH_SHARE = 0.1
_PROOF_TOLERANCE = 1e-3


def solve(problem: Problem, goal: Goal, effort: Effort, hints: Sequence[Placements] = ()) -> Solution:
    if not problem.assets:
        return solve_jobs(problem, goal, effort, hints)
    # Setpoints come back from CBC rounded, so a cap that they meet exactly may seem passed.
    deadline, goal = time.monotonic() + effort.seconds, replace(goal, tolerance=_PROOF_TOLERANCE / 10)
    search = replace(effort, use_cbc=False, seconds=effort.seconds * _SEARCH_SHARE)
    best = _searched(problem, goal, search, hints, problem.wanted)
    if not effort.use_cbc:
        return Solution(best, "feasible")
    from edge.planning.milp.cbc import (
        SolverError,  # PuLP is loaded here, so that the service does not carry it.
    )

    try:
        layout = Layout(problem)
        if sum(len(window.slots) for window in layout.windows) <= _MOST_CHOICES:
            best, proven = _improved(layout, goal, effort, best, deadline)
            return Solution(best, "optimal" if proven else "feasible")
        best = _assets_alone(problem, goal, effort, best, (time.monotonic() * 2 + deadline) / 3)
        search = replace(search, seconds=max(deadline - time.monotonic(), 0) / 2)
        best = goal.best(best, _searched(problem, goal, search, [best.placements], best.setpoints))
        return Solution(_assets_alone(problem, goal, effort, best, deadline), "feasible")
    except SolverError as error:
        return Solution(best, "fallback", str(error))
    except BrokenPlan as error:
        return Solution(best, "fallback", f"CBC's answer was rejected: {error}")


def fitted(problem: Problem, placements: Placements, wanted: Setpoints) -> Setpoints:
    """Each asset in turn, in the room that the jobs and those before it leave."""
    slots, found = problem.grid.slots, {}
    net_kw, heat_kw = (
        problem.net_kw(placements)[:slots],
        problem.heat.demand_kw if problem.heat else np.zeros(slots),
    )
    fuse_kw, request_kw = problem.caps_kw(slots)
    # What a later asset means to give back is room for an earlier one.
    given_kw = {
        one.id: np.minimum(wanted.get(one.id, 0.0), 0) * (one.bounds_kw()[0] < 0) for one in problem.assets
    }
    net_kw = net_kw + sum(given_kw.values())
    for asset in problem.assets:
        net_kw = net_kw - given_kw[asset.id]
        for cap_kw in (np.minimum(fuse_kw, request_kw), fuse_kw):  # A request gives way to a promise.
            found[asset.id] = asset.fit(
                wanted.get(asset.id),
                Spare(net_kw, cap_kw, heat_kw, bool(problem.heat and problem.heat.takes_surplus)),
            )
            if not (use := asset.use(found[asset.id])).shortfall:
                break
        net_kw, heat_kw = net_kw + use.power_kw, heat_kw + use.heat_kw
    return found


def _searched(
    problem: Problem, goal: Goal, effort: Effort, hints: Sequence[Placements], wanted: Setpoints
) -> Outcome:
    def jobs_beside(held: Setpoints) -> Outcome:
        alone = replace(
            problem, fixed_kw=problem.net_kw({}, setpoints=held), assets=(), heat=None, export_limit_kw=None
        )
        return solve_jobs(alone, replace(goal, max_cost=np.inf, max_kg=np.inf), effort, hints).outcome

    found = jobs_beside(fitted(problem, {}, wanted) if wanted else {})
    if any(found.breaches) and wanted:  # An asset can give way, where a job cannot.
        found = jobs_beside({})
    outcomes = [assess(problem, found.placements, fitted(problem, found.placements, wanted))]
    for hint in hints if wanted else ():  # The search does not see how an asset would answer a move.
        with suppress(BrokenPlan):
            kept = assess(problem, hint, fitted(problem, hint, wanted))
            outcomes += [] if kept.breaches[1] else [kept]
    return goal.best(*outcomes)


def _assets_alone(problem: Problem, goal: Goal, effort: Effort, best: Outcome, deadline: float) -> Outcome:
    placed = best.placements
    tasks = tuple(
        replace(
            task,
            machines=(placed[task.id].machine,),
            shape=placed[task.id].shape,
            earliest=placed[task.id].start,
            started=True,
        )
        for task in problem.tasks
    )
    held = replace(problem, tasks=tasks)
    found, _ = _improved(Layout(held), goal, effort, assess(held, placed, best.setpoints), deadline)
    return goal.best(best, assess(problem, placed, found.setpoints))


def _improved(
    layout: Layout, goal: Goal, effort: Effort, best: Outcome, deadline: float
) -> tuple[Outcome, bool]:
    """And whether CBC proved that nothing is better."""
    from edge.planning.milp.cbc import Answer, Cbc
    from edge.planning.milp.model import Milp

    milp, proven = Milp(layout, best), True

    def ask(objective: object, until: float) -> bool:
        nonlocal best
        milp.minimise(objective)
        milp.begin_at(best)
        answer = Cbc(effort.cbc_path).solve(milp.lp, until, effort.nodes)
        if answer is Answer.NONE:
            return False
        found = assess(layout.problem, milp.read(), milp.read_setpoints())
        best = goal.best(found, best)
        return answer is Answer.PROVEN and (
            until < deadline or goal.value(found) <= goal.value(best) + _PROOF_TOLERANCE
        )

    for level, breach in enumerate(milp.breaches):
        if best.breaches[level] > 0 and len(breach):
            proven &= ask(breach, (time.monotonic() * 2 + deadline) / 3)
        milp.cap(breach, best.breaches[level])
    milp.keep_caps(goal)
    proven &= ask(milp.value(goal), deadline)
    return best, proven and milp.complete and not any(best.breaches[:2])
