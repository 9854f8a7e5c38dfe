"""Which of a table's columns hold the values, and in what unit."""

import re
from dataclasses import replace

import numpy as np

from edge.domain.errors import BadInput
from edge.tables import vocabulary as terms
from edge.tables.columns import constant, is_unit_column, names_time, preferring
from edge.tables.numbers import is_missing, is_number, numbers
from edge.tables.rows import are_registers
from edge.tables.table import Table
from edge.tables.units import ANY_NUMBER, LOAD, PRICE, Quantity, Unit, subject, words
from edge.tables.vat import includes_vat, mentions_vat, vat_rate

# Nord Pool's portal writes "SE3 Price (EUR)", and means per MWh.
_NORD_POOL_PRICE = re.compile(r"(price \([a-z]{3})\)", re.IGNORECASE)
_AMOUNT_WITH_UNIT = re.compile(r"\d[ ;]*[km]?wh?\b", re.IGNORECASE)
_SERIAL_NUMBER = re.compile(r"\d{13,}")
# Less than this in an hour cannot be a building's Wh, so it is kWh.
_MOST_PRESUMED_KWH = 50


def value_columns(
    table: Table,
    quantity: Quantity,
    unit: str | None,
    column: str | None,
    currency: str | None = None,
    keeps_vat: bool = False,
) -> tuple[list[int], Unit]:
    """One column, or a meter's registers, which are to be added.

    `unit` and `column` are the user's options. If several columns fit, `currency` decides.
    VAT is taken off a price, unless `keeps_vat`.
    """
    if unit and not quantity.unit(unit):
        raise BadInput(f"{table.path}: --unit {unit!r:.40} is not a unit like {quantity.examples}")
    headings = table.headings
    columns = [index for index, heading in enumerate(headings) if heading and not names_time(heading)]
    if not columns:
        raise table.error(None, f"has no column of values; write it like {quantity.heading}")
    columns = _asked_for(table, columns, column) if column else columns
    columns = preferring(columns, lambda index: not all(map(is_missing, {*table.column(index)})))
    units = _units(table, columns, quantity, unit)
    found = _bought(table, [*units], is_asked=bool(column)) if quantity is LOAD else [*units]
    found = preferring(found, lambda index: not terms.SECOND_CHOICE.are_in(headings[index]))
    found = preferring(found, lambda index: currency in units[index].currencies)
    found = preferring(found, lambda index: not includes_vat(headings[index]))
    if quantity is LOAD and _are_one_meter(table, found, units):
        return found, units[found[0]]
    # Headings that differ only in their unit hold the same thing.
    if len({subject(headings[index]) for index in found}) > 1 or _has_twins(table, found):
        raise table.error(None, f"has several columns of values, {table.listed(found)}; choose with --column")
    chosen = units[found[0]]
    if quantity is PRICE and not keeps_vat:
        chosen = _without_vat(table, found[0], chosen, unit or "")
    return found[:1], chosen


def _bought(table: Table, columns: list[int], is_asked: bool) -> list[int]:
    """Of a meter's columns, those most likely to hold the power bought."""
    names = table.headings
    for column in (column for column, name in enumerate(names) if terms.HEAT_OF_GAS.are_in(name)):
        if not is_asked:
            raise table.error(None, f"{table.listed([column])} shows that these are readings of gas")
    kept = [
        column
        for column in columns
        if not terms.SOLD.are_in(names[column]) and not terms.NOT_ELECTRICITY.are_in(names[column])
    ]
    if not kept and not is_asked:
        cause = f"{table.listed(columns)} is not electricity that was bought"
        raise table.error(None, f"{cause}; to read it even so, name it with --column")
    kept = kept or columns
    best = preferring(kept, lambda column: not terms.STATISTIC.are_in(names[column]))
    for kind in (terms.BOUGHT, terms.USED):
        best = preferring(best, lambda column: kind.are_in(names[column]))  # noqa: B023
    best = preferring(best, lambda column: not terms.COUNTER.are_in(names[column]))
    registers = [column for column in best if terms.REGISTER.are_in(names[column])]
    if len(registers) == len(best) == 1:
        # A register must not be read without its fellow, whose heading may be misspelt.
        return [column for column in kept if terms.REGISTER.are_in(names[column])]
    return registers if are_registers([names[column] for column in registers]) else best


def _are_one_meter(table: Table, columns: list[int], units: dict[int, Unit]) -> bool:
    names = [table.headings[column] for column in columns]
    return are_registers(names) and len({units[column] for column in columns}) == 1


def _units(table: Table, columns: list[int], quantity: Quantity, given: str | None) -> dict[int, Unit]:
    """A heading, a column of units and the user may each tell a part, and must agree."""
    labels = {column: table.headings[column] for column in columns}
    if any("delivery start" in heading.lower() for heading in table.headings):
        labels = {column: _NORD_POOL_PRICE.sub(r"\1/MWh)", label) for column, label in labels.items()}
    named = [column for column in columns if quantity.unit(labels[column])]
    columns = named or _amounts(table, columns)
    told = [text for text in (_in_unit_columns(table), given) if text]
    units = _agreeing(labels, columns, quantity, told)
    if not units and not named and not given:
        units = _agreeing(labels, columns, quantity, told + _in_titles(table, quantity))
        if not units and not quantity.unit(" ".join(told)):
            units = _presumed(table, columns, quantity, " ".join(told))
    if not units and (given or named):
        raise table.error(None, f"the unit {' '.join(told)!r:.40} does not go with {table.listed(columns)}")
    if not units:
        cause = f"found no known unit for {table.listed(columns)}"
        raise table.error(None, f"{cause}; give --unit, such as {quantity.examples}")
    return units


