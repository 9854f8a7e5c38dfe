"""When each row of a table begins and ends."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edge.domain.errors import BadInput
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, MINUTE, Floats, Ints
from edge.tables.columns import TimeColumns
from edge.tables.dates import DateOrder, Stamps, date_in, stamps
from edge.tables.table import Table

_STEPS_S = {minutes * MINUTE for minutes in (1, 5, 10, 15, 30, 60)}
_LONGEST_ROW_DAYS = 32
_RANGE_MARK = re.compile(r" - |[–—]| to | till? | bis | tot ")
_TIME_OF_DAY = re.compile(r"\d\d?(:|(\.\d\d)?$)")
_TIGHT_RANGE = re.compile(r"(.* (\d\d?)(?:[:.](\d\d))?)-((\d\d?)(?:[:.](\d\d))?)")


class LongSteps(BadInput):
    """No two rows are within about an hour of each other."""


@dataclass(frozen=True)
class Timeline:
    """One entry for each of the table's rows."""

    table: Table
    starts: Floats
    lengths_s: Floats | None
    """None unless the file gives end times."""
    skipped: NDArray[np.bool_]
    """The clocks skip this time."""
    ambiguous: NDArray[np.bool_]
    """The clocks show this time twice, and the file does not say which is meant."""
    totals: NDArray[np.bool_]
    """The row sums up a day or more, among rows of an hour or less."""
    wall_s: Floats
    """What the clock shows at its start, counted as if it were UTC."""

    def without_fillers(self, values: Floats) -> Floats:
        """Portals with 24 rows for every day fill the skipped hour with 0, and merge the repeated one."""
        return np.where(self.ambiguous | (self.skipped & (values == 0)), np.nan, values)

    def series(self, values: Floats, shortest_s: int = 5 * MINUTE) -> Series:
        """Missing rows and missing values stay gaps."""
        rows = self.in_order(values)
        starts = np.rint(self.starts[rows]).astype(np.int64)
        ends = starts + (
            self._steps(rows, starts, shortest_s)
            if self.lengths_s is None
            else self._lengths(rows, self.lengths_s[rows])
        )
        for index in np.flatnonzero(ends[:-1] > starts[1:]):
            raise self.table.error(
                rows[index + 1], f"begins before line {self.table.lines[rows[index]]} ends"
            )
        return Series(starts, ends, values[rows]).where(~np.isnan(values[rows]))

    def in_order(self, values: Floats, last_wins: bool = False) -> Ints:
        """Row numbers in time order, one for each time. Refuses a value at a skipped or ambiguous time."""
        known = ~np.isnan(values) & ~self.totals
        if not known.any():
            raise self.table.error(None, "has no values under it")
        for row in np.flatnonzero(self.skipped & known):
            fix = "give the right --timezone, such as UTC, or Etc/GMT-1 for winter time all year"
            raise self.table.error(int(row), f"this time does not exist, as the clocks skip it; {fix}")
        for row in np.flatnonzero(self.ambiguous & known):
            fix = "give both in a file in time order, add the UTC offset, or give the right --timezone"
            raise self.table.error(int(row), f"this time comes twice as the clocks go back; {fix}")
        rows = np.lexsort((known, self.starts))
        rows = rows[~(self.skipped | self.ambiguous | self.totals)[rows]]
        same = np.diff(self.starts[rows]) == 0
        if not last_wins:
            for index in np.flatnonzero(same & known[rows[:-1]] & (np.diff(values[rows]) != 0)):
                cause = f"has the same time as line {self.table.lines[rows[index]]}, but another value"
                raise self.table.error(rows[index + 1], cause)
        return np.asarray(rows[np.append(~same, True)])

    def _lengths(self, rows: Ints, given: Floats) -> Ints:
        for index in np.flatnonzero(given > _LONGEST_ROW_DAYS * DAY):
            cause = f"must end after its start, and within {_LONGEST_ROW_DAYS} days"
            raise self.table.error(rows[index], cause)
        lengths = np.rint(given).astype(np.int64)
        # An end such as 00:59 or 00:59:59 means 01:00.
        short_s = -lengths % (5 * MINUTE)
        return np.where(np.isin(short_s, (1, MINUTE)) & (lengths > 5 * MINUTE), lengths + short_s, lengths)

    def _steps(self, rows: Ints, starts: Ints, shortest_s: int) -> Ints:
        distances: list[int] = np.diff(starts).tolist()
        if not distances or min(distances) > HOUR:
            cause = "needs two rows under it at most an hour apart to show the step, or a column of end times"
            if not distances:
                raise self.table.error(None, cause)
            raise LongSteps(
                str(
                    self.table.error(
                        None, f"has one value for every {min(distances) / HOUR:g} h, and {cause}"
                    )
                )
            )
        for index in np.flatnonzero(
            np.diff(starts) % (shortest_s if shortest_s in distances else 5 * MINUTE)
        ):
            cause = f"is {distances[index] / MINUTE:g} minutes after the time before it"
            raise self.table.error(rows[index + 1], f"{cause}; steps are 5, 10, 15, 30 or 60 minutes")
        step_s = next((min(pair) for pair in pairwise(distances) if min(pair) <= HOUR), distances[0])
        steps = []
        for row, distance in enumerate(distances):
            # A longer distance is a gap, unless it comes three times in a row: then it is the new step.
            if distance in _STEPS_S and (distance < step_s or distances[row : row + 3].count(distance) == 3):
                step_s = distance
            steps.append(min(step_s, distance))
        return np.array([*steps, step_s])


