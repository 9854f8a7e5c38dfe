"""Day-ahead prices from elprisetjustnu.se and its three sister sites, which serve one file for each day."""

import json
import logging
from dataclasses import dataclass
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

from edge.domain.fields import Url
from edge.domain.series import Point, Series
from edge.domain.time import HOUR, Instant, day_start, local, parse_instant
from edge.feeds.checks import QUARTER, as_feed_error, check_choice, price_per_kwh
from edge.feeds.feed import Feed, FeedError
from edge.feeds.http import Unreachable, download
from edge.feeds.providers.base import MarketSource

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Elprisetjustnu:
    area: str
    currency: str
    url: str = "https://www.elprisetjustnu.se"
    name = "elprisetjustnu"
    areas: ClassVar[tuple[str, ...]] = ("SE1", "SE2", "SE3", "SE4")
    currencies: ClassVar[tuple[str, ...]] = ("SEK", "EUR")
    zone = ZoneInfo("Europe/Stockholm")
    """A file holds one day of this zone."""
    path = "/api/v1/prices/{day:%Y/%m-%d}_{area}.json"

    def __post_init__(self) -> None:
        check_choice(self.name, "the areas", self.area, self.areas)
        check_choice(self.name, "prices in", self.currency, self.currencies)

    def fetch(self, start: Instant, end: Instant) -> Series:
        points: list[Point] = []
        failures = []
        day = day_start(start, self.zone)
        while max(day, start) < end:
            try:
                with as_feed_error(f"{self.name}, {local(day, self.zone).date()}"):
                    points += self._day(day)
            except FeedError as error:
                if error.retry_after_s:
                    raise
                failures.append(error)
                if isinstance(error, Unreachable):
                    break
            day = day_start(day, self.zone, 1)
        if failures and not points:
            raise failures[0]
        for failure in failures:
            _log.warning("%s", failure)
        return Series.of(points).between(start, end)

    def _day(self, day: Instant) -> list[Point]:
        path = self.path.format(day=local(day, self.zone), area=self.area)
        reply = download(self.url, path, expected=[404])
        if reply.status == 404:
            return []
        rows = sorted(map(self._point, json.loads(reply.body)))
        if not rows:
            raise FeedError("the reply holds no prices; try again later")
        # One time_end is an hour late on the day that the clocks go back.
        step_s = min(row.end - row.start for row in rows)
        starts = {row.start for row in rows}
        if (
            step_s not in (QUARTER, HOUR)
            or len(starts) < len(rows)
            or not starts <= set(range(day, day_start(day, self.zone, 1), step_s))
        ):
            raise FeedError("the reply's times are not that day's hours or quarters; try again later")
        return [row._replace(end=row.start + step_s) for row in rows]

    def _point(self, row: Any) -> Point:
        price = price_per_kwh(row[f"{self.currency}_per_kWh"], self.currency, per_kwh=1)
        return Point(parse_instant(row["time_start"]), parse_instant(row["time_end"]), price)


@dataclass(frozen=True)
class Hvakosterstrommen(Elprisetjustnu):
    url: str = "https://www.hvakosterstrommen.no"
    name = "hvakosterstrommen"
    areas = ("NO1", "NO2", "NO3", "NO4", "NO5")
    currencies = ("NOK", "EUR")


@dataclass(frozen=True)
class Elprisenligenu(Elprisetjustnu):
    url: str = "https://www.elprisenligenu.dk"
    name = "elprisenligenu"
    areas = ("DK1", "DK2")
    currencies = ("DKK", "EUR")


@dataclass(frozen=True)
class Sahkonhintatanaan(Elprisetjustnu):
    url: str = "https://www.sahkonhintatanaan.fi"
    name = "sahkonhintatanaan"
    areas = ("FI",)
    currencies = ("EUR",)
    zone = ZoneInfo("Europe/Helsinki")
    path = "/api/v1/prices/{day:%Y/%m-%d}.json"


class _DailyFileSource(MarketSource):
    feed: ClassVar[type[Elprisetjustnu]]

    url: Url

    def market_feed(self, currency: str) -> Feed:
        return self.feed(self.area, currency, self.url)


class ElprisetjustnuSource(_DailyFileSource, source=Elprisetjustnu.name):
    feed, currencies = Elprisetjustnu, Elprisetjustnu.currencies
    url: Url = Elprisetjustnu.url


class HvakosterstrommenSource(_DailyFileSource, source=Hvakosterstrommen.name):
    feed, currencies = Hvakosterstrommen, Hvakosterstrommen.currencies
    url: Url = Hvakosterstrommen.url


class ElprisenligenuSource(_DailyFileSource, source=Elprisenligenu.name):
    feed, currencies = Elprisenligenu, Elprisenligenu.currencies
    url: Url = Elprisenligenu.url


class SahkonhintatanaanSource(_DailyFileSource, source=Sahkonhintatanaan.name):
    feed, currencies = Sahkonhintatanaan, Sahkonhintatanaan.currencies
    url: Url = Sahkonhintatanaan.url
