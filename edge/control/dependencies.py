"""The clock, hardware and services that the control loop is given."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from edge.control.background import Executor, at_once
from edge.control.building.equipment import Equipment
from edge.control.inputs.load_history import SiteMeter
from edge.control.scheduling.scheduler import Solver
from edge.domain.series import Series
from edge.domain.signals import Signal
from edge.domain.time import Clock
from edge.feeds.feed import Feed
from edge.feeds.openadr.settings import OpenAdrSettings
from firmware_bridge.box import Box, Wiring
from firmware_bridge.broker import Link
from firmware_bridge.devices.device import Device
from firmware_bridge.journal import Journal

if TYPE_CHECKING:
    from edge.store.second_place import SecondPlace


class OpenBox(Protocol):
    def __call__(self, *, wake: Callable[[], None], resume: Collection[str]) -> Box: ...


@dataclass(frozen=True)
class Dependencies:
    """What differs between a real site, the demo and a replay."""

    clock: Clock
    wirings: Mapping[str, Wiring]
    open_box: OpenBox
    feeds: Mapping[Signal, Sequence[Feed]]
    solver: Solver = field(default_factory=Solver)
    executor: Executor = at_once
    meter: SiteMeter = field(default_factory=SiteMeter)
    jitter: Callable[[], float] = float
    link: Link | None = None
    equipment: Equipment = field(default_factory=Equipment)
    devices: Mapping[str, Device] = field(default_factory=dict)
    forecasts: Mapping[str, Series] = field(default_factory=dict)  # These override the loop's own forecasts.
    makes_forecasts: bool = False
    quick_plans: Executor = at_once  # Executor for the quick plans that block the loop.
    journal: Journal | None = None  # Without one, planned starts wait while the disk takes no writes.
    openadr: OpenAdrSettings | None = None
    second_place: "SecondPlace | None" = None
