"""The expected load of jobs not yet asked for, from those asked for at this time on earlier days."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edge.domain.job import Job
from edge.domain.time import DAY, HOUR, SLOT, Floats, Grid, Instant, Ints

HISTORY_S = 14 * DAY
_AHEAD_S = 12 * HOUR


def _no_times() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Arrivals:
    """An entry for each slot of each past run: when its job was made, the delay from then, and its power."""

    asked_at: Ints = field(default_factory=_no_times)
    delay_s: Ints = field(default_factory=_no_times)
    kw: Floats = field(default_factory=lambda: np.zeros(0))
    runs: int = 0

    @classmethod
    def of(cls, jobs: Sequence[Job]) -> "Arrivals":
        runs = [(job, job.started_at, job.profile.profile()) for job in jobs if job.started_at]
        if not runs:
            return cls()
        return cls(
            np.concatenate([np.full(len(kw), job.created_at) for job, _, kw in runs]),
            np.concatenate([start - job.created_at + SLOT * np.arange(len(kw)) for job, start, kw in runs]),
            np.concatenate([kw for _, _, kw in runs]),
            len(runs),
        )

    def runs_a_day(self, now: Instant) -> float:
        return self.runs / self._days(now) if self.runs else 0.0

    def expected_kw(self, now: Instant, grid: Grid) -> Floats:
        """The mean, over the past days, of what was asked for later in the day than now."""
        wait_s = (self.asked_at - now) % DAY
        later = (wait_s > 0) & (wait_s <= _AHEAD_S)
        if not later.any():
            return np.zeros(grid.slots)
        slots = (now + wait_s + self.delay_s - grid.start)[later] // grid.slot_s
        total_kw = np.bincount(np.maximum(slots, 0), self.kw[later], grid.slots)[: grid.slots]
        return total_kw * SLOT / grid.slot_s / self._days(now)

    def _days(self, now: Instant) -> int:
        return max(round((now - int(self.asked_at.min())) / DAY), 1)
