"""A plan as JSON, and as a person wants to read it."""

from typing import Any

from edge.cli.terminal import Table, console, sparkline
from edge.domain.time import iso, local
from edge.planning.problem import Plan, Problem
from edge.scenario import Scenario

_WIDTH = 36
_STATUS = {"optimal": "proven best", "feasible": "the best found in the time", "fallback": "made without CBC"}


def plan_json(plan: Plan, scenario: Scenario) -> dict[str, Any]:
    zone, bill, jobs = scenario.timezone, plan.bill, [job.id for job in scenario.runs]
    data = {
        "status": plan.status,
        "starts": {job: iso(plan.start(job), zone) for job in jobs},
        "machines": {job: plan.placements[job].machine for job in jobs},
        "cost": bill.cost,
        "energy_cost": bill.energy_cost,
        "peak_cost": bill.peak_cost,
        "fixed_cost": bill.fixed_cost,
        "peak_kw": bill.peak_kw,
        "emission_kg": bill.emission_kg,
        "setpoints": {},
        "late": plan.late,
        "gave_way": [
            vars(one) | {"start": iso(one.start, zone), "end": iso(one.end, zone)} for one in plan.gave_way
        ],
    }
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


def print_plan(plan: Plan, problem: Problem, scenario: Scenario) -> None:
    zone, grid, money = scenario.timezone, plan.grid, scenario.currency
    width = min(_WIDTH, grid.slots)
    ends = [f"{local(time, zone):%a %H:%M}" for time in (grid.start, grid.end)]
    table = Table("Job", "Machine", "Start", "End", ends[0] + ends[1].rjust(max(width - len(ends[0]), 10)))
    for name, placed in sorted(plan.placements.items(), key=lambda pair: pair[1].start):
        task, cells = problem.by_id[name], []
        for column in range(width):
            first, last = column * grid.slots / width, (column + 1) * grid.slots / width
            runs, may = (
                placed.start < last and placed.end > first,
                task.earliest < last and task.deadline > first,
            )
            cells.append("█" if runs else "·" if may else " ")
        end = f"{local(plan.end(name), zone):%H:%M}" + (" late" if name in plan.late else "")
        table.row(name, placed.machine, f"{local(plan.start(name), zone):%a %H:%M}", end, "".join(cells))
    table.row("", "", "", "price", sparkline(problem.rates.buy_per_kwh[:-1], width))
    table.row("", "", "", "load", sparkline(problem.net_kw(plan.placements)[: grid.slots], width))
    console.print(table)
    bill = plan.bill
    peak = (
        f", of which {bill.peak_cost:.2f} for a peak of {bill.peak_kw:.2f} kW" if problem.rates.meters else ""
    )
    console.print(f"Cost {bill.cost:.2f} {money}{peak}.")
    if scenario.co2:
        console.print(f"CO2 {bill.emission_kg:.3f} kg.")
    console.print(f"The plan is {_STATUS[plan.status]}.")
    for one in plan.gave_way:
        console.print(f"Gave way at {local(one.start, zone):%a %H:%M}: {one.why}.")
    if plan.pareto:
        front = Table(f"Cost, {money}", "CO2, kg", "")
        for point in plan.pareto:
            front.row(
                f"{point.cost:.4f}", f"{point.emission_kg:.4f}", "best compromise" if point == bill else ""
            )
        console.print(front)
