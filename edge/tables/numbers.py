"""A table's column as numbers, whichever decimal mark it has."""

import re
from collections.abc import Collection

import numpy as np

from edge.domain.time import Floats
from edge.tables.table import Table
from edge.tables.units import Unit, repeats_unit

_MISSING = {
    "",
    "-",
    "–",
    "—",
    "n/e",
    "n/a",
    "#n/a",
    "#saknas!",
    "na",
    "null",
    "none",
    "unavailable",
    "unknown",
}
_NUMBER = {
    mark: re.compile(
        rf"[+−–-]?(([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(f"{mark}−–", ".--", f"{group} '’") for mark, group in (".,", ",.")}
# The decimal mark that goes with a separator. A workbook has no separator.
_USUAL_MARK = {",": ".", "": ".", ";": ","}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def numbers(table: Table, column: int, unit: Unit) -> Floats:
    """The values in the product's own unit, with NaN for a missing one."""
    texts = _without_symbol(table.column(column), table.headings[column])
    distinct = [text for text in dict.fromkeys(texts) if not is_missing(text)]
    mark = _decimal_mark(table, texts, distinct, unit)
    known = {text: _number(text, mark) / unit.divisor for text in distinct}
    for text, value in known.items():
        if not unit.lowest <= value <= unit.highest:
            span = f"{unit.lowest * unit.divisor:g} to {unit.highest * unit.divisor:g}"
            raise table.error(texts.index(text), f"{text!r:.40} is outside {span}; is the unit right?")
    # Rounding removes the division's floating-point error, as in 0.004849999999999999.
    return np.array([known.get(text, np.nan) for text in texts]).round(12)


def _without_symbol(texts: list[str], heading: str) -> list[str]:
    """Strips a unit such as "kr", which a spreadsheet saves in each cell that has a currency format."""
    shown = re.search(r"[€£]|[^\W\d][^\d\s]*", next((text for text in texts if not is_missing(text)), ""))
    if not shown or not repeats_unit(shown[0], heading):
        return texts
    symbol = re.compile(rf"(?:^|(?<=^[-−])){re.escape(shown[0])} ?| ?{re.escape(shown[0])}$")
    return [text if is_missing(text) else symbol.sub("", text) for text in texts]


def _decimal_mark(table: Table, texts: list[str], distinct: list[str], unit: Unit) -> str:
    """The decimal mark that fits every value in the column."""
    marks, shown_by = ".,", ""
    for text in distinct:
        fitting = "".join([mark for mark in marks if _NUMBER[mark].fullmatch(text)])
        if not fitting:
            cause = "is not a number; leave a missing value empty"
            if is_number(text):
                cause = f"has another decimal mark than line {table.lines[texts.index(shown_by)]}"
            raise table.error(texts.index(text), f"{text!r:.40} {cause}")
        if fitting != marks:
            marks, shown_by = fitting, text
    marked = [text for text in distinct if "." in text or "," in text]
    if len(marks) == 1 or not marked:
        return marks[0]
    # Every value with a mark is now like 1,234 or 1.234, where the mark could also group thousands.
    if (usual := _USUAL_MARK.get(table.separator)) and usual in marked[0]:
        return usual
    believable = [mark for mark in marks if _is_believable(marked, mark, unit)]
    if len(believable) > 1:
        fix = "drop the thousands mark, or write two or four decimals"
        raise table.error(texts.index(marked[0]), f"{marked[0]!r:.40} can be read in two ways; {fix}")
    return believable[0] if believable else "."


def _is_believable(texts: Collection[str], mark: str, unit: Unit) -> bool:
    return all(unit.lowest <= _number(text, mark) / unit.divisor <= unit.highest for text in texts)


def _number(text: str, mark: str) -> float:
    return float(text.translate(_TO_PYTHON[mark]))
