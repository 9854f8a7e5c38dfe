"""Combined heat and power. Mohiti et al., (2) to (6). Its setpoint is negative, since it gives power."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from edge.domain.fields import Efficiency, Fee, Kw
from edge.domain.time import MINUTE, Floats, Grid
from edge.planning.assets.asset import (
    TOLERANCE,
    Spare,
    Surroundings,
    Use,
    require_off_or_above,
    require_within,
)
from edge.planning.assets.builder import ModelBuilder
from edge.planning.assets.kind import (
    AssetKind,
    DeviceState,
    Legend,
    Name,
    Now,
    Rated,
    ScenarioEntry,
    Section,
)
from firmware_bridge.devices.device import Device


class Chp(Rated):
    """Powers are electric. The price and the CO2 are for each kWh of fuel."""

    meter_sign = -1
    patience_s = 20 * MINUTE  # It warms up and cools down.

    ramp_kw_per_hour: Kw | None = Field(default=None, gt=0)
    electric_efficiency: Efficiency
    heat_efficiency: Efficiency
    fuel_per_kwh: Fee
    g_per_kwh: float = Field(default=0, ge=0, le=2000)
    start_cost: Fee = 0

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "ChpAsset":
        return ChpAsset(name, self, around.grid, state.slot_start_kw)


class ScenarioChp(Chp, ScenarioEntry):
    id: Name
    initial_kw: Kw = 0

    def asset(self, name: str, around: Surroundings) -> "ChpAsset":
        return ChpAsset(name, self, around.grid, self.initial_kw)

    def simulated(self, now: Now, around: Surroundings) -> Device:
        from firmware_bridge.devices.simulated import SimulatedBurner

        return SimulatedBurner(now, self.max_kw, self.initial_kw)


@dataclass(frozen=True, eq=False)
class ChpAsset:
    """It gives `kw` just now. A start or a stop may jump by `min_kw`, however slow the ramp."""

    id: str
    chp: Chp
    grid: Grid
    kw: float

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.full(self.grid.slots, -float(self.chp.max_kw)), np.zeros(self.grid.slots)

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        """Unplanned, it winds down."""
        given, kw, least_kw = [], self._first_kw, self.chp.min_kw
        for wish_kw in np.zeros(self.grid.slots) if wanted is None else np.minimum(-wanted, self.chp.max_kw):
            if wish_kw <= TOLERANCE and kw <= self._jump_kw + TOLERANCE / 2:
                kw = 0.0
            elif kw:
                kw = max(min(wish_kw, kw + self._ramp_kw), kw - self._ramp_kw, least_kw)
            else:
                kw = max(min(wish_kw, self._jump_kw), least_kw)
            given.append(kw)
        return -np.array(given)

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        chp, slots = self.chp, np.arange(self.grid.slots)
        given = builder.amounts(-self.bounds_kw()[0])
        before, was_on, extra_kw = self._first_kw, float(self._first_kw > 0), self._jump_kw - self._ramp_kw
        for slot, kw in enumerate(given):
            on = (
                builder.switch(kw, self._least_on_kw, chp.max_kw, start[slot] < -TOLERANCE)
                if self._commits
                else 1.0
            )
            if self._ramp_kw < chp.max_kw:
                builder.require(kw - before <= self._ramp_kw + extra_kw * (1 - was_on))
                builder.require(before - kw <= self._ramp_kw + extra_kw * (1 - on))
            if chp.start_cost:
                builder.require((starts := builder.amount()) >= on - was_on)
                builder.cost.append(chp.start_cost * starts)
            before, was_on = kw, on
        builder.power_kw.add(given, slots, -1.0)
        builder.heat_kw.add(given, slots, -chp.heat_efficiency / chp.electric_efficiency)
        fuel_kwh = builder.total(given, self.grid.slot_hours / chp.electric_efficiency)
        builder.cost.append(chp.fuel_per_kwh * fuel_kwh)
        builder.emission_kg.append(chp.g_per_kwh / 1000 * fuel_kwh)
        return lambda: -builder.values(given)

    def use(self, setpoints: Floats) -> Use:
        chp, kw = self.chp, np.append(self._first_kw, -setpoints)
        on = kw > TOLERANCE
        require_within(self.id, "power", setpoints, *self.bounds_kw())
        require_off_or_above(self.id, setpoints, chp.min_kw)
        require_within(
            self.id, "ramp", np.abs(np.diff(kw)), 0, np.where(on[1:] & on[:-1], self._ramp_kw, self._jump_kw)
        )
        fuel_kwh = float(kw[1:].sum()) * self.grid.slot_hours / chp.electric_efficiency
        cost = chp.fuel_per_kwh * fuel_kwh + chp.start_cost * int((on[1:] & ~on[:-1]).sum())
        return Use(
            setpoints,
            setpoints * chp.heat_efficiency / chp.electric_efficiency,
            cost,
            chp.g_per_kwh / 1000 * fuel_kwh,
        )

    @property
    def _commits(self) -> bool:
        return bool(self.chp.min_kw or self.chp.start_cost)

    @property
    def _least_on_kw(self) -> float:
        return max(self.chp.min_kw, 10 * TOLERANCE)

    @property
    def _first_kw(self) -> float:
        return (
            min(max(self.kw, self.chp.min_kw), self.chp.max_kw)
            if self.kw > max(self.chp.min_kw / 2, TOLERANCE)
            else 0.0
        )

    @property
    def _ramp_kw(self) -> float:
        ramp = self.chp.ramp_kw_per_hour
        return self.chp.max_kw if ramp is None else ramp * self.grid.slot_hours

    @property
    def _jump_kw(self) -> float:
        return max(self._ramp_kw, self.chp.min_kw)


LEGEND = Legend("Generator", "#8c6d46", order=60)
KINDS = (
    AssetKind(
        "chp",
        ChpAsset,
        site=Section("chps", Chp, most=10),
        scenario=Section("chps", ScenarioChp, most=10),
        fit_order=20,
        legend=LEGEND,
        uses_heat_network=True,
        can_dump_heat=True,
    ),
)
