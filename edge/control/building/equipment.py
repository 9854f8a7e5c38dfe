"""What the building has behind its meter, and how its readings become the planner's assets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from edge.domain.fields import Celsius, Kw, Model
from edge.domain.orders import Charging
from edge.domain.series import Series
from edge.domain.time import HOUR, Instant, day_start
from edge.planning.assets.asset import Asset, Surroundings
from edge.planning.assets.battery import Battery, BatteryAsset
from edge.planning.assets.boiler import Boiler, BoilerAsset
from edge.planning.assets.chp import Chp, ChpAsset
from edge.planning.assets.district import District
from edge.planning.assets.ev import Car, Charger
from edge.planning.assets.heat_pump import HeatPump, HeatPumpAsset
from edge.planning.assets.heat_store import Indoors, Tank
from edge.planning.building import PV, furnished
from edge.planning.month_ahead import Flexibility
from edge.planning.problem import Problem

# A reading this many times a device's rating is in the wrong unit.
_MOST_FACTOR = 2


class Panels(Model):
    max_kw: Kw
    export_limit_kw: Kw | None = None
    curtail: bool = False


class HeatDemand(Model):
    """Space heating rises with each degree below `balance_c`. Hot water is its mean over the day."""

    space_kw_per_degree: float = Field(default=0, ge=0, le=1e4)
    balance_c: Celsius = 17
    water_kw: Kw = 0


@dataclass(frozen=True)
class Plant:
    """`until` is the end of a replay, at which its stores are to be at their final levels."""

    batteries: Mapping[str, Battery] = field(default_factory=dict)
    chargers: Mapping[str, Charger] = field(default_factory=dict)
    heat_pumps: Mapping[str, HeatPump] = field(default_factory=dict)
    pv: Panels | None = None
    district: District | None = None
    heat_demand: HeatDemand = field(default_factory=HeatDemand)
    month_ahead: Flexibility | None = None
    until: Instant | None = None
    chps: Mapping[str, Chp] = field(default_factory=dict)
    boilers: Mapping[str, Boiler] = field(default_factory=dict)
    heat_stores: Mapping[str, Tank | Indoors] = field(default_factory=dict)
    final_c: Mapping[str, float] = field(default_factory=dict)

    def sign(self, name: str) -> int:
        """From a device's own kW to what it draws at the meter. A kW of heat draws nothing."""
        return (
            0
            if name in self.boilers or name in self.heat_stores
            else -1
            if name == PV or name in self.chps
            else 1
        )

    def believes(self, name: str, reading: Mapping[str, float]) -> bool:
        kinds = (
            self.batteries,
            self.chargers,
            self.heat_pumps,
            self.chps,
            self.boilers,
            self.heat_stores,
            {PV: self.pv},
        )
        rated = next(kind[name] for kind in kinds if name in kind)
        assert rated
        return (
            abs(reading.get("kw", np.inf)) <= _MOST_FACTOR * rated.max_kw + 0.1
            and (name not in self.batteries or 0 <= reading.get("percent", -1) <= 100.5)
            and (name not in self.chargers or "plugged" in reading)
            and (name not in self.heat_stores or 0 < reading.get("celsius", 0) < 120)
            and -60 <= reading.get("outdoor_c", 0) <= 60
        )


@dataclass(frozen=True, eq=False)
class PlantState:
    """`readings` are those of the devices that are heard and believed."""

    plant: Plant
    readings: Mapping[str, Mapping[str, float]]
    charges: Mapping[str, Charging]
    pv_cap_kw: float | None = None
    chp_kw: Mapping[str, float] = field(default_factory=dict)  # As the slot began, for its ramp.

    @property
    def outdoor_c(self) -> float | None:
        return next((one["outdoor_c"] for one in self.readings.values() if "outdoor_c" in one), None)

    @property
    def unsteered_kw(self) -> float:
        """What the cars draw that charge by themselves."""
        free = self.plant.chargers.keys() - self.charges.keys()
        return sum(one["kw"] for name, one in self.readings.items() if name in free)

    def pv_now_kw(self, forecast_kw: float) -> float:
        """Panels that stand at their cap could give more, and nobody knows how much."""
        kw = self.readings[PV]["kw"]
        if self.pv_cap_kw is None or kw < 0.95 * self.pv_cap_kw:
            return kw
        return forecast_kw if forecast_kw > kw + 1e-3 else 1.2 * kw + 0.1

    def furnish(self, problem: Problem, around: Surroundings, flows_kw: Mapping[str, Series]) -> Problem:
        plant, pv = self.plant, self.plant.pv if PV in self.readings else None
        limit_kw = plant.pv.export_limit_kw if plant.pv else None
        curtails = bool(pv and (pv.curtail or limit_kw is not None))
        assets = list(self._assets(around, flows_kw))
        district = (
            plant.district
            if self.readings.keys() & {*plant.heat_pumps, *plant.chps, *plant.boilers, *plant.heat_stores}
            else None
        )
        return furnished(problem, around, assets, district, limit_kw, curtails)

    def _assets(self, around: Surroundings, flows_kw: Mapping[str, Series]) -> Iterator[Asset]:
        plant, grid = self.plant, around.grid
        end = min(max(grid.floor(plant.until or grid.end), 0), grid.slots)
        for name, reading in self.readings.items():
            if chp := plant.chps.get(name):
                yield ChpAsset(name, chp, grid, self.chp_kw.get(name, reading["kw"]))
            elif boiler := plant.boilers.get(name):
                yield BoilerAsset(name, boiler, grid)
            elif store := plant.heat_stores.get(name):
                final_c = plant.final_c.get(name, (store.min_c + store.max_c) / 2)
                yield store.asset(name, around, reading["celsius"], final_c, end)
        for name, one in sorted(self.charges.items(), key=lambda item: item[1].departure):
            if name in self.readings:
                left_kwh = (max(kwh - one.given_kwh, 0) for kwh in (one.kwh, one.room_kwh))
                yield Car(name, plant.chargers[name], grid, one.arrival, one.departure, *left_kwh)
        for name, pump in plant.heat_pumps.items():
            if name in self.readings:
                yield HeatPumpAsset(name, pump, around)
        for name, battery in plant.batteries.items():
            if name in self.readings:
                today = flows_kw.get(name, Series.of()).between(
                    day_start(grid.start, around.zone), grid.start
                )
                given_kwh = (
                    float(np.maximum(-today.values, 0) @ (today.ends - today.starts))
                    / HOUR
                    / battery.efficiency
                )
                final_kwh = (
                    (battery.min_kwh + battery.capacity_kwh) / 2
                    if battery.final_kwh is None
                    else battery.final_kwh
                )
                kwh = min(self.readings[name]["percent"], 100) / 100 * battery.capacity_kwh
                yield BatteryAsset(name, battery, around, kwh, final_kwh, end, given_kwh)
