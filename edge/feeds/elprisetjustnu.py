"""Swedish day-ahead prices from elprisetjustnu.se."""

import json
import logging
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from edge.domain.errors import BadInput
from edge.domain.series import Point, Series
from edge.domain.time import HOUR, MINUTE, Instant, day_start, local, parse_instant
from edge.feeds.feed import FeedError
from edge.feeds.http import download
from edge.feeds.units import most_per_kwh

_SWEDEN = ZoneInfo("Europe/Stockholm")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Elprisetjustnu:
    area: str
    currency: str
    url: str = "https://www.elprisetjustnu.se"
    name = "elprisetjustnu"

    def __post_init__(self) -> None:
        if self.area not in ("SE1", "SE2", "SE3", "SE4"):
            raise BadInput(f"{self.name} has the areas SE1, SE2, SE3 and SE4, not {self.area!r:.40}")
        if self.currency not in ("SEK", "EUR"):
            raise BadInput(f"{self.name} has prices in SEK and EUR, not {self.currency!r:.40}")

    def fetch(self, start: Instant, end: Instant) -> Series:
        points: list[Point] = []
        failures = []
        day = day_start(start, _SWEDEN)
        while max(day, start) < end:
            try:
                points += self._day(day)
            except FeedError as error:
                failures.append(f"{self.name}, {local(day, _SWEDEN).date()}: {error}")
            day = day_start(day, _SWEDEN, 1)
        if failures and not points:
            raise FeedError(failures[0])
        for failure in failures:
            _log.warning("%s", failure)
        return Series.of(points).between(start, end)

    def _day(self, day: Instant) -> list[Point]:
        path = f"/api/v1/prices/{local(day, _SWEDEN):%Y/%m-%d}_{self.area}.json"
        body = download(self.url.rstrip("/") + path)
        if body is None:
            return []
        try:
            rows = sorted(map(self._point, json.loads(body)))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise FeedError(f"the reply is not a list of prices in {self.currency}") from None
        if not rows:
            raise FeedError("the reply holds no prices")
        # One time_end is an hour late on the day that the clocks go back.
        step_s = min(row.end - row.start for row in rows)
        starts = {row.start for row in rows}
        if (
            step_s not in (15 * MINUTE, HOUR)
            or len(starts) < len(rows)
            or not starts <= set(range(day, day_start(day, _SWEDEN, 1), step_s))
        ):
            raise FeedError("the reply's times are not that day's hours or quarters")
        return [row._replace(end=row.start + step_s) for row in rows]

    def _point(self, row: Any) -> Point:
        price = row[f"{self.currency}_per_kWh"]
        if isinstance(price, bool) or not abs(price) <= most_per_kwh(self.currency):
            raise FeedError(f"the reply holds {price!r:.40}, which is not a believable price")
        return Point(parse_instant(row["time_start"]), parse_instant(row["time_end"]), price)
