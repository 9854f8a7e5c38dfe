"""Paridari et al. 2014: what the weight between the bill and CO2 does to each, with and without a battery."""

from typing import Any

import numpy as np

from edge.domain.bill import Bill
from edge.domain.examples import DRYINGS, WASHES
from edge.domain.program import Program
from edge.domain.site import Preferences
from edge.planning.comparison import unplanned
from edge.planning.planner import make_plan
from edge.planning.problem import Problem
from edge.planning.solve import Effort
from edge.studies.papers import MADE_UP_PROGRAMS, Inputs, Row, Study, Tick, saved_percent

# Table I, by battery and weight: the per cent saved of the bill, and of CO2.
_PUBLISHED = {
    False: {0: (2.41, -2.88), 0.25: (2.16, -0.23), 0.5: (1.56, 1.05), 0.75: (0.68, 1.79), 1: (-0.22, 1.98)},
    True: {0: (4.94, -5.01), 0.25: (4.10, 0.37), 0.5: (2.46, 5.56), 0.75: (0.70, 7.66), 1: (-1.10, 8.02)},
}
_PROGRAMS = {"wash": WASHES["cotton-40"], "dry": DRYINGS["iron-dry"], "dishes": Program(minutes=110, kwh=1.3)}
_APPLIANCES_SHARE = 0.08
_FLAT_KWH_A_DAY = 9.9
# The flats that between them run each program once a day.
_FLATS = sum(program.energy_kwh for program in _PROGRAMS.values()) / (_APPLIANCES_SHARE * _FLAT_KWH_A_DAY)
_HABIT_HOUR = 18


def battery(flats: float) -> dict[str, Any]:
    """Section III-C's for each flat, as one. It begins and ends midway in the 30 % that may be used."""
    capacity_kwh = 1.7 * flats
    return {
        "id": "battery",
        "capacity_kwh": capacity_kwh,
        "min_kwh": 0.7 * capacity_kwh,
        "initial_kwh": 0.85 * capacity_kwh,
        "max_kw": 1.0 * flats,
        "efficiency": 0.9,
        "cycles_per_day": 2,  # The most that the paper's 5 starts of charging or discharging can give.
    }


def run(inputs: Inputs, tick: Tick) -> Study:
    days = min(inputs.most_days, 30)
    habit = np.zeros(2)
    totals = {(stores, weight): np.zeros(2) for stores, table in _PUBLISHED.items() for weight in table}
    for day in range(days):
        tick(day / days)
        habit += _cost_and_kg(unplanned(_problem(inputs, day, _HABIT_HOUR, stores=False)).bill)
        problems = {stores: _problem(inputs, day, 0, stores) for stores in _PUBLISHED}
        for (stores, weight), total in totals.items():
            preferences = Preferences(objective="weighted", co2_weight=weight)
            effort = Effort(seconds=600, use_cbc=stores, nodes=50)  # Only CBC plans a battery.
            total += _cost_and_kg(make_plan(problems[stores], preferences, effort).bill)
    rows: list[Row] = [
        {
            "battery": "yes" if stores else "no",
            "weight": float(weight),
            "bill saved %": saved_percent(habit[0], total[0]),
            "paper bill %": _PUBLISHED[stores][weight][0],
            "CO2 saved %": saved_percent(habit[1], total[1]),
            "paper CO2 %": _PUBLISHED[stores][weight][1],
        }
        for (stores, weight), total in totals.items()
    ]
    method = (
        "A wash, a drying and a dishwasher are free within each day, against starting at 18:00 with no "
        f"battery. As in the paper they are 8 % of the energy, here of {_FLATS:.1f} flats; the rest is a "
        "steady load. Each flat has the paper's battery: 1.7 kWh of which 30 % is used, 1 kW, and 90 % "
        "efficient each way."
    )
    differences = (
        "The paper allows 5 starts of charging or discharging a day; here the limit is the energy of 2 "
        "cycles. It credits the CO2 of power that is sold, which the planner does not."
    )
    return Study("Paridari et al. 2014", rows, method, (differences, MADE_UP_PROGRAMS))


def _cost_and_kg(bill: Bill) -> tuple[float, float]:
    return bill.cost, bill.emission_kg


def _problem(inputs: Inputs, day: int, earliest_hour: int, stores: bool) -> Problem:
    window = {"earliest": inputs.at(day, earliest_hour), "deadline": inputs.at(day, 24)}
    jobs = [
        {"id": name, "machine": name, "program": name, "after": ["wash"] if name == "dry" else []} | window
        for name in _PROGRAMS
    ]
    other_kw = _FLATS * _FLAT_KWH_A_DAY * (1 - _APPLIANCES_SHARE) / 24
    return inputs.scenario(
        day,
        1,
        slot_minutes=15,
        programs=_PROGRAMS,
        jobs=jobs,
        base_load={"start": inputs.at(day, 0), "step_minutes": 25 * 60, "values": [other_kw]},
        batteries=[battery(_FLATS)] if stores else [],
    ).problem()
