"""Mohiti et al.'s check of a guarantee. It bills the setpoints with none of the planner's code."""

from dataclasses import dataclass

import numpy as np

from edge.domain.calendar import Flags
from edge.domain.time import HOUR, Floats
from edge.planning.assets.asset import Setpoints
from edge.planning.assets.battery import ScenarioBattery
from edge.planning.assets.boiler import ScenarioBoiler
from edge.planning.assets.chp import ScenarioChp
from edge.planning.assets.heat_store import INDOORS, TANK
from edge.planning.problem import Robustness
from edge.scenario import Scenario

DRAWS = 500
# Standard deviations, as shares of a band. Errors of single hours would cancel, and test nothing.
_ALL_DAY, _EACH_HOUR = 0.6, 0.1
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Draws:
    """A drawn day is `inside` if its load and PV keep to their bands in every hour."""

    promise: Robustness
    costs: Floats
    inside: Flags
    corner_cost: float  # With the most load and the least sun in every hour.

    @property
    def over(self) -> Flags:
        return self.costs > self.promise.guaranteed_cost + _ROUNDING

    @property
    def dearest_inside(self) -> float:
        return float(self.costs[self.inside].max())

    def __str__(self) -> str:
        return (
            f"Of {DRAWS} drawn days, {self.inside.sum()} stay inside the bands, and "
            f"{(self.over & self.inside).sum()} of those cost more than the guarantee of "
            f"{self.promise.guaranteed_cost:.2f} EUR. The dearest costs {self.dearest_inside:.2f}, and a day "
            f"with the most load and the least sun {self.corner_cost:.2f}. Of the {(~self.inside).sum()} "
            f"that leave the bands, {(self.over & ~self.inside).sum()} cost more."
        )


def drawn(day: Scenario, setpoints: Setpoints, promise: Robustness) -> Draws:
    rng = np.random.default_rng(0)
    all_day = rng.normal(0, _ALL_DAY, (2, DRAWS, 1))
    load, pv = shares = all_day + rng.normal(0, _EACH_HOUR, (2, DRAWS, day.grid.slots))
    return Draws(
        promise,
        _costs(day, setpoints, 1 + promise.load * load, 1 + promise.pv * pv),
        np.asarray((np.abs(shares) <= 1).all(axis=(0, 2))),
        float(_costs(day, setpoints, 1 + promise.load, 1 - promise.pv)),
    )


def _costs(day: Scenario, setpoints: Setpoints, load: Floats | float, pv: Floats | float) -> Floats:
    """Equation (23) for the community's hourly day, with load and PV so many times their forecasts."""
    (battery,), (chp,), (boiler,) = (
        day.of_type(ScenarioBattery),
        day.of_type(ScenarioChp),
        day.of_type(ScenarioBoiler),
    )
    (peak,) = day.tariff.peaks
    district, edges = day.district_heating, np.arange(day.start, day.end + 1, HOUR)
    assert district and district.sell_per_kwh and peak.fee_per_kw
    spot = day.prices.series.totals(edges)
    load_kw = day.series("base_load").totals(edges) * np.maximum(load, 0)
    pv_kw = day.series("pv").totals(edges) * np.maximum(pv, 0)
    meter_kw = load_kw - pv_kw + setpoints[battery.id] + setpoints[chp.id]
    bought_kw = np.maximum(meter_kw, 0)
    power = (spot * meter_kw + day.tariff.energy_fee * bought_kw).sum(axis=-1)

    chp_fuel_kw = -setpoints[chp.id] / chp.electric_efficiency
    fuel = chp.fuel_per_kwh * chp_fuel_kw + boiler.fuel_per_kwh * setpoints[boiler.id] / boiler.efficiency
    made_kw = chp.heat_efficiency * chp_fuel_kw + setpoints[boiler.id]
    heat_kw = sum(setpoints[name] for name in (TANK, INDOORS) if name in setpoints) - made_kw
    heat = heat_kw * np.where(heat_kw > 0, district.price_per_kwh, district.sell_per_kwh)
    return np.asarray(power + peak.fee_per_kw * bought_kw.max(axis=-1) + fuel.sum() + heat.sum())
