"""The classes that a provider's settings extend."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from edge.domain.errors import BadInput
from edge.domain.fields import Label, Model
from edge.domain.series import Series
from edge.domain.time import Clock, Instant
from edge.feeds.day_ahead import CET, DayAhead
from edge.feeds.feed import Feed
from firmware_bridge.variants import BySource

Area = Annotated[Label, AfterValidator(lambda area: area.strip().upper())]


@dataclass(frozen=True)
class Place:
    """What a feed needs to know of the site."""

    zone: ZoneInfo
    currency: str
    holidays: str | None
    clock: Clock
    adds_vat: bool = True  # Whether its tariff does.


class Source(BySource, Model):
    """A [prices] or [co2] table. A provider overrides `price_feed`, `co2_feed` or both."""

    variants: ClassVar[dict[str, type["Source"]]] = {}

    fallback: tuple["Source", ...] = Field(default=(), max_length=5)

    @property
    def chain(self) -> tuple["Source", ...]:
        """This source and its fallbacks, in the order in which they are asked."""
        return (self, *self.fallback)

    @property
    def summary(self) -> str:
        """A few words for `laundry check`. They reach logs, so they hold no token."""
        return self.source

    def price_feed(self, place: Place) -> Feed:
        raise BadInput(f"{self.source} has no prices")

    def co2_feed(self, place: Place) -> Feed:
        *others, last = sorted(name for name, one in self.variants.items() if one.co2_feed != Source.co2_feed)
        raise BadInput(f"{self.source} has no CO2 figures; use {', '.join(others)} or {last}")

    @field_validator("fallback", mode="before")
    @classmethod
    def _is_flat(cls, tables: Any) -> Any:
        if isinstance(tables, list) and any(isinstance(one, dict) and "fallback" in one for one in tables):
            raise ValueError("a fallback cannot have its own fallback; put them all in this list")
        return tables

    @model_validator(mode="after")
    def _fixed_stands_alone(self) -> Self:
        if self.fallback and any(one.source == "fixed" for one in self.chain):
            raise ValueError(
                "a fixed price stands alone: a gap in market prices is estimated from their history"
            )
        return self


class MarketSource(Source):
    """A day-ahead market. A site whose currency the provider lacks converts from euros at `eur_rate`."""

    currencies: ClassVar[tuple[str, ...]] = ("EUR",)

    area: Area
    eur_rate: float | None = Field(default=None, gt=0, le=1000)

    @abstractmethod
    def market_feed(self, currency: str) -> Feed:
        """Prices per kWh in `currency`, which is one of `currencies`."""

    @property
    def summary(self) -> str:
        return f"{self.source} {self.area}"

    def price_feed(self, place: Place) -> Feed:
        has_currency = place.currency in self.currencies
        feed = self.market_feed(place.currency if has_currency else "EUR")
        if has_currency and self.eur_rate:
            raise BadInput(f"{self.source} has prices in {place.currency}, so leave eur_rate out")
        if not has_currency and not self.eur_rate:
            raise BadInput(
                f"{self.source} has no prices in {place.currency}; give eur_rate, what one euro costs"
            )
        feed = _FromEuro(feed.name, feed, self.eur_rate) if self.eur_rate else feed
        return DayAhead(feed.name, feed, place.clock, CET)


@dataclass(frozen=True)
class _FromEuro:
    name: str
    feed: Feed
    rate: float

    def fetch(self, start: Instant, end: Instant) -> Series:
        euros = self.feed.fetch(start, end)
        return Series(euros.starts, euros.ends, euros.values * self.rate)


class Weather(BySource, Model):
    """The [weather] table. A provider overrides `feed`."""

    variants: ClassVar[dict[str, type["Weather"]]] = {}

    source: str = "open-meteo"

    def feed(self, quantity: Literal["temperature", "radiation"]) -> Feed:
        """Temperature in °C, or radiation in W/m² on level ground."""
        raise NotImplementedError
