"""Values known in advance, shown only once the market would have published them."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.series import Series
from edge.domain.time import Clock, Instant, day_start, local
from edge.feeds.feed import Feed

DAYS_BACK = 7
DAYS_AHEAD = 9
_PUBLICATION_HOUR = 13


def published_until(now: Instant, zone: ZoneInfo) -> Instant:
    return day_start(now, zone, 1 if local(now, zone).hour < _PUBLICATION_HOUR else 2)


def is_complete(known: Series, now: Instant, zone: ZoneInfo) -> bool:
    """Whether `known` has no gap from now to the end of what the market should have published."""
    until = published_until(now, zone)
    ahead = known.between(now, until)
    return bool(
        len(ahead)
        and ahead.starts[0] <= now
        and ahead.ends[-1] >= until
        and (ahead.starts[1:] == ahead.ends[:-1]).all()
    )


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
