"""Prices, CO2, weather and load, for the terminal and as JSON."""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any
from zoneinfo import ZoneInfo

import click
import numpy as np

from edge.domain.plural import counted
from edge.domain.series import Series
from edge.domain.signals import Batch
from edge.domain.time import DAY, HOUR, Instant, day_start, iso, local, month_start

_MOST_DAYS = 45
_BARS = 24


def summary(batch: Batch, zone: ZoneInfo) -> str:
    return _summary(batch.series, "estimate" if batch.estimated else "value", batch.unit, zone)


def _summary(series: Series, noun: str, unit: str, zone: ZoneInfo) -> str:
    first, last = (f"{local(int(time), zone):%Y-%m-%d %H:%M}" for time in (series.starts[0], series.ends[-1]))
    gaps = int((series.starts[1:] > series.ends[:-1]).sum())
    text = f"{counted(len(series), noun)} in {unit}, {first} to {last} {zone.key}"
    return text + (f", with {counted(gaps, 'gap')}" if gaps else "")


def series_json(series: Series, key: str, zone: ZoneInfo) -> str:
    """One row a line. Formatted without the json module for speed: ten years are 350,000 rows."""
    text = cache(lambda time: iso(time, zone))
    rows = (
        f'{{"start": "{text(a)}", "end": "{text(b)}", "{key}": {round(value, 12)}}}' for a, b, value in series
    )
    return "[\n" + ",\n".join(rows) + "\n]"


def rows_json(batches: Sequence[Batch], key: str, zone: ZoneInfo) -> list[dict[str, Any]]:
    points = sorted(((point, batch) for batch in batches for point in batch.series), key=lambda pair: pair[0])
    return [
        {"start": iso(point.start, zone), "end": iso(point.end, zone), key: round(point.value, 12)}
        | {"unit": batch.unit, "source": batch.source, "estimated": batch.estimated}
        for point, batch in points
    ]


def print_load(load_kw: Series, zone: ZoneInfo) -> None:
    _print_days(load_kw, "kW", [("file", load_kw)], zone)
    click.echo(f"{load_kw.values @ (load_kw.ends - load_kw.starts) / HOUR:.3f} kWh in all")


def print_days(batches: Sequence[Batch], zone: ZoneInfo) -> None:
    sources = [
        (b.source + " (estimated)" * (b.estimated and b.source != "estimate"), b.series) for b in batches
    ]
    _print_days(reduce(Series.updated, (batch.series for batch in batches)), batches[0].unit, sources, zone)


def _print_days(whole: Series, unit: str, sources: Sequence[tuple[str, Series]], zone: ZoneInfo) -> None:
    """A row for each day, or for each month of a long span, all drawn to one scale."""
    from edge.cli.terminal import Table, bars, console

    by_month = whole.ends[-1] - whole.starts[0] > _MOST_DAYS * DAY
    step, rows = month_start if by_month else day_start, []
    start = step(int(whole.starts[0]), zone)
    while start < whole.ends[-1]:
        rows.append((start, end := step(start, zone, 1)))
        start = end
    means = np.array([_means(whole, start, end) for start, end in rows])
    table = Table(
        "Month" if by_month else "Day",
        "" if by_month else "0     6     12    18",
        "Least",
        "Mean",
        "Most",
        "Source",
    )
    for (start, end), drawn in zip(rows, bars(means), strict=True):
        if len(part := whole.between(start, end)):
            figures = (
                part.values.min(),
                np.average(part.values, weights=part.ends - part.starts),
                part.values.max(),
            )
            table.row(
                f"{local(start, zone):%Y-%m-%d}"[: 7 if by_month else 10],
                drawn,
                *(f"{one:.4g}" for one in figures),
                ", ".join(name for name, series in sources if len(series.between(start, end))),
            )
    console.print(_summary(whole, "value", unit, zone))
    console.print(table)


def _means(series: Series, start: Instant, end: Instant) -> list[float]:
    edges = np.linspace(start, end, _BARS + 1).astype(np.int64)
    part = series.between(start, end)
    hours = Series(part.starts, part.ends, np.ones(len(part))).totals(edges)
    return list(np.where(hours > 1e-9, part.totals(edges) / np.maximum(hours, 1e-9), np.nan))
