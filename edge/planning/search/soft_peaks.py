"""A smooth approximation of the peak charges, which gives the search a slope to follow.

A peak charge changes only when the single highest interval does. The soft maximum, `softness *
log(sum(exp(mean / softness)))`, responds to every interval near the top, and approaches the true maximum as
the softness goes to zero.
"""

from typing import TypeAlias

import numpy as np

from edge.domain.crowding import Crowding
from edge.domain.peaks import PeakMeter, Period
from edge.domain.time import Floats
from edge.planning.layout import Layout, Window

_LEAN_RATE = 0.5
_LEAN_DEPTH = 5.0

_soft_max = np.logaddexp.reduce


class Pool:
    """Metering intervals (rows) of which only the highest is billed.

    A row's level is its mean power in units of the softness, plus its `lean`. One more level, the last,
    stands for the peak that costs nothing more. `shares` is how much each level counts in the soft maximum.
    """

    def __init__(self, rows: slice, means_kw: Floats, floor_kw: float, fee_per_kw: float) -> None:
        self.rows, self.floor_kw, self.fee_per_kw = rows, floor_kw, fee_per_kw
        self.levels = np.append(means_kw[rows], floor_kw)
        self.lean, self.shares = np.zeros((2, len(self.levels)))

    def soft_top(self, levels: Floats) -> float:
        """What is billed at those levels, in units of the softness."""
        return float(_soft_max(levels))

    def true_top(self) -> float:
        return float(np.maximum.reduce(self.levels - self.lean))

    def rise(self, reach: "Reach") -> Floats:
        """By how much `soft_top` would rise, for each of a task's starts."""
        np.exp(self.levels - _soft_max(self.levels), self.shares)
        return np.asarray(np.log1p(reach.growth.dot(reach.shares)))


class CrowdedPool(Pool):
    """A `Crowding`. Here a level is how far a row's mean power is above one of that row's thresholds.

    Every level above 0 is billed, weighted by `shares`. That gives the search a slope without any smoothing.
    """

    def __init__(self, meter: Crowding, means_kw: Floats, weight: float) -> None:
        above_kw = (means_kw[:, None] - meter.thresholds_kw).ravel()
        top_fee_per_kw, self._per_row = meter.fees_per_kw.max(initial=0), meter.thresholds_kw.shape[1]
        super().__init__(slice(0, len(above_kw)), above_kw, 0.0, weight * top_fee_per_kw)
        self.shares[:-1] = meter.fees_per_kw.repeat(self._per_row) / (top_fee_per_kw or 1.0)

    def by_level(self, rows: slice, added_kw: Floats) -> tuple[slice, Floats]:
        """What a task adds to some rows, repeated for each of their thresholds."""
        count = self._per_row
        return slice(rows.start * count, rows.stop * count), added_kw.repeat(count, axis=1)

    def soft_top(self, levels: Floats) -> float:
        return float(np.maximum(levels, 0).dot(self.shares))

    def true_top(self) -> float:
        return self.soft_top(self.levels)

    def rise(self, reach: "Reach") -> Floats:
        """It includes what the other tasks pay in those rows, which is the same for each start."""
        return np.asarray(np.maximum(reach.added + reach.levels, 0).dot(reach.shares))


Levels: TypeAlias = list[tuple[Pool, Floats]]


class Reach:
    """The power that one task adds to a span of a pool's rows, for each of its starts."""

    def __init__(self, pool: Pool, span: slice, added_kw: Floats) -> None:
        self.pool, self.added_kw = pool, added_kw
        self.levels, self.shares = pool.levels[span], pool.shares[span]  # Views: change them only in place.
        self.added = self.growth = added_kw  # Until `soften` sets them.

    def soften(self, softness_kw: float) -> None:
        self.added = self.added_kw / softness_kw
        self.growth = np.expm1(self.added)


