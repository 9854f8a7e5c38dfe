"""What the building has behind its meter, and how its readings become the planner's assets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from pydantic import Field

from edge.control.building.cars import CarFacts
from edge.control.building.obedience import Disobedience
from edge.domain.fields import Celsius, Kw, Model
from edge.domain.orders import Charging
from edge.domain.series import Series
from edge.domain.time import Instant
from edge.planning.assets.asset import Asset, Surroundings
from edge.planning.assets.district import District
from edge.planning.assets.ev import Charger
from edge.planning.assets.heat_pump import HeatPump
from edge.planning.assets.kind import AssetKind, AssetSettings, DeviceState, Reading
from edge.planning.assets.pv import PV, Panels
from edge.planning.assets.registry import KINDS, kind_of
from edge.planning.building import with_assets
from edge.planning.month_ahead import Flexibility
from edge.planning.problem import Problem

if TYPE_CHECKING:
    from edge.planning.assets.sg_ready import Contacts

SettingsT = TypeVar("SettingsT", bound=AssetSettings)


class HeatDemand(Model):
    """Space heating rises with each degree below `balance_c`. Hot water is its mean over the day."""

    space_kw_per_degree: float = Field(default=0, ge=0, le=1e4)
    balance_c: Celsius = 17
    water_kw: Kw = 0


@dataclass(frozen=True)
class Equipment:
    """`assets` are by device id. `until` is the end of a replay, when stores must be at final level."""

    assets: Mapping[str, AssetSettings] = field(default_factory=dict)
    district: District | None = None
    heat_demand: HeatDemand = field(default_factory=HeatDemand)
    month_ahead: Flexibility | None = None
    until: Instant | None = None

    def of_type(self, settings: type[SettingsT]) -> dict[str, SettingsT]:
        return {name: one for name, one in self.assets.items() if isinstance(one, settings)}

    def by_kind(self) -> Iterator[tuple[AssetKind, str]]:
        """Each device's kind and id, in the order of the registry."""
        return ((kind, name) for kind in KINDS for name, one in self.assets.items() if kind_of(one) is kind)

    @cached_property
    def chargers(self) -> dict[str, Charger]:
        return self.of_type(Charger)

    @property
    def pv(self) -> Panels | None:
        return self.of_type(Panels).get(PV)


