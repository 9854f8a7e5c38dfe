"""How much the machines run, by weekday and hour."""

from collections.abc import Iterable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.time import DAY, HOUR, Floats, Instant, local

Span = tuple[Instant, Instant]

SHADES = 5
_STEP_S = HOUR // 4  # Every zone's hours begin on a quarter.
_A_MONDAY_NOON = 4 * DAY + 12 * HOUR


@dataclass(frozen=True, eq=False)
class Use:
    """Shares of the machines that run: `shares[weekday, hour]` from Monday on, and `mean` over all hours."""

    shares: Floats
    mean: float
    zone: ZoneInfo

    @property
    def busiest(self) -> tuple[int, int]:
        weekday, hour = divmod(int(self.shares.argmax()), 24)
        return weekday, hour

    def shade(self, weekday: int, hour: int) -> int:
        """From 0 for no use to SHADES for the busiest hour."""
        return int(np.ceil(self.shares[weekday, hour] / (self.shares.max() or 1) * SHADES))

    def instant(self, weekday: int, hour: int = 12) -> Instant:
        """Some time on that weekday and at that hour, by which to name them."""
        noon = _A_MONDAY_NOON + weekday * DAY
        return noon + (hour - 12) * HOUR - int(self.zone.utcoffset(local(noon, self.zone)).total_seconds())  # type: ignore[union-attr]


def use_of(runs: Iterable[Span], machines: int, span: Span, zone: ZoneInfo) -> Use:
    edges = np.arange(span[0] // _STEP_S * _STEP_S, span[1] + _STEP_S, _STEP_S).clip(*span)
    running_s = np.zeros(len(edges) - 1)
    for start, end in runs:
        running_s += np.diff(edges.clip(start, end))
    walls = [local(time, zone) for time in edges[:-1].tolist()]
    cells = np.array([wall.weekday() * 24 + wall.hour for wall in walls], dtype=np.int64)
    used_s, all_s = (np.bincount(cells, one, 7 * 24) for one in (running_s, np.diff(edges) * machines))
    shares = np.minimum(used_s / np.maximum(all_s, 1), 1).reshape(7, 24)
    return Use(shares, float(used_s.sum() / max(all_s.sum(), 1)), zone)
