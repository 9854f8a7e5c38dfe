"""A plan as JSON."""

from typing import Any

from edge.domain.time import iso
from edge.planning.problem import Plan
from edge.scenario import Scenario


def plan_json(plan: Plan, scenario: Scenario) -> dict[str, Any]:
    zone, bill, jobs = scenario.timezone, plan.bill, [job.id for job in scenario.runs]
    data: dict[str, Any] = {
        "status": plan.status,
        "starts": {job: iso(plan.start(job), zone) for job in jobs},
        "machines": {job: plan.placements[job].machine for job in jobs},
        "cost": bill.cost,
        "energy_cost": bill.energy_cost,
        "peak_cost": bill.peak_cost,
        "other_cost": bill.other_cost,
        "fixed_cost": bill.fixed_cost,
        "peak_kw": bill.peak_kw,
        "emission_kg": bill.emission_kg,
        "setpoints": {name: (kw.round(7) + 0.0).tolist() for name, kw in plan.setpoints.items()},
        "late": plan.late,
        "gave_way": [
            vars(one) | {"start": iso(one.start, zone), "end": iso(one.end, zone)} for one in plan.violations
        ],
    }
    if plan.robustness:
        data |= {"robustness": vars(plan.robustness), "risk_front": [vars(one) for one in plan.risk_front]}
    phases = {
        job: [
            {
                "start": iso(plan.grid.time(placed.start + offset), zone),
                "kw": placed.shape.kw[offset : offset + length],
            }
            for offset, length in placed.shape.phases
        ]
        for job, placed in plan.placements.items()
        if placed.shape.phases
    }
    pareto = [{"cost": point.cost, "emission_kg": point.emission_kg} for point in plan.pareto]
    return data | ({"phases": phases} if phases else {}) | ({"pareto": pareto} if pareto else {})
