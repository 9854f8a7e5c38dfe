"""Paridari et al. 2014, section IV: the MILP beside dynamic programming and a minimum cut."""

import resource
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from edge.domain.program import Phase, Program
from edge.domain.site import Preferences
from edge.planning.comparison import as_plan
from edge.planning.planner import make_plan
from edge.planning.problem import Plan, Problem
from edge.planning.solve import Effort
from edge.studies.papers import MADE_UP_PROGRAMS, Inputs, Row, Study, Tick, dynamic, min_cut
from edge.studies.papers.paridari import battery
from edge.studies.papers.steps import Method, place

# The minutes and kWh of each phase.
_PHASES = {
    "wash": ((10, 0.02), (20, 0.65), (20, 0.05), (20, 0.06), (10, 0.08)),
    "dry": ((10, 0.35), (20, 0.75), (20, 0.7), (10, 0.2), (10, 0.03)),
    "dishes": ((10, 0.02), (20, 0.6), (30, 0.05), (20, 0.55), (20, 0.02)),
}
_MOST_PAUSE_MINUTES = 10
_EFFORT = Effort(seconds=600, nodes=200)


@dataclass(frozen=True)
class _Case:
    name: str = "plain"
    slot_minutes: int = 10
    sets: int = 1
    stretch: bool = False
    fuse_kw: float | None = None
    batteries: tuple[dict[str, Any], ...] = ()


_CASES = (
    *(_Case(slot_minutes=minutes) for minutes in (20, 10, 5, 4)),
    *(_Case(sets=sets) for sets in (2, 4, 8)),
    _Case("phases stretch", stretch=True),
    _Case("2.5 kW limit", fuse_kw=2.5),
    _Case("battery", batteries=(battery(flats=1),)),
)


def run(inputs: Inputs, tick: Tick) -> Study:
    rows: list[Row] = []
    for case in _CASES:
        tick(len(rows) / len(_CASES))
        rows.append(_row(case, _problem(inputs, case)))
    method = (
        "A wash, its drying and a dishwasher, of 5 phases each, are free within one day. The MILP is the "
        "planner. DP and the cut choose only when each phase starts, so they cannot stretch a phase, see a "
        "power limit or use a battery. Costs are in cents, and times are CPU milliseconds, CBC's included."
    )
    paper = (
        "In the paper the MILP takes over 100 times as long as the others as slots grow, and over 1,000 "
        "times as appliances do. It is 0.56 % cheaper, and DP and the cut cost the same. Its cut, in C++, "
        "is the fastest; this one is in Python."
    )
    return Study("Paridari et al. 2014, three algorithms", rows, method, (paper, MADE_UP_PROGRAMS))


def _row(case: _Case, problem: Problem) -> Row:
    planners: dict[str, Callable[[], Plan]] = {
        "MILP": partial(make_plan, problem, Preferences(), _EFFORT),
        "DP": partial(_plan_by, dynamic.cheapest_starts, problem),
        "cut": partial(_plan_by, min_cut.cheapest_starts, problem),
    }
    row: Row = {"case": case.name, "slots": problem.grid.slots, "jobs": len(problem.tasks)}
    plans = {}
    for name, planner in planners.items():
        began_s = _cpu_s()
        plans[name] = planner()
        row[f"{name} ms"] = round(1000 * (_cpu_s() - began_s))
    for name, plan in plans.items():
        row[f"{name} cents"] = "over limit" if plan.violations else 100 * plan.bill.cost
    return row | {"MILP proven": "yes" if plans["MILP"].status == "optimal" else "no"}


def _plan_by(method: Method, problem: Problem) -> Plan:
    return as_plan(problem, place(problem, method))


def _cpu_s() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _problem(inputs: Inputs, case: _Case) -> Problem:
    jobs = [
        {
            "id": f"{name} {number}",
            "machine": f"{name} {number}",
            "program": name,
            "deadline": inputs.at(0, 24),
            "after": [f"wash {number}"] if name == "dry" else [],
        }
        for number in range(case.sets)
        for name in _PHASES
    ]
    programs = {name: _program(phases, case.stretch) for name, phases in _PHASES.items()}
    rules = {"slot_minutes": case.slot_minutes, "fuse_kw": case.fuse_kw, "batteries": case.batteries}
    return inputs.scenario(0, 1, programs=programs, jobs=jobs, **rules).problem()


def _program(phases: tuple[tuple[int, float], ...], stretch: bool) -> Program:
    """A phase that stretches may take half as long again, at any power up to a fifth above its usual one."""
    return Program(
        phases=tuple(
            Phase(
                kwh=kwh,
                minutes=minutes,
                max_minutes=minutes * 3 // 2 if stretch else None,
                max_kw=1.2 * kwh * 60 / minutes if stretch else None,
                max_pause_minutes=_MOST_PAUSE_MINUTES if index else None,
            )
            for index, (minutes, kwh) in enumerate(phases)
        )
    )
