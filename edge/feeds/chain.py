"""A source and its fallbacks. A fallback is asked only if the sources before it left gaps."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from edge.domain.series import Series
from edge.domain.signals import Batch, Signal
from edge.domain.time import DAY, Instant
from edge.feeds.feed import Feed, FeedError, SeriesWithEstimates

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fetched:
    batches: list[Batch]
    errors: list[str]


class Chain:
    def __init__(
        self, signal: Signal, unit: str, feeds: Sequence[Feed], monotonic: Callable[[], float]
    ) -> None:
        self._signal, self._unit, self._feeds, self._monotonic = signal, unit, feeds, monotonic
        self._backoff: dict[int, tuple[float, str]] = {}

    def fetch(
        self, start: Instant, end: Instant, is_enough: Callable[[Series], bool], known: Series
    ) -> Fetched:
        """The first source may correct what is `known`. The others only fill its gaps."""
        batches, errors = list[Batch](), []
        for rank, feed in enumerate(self._feeds):
            if rank and is_enough(known):
                break
            try:
                found = list(self._batches(feed, self._ask(rank, start, end), known if rank else Series.of()))
            except FeedError as error:
                errors.append(str(error))
                continue
            for batch in found:
                known = known.updated(batch.series)
            batches += found
        return Fetched(batches, errors)

    def _ask(self, rank: int, start: Instant, end: Instant) -> Series:
        feed, (until_s, why) = self._feeds[rank], self._backoff.get(rank, (0.0, ""))
        if why and self._monotonic() < until_s:
            raise FeedError(why)
        try:
            return feed.fetch(start, end)
        except FeedError as error:
            self._backoff[rank] = self._monotonic() + min(error.retry_after_s, DAY), str(error)
            raise
        except Exception as error:  # A bug in one provider must not stop its fallbacks.
            log.exception("%s failed", feed.name)
            raise FeedError(f"{feed.name}: failed with {type(error).__name__}") from None

    def _batches(self, feed: Feed, series: Series, known: Series) -> Iterator[Batch]:
        wanted = ~known.touches(series)
        estimated = series.estimated if isinstance(series, SeriesWithEstimates) else wanted & False
        for flag, chosen in ((False, wanted & ~estimated), (True, wanted & estimated)):
            if chosen.any():
                yield Batch(self._signal, self._unit, feed.name, series.where(chosen), flag)
