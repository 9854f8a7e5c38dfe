"""An air-source heat pump, set by its electric power. Fotouhi Ghazvini et al. 2024, (10) to (12)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from pydantic import Field

from edge.domain.fields import Celsius
from edge.domain.time import MINUTE, Floats
from edge.planning.assets.asset import Spare, Surroundings, Use, require_within
from edge.planning.assets.builder import ModelBuilder
from edge.planning.assets.kind import (
    AssetKind,
    AssetSettings,
    DeviceState,
    Legend,
    Name,
    Now,
    ScenarioEntry,
    Section,
)
from firmware_bridge.devices.device import Device


class HeatPump(AssetSettings):
    """`cop` is k0, k1 and k2 of the lift from source to supply. The default is Staffell et al. 2012's fit."""

    patience_s = 20 * MINUTE  # Its compressor rests and defrosts.

    cop: tuple[float, float, float] = (6.81, -0.121, 0.00063)
    water_supply_c: Celsius = 55
    heating_curve: tuple[tuple[Celsius, Celsius], ...] = Field(
        default=((-15, 50), (15, 25)), min_length=1, max_length=20
    )

    def weighted_cop(self, around: Surroundings) -> Floats:
        def cop(supply_c: Floats | float) -> Floats:
            lift = np.maximum(supply_c - around.outdoor_c, 0)
            return np.asarray(np.clip(self.cop[0] + self.cop[1] * lift + self.cop[2] * lift**2, 1, 10))

        outdoor_c, supply_c = np.array(sorted(self.heating_curve)).T
        demand_kw = around.space_kw + around.water_kw
        space_share = np.divide(around.space_kw, demand_kw, out=np.zeros(len(demand_kw)), where=demand_kw > 0)
        space_cop = cop(np.interp(around.outdoor_c, outdoor_c, supply_c))
        return np.asarray(space_share * space_cop + (1 - space_share) * cop(self.water_supply_c))

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "HeatPumpAsset":
        return HeatPumpAsset(name, self, around)


class ScenarioHeatPump(HeatPump, ScenarioEntry):
    id: Name

    def asset(self, name: str, around: Surroundings) -> "HeatPumpAsset":
        return HeatPumpAsset(name, self, around)

    def simulated(self, now: Now, around: Surroundings) -> Device:
        from firmware_bridge.devices.simulated import SimulatedHeatPump

        return SimulatedHeatPump(now, self.max_kw, lambda _: 0.0, partial(around.value_at, around.outdoor_c))


@dataclass(frozen=True, eq=False)
class HeatPumpAsset:
    id: str
    pump: HeatPump
    around: Surroundings

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self._cop)), np.full(len(self._cop), float(self.pump.max_kw))

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        """Unplanned, it gives all the heat that it can."""
        most_kw = np.minimum(self.pump.max_kw, spare.room_kw)
        if wanted is None:
            return np.asarray(np.clip(spare.heat_kw / self._cop, 0, most_kw))
        return np.asarray(np.clip(np.minimum(wanted, spare.heat_room_kw / self._cop), 0, most_kw))

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        kw, slots = builder.amounts(self.bounds_kw()[1]), np.arange(len(self._cop))
        builder.power_kw.add(kw, slots, 1.0)
        builder.heat_kw.add(kw, slots, -self._cop[:, None])
        return lambda: builder.values(kw)

    def use(self, setpoints: Floats) -> Use:
        require_within(self.id, "power", setpoints, *self.bounds_kw())
        return Use(setpoints, heat_kw=-setpoints * self._cop)

    @cached_property
    def _cop(self) -> Floats:
        return self.pump.weighted_cop(self.around)


LEGEND = Legend("Heat pump", "#d9785f", order=10)
KINDS = (
    AssetKind(
        "heat-pump",
        HeatPumpAsset,
        site=Section("heat_pumps", HeatPump, most=10),
        scenario=Section("heat_pumps", ScenarioHeatPump, most=20),
        fit_order=40,
        legend=LEGEND,
        uses_heat_network=True,
        needs_outdoor_c=True,
    ),
)
