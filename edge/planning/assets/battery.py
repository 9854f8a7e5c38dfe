"""A battery. Fotouhi Ghazvini et al. 2024, (14) to (19), with the losses of Paridari et al. 2014."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from edge.domain.calendar import Calendar
from edge.domain.fields import Efficiency, Fee, Kwh
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, Floats, Ints, day_start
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
from firmware_bridge.devices.device import Device


class Battery(Rated):
    capacity_kwh: Kwh = Field(gt=0)
    min_kwh: Kwh = 0
    final_kwh: Kwh | None = None
    efficiency: Efficiency = 0.95
    self_discharge_per_day: float = Field(default=0, ge=0, lt=1)
    cycles_per_day: float | None = Field(default=None, ge=0, le=100)
    wear_per_kwh: Fee = 0

    @model_validator(mode="after")
    def _bounds_agree(self) -> Self:
        if max(self.min_kwh, self.final_kwh or 0) > self.capacity_kwh:
            raise ValueError("min_kwh and final_kwh cannot be above capacity_kwh")
        return self

    @property
    def end_kwh(self) -> float:
        """The level at which a plan must leave it."""
        return (self.min_kwh + self.capacity_kwh) / 2 if self.final_kwh is None else self.final_kwh

    def is_plausible(self, reading: Reading) -> bool:
        return super().is_plausible(reading) and 0 <= reading.get("percent", -1) <= 100.5

    def obedient_kw(self, ordered_kw: float, reading: Reading) -> tuple[float, float]:
        """Within a tenth of full or empty, a battery slows down or stops by itself."""
        least_kw, most_kw = super().obedient_kw(ordered_kw, reading)
        level = reading["percent"] / 100
        is_full, is_empty = level >= 0.9, level <= self.min_kwh / self.capacity_kwh + 0.1
        return min(least_kw, 0) if is_full else least_kw, max(most_kw, 0) if is_empty else most_kw

    def held_kwh(self, reading: Reading) -> float:
        return min(reading["percent"], 100) / 100 * self.capacity_kwh

    def given_kwh(self, drawn_kw: Series) -> float:
        """What that flow at the meter took from its cells."""
        given_kw = np.maximum(-drawn_kw.values, 0)
        return float(given_kw @ (drawn_kw.ends - drawn_kw.starts)) / HOUR / self.efficiency

    def live_asset(self, name: str, around: Surroundings, state: DeviceState) -> "BatteryAsset":
        today = state.drawn_kw.between(day_start(around.grid.start, around.zone), around.grid.start)
        kwh, given_kwh = self.held_kwh(state.reading), self.given_kwh(today)
        return BatteryAsset(name, self, around, kwh, self.end_kwh, state.end, given_kwh)


class ScenarioBattery(Battery, ScenarioEntry):
    id: Name
    initial_kwh: Kwh

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self.min_kwh <= self.initial_kwh <= self.capacity_kwh:
            raise ValueError("initial_kwh must lie from min_kwh to capacity_kwh")
        return self

    @property
    def end_kwh(self) -> float:
        return self.initial_kwh if self.final_kwh is None else self.final_kwh

    def asset(self, name: str, around: Surroundings) -> "BatteryAsset":
        return BatteryAsset(name, self, around, self.initial_kwh, self.end_kwh, around.grid.slots)

    def simulated(self, now: Now, around: Surroundings) -> Device:
        from firmware_bridge.devices.simulated import SimulatedBattery

        return SimulatedBattery(
            now,
            self.capacity_kwh,
            self.initial_kwh,
            self.max_kw,
            self.efficiency,
            0,
            self.self_discharge_per_day,
        )


@dataclass(frozen=True, eq=False)
class BatteryAsset:
    """It is to hold `final_kwh` after the slot before `end`, and rests from then on.

    `given_today_kwh` has been taken from its cells already, and counts towards today's cycles.
    """

    id: str
    battery: Battery
    around: Surroundings
    kwh: float
    final_kwh: float
    end: int
    given_today_kwh: float = 0.0

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return -self._most_kw, self._most_kw

    def fit(self, wanted: Floats | None, spare: Spare) -> Floats:
        # Where the other loads exceed the cap, this is negative, and the battery discharges to help.
        upper_kw = np.minimum(self._most_kw, spare.cap_kw - spare.net_kw)
        kw = self._held(np.minimum(0.0 if wanted is None else wanted, upper_kw))
        for slot in reversed(range(self.end)):  # What is missing at the end is charged last.
            missing_kwh = self.final_kwh - self._levels(kw)[self.end - 1]
            if missing_kwh <= TOLERANCE / 10:
                break
            more_kw = max(missing_kwh / self._gain_kwh(1.0), self.battery.min_kw)
            kw[slot] = min(kw[slot] + more_kw, max(upper_kw[slot], kw[slot]))
        return self._held(kw)

    def add_to(self, builder: ModelBuilder, start: Floats) -> Callable[[], Floats]:
        battery, slots = self.battery, np.arange(self.end)
        charge, discharge = (builder.amounts(self._most_kw[slots]) for _ in range(2))
        level = self.kwh
        # Charging and discharging at once wastes power. Forbid it with a binary only where waste could pay.
        exclusive = builder.may_waste()[slots] | (battery.min_kw > 0)
        for slot in slots.tolist():
            before, level = level, builder.amount(self._floor_kwh[slot], self._ceiling_kwh)
            gain = self._gain_kwh(1.0) * charge[slot] + self._gain_kwh(-1.0) * discharge[slot]
            builder.require(level == self._kept * before + gain)
            if exclusive[slot]:
                charging = builder.switch(charge[slot], battery.min_kw, battery.max_kw, start[slot] > 0)
                if battery.min_kw:
                    builder.require(
                        charging
                        + builder.switch(discharge[slot], battery.min_kw, battery.max_kw, start[slot] < 0)
                        <= 1
                    )
                else:
                    builder.require(discharge[slot] <= battery.max_kw * (1 - charging))
            else:
                builder.require(charge[slot] + discharge[slot] <= battery.max_kw)
        if self.end:
            builder.require(level + builder.shortfall() >= self.final_kwh)
        for day, left_kwh in enumerate(self._allowance_kwh):
            if np.isfinite(left_kwh) and (self._day[slots] == day).any():
                builder.require(
                    builder.total(discharge, (self._day[slots] == day) * -self._gain_kwh(-1.0)) <= left_kwh
                )
        builder.power_kw.add(charge, slots, 1.0)
        builder.power_kw.add(discharge, slots, -1.0)
        builder.cost.append(builder.total(discharge, battery.wear_per_kwh * self.around.grid.slot_hours))
        builder.prefer_little(charge + discharge, 1.0)
        rest = np.zeros(self.around.grid.slots - self.end)
        return lambda: self._held(np.append(builder.values(charge) - builder.values(discharge), rest))

    def use(self, setpoints: Floats) -> Use:
        battery, levels = self.battery, self._levels(setpoints)
        require_within(self.id, "power", setpoints, *self.bounds_kw())
        require_off_or_above(self.id, setpoints, battery.min_kw)
        require_within(self.id, "charge", levels, self._floor_kwh, self._ceiling_kwh)
        given_kwh = np.maximum(-setpoints, 0) * self.around.grid.slot_hours
        require_within(
            self.id,
            "cycles",
            np.bincount(self._day, np.minimum(setpoints, 0) * self._gain_kwh(-1.0)),
            0,
            self._allowance_kwh,
        )
        short_kwh = self.final_kwh - (levels[self.end - 1] if self.end else self.kwh)
        short_kwh = float(short_kwh) if short_kwh > TOLERANCE and self.end else 0.0
        warning = f"{self.id} ends {short_kwh:.2f} kWh below its final level" if short_kwh > 0.01 else None
        return Use(
            setpoints,
            cost=battery.wear_per_kwh * float(given_kwh.sum()),
            shortfall=short_kwh,
            warning=warning,
            level=levels,
        )

    @cached_property
    def _most_kw(self) -> Floats:
        return np.where(np.arange(self.around.grid.slots) < self.end, float(self.battery.max_kw), 0.0)

    @cached_property
    def _kept(self) -> float:
        return float((1 - self.battery.self_discharge_per_day) ** (self.around.grid.slot_s / DAY))

    @cached_property
    def _lasting_hours(self) -> float:
        """A slot's length, reduced for the self-discharge of what is charged during that slot."""
        return self.around.grid.slot_hours * (
            (self._kept - 1) / math.log(self._kept) if self._kept < 1 else 1
        )

    @property
    def _ceiling_kwh(self) -> float:
        return max(self.battery.capacity_kwh, self.kwh)

    @cached_property
    def _floor_kwh(self) -> Floats:
        """The lowest level allowed in each slot. It sinks with self-discharge, so that resting is valid."""
        slots = np.arange(1, self.around.grid.slots + 1)
        floor_kwh = np.minimum(self.battery.min_kwh, self.kwh * self._kept**slots)
        return np.where(slots <= self.end, floor_kwh, 0.0)

    @cached_property
    def _day(self) -> Ints:
        days = Calendar(self.around.grid.times(), self.around.zone).day
        return np.asarray(days - days[0])

    @cached_property
    def _allowance_kwh(self) -> Floats:
        """What may still be taken from its cells on each day."""
        battery = self.battery
        most_kwh = (
            np.inf
            if battery.cycles_per_day is None
            else battery.cycles_per_day * (battery.capacity_kwh - battery.min_kwh)
        )
        allowance_kwh = np.full(self._day[-1] + 1, most_kwh)
        allowance_kwh[0] = max(most_kwh - self.given_today_kwh, 0)
        return allowance_kwh

    def _gain_kwh(self, kw: float) -> float:
        efficiency = self.battery.efficiency
        return self._lasting_hours * (kw * efficiency if kw > 0 else kw / efficiency)

    def _levels(self, kw: Floats) -> Floats:
        efficiency, kept = self.battery.efficiency, self._kept ** np.arange(1, len(kw) + 1)
        gains_kwh = self._lasting_hours * np.where(kw > 0, kw * efficiency, kw / efficiency)
        return np.asarray(kept * (self.kwh + np.cumsum(gains_kwh / kept)))

    def _held(self, wanted_kw: Floats) -> Floats:
        """The setpoints, each limited to what the battery's level and cycle allowance permit by then."""
        held, level, allowance_kwh = [], self.kwh, self._allowance_kwh.tolist()
        wanted = np.clip(wanted_kw, -self._most_kw, self._most_kw).tolist()
        for kw, floor_kwh, day in zip(wanted, self._floor_kwh.tolist(), self._day.tolist(), strict=True):
            level *= self._kept
            least_kw = max(min(level - floor_kwh, allowance_kwh[day]), 0) / self._gain_kwh(-1.0)
            kw = min(max(kw, least_kw), max(self._ceiling_kwh - level, 0) / self._gain_kwh(1.0))
            kw = kw if abs(kw) >= max(self.battery.min_kw - TOLERANCE / 2, 1e-9) else 0.0
            if level + self._gain_kwh(kw) < floor_kwh - TOLERANCE / 10:  # It would leak below its least.
                kw = max((floor_kwh - level) / self._gain_kwh(1.0), self.battery.min_kw)
            level += self._gain_kwh(kw)
            allowance_kwh[day] += min(self._gain_kwh(kw), 0)
            held.append(kw)
        return np.array(held)


LEGEND = Legend("Battery", "#3aa58f", order=40)
KINDS = (
    AssetKind(
        "battery",
        BatteryAsset,
        site=Section("batteries", Battery, most=10),
        scenario=Section("batteries", ScenarioBattery, most=20),
        fit_order=60,
        legend=LEGEND,
    ),
)
