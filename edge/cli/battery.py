"""`laundry replay --meter`, and how a battery's saving is shown."""

import textwrap
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import click

from edge.cli.options import print_json
from edge.cli.progress import progress
from edge.cli.reading import tell
from edge.cli.terminal import Table, console
from edge.config import Config
from edge.domain.errors import BadInput
from edge.domain.time import iso, local
from edge.feeds.file import Hints, read_prices
from edge.language import Words
from edge.planning.assets.battery import Battery
from edge.replay.meter_export import LEAST_HISTORY_DAYS, Export, months_of, read_export
from edge.replay.run import replay
from edge.reports.battery import BatteryReport, Figures, Period, Source
from edge.reports.board import LONGEST_PAYBACK_YEARS
from edge.reports.texts import words_for


class TableFile(NamedTuple):
    """`zone` is that of its local times, if that is not the site's."""

    path: Path
    zone: ZoneInfo | None
    hints: Hints


def read_months(
    config: Config, meter: TableFile, prices: TableFile, size: tuple[float, float] | None
) -> Export:
    """`size` is a battery's kWh and kW. With none, the site's own batteries are used."""
    site, batteries = config.room, config.equipment.of_type(Battery)
    if size:
        batteries = {"battery": Battery(capacity_kwh=size[0], max_kw=size[1])}
    if not batteries:
        raise BadInput("The site has no battery, so give a size, such as --battery-kwh 50 --battery-kw 25.")
    with progress("Reading the meter's export") as tick:
        load_kw = read_export(meter.path, site.tariff, meter.zone or site.zone, meter.hints, tick, tell)
    with progress("Reading the prices") as tick:
        spot = read_prices(
            prices.path,
            prices.zone or site.zone,
            prices.hints.for_tariff(site.tariff),
            site.currency,
            tick,
            tell,
        ).series
    return months_of(site, batteries, load_kw, spot, meter.path)


def replay_months(
    export: Export, name: str, risk_budget: float | None, outlay: float | None
) -> BatteryReport:
    periods, months = list[Period](), export.months
    with progress(f"Replaying {len(months)} months" if months[1:] else "Replaying") as tick:
        for month in months:
            plan = replay(
                month.scenario, lambda share: tick((len(periods) + share) / len(months)), risk_budget
            )
            if plan.solver_trouble:
                click.echo(f"Planned without the solver: {plan.solver_trouble}", err=True)
            periods.append(Period.of(month.problem(), plan.setpoints, month.share))
    source = Source(
        LEAST_HISTORY_DAYS,
        sum(month.hours_without_readings for month in months),
        sum(month.hours_without_prices for month in months),
        export.left_out,
        export.has_older_months,
        export.is_over_fuse,
    )
    return BatteryReport(name, months[0].scenario.currency, periods, outlay, source)


def show_battery(report: BatteryReport, as_json: bool = False) -> None:
    zone = report.periods[0].problem.zone
    words = words_for(zone, report.currency, "en")
    if as_json:
        print_json(_json(report, zone, words))
        return
    console.print(f"{report.size(words)}. Money is in {report.currency}.")
    pair = "\nwithout", "\nwith"
    bills, peaks = ([f"{name}{one}" for one in pair] for name in ("Bill", "Peak kW"))
    table = Table("From", "Days", *bills, "Saved", "With\nforesight", *peaks, "Cycles")
    for period in report.periods:
        table.row(f"{local(period.problem.grid.start, zone):%Y-%m-%d}", *_cells(period.figures))
    if report.periods[1:]:
        table.row("In all", *_cells(report.total))
    console.print(table)
    console.print(f"\nThat is {report.saved_a_year:.0f} {report.currency} a year.{_payback(report)}\n")
    for assumption in report.assumptions(words):
        console.print(textwrap.fill(assumption, console.width, initial_indent="- ", subsequent_indent="  "))


def _cells(one: Figures) -> list[str]:
    whole = one.days, one.cost_without, one.cost_with, one.saved, one.saved_with_foresight
    tenths = one.peak_kw_without, one.peak_kw_with, one.cycles
    return [*(str(round(value)) for value in whole), *(f"{value:.1f}" for value in tenths)]


def _payback(report: BatteryReport) -> str:
    if report.outlay is None:
        return ""
    years = report.payback_years
    when = f"not paid back in {LONGEST_PAYBACK_YEARS}" if years is None else f"paid back in {years:.1f}"
    return f" The outlay of {report.outlay:.0f} is {when} years, with no interest or upkeep."


def _json(report: BatteryReport, zone: ZoneInfo, words: Words) -> dict[str, Any]:
    left_out = report.source.left_out if report.source else {}
    return {
        "currency": report.currency,
        "months": [
            {"start": iso(one.problem.grid.start, zone), "end": iso(one.problem.grid.end, zone)}
            | vars(one.figures)
            for one in report.periods
        ],
        "total": vars(report.total),
        "saved_a_year": report.saved_a_year,
        "payback_years": report.payback_years,
        "left_out": {iso(start, zone)[:7]: cause for start, cause in left_out.items()},
        "assumptions": list(report.assumptions(words)),
    }
