"""Every plan of a small case is tried, and the planner must match the best."""

import itertools
import random
import time
from dataclasses import replace

import numpy as np
import pulp
import pytest

from edge.domain.site import Preferences
from edge.forecast.month import month_aware
from edge.planning.assets.asset import BrokenPlan
from edge.planning.check import assess
from edge.planning.goal import Goal
from edge.planning.layout import Layout
from edge.planning.milp.cbc import Answer, Cbc
from edge.planning.milp.model import Milp
from edge.planning.planner import make_plan
from edge.planning.problem import Placement, Shape
from edge.planning.solve import Effort
from edge.scenario import Scenario
from tests.scenarios import EXACT, at, job, raw, series

MONTH = {"period": "month", "fee_per_kw": 0.6}
STEPS = [{"from_kw": 0, "fee": 0.1}, {"from_kw": 2, "fee": 0.4}, {"from_kw": 3.5, "fee": 1.5}]
TARIFFS = {
    "none": {},
    "energy": {
        "energy_fee": 0.05,
        "energy_bands": [{"hours": ["23:30", 1], "fee": 0.3}],
        "energy_tax": 0.03,
        "vat": 0.25,
        "spot_minutes": 60,
    },
    "daily": {"peaks": [{"period": "day", "fee_per_kw": 0.3}]},
    "quarters": {"peaks": [MONTH | {"interval_minutes": 15}]},
    "top-three": {"peaks": [MONTH | {"top": 3}], "vat": 0.25},
    "within-hours": {"peaks": [MONTH | {"hours": [7, 23], "weekdays": [1, 2, 3, 4, 5], "months": [1]}]},
    "holidays": {"peaks": [MONTH | {"except_holidays": True}], "holidays": "SE"},
    "half-at-night": {"peaks": [MONTH | {"top": 2, "reduced": {"hours": [23, 6], "weight": 0.5}}]},
    "minimum": {"peaks": [MONTH | {"minimum_kw": 2.5}]},
    "steps": {"peaks": [{"period": "month", "top": 2, "steps": STEPS}]},
    "two-charges": {"peaks": [MONTH, {"period": "day", "interval_minutes": 30, "steps": STEPS[1:]}]},
    "yearly": {"peaks": [MONTH | {"period": "year", "top": 2}]},
    "third-highest": {"peaks": [MONTH | {"top": 3, "billed": "lowest"}]},
    "second-highest-in-steps": {"peaks": [{"period": "month", "top": 2, "billed": "lowest", "steps": STEPS}]},
    "changing": {
        "subsidy": {"above": 0.2, "share": 0.9},
        "peaks": [MONTH],
        "changes": [
            {"from": "2026-01-06", "vat": 0.25, "import_price": 0.1},
            {"from": "2026-01-10", "peaks": [{"period": "month", "top": 2, "steps": STEPS}]},
            {"from": "2026-02-01", "peaks": [MONTH | {"interval_minutes": 15}], "import_price": "spot"},
        ],
    },
}
GOALS = {"cost": Goal(1, 0), "emission": Goal(0, 1)}


def small_case(seed, tariff, tight=False):
    """Three hours over a midnight: into a holiday, a weekend, or a new month."""
    rng = random.Random(seed)
    start = rng.choice(["2026-01-05", "2026-01-09", "2026-01-31"]) + "T22:15:00+01:00"

    def values(low, high, count=12):
        return [round(rng.uniform(low, high), 2) for _ in range(count)]

    jobs = [
        job(
            f"j{n}",
            rng.choice([0, 0, 0.25, 0.5]),
            rng.choice([1, 1.5] if tight else [2.5, 3]),
            f"p{n}",
            start,
        )
        | {"machine": rng.choice(["a", "b", f"own-{n}", ["a", "b"]]), "priority": rng.choice([1, 1, 0.5])}
        for n in range(3)
    ]
    if rng.random() < 0.6:
        jobs[1] |= {"after": ["j0"], "min_gap_minutes": rng.choice([0, 15]), "max_gap_minutes": 30}
    if rng.random() < 0.3:
        jobs[0] |= {"machine": "a", "started": at(-0.25, start)}
    more = {
        "tariff": tariff,
        "programs": {
            f"p{n}": {"step_minutes": 15, "kw": values(0.1, 2.5, rng.randint(2, 3))} for n in range(3)
        },
        "co2": series(values(20, 400), 15, start),
        "base_load": series(values(0, 1), 15, start),
        "metered": series(values(0, 3, 200), 15, at(-50, start)),
    }
    if rng.random() < 0.4:
        more["pv"] = series(values(0, 2.5), 15, start)
    if tight or rng.random() < 0.4:
        more["limits"] = [{"start": at(0.5, start), "end": at(1.25, start), "kw": rng.choice([0.5, 2, 3])}]
        more["fuse_kw"] = 4
    return Scenario.model_validate(raw(values(-0.3, 0.6), jobs, 15, start, **more)).problem()


def every_outcome(problem, shapes=lambda task: [task.shape]):
    options = [
        [
            Placement(machine, start, shape)
            for machine in task.machines
            for shape in shapes(task)
            for start in ([task.earliest] if task.started else range(problem.grid.slots - len(shape) + 1))
        ]
        for task in problem.tasks
    ]
    for chosen in itertools.product(*options):
        try:
            yield assess(problem, dict(zip(problem.by_id, chosen, strict=True)))
        except BrokenPlan:
            continue


