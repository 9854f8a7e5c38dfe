"""The planner on generated cases, beside CBC alone on the same model for the same time."""

import resource
import statistics
import time
from collections.abc import Iterator

from edge.domain.site import Preferences
from edge.planning.check import assess
from edge.planning.goal import Goal
from edge.planning.layout import Layout
from edge.planning.milp.cbc import Answer, Cbc, SolverError
from edge.planning.milp.model import Milp
from edge.planning.planner import make_plan
from edge.planning.problem import Problem
from edge.planning.solve import QUICK, Effort
from edge.scenario import Scenario
from edge.scenario.generated import evening
from edge.studies.bench import Figure

_SAVING = "% saved"


def measure(scale: float = 1.0) -> Iterator[Figure]:
    """`scale` shrinks the cases and their time, to try the benchmark itself."""

    def pairs(count: int) -> int:
        return max(round(count * scale), 1)

    chabo = evening(pairs(19))
    yield _first_plan(chabo)
    yield _against_cbc("", evening(pairs(4)), Effort().seconds * scale)
    yield _against_cbc("", chabo, 2 * scale)
    yield _against_cbc(", no chains", evening(pairs(19), chained=False), 2 * scale)
    yield _against_cbc(", 15-minute peak", evening(pairs(19), interval_minutes=15), 2 * scale)
    yield _front(chabo, Effort().seconds * scale)
    yield _against_cbc("", evening(pairs(190)), 20 * scale)
    own, cbc = (
        resource.getrusage(who).ru_maxrss / 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    yield Figure("Most memory in these", own + cbc, "MB", f"Python {own:.0f} MB, CBC at most {cbc:.0f} MB")


def _first_plan(scenario: Scenario) -> Figure:
    times_ms = []
    for _ in range(9):
        began = time.perf_counter()
        make_plan(scenario.problem(), Preferences(), QUICK)
        times_ms.append(1000 * (time.perf_counter() - began))
    name = f"{len(scenario.jobs)} jobs, first plan"
    return Figure(name, statistics.median(times_ms), "ms", f"median of 9, slowest {max(times_ms):.0f} ms")


def _front(scenario: Scenario, seconds: float) -> Figure:
    began = time.perf_counter()
    plan = make_plan(scenario.problem(), Preferences(objective="balanced"), Effort(seconds))
    name = f"{len(scenario.jobs)} jobs, Pareto front"
    return Figure(name, time.perf_counter() - began, "s", f"{len(plan.pareto)} points")


def _against_cbc(kind: str, scenario: Scenario, seconds: float) -> Figure:
    problem = scenario.problem()
    unplanned = assess(problem, Layout(problem).soonest).bill.cost

    def saved(cost: float) -> float:
        return 100 * (unplanned - cost) / unplanned

    began = time.perf_counter()
    plan = make_plan(problem, Preferences(), Effort(seconds))
    between = time.perf_counter()
    cold = _cold_cbc(problem, seconds)
    theirs = "no plan" if cold is None else f"{saved(cold):.2f} %"
    note = f"in {between - began:.1f} s; cold CBC {theirs} in {time.perf_counter() - between:.1f} s"
    return Figure(f"{len(scenario.jobs)} jobs{kind}", saved(plan.bill.cost), _SAVING, note)


def _cold_cbc(problem: Problem, seconds: float) -> float | None:
    deadline, layout = time.monotonic() + seconds, Layout(problem)
    milp = Milp(layout, assess(problem, layout.soonest))
    milp.minimise(milp.value(Goal()))
    try:
        answer = Cbc().solve(milp.lp, deadline)
    except SolverError:
        return None
    return None if answer is Answer.NONE else assess(problem, milp.read()).bill.cost
