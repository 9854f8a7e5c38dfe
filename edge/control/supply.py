"""Keeps prices or CO2 at hand: fetched when due, cached, and the last good data kept through a failure."""

import logging
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from edge.control.beside import Beside
from edge.control.room import Room
from edge.domain.series import Series
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, MINUTE, Clock, Instant, day_start
from edge.feeds.day_ahead import published_until
from edge.feeds.feed import Feed, FeedError
from edge.forecast.signals import HISTORY_DAYS
from edge.store.store import Signal

log = logging.getLogger(__name__)

_DAYS_BACK = 7
_DAYS_AHEAD = 9
_REFRESH_S = 6 * HOUR
_RETRY_S = (5 * MINUTE, HOUR)


class Supply:
    def __init__(
        self,
        signal: Signal,
        feed: Feed | None,
        site: Site,
        room: Room,
        clock: Clock,
        beside: Beside,
        wake: Callable[[], None],
    ) -> None:
        self._signal, self._feed, self._zone = signal, feed, site.zone
        self._room, self._clock, self._beside, self._wake = room, clock, beside, wake
        self.source = feed.name if feed else None
        self.error: str | None = None
        self._fetch: Future[Series] | None = None
        self.reset(clock.now())

    def reset(self, now: Instant) -> None:
        latest = self._room.store.last_value_time(self._signal, now) or now
        self.known = self._room.store.values(
            self._signal, latest - HISTORY_DAYS * DAY, now + _DAYS_AHEAD * DAY, self.source
        )
        self._fetched_s: float | None = None
        self._misses = 0

    def update(self, now: Instant) -> None:
        if (feed := self._feed) is None:
            return
        if self._fetch is None and self._due(now):
            today, end = day_start(now, self._zone), now + _DAYS_AHEAD * DAY
            latest = max(self.known.between(0, now).ends[-1:].tolist(), default=0)
            start = min(today, max(latest, day_start(now, self._zone, -_DAYS_BACK)))
            self._fetch = self._beside(lambda: feed.fetch(start, end))
            self._fetch.add_done_callback(lambda _: self._wake())
        if self._fetch and self._fetch.done():
            fetch, self._fetch, self._fetched_s = self._fetch, None, self._clock.monotonic()
            self._take(feed, fetch, now)
            self._misses = 0 if self._complete(now) else self._misses + 1

    def _complete(self, now: Instant) -> bool:
        return not np.isnan(self.known.at(np.array([now, published_until(now, self._zone) - 1]))).any()

    def _due(self, now: Instant) -> bool:
        if self._fetched_s is None:
            return True
        age_s = self._clock.monotonic() - self._fetched_s
        if self._misses:
            return age_s >= min(_RETRY_S[0] << min(self._misses - 1, 8), _RETRY_S[1])
        return age_s >= _REFRESH_S or not self._complete(now)

    def _take(self, feed: Feed, fetch: Future[Series], now: Instant) -> None:
        if error := fetch.exception():
            if str(error) != self.error:
                log.warning(
                    "%s: %s", self._signal, error, exc_info=None if isinstance(error, FeedError) else error
                )
            self.error = str(error)
            return
        self.error, fetched = None, fetch.result()
        changed = (self.known.at(fetched.starts) != fetched.values) | (
            self.known.at(fetched.ends - 1) != fetched.values
        )
        if changed.any():
            fresh = Series(fetched.starts[changed], fetched.ends[changed], fetched.values[changed])
            known = self.known.updated(fresh)
            self.known = known.between(
                min(now, int(known.ends[-1])) - HISTORY_DAYS * DAY, int(known.ends[-1])
            )
            self._room.unsaved.values.append((self._signal, feed.name, fresh))
            self._room.news = True
