"""`laundry meter`."""

import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from edge.cli.options import FILE, Date, Number, as_json, print_json, site_file, site_store
from edge.cli.reading import reading_options, tell
from edge.domain.errors import BadInput
from edge.domain.plural import counted

if TYPE_CHECKING:
    from edge.config import Config
    from edge.domain.series import Series
    from edge.feeds.file import Hints

_WALL_TIME = Date(["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M"])
_SHOWN = 5
_HIDDEN_PEAKS = "Daily or other longer totals hide the peaks; ask the grid company for hourly values"


@click.group()
def meter() -> None:
    """Read, show, import and correct the building's load.

    The peak charges are counted on it.
    """


@meter.command()
@site_file
@click.option("--month", type=Date(["%Y-%m"]), help="Like 2026-01, if not this one.")
@as_json
def show(config: Path, month: datetime | None, as_json: bool) -> None:
    """List the month's highest days, each by its highest hour or quarter."""
    import numpy as np

    from edge.cli.terminal import Table, console, sparkline
    from edge.config import read_config
    from edge.domain.time import HOUR, MINUTE, at_wall_time, iso, month_start

    site = read_config(config).room
    start = month_start(at_wall_time(month.date(), 0, site.zone) if month else int(time.time()), site.zone)
    end = month_start(start, site.zone, 1)
    with site_store(read_config(config)) as store:
        load_kw, measured = store.load_kw(start, end), store.other_kw(start, end)
    step_s = min((charge.interval_minutes for charge in site.tariff.all_peaks), default=60) * MINUTE
    edges = np.arange(start, max(load_kw.ends[-1:].tolist(), default=start) + step_s, step_s)
    means_kw, days = load_kw.totals(edges) * HOUR / step_s, dict[str, dict[str, object]]()
    for index in np.argsort(-means_kw, kind="stable").tolist():
        first, last = (iso(int(edge), site.zone) for edge in edges[index : index + 2])
        metered = bool(len(measured.between(*edges[index : index + 2])))
        days.setdefault(
            first[:10], {"start": first, "end": last, "kw": round(means_kw[index], 3), "metered": metered}
        )
    peaks = list(days.values())[:_SHOWN]
    if as_json:
        print_json(peaks)
    elif not peaks:
        click.echo("No load is stored for that month.")
    else:
        table = Table("From", "Until", "kW", "Counted from")
        for peak in peaks:
            times = (str(peak[key])[:16].replace("T", " ") for key in ("start", "end"))
            table.row(*times, str(peak["kw"]), "the meter" if peak["metered"] else "the profiles")
        console.print(sparkline(means_kw, 62), table, sep="\n")


@meter.command()
@click.argument("file", type=FILE)
@reading_options
@as_json
def read(file: Path, zone: ZoneInfo | None, hints: "Hints", as_json: bool) -> None:
    """Show a file of readings as it is understood. Stores nothing."""
    from edge.cli.series_table import print_load, series_json
    from edge.feeds.meter_history import LONGEST_STEP_S

    load_kw, shown_in = _read(file, zone, hints), zone or ZoneInfo("UTC")
    if (load_kw.ends - load_kw.starts > LONGEST_STEP_S).any():
        tell(f"{file}: has values for more than an hour each, which are not imported. {_HIDDEN_PEAKS}.")
    if as_json:
        click.echo(series_json(load_kw, "kw", shown_in))
    else:
        print_load(load_kw, shown_in)


@meter.command("import")
@click.argument("file", type=FILE)
@site_file
@reading_options
def import_(file: Path, config: Path, zone: ZoneInfo | None, hints: "Hints") -> None:
    """Add the grid company's readings, so that the month's earlier peaks count too."""
    from edge.config import read_config
    from edge.domain.time import HOUR
    from edge.feeds.meter_history import LONGEST_STEP_S

    site = read_config(config)
    whole = _read(file, zone or site.site.timezone, hints)
    lengths_s = whole.ends - whole.starts
    if not len(load_kw := whole.where(lengths_s <= LONGEST_STEP_S)):
        raise BadInput(f"{file}: has one value for every {lengths_s.min() / HOUR:g} h. {_HIDDEN_PEAKS}")
    if len(load_kw) < len(whole):
        tell(f"{file}: its values for more than an hour each are left out. {_HIDDEN_PEAKS}.")
    if site.meter and load_kw.values.max() > site.meter.max_kw:
        raise BadInput(
            f"{file}: has {load_kw.values.max():g} kW, which is beyond meter.max_kw; check its unit"
        )
    click.echo(f"Imported {counted(_store(site, load_kw), 'hour')}.")


@meter.command()
@site_file
@click.option("--from", "start", type=_WALL_TIME, required=True, help="On the site's clock.")
@click.option("--until", "end", type=_WALL_TIME, required=True)
@click.option("--kw", type=Number(0, 1e6), required=True, help="The true mean power.")
def correct(config: Path, start: datetime, end: datetime, kw: float) -> None:
    """Replace a wrong reading, so that a false peak does not spoil the month."""
    from edge.config import read_config
    from edge.domain.series import Point, Series
    from edge.domain.time import DAY

    site = read_config(config)
    first, last = (int(wall.replace(tzinfo=site.site.timezone).timestamp()) for wall in (start, end))
    if not 0 < last - first <= 32 * DAY:
        raise BadInput("--until must be later than --from, by at most a month")
    click.echo(f"Set {counted(_store(site, Series.of([Point(first, last, kw)])), 'hour')} to {kw:g} kW.")


def _read(file: Path, zone: ZoneInfo | None, hints: "Hints") -> "Series":
    from edge.cli.progress import progress
    from edge.feeds.file import read_load
    from edge.tables.timeline import LongSteps

    try:
        with progress("Reading") as tick:
            return read_load(file, zone, hints, tick, tell)
    except LongSteps:
        raise BadInput(f"{file}: has no two readings within an hour of each other. {_HIDDEN_PEAKS}") from None


def _store(config: "Config", load_kw: "Series") -> float:
    """Stores the load as measured, for each past slot that it covers. Returns the hours stored."""
    import numpy as np

    from edge.domain.program import mean_kw
    from edge.domain.series import Series
    from edge.domain.time import HOUR, SLOT, Grid
    from edge.reports.readings import own_kw
    from edge.store.store import Changes

    start = int(load_kw.starts[0]) // SLOT * SLOT
    grid = Grid(start, max(min(int(load_kw.ends[-1]), int(time.time())) - start, 0) // SLOT)
    covered = mean_kw(Series(load_kw.starts, load_kw.ends, np.ones(len(load_kw))), grid) > 0.99
    if not covered.any():
        raise BadInput("that covers no whole five minutes of the past")
    times, kw = grid.times()[covered], mean_kw(load_kw, grid)[covered]
    with site_store(config, writing=True) as store:
        stored, other = (read(grid.start, grid.end).at(times) for read in (store.load_kw, store.other_kw))
        # Where nothing was bought, the stored load does not show what the laundry and the devices drew.
        laundry_kw = np.where(stored > 0, stored - np.nan_to_num(other), own_kw(store, grid)[covered])
        load, rest = (
            dict(zip(times.tolist(), one.tolist(), strict=True))
            for one in (np.maximum(kw, 0), kw - laundry_kw)
        )
        store.commit(Changes(load_kw=load, other_kw=rest))
    return len(times) * SLOT / HOUR
