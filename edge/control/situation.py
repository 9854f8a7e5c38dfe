"""All that a plan depends on but the jobs, and how jobs and it become the planner's problem."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.domain.bill import Rates
from edge.domain.calendar import Flags
from edge.domain.job import OPEN, PLANNED, UNDER_WAY, Job, State
from edge.domain.program import mean_kw
from edge.domain.series import Series
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, SLOT, Floats, Grid, Instant, month_start
from edge.forecast.signals import estimate
from edge.planning.problem import Placements, Plan, Problem, Shape, Task

# With no price ever seen, any flat one gives the same plan. This one makes the costs shown look sane.
_TYPICAL_PRICE = {"SEK": 1.0, "NOK": 1.0, "DKK": 0.75}
_ROOM_TO_BE_LATE_S = 4 * HOUR


@dataclass(frozen=True, eq=False)
class Outlook:
    """Prices and CO2 in each slot. `co2` is None at a site that has no source for it."""

    grid: Grid
    prices: Floats
    estimated: Flags
    co2: Floats | None


@dataclass(frozen=True, eq=False)
class Situation:
    site: Site
    now: Instant
    prices: Series
    co2: Series
    load_kw: Series

    def outlook(self, grid: Grid) -> Outlook:
        prices, estimated = _filled(self.prices, grid, _TYPICAL_PRICE.get(self.site.currency, 0.1))
        return Outlook(grid, prices, estimated, _filled(self.co2, grid, 0.0)[0] if len(self.co2) else None)

    def rates(self, grid: Grid) -> Rates:
        site = self.site
        # An hourly contract's price is the mean of the whole hour, also of the parts outside the grid.
        wider = self.outlook(Grid(grid.start - HOUR, grid.slots + 2 * HOUR // SLOT))
        prices = Series.regular(wider.grid.start, SLOT, wider.prices)
        co2 = Series.regular(wider.grid.start, SLOT, [] if wider.co2 is None else wider.co2)
        metered = self.load_kw.between(month_start(grid.start, site.zone), grid.start)
        return Rates.lay(site.tariff, grid, site.zone, prices, co2, metered, site.incentives)

    def problem(self, jobs: Sequence[Job]) -> Problem:
        site, start = self.site, self.now // SLOT * SLOT
        ends = [job.deadline + _ROOM_TO_BE_LATE_S for job in jobs if job.state in PLANNED]
        grid = Grid(start, math.ceil((max([self.now + DAY, *ends]) - start) / SLOT))
        rates, threshold_kwh = self.rates(grid), site.preferences.move_threshold_kwh
        return Problem(
            rates,
            site.zone,
            tuple(self._tasks(jobs, grid)),
            np.zeros(grid.slots),
            site.fuse_kw,
            site.limits,
            site.rules.opening_hours,
            site.tariff.holidays,
            move_cost=threshold_kwh * float(np.abs(rates.buy_per_kwh).mean()),
            move_kg=threshold_kwh * float(rates.kg_per_kwh.mean()),
        )

    def _tasks(self, jobs: Sequence[Job], grid: Grid) -> Iterator[Task]:
        by_id = {job.id: job for job in jobs if job.state in OPEN or job.state is State.FINISHED}
        followed = {name for job in jobs if job.state in PLANNED for name in job.after}
        for job in by_id.values():
            if job.state in PLANNED:
                yield self._planned(job, [by_id[name] for name in job.after if name in by_id], grid)
            elif job.state in UNDER_WAY:
                yield self._under_way(job, grid)
            elif job.id in followed:  # It holds no machine; only its end matters, for the gap.
                end = min(grid.floor(job.finished_at or self.now), 0)
                yield Task(job.id, (f"after {job.id}",), Shape((0.0,)), end - 1, end, started=True)

    def _under_way(self, job: Job, grid: Grid) -> Task:
        load = (job if job.started_at else replace(job, started_at=self.now)).load(self.now)
        slots = max(grid.ceil(int(load.ends[-1])), 1)
        shape = Shape(tuple(mean_kw(load, Grid(grid.start, slots)).tolist()))
        return Task(job.id, (job.machine,), shape, 0, slots, started=True)

    def _planned(self, job: Job, leaders: list[Job], grid: Grid) -> Task:
        min_gap = math.ceil(job.min_gap_s / SLOT)
        if leaders and all(one.state in UNDER_WAY and (one.expected_end or 0) % SLOT for one in leaders):
            min_gap = max(min_gap - 1, 0)  # Their last slot is part gap already.
        choices = [name for name in job.choices if name in self.site.machines and name != job.machine]
        return Task(
            job.id,
            (job.machine, *choices),
            Shape.quickest(job.profile, SLOT),
            0 if job.earliest <= self.now else grid.ceil(job.earliest),
            grid.floor(job.deadline),
            tuple(leader.id for leader in leaders),
            min_gap,
            None if job.max_gap_s is None else max(job.max_gap_s // SLOT, min_gap),
            phases=job.profile.phases or (),
            loaded=job.state is State.WAITING,
            priority=job.priority,
            announced=None if job.planned_start is None else max(grid.floor(job.planned_start), 0),
        )


def carried_over(plans: Iterable[Plan | None], grid: Grid) -> list[Placements]:
    """Earlier plans as hints for a problem on that grid."""
    return [
        {
            name: replace(placed, start=grid.floor(plan.start(name)))
            for name, placed in plan.placements.items()
        }
        for plan in plans
        if plan
    ]


def _filled(known: Series, grid: Grid, fallback: float) -> tuple[Floats, Flags]:
    values = known.at(grid.times())
    missing = np.isnan(values)
    if missing.any():
        values[missing] = estimate(known, grid.times()[missing], fallback)
    return values, missing
