"""Turns a situation and its plan into futures, and those into the guard's target."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from edge.control.scheduling.situation import Situation, regridded
from edge.domain.bill import Rates
from edge.domain.calendar import Calendar
from edge.domain.peaks import PeakMeter, period_numbers
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, MINUTE, Floats, Grid, Instant, day_start
from edge.forecast import futures
from edge.planning.assets.battery import Battery
from edge.planning.assets.pv import PV
from edge.planning.futures.choice import Futures, Peak, best_policy
from edge.planning.futures.levels import PeakCost, UsualDay
from edge.planning.futures.policy import Policy
from edge.planning.futures.storage import Storage
from edge.planning.goal import Goal
from edge.planning.problem import Plan, Problem

_HORIZON_S = 30 * HOUR
# The month begins at this share of what recent days suggest: a peak can be raised later, but never lowered.
_SHARE_OF_USUAL = 0.85
_PV_SPREAD = 0.3
_NOTHING = Series.of()


@dataclass(frozen=True)
class Aim:
    """`free_kw` has, for each peak charge, the peak that costs nothing."""

    policy: Policy
    free_kw: tuple[float, ...]
    made: Instant


class Aiming:
    """One round of that work. `usual` keeps what is worked out only once a day."""

    def __init__(self, situation: Situation, plan: Plan, usual: dict[object, UsualDay]) -> None:
        assert situation.building
        self._situation, self._building, self._plan, self._usual = situation, situation.building, plan, usual
        site, until = situation.site, situation.building.equipment.until
        start = site.slots.time(site.slots.floor(situation.now))
        end = min((start + _HORIZON_S) // HOUR * HOUR, until or math.inf)
        self._grid = Grid(start, max(int(end - start) // site.slots.slot_s, 1), site.slots.slot_s)
        self._rates = rates = situation.rates(self._grid)
        empty = Problem(rates, site.zone, (), np.zeros(self._grid.slots), site.fuse_kw, site.limits)
        self._goal, self._limit_kw = (
            Goal.of(site.preferences, empty),
            np.minimum(*empty.caps_kw(self._grid.slots)),
        )
        self._batteries = {
            name: one
            for name, one in self._building.equipment.of_type(Battery).items()
            if name in plan.setpoints and name in self._building.readings
        }
        self._storage = Storage.of(list(self._batteries.values()))

    def aim(self) -> Aim:
        situation, grid, batteries = self._situation, self._grid, self._batteries
        site, panels, readings = situation.site, self._building.equipment.pv, self._building.readings
        peaks = [self._peak(meter) for meter in self._rates.meters] if self._goal.per_cost else []
        policy = best_policy(
            Futures(
                grid,
                self._rest_kw(),
                *self._prices(self._rates),
                self._limit_kw,
                self._storage,
                sum(max(one.held_kwh(readings[name]) - one.min_kwh, 0) for name, one in batteries.items()),
                sum(one.end_kwh - one.min_kwh for one in batteries.values()),
                peaks,
                day_start(grid.start, site.zone, 1),
                math.inf if not panels or panels.export_limit_kw is None else panels.export_limit_kw,
            )
        )
        # Only the MILP can spread a day's allowance of cycles, so then its setpoints stand.
        if not batteries or any(one.cycles_per_day is not None for one in batteries.values()):
            policy = replace(policy, ends=(), worths=())
        return Aim(policy, tuple(one.today.free_kw for one in peaks), situation.now)

    def _prices(self, rates: Rates) -> tuple[Floats, Floats]:
        goal, panels = self._goal, self._building.equipment.pv
        buy = goal.per_cost * rates.buy_per_kwh + goal.per_kg * rates.kg_per_kwh
        sell = goal.per_cost * rates.sell_per_kwh
        return buy[:-1], (np.maximum(sell, 0) if panels and panels.curtail else sell)[:-1]

    def _rest_kw(self) -> Floats:
        """The meter's power without the batteries, in each future."""
        situation, plan, grid = self._situation, self._plan, self._grid
        rest_kw, planned = self._unsteered_kw(), partial(regridded, old=plan.grid, new=grid)
        slots, ours = plan.grid.slots, (*self._batteries, PV)
        runs_kw, waiting_kw = np.zeros((2, slots))
        for placed in plan.placements.values():
            kw = runs_kw if plan.grid.time(placed.start) <= situation.now else waiting_kw
            run_kw = placed.shape.kw[max(-placed.start, 0) : max(slots - placed.start, 0)]
            kw[max(placed.start, 0) :][: len(run_kw)] += run_kw
        rest_kw += planned(runs_kw)
        if plan.net_kw is None or plan.assets_kw is None:
            return np.asarray(rest_kw + planned(waiting_kw))
        own_kw = sum((plan.setpoints[name] for name in ours if name in plan.setpoints), np.zeros(slots))
        movable_kw = planned(waiting_kw + plan.assets_kw[:slots] - own_kw)
        # Cars and starts give way when the other load is above the plan, so they never add to an error.
        as_planned_kw = planned(plan.net_kw[:slots] - own_kw)
        return np.asarray(np.minimum(rest_kw + movable_kw, np.maximum(rest_kw, as_planned_kw)))

    def _unsteered_kw(self) -> Floats:
        """The other load less the panels, in each future. A risk budget adds the errors that it covers."""
        situation, grid, now_kw = self._situation, self._grid, self._situation.history.recent_other_kw
        assert now_kw is not None
        past, pv_kw = situation.history.other_kw, situation.surroundings(grid).pv_kw
        is_later = np.arange(grid.slots) > 0
        if situation.knows_sunshine:  # The forecast then says more of the sun than the last days do.
            kw = (
                futures.futures_kw(past, grid, now_kw)
                - pv_kw
                - (futures.spread(pv_kw[None], _PV_SPREAD) - pv_kw) * is_later
            )
        else:
            kw = futures.futures_kw(self._past_with_sun, grid, now_kw - pv_kw[0])
        kw[:, situation.soon(grid)] += self._building.unsteered_kw
        if covered := self._plan.robustness:
            kw += (covered.load * np.abs(situation.other_kw(grid)) + covered.pv * pv_kw) * is_later
        return kw

    @cached_property
    def _past_with_sun(self) -> Series:
        history = self._situation.history
        sun_kw = history.flows_kw.get(PV, _NOTHING).at(history.other_kw.starts)
        return replace(history.other_kw, values=history.other_kw.values + np.nan_to_num(sun_kw))

    def _peak(self, meter: PeakMeter) -> Peak:
        situation, grid, charge = self._situation, self._grid, meter.charge
        site, interval_s = situation.site, charge.interval_minutes * MINUTE
        calendar, weights = Calendar(grid.times(), site.zone), meter.weights(grid.times(), site.zone)
        number = int(period_numbers(charge, calendar.day)[0])
        factor = self._goal.per_cost * meter.factor * self._share(meter, number)
        period = next((one for one in meter.periods if one.number == number), None)
        past_kw, reached_kw = np.array(period.past_kw if period else ()), 0.0
        if period and period.days and weights[calendar.day == calendar.day[0]].any():
            reached_kw = period.days[0].floor_kw
        began = np.array([grid.start - grid.start % interval_s, grid.start])
        bought_kwh = float(situation.load_kw.between(*began).totals(began)[0])
        today = PeakCost(charge, factor, past_kw)
        if charge.period == "day":
            return Peak(weights, today, reached_kw, bought_kwh, today)
        today = self._in_period(today, meter, 0)
        if charge.period_start(grid.start, site.zone, 1) == day_start(grid.start, site.zone, 1):
            tomorrow = self._in_period(replace(today, past_kw=np.zeros(0)), meter, 1)
        elif charge.top > 1:
            tomorrow = self._in_period(replace(today, past_kw=np.append(past_kw, reached_kw)), meter, 1)
        else:
            tomorrow = None
        return Peak(weights, today, reached_kw, bought_kwh, tomorrow)

    def _share(self, meter: PeakMeter, number: int) -> float:
        """The part of that period for which the peak is billed, at this price or another."""
        alike = [one for one in self._rates.meters if one.charge.rule == meter.charge.rule]
        shares = [period.share for one in alike for period in one.periods if period.number == number]
        return min(sum(shares), 1.0) or 1.0

    def _in_period(self, cost: PeakCost, meter: PeakMeter, days_later: int) -> PeakCost:
        """With the days that are left of the period after that day, and what each of them would cost."""
        site, now = self._situation.site, self._grid.start
        start = day_start(now, site.zone, days_later + 1)
        end = min(
            cost.charge.period_start(start - 1, site.zone, 1), self._building.equipment.until or math.inf
        )
        calendar = Calendar(
            np.arange(start, max(end, start + 1), HOUR).astype(int), site.zone, meter.holidays
        )
        weights = cost.charge.weights(calendar) * (start < end)
        by_hour = np.zeros(24)
        np.maximum.at(by_hour, calendar.minute // 60, weights)
        if not by_hour.any():
            return replace(cost, usual=None, days_left=0)
        today = day_start(now, site.zone)
        key = (today, cost.charge, self._storage, site.preferences, tuple(by_hour))
        if key not in self._usual:
            if len(self._usual) > 4 * len(self._rates.meters):
                self._usual.clear()
            self._usual[key] = self._usual_day(cost, by_hour, today)
        return replace(cost, usual=self._usual[key], days_left=len(np.unique(calendar.day[weights > 0])))

    def _usual_day(self, cost: PeakCost, weights: Floats, today: Instant) -> UsualDay:
        situation, history = self._situation, self._situation.history
        # A day in the future, since its prices are estimated as the usual ones.
        day = Grid(day_start(today, situation.site.zone, 3), DAY // (15 * MINUTE), 15 * MINUTE)
        times, past = day.times(), self._past_with_sun
        steered_kw = sum(
            np.nan_to_num(kw.at(past.starts)) for name, kw in history.flows_kw.items() if name != PV
        )
        bought_kw = history.load_kw.at(past.starts)
        # What was bought has the laundry in it too, but it does not tell of a surplus.
        past = replace(past, values=np.where(bought_kw > 0, bought_kw - steered_kw, past.values))
        days_kw = futures.recent_days(past, times, situation.other_kw(day))
        buy, sell = (values.reshape(24, -1).mean(axis=1) for values in self._prices(situation.rates(day)))
        rest_kw = days_kw.reshape(futures.DAYS, 24, -1).mean(axis=2)
        fee_per_kw = cost.factor * cost.charge.slope(float(rest_kw.max())) / cost.charge.top
        usual = UsualDay.of(rest_kw, buy, sell, weights, fee_per_kw, self._storage)
        return replace(usual, levels_kw=_SHARE_OF_USUAL * usual.levels_kw)
