"""A boiler, whose setpoint is the heat that it gives. Mohiti et al., (17) and (23)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from edge.domain.fields import Efficiency, Fee
from edge.domain.time import Floats, Grid
from edge.planning.assets.asset import Spare, Surroundings, Use, require_within
from edge.planning.assets.builder import ModelBuilder
from edge.planning.assets.kind import (
    AssetKind,
    AssetSettings,
    DeviceState,
    Name,
    Now,
    ScenarioEntry,
    Section,
)
from firmware_bridge.devices.device import Device


class Boiler(AssetSettings):
    """The price and the CO2 are for each kWh of fuel."""

    meter_sign = 0

    efficiency: Efficiency = 0.9
    fuel_per_kwh: Fee
    g_per_kwh: float = Field(default=0, ge=0, le=2000)

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "BoilerAsset":
        return BoilerAsset(name, self, around.grid)


class ScenarioBoiler(Boiler, ScenarioEntry):
    id: Name

    def asset(self, name: str, around: Surroundings) -> "BoilerAsset":
        return BoilerAsset(name, self, around.grid)

    def simulated(self, now: Now, around: Surroundings) -> Device:
        from firmware_bridge.devices.simulated import SimulatedBurner

        return SimulatedBurner(now, self.max_kw)


@dataclass(frozen=True, eq=False)
class BoilerAsset:
    id: str
    boiler: Boiler
    grid: Grid

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.grid.slots), np.zeros(self.grid.slots)

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        """Unplanned, it gives all the heat that it can."""
        most_kw = self.boiler.max_kw if wanted is None else np.clip(wanted, 0, self.boiler.max_kw)
        return np.asarray(np.clip(spare.heat_kw if wanted is None else spare.heat_room_kw, 0, most_kw))

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        kw = builder.amounts(np.full(self.grid.slots, float(self.boiler.max_kw)))
        builder.heat_kw.add(kw, np.arange(self.grid.slots), -1.0)
        fuel_kwh = builder.total(kw, self.grid.slot_hours / self.boiler.efficiency)
        builder.cost.append(self.boiler.fuel_per_kwh * fuel_kwh)
        builder.emission_kg.append(self.boiler.g_per_kwh / 1000 * fuel_kwh)
        return lambda: builder.values(kw)

    def use(self, setpoints: Floats) -> Use:
        boiler = self.boiler
        require_within(self.id, "power", setpoints, 0, boiler.max_kw)
        fuel_kwh = float(setpoints.sum()) * self.grid.slot_hours / boiler.efficiency
        return Use(
            np.zeros(len(setpoints)),
            -setpoints,
            boiler.fuel_per_kwh * fuel_kwh,
            boiler.g_per_kwh / 1000 * fuel_kwh,
        )


KINDS = (
    AssetKind(
        "boiler",
        BoilerAsset,
        site=Section("boilers", Boiler, most=10),
        scenario=Section("boilers", ScenarioBoiler, most=10),
        fit_order=50,
        uses_heat_network=True,
    ),
)
