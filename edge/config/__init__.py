"""The one TOML file that describes a site."""

import os
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from edge.config.checks import check
from edge.config.sections import (
    BatterySettings,
    BoilerSettings,
    ChargerSettings,
    ChpSettings,
    HeatPumpSettings,
    IndoorsSettings,
    MachineSettings,
    MessageSettings,
    MqttSettings,
    PlannerSettings,
    PvSettings,
    RippleSettings,
    SiteSettings,
    TankSettings,
    WebSettings,
    Wired,
)
from edge.control.building.equipment import HeatDemand, Plant
from edge.domain.errors import BadInput
from edge.domain.fields import Id, Model
from edge.domain.program import Program
from edge.domain.signals import Signal
from edge.domain.site import CONTACT, Rules, Site
from edge.domain.tariff import Incentive, Limit, Tariff
from edge.domain.time import Clock
from edge.feeds.feed import Feed
from edge.feeds.sources import Place, Source, Weather
from edge.files import read_toml, validated
from edge.planning.assets.district import District
from edge.planning.building import INDOORS, PV, TANK
from edge.planning.month_ahead import Flexibility
from firmware_bridge.box import Wiring
from firmware_bridge.meters import MeterSettings
from firmware_bridge.plant import DeviceSettings

LIMIT_MB = 1
_PATHS = (
    ("site", "state_dir"),
    ("prices", "path"),
    ("co2", "path"),
    ("planner", "cbc_path"),
    ("mqtt", "ca_file"),
)


class Config(Model):
    site: SiteSettings
    prices: Source
    co2: Source | None = None
    weather: Weather | None = None
    tariff: Tariff
    programs: dict[Id, Program] = Field(min_length=1, max_length=200)
    machines: dict[Id, MachineSettings] = Field(min_length=1, max_length=200)
    rules: Rules = Rules()
    planner: PlannerSettings = PlannerSettings()
    limits: tuple[Limit, ...] = Field(default=(), max_length=200)
    incentives: tuple[Incentive, ...] = Field(default=(), max_length=200)
    web: WebSettings = WebSettings()
    messages: MessageSettings = MessageSettings()
    mqtt: MqttSettings | None = None
    meter: MeterSettings | None = None
    ripple: RippleSettings | None = None
    batteries: dict[Id, BatterySettings] = Field(default={}, max_length=10)
    chargers: dict[Id, ChargerSettings] = Field(default={}, max_length=50)
    heat_pumps: dict[Id, HeatPumpSettings] = Field(default={}, max_length=10)
    chps: dict[Id, ChpSettings] = Field(default={}, max_length=10)
    boilers: dict[Id, BoilerSettings] = Field(default={}, max_length=10)
    tank: TankSettings | None = None
    indoors: IndoorsSettings | None = None
    pv: PvSettings | None = None
    district_heating: District | None = None
    heat_demand: HeatDemand = HeatDemand()
    month_ahead: Flexibility | None = None

    @cached_property
    def room(self) -> Site:
        site = self.site
        return Site(
            site.id,
            site.name or site.id,
            site.timezone,
            site.currency,
            dict(self.machines),
            self.programs,
            self.tariff,
            self.rules,
            self.planner,
            site.fuse_kw,
            self.limits,
            self.incentives,
            language=site.language,
            ripple_kw=self.ripple.kw if self.ripple else None,
        )

    @property
    def wirings(self) -> dict[str, Wiring]:
        """The machines', and the ripple contact's, which is read as a running signal is."""
        wirings = {name: machine.wiring for name, machine in self.machines.items()}
        if ripple := self.ripple:
            wirings[CONTACT] = Wiring(
                driver="advise", running_pin=ripple.pin, running_active_high=ripple.active_high
            )
        return wirings

    @property
    def plant(self) -> Plant:
        return Plant(
            self.batteries,
            self.chargers,
            self.heat_pumps,
            self.pv,
            self.district_heating,
            self.heat_demand,
            self.month_ahead,
            chps=self.chps,
            boilers=self.boilers,
            heat_stores={name: one for name in (TANK, INDOORS) if (one := getattr(self, name))},
        )

    @property
    def devices(self) -> dict[str, DeviceSettings]:
        return {name: one.device for _, name, one in self.wired()}

    def wired(self) -> Iterator[tuple[str, str, Wired]]:
        """Each of the building's devices, with its place in the file and its id."""
        for section in ("batteries", "chargers", "heat_pumps", "chps", "boilers"):
            yield from ((f"{section}.{name}", name, one) for name, one in getattr(self, section).items())
        yield from ((name, name, one) for name in (PV, TANK, INDOORS) if (one := getattr(self, name)))

    def feeds(self, clock: Clock) -> dict[Signal, list[Feed]]:
        place = Place(self.site.timezone, self.site.currency, self.tariff.holidays, clock)
        feeds: dict[Signal, list[Feed]] = {
            "prices": _opened("prices", self.prices, lambda one: one.price_feed(place))
        }
        if self.co2:
            feeds["co2"] = _opened("co2", self.co2, lambda one: one.co2_feed(place))
        if self.weather:
            feeds |= {
                "temperature": [self.weather.feed("temperature")],
                "radiation": [self.weather.feed("radiation")],
            }
        return feeds

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        check(self)
        return self


def _opened(section: str, sources: Source, open_feed: Callable[[Source], Feed]) -> list[Feed]:
    feeds = []
    for rank, source in enumerate(sources.chain):
        try:
            feeds.append(open_feed(source))
        except BadInput as error:
            raise ValueError(f"{section}{f'.fallback[{rank - 1}]' if rank else ''}: {error}") from None
    return feeds


def read_config(path: Path) -> Config:
    """Relative paths in the file are taken from the file's own folder."""
    data = read_toml(path, LIMIT_MB)
    for section, table, key in _paths(data):
        if isinstance(text := table.get(key), str):
            if not text.strip() or "\0" in text:
                raise BadInput(f"{path}: {section}.{key}: {text!r:.60} is not a path")
            # Path.expanduser raises for an unknown user.
            table[key] = str(path.absolute().parent / os.path.expanduser(text))  # noqa: PTH111
    return validated(Config, data, path)


def _paths(data: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    for section, key in _PATHS:
        if isinstance(table := data.get(section), dict):
            fallbacks = table["fallback"] if isinstance(table.get("fallback"), list) else []
            yield from ((section, one, key) for one in (table, *fallbacks) if isinstance(one, dict))
