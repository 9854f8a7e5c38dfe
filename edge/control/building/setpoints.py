"""Sends the devices setpoints that expire unless they are renewed."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass

from edge.control.building.equipment import EquipmentState
from edge.domain.time import MINUTE, Grid, Instant
from edge.planning.assets.asset import TOLERANCE
from edge.planning.assets.kind import Rated
from edge.planning.assets.pv import PV
from edge.planning.problem import Plan
from firmware_bridge.devices.device import Device

_RESEND_S = MINUTE
# A setpoint lasts this much past its slot, so that the next one comes before it lapses.
_OVERLAP_S = MINUTE


@dataclass(frozen=True)
class Order:
    kw: float
    sent: Instant


def planned_kw(
    state: EquipmentState, plan: Plan | None, solver_works: bool, now: Instant
) -> dict[str, float]:
    """The plan's setpoints. If the solver fails, only cars are steered, to meet their targets."""
    if not (plan and plan.grid.start <= now < plan.grid.end):
        return {}
    slot, setpoints_kw, trials_kw = plan.grid.floor(now), {}, state.trials_kw
    for name in state.readings:
        steered = name in state.charges if name in state.equipment.chargers else solver_works
        if steered and name in trials_kw:
            setpoints_kw[name] = trials_kw[name]
        if not (steered and name in plan.setpoints) or name in trials_kw:
            continue
        kw, settings = float(plan.setpoints[name][slot]), state.equipment.assets[name]
        if isinstance(settings, Rated) and 0 < settings.min_kw - abs(kw) < TOLERANCE < abs(kw):
            kw = math.copysign(settings.min_kw, kw)  # Or the solver's rounding would stop the device.
        if name != PV:
            setpoints_kw[name] = abs(kw) if settings.meter_sign < 0 else kw
        elif kw > 1e-6 and plan.pv_kw is not None:
            # The plan holds the power to curtail, but the inverter takes a cap on its output.
            setpoints_kw[name] = max(float(plan.pv_kw[slot]) - kw, 0.0)
    return setpoints_kw


class Setpoints:
    """`ordered` holds the standing order of each device that is being steered."""

    def __init__(self, devices: Mapping[str, Device], slots: Grid) -> None:
        self._devices, self._slots = devices, slots
        self.ordered: dict[str, Order] = {}

    def send(self, setpoints_kw: Mapping[str, float], now: Instant, guarded: Container[str] = ()) -> None:
        """A device that is left out runs on its own again. The guard can trim those that are `guarded`."""
        for name, device in self._devices.items():
            kw, last = setpoints_kw.get(name), self.ordered.get(name)
            if kw is None and last:
                device.order(None, 0)
                del self.ordered[name]
            elif kw is not None and not (last and kw == last.kw and 0 <= now - last.sent < _RESEND_S):
                device.order(kw, self._slots.time(self._slots.floor(now) + 1) - now + _OVERLAP_S)
                self.ordered[name] = Order(kw, now)
            if kw is None:
                device.run_free(name in guarded)
            device.tick()

    def release(self) -> None:
        self.send({}, 0)
