"""Which of a table's columns hold the times and the values."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from edge.domain.errors import BadInput
from edge.tables.dates import EUROPEAN_ZONES, date_in
from edge.tables.numbers import is_missing, is_number
from edge.tables.table import Progress, Table, read_table
from edge.tables.units import Quantity, Unit, subject, words


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DATE = _set("date day datum dag dato startdatum slutdatum")
_START = _set("start from begin starts från fra starttid startdatum starttime")
_END = _set("end ends to until stop till til slut sluttid slutdatum endtime")
_TIME = (
    _DATE
    | _START
    | _END
    | _set("time timestamp datetime hour period interval mtu changed updated")
    | _set("tid tidpunkt tidsstämpel tidsperiod timme klockslag kl intervall")
)
_ZONES = {name: place for *names, _, place in EUROPEAN_ZONES for name in names}
_FILLERS = _set("utc gmt local lokal svensk normaltid dk delivery last at of and och unix epoch s ms iso")
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-](?:0?\d|1[0-4]))(?::?([0-5]\d))?\b", re.IGNORECASE)
_SUMMARY = _set("sum summa total totalt min max mean average medel medelvärde snitt")
_UNIT_COLUMNS = _set("unit enhet currency valuta")
# Nord Pool's portal writes "SE3 Price (EUR)", and means per MWh.
_NORD_POOL_PRICE = re.compile(r"(price \([a-z]{3})\)", re.IGNORECASE)
_SECOND_CHOICE = _set("intraday direct production produktion export")


@dataclass(frozen=True)
class TimeColumns:
    start: list[int]
    """One column, or that of dates and then that of times of day."""
    end: list[int]
    zone: tzinfo | None
    """The time zone that the heading names, if any."""


def read_timed(path: Path, example: str, progress: Progress = None) -> tuple[Table, TimeColumns]:
    """Reads a table without its summary rows, and finds its columns of times."""
    table = _with_unit_row(read_table(path, lambda cells: any(map(_names_time, cells)), example, progress))
    if not table.rows:
        raise table.error(None, "has no values under it")
    constant(table, {"entity_id"})  # Home Assistant exports several sensors into one file.
    columns = _time_columns(table)
    keep = [not _is_summary(row[columns.start[0]] or row[0]) for row in table.rows]
    # Where ENTSO-E lists two auctions, the first is the coupled day-ahead market.
    for column in _called(table, {"sequence"}):
        keep = [kept and row[column][-1:] != "2" for kept, row in zip(keep, table.rows, strict=True)]
    if not any(keep):
        raise table.error(None, "has no values under it")
    return table.where(keep), columns


def _is_summary(text: str) -> bool:
    return text[:1].isalpha() and not _SUMMARY.isdisjoint(words(text)[:1])


def _with_unit_row(table: Table) -> Table:
    """Some exports put the units in a row of their own."""
    first = table.rows[0] if table.rows else ()
    if not first or any(is_number(cell) or date_in(cell) or cell[:1].isdigit() for cell in first):
        return table
    headings = tuple(f"{heading} {unit}".strip() for heading, unit in zip(table.headings, first, strict=True))
    if not any(map(_names_time, headings)):
        return table
    return replace(table, headings=headings, lines=table.lines[1:], rows=table.rows[1:])


def _names_time(heading: str) -> bool:
    # Other words are not let through, since "PST" or "published" would change what the times mean.
    named = set(words(_OFFSET.sub("", heading))) - _FILLERS - set(_ZONES)
    return bool(named) and named <= _TIME


def _names_date(heading: str) -> bool:
    named = _TIME.intersection(words(heading)) - {"start", "end"}
    return bool(named) and named <= _DATE


def _zone(heading: str) -> tzinfo | None:
    if offset := _OFFSET.search(heading):
        return timezone(timedelta(hours=int(offset[1]), minutes=int(offset[1][0] + (offset[2] or "0"))))
    for word in words(heading):
        if word in _ZONES:
            return ZoneInfo(_ZONES[word])
        if word in ("utc", "gmt"):
            return UTC
        if word == "normaltid":
            return timezone(timedelta(hours=1))
    return None


def _time_columns(table: Table) -> TimeColumns:
    named = [column for column, heading in enumerate(table.headings) if _names_time(heading)]
    named = [column for column in named if any(row[column] for row in table.rows)] or named
    ends = [column for column in named if not _END.isdisjoint(words(table.headings[column]))]
    start = _one_time(table, [column for column in named if column not in ends])
    if not start:
        raise table.error(None, f"has only end times, {table.listed(ends)}; add a column of start times")
    zones = [zone for column in start if (zone := _zone(table.headings[column]))]
    zone = zones[0] if zones else None
    ends = [column for column in ends if _zone(table.headings[column]) in (zone, None)]
    return TimeColumns(start, _one_time(table, ends), zone)


def _one_time(table: Table, columns: list[int]) -> list[int]:
    dates = [column for column in columns if _names_date(table.headings[column])]
    others = [column for column in columns if column not in dates]
    # The same time may stand both in UTC and as local time, or both in full and as an hour.
    others = _preferring(others, lambda column: _zone(table.headings[column]) is UTC)
    others = _preferring(others, lambda column: bool(date_in(table.rows[0][column])))
    dates = _preferring(dates, lambda column: bool(date_in(table.rows[0][column])))
    if len(dates) > 1 or len(others) > 1:
        raise table.error(None, f"has several columns of times, {table.listed(columns)}; keep one")
    return dates + others


def value_column(
    table: Table, quantity: Quantity, unit: str | None, column: str | None, currency: str | None = None
) -> tuple[int, Unit]:
    """`unit` and `column` are the user's options. If several columns fit, `currency` decides."""
    if unit and not quantity.unit(unit):
        raise BadInput(f"{table.path}: --unit {unit!r:.40} is not a unit like {quantity.examples}")
    columns = [index for index, heading in enumerate(table.headings) if heading and not _names_time(heading)]
    if not columns:
        raise table.error(None, f"has no column of values; write it like {quantity.heading}")
    columns = _asked_for(table, columns, column) if column else columns
    columns = _preferring(columns, lambda index: not all(map(is_missing, {*table.column(index)})))
    units = _units(table, columns, quantity, unit)
    found = _preferring(units, lambda index: _SECOND_CHOICE.isdisjoint(words(table.headings[index])))
    found = _preferring(found, lambda index: currency in units[index].currencies)
    # Headings that differ only in their unit hold the same thing.
    if len({subject(table.headings[index]) for index in found}) > 1 or _has_twins(table, found):
        raise table.error(None, f"has several columns of values, {table.listed(found)}; choose with --column")
    return found[0], units[found[0]]


