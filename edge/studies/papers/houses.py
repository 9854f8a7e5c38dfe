"""Mazidi et al. 2023: the laundries of eleven student houses, counted as one load."""

import random
from collections.abc import Iterator
from functools import partial
from typing import Any

from edge.domain.examples import DRYINGS, WASHES
from edge.domain.site import Preferences
from edge.domain.time import HOUR, SLOT
from edge.planning.comparison import unplanned
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.studies.papers import Inputs, Row, Study, Tick
from edge.studies.papers.mazidi import DRY, WASH, ByAim, Figures, compared, measured

# Table 6: each house's pairs of machines, and its peak hours.
_HOUSES = [
    (2, 16, 20), (19, 16, 22), (3, 16, 20), (3, 8, 22), (4, 16, 20), (9, 14, 22),
    (4, 14, 22), (5, 10, 24), (11, 7.5, 24), (3, 9, 24), (3, 12, 24),
]  # fmt: skip
_PEAK_HOURS = [(first, last) for pairs, first, last in _HOUSES for _ in range(pairs)]
# Table 7.
_PUBLISHED: dict[str, ByAim] = {
    "energy": {"none": (682, 253, 44.59), "balanced": (645, 253, 44.07)},
    "power": {"none": (785, 253, 44.59), "balanced": (699, 253, 24.44)},
}
_EFFORT = Effort(seconds=600, moves_per_job=2, sweeps=1, use_cbc=False, nodes=0)
_PROGRAMS = WASHES | DRYINGS


def run(inputs: Inputs, tick: Tick) -> Study:
    days = min(inputs.most_days, 30)
    daily = {tariff: {aim: list[Figures]() for aim in aims} for tariff, aims in _PUBLISHED.items()}
    for day in range(days):
        tick(day / days)
        scenario = partial(inputs.scenario, day, 1, programs=_PROGRAMS, jobs=list(_jobs(inputs, day)))
        at_once = unplanned(scenario().problem())
        for tariff, figures in daily.items():
            problem = scenario(tariff={"preset": f"mazidi-{tariff}"}).problem()
            planned = make_plan(problem, Preferences(objective="weighted", co2_weight=0.5), _EFFORT)
            figures["none"].append(measured(problem, at_once.placements))
            figures["balanced"].append(measured(problem, planned.placements))
    rows = list[Row]()
    for tariff, figures in daily.items():
        rows += compared(tariff, {aim: _month(each) for aim, each in figures.items()}, _PUBLISHED[tariff])
    method = (
        f"{days * len(_PEAK_HOURS):,} generated tasks, one a day for each pair of machines, within its "
        "house's peak hours. Planned day by day with the day's tasks known, not by the rolling controller, "
        "with equal weights on cost and CO2."
    )
    return Study("Mazidi et al. 2023, the student houses", rows, method)


def _month(days: list[Figures]) -> Figures:
    """No task passes midnight, and the paper's peak fee is daily, so the days' bills add up."""
    costs, kgs, peaks_kw = zip(*days, strict=True)
    return sum(costs), sum(kgs), max(peaks_kw)


def _jobs(inputs: Inputs, day: int) -> Iterator[dict[str, Any]]:
    rng = random.Random(day)
    for pair, (first, last) in enumerate(_PEAK_HOURS):
        wash, dry = rng.choice(WASH), rng.choice(DRY)
        run_s = _PROGRAMS[wash].duration_s + _PROGRAMS[dry].duration_s
        arrival = rng.randrange(int(first * HOUR), last * HOUR - run_s + 1, SLOT) / HOUR
        # As in Table 3, a task has four to seven hours in all.
        deadline = min(arrival + rng.randint(4, 7), last)
        window = {"earliest": inputs.at(day, arrival), "deadline": inputs.at(day, deadline)}
        link = {"after": f"wash {pair}", "max_gap_minutes": 240}
        yield {"id": f"wash {pair}", "machine": f"washer-{pair}", "program": wash} | window
        yield {"id": f"dry {pair}", "machine": f"dryer-{pair}", "program": dry} | window | link
