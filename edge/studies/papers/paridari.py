"""Paridari et al. 2014: what the weight between the bill and CO2 does to each, without a battery."""

import numpy as np

from edge.domain.bill import Bill
from edge.domain.examples import DRYINGS, WASHES
from edge.domain.program import Program
from edge.domain.site import Preferences
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.studies.comparison import unplanned
from edge.studies.papers import Inputs, Row, Study, Tick, saved_percent

# Table I, by weight: the per cent saved of the bill, and of CO2.
_PUBLISHED = {0: (2.41, -2.88), 0.25: (2.16, -0.23), 0.5: (1.56, 1.05), 0.75: (0.68, 1.79), 1: (-0.22, 1.98)}
_PROGRAMS = {"wash": WASHES["cotton-40"], "dry": DRYINGS["iron-dry"], "dishes": Program(minutes=110, kwh=1.3)}
_APPLIANCES_SHARE = 0.08
_HABIT_HOUR = 18
_EFFORT = Effort(seconds=600, use_cbc=False, nodes=0)


def run(inputs: Inputs, tick: Tick) -> Study:
    days = min(inputs.most_days, 30)
    totals = {weight: np.zeros(2) for weight in (None, *_PUBLISHED)}
    for day in range(days):
        tick(day / days)
        for weight, total in totals.items():
            bill = _bill(inputs, day, weight)
            total += bill.cost, bill.emission_kg
    rows: list[Row] = [
        {
            "weight": weight,
            "bill saved %": saved_percent(totals[None][0], totals[weight][0]),
            "paper bill %": bill_percent,
            "CO2 saved %": saved_percent(totals[None][1], totals[weight][1]),
            "paper CO2 %": co2_percent,
        }
        for weight, (bill_percent, co2_percent) in _PUBLISHED.items()
    ]
    method = (
        "A wash, a drying and a dishwasher are free within each day, against starting at 18:00. "
        "As in the paper they are 8 % of the flats' energy; the rest is flat."
    )
    return Study("Paridari et al. 2014", rows, method)


def _bill(inputs: Inputs, day: int, weight: float | None) -> Bill:
    """With no weight, the day as habit would have it."""
    window = {
        "earliest": inputs.at(day, _HABIT_HOUR if weight is None else 0),
        "deadline": inputs.at(day, 24),
    }
    jobs = [
        {"id": name, "machine": name, "program": name, "after": ["wash"] if name == "dry" else []} | window
        for name in _PROGRAMS
    ]
    other_kw = sum(program.energy_kwh for program in _PROGRAMS.values()) * (1 / _APPLIANCES_SHARE - 1) / 24
    base_load = {"start": inputs.at(day, 0), "step_minutes": 25 * 60, "values": [other_kw]}
    problem = inputs.scenario(day, 1, programs=_PROGRAMS, jobs=jobs, base_load=base_load).problem()
    if weight is None:
        return unplanned(problem).bill
    return make_plan(problem, Preferences(objective="weighted", co2_weight=weight), _EFFORT).bill
