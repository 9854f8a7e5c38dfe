"""Everything apart from the jobs that a plan depends on, and how the planner's problem is made."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edge.control.building.equipment import EquipmentState
from edge.control.inputs.load_history import History
from edge.control.scheduling.line_load import line_fuses
from edge.control.scheduling.tasks import Tasks, planned_kw
from edge.domain.bill import NOTHING, Rates
from edge.domain.calendar import Flags
from edge.domain.job import BOOKING, PLANNED, Job
from edge.domain.peaks import PeakMeter, peak_meters
from edge.domain.series import Series
from edge.domain.site import Site
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, HOUR, SLOT, Floats, Grid, Instant, Ints, local, month_start
from edge.forecast.demand import Demand
from edge.forecast.month import defending, free_levels_kw, month_aware
from edge.forecast.peak_risk import PeakRisk
from edge.forecast.signals import estimate, weeks_before
from edge.planning.assets.asset import Surroundings
from edge.planning.assets.battery import Battery
from edge.planning.assets.pv import PV
from edge.planning.line_fuses import LineFuses
from edge.planning.month_ahead import STEP_S, month_problem
from edge.planning.problem import Placements, Plan, Problem, Task

# Used until a price is known. Any flat price gives the same plan, and these give plausible costs.
_TYPICAL_PRICE = {"SEK": 1.0, "NOK": 1.0, "DKK": 0.75}
_ROOM_TO_BE_LATE_S = 4 * HOUR
# Inside an appointment a later start is a little better: more is known by then, and a wash lies wet for less.
_WORTH_OF_AN_HOUR_KWH = 0.02
_PERIOD_DAYS = {"day": 1, "month": 30, "year": 365}
_MILD_C = 5.0
_USUAL_ERROR = 0.3


@dataclass(frozen=True, eq=False)
class Outlook:
    """Prices and CO2 in each slot. `co2` is None at a site that has no source for it."""

    grid: Grid
    prices: Floats
    estimated: Flags
    co2: Floats | None


@dataclass(frozen=True, eq=False)
class Situation:
    """The site, prices, history and forecasts at one moment.

    `forecasts` may have `load`, `pv`, `temperature`, `space` and `water`; missing ones are estimated.
    `defended_kw` has, for each peak charge, the peak that is free in a building's plans.
    """

    site: Site
    now: Instant
    prices: Series
    co2: Series
    history: History
    building: EquipmentState | None = None
    forecasts: Mapping[str, Series] = field(default_factory=dict)
    defended_kw: tuple[float, ...] = ()
    forecast_errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def tariff(self) -> Tariff:
        """As it holds today."""
        return self.site.tariff.at(local(self.now, self.site.zone).date())

    @property
    def load_kw(self) -> Series:
        return self.history.load_kw

    @property
    def defended_now_kw(self) -> float:
        """The free peak of today's first monthly or yearly charge, or 0."""
        meters = peak_meters(self.site.tariff, Grid(self.now // SLOT * SLOT, 1), self.site.zone, NOTHING)
        charges = [charge for charge in self.tariff.peaks if charge.period != "day"]
        levels = zip(meters, self.defended_kw, strict=False)
        return next((kw for meter, kw in levels if meter.charge in charges), 0.0)

    @property
    def knows_sunshine(self) -> bool:
        """Whether the forecast of solar power rests on a forecast of the weather."""
        return "pv" in self.forecasts and bool(
            len(self.forecasts.get("radiation", NOTHING).between(self.now, self.now + DAY))
        )

    def outlook(self, grid: Grid) -> Outlook:
        prices, estimated = _filled(self.prices, grid, _TYPICAL_PRICE.get(self.site.currency, 0.1))
        return Outlook(grid, prices, estimated, _filled(self.co2, grid, 0.0)[0] if len(self.co2) else None)

    def rates(self, grid: Grid) -> Rates:
        site = self.site
        metered = self.load_kw.between(site.tariff.metered_since(grid.start, site.zone), grid.start)
        return replace(self.energy_rates(grid), meters=peak_meters(site.tariff, grid, site.zone, metered))

    def energy_rates(self, grid: Grid) -> Rates:
        """Without the peak charges, which take most of the work."""
        site = self.site
        # An hourly contract's price is the mean of the whole hour, also of the parts outside the grid.
        wider = self.outlook(Grid(grid.start - HOUR, (grid.end - grid.start + 2 * HOUR) // SLOT))
        prices = Series.regular(wider.grid.start, SLOT, wider.prices)
        co2 = Series.regular(wider.grid.start, SLOT, [] if wider.co2 is None else wider.co2)
        return Rates.of_energy(site.tariff, grid, site.zone, prices, co2, site.incentives)

    def problem(self, jobs: Sequence[Job], earlier: Plan | None = None) -> Problem:
        """The setpoints of the `earlier` plan are the solver's starting point."""
        site, start = self.site, self.site.slots.time(self.site.slots.floor(self.now))
        # Bookings over a day ahead are left out: they would slow every plan, and their prices are unknown.
        jobs = [job for job in jobs if job.origin != BOOKING or job.earliest < self.now + DAY]
        ends = [job.deadline + _ROOM_TO_BE_LATE_S for job in jobs if job.state in PLANNED]
        ends += [one.departure for one in self.building.charges.values()] if self.building else []
        grid = Grid(
            start, math.ceil((max([self.now + DAY, *ends]) - start) / site.slots.slot_s), site.slots.slot_s
        )
        true_rates, threshold_kwh = self.rates(grid), site.preferences.move_threshold_kwh
        rates, tasks = self._planning_rates(true_rates), tuple(Tasks(site, self.now).of(jobs, grid))
        if any(job.is_appointment and job.state in PLANNED for job in jobs):
            tasks = tuple(self._with_peak_risk(tasks, jobs, true_rates, self.uncontrolled_kw(grid, earlier)))
        problem = Problem(
            rates,
            site.zone,
            tasks,
            self.other_kw(grid),
            site.fuse_kw,
            site.limits,
            site.rules.opening_hours,
            site.tariff.holidays,
            move_cost=threshold_kwh * float(np.abs(rates.buy_per_kwh).mean()),
            move_kg=threshold_kwh * float(rates.kg_per_kwh.mean()),
            line_fuses=self.line_fuses(grid),
        )
        period_days = max((_PERIOD_DAYS[meter.charge.period] for meter in true_rates.meters), default=1)
        problem = replace(
            problem,
            load_kw=problem.fixed_kw,
            errors=(
                self.forecast_errors.get("load", _USUAL_ERROR),
                self.forecast_errors.get("pv", _USUAL_ERROR),
            ),
            robustness=earlier.robustness if earlier else None,
            # Otherwise each day's plan could spend the whole month's risk budget.
            peak_share=(grid.end - grid.start) / (period_days * DAY) if period_days > 1 else 1.0,
        )
        if not self.building:
            return problem
        around = self.surroundings(grid)
        wanted = (
            {name: regridded(kw, earlier.grid, grid) for name, kw in earlier.setpoints.items()}
            if earlier
            else {}
        )
        problem = replace(problem, fixed_kw=problem.fixed_kw - around.pv_kw, wanted=wanted)
        return self.building.add_assets(problem, around, self.history.flows_kw)

    def surroundings(self, grid: Grid) -> Surroundings:
        assert self.building
        building, times, nothing = self.building, grid.times(), Series.of()
        pv_kw = np.zeros(grid.slots)
        if PV in building.readings:  # If the panels do not report, their power is part of the other load.
            pv_kw = self._forecast("pv", times, -estimate(self.history.flows_kw.get(PV, nothing), times, 0.0))
            if grid.start <= self.now < grid.end:
                pv_kw[grid.floor(self.now)] = building.pv_now_kw(pv_kw[grid.floor(self.now)])
        demand, told_c = building.equipment.heat_demand, building.outdoor_c
        usual_c = estimate(self.forecasts.get("temperature", nothing), times, _MILD_C)
        outdoor_c = self._forecast(
            "temperature", times, usual_c if told_c is None else np.full(grid.slots, told_c)
        )
        space_kw = self._forecast(
            "space", times, demand.space_kw_per_degree * np.maximum(demand.balance_c - outdoor_c, 0)
        )
        water_kw = self._forecast("water", times, np.full(grid.slots, demand.water_kw))
        return Surroundings(grid, self.site.zone, outdoor_c, np.maximum(pv_kw, 0), space_kw, water_kw)

    def month_problem(self) -> Problem | None:
        """The month-ahead LP, from the last weeks' load without the batteries. None until a week is known."""
        site, history, equipment = self.site, self.history, self.building and self.building.equipment
        week_ahead = self.forecasts.get("load", NOTHING).between(self.now + 7 * DAY - 1, self.now + 7 * DAY)
        known = len(week_ahead) or len(self.load_kw.between(0, self.now - 7 * DAY + 1))
        if not (
            equipment
            and equipment.month_ahead
            and known
            and any(one.period != "day" for one in self.tariff.peaks)
        ):
            return None
        start = self.now // STEP_S * STEP_S
        grid = Grid(start, (month_start(start, site.zone, 1) - start) // STEP_S, STEP_S)
        times, nothing = np.arange(grid.start, grid.end, SLOT), Series.of()
        earlier = weeks_before(self.load_kw, times)
        kw = np.nan_to_num(self.load_kw.at(earlier))
        for name in equipment.of_type(Battery):
            kw -= np.nan_to_num(history.flows_kw.get(name, nothing).at(earlier))
        for name, sign, past in (
            ("load", 1, history.other_kw),
            ("pv", -1, history.flows_kw.get(PV, nothing)),
        ):
            past_kw = np.nan_to_num(past.at(earlier))
            kw += sign * self._forecast(name, times, sign * past_kw) - past_kw
        return month_problem(
            self.rates(grid), site.zone, kw.reshape(grid.slots, -1).mean(axis=1), equipment.month_ahead
        )

    def _forecast(self, name: str, times: Ints, otherwise: Floats) -> Floats:
        values = self.forecasts.get(name, NOTHING).at(times)
        return np.where(np.isnan(values), otherwise, values)

    def other_kw(self, grid: Grid) -> Floats:
        """The load that the planner does not control: forecast, but for this hour taken from the meter."""
        other_kw = self._forecast("load", grid.times(), estimate(self.history.other_kw, grid.times(), 0.0))
        soon = self.soon(grid)
        if self.history.recent_other_kw is not None:
            other_kw[soon] = self.history.recent_other_kw
        if self.building:
            other_kw[soon] += self.building.unsteered_kw
        return other_kw

    def soon(self, grid: Grid) -> slice:
        """The slots for which the present reading is taken to last."""
        return grid.touched(self.now, max(self.now // HOUR * HOUR + HOUR, self.now + HOUR // 4))

    def line_fuses(self, grid: Grid, plan: Plan | None = None) -> LineFuses | None:
        """For a problem whose fixed load has the panels in it, and the devices of `plan` if there is one."""
        if not self.site.fuse_a:
            return None
        fuses = line_fuses(self.site, self.history, self.building, self.other_kw(grid), self.soon(grid))
        if self.building:
            fuses = fuses.with_held(PV, -self.surroundings(grid).pv_kw)
        if plan and plan.assets_a is not None and plan.assets_kw is not None:
            uneven_a = [
                regridded(a, plan.grid, grid) for a in plan.assets_a - fuses.even_a_per_kw * plan.assets_kw
            ]
            fuses = replace(fuses, uneven_a=fuses.uneven_a + np.array(uneven_a))
        return fuses

    def uncontrolled_kw(self, grid: Grid, plan: Plan | None) -> Floats:
        """The meter's power without the laundry, with the building's devices as they are planned."""
        kw = self.other_kw(grid)
        if self.building:
            kw = kw - self.surroundings(grid).pv_kw
        if plan and plan.assets_kw is not None:
            kw = kw + regridded(plan.assets_kw, plan.grid, grid)
        return kw

    @property
    def demand(self) -> Demand:
        return self.history.demand or Demand.of((), self.site, self.now)

    def peak_risk(self, rates: Rates, net_kw: Floats, jobs: Sequence[Job]) -> PeakRisk:
        """`rates` are the true ones, and `net_kw` is all that is known to come."""
        demand = self.demand
        later_kw = demand.later_kw(rates.grid, jobs)
        return PeakRisk(rates, self._levels_kw(rates), net_kw, later_kw, demand.kwh_a_run * demand.spread)

    def _with_peak_risk(
        self, tasks: Sequence[Task], jobs: Sequence[Job], rates: Rates, other_kw: Floats
    ) -> Iterator[Task]:
        """The runs inside an appointment go on being priced as they were when it was offered."""
        offered, slots = {job.id for job in jobs if job.is_appointment}, rates.grid.slots
        if not (rates.meters and any(task.id in offered and not task.started for task in tasks)):
            yield from tasks
            return
        net_kw = other_kw + planned_kw(tasks, slots)
        risk = self.peak_risk(rates, net_kw, jobs)
        lateness_bonus = _WORTH_OF_AN_HOUR_KWH * float(np.abs(rates.buy_per_kwh).mean())
        for task in tasks:
            if task.id in offered and not task.started:
                starts = np.arange(max(task.deadline - len(task.shape), task.earliest, 0) + 1)
                covered = np.minimum(starts[:, None] + np.arange(len(task.shape)), slots - 1)
                costs = risk.added(net_kw - planned_kw([task], slots), covered, np.array(task.shape.kw))
                costs -= lateness_bonus * np.minimum(starts * rates.grid.slot_hours, 1)
                task = replace(task, start_costs=tuple(costs.tolist()))
            yield task

    def _planning_rates(self, rates: Rates) -> Rates:
        if all(meter.charge.period == "day" for meter in rates.meters):
            return rates
        if self.defended_kw:
            return defending(rates, self._levels_kw(rates))
        arrivals = self.history.arrivals
        later_kw = arrivals.expected_kw(self.now, rates.grid)
        return month_aware(rates, self._levels_kw(rates), later_kw, arrivals.runs_a_day(self.now))

    def _levels_kw(self, rates: Rates) -> Sequence[float]:
        if self.defended_kw:
            # A longer grid can reach charges that begin next month. They come last.
            return (*self.defended_kw, *[0.0] * len(rates.meters))[: len(rates.meters)]
        site, began = self.site, month_start(rates.grid.start, self.site.zone)
        before = self.load_kw.between(month_start(began, site.zone, -1), began)
        last_month = [
            PeakMeter.lay(meter.charge, self.tariff, Grid(began - SLOT, 1), site.zone, before)
            for meter in rates.meters
        ]
        return free_levels_kw(rates, site.zone, last_month)


def regridded(kw: Floats, old: Grid, new: Grid) -> Floats:
    """The same power on another grid, and 0 where the old one does not reach."""
    return np.nan_to_num(Series.regular(old.start, old.slot_s, kw).at(new.times()))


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
