"""District heating, which closes the balance of heat as the grid closes that of power.

Fotouhi Ghazvini et al. 2024, (8) and (9), and Mohiti et al., (17).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from edge.domain.fields import Efficiency, Fee, Model
from edge.domain.time import Floats, Grid
from edge.planning.assets.asset import TOLERANCE, BrokenPlan
from edge.planning.assets.builder import ModelBuilder


class District(Model):
    price_per_kwh: Fee
    efficiency: Efficiency = 1
    g_per_kwh: float = Field(default=0, ge=0, le=2000)
    sell_per_kwh: Fee | None = None

    @model_validator(mode="after")
    def _sells_for_less(self) -> Self:
        if (self.sell_per_kwh or 0) > self.price_per_kwh:
            raise ValueError("sell_per_kwh is above price_per_kwh")
        return self


@dataclass(frozen=True, eq=False)
class HeatNetwork:
    """`demand_kw` is the heat that is wanted apart from the assets.

    Surplus heat is sold if the network buys any. Where it `can_dump`, as a CHP can, the surplus is lost.
    """

    district: District
    grid: Grid
    demand_kw: Floats
    can_dump: bool = False

    @property
    def takes_surplus(self) -> bool:
        return self.can_dump or self.district.sell_per_kwh is not None

    def add_to(self, builder: ModelBuilder) -> None:
        drawn = builder.heat_kw.by_slot(np.ones(self.grid.slots, dtype=bool))
        delivered = builder.amounts(np.full(self.grid.slots, np.inf))
        surplus = builder.amounts(np.full(self.grid.slots, np.inf)) if self.takes_surplus else []
        builder.cost.append(builder.total(surplus, -(self.district.sell_per_kwh or 0) * self.grid.slot_hours))
        builder.prefer_little(surplus, 1.0)
        for slot, kw in enumerate(delivered):
            builder.require(
                kw - (surplus[slot] if surplus else 0) == drawn.get(slot, 0) + self.demand_kw[slot]
            )
        bought_kwh = builder.total(delivered, self.grid.slot_hours / self.district.efficiency)
        builder.cost.append(self.district.price_per_kwh * bought_kwh)
        builder.emission_kg.append(self.district.g_per_kwh / 1000 * bought_kwh)

    def bill(self, delivered_kw: Floats) -> tuple[float, float]:
        """The cost, and the kg of CO2."""
        district, hours = self.district, self.grid.slot_hours
        if not self.takes_surplus and (delivered_kw < -10 * TOLERANCE).any():
            raise BrokenPlan("it makes more heat than is wanted")
        bought_kwh = float(np.maximum(delivered_kw, 0).sum()) * hours / district.efficiency
        earned = (district.sell_per_kwh or 0) * float(np.maximum(-delivered_kw, 0).sum()) * hours
        return district.price_per_kwh * bought_kwh - earned, district.g_per_kwh / 1000 * bought_kwh
