"""The sources that a site's file can name, and the feed that each becomes. A new provider is added here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from edge.domain.errors import BadInput
from edge.domain.fields import Label, Model, Money, Token, Url, Zone
from edge.domain.series import Series
from edge.domain.time import Clock, Instant
from edge.feeds.day_ahead import DayAhead
from edge.feeds.feed import Feed
from edge.feeds.providers.electricitymaps import ElectricityMaps
from edge.feeds.providers.elprisetjustnu import Elprisetjustnu
from edge.feeds.providers.energidataservice import EnergiDataService, EnergiDataServiceCo2
from edge.feeds.providers.energy_charts import EnergyCharts
from edge.feeds.providers.entsoe import Entsoe
from edge.feeds.providers.fixed import FixedPrice, PriceBand
from edge.feeds.providers.open_meteo import OpenMeteo
from edge.tables.units import most_per_kwh

# The keys that each source needs, and those that it may have.
_KEYS = {
    "elprisetjustnu": ("area", "url eur_rate"),
    "entsoe": ("area token", "url eur_rate"),
    "energidataservice": ("area", "url eur_rate"),
    "energy-charts": ("area", "url eur_rate"),
    "electricitymaps": ("area token", "url"),
    "fixed": ("price", "bands"),
    "file": ("path", "timezone unit column date_order"),
}
_BESIDE_EURO = {"elprisetjustnu": "SEK", "energidataservice": "DKK"}


@dataclass(frozen=True)
class Place:
    """What a feed needs to know of the site."""

    zone: ZoneInfo
    currency: str
    holidays: str | None
    clock: Clock


@dataclass(frozen=True)
class FromEuro:
    name: str
    feed: Feed
    rate: float

    def fetch(self, start: Instant, end: Instant) -> Series:
        euros = self.feed.fetch(start, end)
        return Series(euros.starts, euros.ends, euros.values * self.rate)


class Source(Model):
    source: Literal[
        "elprisetjustnu", "entsoe", "energidataservice", "energy-charts", "electricitymaps", "fixed", "file"
    ]
    area: Label | None = None
    token: Token | None = None
    url: Url | None = None
    eur_rate: float | None = Field(default=None, gt=0, le=1000)
    price: Money | None = None
    bands: tuple[PriceBand, ...] = Field(default=(), max_length=50)
    path: Path | None = None
    timezone: Zone | None = None
    unit: Label | None = None
    column: str | None = Field(default=None, max_length=200)
    date_order: Literal["dmy", "mdy"] | None = None

    def price_feed(self, place: Place) -> Feed:
        if self.path:
            return self._file(self.path, place, place.currency)
        if self.price is not None:
            return self._fixed(self.price, place)
        is_own = place.currency in ("EUR", _BESIDE_EURO.get(self.source))
        feed = self._market(place.currency if is_own else "EUR")
        if is_own and self.eur_rate:
            raise BadInput(f"{self.source} has prices in {place.currency}, so leave eur_rate out")
        if not is_own and not self.eur_rate:
            raise BadInput(
                f"{self.source} has no prices in {place.currency}; give eur_rate, what one euro costs"
            )
        feed = FromEuro(feed.name, feed, self.eur_rate) if self.eur_rate else feed
        return DayAhead(feed.name, feed, place.clock, place.zone)

    def co2_feed(self, place: Place) -> Feed:
        if self.path:
            return self._file(self.path, place, None)
        if self.source == "electricitymaps":
            return ElectricityMaps(self._area, self._token, self.url or ElectricityMaps.url)
        if self.source == "energidataservice" and not self.eur_rate:
            return EnergiDataServiceCo2(self._area, self.url or EnergiDataServiceCo2.url)
        raise BadInput(f"{self.source} has no CO2 figures; use electricitymaps, energidataservice or file")

    def _market(self, currency: str) -> Feed:
        match self.source:
            case "elprisetjustnu":
                return Elprisetjustnu(self._area, currency, self.url or Elprisetjustnu.url)
            case "entsoe":
                return Entsoe(self._area, self._token, self.url or Entsoe.url)
            case "energidataservice":
                return EnergiDataService(self._area, currency, self.url or EnergiDataService.url)
            case "energy-charts":
                return EnergyCharts(self._area, self.url or EnergyCharts.url)
        raise BadInput(f"{self.source} has no prices")

    def _fixed(self, price: float, place: Place) -> Feed:
        if (most := max(abs(one) for one in (price, *(band.price for band in self.bands)))) > most_per_kwh(
            place.currency
        ):
            raise BadInput(f"{most:g} is no price in {place.currency} per kWh; is it in hundredths?")
        if any(band.except_holidays for band in self.bands) and not place.holidays:
            raise BadInput("except_holidays needs tariff.holidays")
        return FixedPrice(price, self.bands, place.zone, place.holidays)

    @property
    def _area(self) -> str:
        return (self.area or "").strip().upper()

    @property
    def _token(self) -> str:
        return self.token.get_secret_value() if self.token else ""

    def _file(self, path: Path, place: Place, currency: str | None) -> Feed:
        from edge.feeds.file import Co2FileFeed, Hints, PriceFileFeed  # Most sites never load the reader.

        zone, hints = self.timezone or place.zone, Hints(self.unit, self.column, self.date_order)
        return PriceFileFeed(path, currency, zone, hints) if currency else Co2FileFeed(path, zone, hints)

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed, optional = (set(keys.split()) for keys in _KEYS[self.source])
        if missing := needed - self.model_fields_set:
            raise ValueError(f"the source {self.source} needs {min(missing)}")
        if stray := self.model_fields_set - {"source", "fallback", *needed, *optional}:
            raise ValueError(f"the source {self.source} has no use for {min(stray)}")
        return self


class Sources(Source):
    fallback: tuple[Source, ...] = Field(default=(), max_length=5)

    @property
    def chain(self) -> tuple[Source, ...]:
        return (self, *self.fallback)

    @model_validator(mode="after")
    def _fixed_stands_alone(self) -> Self:
        if self.fallback and any(one.source == "fixed" for one in self.chain):
            raise ValueError(
                "a fixed price stands alone: a gap in market prices is estimated from their history"
            )
        return self


class Weather(Model):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    url: Url | None = None

    def feed(self, quantity: Literal["temperature", "radiation"]) -> Feed:
        return OpenMeteo(self.latitude, self.longitude, quantity, self.url or OpenMeteo.url)
