"""The keys of a site's file, and what the service makes from them."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from edge.config.assets import ConfiguredAsset, configured_assets, with_asset_keys
from edge.config.sections import (
    BackupSettings,
    MachineSettings,
    MessageSettings,
    MqttSettings,
    PlannerSettings,
    RippleSettings,
    SiteSettings,
    WebSettings,
)
from edge.control.building.equipment import Equipment, HeatDemand
from edge.domain.errors import BadInput
from edge.domain.fields import Id, Model, OnDemand
from edge.domain.program import Program
from edge.domain.signals import Signal
from edge.domain.site import CONTACT, Rules, Site
from edge.domain.tariff import Incentive, Limit, Tariff
from edge.domain.time import Clock
from edge.feeds.feed import Feed
from edge.feeds.openadr.settings import OpenAdrSettings
from edge.feeds.sources import Place, Source, Weather
from edge.planning.assets.district import District
from edge.planning.month_ahead import Flexibility
from firmware_bridge.box import Wiring
from firmware_bridge.devices.registry import DeviceSettings
from firmware_bridge.home_assistant.settings import HomeAssistant
from firmware_bridge.meters import MeterSettings

if TYPE_CHECKING:
    from edge.store.second_place import SecondPlace


@with_asset_keys
class _RoomAndAssets(Model):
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
    home_assistant: Annotated[HomeAssistant, OnDemand] | None = None
    meter: Annotated[MeterSettings, OnDemand] | None = None
    ripple: RippleSettings | None = None
    openadr: Annotated[OpenAdrSettings, OnDemand] | None = None
    backup: BackupSettings | None = None


class UncheckedConfig(_RoomAndAssets):
    """Each section is valid by itself. `Config` adds the checks between sections."""

    district_heating: Annotated[District, OnDemand] | None = None
    heat_demand: HeatDemand = HeatDemand()
    month_ahead: Annotated[Flexibility, OnDemand] | None = None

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
            fuse_a=site.fuse_a,
            network=site.network,
        )

    @property
    def wirings(self) -> dict[str, Wiring]:
        """Each machine's wiring, and the ripple contact's, which is read like a running signal."""
        wirings = {name: machine.wiring for name, machine in self.machines.items()}
        if ripple := self.ripple:
            wirings[CONTACT] = Wiring(
                driver="advise", running_pin=ripple.pin, running_active_high=ripple.active_high
            )
        return wirings

    @property
    def equipment(self) -> Equipment:
        assets = {one.id: one.settings for one in self.assets}
        return Equipment(assets, self.district_heating, self.heat_demand, self.month_ahead)

    @property
    def devices(self) -> dict[str, DeviceSettings]:
        return {one.id: one.device for one in self.assets}

    @property
    def assets(self) -> list[ConfiguredAsset]:
        return list(configured_assets(self))

    @property
    def second_place(self) -> "SecondPlace | None":
        if not self.backup:
            return None
        from edge.store.second_place import SecondPlace  # A remote box has no use for the store.

        return SecondPlace(self.backup.folder, self.site.state_dir)

    def feeds(self, clock: Clock) -> dict[Signal, list[Feed]]:
        place = Place(
            self.site.timezone, self.site.currency, self.tariff.holidays, clock, self.tariff.adds_vat
        )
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


def _opened(section: str, sources: Source, open_feed: Callable[[Source], Feed]) -> list[Feed]:
    feeds = []
    for rank, source in enumerate(sources.chain):
        try:
            feeds.append(open_feed(source))
        except BadInput as error:
            raise ValueError(f"{section}{f'.fallback[{rank - 1}]' if rank else ''}: {error}") from None
    return feeds
