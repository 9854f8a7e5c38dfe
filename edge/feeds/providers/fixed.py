"""A price that a contract fixes, the same all day or by the time of use."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.calendar import Calendar, When
from edge.domain.fields import Money
from edge.domain.series import Series
from edge.domain.time import HOUR, SLOT, Instant


class PriceBand(When):
    price: Money


@dataclass(frozen=True)
class FixedPrice:
    """Where bands overlap, the first holds."""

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