def _amounts(table: Table, columns: list[int]) -> list[int]:
    """The columns of numbers, but for those that identify a meter or a product."""
    sample, names = table.rows[:1000], table.headings
    found = preferring(columns, lambda column: any(is_number(row[column]) for row in sample))
    found = preferring(found, lambda column: not _SERIAL_NUMBER.fullmatch(sample[0][column]))
    kinds = terms.AMOUNT, terms.BOUGHT, terms.USED, terms.REGISTER
    others = [column for column in found if not any(kind.are_in(names[column]) for kind in kinds)]
    codes = [one for one in others if terms.IDENTITY.are_in(names[one]) or terms.QUALITY.are_in(names[one])]
    return preferring(found, lambda column: column not in codes)


def _agreeing(
    labels: dict[int, str], columns: list[int], quantity: Quantity, told: list[str]
) -> dict[int, Unit]:
    units = {}
    for column in columns:
        parts = [labels[column], *told]
        if unit := quantity.unit(" ".join(parts)):
            whole = [
                one for one in map(quantity.unit, parts) if one and (one.currencies or not unit.currencies)
            ]
            if all(one.divisor == unit.divisor for one in whole):
                units[column] = unit
    return units


def _in_unit_columns(table: Table) -> str:
    return constant(table, [one for one in range(len(table.headings)) if is_unit_column(table, one)])


def _in_titles(table: Table, quantity: Quantity) -> list[str]:
    # "Fuse: 11 kW" does not give the unit of the values.
    return [title for title in table.titles if quantity.unit(title) and not _AMOUNT_WITH_UNIT.search(title)]


def _presumed(table: Table, columns: list[int], quantity: Quantity, told: str) -> dict[int, Unit]:
    """Units that no text states, but that the size of the values settles."""
    names = {column: f"{table.headings[column]} {told}" for column in columns}
    if quantity is PRICE:
        spot = {one: PRICE.unit(f"{name} MWh") for one, name in names.items() if terms.SPOT.are_in(name)}
        units = {one: unit for one, unit in spot.items() if unit and unit.currencies and unit.divisor == 1000}
        if any((abs(numbers(table, one, ANY_NUMBER)) > unit.highest).any() for one, unit in units.items()):
            table.notes.append(
                "The file names no unit of energy. Its prices are too high for kWh, so they are per MWh."
            )
            # The market clears in euros, and other currencies are converted from them.
            return dict(sorted(units.items(), key=lambda pair: pair[1].currencies != ("EUR",)))
    if quantity is LOAD and not told:
        used = [
            one
            for one, name in names.items()
            if terms.USED.are_in(name) and not re.search(r"%|€|\bkr\b", name)
        ]
        values = np.nan_to_num([numbers(table, column, ANY_NUMBER) for column in used])
        if (values % 1).any() and np.median(values.sum(axis=0)) < _MOST_PRESUMED_KWH:
            return dict.fromkeys(used, replace(ANY_NUMBER, is_energy=True, is_presumed=True))
    return {}


def _without_vat(table: Table, column: int, unit: Unit, given: str) -> Unit:
    """The heading is believed first, then the rows' labels, then the titles. The user may give the rate."""
    near = [*filter(mentions_vat, (table.headings[column], _in_unit_columns(table), *table.rows[0]))]
    titles = [*filter(mentions_vat, table.titles)]
    if not near and len({*map(includes_vat, titles)}) > 1:
        if vat_rate(given) is None:
            fix = 'say which holds, as in --unit "öre/kWh incl. 25% VAT" or --unit "öre/kWh 0% VAT"'
            raise table.error(None, f"the lines above it disagree on VAT; {fix}")
        titles = []
    said = [*near, *titles, given][0]
    if not includes_vat(said):
        return unit
    rate = vat_rate(said) if vat_rate(given) is None else vat_rate(given)
    if rate is None:
        cause = f"{said!r:.60} says that the prices include VAT, which the tariff would add again"
        fix = 'download them without VAT, or give their unit and rate, as in --unit "öre/kWh incl. 25% VAT"'
        raise table.error(None, f"{cause}; {fix}. For the service, that is the key unit under [prices]")
    table.notes.append(f"VAT of {rate * 100:g} % is taken off the prices, since the tariff adds it.")
    return replace(unit, divisor=unit.divisor * (1 + rate))


def _asked_for(table: Table, columns: list[int], name: str) -> list[int]:
    found = [column for column in columns if set(words(name)) <= terms.names_in(table.headings[column])]
    if not found:
        raise table.error(
            None, f"--column {name!r:.40} is not among {table.listed(columns)}, nor a row's label"
        )
    return preferring(found, lambda column: words(name) == words(table.headings[column]))


def _has_twins(table: Table, columns: list[int]) -> bool:
    return len({table.headings[column].lower() for column in columns}) < len(columns)
