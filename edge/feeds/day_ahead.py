"""Values known in advance, shown only once the market would have published them."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.series import Series
from edge.domain.time import Clock, Instant, day_start, local
from edge.feeds.feed import Feed

_PUBLICATION_HOUR = 13


def published_until(now: Instant, zone: ZoneInfo) -> Instant:
    return day_start(now, zone, 1 if local(now, zone).hour < _PUBLICATION_HOUR else 2)


@dataclass(frozen=True)
class DayAhead:
    name: str
    source: Feed | Series
    clock: Clock
    zone: ZoneInfo

    def fetch(self, start: Instant, end: Instant) -> Series:
        until = published_until(self.clock.now(), self.zone)
        end = min(end, until)
        if end <= start:
            return Series.of()
        read = self.source.between if isinstance(self.source, Series) else self.source.fetch
        known = read(start, end)
        return Series(known.starts, np.minimum(known.ends, until), known.values)
