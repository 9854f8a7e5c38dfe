"""`laundry tariff`."""

import json
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edge.cli.options import FILE, Date
from edge.domain.errors import BadInput

if TYPE_CHECKING:
    from edge.feeds.eltariff.convert import Imported
    from edge.feeds.eltariff.reply import Edition, Heading


@click.group()
def tariff() -> None:
    """Work with the grid company's tariff."""


@tariff.command("import")
@click.argument("file", type=FILE)
@click.option("--product", metavar="NAME_OR_ID", help="Which one, if the file has several.")
@click.option(
    "--date",
    "when",
    type=Date(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="Take the edition that holds on this day, if not today.",
)
def import_(file: Path, product: str | None, when: datetime | None) -> None:
    """Print a [tariff] block for the site's file, from a saved reply of the Swedish Eltariff API."""
    from edge.feeds.eltariff.convert import convert
    from edge.feeds.eltariff.reply import CannotImport

    day = (when or datetime.now().astimezone()).date()
    edition = _chosen(file, product, day)
    try:
        imported = convert(edition, day)
    except CannotImport as error:
        raise BadInput(f"{file}: {edition.heading.name!r} cannot be imported: {error}") from None
    click.echo("\n".join([*_comments(edition.heading, imported), *_block(imported.settings)]))


def _chosen(file: Path, product: str | None, day: date) -> "Edition":
    from edge.feeds.eltariff.reply import read_editions

    editions = read_editions(file)
    named = [edition for edition in editions if product is None or edition.heading.is_called(product)]
    current = [
        one for one in named or editions if (dates := one.heading.valid_period) is None or day in dates
    ]
    if not current and named:
        spans = ", ".join(sorted({str(edition.heading.valid_period) for edition in named}))
        raise BadInput(f"{file}: has no edition for {day}, only for {spans}; choose one with --date")
    if named and len(current) == 1:
        return current[0]
    if current:
        _list(current, day)
    if not named:
        raise BadInput(f"{file}: has no product called {product!r:.60}")
    raise BadInput(f"{file}: {len(current)} products hold on {day}; choose one with --product")


def _list(editions: list["Edition"], day: date) -> None:
    """Lists on standard error, since standard output may be redirected into the site's file."""
    from rich.console import Console

    from edge.cli.terminal import Table
    from edge.feeds.eltariff.convert import convert
    from edge.feeds.eltariff.reply import CannotImport

    headings = [edition.heading for edition in editions]
    several_companies = len({heading.company_name for heading in headings}) > 1
    table = Table("Id", "Name", "Can be imported")
    for edition, heading in zip(editions, headings, strict=True):
        try:
            convert(edition, day)
            verdict = "yes"
        except CannotImport as error:
            verdict = f"no: {error}"
        name = f"{heading.name}, {heading.company_name}" if several_companies else heading.name
        table.row(_short_id(heading, headings), name, verdict)
    Console(stderr=True).print(table)


def _short_id(heading: "Heading", among: list["Heading"]) -> str:
    """The shortest value of `--product` that selects this tariff and no other."""
    for word in sorted(filter(None, (heading.product, heading.id[:8])), key=len):
        if sum(other.is_called(word) for other in among) == 1:
            return word
    return heading.id


def _comments(heading: "Heading", imported: "Imported") -> list[str]:
    lines = [
        f"Company: {heading.company_name}",
        f"Product: {heading.name}" + (heading.product and f" ({heading.product})"),
        f"Currency: {imported.currency}. Time zone: {imported.time_zone}. The site must have the same.",
        f"Holds: {imported.dates}. Import it again after that.",
        "From the Eltariff API, whose figures are likely not binding: check them against your invoice.",
        *imported.notes,
    ]
    return [f"# {line}" for line in lines]


def _block(settings: dict[str, Any]) -> list[str]:
    lists = {key: value for key, value in settings.items() if isinstance(value, list)}
    lines = ["[tariff]", *_pairs({key: value for key, value in settings.items() if key not in lists})]
    for key, tables in lists.items():
        for table in tables:
            lines += ["", f"[[tariff.{key}]]", *_pairs(table)]
    return lines


def _pairs(table: dict[str, Any]) -> list[str]:
    """Numbers, booleans, plain words and lists of them are spelt the same in TOML and JSON."""
    return [
        f"{key} = " + (f"{{ {', '.join(_pairs(value))} }}" if isinstance(value, dict) else json.dumps(value))
        for key, value in table.items()
    ]
