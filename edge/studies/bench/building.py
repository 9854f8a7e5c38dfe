"""The building of Fotouhi Ghazvini et al. 2024: a day's plan, and the month-ahead LP."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from edge.domain.bill import Rates
from edge.domain.site import Preferences
from edge.domain.tariff import Tariff
from edge.domain.time import MINUTE, Floats, parse_instant
from edge.planning.month_ahead import STEP_S, month_problem
from edge.planning.planner import make_plan
from edge.planning.problem import Problem
from edge.planning.solve import Effort
from edge.scenario import Scenario
from edge.studies.bench import Figure
from edge.studies.papers import Inputs, living_lab

_SEK_PER_EUR = 11
_MONTH = Effort(seconds=60)


def measure(days: int = 31) -> Iterator[Figure]:
    month = living_lab.month(_December(), days, STEP_S // MINUTE)
    yield _timed("A building's day", living_lab.day(month, 0).problem, Effort())
    load_kw = living_lab.uncontrolled_kw(month)
    tariffs = {"one peak": (month.tariff, 1), "top three": (Tariff(preset="goteborg-max-63a"), _SEK_PER_EUR)}
    for name, (tariff, per_eur) in tariffs.items():
        yield _timed(f"Month ahead, {name}", partial(_stage_one, month, load_kw, tariff, per_eur), _MONTH)


class _December(Inputs):
    start = parse_instant("2022-12-01T00:00:00+01:00")


def _stage_one(month: Scenario, load_kw: Floats, tariff: Tariff, per_eur: float) -> Problem:
    euros = month.prices.series
    rates = Rates.lay(tariff, month.grid, month.timezone, replace(euros, values=per_eur * euros.values))
    return month_problem(rates, month.timezone, load_kw, living_lab.FLEXIBILITY)


def _timed(name: str, problem: Callable[[], Problem], effort: Effort) -> Figure:
    began, used_s = time.perf_counter(), _cpu_s()
    plan = make_plan(problem(), Preferences(), effort)
    note = f"{plan.grid.slots} slots, {plan.status}, {_cpu_s() - used_s:.1f} s of CPU"
    return Figure(name, time.perf_counter() - began, "s", note)


def _cpu_s() -> float:
    """CPU time, including CBC's."""
    return sum(os.times()[:4])