def assert_as_good(problem, plan, goal, outcomes):
    best, got = goal.best(*outcomes), assess(problem, plan.placements)
    assert got.violation_sizes == pytest.approx(best.violation_sizes, abs=1e-6)
    assert goal.value(got) == pytest.approx(goal.value(best), abs=1e-6)


@pytest.mark.parametrize("form", TARIFFS)
@pytest.mark.parametrize("seed", range(3))
def test_each_objective_reaches_the_best_of_all_plans(form, seed):
    problem = small_case(f"{form}{seed}", TARIFFS[form])
    outcomes = list(every_outcome(problem))
    for objective, goal in (GOALS | {"weighted": Goal.weighted(problem, 0.3)}).items():
        plan = make_plan(problem, Preferences(objective=objective, co2_weight=0.3), EXACT)
        assert plan.status == "optimal" or plan.violations
        assert_as_good(problem, plan, goal, outcomes)


@pytest.mark.parametrize("seed", range(12))
def test_the_fuse_then_the_deadlines_then_the_request_hold_as_well_as_they_can(seed):
    problem = small_case(seed, TARIFFS["daily"], tight=True)
    assert_as_good(problem, make_plan(problem, Preferences(), EXACT), Goal(), list(every_outcome(problem)))


@pytest.mark.parametrize("form", TARIFFS)
@pytest.mark.parametrize("objective", GOALS)
def test_the_models_objective_equals_the_bill(form, objective):
    problem, goal = small_case(form + objective, TARIFFS[form]), GOALS[objective]
    layout = Layout(problem)
    milp = Milp(layout, assess(problem, layout.soonest))
    value = milp.value(goal)
    milp.minimise(value)
    assert Cbc().solve(milp.lp, time.monotonic() + 60) is Answer.PROVEN
    assert pulp.value(value) == pytest.approx(goal.value(assess(problem, milp.read())), abs=1e-5)


@pytest.mark.parametrize("form", TARIFFS)
def test_the_front_has_both_ends_and_no_plan_beats_a_point_of_it(form):
    problem = small_case(f"front-{form}", TARIFFS[form])
    problem = replace(problem, tasks=tuple(replace(task, priority=1) for task in problem.tasks))
    outcomes = list(every_outcome(problem))
    least = min(outcome.violation_sizes for outcome in outcomes)
    bills = [outcome.bill for outcome in outcomes if outcome.violation_sizes == pytest.approx(least)]
    plan = make_plan(problem, Preferences(objective="balanced"), EXACT)
    assert plan.bill in plan.pareto
    assert plan.pareto[0].cost == pytest.approx(min(bill.cost for bill in bills), abs=2e-6)
    assert plan.pareto[-1].emission_kg == pytest.approx(min(bill.emission_kg for bill in bills), abs=2e-6)
    for point, other in itertools.product(plan.pareto, bills):
        assert not (other.cost < point.cost - 1e-5 and other.emission_kg <= point.emission_kg)
        assert not (other.emission_kg < point.emission_kg - 1e-5 and other.cost <= point.cost)


@pytest.mark.parametrize("seed", range(8))
def test_phases_take_the_best_lengths_and_pauses(seed):
    rng = random.Random(seed)
    phases = [
        {"kwh": 0.5, "minutes": 15, "max_minutes": 30},
        {"kwh": 0.3, "minutes": 15, "max_pause_minutes": 30, "min_pause_minutes": rng.choice([0, 15])},
    ]
    jobs = [job("a", 0, 2.5, "phased"), job("b", 0, 2.5, machine=rng.choice(["machine-a", "other"]))]
    programs = {"phased": {"phases": phases}, "hour": {"minutes": 30, "kwh": 1}}
    prices = [rng.uniform(0, 1) for _ in range(10)]
    problem = Scenario.model_validate(
        raw(prices, jobs, 15, programs=programs, tariff=TARIFFS["quarters"])
    ).problem()

    def shapes(task):
        if not task.phases:
            return [task.shape]
        return [
            Shape((2 / length,) * length + (0.0,) * pause + (1.2,), ((0, length), (length + pause, 1)))
            for length in (1, 2)
            for pause in range(3)
        ]

    plan = make_plan(problem, Preferences(), EXACT)
    assert_as_good(problem, plan, Goal(), list(every_outcome(problem, shapes)))


@pytest.mark.parametrize(
    ("seed", "tariff"), list(enumerate(["quarters", "within-hours", "steps", "changing"]))
)
def test_the_room_kept_for_later_jobs_is_priced_alike_by_the_search_and_by_cbc(seed, tariff):
    problem, goal = small_case(seed, TARIFFS[tariff]), GOALS["cost"]
    later_kw = np.random.default_rng(seed).uniform(0, 4, problem.grid.slots)
    rates = month_aware(problem.rates, [3.0] * len(problem.rates.meters), later_kw, 100)
    problem = replace(problem, rates=rates)
    outcomes = list(every_outcome(problem))
    exact = make_plan(problem, Preferences(), replace(EXACT, moves_per_job=0))
    assert exact.status == "optimal"
    for plan in (exact, make_plan(problem, Preferences(), Effort(use_cbc=False, nodes=0))):
        assert_as_good(problem, plan, goal, outcomes)
