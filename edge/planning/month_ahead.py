"""Stage one of Fotouhi Ghazvini et al. 2024, (1) to (4): an LP over the month gives the peak to defend.

It reuses the planner's model, with no jobs and with the building's flexible load as the only asset.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from edge.domain.bill import Rates
from edge.domain.calendar import Calendar
from edge.domain.fields import Kw, Model
from edge.domain.time import MINUTE, Floats, Ints
from edge.planning.assets.asset import Spare, Use, require_within
from edge.planning.assets.builder import ModelBuilder
from edge.planning.problem import Plan, Problem

STEP_S = 15 * MINUTE
SHIFT = "shift"

Hours = Annotated[tuple[Annotated[int, Field(ge=0, le=23)], ...], Field(min_length=1, max_length=24)]


class Flexibility(Model):
    """How far the load can go below and above its forecast, and the hours at which blocks begin."""

    down_kw: Kw
    up_kw: Kw
    blocks: Hours = (0, 6, 12, 18)
    weekend_blocks: Hours | None = None


@dataclass(frozen=True, eq=False)
class _Shift:
    """Load that moves within each block, so that the block's energy stays the same."""

    down_kw: Floats
    up_kw: Floats
    block: Ints
    id = SHIFT

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return -self.down_kw, self.up_kw

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        return np.zeros(len(self.block))

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        kw = builder.amounts(self.up_kw, -self.down_kw)
        edges = np.flatnonzero(np.diff(self.block, prepend=-1, append=-1)).tolist()
        for first, end in pairwise(edges):
            builder.require(builder.total(kw[first:end], 1.0) == 0)
        builder.power_kw.add(kw, np.arange(len(kw)), 1.0)
        return lambda: builder.values(kw)

    def use(self, setpoints: Floats) -> Use:
        require_within(self.id, "power", setpoints, *self.bounds_kw())
        require_within(self.id, "energy", np.bincount(self.block, setpoints), 0, 0)
        return Use(setpoints)


def month_problem(rates: Rates, zone: ZoneInfo, forecast_kw: Floats, flexibility: Flexibility) -> Problem:
    calendar = Calendar(rates.grid.times(), zone)
    weekday, weekend = (
        np.searchsorted(sorted(hours), calendar.minute // 60, "right")
        for hours in (flexibility.blocks, flexibility.weekend_blocks or flexibility.blocks)
    )
    number = 25 * calendar.day + np.where(calendar.weekday >= 6, weekend, weekday)
    block = np.cumsum(np.diff(number, prepend=number[0]) != 0)
    down_kw = np.clip(forecast_kw, 0, flexibility.down_kw)
    shift = _Shift(down_kw, np.full(len(block), float(flexibility.up_kw)), block)
    return Problem(rates, zone, (), forecast_kw, assets=(shift,))


def peaks_to_defend_kw(problem: Problem, plan: Plan) -> tuple[float, ...]:
    """For each peak charge, what the month would be billed for."""
    bought_kw = np.maximum(problem.net_kw({}, setpoints=plan.setpoints), 0)
    return tuple(
        float(meter.peak_kw(meter.periods[0], meter.means_kw(bought_kw))) if meter.periods else 0.0
        for meter in problem.rates.meters
    )


def load_figures(kw: Floats) -> dict[str, float]:
    """As in the paper's Table 4."""
    mean_kw = float(kw.mean())
    ratio = float(kw.max()) / mean_kw if mean_kw > 0 else 0.0
    return {
        "peak_kw": float(kw.max()),
        "mean_kw": mean_kw,
        "peak_to_average": ratio,
        "variance": float(kw.var()),
    }
