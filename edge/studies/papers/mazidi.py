"""Mazidi et al. 2023: a month at one washer and one dryer, in three cases on two tariffs."""

from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from edge.domain.examples import DRYINGS, WASHES
from edge.domain.series import Series
from edge.domain.time import HOUR
from edge.planning.check import assess
from edge.planning.comparison import unplanned
from edge.planning.pareto import best_compromise, front
from edge.planning.problem import Placements, Problem
from edge.planning.solve import Effort
from edge.replay.run import replay
from edge.studies.papers import Inputs, Row, Study, Tick, saved_percent

Figures: TypeAlias = tuple[float, float, float]  # EUR, kg of CO2, and the highest hour's kW.
ByAim: TypeAlias = dict[str, Figures]

# The paper's Table 3. A line is a day, with two tasks: the wash's hours and program, and the drying's.
_TABLE_3 = """\
8-12:2 12-14:1, 13-17:3 18-20:1
9-12:2 12-14:2, 13-16:2 16-18:1
8-10:2 10-12:1, 12-15:3 15-18:4
8-12:1 12-14:1, 15-18:2 18-20:2
8-10:2 10-12:3, 14-18:4 18-20:2
9-12:2 12-14:1, 13-16:3 16-19:4
8-11:2 11-13:1, 12-15:3 15-19:4
8-10:2 10-12:2, 10-12:2 12-14:1
8-10:2 10-12:2, 10-13:3 13-18:3
8-12:2 12-14:1, 12-17:2 17-19:2
8-10:2 10-12:3, 12-15:3 15-18:4
9-12:3 12-14:2, 14-17:4 17-20:1
8-11:2 11-13:3, 12-14:2 14-16:2
8-10:2 10-12:3, 11-14:3 15-18:1
8-10:2 10-12:1, 10-13:4 13-18:4
9-11:2 11-14:1, 13-16:2 16-19:3
8-10:2 10-12:3, 12-15:3 15-18:4
9-12:2 12-14:2, 14-18:1 18-20:1
12-14:2 14-16:2, 15-18:2 18-20:2
8-11:2 11-13:2, 13-16:4 16-20:3
8-12:1 12-14:2, 12-16:4 16-19:1
14-17:3 17-20:1, 8-11:2 11-14:4
8-12:1 12-14:3, 15-18:3 18-20:1
12-15:3 15-18:1, 15-18:2 18-20:4
13-16:3 16-19:4, 9-12:2 12-15:3
8-11:2 11-13:1, 11-14:3 14-16:3
9-12:3 12-14:2, 9-12:3 12-14:2
15-18:2 18-20:3, 13-17:1 17-19:2
10-12:2 12-14:1, 14-17:1 17-20:1
9-12:2 12-15:2, 12-14:2 15-19:2
9-13:1 14-17:2, 15-18:2 18-20:2"""

# The paper shows its programs only as curves, so these stand in for P1 to P4.
WASH = ("eco", "cotton-40", "cotton-60", "quick-30")
DRY = ("cupboard-dry", "iron-dry", "gentle", "extra-dry")

# Tables 4 and 5. The balanced case is published only as a figure.
_PUBLISHED: dict[str, ByAim] = {
    "energy": {
        "none": (27.962, 7.575, 2.429),
        "cost": (26.834, 7.596, 2.428),
        "emission": (28.635, 7.532, 2.429),
    },
    "power": {
        "none": (31.001, 7.575, 2.429),
        "cost": (27.291, 7.580, 1.472),
        "emission": (31.075, 7.532, 2.429),
    },
}
_FRONT_EFFORT = Effort(seconds=600, moves_per_job=2, sweeps=1, use_cbc=False, nodes=0)


def run(inputs: Inputs, tick: Tick) -> Study:
    days, rows = min(inputs.most_days, 31), list[Row]()
    scenario = partial(inputs.scenario, 0, days, jobs=list(_jobs(inputs, days)), programs=WASHES | DRYINGS)

    def tell(done: int, share: float) -> None:
        tick((done + share) / (1 + len(_PUBLISHED)))

    # Fees do not affect this objective, so one replay serves both tariffs.
    cleanest = replay(scenario(objective="emission"), partial(tell, 0)).placements
    for done, (tariff, published) in enumerate(_PUBLISHED.items(), 1):
        case = scenario(tariff={"preset": f"mazidi-{tariff}"})
        problem, cheapest = case.problem(), replay(case, partial(tell, done)).placements
        balanced = best_compromise(front(problem, _FRONT_EFFORT, [cheapest, cleanest])).outcome.placements
        plans = {"none": unplanned(problem).placements, "cost": cheapest, "emission": cleanest}
        ours = {aim: measured(problem, plan) for aim, plan in (plans | {"balanced": balanced}).items()}
        rows += compared(tariff, ours, published)
    method = (
        "The paper's Table 3, with the fixed fee included. Cost and emission are the rolling controller's. "
        "Balanced is the best compromise on one Pareto front of all the days, with every task known."
    )
    return Study("Mazidi et al. 2023, the HSB Living Lab", rows, method)


def measured(problem: Problem, placements: Placements) -> Figures:
    grid, bill = problem.grid, assess(problem, placements).bill
    load = Series.regular(grid.start, grid.slot_s, problem.net_kw(placements))
    hourly_kw = load.totals(np.arange(grid.start, grid.end + 1, HOUR))
    return bill.cost + bill.fixed_cost, bill.emission_kg, float(hourly_kw.max())


def compared(tariff: str, ours: ByAim, published: ByAim) -> Iterator[Row]:
    for aim, (cost, kg, kw) in ours.items():
        paper = published.get(aim)
        yield {
            "tariff": tariff,
            "aim": aim,
            "EUR": cost,
            "saved %": saved_percent(ours["none"][0], cost),
            "paper %": saved_percent(published["none"][0], paper[0]) if paper else None,
            "kg": kg,
            "paper kg": paper[1] if paper else None,
            "kW": kw,
            "paper kW": paper[2] if paper else None,
        }


def _jobs(inputs: Inputs, days: int) -> Iterator[dict[str, Any]]:
    for day, line in enumerate(_TABLE_3.splitlines()[:days]):
        for number, task in enumerate(line.split(", ")):
            wash, dry = ([int(n) for n in part.replace(":", "-").split("-")] for part in task.split())
            name, known = f"{day + 1}-{number + 1}", {"known_at": inputs.at(day, wash[0])}
            for step, (first, last, program), programs in (("wash", wash, WASH), ("dry", dry, DRY)):
                job = {"id": f"{step} {name}", "machine": f"{step}er", "program": programs[program - 1]}
                link = {"after": f"wash {name}", "max_gap_minutes": 240} if step == "dry" else {}
                yield (
                    job | known | link | {"earliest": inputs.at(day, first), "deadline": inputs.at(day, last)}
                )
