"""`laundry forecast`."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from edge.cli.options import FILE, as_json, print_json, site_store
from edge.cli.reading import time_zone
from edge.domain.errors import BadInput

if TYPE_CHECKING:
    from edge.domain.series import Series
    from edge.forecast.backtest import Backtest
    from edge.forecast.hours import Hours


@click.group()
def forecast() -> None:
    """Judge the forecasts of load and solar power."""


@forecast.command()
@click.argument("file", type=FILE, required=False)
@click.option("--config", type=FILE, help="In place of FILE: the site whose stored history to use.")
@click.option("--timezone", metavar="ZONE", help="The zone of FILE's building, if it is not UTC.")
@as_json
def evaluate(file: Path | None, config: Path | None, timezone: str | None, as_json: bool) -> None:
    """Give each model's errors on the last third of the days, which none has learnt from.

    Each day is forecast at midnight. FILE has the columns time, load_kw and, if there are panels, pv_kw.
    """
    from edge.forecast.backtest import LEAST_DAYS, first_test_day, run_backtest
    from edge.forecast.network import Network, can_train

    if file and not config:
        zone = time_zone(timezone or "UTC")
        measured = _from_file(file, zone)
    elif config and not (file or timezone):
        zone, measured = _from_site(config)
    else:
        raise click.UsageError("Give FILE or --config, not both. --timezone goes with FILE.")
    backtests = {
        hours.quantity: run_backtest(hours, day, Network.train(hours, day) if can_train() else None)
        for hours in measured
        if (day := first_test_day(hours))
    }
    if not backtests:
        raise BadInput(f"{file or config}: has fewer than {LEAST_DAYS} days of measured load or solar power")
    if as_json:
        print_json({quantity: _as_json(backtest, zone) for quantity, backtest in backtests.items()})
        return
    for quantity, backtest in backtests.items():
        _print("Load" if quantity == "load" else "Solar power", backtest, zone)
    if not can_train():
        click.echo("The neural network needs scikit-learn, which the extra `forecast` installs.")


def _from_file(file: Path, zone: ZoneInfo) -> "list[Hours]":
    """Reads the hours to forecast. Measured temperature is left out, since nobody knew it a day ahead."""
    from edge.feeds.building import read_building
    from edge.forecast.hours import Hours, Quantity

    building = read_building(file, zone)
    measured: dict[Quantity, Series] = {"load": building.load_kw, "pv": building.pv_kw}
    return [Hours.of(name, kw, {}, zone, None, int(kw.ends[-1])) for name, kw in measured.items() if len(kw)]


def _from_site(path: Path) -> "tuple[ZoneInfo, list[Hours]]":
    from edge.config import read_config
    from edge.control.inputs.forecasts import stored_hours

    config = read_config(path)
    site = config.room
    with site_store(config) as store:
        return site.zone, stored_hours(store, site.zone, site.tariff.holidays, int(time.time()))


def _as_json(backtest: "Backtest", zone: ZoneInfo) -> dict[str, object]:
    from edge.domain.time import iso

    return asdict(backtest) | {
        "start": iso(backtest.start, zone),
        "end": iso(backtest.end, zone),
        "best": backtest.best,
    }


def _print(heading: str, backtest: "Backtest", zone: ZoneInfo) -> None:
    from edge.cli.terminal import Table, console
    from edge.domain.time import local
    from edge.forecast.models import LAST_WEEK, TITLES, YESTERDAY

    naive_kw = min(backtest.scores[name].mae_kw for name in (YESTERDAY, LAST_WEEK))
    table = Table("", "MAE, kW", "RMSE, kW", "R²", "MAE against the better naive")
    for name, title in TITLES.items():
        if score := backtest.scores.get(name):
            r2 = "" if score.r2 is None else f"{score.r2:.3f}"
            change = f"{score.mae_kw / naive_kw - 1:+.1%}" if naive_kw else ""
            table.row(title.capitalize(), f"{score.mae_kw:.2f}", f"{score.rmse_kw:.2f}", r2, change)
    first, last = (local(moment, zone).date() for moment in (backtest.start, backtest.end - 1))
    console.print(f"{heading}, {first} to {last}, forecast each midnight", table, sep="\n")
    console.print(f"Lowest RMSE: {TITLES[backtest.best]}.\n")
