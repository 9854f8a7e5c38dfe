"""`laundry plan`."""

from pathlib import Path

import click

from edge.cli.options import FILE, Number, as_json, print_json


@click.command()
@click.argument("scenario", type=FILE)
@as_json
@click.option(
    "--objective",
    type=click.Choice(["cost", "emission", "balanced", "weighted"]),
    help="In place of the scenario's own.",
)
@click.option("--co2-weight", type=Number(0, 1), help="The weighted objective's share for CO2, from 0 to 1.")
@click.option(
    "--time-limit", type=Number(0.01, 3600), default=10, show_default=True, help="Seconds to search."
)
@click.option("--report", type=FILE, help="Draw the plan in this HTML file.")
def plan(
    scenario: Path,
    as_json: bool,
    objective: str | None,
    co2_weight: float | None,
    time_limit: float,
    report: Path | None,
) -> None:
    """Plan the jobs of a scenario file, once."""
    from edge.cli.plan_json import plan_json
    from edge.cli.progress import progress
    from edge.domain.errors import BadInput
    from edge.domain.site import Preferences
    from edge.planning.layout import NoRoom
    from edge.planning.planner import make_plan
    from edge.planning.solve import Effort
    from edge.scenario import read_scenario

    if co2_weight is not None and objective not in (None, "weighted"):
        raise click.UsageError(f"--co2-weight is for the weighted objective, not for {objective}.")
    case = read_scenario(scenario)
    chosen = {"objective": objective or case.objective, "co2_weight": case.co2_weight}
    if co2_weight is not None:
        chosen = {"objective": "weighted", "co2_weight": co2_weight}
    problem, preferences = case.problem(), Preferences.model_validate(chosen)
    try:
        with progress("Planning", seconds=time_limit):
            made = make_plan(problem, preferences, Effort(time_limit))
    except NoRoom as error:
        raise BadInput(f"{scenario}: opening_hours: {error}") from None
    if made.solver_trouble:
        click.echo(f"Planned without the solver: {made.solver_trouble}", err=True)
    if as_json:
        print_json(plan_json(made, case))
    else:
        from edge.cli.plan_table import print_plan

        print_plan(made, problem, case)
    if report:
        from edge.studies.report import write_report

        write_report(
            report,
            title=f"Plan for {scenario.stem}",
            currency=case.currency,
            problem=problem,
            controlled=made,
            preferences=preferences,
            with_foresight=False,
            remarks=["This plan knows every job and price in advance. A controller in use knows less."],
        )