def timeline(table: Table, columns: TimeColumns, zone: tzinfo | None, order: DateOrder | None) -> Timeline:
    """Times with no UTC offset are read in `zone`, unless their heading names another."""
    count, zone = len(table.rows), columns.zone or zone
    start_texts, end_texts = _texts(table, columns)
    undated = np.array([_TIME_OF_DAY.match(text) is not None for text in end_texts], dtype=bool)
    for row in np.flatnonzero(undated):
        end_texts[row] = f"{date_in(start_texts[row])} {end_texts[row]}"
    both = stamps(table, start_texts + end_texts, order, consecutive=True)
    begin, end = both[:count], both[count:]
    first, second = possible_instants(table, begin, zone)
    totals = _totals(begin, end)
    if totals.any():
        table.notes.append(f"Rows that sum up a day or more are left out: {totals.sum()}.")
    starts = first.copy()
    starts[~totals] = _by_row_order(begin.wall_s[~totals], first[~totals], second[~totals])
    ambiguous = np.isnan(starts)
    starts = np.where(ambiguous, first, starts)
    lengths = None
    if end_texts:
        ends = possible_instants(table, end, zone, like=begin)
        lengths = _lengths_s(starts, ends, end.wall_s - begin.wall_s, undated)
    return Timeline(table, starts, lengths, first > second, ambiguous, totals, begin.wall_s)


def _totals(begin: Stamps, end: Stamps) -> NDArray[np.bool_]:
    if not end.texts:
        # A date alone is midnight, unless that midnight has a row of its own.
        bare = begin.wall_s % DAY == 0
        bare[bare] = [date_in(begin.texts[row]) == begin.texts[row] for row in np.flatnonzero(bare)]
        return np.asarray(bare & np.isin(begin.wall_s, begin.wall_s[~bare]))
    lengths_s = end.wall_s - begin.wall_s
    short = np.sort(begin.wall_s[(lengths_s > 0) & (lengths_s <= HOUR)])
    inside = np.searchsorted(short, end.wall_s) - np.searchsorted(short, begin.wall_s)
    too_long = (lengths_s > _LONGEST_ROW_DAYS * DAY) & (len(short) >= 24)
    return np.asarray((lengths_s >= DAY - HOUR) & ((inside > 1) | too_long))


