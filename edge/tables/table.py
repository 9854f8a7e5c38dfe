"""Rows of text from a user's CSV or XLSX file, whatever tool saved it."""

import csv
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, islice, pairwise
from pathlib import Path
from typing import TypeAlias

from edge.domain.errors import BadInput
from edge.domain.plural import counted
from edge.files import decoded, read_bytes
from edge.tables import xlsx

LIMIT_MB = 64
MOST_LINES = 1_000_000
MOST_CELLS = 5_000_000
_MOST_COLUMNS = 100
_MOST_TITLE_ROWS = 30
_SEPARATORS = ",;\t|"
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_DATE_LIKE = r'"?\d+[-/.]\d+[-/.]\d'

Cells: TypeAlias = tuple[str, ...]
Row: TypeAlias = tuple[int, Cells]
IsHeading: TypeAlias = Callable[[Cells], bool]
Progress: TypeAlias = Callable[[float], None] | None
"""A callback that gets the share of the rows read so far, from 0 to 1."""


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    heading_line: int
    headings: Cells
    lines: list[int]
    rows: list[Cells]
    """Each as wide as the heading."""
    titles: list[str] = field(default_factory=list)
    """The lines above the heading."""
    notes: list[str] = field(default_factory=list)
    """What was presumed or left out in reading it, for the user to see."""

    def column(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def where(self, keep: Sequence[bool]) -> "Table":
        return replace(self, lines=[*compress(self.lines, keep)], rows=[*compress(self.rows, keep)])

    def error(self, row: int | None, cause: str) -> BadInput:
        """An error that names the row's line, or the heading's line if `row` is None."""
        return BadInput(f"{self.path}: line {self.heading_line if row is None else self.lines[row]}: {cause}")

    def listed(self, columns: Iterable[int]) -> str:
        return ", ".join(f"{self.headings[column]!r:.50}" for column in islice(columns, 20))


def read_table(path: Path, is_heading: IsHeading, example: str, progress: Progress = None) -> Table:
    """The table under the first row that `is_heading` accepts. That row also decides the separator."""
    data = read_bytes(path, LIMIT_MB)
    is_workbook = xlsx.is_workbook(data)
    lines, cells = xlsx.size(path, data) if is_workbook else _size(data)
    if lines > MOST_LINES:
        raise _too_many(path, MOST_LINES, "lines")
    if cells > MOST_CELLS:
        raise _too_many(path, MOST_CELLS, "cells")
    if is_workbook:
        table = _from_workbook(path, data, is_heading, progress)
    else:
        text = data.decode("mac_roman").replace("\r", "\n") if _is_from_old_mac(data) else decoded(data, path)
        del data  # Frees memory before the rows are parsed.
        text = text.rstrip("\x1a")
        table = _from_text(path, _plain(text), is_heading, progress)
    if table is None:
        cause = f"has no heading that names the needed columns in its first {_MOST_TITLE_ROWS} rows"
        raise BadInput(f"{path}: {cause}; write it like {example}")
    return table


def _size(data: bytes) -> tuple[int, int]:
    """Lines and cells, counted before the text is decoded, which takes several times its size in memory."""
    lines = max(map(data.count, b"\n\r"))
    return lines, lines + max(map(data.count, _SEPARATORS.encode()))


def _is_from_old_mac(data: bytes) -> bool:
    """Excel for Mac ended lines with CR alone, and had its own codes for å, ä, ö, ø and the like."""
    top = data[:100_000]
    is_unicode = b"\0" in top or not top.decode("utf-8", "ignore").isascii()
    if is_unicode or re.search(rb"[\n\xe4\xe5\xe6\xf6\xf8\xfc]", top):
        return False
    return bool(re.search(rb"[\x8a\x8c\x9a\x9f\xbe\xbf\xca\xdb]", top))


def _from_workbook(path: Path, data: bytes, is_heading: IsHeading, progress: Progress) -> Table | None:
    tables: dict[str, Table | None] = {}
    for name, sheet in xlsx.sheets(path, data, progress):
        rows = _sheet_rows(path, sheet)
        top = list(islice(rows, _MOST_TITLE_ROWS))
        if heading := _heading(top, is_heading):
            tables[name] = _table(path, "", heading, [*top, *rows])
        elif _heading_in_text(path, _first_column(top), is_heading):
            tables[name] = _from_text(path, _first_column([*top, *rows]), is_heading)
        if len(tables) > 1:
            raise BadInput(
                f"{path}: has a table on several sheets, {[*tables]!r:.80}; save one of them alone"
            )
    return next(iter(tables.values()), None)


def _sheet_rows(path: Path, sheet: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    count = 0
    for line, raw in sheet:
        cells = tuple([cell and _plain(cell).strip() for cell in raw])
        count += len(cells)
        if cells and line > MOST_LINES:
            raise _too_many(path, MOST_LINES, "lines")
        if count > MOST_CELLS:
            raise _too_many(path, MOST_CELLS, "cells")
        if any(cells):
            yield line, cells


def _from_text(path: Path, text: str, is_heading: IsHeading, progress: Progress = None) -> Table | None:
    found = _heading_in_text(path, text, is_heading)
    if not found and _heading_in_text(path, _first_column(_top(path, text, ";")), is_heading):
        text = _first_column(_rows(path, text, ";"))
        found = _heading_in_text(path, text, is_heading)
    if not found:
        return None
    heading, separator = found
    return _table(path, separator, heading, _rows(path, text, separator, progress))


def _first_column(rows: Iterable[Row]) -> str:
    """A spreadsheet that expects semicolons puts each line of a comma-separated file into one cell."""
    lines = {line: ";".join(cells).rstrip(";") for line, cells in rows}
    return "\n".join(lines.get(line, "") for line in range(1, max(lines, default=0) + 1))


def _heading_in_text(path: Path, text: str, is_heading: IsHeading) -> tuple[Row, str] | None:
    found = [(row, mark) for mark in _SEPARATORS if (row := _heading(_top(path, text, mark), is_heading))]
    return max(found, key=lambda pair: (pair[0][0], len(pair[0][1])), default=None)


def _heading(top: list[Row], is_heading: IsHeading) -> Row | None:
    found: Row | None = None
    for line, cells in top:
        has_date = any(re.match(_DATE_LIKE, cell) for cell in cells)
        if found and (has_date or cells[0][:1].isdigit()):
            break
        # A title such as "Period;2026-01-01" is no heading. Nor is "Period;January", if a heading follows.
        filled = sum(map(bool, cells))
        if filled > 1 and not any(cells[_MOST_COLUMNS:]) and not has_date and is_heading(cells):
            found = line, cells[:_MOST_COLUMNS]
            if filled > 2:
                break
    return found


def _table(path: Path, separator: str, heading: Row, rows: Iterable[Row]) -> Table:
    heading_line, headings = heading
    table, width = Table(path, separator, heading_line, headings, [], []), len(headings)
    named_width = max(column for column, text in enumerate(headings) if text) + 1
    for line, cells in rows:
        if line < heading_line:
            table.titles.append(" ".join(filter(None, cells))[:300])
        if line <= heading_line or cells == headings:
            continue
        table.lines.append(line)
        if any(cells[named_width:]) or (len(cells) > width and separator == "," and _has_split_number(cells)):
            fix = "; put a decimal comma in quotes" if separator == "," else ""
            raise table.error(
                -1, f"has {counted(len(cells), 'cell')}, but the heading has {named_width}{fix}"
            )
        table.rows.append(cells if len(cells) == width else cells[:width] + ("",) * (width - len(cells)))
        if len(table.rows) * width > MOST_CELLS:
            raise _too_many(path, MOST_CELLS, "cells")
    return table


def _has_split_number(cells: Cells) -> bool:
    return any(whole.lstrip("-").isdigit() and part.isdigit() for whole, part in pairwise(cells))


def _top(path: Path, text: str, separator: str) -> list[Row]:
    top: list[Row] = []
    try:
        top.extend(islice(_rows(path, text[:100_000], separator), _MOST_TITLE_ROWS))
    except BadInput:
        return top  # Quotes need not pair up under the wrong separator.
    return top


def _rows(path: Path, text: str, separator: str, progress: Progress = None) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n?", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line, count = 1, text.count("\n") + 1
    try:
        for raw in reader:
            if reader.line_num > line and re.search(rf"\n(.*[{separator}])?{_DATE_LIKE}", "".join(raw)):
                raise csv.Error("a cell holds the rows below it")
            # Most cells of an export repeat, so interning them halves the memory.
            cells = tuple(map(sys.intern, map(str.strip, raw)))
            # A comment is skipped, but not a spreadsheet's #N/A or ####.
            if any(cells) and not cells[0].startswith("# "):
                yield line, cells
            if progress and line % 1000 == 0:
                progress(line / count)
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"{path}: line {line}: is not CSV ({error}); is a quote left open?") from None


def _plain(text: str) -> str:
    if text.isascii():
        return text
    # A Mac's no-break space shows as Ê once the file has been saved again on Windows.
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).replace("Ê-Ê", " - ")


def _too_many(path: Path, limit: int, things: str) -> BadInput:
    return BadInput(f"{path}: has more than the limit of {limit:,} {things}")
