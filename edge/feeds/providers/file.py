"""Prices or CO2 from a CSV or XLSX file that the site names."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from edge.domain.fields import Label, Zone
from edge.feeds.feed import Feed
from edge.feeds.providers.base import Place, Source

if TYPE_CHECKING:
    from edge.feeds.file import Hints


class FileSource(Source, source="file"):
    """Imports the table reader only when a feed is made, since most sites never need it."""

    path: Path
    timezone: Zone | None = None
    unit: Label | None = None
    column: str | None = Field(default=None, max_length=200)
    date_order: Literal["dmy", "mdy"] | None = None

    @property
    def summary(self) -> str:
        return f"{self.source} {self.path}"

    def price_feed(self, place: Place) -> Feed:
        from edge.feeds.file import PriceFileFeed

        hints = self._hints(keeps_vat=not place.adds_vat)
        return PriceFileFeed(self.path, place.currency, self.timezone or place.zone, hints)

    def co2_feed(self, place: Place) -> Feed:
        from edge.feeds.file import Co2FileFeed

        return Co2FileFeed(self.path, self.timezone or place.zone, self._hints())

    def _hints(self, keeps_vat: bool = False) -> "Hints":
        from edge.feeds.file import Hints

        return Hints(self.unit, self.column, self.date_order, keeps_vat)
