"""Khorram et al. 2020: three washers, two dryers and an iron in sequence, in scenarios A to F."""

import statistics
from collections.abc import Iterator
from typing import Any

from edge.domain.site import Preferences
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.studies.papers import Inputs, Row, Study, Tick, saved_percent

# Tables 4 and 6: the days, the prices, the share of the limit, and the published cost.
_SCENARIOS = {
    "A": (2, "single", None, 63.3),
    "B": (2, "double", None, 48.8),
    "C 90 %": (2, "double", 0.9, 52.5),
    "C 95 %": (2, "double", 0.95, 51.4),
    "C": (2, "double", 1.0, 52.9),
    "C 105 %": (2, "double", 1.05, 51.4),
    "C 110 %": (2, "double", 1.1, 51.4),
    "D": (1, "double", 1.0, 25.4),
    "E": (2, "dynamic", 1.0, 42.7),
    "F": (2, "incentive", 1.0, 40.9),
}
# The paper gives the profiles and the six limited quarters only as figures, so these are made up.
_PROGRAMS = {
    "wash": {"step_minutes": 15, "kw": [0.4, 2.0, 1.1, 0.2, 0.2, 0.5]},
    "dry": {"step_minutes": 15, "kw": [2.3, 2.3, 2.0, 0.6]},
    "iron": {"minutes": 45, "kwh": 1.2},
}
_LIMITS_KW = {(0, 12.25): 2.1, (0, 12.5): 2.1, (0, 14): 2.3, (0, 15.5): 2.2, (0, 16): 2.2, (1, 12.25): 4.2}
_DEAR_HOURS = (8, 9, 10, 11, 17, 18, 19)


def run(inputs: Inputs, tick: Tick) -> Study:
    costs = {}
    for index, (name, (days, prices, share, _)) in enumerate(_SCENARIOS.items()):
        tick(index / len(_SCENARIOS))
        limits = [
            {"start": inputs.at(day, hour), "end": inputs.at(day, hour + 0.25), "kw": kw * share}
            for (day, hour), kw in _LIMITS_KW.items()
            if share
        ]
        # Its periods 45 to 70, at 2 cents a kWh.
        discount = {"start": inputs.at(0, 19), "end": inputs.at(1, 13.5), "per_kwh": 0.02}
        scenario = inputs.scenario(
            0,
            2,
            slot_minutes=15,
            prices=_prices(inputs.signals(0, 2)["prices"], prices),
            programs=_PROGRAMS,
            jobs=list(_jobs(inputs, days)),
            limits=limits,
            incentives=[discount] if prices == "incentive" else [],
            opening_hours=[{"hours": [8, 20]}],
        )
        costs[name] = make_plan(scenario.problem(), Preferences(), Effort(600, 10, nodes=200)).bill.cost
    rows: list[Row] = [
        {
            "scenario": name,
            "EUR": costs[name],
            "% below A": saved_percent(costs["A"], costs[name]),
            "paper cost": published,
            "paper % below A": saved_percent(_SCENARIOS["A"][3], published),
        }
        for name, (*_, published) in _SCENARIOS.items()
    ]
    method = (
        "The single tariff is the two days' mean price. The double one is a quarter above that at "
        "08-12 and 17-20, and a quarter below otherwise. D is one day."
    )
    return Study("Khorram et al. 2020", rows, method)


def _prices(spot: dict[str, Any], kind: str) -> dict[str, Any]:
    mean, quarters = statistics.fmean(spot["values"]), range(len(spot["values"]))
    if kind == "single":
        return spot | {"values": [mean for _ in quarters]}
    if kind == "double":
        return spot | {"values": [mean * (1.25 if n // 4 % 24 in _DEAR_HOURS else 0.75) for n in quarters]}
    return spot


def _jobs(inputs: Inputs, days: int) -> Iterator[dict[str, Any]]:
    def job(program: str, machine: str, day: int, hours: tuple[float, float], **more: Any) -> dict[str, Any]:
        window = {"earliest": inputs.at(day, hours[0]), "deadline": inputs.at(day, hours[1])}
        return {"id": f"{machine} {day} {hours[0]}", "machine": machine, "program": program, **window, **more}

    for day in range(days):
        washes = [
            job("wash", f"washer-{number}", day, hours, runs=runs)
            for number in (1, 2, 3)
            for hours, runs in (((9.5, 12), 1), ((12, 20), 2))
        ]
        dryings = [
            job("dry", f"dryer-{n}", day, (12, 20), after=[one["id"] for one in washes]) for n in (1, 2)
        ]
        # Ironing may wait until half past nine the next morning, if there is one.
        ironed = 24 + 9.5 if day + 1 < days else 20
        yield from (
            *washes,
            *dryings,
            job("iron", "iron", day, (12, ironed), after=[d["id"] for d in dryings]),
        )
