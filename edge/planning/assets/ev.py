"""A car on a charger. Fotouhi Ghazvini et al. 2024, (13)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from edge.domain.fields import Efficiency, Kwh, Label, Time
from edge.domain.time import Floats, Grid, Instant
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
    Reading,
    ScenarioEntry,
    Section,
)
from firmware_bridge.devices.simulated import SimulatedCharger


class Charger(Rated):
    """`min_kw` is its least current as a power: 6 A is 1.38 kW on one phase, and 4.14 kW on three."""

    name: Label | None = None

    def is_plausible(self, reading: Reading) -> bool:
        return super().is_plausible(reading) and "plugged" in reading

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "Car | None":
        if not (charging := state.charging):
            return None
        left_kwh = (max(kwh - charging.given_kwh, 0) for kwh in (charging.kwh, charging.room_kwh))
        return Car(name, self, around.grid, charging.arrival, charging.departure, *left_kwh)


class ScenarioEv(Charger, ScenarioEntry):
    id: Name
    capacity_kwh: Kwh
    initial_kwh: Kwh
    target_kwh: Kwh
    efficiency: Efficiency = 0.9
    arrival: Time
    departure: Time

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.initial_kwh > self.capacity_kwh:
            raise ValueError("initial_kwh is above capacity_kwh")
        if self.departure <= self.arrival:
            raise ValueError("departure must be later than arrival")
        return self

    def car(self, grid: Grid) -> "Car":
        wanted_kwh, room_kwh = (
            max(kwh - self.initial_kwh, 0) / self.efficiency for kwh in (self.target_kwh, self.capacity_kwh)
        )
        return Car(self.id, self, grid, self.arrival, self.departure, wanted_kwh, room_kwh)

    def asset(self, name: str, around: Surroundings) -> "Car":
        return self.car(around.grid)

    def simulated(self, now: Now, around: Surroundings) -> SimulatedCharger:
        return SimulatedCharger(now, self.max_kw, self.min_kw)


@dataclass(frozen=True, eq=False)
class Car:
    """It wants `wanted_kwh` and has room for `room_kwh`, both as drawn from the wall."""

    id: str
    charger: Charger
    grid: Grid
    arrival: Instant
    departure: Instant
    wanted_kwh: float
    room_kwh: float

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.grid.slots), self._most_kw

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        least_kw, hours = self.charger.min_kw, self.grid.slot_hours
        most_kw = np.minimum(self._most_kw, spare.room_kw)
        most_kw[most_kw < least_kw - TOLERANCE / 2] = 0
        kw = np.zeros(len(most_kw)) if wanted is None else np.clip(wanted, 0, most_kw)
        kw = np.diff(np.minimum(np.cumsum(kw), self.room_kwh / hours), prepend=0)
        kw[kw < max(least_kw - TOLERANCE / 2, 1e-9)] = 0
        for slot in np.flatnonzero(kw < most_kw).tolist():
            if (missing_kw := self._due_kwh / hours - kw.sum()) <= TOLERANCE / 10:
                break
            more_kw = min(max(kw[slot] + missing_kw, least_kw), most_kw[slot]) - kw[slot]
            kw[slot] += more_kw if (kw.sum() + more_kw) * hours <= self.room_kwh + TOLERANCE / 10 else 0
        return kw

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        slots, charger = np.flatnonzero(self._most_kw), self.charger
        kw = builder.amounts(self._most_kw[slots])
        if kw:
            drawn_kwh = builder.total(kw, self.grid.slot_hours)
            builder.require(drawn_kwh + builder.shortfall() >= self._due_kwh)
            builder.require(drawn_kwh <= self.room_kwh)
        for variable, slot in zip(kw, slots.tolist(), strict=True) if charger.min_kw else ():
            builder.switch(variable, charger.min_kw, charger.max_kw, start[slot] > 0)
        builder.power_kw.add(kw, slots, 1.0)
        builder.prefer_little(kw, 1 + slots / self.grid.slots)  # Sooner is safer.
        return lambda: np.bincount(slots, builder.values(kw), self.grid.slots).astype(float)

    def use(self, setpoints: Floats) -> Use:
        levels_kwh = np.cumsum(setpoints) * self.grid.slot_hours
        require_within(self.id, "power", setpoints, *self.bounds_kw())
        require_off_or_above(self.id, setpoints, self.charger.min_kw)
        require_within(self.id, "charge", levels_kwh, 0, self.room_kwh)
        short_kwh, missed_kwh = (float(kwh - levels_kwh[-1]) for kwh in (self._due_kwh, self.wanted_kwh))
        cause = (
            "no more fits under the fuse or the charger's least current"
            if short_kwh > TOLERANCE
            else "the charger cannot give more in time"
        )
        warning = (
            f"{self.id} gets {missed_kwh:.2f} kWh less than its target: {cause}"
            if missed_kwh > 0.01
            else None
        )
        return Use(
            setpoints,
            shortfall=short_kwh if short_kwh > TOLERANCE else 0.0,
            warning=warning,
            level=levels_kwh,
        )

    @cached_property
    def _most_kw(self) -> Floats:
        slots = np.arange(self.grid.slots)
        staying = (slots >= self.grid.ceil(self.arrival)) & (slots < self.grid.floor(self.departure))
        return np.where(staying, float(self.charger.max_kw), 0.0)

    @cached_property
    def _due_kwh(self) -> float:
        """As much of the target as the charger can reach."""
        return min(self.wanted_kwh, self.room_kwh, float(self._most_kw.sum()) * self.grid.slot_hours)


LEGEND = Legend("Cars", "#a88bd0", order=30)
KINDS = (
    AssetKind(
        "charger",
        Car,
        site=Section("chargers", Charger, most=50),
        scenario=Section("evs", ScenarioEv, most=500),
        fit_order=30,
        legend=LEGEND,
    ),
)
