"""`laundry report`."""

from contextlib import closing
from datetime import datetime
from pathlib import Path

import click

from edge.cli.options import FILE, as_json, print_json, state_folder
from edge.domain.errors import BadInput


@click.command()
@click.option("--month", type=click.DateTime(["%Y-%m"]), required=True, metavar="YYYY-MM")
@state_folder
@click.option("--out", type=FILE, default=".", help="The folder to write to. This one by default.")
@as_json
def report(month: datetime, folder: Path, out: Path, as_json: bool) -> None:
    """Write a month's savings as a page for the board, and its jobs as a CSV file."""
    from edge.cli.savings import print_savings
    from edge.files import write_text
    from edge.store.store import DATABASE, Store, StoreError
    from edge.studies.month import read_month

    try:
        with closing(Store(folder / DATABASE, read_only=True)) as store:
            found = read_month(store, month.date())
    except StoreError as error:
        raise BadInput(str(error)) from None
    page, table = (out / f"laundry-{month:%Y-%m}.{kind}" for kind in ("html", "csv"))
    found.report.write(page)
    write_text(table, found.csv())
    if as_json:
        print_json(found.summary())
    else:
        print_savings(
            found.report.problem, found.report.unplanned, found.report.controlled, found.report.currency
        )
        click.echo("\n".join([*found.report.remarks, f"Wrote {page} and {table}."]))
