"""A price that a contract fixes, the same all day or by the time of use."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from edge.domain.calendar import Calendar, When
from edge.domain.errors import BadInput
from edge.domain.fields import Money
from edge.domain.series import Series
from edge.domain.time import HOUR, SLOT, Instant
from edge.feeds.feed import Feed
from edge.feeds.providers.base import Place, Source
from edge.tables.units import most_per_kwh


class PriceBand(When):
    price: Money


@dataclass(frozen=True)
class FixedPrice:
    """Where bands overlap, the first one applies."""

    price: float
    bands: tuple[PriceBand, ...]
    zone: ZoneInfo
    holidays: str | None
    name = "fixed"

    def fetch(self, start: Instant, end: Instant) -> Series:
        times = np.arange(start // HOUR * HOUR, -(-end // HOUR) * HOUR, SLOT)
        prices, calendar = (
            np.full(len(times), self.price, dtype=float),
            Calendar(times, self.zone, self.holidays),
        )
        for band in reversed(self.bands):
            prices[band.covers(calendar)] = band.price
        begins = (times % HOUR == 0) | (prices != np.roll(prices, 1))
        ends = np.append(times[begins][1:], times[-1:] + SLOT)
        return Series(times[begins], ends, prices[begins]).between(start, end)


class FixedSource(Source, source=FixedPrice.name):
    price: Money
    bands: tuple[PriceBand, ...] = Field(default=(), max_length=50)

    @property
    def summary(self) -> str:
        return f"{self.source} {self.price}"

    def price_feed(self, place: Place) -> Feed:
        largest = max(abs(price) for price in (self.price, *(band.price for band in self.bands)))
        if largest > most_per_kwh(place.currency):
            raise BadInput(f"{largest:g} is no price in {place.currency} per kWh; is it in hundredths?")
        if any(band.except_holidays for band in self.bands) and not place.holidays:
            raise BadInput("except_holidays needs tariff.holidays")
        return FixedPrice(self.price, self.bands, place.zone, place.holidays)