def possible_instants(
    table: Table, times: Stamps, zone: tzinfo | None, like: Stamps | None = None
) -> tuple[Floats, Floats]:
    """The earliest and the latest instant that each time can mean. They are reversed for a skipped time.

    With no zone, a time with no offset takes the offset of the same row in `like`.
    """
    offsets = times.offset_s
    if like and zone is None:
        offsets = np.where(np.isnan(offsets), like.offset_s, offsets)
    first, second = times.wall_s - offsets, times.wall_s - offsets
    local = np.flatnonzero(np.isnan(offsets))
    if not len(local):
        return first, second
    if zone is None:
        cause = f"{times.texts[local[0]]!r:.60} has no UTC offset"
        raise table.error(int(local[0]), f"{cause}; give --timezone, such as Europe/Stockholm or UTC")
    days, day_of = np.unique(times.wall_s[local] // DAY * DAY, return_inverse=True)
    at_dawn = np.array([_offset_s(day, zone, 0) for day in days])
    changes = at_dawn != np.array([_offset_s(day + DAY, zone, 1) for day in days])
    first[local] = second[local] = times.wall_s[local] - at_dawn[day_of]
    for index in local[changes[day_of]]:
        wall = times.wall_s[index]
        first[index], second[index] = wall - _offset_s(wall, zone, 0), wall - _offset_s(wall, zone, 1)
    return first, second


def _offset_s(wall_s: float, zone: tzinfo, fold: int) -> float:
    offset = datetime.fromtimestamp(wall_s, UTC).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def _by_row_order(wall_s: Floats, first: Floats, second: Floats) -> Floats:
    """Only the order of the rows tells the two halves of autumn's repeated hour apart. NaN where it fails."""
    repeated = np.flatnonzero(first < second)
    times = np.where(first < second, np.nan, first)
    whole_file = _direction(wall_s[first == second])
    for day in np.unique(wall_s[repeated] // DAY):
        rows = repeated[wall_s[repeated] // DAY == day]
        # A file that was joined from several may be in order only around that hour.
        around = [
            row for row in (rows[0] - 2, rows[0] - 1, rows[-1] + 1, rows[-1] + 2) if 0 <= row < len(wall_s)
        ]
        is_near = rows[-1] - rows[0] < len(rows) and (abs(wall_s[around] - wall_s[rows[0]]) <= 3 * HOUR).all()
        if not (direction := whole_file or (is_near and _direction(wall_s[around]))):
            continue
        rows = rows[::direction]
        walls = wall_s[rows]
        jumps_back = np.flatnonzero(np.diff(walls) < 0)
        if set(Counter(walls.tolist()).values()) == {2}:
            early = rows[np.unique(walls, return_index=True)[1]]
        elif len(jumps_back) == 1:
            early = rows[: jumps_back[0] + 1]
        else:
            continue
        times[rows] = second[rows]
        times[early] = first[early]
    return times


def _direction(wall_s: Floats) -> int:
    """1 for oldest first, -1 for newest first, and 0 for neither."""
    moves = np.diff(wall_s)
    return int((moves >= 0).all()) - int((moves <= 0).all())


def _lengths_s(
    starts: Floats, ends: tuple[Floats, Floats], on_wall_s: Floats, undated: NDArray[np.bool_]
) -> Floats:
    """Each row's length, by the earliest meaning of its end that is after its start. Else infinite."""
    lengths = np.array([*ends]) - starts
    shortest = np.where(lengths > 0, lengths, np.inf).min(axis=0)
    # Some exports give an end the date of the day before, at midnight or as the clocks change.
    undated = undated | ((on_wall_s > -DAY) & (on_wall_s <= HOUR - DAY))
    shortest = np.where(undated & np.isinf(shortest) & (on_wall_s < 0), on_wall_s + DAY, shortest)
    # Exports end the last summer-time row at 03:00 winter time, which is an hour too late.
    return np.where(
        (on_wall_s > 0) & (on_wall_s <= HOUR) & (shortest == on_wall_s + HOUR), on_wall_s, shortest
    )


def _texts(table: Table, columns: TimeColumns) -> tuple[list[str], list[str]]:
    """Each row's start, and its end if the file has ends."""
    starts = _joined(table, columns.start)
    if columns.end:
        return starts, _joined(table, columns.end)
    if mark := _RANGE_MARK.search(starts[0]):
        parts = [
            (text if mark[0] in text else _RANGE_MARK.sub(mark[0], text)).partition(mark[0])
            for text in starts
        ]
        return [part[0].rstrip() for part in parts], [part[2].lstrip() for part in parts]
    # 04:00-05:00 might hold a UTC offset, but not in every row.
    if all(map(_is_tight_range, starts)):
        parts = [text.rpartition("-") for text in starts]
        return [part[0] for part in parts], [part[2] for part in parts]
    return starts, []


def _is_tight_range(text: str) -> bool:
    if not (part := _TIGHT_RANGE.fullmatch(text)):
        return False
    minutes = (int(part[5]) - int(part[2])) * 60 + int(part[6] or 0) - int(part[3] or 0)
    return (minutes + 60) % (24 * 60) <= 180


def _joined(table: Table, columns: list[int]) -> list[str]:
    """One column, or one of dates and one of times of day."""
    texts = table.column(columns[-1])
    if len(columns) == 1 or date_in(texts[0]):
        return texts
    if all(text.isascii() and text.isdigit() and len(text) < 3 for text in texts):
        texts = _hours(table, [int(text) for text in texts])
    for row in (row for row, text in enumerate(texts) if not text):
        raise table.error(row, "has no time of day")
    dates = [text.removesuffix(" 00:00:00").removesuffix(" 00:00") for text in table.column(columns[0])]
    return [f"{date} {text}" for date, text in zip(dates, texts, strict=True)]


def _hours(table: Table, hours: list[int]) -> list[str]:
    if (0 in hours) == (24 in hours):
        raise table.error(None, "does not show whether hours count from 0 or from 1; write them like 18:00")
    if 25 in hours:
        cause = "counts a 25th hour, so its numbers are not the clock's; write the hours like 18:00"
        raise table.error(hours.index(25), cause)
    first = 0 if 0 in hours else 1
    return [f"{hour - first}:00" for hour in hours]
