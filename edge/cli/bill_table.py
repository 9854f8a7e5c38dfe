"""A month's bill as a table in the terminal."""

import math

import click

from edge.cli.options import printable
from edge.cli.terminal import Table, console
from edge.domain.time import local
from edge.reports.invoice import Invoice

_SHARES = {
    "measured": "measured by the meter",
    "estimated": "estimated from the programs' profiles and the devices, without the building's other load",
    "missing": "without readings, and counted as no power",
}


def print_invoice(invoice: Invoice) -> None:
    site, grid = invoice.site, invoice.grid
    start, end = (f"{local(time, site.zone):%Y-%m-%d %H:%M}" for time in (grid.start, grid.end))
    click.echo(printable(f"{site.name}, from {start} until {end}. Rates are without VAT."))
    table = Table("Line", "Quantity", "", "Rate", f"Amount, {site.currency}")
    for index in (1, 3, 4):
        table.columns[index].justify = "right"
    for line in invoice.lines:
        table.row(line.name, f"{line.quantity:.2f}", line.unit, f"{line.rate:.4f}", f"{line.amount:z.2f}")
        for one in line.set_by:
            first, last = (local(time, site.zone) for time in (one.start, one.end))
            mark = " (estimated)" if invoice.is_measured(one) is False else ""
            table.row(f"  {first:%Y-%m-%d %H:%M}-{last:%H:%M}{mark}", f"{one.value:.2f}", "kW")
    if rounding := round(round(invoice.total, 2) - sum(round(line.amount, 2) for line in invoice.lines), 2):
        table.row("Rounding", "", "", "", f"{rounding:.2f}")
    table.row("Total", "", "", "", f"{invoice.total:z.2f}")
    console.print("", table, "")
    for name, share in invoice.shares.items():
        if share or name == "measured":
            click.echo(f"{_percent(share)} % of the time is {_SHARES[name]}.")
    for note in invoice.notes:
        click.echo(printable(note))


def _percent(share: float) -> str:
    """A small gap is never rounded away."""
    tenths = round(share * 1000, 6)
    return f"{(math.floor(tenths) if share > 0.5 else math.ceil(tenths)) / 10:g}"
