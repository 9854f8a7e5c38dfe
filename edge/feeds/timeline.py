"""When each row of a table begins and ends."""

import re
from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from edge.domain.series import Point, Series
from edge.domain.time import HOUR, MINUTE, Instant
from edge.feeds.table import Row, Table

_STEPS_S = {minutes * MINUTE for minutes in (5, 10, 15, 30, 60)}
_TIME = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}))"
    r"(?:T| +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<offset>Z|UTC|[+-]\d\d(?::?\d\d)?)?"
)


def instants(table: Table, columns: list[int], zone: ZoneInfo | None) -> list[Instant]:
    """Each row's time, from the columns read as one text. `zone` is that of times without an offset."""
    readings = []
    for row in table.rows:
        try:
            readings.append(_readings(" ".join(row.cells[column] for column in columns), zone))
        except ValueError as error:
            raise table.fault(row, str(error)) from None
    # Only the order of the rows tells the two halves of autumn's repeated hour apart.
    repeated = defaultdict(list)
    for index, (first, second) in enumerate(readings):
        if first != second:
            repeated[first, second].append(index)
    times = [first for first, _ in readings]
    rising, falling = times[:], times[:]
    for (_, second), indexes in repeated.items():
        rising[indexes[-1]] = falling[indexes[0]] = second
    certain = [first for first, second in readings if first == second]
    oldest_first, newest_first = certain == sorted(certain), certain == sorted(certain, reverse=True)
    for indexes in repeated.values():
        if len(indexes) != 2 or oldest_first == newest_first:
            fix = "give it in two rows of a file in time order, or add the UTC offset"
            raise table.fault(table.rows[indexes[0]], f"this time comes twice as the clocks go back; {fix}")
    return rising if oldest_first else falling


def instant(text: str, zone: ZoneInfo) -> Instant:
    """A time that stands alone. In the repeated hour, it is the first."""
    return _readings(text, zone)[0]


def stepped(table: Table, times: list[Instant], values: list[float | None]) -> Series:
    """Each value lasts one step, so that missing rows and empty cells stay gaps."""
    found: dict[Instant, tuple[Row, float | None]] = {}
    for row, time, value in zip(table.rows, times, values, strict=True):
        earlier, known = found.setdefault(time, (row, value))
        if known != value:
            raise table.fault(row, f"has the same time as line {earlier.line}, but another value")
    starts = sorted(found)
    distances = [later - earlier for earlier, later in pairwise(starts)]
    if not distances or min(distances) > HOUR:
        raise table.fault(table.heading, "needs two rows under it at most an hour apart, to show the step")
    for start, distance in zip(starts[1:], distances, strict=True):
        if distance % (5 * MINUTE):
            cause = f"is {distance / MINUTE:g} minutes after the time before it"
            raise table.fault(found[start][0], f"{cause}; steps are 5, 10, 15, 30 or 60 minutes")
    step_s = next((min(pair) for pair in pairwise(distances) if min(pair) <= HOUR), distances[0])
    points = []
    for index, start in enumerate(starts):
        ahead = distances[index : index + 3] or [step_s]
        # A longer distance is a gap, unless it keeps coming.
        if ahead[0] in _STEPS_S and (ahead[0] < step_s or ahead.count(ahead[0]) == 3):
            step_s = ahead[0]
        if (value := found[start][1]) is not None:
            points.append(Point(start, start + min(step_s, ahead[0]), value))
    if not points:
        raise table.fault(table.heading, "has no values under it")
    return Series.of(points)


def _readings(text: str, zone: ZoneInfo | None) -> tuple[Instant, Instant]:
    """The earliest and the latest instant that the text can mean."""
    moment = _moment(text)
    if not 1971 <= moment.year <= 2200:
        raise ValueError(f"{text!r:.60} is not between the years 1971 and 2200")
    if moment.tzinfo is None and zone is None:
        raise ValueError(f"{text!r:.60} has no UTC offset; add one such as +01:00, or give the time zone")
    first, second = (int(moment.replace(tzinfo=moment.tzinfo or zone, fold=f).timestamp()) for f in (0, 1))
    if first > second:
        raise ValueError(
            f"{text!r:.60} does not exist in {zone}, where the clocks skip it; are the times UTC?"
        )
    return first, second


def _moment(text: str) -> datetime:
    fault = ValueError(f"{text!r:.60} is not a time like 2026-01-15 18:00 or 2026-01-15T18:00:00+01:00")
    if not (part := _TIME.fullmatch(text.upper())):
        raise fault
    day = f"{part['year'] or part['y']}-{part['month'] or part['m']:0>2}-{part['day'] or part['d']:0>2}"
    offset = (part["offset"] or "").replace("UTC", "Z")
    try:
        return datetime.fromisoformat(f"{day}T{part['hour']:0>2}{part['rest']}{offset}")
    except ValueError:
        raise fault from None
