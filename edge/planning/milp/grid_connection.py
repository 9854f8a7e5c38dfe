"""The tariff and the power limits in the MILP. Mazidi et al. 2023, (7) to (9) and (14)."""

import numpy as np
import pulp

from edge.domain.crowding import Crowding
from edge.domain.lines import SINGLE_PHASE_A_PER_KW
from edge.domain.peaks import Day, PeakMeter, Period
from edge.domain.time import Floats
from edge.planning.assets.builder import Expression, Variable
from edge.planning.check import TOLERANCE_KW
from edge.planning.milp.builder import PulpBuilder, choose
from edge.planning.milp.flow import Flow, weighted_sum

# A peak on a step's threshold belongs to that step, so the step below ends this much short of it.
_BELOW_STEP_KW = 2e-5


class GridConnection:
    def __init__(self, builder: PulpBuilder) -> None:
        self._builder = builder
        rates, layout = builder.problem.rates, builder.layout
        hours, slots = rates.grid.slot_hours, rates.grid.slots
        self._signs: dict[int, Variable] = {}
        self._steps: list[tuple[PeakMeter, Period, Floats, list[Variable]]] = []
        self._excused: list[tuple[PeakMeter, list[tuple[Day, Variable]]]] = []
        fixed_kw = layout.fixed_kw[:slots]
        self._most_kw = np.maximum(layout.most_kw[:slots], 0)

        # Where the meter cannot run backwards, all power is bought, and needs no variable of its own.
        self._least_kw = layout.least_kw[:slots]
        self._always_buys = np.append(self._least_kw >= 0, False)
        self._fixed_bought_kw = np.where(self._least_kw >= 0, fixed_kw, 0.0)
        self._bought_kw = self._bought_where_surplus(fixed_kw)

        premium = rates.buy_per_kwh - rates.sell_per_kwh
        energy = builder.power_kw.total(rates.sell_per_kwh) + float(fixed_kw @ rates.sell_per_kwh[:-1])
        peaks = pulp.lpSum(self._peak_cost(meter) for meter in rates.meters)
        self.cost: Expression = hours * (energy + self._bought_total(premium)) + peaks
        self.emission_kg: Expression = hours * self._bought_total(rates.kg_per_kwh)
        self.fuse_excess, self.request_excess = (self._excess(cap_kw) for cap_kw in layout.caps_kw)
        if builder.problem.export_limit_kw is not None:
            self.fuse_excess += self._over_export(builder.problem.export_limit_kw)
        if layout.line_fuses:
            self.fuse_excess += self._over_lines(layout.line_fuses.cap_a)

    def begin_at(self, net_kw: Floats) -> None:
        for slot, buys in self._signs.items():
            buys.varValue = float(net_kw[slot] > 0)
        bought_kw = np.maximum(net_kw[: len(self._most_kw)], 0)
        for meter, period, from_kw, binaries in self._steps:
            peak_kw = max(float(meter.peak_kw(period, meter.means_kw(bought_kw))), meter.charge.minimum_kw)
            choose(binaries, int(np.searchsorted(from_kw, peak_kw + 1e-9, side="right")) - 1)
        for meter, days in self._excused:
            means_kw = meter.means_kw(bought_kw)
            peaks_kw = np.array([means_kw[day.rows].max(initial=day.floor_kw) for day, _ in days])
            for rank, index in enumerate(np.argsort(-peaks_kw).tolist(), 1):
                days[index][1].varValue = float(rank < meter.charge.top)

    def _bought_where_surplus(self, fixed_kw: Floats) -> Flow:
        builder, rates, bought = self._builder, self._builder.problem.rates, Flow()
        for slot, added in builder.power_kw.by_slot(~self._always_buys[:-1] & (self._most_kw > 0)).items():
            net, kw = added + fixed_kw[slot], builder.amount(0, self._most_kw[slot])
            builder.require(kw >= net)
            bought.add([kw], np.array([slot]), 1.0)
            if rates.buy_per_kwh[slot] < rates.sell_per_kwh[slot] or rates.kg_per_kwh[slot] < 0:
                # Buying and selling at once would pay here, so the model must pick one.
                buys = self._signs[slot] = builder.binary()
                builder.require(kw <= self._most_kw[slot] * buys)
                builder.require(kw <= net - self._least_kw[slot] * (1 - buys))
        return bought

    def _bought_total(self, weight: Floats) -> Expression:
        added = self._builder.power_kw.total(weight * self._always_buys) + self._bought_kw.total(weight)
        return added + float(self._fixed_bought_kw @ weight[:-1])

    def _peak_cost(self, meter: PeakMeter) -> Expression:
        added = self._builder.power_kw.rows(meter.row_of_slot, meter.share_of_slot * self._always_buys)
        for row, kw in self._bought_kw.rows(meter.row_of_slot, meter.share_of_slot).items():
            added[row] = added.get(row, 0) + kw
        fixed_kw = meter.means_kw(self._fixed_bought_kw)
        added = {row: kw + fixed_kw[row] for row, kw in added.items()}
        least_kw, most_kw = meter.means_kw(np.maximum(self._least_kw, 0)), meter.means_kw(self._most_kw)
        if isinstance(meter, Crowding):
            return self._crowding_cost(meter, added, fixed_kw, most_kw)
        fees = []
        for period in meter.periods:
            least, most = (float(meter.peak_kw(period, means)) for means in (least_kw, most_kw))
            if most <= max(least, meter.charge.minimum_kw):
                fees.append(period.share * float(meter.charge.fee(np.array(least))))
            else:
                if meter.charge.billed == "lowest":
                    peak = self._lowest_of_top_kw(meter, period, added, (least_kw, most_kw), least)
                else:
                    peak = self._peak_kw(meter, period, added, least_kw)
                fees.append(period.share * self._fee(meter, period, peak, most))
        return meter.factor * pulp.lpSum(fees)

    def _crowding_cost(
        self, meter: Crowding, added: dict[int, Expression], fixed_kw: Floats, most_kw: Floats
    ) -> Expression:
        fees = []
        for (row, _), threshold_kw in np.ndenumerate(meter.thresholds_kw):
            if most_kw[row] > threshold_kw:
                above = self._builder.amount()
                self._builder.require(above + threshold_kw >= added.get(row, fixed_kw[row]))
                fees.append(above * meter.fees_per_kw[row])
        return pulp.lpSum(fees)

    def _peak_kw(
        self, meter: PeakMeter, period: Period, added: dict[int, Expression], least_kw: Floats
    ) -> Variable:
        """The mean of the N highest daily peaks, in linear form.

        Their sum is the minimum, over all levels, of N times the level plus each day's excess over it.
        """
        builder, top = self._builder, meter.charge.top
        peak = builder.amount(meter.charge.minimum_kw)
        level, above = (peak if top == 1 else builder.amount()), []

        def ceiling(floor_kw: float) -> Expression:
            above.append(0 if top == 1 else builder.amount())
            builder.require(level + above[-1] >= floor_kw)
            return level + above[-1]

        for past_kw in sorted(period.past_kw)[-top:]:
            ceiling(past_kw)
        for day in period.days:
            day_kw = ceiling(max(day.floor_kw, float(least_kw[day.rows].max())))
            for row in range(day.rows.start, day.rows.stop):
                if row in added:
                    builder.require(added[row] <= day_kw)
        if top > 1:
            builder.require(top * peak >= top * level + pulp.lpSum(above))
        return peak

    def _lowest_of_top_kw(
        self,
        meter: PeakMeter,
        period: Period,
        added: dict[int, Expression],
        bounds_kw: tuple[Floats, Floats],
        least: float,
    ) -> Variable:
        """The N-th highest daily peak: every day stays under it, but for N - 1 that are excused."""
        builder, top, (least_kw, most_kw) = self._builder, meter.charge.top, bounds_kw
        peak = builder.amount(max(least, meter.charge.minimum_kw))
        past = [Day(slice(0, 0), kw) for kw in sorted(period.past_kw)[-top:]]
        excused = {}
        for index, day in enumerate(days := [*past, *period.days]):
            if (room_kw := float(most_kw[day.rows].max(initial=day.floor_kw)) - least) > 0:
                excused[index] = builder.binary()
                day_kw = peak + room_kw * excused[index]
                builder.require(day_kw >= float(least_kw[day.rows].max(initial=day.floor_kw)))
                for row in range(day.rows.start, day.rows.stop):
                    if row in added:
                        builder.require(added[row] <= day_kw)
        builder.require(pulp.lpSum(excused.values()) <= top - 1)
        self._excused.append((meter, [(days[index], binary) for index, binary in excused.items()]))
        return peak

    def _fee(self, meter: PeakMeter, period: Period, peak: Variable, most_kw: float) -> Expression:
        charge = meter.charge
        if charge.steps is None:
            return charge.fee_per_kw * peak
        from_kw = np.array(sorted({0.0, *(s.from_kw for s in charge.steps if s.from_kw <= most_kw + 1e-6)}))
        binaries = self._builder.one_of(len(from_kw))
        self._builder.require(
            peak <= weighted_sum(binaries, np.append(from_kw[1:] - _BELOW_STEP_KW, most_kw + 1))
        )
        self._steps.append((meter, period, from_kw, binaries))
        return weighted_sum(binaries, charge.fee(from_kw))

    def _excess(self, cap_kw: Floats) -> Expression:
        builder, fixed_kw = self._builder, self._builder.layout.fixed_kw
        over = []
        for slot, added in builder.power_kw.by_slot(builder.layout.most_kw > cap_kw + TOLERANCE_KW).items():
            over.append(0 if builder.strict else builder.amount())
            builder.require(
                added - over[-1] <= max(cap_kw[slot], builder.layout.least_kw[slot]) - fixed_kw[slot]
            )
        return pulp.lpSum(over)

    def _over_lines(self, cap_a: Floats) -> Expression:
        builder, layout, over = self._builder, self._builder.layout, []
        least_a = layout.fixed_a + builder.problem.asset_bounds_a(layout.width)[0]
        spare_a = np.maximum(cap_a, least_a) - layout.fixed_a
        for line, line_a in enumerate(builder.line_a):
            for slot, added in line_a.by_slot(layout.lines_at_risk[line]).items():
                over.append(0 if builder.strict else builder.amount())
                builder.require(added - over[-1] * SINGLE_PHASE_A_PER_KW <= spare_a[line, slot])
        return pulp.lpSum(over)

    def _over_export(self, limit_kw: float) -> Expression:
        builder, over = self._builder, []
        for slot, added in builder.power_kw.by_slot(self._least_kw < -limit_kw).items():
            over.append(0 if builder.strict else builder.amount())
            builder.require(added + over[-1] >= -limit_kw - builder.layout.fixed_kw[slot])
        return pulp.lpSum(over)
