"""`laundry study`."""

import importlib
from pathlib import Path

import click

from edge.cli.options import FILE, PageFile, as_json, print_json


@click.command()
@click.argument(
    "name", type=click.Choice(["mazidi", "houses", "khorram", "paridari", "algorithms", "ghazvini", "risk"])
)
@click.option(
    "--prices", type=FILE, help="Prices in euros, from the file's first whole day. Else generated ones."
)
@click.option("--co2", type=FILE, help="CO2 figures for the same days. Else generated ones.")
@click.option(
    "--building", type=FILE, help="For ghazvini and risk: measured load_kw and pv_kw. Else generated ones."
)
@click.option("--report", type=PageFile(), help="For risk: draw it in this HTML file.")
@as_json
def study(
    name: str,
    prices: Path | None,
    co2: Path | None,
    building: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Rebuild a paper's experiment, and set our figures beside the published ones."""
    from edge.cli.progress import progress
    from edge.cli.terminal import Table, console
    from edge.outputs import PAGE, write_text
    from edge.studies.papers import Inputs

    if building and name not in ("ghazvini", "risk"):
        raise click.UsageError("Only ghazvini and risk read --building.")
    if report and name != "risk":
        raise click.UsageError("Only risk writes a --report.")
    if report and not report.absolute().parent.is_dir():
        raise click.UsageError(f"{report}: cannot be written, since its folder does not exist")
    inputs = Inputs(prices, co2, building=building)
    with progress("Studying") as tick:
        result = importlib.import_module(f"edge.studies.papers.{name}").run(inputs, tick)
    if report:
        write_text(report, result.html, PAGE)
    if as_json:
        figures = {key: value for key, value in vars(result).items() if key != "html"}
        print_json(figures | {"generated": inputs.generated})
        return
    table = Table(*result.rows[0])
    for row in result.rows:
        table.row(*map(_text, row.values()))
    for part in (result.title, table, result.method, *result.remarks):
        console.print(part)
    if inputs.generated:
        console.print(f"The {' and the '.join(inputs.generated)} are generated, not real.")


def _text(cell: str | float | None) -> str:
    return "" if cell is None else f"{cell:.2f}" if isinstance(cell, float) else str(cell)
