"""What a controlled plan is measured against: no control at all, and perfect foresight."""

from dataclasses import replace

import numpy as np

from edge.domain.bill import Rates
from edge.domain.site import Preferences
from edge.planning.assets.asset import Setpoints
from edge.planning.check import assess
from edge.planning.explain import find_violations
from edge.planning.joint import fitted
from edge.planning.planner import make_plan
from edge.planning.problem import Placements, Plan, Problem
from edge.planning.solve import Effort

_SEARCH = Effort(seconds=600, moves_per_job=40, sweeps=3, use_cbc=False, nodes=0)
_MOST_JOBS_FOR_CBC = 150


def as_plan(problem: Problem, placements: Placements, setpoints: Setpoints | None = None) -> Plan:
    """With no setpoints, each asset does what it does unplanned."""
    setpoints = setpoints or fitted(problem, placements, {})
    bill, violations = (
        assess(problem, placements, setpoints).bill,
        find_violations(problem, placements, setpoints),
    )
    return Plan("feasible", problem.grid, placements, bill, violations, setpoints=setpoints)


def unplanned(problem: Problem) -> Plan:
    """Each job as soon as it can start without breaking a rule: a plan in which nothing has a price."""
    nothing = np.zeros(problem.grid.slots + 1)
    free = replace(problem, rates=Rates(problem.grid, nothing, nothing, nothing, (), 0.0))
    soonest = make_plan(free, Preferences(), replace(_SEARCH, moves_per_job=0, sweeps=20), [{}])
    if soonest.violations:
        soonest = make_plan(free, Preferences(), replace(_SEARCH, moves_per_job=5, sweeps=20))
    return as_plan(problem, soonest.placements)


def foresight(problem: Problem, preferences: Preferences, hint: Plan, seconds: float = 600) -> Plan:
    """The best plan found when the whole span is known in advance: no worse than `hint`, but not proven best.

    The work is counted, so each run gives the same plan. `seconds` only guards against a solver that hangs.
    """
    if preferences.objective == "balanced":
        preferences = Preferences(objective="weighted")
    effort = replace(
        _SEARCH,
        seconds=seconds,
        use_cbc=bool(problem.assets) or len(problem.tasks) <= _MOST_JOBS_FOR_CBC,
        nodes=50,
    )
    return make_plan(replace(problem, wanted=hint.setpoints), preferences, effort, [hint.placements])
