"""The hot-water tank and the building's own mass. Mohiti et al., (12) to (15).

Both are a heat capacity that leaks, within a band of temperature. The setpoint is the heat put in.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from edge.domain.fields import Celsius
from edge.domain.time import MINUTE, Floats
from edge.planning.assets.asset import Spare, Surroundings, Use, require_within
from edge.planning.assets.builder import ModelBuilder
from edge.planning.assets.kind import (
    AssetKind,
    AssetSettings,
    DeviceState,
    Now,
    Reading,
    ScenarioEntry,
    Section,
)
from firmware_bridge.devices.device import Device

TANK, INDOORS = "tank", "indoors"

_WATER_KWH_PER_LITRE_DEGREE = 0.00116
_AROUND_TANK_C = 20.0
_TOLERANCE_C = 1e-3


class _Band(AssetSettings):
    meter_sign = 0
    patience_s = 20 * MINUTE

    min_c: Celsius
    max_c: Celsius

    @model_validator(mode="after")
    def _bounds_agree(self) -> Self:
        if self.min_c > self.max_c:
            raise ValueError("min_c is above max_c")
        return self

    @property
    def final_c(self) -> float:
        """The temperature at which a plan must leave it."""
        return (self.min_c + self.max_c) / 2

    def store(self, name: str, around: Surroundings, celsius: float, end: int) -> "HeatStore":
        raise NotImplementedError

    def is_plausible(self, reading: Reading) -> bool:
        return super().is_plausible(reading) and 0 < reading.get("celsius", 0) < 120

    def obedient_kw(self, ordered_kw: float, reading: Reading) -> tuple[float, float]:
        """At the edges of the band, its own thermostat is in charge."""
        least_kw, most_kw = super().obedient_kw(ordered_kw, reading)
        is_hot, is_cold = reading["celsius"] >= self.max_c - 0.5, reading["celsius"] <= self.min_c + 0.5
        return 0.0 if is_hot else least_kw, self.max_kw if is_cold else most_kw

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "HeatStore":
        return self.store(name, around, state.reading["celsius"], state.end)


class Tank(_Band):
    """All hot water is drawn from it."""

    litres: float = Field(gt=0, le=1e7)
    loss_kw_per_degree: float = Field(default=0, ge=0, le=100)
    min_c: Celsius = 60
    max_c: Celsius = 80

    def store(self, name: str, around: Surroundings, celsius: float, end: int) -> "HeatStore":
        kwh_per_degree, ambient_c = (
            self.litres * _WATER_KWH_PER_LITRE_DEGREE,
            np.full(around.grid.slots, _AROUND_TANK_C),
        )
        return HeatStore(
            name,
            self,
            around.grid.slot_hours,
            kwh_per_degree,
            self.loss_kw_per_degree,
            ambient_c,
            around.water_kw,
            around.water_kw,
            celsius,
            self.final_c,
            end,
        )


class Indoors(_Band):
    """Its heat stands in place of the demand for space heating."""

    kwh_per_degree: float = Field(gt=0, le=1e6)
    loss_kw_per_degree: float = Field(gt=0, le=1e4)
    min_c: Celsius = 20
    max_c: Celsius = 23

    def store(self, name: str, around: Surroundings, celsius: float, end: int) -> "HeatStore":
        drawn_kw = np.zeros(around.grid.slots)
        return HeatStore(
            name,
            self,
            around.grid.slot_hours,
            self.kwh_per_degree,
            self.loss_kw_per_degree,
            around.outdoor_c,
            drawn_kw,
            around.space_kw,
            celsius,
            self.final_c,
            end,
        )


class _ScenarioStore(_Band, ScenarioEntry):
    """In a scenario, a store starts at its `final_c`."""

    def asset(self, name: str, around: Surroundings) -> "HeatStore":
        return self.store(name, around, self.final_c, around.grid.slots)

    def simulated(self, now: Now, around: Surroundings) -> Device:
        from firmware_bridge.devices.simulated import SimulatedHeatStore

        store = self.asset("simulated", around)
        return SimulatedHeatStore(
            now,
            self.max_kw,
            self.final_c,
            store.kwh_per_degree,
            store.loss_kw_per_degree,
            lambda time: (around.value_at(store.ambient_c, time), around.value_at(store.drawn_kw, time)),
        )


class ScenarioTank(Tank, _ScenarioStore):
    initial_c: Celsius

    @property
    def final_c(self) -> float:
        return self.initial_c


class ScenarioIndoors(Indoors, _ScenarioStore):
    initial_c: Celsius

    @property
    def final_c(self) -> float:
        return self.initial_c


@dataclass(frozen=True, eq=False)
class HeatStore:
    """It takes over `replaced_kw` of the demand, and is to be at `final_c` after the slot before `end`."""

    id: str
    band: _Band
    slot_hours: float
    kwh_per_degree: float
    loss_kw_per_degree: float
    ambient_c: Floats
    drawn_kw: Floats
    replaced_kw: Floats
    celsius: float
    final_c: float
    end: int

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.drawn_kw)), np.zeros(len(self.drawn_kw))

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        """Unplanned, it is a thermostat at the final temperature."""
        given, celsius, (least_c, most_c) = [], self.celsius, self._bounds_c
        for slot, drift_c in enumerate(self._drift_c.tolist()):
            unheated_c = self._kept * celsius + drift_c
            aim_c = self.final_c if wanted is None else unheated_c + self._c_per_kw * wanted[slot]
            aim_c = max(min(aim_c, most_c[slot]), least_c[slot])
            given.append(min(max((aim_c - unheated_c) / self._c_per_kw, 0), self.band.max_kw))
            celsius = unheated_c + self._c_per_kw * given[-1]
        return np.array(given, dtype=float)

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        slots, (least_c, most_c) = np.arange(len(start)), self._bounds_c
        kw, celsius = builder.amounts(np.full(len(start), float(self.band.max_kw))), self.celsius
        for slot, drift_c in enumerate(self._drift_c.tolist()):
            before, celsius = celsius, builder.amount(None, most_c[slot])
            builder.require(celsius == self._kept * before + self._c_per_kw * kw[slot] + drift_c)
            builder.require(celsius + builder.shortfall() >= least_c[slot])
        builder.heat_kw.add(kw, slots, 1.0)
        builder.heat_kw.add(builder.amounts(self.replaced_kw, self.replaced_kw), slots, -1.0)
        return lambda: builder.values(kw)

    def use(self, setpoints: Floats) -> Use:
        levels_c, (least_c, most_c) = self._levels_c(setpoints), self._bounds_c
        require_within(self.id, "power", setpoints, 0, self.band.max_kw)
        require_within(self.id, "temperature", levels_c, -np.inf, most_c + _TOLERANCE_C)
        short_c = np.where(least_c - levels_c > _TOLERANCE_C, least_c - levels_c, 0)
        warning = (
            f"{self.id} falls to {levels_c.min():.1f} °C: it cannot be heated faster"
            if levels_c.min() < self.band.min_c - 0.1
            else None
        )
        return Use(
            np.zeros(len(setpoints)),
            setpoints - self.replaced_kw,
            shortfall=float(short_c.sum()),
            warning=warning,
            level=levels_c,
        )

    @cached_property
    def _kept(self) -> float:
        return math.exp(-self.slot_hours * self.loss_kw_per_degree / self.kwh_per_degree)

    @cached_property
    def _c_per_kw(self) -> float:
        leaks = self._kept < 1 - 1e-12
        return (1 - self._kept) / self.loss_kw_per_degree if leaks else self.slot_hours / self.kwh_per_degree

    @cached_property
    def _drift_c(self) -> Floats:
        return (1 - self._kept) * self.ambient_c - self._c_per_kw * self.drawn_kw

    @cached_property
    def _bounds_c(self) -> tuple[Floats, Floats]:
        """The temperature bounds in each slot. The upper one rises if the store would be warmer unheated."""
        least_c, most_c = np.full(len(self.drawn_kw), float(self.band.min_c)), []
        least_c[self.end - 1 : self.end] = max(self.band.min_c, min(self.final_c, self.band.max_c))
        celsius = max(self.celsius, self.band.max_c)
        for drift_c in self._drift_c.tolist():
            most_c.append(celsius := max(self._kept * celsius + drift_c, self.band.max_c))
        return least_c, np.array(most_c)

    def _levels_c(self, kw: Floats) -> Floats:
        levels, celsius = [], self.celsius
        for step_c in (self._c_per_kw * kw + self._drift_c).tolist():
            levels.append(celsius := self._kept * celsius + step_c)
        return np.array(levels)


KINDS = (
    AssetKind(
        "heat-store",
        HeatStore,
        site=Section(TANK, Tank),
        scenario=Section(TANK, ScenarioTank),
        fit_order=10,
        uses_heat_network=True,
    ),
    AssetKind(
        "heat-store",
        HeatStore,
        site=Section(INDOORS, Indoors),
        scenario=Section(INDOORS, ScenarioIndoors),
        fit_order=10,
        uses_heat_network=True,
        needs_outdoor_c=True,
    ),
)
