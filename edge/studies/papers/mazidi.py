"""Mazidi et al. 2023: a month at one washer and one dryer, in three cases on two tariffs."""

from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from edge.domain.examples import DRYINGS, WASHES
from edge.domain.series import Series
from edge.domain.time import HOUR
from edge.planning.problem import Plan, Problem
from edge.studies.comparison import unplanned
from edge.studies.papers import Inputs, Study, Tick, saved_percent
from edge.studies.replay import replay

Published: TypeAlias = dict[str, tuple[float, float, float]]  # By aim: EUR, kg of CO2 and kW.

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
_PUBLISHED: dict[str, Published] = {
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
_AIMS = ("cost", "emission", "balanced")


def run(inputs: Inputs, tick: Tick) -> Study:
    days, rows = min(inputs.most_days, 31), []

    def tell(done: int, share: float) -> None:
        tick((done + share) / (len(_PUBLISHED) * len(_AIMS)))

    for index, (tariff, published) in enumerate(_PUBLISHED.items()):
        keys = {"tariff": {"preset": f"mazidi-{tariff}"}, "programs": WASHES | DRYINGS}
        scenario = partial(inputs.scenario, 0, days, jobs=list(_jobs(inputs, days)), **keys)
        plans = {
            aim: replay(scenario(objective=aim), partial(tell, done))
            for done, aim in enumerate(_AIMS, index * len(_AIMS))
        }
        rows += compared(tariff, scenario().problem(), plans, published)
    method = "The rolling controller on the paper's Table 3. Costs include the fixed fee."
    return Study("Mazidi et al. 2023, the HSB Living Lab", rows, method)


def compared(
    tariff: str, problem: Problem, plans: dict[str, Plan], published: Published
) -> list[dict[str, str | float | None]]:
    grid, before, rows = problem.grid, unplanned(problem), list[dict[str, str | float | None]]()
    for aim, plan in ({"none": before} | plans).items():
        load = Series.regular(grid.start, grid.slot_s, problem.net_kw(plan.placements))
        cost, paper = plan.bill.cost + plan.bill.fixed_cost, published.get(aim)
        rows.append(
            {
                "tariff": tariff,
                "aim": aim,
                "EUR": cost,
                "saved %": saved_percent(before.bill.cost + before.bill.fixed_cost, cost),
                "paper %": saved_percent(published["none"][0], paper[0]) if paper else None,
                "kg": plan.bill.emission_kg,
                "paper kg": paper[1] if paper else None,
                "kW": float(load.totals(np.arange(grid.start, grid.end + 1, HOUR)).max()),
                "paper kW": paper[2] if paper else None,
            }
        )
    return rows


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
