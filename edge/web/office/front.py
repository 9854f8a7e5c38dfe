"""The Pareto front of the waiting jobs as points, in a box of 100 by 100."""

from dataclasses import dataclass

import numpy as np

from edge.control.snapshot import Snapshot


@dataclass(frozen=True)
class Point:
    """One plan. `less_g` of CO2 and `more_cost` are relative to the cheapest plan."""

    x: float
    y: float
    less_g: float
    more_cost: float
    chosen: bool


def pareto_picture(snapshot: Snapshot) -> list[Point]:
    plan = snapshot.plan
    if not (plan and plan.pareto and snapshot.site.preferences.objective == "balanced"):
        return []
    less_g = np.array([1000 * (plan.pareto[0].emission_kg - bill.emission_kg) for bill in plan.pareto])
    more_cost = np.array([bill.energy_cost - plan.pareto[0].energy_cost for bill in plan.pareto])
    x, y = (100 * (axis - axis.min()) / (np.ptp(axis) or 1) for axis in (less_g, more_cost))
    chosen = int(np.argmin([abs(bill.emission_kg - plan.bill.emission_kg) for bill in plan.pareto]))
    return [Point(x[n], y[n], less_g[n], more_cost[n], n == chosen) for n in range(len(x))]
