"""What has been drawn so far, which the peak charges are counted on and the forecasts learn from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from edge.control.room import Room
from edge.domain.program import mean_kw
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, SLOT, Floats, Grid, Instant
from edge.forecast.arrivals import HISTORY_S, Arrivals
from edge.store.store import StoreError

# From slots that have passed and the laundry's power in them, to the whole meter's.
Meter: TypeAlias = Callable[[Grid, Floats], Floats]

KEPT_S = 63 * DAY
_RELEARN_S = 6 * HOUR


@dataclass(frozen=True, eq=False)
class History:
    """`other_kw` is the part of `load_kw` that was not the laundry's."""

    load_kw: Series
    other_kw: Series
    arrivals: Arrivals


class Metering:
    """With no meter to ask, the load is the sum of the jobs' profiles."""

    def __init__(self, room: Room, meter: Meter | None, now: Instant, last_tick: Instant | None) -> None:
        self._room, self._meter = room, meter
        self._until = (last_tick or now) // SLOT * SLOT
        self.history = History(room.store.load_kw(self._until - KEPT_S, self._until), Series.of(), Arrivals())
        self._learnt: int | None = None

    def close_slots(self, now: Instant) -> None:
        until, history = now // SLOT * SLOT, self.history
        start = max(min(self._until, until), until - KEPT_S)
        grid, self._until = Grid(start, (until - start) // SLOT), until
        laundry_kw = np.zeros(grid.slots)
        for job in self._room.jobs.values():
            if job.started_at is not None and (job.finished_at or now) > start:
                laundry_kw += mean_kw(job.load(now), grid)
        kw = self._meter(grid, laundry_kw) if self._meter else laundry_kw
        bought_kw = np.maximum(kw, 0)
        self.history = History(
            _extended(history.load_kw, grid, bought_kw),
            _extended(history.other_kw, grid, kw - laundry_kw) if self._meter else history.other_kw,
            history.arrivals if self._learnt == now // _RELEARN_S else self._learn(now),
        )
        self._room.unsaved.load_kw.update(zip(grid.times().tolist(), bought_kw.tolist(), strict=True))

    def _learn(self, now: Instant) -> Arrivals:
        self._learnt = now // _RELEARN_S
        try:
            jobs = self._room.store.jobs_since(now - HISTORY_S)
        except StoreError:
            return self.history.arrivals
        return Arrivals.of([job for job in jobs if now - HISTORY_S <= job.created_at <= now])


def _extended(series: Series, grid: Grid, kw: Floats) -> Series:
    past, closed = series.between(grid.end - KEPT_S, grid.start), Series.regular(grid.start, SLOT, kw)
    return Series(*map(np.append, vars(past).values(), vars(closed).values()))
