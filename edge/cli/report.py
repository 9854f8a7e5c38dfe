"""`laundry report`."""

from contextlib import closing
from datetime import datetime
from pathlib import Path

import click

from edge.cli.options import FILE, Date, as_json, board_options, print_json, require_database, state_folder
from edge.domain.errors import BadInput


@click.command()
@click.option("--month", type=Date(["%Y-%m"]), required=True, metavar="YYYY-MM")
@state_folder
@click.option("--html", type=FILE, help="The board's page. laundry-YYYY-MM.html by default.")
@click.option("--csv", type=FILE, help="One row for each job. laundry-YYYY-MM.csv by default.")
@click.option("--flats", type=FILE, help="Also write each flat's runs, kWh and cost to this CSV file.")
@board_options
@as_json
def report(
    month: datetime,
    folder: Path,
    html: Path | None,
    csv: Path | None,
    flats: Path | None,
    language: str | None,
    outlay: float | None,
    as_json: bool,
) -> None:
    """Show what a month saved, from the ledger."""
    from edge.cli.savings import print_savings
    from edge.outputs import FLAT_LIST, JOB_LIST, PAGE, require_replaceable, write_text
    from edge.reports.month import Archived, read_month
    from edge.store.store import DATABASE, Store, StoreError

    require_database(folder, "report")
    try:
        with closing(Store(folder / DATABASE, read_only=True)) as store:
            found = read_month(store, month.date(), outlay)
    except Archived as archived:
        if flats:
            raise
        print_json(archived.totals) if as_json else click.echo(f"{archived}.")
        return
    except StoreError as error:
        raise BadInput(str(error)) from None
    html, csv = html or Path(f"laundry-{month:%Y-%m}.html"), csv or Path(f"laundry-{month:%Y-%m}.csv")
    require_replaceable(csv, JOB_LIST)  # Before the page is written, so that a refusal changes nothing.
    if flats:
        require_replaceable(html, PAGE)
        require_replaceable(flats, FLAT_LIST)
        if flats.resolve() in (html.resolve(), csv.resolve()):
            raise BadInput(f"{flats}: --flats needs a file of its own")
        write_text(flats, found.flats_csv(), FLAT_LIST)
    found.report.write(html, language or found.site.language)
    write_text(csv, found.csv(), JOB_LIST)
    if as_json:
        print_json(found.summary())
    else:
        print_savings(
            found.report.problem, found.report.unplanned, found.report.controlled, found.report.currency
        )
        written = f"Wrote {html}, {csv} and {flats}." if flats else f"Wrote {html} and {csv}."
        click.echo("\n".join([*found.report.remarks_in("en"), written]))
