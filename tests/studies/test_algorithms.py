import itertools
import math
import random

import numpy as np
import pytest

from edge.domain.site import Preferences
from edge.planning.comparison import as_plan
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.studies.papers import Inputs, algorithms, dynamic, min_cut
from edge.studies.papers.steps import NoStarts, Step, place

METHODS = (dynamic.cheapest_starts, min_cut.cheapest_starts)
INPUTS = Inputs()


def random_steps(rng):
    steps = []
    for index in range(rng.randint(1, 4)):
        costs = np.array([math.inf if rng.random() < 0.25 else rng.uniform(-2, 5) for _ in range(6)])
        lag = rng.randint(0, 3)
        steps.append(Step(costs, rng.choice([None, *range(index)]), range(lag, lag + rng.randint(1, 4))))
    return steps


def cost(steps, starts):
    pairs = list(zip(steps, starts, strict=True))
    if any(step.leader is not None and start - starts[step.leader] not in step.lags for step, start in pairs):
        return math.inf
    return sum(step.costs[start] for step, start in pairs)


def random_problem(rng):
    def phase(first):
        least = 0 if first else rng.choice([0, 30])
        pause = (
            {} if first else {"min_pause_minutes": least, "max_pause_minutes": least + rng.choice([0, 90])}
        )
        return {"kwh": rng.uniform(0.1, 2), "minutes": rng.choice([30, 45])} | pause

    names = "wash", "dry", "dishes"
    programs = {name: {"phases": [phase(n == 0) for n in range(rng.randint(1, 3))]} for name in names}
    jobs = [
        {"id": name, "machine": name, "program": name}
        | {"earliest": INPUTS.at(0, rng.randint(0, 4)), "deadline": INPUTS.at(0, rng.randint(14, 24))}
        for name in names
    ]
    jobs[1] |= {
        "after": "wash",
        "min_gap_minutes": rng.choice([0, 30]),
        "max_gap_minutes": rng.choice([None, 60]),
    }
    rng.shuffle(jobs)
    prices = {"start": INPUTS.at(0, 0), "step_minutes": 30, "values": [rng.uniform(-1, 3) for _ in range(48)]}
    return INPUTS.scenario(0, 1, slot_minutes=30, prices=prices, programs=programs, jobs=jobs).problem()


def test_dp_and_the_cut_find_what_trying_every_start_finds():
    rng, impossible = random.Random(1), 0
    for _ in range(150):
        steps = random_steps(rng)
        least = min(cost(steps, starts) for starts in itertools.product(range(6), repeat=len(steps)))
        impossible += least == math.inf
        for method in METHODS:
            if least == math.inf:
                with pytest.raises(NoStarts):
                    method(steps)
            else:
                assert cost(steps, method(steps)) == pytest.approx(least)
    assert 0 < impossible < 50


@pytest.mark.parametrize("seed", range(7))
def test_the_planner_dp_and_the_cut_agree_where_nothing_ties_the_loads_together(seed):
    problem = random_problem(random.Random(seed))
    milp = make_plan(problem, Preferences(), Effort(seconds=600, nodes=1000))
    assert milp.status == "optimal"
    for method in METHODS:
        plan = as_plan(problem, place(problem, method))
        assert not plan.violations and plan.bill.cost == pytest.approx(milp.bill.cost, abs=1e-6)


def test_a_job_without_phases_is_refused():
    job = {"id": "w", "machine": "w", "program": "p", "deadline": INPUTS.at(0, 24)}
    problem = INPUTS.scenario(0, 1, programs={"p": {"minutes": 30, "kwh": 1}}, jobs=[job]).problem()
    with pytest.raises(ValueError, match="w must have phases"):
        place(problem, dynamic.cheapest_starts)


def test_the_study_shows_that_only_the_milp_keeps_a_limit_or_uses_a_battery(monkeypatch):
    cases = (
        algorithms._Case(slot_minutes=60),
        algorithms._Case(slot_minutes=60, fuse_kw=0.8),
        algorithms._Case(slot_minutes=60, batteries=(algorithms.battery(flats=1),)),
    )
    monkeypatch.setattr(algorithms, "_CASES", cases)
    plain, limited, stored = algorithms.run(INPUTS, lambda share: None).rows
    for name in ("DP cents", "cut cents"):
        assert limited[name] == "over limit"
        assert stored[name] == plain[name] == pytest.approx(plain["MILP cents"])
    assert stored["MILP cents"] < plain["MILP cents"] < limited["MILP cents"]
