"""A controlled plan beside no control, for the terminal."""

from edge.cli.terminal import Table, console
from edge.domain.plural import counted
from edge.planning.problem import Plan, Problem
from edge.reports.html.figures import evenness, short_span_remark
from edge.reports.html.flows import is_building
from edge.reports.texts import words_for


def print_savings(
    problem: Problem, unplanned: Plan, controlled: Plan, currency: str, counts: str = ""
) -> None:
    """`counts` is a sentence in place of that on the number of jobs."""
    table = Table("", "Without control", "With control", "Saved")
    rows = [(f"Cost, {currency}", "cost")]
    parts = [("  for the peak", "peak_cost")] if problem.rates.meters else []
    if round(unplanned.bill.other_cost, 2) or round(controlled.bill.other_cost, 2):
        parts.append(("  for heat, fuel and wear", "other_cost"))
    if parts:
        rows += [("  for energy", "energy_cost"), *parts]
    if problem.rates.meters:
        rows.append(("Peak, kW", "peak_kw"))
    if problem.rates.kg_per_kwh.any():
        rows.append(("CO2, kg", "emission_kg"))
    before, after = (
        {label: getattr(plan.bill, key) for label, key in rows} for plan in (unplanned, controlled)
    )
    if is_building(problem, controlled):
        before, after = before | evenness(problem, unplanned), after | evenness(problem, controlled)
    for label, old in before.items():
        new = after[label]
        share = f" ({(old - new) / old:.1%})" if old > 0 else ""
        table.row(label, f"{old:.2f}", f"{new:.2f}", f"{old - new:.2f}{share}")
    console.print(table)
    if problem.tasks and not counts:
        counts = f"{counted(len(problem.tasks), 'job')}, {len(controlled.late)} late."
    console.print(f"{counts} The fixed fee is not included.".strip())
    if remark := short_span_remark(problem, words_for(problem.zone, currency, "en")):
        console.print(remark)
