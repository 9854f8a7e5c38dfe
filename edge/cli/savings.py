"""A controlled plan beside no control, for the terminal."""

from edge.cli.terminal import Table, console
from edge.planning.problem import Plan, Problem


def print_savings(problem: Problem, unplanned: Plan, controlled: Plan, currency: str) -> None:
    table = Table("", "Without control", "With control", "Saved")
    rows = [(f"Cost, {currency}", "cost")]
    if problem.rates.meters:
        rows += [("  for energy", "energy_cost"), ("  for the peak", "peak_cost"), ("Peak, kW", "peak_kw")]
    if problem.rates.kg_per_kwh.any():
        rows.append(("CO2, kg", "emission_kg"))
    for label, key in rows:
        old, new = getattr(unplanned.bill, key), getattr(controlled.bill, key)
        share = f" ({(old - new) / old:.1%})" if old > 0 else ""
        table.row(label, f"{old:.2f}", f"{new:.2f}", f"{old - new:.2f}{share}")
    console.print(table)
    console.print(f"{len(problem.tasks)} jobs, {len(controlled.late)} late. The fixed fee is not included.")
