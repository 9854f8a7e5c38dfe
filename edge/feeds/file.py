"""Prices, CO2, meter history and power traces from a user's file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.errors import BadInput
from edge.domain.series import Series
from edge.domain.tariff import Tariff
from edge.domain.time import Floats, Instant
from edge.feeds.feed import FeedError
from edge.feeds.meter_history import mean_kw
from edge.tables.columns import called, constant, has_only_dates, read_timed
from edge.tables.dates import DateOrder
from edge.tables.numbers import numbers
from edge.tables.rows import chosen_rows, side_by_side
from edge.tables.table import Progress, Table
from edge.tables.timeline import LongSteps, timeline
from edge.tables.units import CO2, LOAD, PRICE, TRACE, Quantity, Unit, words
from edge.tables.values import value_columns
from edge.tables.vocabulary import HIGH

_MOST_MACHINE_KW = 50


@dataclass(frozen=True)
class Hints:
    """Options from the user for what a file does not state."""

    unit: str | None = None
    column: str | None = None
    date_order: DateOrder | None = None
    keeps_vat: bool = False  # For a tariff that adds no VAT, prices that include it are right as they are.

    def for_tariff(self, tariff: Tariff) -> "Hints":
        return replace(self, keeps_vat=not tariff.adds_vat)


NO_HINTS = Hints()
Tell: TypeAlias = Callable[[str], None] | None
"""A callback that gets each note on what was presumed or left out."""


@dataclass(frozen=True)
class PriceFile:
    series: Series
    currencies: tuple[str, ...]
    """The currencies that the heading can mean: several for kr, and none if it names no money."""

    @property
    def currency(self) -> str | None:
        return self.currencies[0] if len(self.currencies) == 1 else None


def read_prices(
    path: Path,
    zone: ZoneInfo | None,
    hints: Hints = NO_HINTS,
    currency: str | None = None,
    tick: Progress = None,
    tell: Tell = None,
) -> PriceFile:
    """Prices per kWh. With a site's `currency`, that column is taken, and a file without it is refused."""
    series, unit = _stepped(path, zone, hints, PRICE, tick, currency, tell)
    if currency and unit.currencies and currency not in unit.currencies:
        named = " or ".join(unit.currencies)
        cause = f"has prices in {named}, but the site's currency is {currency}"
        other = f"convert them in a spreadsheet and write {currency} in the heading"
        raise BadInput(f"{path}: {cause}; download them in {currency}, or {other}")
    return PriceFile(series, unit.currencies)


def read_co2(path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS, tick: Progress = None) -> Series:
    return _stepped(path, zone, hints, CO2, tick)[0]


def read_load(
    path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS, tick: Progress = None, tell: Tell = None
) -> Series:
    """The power bought, as mean kW."""
    table, times = read_timed(path, LOAD.heading, tick)
    if has_only_dates(table, times):
        raise LongSteps(str(table.error(None, "has dates but no times of day, and so no hourly values")))
    chosen = chosen_rows(table, times, LOAD, hints.column)
    table = chosen.table
    columns, unit = value_columns(table, LOAD, hints.unit, chosen.column)
    registers = np.array([numbers(table, column, unit) for column in columns])
    names = [table.headings[column] for column in columns]
    if chosen.register_column is not None:
        names = [*dict.fromkeys(table.column(chosen.register_column))]
        table, registers = side_by_side(table, times, chosen.register_column, registers.sum(axis=0))
    # A high and a low rate take turns. Two powers that mostly come together are a maximum and a minimum.
    overlap = ((registers > 0).sum(axis=0) > 1).mean()
    if not unit.is_energy and any(map(HIGH.are_in, names)) and overlap > 0.5:
        cause = "has a high and a low power at the same time, which cannot be added"
        raise table.error(None, f"{cause}; choose the mean with --column")
    label = f"{table.headings[columns[0]]} {hints.unit or ''}"
    load_kw = mean_kw(timeline(table, times, zone, hints.date_order), registers, unit, label)
    _tell(table, tell)
    return load_kw


def read_trace(path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS) -> tuple[Floats, Floats]:
    """Rising epoch seconds, and watts. With no zone, local times count as UTC, which keeps the shape."""
    table, times = read_timed(path, TRACE.heading)
    sensor = words(constant(table, called(table, "entity_id")))
    # Home Assistant names no unit, but a machine's power sensor that reads over 50 must be in W.
    presumed = "W" if not hints.unit and {"power", "effekt"} & set(sensor) else None
    [column], unit = value_columns(table, TRACE, hints.unit or presumed, hints.column)
    watts, line = numbers(table, column, unit), timeline(table, times, zone or UTC, hints.date_order)
    rows = line.in_order(watts, last_wins=True)
    rows = rows[~np.isnan(watts[rows])]
    if presumed and watts[rows].max() <= _MOST_MACHINE_KW:
        raise table.error(None, "does not show whether the power is in W or kW; give --unit")
    return line.starts[rows], np.maximum(watts[rows], 0.0)


def _stepped(
    path: Path,
    zone: ZoneInfo | None,
    hints: Hints,
    quantity: Quantity,
    tick: Progress,
    currency: str | None = None,
    tell: Tell = None,
) -> tuple[Series, Unit]:
    table, times = read_timed(path, quantity.heading, tick)
    chosen = chosen_rows(table, times, quantity, hints.column)
    table = chosen.table
    [column], unit = value_columns(table, quantity, hints.unit, chosen.column, currency, hints.keeps_vat)
    line, values = timeline(table, times, zone, hints.date_order), numbers(table, column, unit)
    series = line.series(line.without_fillers(values) if (values[line.skipped] == 0).any() else values)
    _tell(table, tell)
    return series, unit


def _tell(table: Table, tell: Tell) -> None:
    if tell:
        for note in table.notes:
            tell(f"{table.path}: {note}")


class _FileFeed:
    name = "file"

    def __init__(self, path: Path, read: Callable[[], Series]) -> None:
        self._path = path
        self._read = read
        self._version: tuple[int, ...] = ()
        self._series = Series.of()

    def fetch(self, start: Instant, end: Instant) -> Series:
        try:
            stat = self._path.stat()
            version = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
            if version != self._version:
                self._series, self._version = self._read(), version
        except OSError as error:
            raise FeedError(f"{self._path}: cannot be read: {error.strerror}") from None
        except BadInput as error:
            raise FeedError(str(error)) from None
        return self._series.between(start, end)


class PriceFileFeed(_FileFeed):
    def __init__(self, path: Path, currency: str, zone: ZoneInfo | None, hints: Hints = NO_HINTS) -> None:
        super().__init__(path, lambda: read_prices(path, zone, hints, currency).series)


class Co2FileFeed(_FileFeed):
    def __init__(self, path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS) -> None:
        super().__init__(path, lambda: read_co2(path, zone, hints))
