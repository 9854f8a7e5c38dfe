"""An asset that the product does not have: a pump that must draw `kwh` in each plan, at any time."""

from dataclasses import dataclass

import numpy as np

from edge.domain.fields import Kwh
from edge.planning.assets.asset import Use, require_within
from edge.planning.assets.kind import AssetKind, AssetSettings, Legend, Name, ScenarioEntry, Section
from firmware_bridge.devices.simulated import SimulatedBurner


class PoolPump(AssetSettings):
    kwh: Kwh

    def is_plausible(self, reading):
        return super().is_plausible(reading) and reading["kw"] >= 0

    def live_asset(self, name, around, state):
        drawn_kwh = float(state.drawn_kw.totals(np.array([0, around.grid.start]))[0])
        return PoolPumpAsset(name, self.max_kw, max(self.kwh - drawn_kwh, 0), around.grid)


class ScenarioPoolPump(PoolPump, ScenarioEntry):
    id: Name

    def asset(self, name, around):
        return PoolPumpAsset(name, self.max_kw, self.kwh, around.grid)

    def simulated(self, now, around):
        return SimulatedBurner(now, self.max_kw)


@dataclass(frozen=True)
class PoolPumpAsset:
    id: str
    max_kw: float
    kwh: float
    grid: object

    def bounds_kw(self):
        return np.zeros(self.grid.slots), np.full(self.grid.slots, self.max_kw)

    def fit(self, wanted, spare):
        kw = self.bounds_kw()[1] if wanted is None else np.clip(wanted, 0, self.max_kw)
        return np.diff(np.minimum(np.cumsum(kw), self.kwh / self.grid.slot_hours), prepend=0)

    def add_to(self, builder, start):
        kw = builder.amounts(self.bounds_kw()[1])
        builder.require(builder.total(kw, self.grid.slot_hours) + builder.shortfall() == self.kwh)
        builder.power_kw.add(kw, np.arange(len(kw)), 1.0)
        return lambda: builder.values(kw)

    def use(self, setpoints):
        require_within(self.id, "power", setpoints, *self.bounds_kw())
        return Use(setpoints, shortfall=max(round(self.kwh - setpoints.sum() * self.grid.slot_hours, 4), 0))


KINDS = (
    AssetKind(
        "pool-pump",
        PoolPumpAsset,
        site=Section("pool_pumps", PoolPump, most=2),
        scenario=Section("pool_pumps", ScenarioPoolPump, most=2),
        fit_order=35,
        legend=Legend("Pool", "#6fb1de", order=35),
    ),
)