class SoftPeaks:
    def __init__(self, layout: Layout, weight: float) -> None:
        self.reaches: dict[Window, list[Reach]] = {window: [] for window in layout.windows}
        self._rivals: list[tuple[list[Pool], tuple[float, ...], int]] = []
        self._all_pools: list[Pool] = []
        rates = layout.problem.rates
        for index, meter in enumerate(rates.meters if weight else ()):
            means_kw = meter.means_kw(np.maximum(layout.fixed_kw[: rates.grid.slots], 0))
            added = {window: layout.alone(window).means_kw[index] for window in layout.windows}
            if isinstance(meter, Crowding):
                crowded = CrowdedPool(meter, means_kw, weight)
                pools: list[Pool] = [crowded]
                added = {window: crowded.by_level(*by_row) for window, by_row in added.items()}
            else:
                periods = [period for period in meter.periods if period.days]
                pools = [pool for period in periods for pool in self._pools(meter, period, means_kw, weight)]
            self._all_pools += pools
            for window, (rows, added_kw) in added.items():
                self._reach(window, pools, rows, added_kw)
        reaches = [reach for some in self.reaches.values() for reach in some]
        self._pools_in_reach = list(dict.fromkeys(reach.pool for reach in reaches))
        self.step_kw = max((float(reach.added_kw.max()) for reach in reaches), default=0.0) or 1.0
        self.step_cost = self.step_kw * max((reach.pool.fee_per_kw for reach in reaches), default=0.0)
        self._softness_kw = 1.0

    def reweigh(self, factor: float) -> None:
        """Changes the unit in which the charges are counted."""
        for pool in self._pools_in_reach:
            pool.fee_per_kw *= factor

    def lean(self) -> None:
        """Makes rows that stay below the top look lower still, as a Lagrange multiplier of zero would."""
        for pool in (one for one in self._pools_in_reach if not isinstance(one, CrowdedPool)):
            true = pool.levels - pool.lean
            lean = pool.lean + true * (_LEAN_RATE * self._softness_kw / self.step_kw)
            pool.lean = np.maximum(lean - lean.max(), -_LEAN_DEPTH)
            pool.levels[:] = true + pool.lean

    def soften(self, softness_kw: float) -> None:
        for pool in self._all_pools:
            pool.levels[:] = self._true_kw(pool) / softness_kw + pool.lean
        self._softness_kw = softness_kw
        for reaches in self.reaches.values():
            for reach in reaches:
                reach.soften(softness_kw)
        for pools, past_kw, top in self._rivals:
            threshold_kw = self._threshold_kw(pools, past_kw, top)
            for pool in pools:
                pool.levels[-1] = max(pool.floor_kw, threshold_kw) / softness_kw + pool.lean[-1]

    def add(self, window: Window, start: int) -> None:
        for reach in self.reaches[window]:
            reach.levels += reach.added[start - window.first]

    def remove(self, window: Window, start: int) -> None:
        for reach in self.reaches[window]:
            reach.levels -= reach.added[start - window.first]

    def add_rise(self, window: Window, costs: Floats) -> None:
        """Adds to each start's cost how much the peak charges would rise with the task there."""
        for reach in self.reaches[window]:
            costs += reach.pool.rise(reach) * (reach.pool.fee_per_kw * self._softness_kw)

    def levels(self, windows: list[Window]) -> Levels:
        """A copy of the levels that these tasks can change."""
        pools = {reach.pool: None for window in windows for reach in self.reaches[window]}
        return [(pool, pool.levels.copy()) for pool in pools]

    def rise_since(self, before: Levels) -> float:
        rise = 0.0
        for pool, levels in before:
            rise += pool.fee_per_kw * (pool.soft_top(pool.levels) - pool.soft_top(levels))
        return rise * self._softness_kw

    def true_cost(self) -> float:
        """The charges as they are billed, with no softness and no lean."""
        return sum(pool.fee_per_kw * pool.true_top() for pool in self._pools_in_reach) * self._softness_kw

    def restore(self, before: Levels) -> None:
        for pool, levels in before:
            pool.levels[:] = levels

    def _true_kw(self, pool: Pool) -> Floats:
        return (pool.levels - pool.lean) * self._softness_kw

    def _pools(self, meter: PeakMeter, period: Period, means_kw: Floats, weight: float) -> list[Pool]:
        charge = meter.charge
        slope = charge.slope(float(meter.peak_kw(period, means_kw)))
        fee = weight * meter.factor * period.share * slope / charge.top
        if charge.top == 1:
            rows = slice(period.days[0].rows.start, period.days[-1].rows.stop)
            free_kw = max(charge.minimum_kw, *period.past_kw, *(day.floor_kw for day in period.days))
            return [Pool(rows, means_kw, free_kw, fee)]
        pools = [Pool(d.rows, means_kw, d.floor_kw, fee) for d in period.days]
        self._rivals.append((pools, period.past_kw, charge.top))
        return pools

    def _threshold_kw(self, pools: list[Pool], past_kw: tuple[float, ...], top: int) -> float:
        """The peak above which a day is among the period's highest."""
        peaks_kw = [max(pool.floor_kw, float(self._true_kw(pool)[:-1].max())) for pool in pools]
        past = sorted([*past_kw, *[0.0] * top], reverse=True)
        if len(pools) == 1:
            return past[top - 1]
        ranked = sorted([*past, *peaks_kw], reverse=True)
        return max(past[top - 1], ranked[top])

    def _reach(self, window: Window, pools: list[Pool], rows: slice, added_kw: Floats) -> None:
        for pool in pools:
            first, last = max(rows.start, pool.rows.start), min(rows.stop, pool.rows.stop)
            if first < last and pool.fee_per_kw > 0:
                own_kw = np.ascontiguousarray(added_kw[:, first - rows.start : last - rows.start])
                span = slice(first - pool.rows.start, last - pool.rows.start)
                self.reaches[window].append(Reach(pool, span, own_kw))