def constant(table: Table, names: Collection[str]) -> str:
    """The one value that each named column has in every row. Refuses a column whose value changes."""
    said = []
    for column in _called(table, names):
        texts = [text.lower() for text in table.column(column)]
        distinct = [text for text in dict.fromkeys(texts) if not is_missing(text)]
        if len(distinct) > 1:
            cause = f"{table.listed([column])} changes from {distinct[0]!r:.50} to {distinct[1]!r:.50}"
            raise table.error(texts.index(distinct[1]), f"{cause}; keep the rows of one")
        said += distinct
    return " ".join(said)


def _units(table: Table, columns: list[int], quantity: Quantity, given: str | None) -> dict[int, Unit]:
    """A heading, a column of units and the user may each tell a part, and must agree."""
    labels = {column: table.headings[column] for column in columns}
    if any("delivery start" in heading.lower() for heading in table.headings):
        labels = {column: _NORD_POOL_PRICE.sub(r"\1/MWh)", label) for column, label in labels.items()}
    numeric = _preferring(columns, lambda column: any(is_number(row[column]) for row in table.rows[:1000]))
    columns = [column for column in columns if quantity.unit(labels[column])] or numeric
    told = [text for text in (constant(table, _UNIT_COLUMNS), given) if text]
    units = {}
    for column in columns:
        parts = [labels[column], *told]
        if unit := quantity.unit(" ".join(parts)):
            whole = [
                one for one in map(quantity.unit, parts) if one and (one.currencies or not unit.currencies)
            ]
            if all(one.divisor == unit.divisor for one in whole):
                units[column] = unit
    if not units and (given or any(quantity.unit(labels[column]) for column in columns)):
        raise table.error(None, f"the unit {' '.join(told)!r:.40} does not go with {table.listed(columns)}")
    if not units:
        cause = f"no heading in {table.listed(columns)} names a known unit"
        raise table.error(None, f"{cause}; give --unit, such as {quantity.examples}")
    return units


def _asked_for(table: Table, columns: list[int], name: str) -> list[int]:
    found = [column for column in columns if set(words(name)) <= set(words(table.headings[column]))]
    if not found:
        raise table.error(None, f"--column {name!r:.40} is not among {table.listed(columns)}")
    return _preferring(found, lambda column: words(name) == words(table.headings[column]))


def _has_twins(table: Table, columns: list[int]) -> bool:
    return len({table.headings[column].lower() for column in columns}) < len(columns)


def _called(table: Table, names: Collection[str]) -> list[int]:
    return [column for column, heading in enumerate(table.headings) if "_".join(words(heading)) in names]


def _preferring(columns: Collection[int], is_better: Callable[[int], bool]) -> list[int]:
    return [column for column in columns if is_better(column)] or list(columns)
