"""Rows from a user's CSV file, whatever tool saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from edge.domain.errors import BadInput
from edge.files import read_text

LIMIT_MB = 10
MOST_ROWS = 250_000
_MOST_TITLE_ROWS = 20
_SEPARATORS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group} ']\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    heading: Row
    rows: list[Row]
    """Each as wide as the heading."""

    def fault(self, row: Row, cause: str) -> BadInput:
        return BadInput(f"{self.path}: line {row.line}: {cause}")

    def numbers(self, column: int, believable: Callable[[float], bool]) -> list[float | None]:
        """The column's values, with None for an empty cell. The column as a whole shows its decimal mark."""
        texts = [row.cells[column].replace("−", "-") for row in self.rows]
        marks, shown_at = ".,", self.heading.line
        for row, text in zip(self.rows, texts, strict=True):
            fitting = "".join(mark for mark in marks if not text or _NUMBER[mark].fullmatch(text))
            if not fitting and any(pattern.fullmatch(text) for pattern in _NUMBER.values()):
                raise self.fault(row, f"{text!r:.40} has another decimal mark than line {shown_at}")
            if not fitting:
                raise self.fault(row, f"{text!r:.40} is not a number; leave a missing value empty")
            if fitting != marks:
                marks, shown_at = fitting, row.line
        if len(marks) > 1:
            marks = self._likely_mark(texts, believable)
        return [_number(text, marks) if text else None for text in texts]

    def _likely_mark(self, texts: list[str], believable: Callable[[float], bool]) -> str:
        """For a column whose only marks are as in 1,234 or 1.234."""
        for row, text in zip(self.rows, texts, strict=True):
            if "." in text and self.separator == ",":
                break
            if "." in text or "," in text:
                marks = [mark for mark in ".," if believable(_number(text, mark))]
                if len(marks) > 1:
                    fix = "drop the thousands mark, or write two or four decimals"
                    raise self.fault(row, f"{text!r:.40} can be read in two ways; {fix}")
                return marks[0] if marks else "."
        return "."


def read_table(path: Path, is_heading: Callable[[list[str]], bool], example: str) -> Table:
    """The rows under the first one that `is_heading`, which also shows the separator."""
    text = unicodedata.normalize("NFKC", read_text(path, LIMIT_MB)).translate(_INVISIBLE)
    found = [(row, mark) for mark in _SEPARATORS if (row := _heading(path, text, mark, is_heading))]
    if not found:
        raise BadInput(
            f"{path}: has no heading in its first {_MOST_TITLE_ROWS} rows; write it like {example}"
        )
    heading, separator = max(found, key=lambda pair: (pair[0].line, len(pair[0].cells)))
    table = Table(path, separator, heading, [])
    width = len(heading.cells)
    for row in _rows(path, text, separator):
        if row.line <= heading.line or row.cells == heading.cells:
            continue
        if len(row.cells) > width:
            fix = "; put a decimal comma in quotes" if separator == "," else ""
            raise table.fault(row, f"has {len(row.cells)} cells, but the heading has {width}{fix}")
        if len(table.rows) == MOST_ROWS:
            raise BadInput(f"{path}: has more than the limit of {MOST_ROWS} rows")
        table.rows.append(Row(row.line, row.cells + [""] * (width - len(row.cells))))
    return table


def _heading(path: Path, text: str, separator: str, is_heading: Callable[[list[str]], bool]) -> Row | None:
    try:
        first = islice(_rows(path, text, separator), _MOST_TITLE_ROWS)
        return next((row for row in first if 1 < len(row.cells) <= 100 and is_heading(row.cells)), None)
    except BadInput:
        return None  # Quotes need not pair up under the wrong separator.


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            # A comment is skipped, but not a spreadsheet's #N/A or ####.
            if cells and cells[0].split()[:1] != ["#"]:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"{path}: line {line}: is not CSV ({error}); is a quote left open?") from None


def _number(text: str, mark: str) -> float:
    return float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