@dataclass(frozen=True, eq=False)
class EquipmentState:
    """`readings` holds only the devices that answer with plausible values."""

    equipment: Equipment
    readings: Mapping[str, Reading]
    charges: Mapping[str, Charging]
    pv_cap_kw: float | None = None
    slot_start_kw: Mapping[str, float] = field(default_factory=dict)  # Ramp limits count from these.
    cars: Mapping[str, CarFacts] = field(default_factory=dict)  # By charger, for each car that is there.
    disobedient: Mapping[str, Disobedience] = field(default_factory=dict)
    # The devices that the plan cannot count on, and the setpoint that each is tried with meanwhile:
    # those that ignore their setpoint, and cars that take nothing.
    unsteerable: Mapping[str, float] = field(default_factory=dict)
    # The chargers that offer all they have just now, whatever the plan says, to learn their car's rate.
    measuring: frozenset[str] = frozenset()
    # By charger, the flat whose tag began its charge.
    car_flats: Mapping[str, str] = field(default_factory=dict)
    # The SG-Ready heat pumps that can be switched. They have no reading, and their power is other load.
    contacts: Mapping[str, "Contacts"] = field(default_factory=dict)

    @property
    def has_devices(self) -> bool:
        """Whether any device is there to be planned."""
        return bool(self.readings or self.contacts)

    @property
    def outdoor_c(self) -> float | None:
        return next((one["outdoor_c"] for one in self.readings.values() if "outdoor_c" in one), None)

    @property
    def unsteered_kw(self) -> float:
        return sum(self.unsteered_kw_by_device.values())

    @property
    def unsteered_kw_by_device(self) -> dict[str, float]:
        """The power of the cars with no planned charge, and of the devices that do not follow the plan."""
        assets = self.equipment.assets
        free = {*self.equipment.chargers.keys() - self.charges.keys(), *self.unsteerable, *self.measuring}
        free.discard(PV)  # The panels' power is always in the forecast.
        return {
            name: assets[name].meter_sign * one["kw"] for name, one in self.readings.items() if name in free
        }

    @property
    def trials_kw(self) -> dict[str, float]:
        """The setpoints that stand in place of the plan's, to find out what a device does."""
        return {name: self.equipment.chargers[name].max_kw for name in self.measuring} | {**self.unsteerable}

    @property
    def offers_per_kw(self) -> dict[str, float]:
        """For each slow car, the kW that it must be offered for each kW that it takes."""
        return {name: max(car.offer_kw / car.rate_kw, 1) for name, car in self.cars.items() if car.rate_kw}

    def rate_kw(self, charger: str) -> float | None:
        """The most that the car takes, if the charger could give more."""
        return self.cars[charger].rate_kw if charger in self.cars else None

    def as_orders(self, wanted_kw: Mapping[str, float]) -> dict[str, float]:
        """The setpoints to send, for the devices to draw that power. They differ only for slow cars.

        A slow car's rate may be below the charger's least current, or be a share of the offer. To draw it,
        the car is therefore given the offer under which it was measured.
        """
        orders_kw = dict(wanted_kw)
        for name, car in self.cars.items():
            if car.rate_kw and name not in self.unsteerable and orders_kw.get(name, 0) > car.rate_kw - 0.01:
                orders_kw[name] = car.offer_kw
        return orders_kw

    def pv_now_kw(self, forecast_kw: float) -> float:
        """What the panels could give now. While they are held at a cap, that can only be guessed."""
        kw = self.readings[PV]["kw"]
        if self.pv_cap_kw is None or kw < 0.95 * self.pv_cap_kw:
            return kw
        return forecast_kw if forecast_kw > kw + 1e-3 else 1.2 * kw + 0.1

    def add_assets(self, problem: Problem, around: Surroundings, flows_kw: Mapping[str, Series]) -> Problem:
        equipment = self.equipment
        heats = any(kind_of(equipment.assets[name]).uses_heat_network for name in self.readings)
        assets, limit_kw = (
            list(self._assets(around, flows_kw, _deterrent(problem))),
            equipment.pv.export_limit_kw if equipment.pv else None,
        )
        if not self.contacts:
            return with_assets(problem, around, assets, equipment.district if heats else None, limit_kw)
        from edge.planning.assets.sg_ready import network_beside, sg_ready_assets

        pumps = sg_ready_assets(
            equipment.of_type(HeatPump), self.contacts, around, problem.rates, problem.fixed_kw
        )
        problem = with_assets(problem, around, [*assets, *pumps], equipment.district, limit_kw)
        return replace(problem, heat=problem.heat and network_beside(pumps, problem.heat))

    def _assets(
        self, around: Surroundings, flows_kw: Mapping[str, Series], deterrent: tuple[float, float]
    ) -> Iterator[Asset]:
        equipment, grid = self.equipment, around.grid
        end = min(max(grid.floor(equipment.until or grid.end), 0), grid.slots)
        # The car that leaves first is fitted first.
        by_departure = sorted(self.charges, key=lambda name: self.charges[name].departure)
        for name in dict.fromkeys([*by_departure, *equipment.assets]):
            if name not in self.unsteerable and (reading := self.readings.get(name)):
                start_kw, drawn_kw = (
                    self.slot_start_kw.get(name, reading["kw"]),
                    flows_kw.get(name, Series.of()),
                )
                state = DeviceState(
                    reading, start_kw, drawn_kw, self.charges.get(name), end, self.rate_kw(name), deterrent
                )
                if asset := equipment.assets[name].live_asset(name, around, state):
                    yield asset


def _deterrent(problem: Problem) -> tuple[float, float]:
    """A cost and kg of CO2 for each kWh, which outweigh the differences between the plan's slots."""
    buy, kg = problem.rates.buy_per_kwh, problem.rates.kg_per_kwh
    return float(np.ptp(buy) + np.abs(buy).mean()), float(kg.max())
