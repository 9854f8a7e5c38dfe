"""The interface of every source of prices, CO2 intensity or weather."""

from dataclasses import dataclass
from typing import Protocol

from edge.domain.calendar import Flags
from edge.domain.series import Series
from edge.domain.time import Instant


class FeedError(Exception):
    """The source could not be read. The text says why, and holds no secret."""

    def __init__(self, text: str, retry_after_s: float = 0) -> None:
        super().__init__(text)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True, eq=False)
class SeriesWithEstimates(Series):
    """A series in which the provider has flagged the values that are only estimates."""

    estimated: Flags


class Feed(Protocol):
    @property
    def name(self) -> str:
        """Stored with each value, and shown to people."""

    def fetch(self, start: Instant, end: Instant) -> Series:
        """The published values in the span: prices per kWh in the site's currency, or g CO2 per kWh.

        What is not published yet is left out. May block, so the loop never calls it itself.
        """
