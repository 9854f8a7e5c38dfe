"""`laundry prices`, `laundry co2` and `laundry weather`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import click

from edge.cli.options import FILE, Date, as_json, print_json, site_file, site_store
from edge.cli.reading import reading_options, tell
from edge.domain.errors import BadInput

if TYPE_CHECKING:
    from edge.config import Config
    from edge.domain.series import Series
    from edge.domain.signals import Batch, Signal
    from edge.feeds.file import Hints
    from edge.store.store import Store

_KEYS = {"prices": "price", "co2": "g_per_kwh", "temperature": "celsius", "radiation": "w_per_m2"}

days = click.option("--from", "first_day", type=Date(["%Y-%m-%d"]), help="The first day, if not today.")


def _group(name: str, about: str, signals: tuple["Signal", ...]) -> click.Group:
    group = click.Group(name, help=about)

    @group.command()
    @site_file
    def fetch(config: Path) -> None:
        """Ask the site's sources now, and cache what they give."""
        from edge.config import read_config

        site = read_config(config)
        with site_store(site, writing=True) as store:
            answered = [_fetch(signal, site, store) for signal in signals]
        if not all(answered):
            raise click.ClickException("no source gave anything")

    @group.command()
    @site_file
    @days
    @click.option("--days", "count", type=click.IntRange(1, 366), default=2, show_default=True)
    @as_json
    def show(config: Path, first_day: Any, count: int, as_json: bool) -> None:
        """Draw what is cached, with its source."""
        from edge.cli.series_table import print_days, rows_json
        from edge.config import read_config
        from edge.domain.time import at_wall_time, day_start

        site = read_config(config)
        zone = site.site.timezone
        start = at_wall_time(first_day.date(), 0, zone) if first_day else day_start(int(time.time()), zone)
        with site_store(site) as store:
            found = {
                signal: store.batches(signal, start, day_start(start, zone, count)) for signal in signals
            }
        if as_json:
            print_json([row for signal in signals for row in rows_json(found[signal], _KEYS[signal], zone)])
            return
        for signal, batches in found.items():
            if batches:
                print_days(batches, zone)
                if name == "weather":
                    click.echo("Weather data by Open-Meteo.com, https://open-meteo.com/")
            else:
                click.echo(
                    f"The cache has no {signal} for those days. Try `laundry {name} fetch`, or --from."
                )

    if len(signals) == 1:
        _add_file_commands(group, signals[0])
    return group


def _add_file_commands(group: click.Group, signal: "Signal") -> None:
    @group.command()
    @click.argument("file", type=FILE)
    @reading_options
    @as_json
    def read(file: Path, zone: ZoneInfo | None, hints: "Hints", as_json: bool) -> None:
        """Show a file as it is understood. Stores nothing."""
        from edge.cli.series_table import print_days, series_json
        from edge.domain.signals import Batch

        unit, series = _read(signal, file, zone, hints)
        if as_json:
            click.echo(series_json(series, _KEYS[signal], zone or ZoneInfo("UTC")))
        else:
            print_days([Batch(signal, unit, "file", series)], zone or ZoneInfo("UTC"))

    @group.command("import")
    @click.argument("file", type=FILE)
    @site_file
    @reading_options
    def import_(file: Path, config: Path, zone: ZoneInfo | None, hints: "Hints") -> None:
        """Add a file to the cache: all of it, or nothing."""
        from edge.cli.series_table import summary
        from edge.config import read_config
        from edge.domain.signals import IMPORT, Batch
        from edge.store.store import Changes

        site = read_config(config)
        unit, series = _read(
            signal, file, zone or site.site.timezone, hints.for_tariff(site.tariff), site.site.currency
        )
        batch = Batch(signal, unit, IMPORT, series)
        with site_store(site, writing=True) as store:
            store.commit(Changes(values=[batch]))
        click.echo(f"Imported {summary(batch, site.site.timezone)}")


def _read(
    signal: "Signal", file: Path, zone: ZoneInfo | None, hints: "Hints", currency: str | None = None
) -> tuple[str, "Series"]:
    """Reads a file of prices or CO2, and returns its unit and its values."""
    from edge.cli.progress import progress
    from edge.domain.signals import unit_of
    from edge.feeds.file import read_co2, read_prices

    with progress("Reading") as tick:
        if signal == "co2":
            return unit_of(signal, ""), read_co2(file, zone, hints, tick=tick)
        prices = read_prices(file, zone, hints, currency, tick, tell)
    return unit_of(signal, currency or " or ".join(prices.currencies) or "money"), prices.series


def _fetch(signal: "Signal", config: "Config", store: "Store") -> list["Batch"]:
    from edge.cli.series_table import summary
    from edge.control.clock import SystemClock
    from edge.domain.signals import unit_of
    from edge.domain.time import DAY, day_start
    from edge.feeds.chain import Chain
    from edge.feeds.day_ahead import DAYS_AHEAD, DAYS_BACK, is_complete
    from edge.store.store import Changes

    clock, zone = SystemClock(), config.site.timezone
    if not (feeds := config.feeds(clock).get(signal)):
        raise BadInput(f"the site's file has no [{'co2' if signal == 'co2' else 'weather'}] section; add one")
    now, chain = clock.now(), Chain(signal, unit_of(signal, config.site.currency), feeds, clock.monotonic)
    click.echo(f"Asking {', then '.join(feed.name for feed in feeds)} for {signal}", err=True)
    span = day_start(now, zone, -DAYS_BACK), now + DAYS_AHEAD * DAY
    fetched = chain.fetch(
        *span,
        lambda series: is_complete(series, now, zone),
        store.values(signal, unit_of(signal, config.site.currency), *span),
    )
    store.commit(Changes(values=fetched.batches))
    for error in fetched.errors:
        click.echo(error, err=True)
    for batch in fetched.batches:
        click.echo(f"{batch.source}: {summary(batch, zone)}")
    return fetched.batches


prices = _group("prices", "Read, import, fetch and show spot prices.", ("prices",))
co2 = _group("co2", "Read, import, fetch and show the grid's CO2 intensity.", ("co2",))
weather = _group("weather", "Fetch and show the temperature and the sunshine.", ("temperature", "radiation"))


@prices.command()
@click.argument("file", type=FILE)
@reading_options
def evaluate(file: Path, zone: ZoneInfo | None, hints: "Hints") -> None:
    """Measure the estimate of missing prices on a file of real ones."""
    from edge.cli.terminal import Table, console
    from edge.feeds.file import read_prices
    from edge.studies.estimates import ESTIMATES, OUTAGE_DAYS, shares

    series, table = read_prices(file, zone, hints).series, Table("Day of the outage", *ESTIMATES)
    for day in OUTAGE_DAYS:
        table.row(
            str(day), *(f"{share:.1%}" for share in shares(series, zone or ZoneInfo("UTC"), day).values())
        )
    console.print("The share of the possible saving that a wash gets when its prices are estimated:")
    console.print(table)
