"""The coming hours as shapes, in a box of 100 by 40 that the page stretches."""

from dataclasses import dataclass

import numpy as np

from edge.control.snapshot import Snapshot
from edge.domain.job import OPEN
from edge.domain.time import HOUR, SLOT, Grid, Instant
from edge.web.loads import is_held_up

_HOURS = 18
_BARS = 2 * _HOURS
_TALLEST = 30
_LANES = 4


@dataclass(frozen=True)
class Bar:
    """Half an hour's price. `is_low` if it is in the lowest quarter of the prices' range."""

    left: float
    height: float
    is_estimated: bool
    is_low: bool


@dataclass(frozen=True)
class Picture:
    bars: list[Bar]
    co2: str
    runs: list[tuple[float, float, int]]  # Left, width and lane.
    labels: list[Instant]
    now: float
    lowest: float
    highest: float


def picture(snapshot: Snapshot) -> Picture:
    grid = Grid(snapshot.now // HOUR * HOUR, _HOURS * HOUR // SLOT)
    outlook = snapshot.situation.outlook(grid)
    prices = snapshot.situation.rates(grid).buy_per_kwh[:-1].reshape(_BARS, -1).mean(axis=1)
    floor = min(prices.min(), 0)
    heights = 1 + (_TALLEST - 1) * (prices - floor) / (prices.max() - floor or 1)
    estimated = outlook.estimated.reshape(_BARS, -1).sum(axis=1) > 0
    low = prices.round(6) < round(prices.min() + np.ptp(prices) / 4, 6)

    def x(instant: Instant) -> float:
        return round(100 * min(max((instant - grid.start) / (grid.end - grid.start), 0), 1), 1)

    co2 = ""
    if outlook.co2 is not None:
        means = outlook.co2.reshape(_BARS, -1).mean(axis=1)
        tops = _TALLEST - (_TALLEST - 2) * means / (means.max() or 1)
        co2 = " ".join(f"{100 * (n + 0.5) / _BARS:.1f},{top:.1f}" for n, top in enumerate(tops))
    ends = sorted(
        (job.expected_end, job.profile.duration_s)
        for job in snapshot.jobs
        if job.state in OPEN and job.expected_end and not is_held_up(job, snapshot)
    )
    runs = [(x(end - run_s), x(end) - x(end - run_s), n % _LANES) for n, (end, run_s) in enumerate(ends)]
    return Picture(
        [
            Bar(round(n * 100 / _BARS, 2), round(float(heights[n]), 1), bool(estimated[n]), bool(low[n]))
            for n in range(_BARS)
        ],
        co2,
        runs,
        list(range(grid.start, grid.end, 3 * HOUR)),
        x(snapshot.now),
        float(prices.min()),
        float(prices.max()),
    )
