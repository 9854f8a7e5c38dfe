"""`laundry replay`."""

from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from edge.cli.options import FILE, Number, PageFile, as_json, board_options, print_json
from edge.cli.reading import reading_options
from edge.domain.errors import BadInput

if TYPE_CHECKING:
    from edge.feeds.file import Hints


@click.command()
@click.argument("scenario", type=FILE, required=False)
@click.option("--config", type=FILE, help="In place of a scenario: the site's TOML file.")
@click.option("--bookings", type=FILE, help="With --config: who had which machine when.")
@click.option("--log", type=FILE, help="With --config, in place of --bookings: the machines' past runs.")
@click.option(
    "--waiting-share",
    type=Number(0, 1),
    help="With --log: the share of visits that would wait. [default: 0.5]",
)
@click.option(
    "--patience-hours", type=Number(0, 168), help="With --log: how long they would wait. [default: 4]"
)
@click.option("--prices", type=FILE, help="With --config: the spot prices of those days.")
@click.option("--co2", type=FILE, help="With --config: their CO2 figures, if you have them.")
@reading_options
@click.option("--report", type=PageFile(), help="Write a page for the housing board to this HTML file.")
@board_options
@as_json
def replay(
    scenario: Path | None,
    config: Path | None,
    bookings: Path | None,
    log: Path | None,
    waiting_share: float | None,
    patience_hours: float | None,
    prices: Path | None,
    co2: Path | None,
    zone: ZoneInfo | None,
    hints: "Hints",
    report: Path | None,
    language: str | None,
    outlay: float | None,
    as_json: bool,
) -> None:
    """Run the real controller over past days, and show what it would have saved."""
    from edge.cli.plan_json import plan_json
    from edge.cli.progress import progress
    from edge.cli.room import show_room
    from edge.cli.savings import print_savings
    from edge.config import read_config
    from edge.domain.site import Preferences
    from edge.domain.time import local
    from edge.planning.comparison import unplanned
    from edge.planning.layout import NoRoom
    from edge.replay import run as replaying
    from edge.replay.bookings import scenario_from
    from edge.replay.log import Patience, scenario_from_log
    from edge.scenario import read_scenario

    given = {"share": waiting_share, "hours": patience_hours}
    patience = {key: value for key, value in given.items() if value is not None}
    if patience and not log:
        raise click.UsageError("--waiting-share and --patience-hours are for --log.")
    if (language or outlay is not None) and not report:
        raise click.UsageError("--language and --outlay are for --report.")
    rules, notes = None, list[str]()
    if scenario and not (config or bookings or log or prices or co2 or zone or any(vars(hints).values())):
        source, case = scenario, read_scenario(scenario)
    elif config and bookings and prices and not (scenario or log):
        source, case = bookings, scenario_from(read_config(config), bookings, prices, co2, zone, hints)
    elif config and log and prices and not (scenario or bookings):
        site = read_config(config).room
        source, rules = log, site.rules
        with progress("Reading") as tick:
            case, notes = scenario_from_log(site, log, prices, co2, zone, hints, Patience(**patience), tick)
    else:
        raise click.UsageError(
            "Give a scenario file, or else --config, --bookings and --prices. --log may replace --bookings."
        )
    if report and not report.absolute().parent.is_dir():
        raise BadInput(f"{report}: cannot be written, since its folder does not exist")
    language = language or (read_config(config).site.language if config else "en")
    if case.visits:
        show_room(case, source, rules, notes, report, as_json, language, outlay)
        return
    try:
        with progress("Replaying") as tick:
            plan = replaying.replay(case, tick)
    except (BadInput, NoRoom) as error:
        raise BadInput(f"{source}: {error}") from None
    if plan.solver_trouble:
        click.echo(f"Planned without the solver: {plan.solver_trouble}", err=True)
    problem = case.problem()
    if as_json:
        print_json(plan_json(plan, case))
    else:
        print_savings(problem, unplanned(problem), plan, case.currency)
        for one in plan.violations:
            click.echo(f"Gave way at {local(one.start, case.timezone):%a %d %b %H:%M}: {one.why}.")
    if report:
        from edge.reports.board import Board
        from edge.reports.html import write_report
        from edge.reports.texts import loaded_in_time, replay_title

        preferences = Preferences(objective=case.objective, co2_weight=case.co2_weight)
        machines = {machine for task in problem.tasks for machine in task.machines}
        with progress("Planning with foresight, for the report", seconds=600):
            write_report(
                report,
                title=replay_title(source.stem),
                currency=case.currency,
                problem=problem,
                controlled=plan,
                preferences=preferences,
                with_foresight=True,
                remarks=[loaded_in_time],
                board=Board((problem.grid.start, problem.grid.end), len(machines), outlay=outlay),
                language=language,
            )
