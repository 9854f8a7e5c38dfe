"""Prices, CO2, meter history and power traces from a user's file."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.errors import BadInput
from edge.domain.series import Series
from edge.domain.time import Floats, Instant
from edge.feeds.feed import FeedError
from edge.feeds.meter_history import mean_kw
from edge.tables.columns import constant, read_timed, value_column
from edge.tables.dates import DateOrder
from edge.tables.numbers import numbers
from edge.tables.table import Progress
from edge.tables.timeline import timeline
from edge.tables.units import CO2, LOAD, PRICE, TRACE, Quantity, Unit, words

_MOST_MACHINE_KW = 50


@dataclass(frozen=True)
class Hints:
    """Options from the user for what a file does not state."""

    unit: str | None = None
    column: str | None = None
    date_order: DateOrder | None = None


NO_HINTS = Hints()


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
) -> PriceFile:
    """Prices per kWh. With a site's `currency`, that column is taken, and a file without it is refused."""
    series, unit = _stepped(path, zone, hints, PRICE, tick, currency)
    if currency and unit.currencies and currency not in unit.currencies:
        named = " or ".join(unit.currencies)
        cause = f"has prices in {named}, but the site's currency is {currency}"
        raise BadInput(f"{path}: {cause}; download them in {currency}")
    return PriceFile(series, unit.currencies)


def read_co2(path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS, tick: Progress = None) -> Series:
    return _stepped(path, zone, hints, CO2, tick)[0]


def read_load(path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS, tick: Progress = None) -> Series:
    """A meter's history as mean kW."""
    table, times = read_timed(path, LOAD.heading, tick)
    column, unit = value_column(table, LOAD, hints.unit, hints.column)
    label = f"{table.headings[column]} {hints.unit or ''}"
    return mean_kw(timeline(table, times, zone, hints.date_order), numbers(table, column, unit), unit, label)


def read_trace(path: Path, zone: ZoneInfo | None, hints: Hints = NO_HINTS) -> tuple[Floats, Floats]:
    """Rising epoch seconds, and watts. With no zone, local times count as UTC, which keeps the shape."""
    table, times = read_timed(path, TRACE.heading)
    sensor = words(constant(table, {"entity_id"}))
    # Home Assistant names no unit, but a machine's power sensor that reads over 50 must be in W.
    presumed = "W" if not hints.unit and {"power", "effekt"} & set(sensor) else None
    column, unit = value_column(table, TRACE, hints.unit or presumed, hints.column)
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
) -> tuple[Series, Unit]:
    table, times = read_timed(path, quantity.heading, tick)
    column, unit = value_column(table, quantity, hints.unit, hints.column, currency)
    return timeline(table, times, zone, hints.date_order).series(numbers(table, column, unit)), unit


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
