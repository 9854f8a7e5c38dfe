"""Day-ahead prices and the Danish CO2 forecast from Energinet's Energi Data Service."""

import json
from dataclasses import dataclass
from typing import Any

from edge.domain.errors import BadInput
from edge.domain.fields import Url
from edge.domain.series import Point, Series
from edge.domain.time import MINUTE, Instant
from edge.feeds.checks import (
    QUARTER,
    as_feed_error,
    check_choice,
    g_per_kwh,
    in_order,
    parse_utc,
    price_per_kwh,
    utc_text,
    whole_hours,
)
from edge.feeds.feed import Feed
from edge.feeds.http import download
from edge.feeds.providers.base import MarketSource, Place

_CURRENCIES = ("EUR", "DKK")


@dataclass(frozen=True)
class EnergiDataService:
    area: str
    currency: str
    url: str = "https://api.energidataservice.dk"
    name = "energidataservice"

    def __post_init__(self) -> None:
        check_choice(self.name, "the areas", self.area, ("DK1", "DK2", "DE", "NO2", "SE3", "SE4"))
        check_choice(self.name, "prices in", self.currency, _CURRENCIES)

    def fetch(self, start: Instant, end: Instant) -> Series:
        with as_feed_error(self.name):
            records = _records(self.url, "DayAheadPrices", self.area, start, end)
            rows = [(parse_utc(one["TimeUTC"]), one[f"DayAheadPrice{self.currency}"]) for one in records]
            return in_order(
                Point(time, time + QUARTER, price_per_kwh(price, self.currency))
                for time, price in rows
                if price is not None
            ).between(start, end)


@dataclass(frozen=True)
class EnergiDataServiceCo2:
    area: str
    url: str = EnergiDataService.url
    name = EnergiDataService.name

    def __post_init__(self) -> None:
        check_choice(self.name, "CO2 figures for", self.area, ("DK1", "DK2"))

    def fetch(self, start: Instant, end: Instant) -> Series:
        with as_feed_error(self.name):
            records = _records(self.url, "CO2EmisProg", self.area, start, end)
            rows = [(parse_utc(one["Minutes5UTC"]), one["CO2Emission"]) for one in records]
            return in_order(
                Point(time, time + 5 * MINUTE, g_per_kwh(grams)) for time, grams in rows if grams is not None
            ).between(start, end)


def _records(url: str, dataset: str, area: str, start: Instant, end: Instant) -> list[Any]:
    first, last = map(utc_text, whole_hours(start, end))
    # By default, the bounds are Danish time and the reply stops at 100 records.
    query = {"start": first, "end": last, "timezone": "UTC", "limit": "0"}
    reply = download(url, f"/dataset/{dataset}", query | {"filter": json.dumps({"PriceArea": [area]})})
    return [record for record in json.loads(reply.body)["records"] if record["PriceArea"] == area]


class EnergiDataServiceSource(MarketSource, source=EnergiDataService.name):
    currencies = _CURRENCIES

    url: Url = EnergiDataService.url

    def market_feed(self, currency: str) -> Feed:
        return EnergiDataService(self.area, currency, self.url)

    def co2_feed(self, place: Place) -> Feed:
        if self.eur_rate:
            raise BadInput("eur_rate is for prices, so leave it out")
        return EnergiDataServiceCo2(self.area, self.url)
