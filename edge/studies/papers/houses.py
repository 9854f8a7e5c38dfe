"""Mazidi et al. 2023: the laundries of eleven student houses, counted as one load."""

import random
from collections.abc import Iterator
from typing import Any

from edge.domain.examples import DRYINGS, WASHES
from edge.domain.site import Preferences
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.studies.papers import Inputs, Study, Tick
from edge.studies.papers.mazidi import DRY, WASH, Published, compared

# Table 6: each house's pairs of machines, and its busy hours.
_HOUSES = [
    (2, 16, 20), (19, 16, 22), (3, 16, 20), (3, 8, 22), (4, 16, 20), (9, 14, 22),
    (4, 14, 22), (5, 10, 24), (11, 7.5, 24), (3, 9, 24), (3, 12, 24),
]  # fmt: skip
# Table 7.
_PUBLISHED: dict[str, Published] = {
    "energy": {"none": (682, 253, 44.59), "cost": (645, 253, 44.07)},
    "power": {"none": (785, 253, 44.59), "cost": (699, 253, 24.44)},
}
_EFFORT = Effort(seconds=3600, moves_per_job=6, sweeps=1, use_cbc=False, nodes=0)


def run(inputs: Inputs, tick: Tick) -> Study:
    days, rows = min(inputs.most_days, 30), []
    jobs = list(_jobs(inputs, days))
    for index, (tariff, published) in enumerate(_PUBLISHED.items()):
        tick(index / len(_PUBLISHED))
        keys = {"tariff": {"preset": f"mazidi-{tariff}"}, "programs": WASHES | DRYINGS, "jobs": jobs}
        problem = inputs.scenario(0, days + 1, **keys).problem()
        rows += compared(tariff, problem, {"cost": make_plan(problem, Preferences(), _EFFORT)}, published)
    method = (
        f"{len(jobs) // 2} generated tasks, one a day for each pair of machines, in its house's busy hours. "
        "Planned by the search with all of them known, which flatters a rolling controller."
    )
    return Study("Mazidi et al. 2023, the student houses", rows, method)


def _jobs(inputs: Inputs, days: int) -> Iterator[dict[str, Any]]:
    rng = random.Random(0)
    busy_hours = [(first, last) for pairs, first, last in _HOUSES for _ in range(pairs)]
    for day in range(days):
        for pair, (first, last) in enumerate(busy_hours):
            # As in Table 3, three or four hours for the wash, and two or three for the drying.
            arrival = rng.randrange(int(first * 12), int(last * 12)) / 12
            washed = arrival + rng.choice([3, 4])
            steps = (("wash", WASH, arrival, washed), ("dry", DRY, arrival, washed + rng.choice([2, 3])))
            for step, programs, opens, closes in steps:
                job = {
                    "id": f"{step} {day}-{pair}",
                    "machine": f"{step}er-{pair}",
                    "program": rng.choice(programs),
                }
                link = {"after": f"wash {day}-{pair}", "max_gap_minutes": 240} if step == "dry" else {}
                yield job | link | {"earliest": inputs.at(day, opens), "deadline": inputs.at(day, closes)}
