"""A car on a charger. Fotouhi Ghazvini et al. 2024, (13)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from edge.domain.fields import Efficiency, Kwh, Label, Time
from edge.domain.time import HOUR, MINUTE, Floats, Grid, Instant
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

if TYPE_CHECKING:
    from firmware_bridge.devices.simulated import SimulatedCharger

# A car slows down as it fills. It is to be done early by this share of its charging time, and by no less
# than the time below, which is enough if it takes the last fifth at half its rate.
_TAPER_SHARE = 0.2
_LEAST_TAPER_S = 30 * MINUTE


class Charger(Rated):
    """`min_kw` is its least current as a power: 6 A is 1.38 kW on one phase, and 4.14 kW on three."""

    may_taper: ClassVar[bool] = True
    may_omit_lines: ClassVar[bool] = True

    name: Label | None = None

    def is_plausible(self, reading: Reading) -> bool:
        return super().is_plausible(reading) and "plugged" in reading

    def obedient_kw(self, ordered_kw: float, reading: Reading) -> tuple[float, float]:
        """The setpoint is an offer. To take less is the car's choice, and no fault of the charger."""
        return 0.0, ordered_kw

    def slowed_to(self, rate_kw: float | None) -> Self:
        """The charger as it acts with a car that takes no more than that."""
        if rate_kw is None:
            return self
        return self.model_copy(update={"max_kw": rate_kw, "min_kw": min(self.min_kw, rate_kw)})

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "Car | None":
        if not (charging := state.charging):
            return None
        charger = self.slowed_to(state.rate_kw)
        wanted_kwh, room_kwh = (max(kwh - charging.given_kwh, 0) for kwh in (charging.kwh, charging.room_kwh))
        taper_s = max(_TAPER_SHARE * charging.kwh / max(charger.max_kw, TOLERANCE) * HOUR, _LEAST_TAPER_S)
        return Car(
            name,
            charger,
            around.grid,
            charging.arrival,
            charging.departure,
            wanted_kwh,
            room_kwh,
            is_slow=state.rate_kw is not None,
            reserve_s=round(taper_s) if self.may_taper else 0,
            deterrent=state.deterrent,
        )


class ScenarioEv(Charger, ScenarioEntry):
    may_taper = False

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

    def simulated(self, now: Now, around: Surroundings) -> "SimulatedCharger":
        from firmware_bridge.devices.simulated import SimulatedCharger

        return SimulatedCharger(now, self.max_kw, self.min_kw)


@dataclass(frozen=True, eq=False)
class Car:
    """It wants `wanted_kwh` and has room for `room_kwh`, both as drawn from the wall.

    The last `reserve_s` of its stay are used only if they must be: each kWh then bears the `deterrent`.
    """

    id: str
    charger: Charger
    grid: Grid
    arrival: Instant
    departure: Instant
    wanted_kwh: float
    room_kwh: float
    is_slow: bool = False
    reserve_s: int = 0
    deterrent: tuple[float, float] = (0.0, 0.0)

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
        if self.reserve_s and kw:
            late_kwh = builder.total(kw, self._reserve_hours[slots])
            builder.bias_cost.append(self.deterrent[0] * late_kwh)
            builder.bias_kg.append(self.deterrent[1] * late_kwh)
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
            else f"the car takes only {self.charger.max_kw:.1f} kW"
            if self.is_slow
            else "the charger cannot give more in time"
        )
        warning = (
            f"{self.id} gets {missed_kwh:.2f} kWh less than its target: {cause}"
            if missed_kwh > 0.01
            else None
        )
        late_kwh = float(setpoints @ self._reserve_hours)
        return Use(
            setpoints,
            shortfall=short_kwh if short_kwh > TOLERANCE else 0.0,
            warning=warning,
            bias_cost=self.deterrent[0] * late_kwh,
            bias_kg=self.deterrent[1] * late_kwh,
            level=levels_kwh,
        )

    @cached_property
    def _reserve_hours(self) -> Floats:
        """Each slot's length if it lies in the reserve, and otherwise 0."""
        first = self.grid.floor(self.departure - self.reserve_s)
        return np.where(np.arange(self.grid.slots) >= first, self.grid.slot_hours, 0.0)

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
