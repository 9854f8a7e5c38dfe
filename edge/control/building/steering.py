"""Reads the building's devices, and compares what they do with what they were told."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from edge.control.building.caps import can_guard, fit_at_full_rate
from edge.control.building.charging import Charges
from edge.control.building.equipment import Equipment, EquipmentState
from edge.control.building.obedience import ObedienceWatch
from edge.control.building.setpoints import Setpoints
from edge.control.building.troubles import disobedience_notices
from edge.control.commands import Charge
from edge.control.inputs.load_history import SiteMeter
from edge.control.state import RoomState
from edge.domain.job import Event
from edge.domain.series import Point, Series
from edge.domain.site import Site
from edge.domain.time import Grid, Instant
from edge.planning.assets.kind import Reading
from edge.planning.assets.pv import PV
from edge.planning.problem import Plan
from firmware_bridge.devices.device import Device

if TYPE_CHECKING:
    from edge.control.building.sg_ready import SgReadyPump

_NOTABLE_KW = 1


class Building:
    def __init__(
        self,
        equipment: Equipment,
        devices: Mapping[str, Device],
        room: RoomState,
        site: Site,
        meter: SiteMeter,
    ) -> None:
        self._site, self._meter, slots = site, meter, site.slots
        # SG-Ready pumps are kept apart, since the guard, obedience and the stored load all need a power.
        self._pumps = dict(_sg_ready_pumps(devices, room, slots, site.zone))
        devices = {name: device for name, device in devices.items() if name not in self._pumps}
        self._equipment, self._devices, self._room, self._slots = equipment, devices, room, slots
        self.state = EquipmentState(equipment, {}, {})
        self._sampled: tuple[Instant, dict[str, float]] = 0, {}
        self._drawn: dict[str, list[Point]] = defaultdict(list)
        self.setpoints = Setpoints(devices, slots)
        self._implausible: set[str] = set()
        self._charges = Charges(equipment.chargers, room, slots)
        self._obedience = {name: ObedienceWatch(equipment.assets[name]) for name in devices}

    def read(self, now: Instant) -> None:
        since, sampled = self._sampled
        for name, kw in sampled.items() if 0 < now - since <= 2 * self._slots.slot_s else ():
            self._drawn[name].append(Point(since, now, kw))
        self._sampled = now, sampled
        readings = self._readings()
        ordered_kw = {name: order.kw for name, order in self.setpoints.ordered.items()}
        self._charges.update(readings, ordered_kw, now)
        self._charges.note_tags({name: device.tag for name, device in self._devices.items()}, now)
        self._judge_obedience(readings, ordered_kw, now)
        before = self.state
        contacts = {name: found for name, pump in self._pumps.items() if (found := pump.read(now))}
        self.state = replace(before, readings=readings, contacts=contacts, pv_cap_kw=ordered_kw.get(PV))
        self._update_state(now)
        if _what_plans_rest_on(self.state) != _what_plans_rest_on(before) or (
            self.state.unsteered_kw > before.unsteered_kw + _NOTABLE_KW
        ):
            self._room.request_plan()

    def _judge_obedience(
        self, readings: Mapping[str, Reading], ordered_kw: Mapping[str, float], now: Instant
    ) -> None:
        for name, watch in self._obedience.items():
            before = watch.disobedience
            watch.note(readings.get(name), ordered_kw.get(name), now)
            if bool(watch.disobedience) != bool(before):
                what = "follows its setpoint again" if before else "ignores its setpoint"
                self._room.record(Event(now, "device", detail=f"{name} {what}"))
            if name in self._equipment.chargers and name not in {*self._room.orders.charges, *ordered_kw}:
                watch.disobedience = None  # It is on its own again, and has no setpoint to follow.

    def _update_state(self, now: Instant) -> None:
        disobedient = {name: one.disobedience for name, one in self._obedience.items() if one.disobedience}
        # The setpoint that a device ignored stays, so that it shows at once when it follows again.
        ignored_kw = {name: one.ordered_kw for name, one in disobedient.items() if not one.is_on_trial}
        self.state = replace(
            self.state,
            charges=self._room.orders.charges,
            cars=self._charges.cars,
            car_flats=self._charges.flats,
            disobedient=disobedient,
            unsteerable=self._charges.waking_offers_kw(now) | ignored_kw,
            measuring=self._measuring(now),
        )

    def _measuring(self, now: Instant) -> frozenset[str]:
        """A car that is measured gets the full rate whatever the plan says, so that must be safe."""
        if not (cars := self._charges.measuring()) or can_guard(self._site, self._meter):
            return cars
        plugged = [self._equipment.chargers[name] for name in self._charges.cars]
        return cars if fit_at_full_rate(plugged, self._room.orders.applied(self._site), now) else frozenset()

    def close_slots(self) -> dict[str, Series]:
        """What each device has drawn since the last call."""
        drawn = {name: Series.of(points) for name, points in self._drawn.items()}
        self._drawn.clear()
        start_kw = {name: one["kw"] for name, one in self.state.readings.items()}
        self._charges.count(drawn)
        self.state = replace(self.state, slot_start_kw=start_kw, charges=self._room.orders.charges)
        return drawn

    def begin_charge(self, charge: Charge, now: Instant) -> None:
        self._charges.begin(charge, self.state.readings, now)
        self._update_state(now)

    def end_charge(self, charger: str, now: Instant) -> None:
        self._charges.end(charger, now)
        self._update_state(now)

    def set_modes(self, plan: Plan | None, now: Instant) -> None:
        for pump in self._pumps.values():
            pump.steer(plan, now)

    def sample(self, now: Instant) -> None:
        """Notes what each device draws. Call it after the setpoints are sent."""
        signed = (
            (name, self._equipment.assets[name].meter_sign, one["kw"])
            for name, one in self._readings().items()
        )
        self._sampled = now, {name: sign * kw for name, sign, kw in signed if sign}

    def faults(self) -> Iterator[str]:
        for name, device in self._devices.items():
            if name in self._implausible:
                yield f"{name}: its reading lacks a value or is out of bounds, so it is left out of the plan."
            elif name not in self.state.readings:
                yield f"{name}: is silent, so it is left out of the plan. {device.fault or ''}".strip()
            elif device.fault:
                yield device.fault
        yield from (fault for pump in self._pumps.values() if (fault := pump.device.fault))
        yield from disobedience_notices(self.state)

    def close(self) -> None:
        self.setpoints.release()
        for device in (*self._devices.values(), *(pump.device for pump in self._pumps.values())):
            device.close()

    def _readings(self) -> dict[str, Mapping[str, float]]:
        heard = {name: reading for name, device in self._devices.items() if (reading := device.reading())}
        self._implausible = {
            name for name, reading in heard.items() if not self._equipment.assets[name].is_plausible(reading)
        }
        return {name: reading for name, reading in heard.items() if name not in self._implausible}


def _sg_ready_pumps(
    devices: Mapping[str, Device], room: RoomState, slots: Grid, zone: ZoneInfo
) -> Iterator[tuple[str, "SgReadyPump"]]:
    for name, device in devices.items():
        if device.mode_limits:
            from edge.control.building.sg_ready import SgReadyPump

            yield name, SgReadyPump(name, device, device.mode_limits, room, slots, zone)


def _what_plans_rest_on(state: EquipmentState) -> object:
    rates_kw = {name: state.rate_kw(name) for name in state.charges}
    return state.readings.keys(), state.contacts.keys(), state.unsteerable.keys(), state.measuring, rates_kw
