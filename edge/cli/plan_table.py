"""A plan as a person wants to read it."""

from edge.cli.terminal import Table, console, sparkline
from edge.domain.time import local
from edge.planning.problem import Plan, Problem
from edge.reports.html.figures import evenness, meter_kw
from edge.reports.html.flows import PANELS, flows_of, is_building
from edge.scenario import Scenario

_WIDTH = 36
_STATUS = {"optimal": "proven best", "feasible": "the best found in the time", "fallback": "made without CBC"}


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
    table.row("", "", "", "load", sparkline(meter_kw(problem, plan), width))
    flows = flows_of(problem, plan) if is_building(problem, plan) else {}
    for label, kw in flows.items():
        table.row("", "", "", label.lower(), sparkline(-kw if label == PANELS else kw, width))
    console.print(table)
    bill = plan.bill
    peak = (
        f", of which {bill.peak_cost:.2f} for a peak of {bill.peak_kw:.2f} kW" if problem.rates.meters else ""
    )
    console.print(f"Cost {bill.cost:.2f} {money}{peak}.")
    if round(bill.other_cost, 2):
        console.print(f"Heat, fuel and wear are {bill.other_cost:.2f} of that.")
    for label, value in evenness(problem, plan).items() if flows else ():
        console.print(f"{label}: {value:.2f}.")
    if scenario.co2:
        console.print(f"CO2 {bill.emission_kg:.3f} kg.")
    console.print(f"The plan is {_STATUS[plan.status]}.")
    for one in plan.violations:
        console.print(f"Gave way at {local(one.start, zone):%a %H:%M}: {one.why}.")
    if plan.pareto:
        front = Table(f"Cost, {money}", "CO2, kg", "")
        for point in plan.pareto:
            front.row(
                f"{point.cost:.4f}", f"{point.emission_kg:.4f}", "best compromise" if point == bill else ""
            )
        console.print(front)
