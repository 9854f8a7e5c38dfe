"""The load in each slot that has passed, which is what the peak charges are counted on."""

import numpy as np

from edge.control.room import Room
from edge.domain.program import mean_kw
from edge.domain.series import Series
from edge.domain.time import DAY, SLOT, Grid, Instant

KEPT_S = 100 * DAY


class Metering:
    """With no meter to ask, the load is the sum of the jobs' profiles."""

    def __init__(self, room: Room, now: Instant, last_tick: Instant | None) -> None:
        self._room = room
        self._until = (last_tick or now) // SLOT * SLOT
        self.load_kw = room.store.load_kw(self._until - KEPT_S, self._until)

    def close_slots(self, now: Instant) -> None:
        until = now // SLOT * SLOT
        start = max(min(self._until, until), until - KEPT_S)
        grid, self._until = Grid(start, (until - start) // SLOT), until
        kw = np.zeros(grid.slots)
        for job in self._room.jobs.values():
            if job.started_at is not None and (job.finished_at or now) > start:
                kw += mean_kw(job.load(now), grid)
        past = self.load_kw.between(until - KEPT_S, start)
        closed = Series.regular(start, SLOT, kw)
        self.load_kw = Series(*map(np.append, vars(past).values(), vars(closed).values()))
        self._room.unsaved.load_kw.update(zip(closed.starts.tolist(), kw.tolist(), strict=True))
