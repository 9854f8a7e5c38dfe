"""Who gives way at one reading of the meter, and in which order: batteries, then cars, then other loads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from edge.control.building.batteries import Reach, shared_kw
from edge.control.building.caps import Bound
from edge.control.building.equipment import EquipmentState
from edge.control.building.expected_meter import ExpectedMeter
from edge.control.building.pacing import Pacing
from edge.control.building.trimming import TOTAL, Cap, Lever, Powers, Reason, Trim
from edge.control.scheduling.situation import Situation
from edge.domain.time import HOUR, Floats
from edge.planning.assets.battery import Battery
from edge.planning.assets.pv import PV
from edge.planning.problem import Plan
from edge.planning.target import Target

# The guard aims this share inside a fuse or a limit, so that noise does not cross it again at once.
_MARGIN = 0.02
# A car has time if this share of its rate, from the next slot on, would still meet its target.
_UNHURRIED = 0.8
# A load that draws less than this is only on standby.
_AWAKE_KW = 0.5
_TINY_KW = 1e-4


@dataclass(frozen=True)
class Trimmed:
    device: str
    reason: Reason
    wished_kw: float
    kw: float


class Allotment:
    """Trims the wishes to the bounds, at one reading of the meter.

    `loads` are the cars and heat pumps. A meter that `is_exact` has no lag or noise to allow for.
    """

    def __init__(
        self,
        situation: Situation,
        state: EquipmentState,
        expected: ExpectedMeter,
        levers: Mapping[str, Lever],
        bounds: Sequence[Bound],
        pacing: Pacing,
        is_exact: bool,
    ) -> None:
        self.situation, self.expected, self.levers = situation, expected, levers
        self._state, self._pacing, self._is_exact = state, pacing, is_exact
        self._latest = expected.latest
        self._caps = [self._cap(bound) for bound in bounds]
        self.is_urgent = any(
            one.sign * expected.latest[one.channel] > one.most for one in bounds if one.reason != "peak"
        )
        self._batteries = {
            name: Reach.of(name, battery, situation)
            for name, battery in state.equipment.of_type(Battery).items()
            if name in levers
        }
        spare_s = {name: self._spare_s(name) for name in levers if name not in self._batteries and name != PV}
        self.loads = sorted(spare_s, key=lambda name: -spare_s[name])
        self._patient = [name for name in self.loads if spare_s[name] >= 0]
        self._pressed = [name for name in self.loads if spare_s[name] < 0]
        self._wishes_kw: Powers = {}
        self._resting: dict[str, Reason] = {}

    def decide(
        self, planned_kw: Powers, own_kw: Powers, plan: Plan | None, target: Target | None
    ) -> tuple[Powers, tuple[Trimmed, ...]]:
        """The setpoints, and how they differ from the wishes. A device with no plan wishes its `own_kw`."""
        now, readings = self.situation.now, self._state.readings
        wishes_kw = {
            name: planned_kw.get(name, own_kw[name] if readings[name].get("plugged", 1) else 0.0)
            for name in self.levers
            if name != PV
        }
        steered = {
            name: reach
            for name, reach in self._batteries.items()
            if name in planned_kw and name not in self._state.unsteerable
        }
        wishes_kw |= {name: reach.within(wishes_kw[name]) for name, reach in steered.items()}
        planned_net_kw = None
        if plan and plan.net_kw is not None and planned_kw:
            planned_net_kw = float(plan.net_kw[plan.grid.floor(now)])
        trim = Trim(self.levers, wishes_kw)
        if steered and target and (total_kw := self._asked_kw(target, trim, steered)) is not None:
            trim.kw |= shared_kw(total_kw, steered)
            wishes_kw = dict(trim.kw)
        elif planned_net_kw is not None:
            unused = Cap("unused", TOTAL, self.expected.mean[TOTAL] - min(planned_net_kw, 0), -1)
            trim.move(unused, {name: reach.within(0) for name, reach in steered.items()})
        self._wishes_kw, reasons = trim.kw, trim.reasons
        trim = self._trimmed(self._caps, {})
        without_room = {
            name: trim.reasons[name] for name in self.loads if trim.kw[name] <= 0 < wishes_kw[name]
        }
        self._resting = self._pacing.resting(without_room, now)
        if self._resting.keys() != without_room.keys():
            trim = self._trimmed(self._caps, self._resting)
        self._offer_no_more_than_fits(trim)
        trimmed = [
            Trimmed(name, reason, wishes_kw[name], trim.kw[name])
            for name, reason in (reasons | trim.reasons).items()
            if abs(trim.kw[name] - wishes_kw[name]) > _TINY_KW
        ]
        setpoints_kw = planned_kw | {name: wishes_kw[name] for name in steered}
        setpoints_kw |= {one.device: one.kw for one in trimmed}
        if PV in self.levers:
            setpoints_kw.pop(PV, None)
            if (cap_kw := self._panels_kw(trim, planned_net_kw if PV in planned_kw else None)) is not None:
                setpoints_kw[PV] = cap_kw
                trimmed.append(Trimmed(PV, "export", self.levers[PV].now_kw + self._hoped_kw, cap_kw))
        # Rounded, since a charger stops at a setpoint that is a hair below its least.
        return {name: round(kw, 6) for name, kw in setpoints_kw.items()}, tuple(trimmed)

    def lacks_room(self, load: Floats, with_others: Floats) -> Reason | None:
        """Why that load would not fit, even if all else gave way. `with_others` adds those just started."""
        caps = [
            replace(cap, room=cap.room - with_others[cap.channel])
            for cap in self._caps
            if cap.sign > 0 and load[cap.channel]
        ]
        trim = self._trimmed(caps, self._resting)
        return next((cap.reason for cap in caps if trim.breaks(cap)), None)

    def _cap(self, bound: Bound) -> Cap:
        """The room is counted from the worst recent reading, but for a peak from the mean."""
        expected, is_peak = self.expected, bound.reason == "peak"
        reading = expected.mean if is_peak else expected.high if bound.sign > 0 else expected.low
        most = bound.most if is_peak or self._is_exact else bound.most * (1 - _MARGIN)
        return Cap(bound.reason, bound.channel, most - bound.sign * reading[bound.channel], bound.sign)

    def _spare_s(self, name: str) -> float:
        """How long after this slot a car could still wait. A load with no known departure cannot wait."""
        if not (charging := self._state.charges.get(name)):
            return -math.inf
        slots = self.situation.site.slots
        rate_kw = self._state.rate_kw(name) or self._state.equipment.chargers[name].max_kw
        needed_s = max(charging.kwh - charging.given_kwh, 0) / max(_UNHURRIED * rate_kw, _TINY_KW) * HOUR
        return (
            slots.time(slots.floor(charging.departure) - 1)
            - slots.time(slots.floor(self.situation.now))
            - needed_s
        )

    def _asked_kw(self, target: Target, trim: Trim, batteries: Mapping[str, Reach]) -> float | None:
        """The power that the target asks of those batteries together, if it asks for any."""
        off_kw = dict.fromkeys(self._pacing.resting({}, self.situation.now).keys() & trim.kw.keys(), 0.0)
        rest_kw = self._rest_kw(self.expected.mean, trim.kw | off_kw, batteries) - self._hoped_kw
        return target.battery_kw(
            self.situation.now, sum(one.stored_kwh for one in batteries.values()), rest_kw
        )

    def _rest_kw(self, reading: Floats, setpoints_kw: Powers, batteries: Mapping[str, Reach]) -> float:
        """The meter's power under those setpoints, without those batteries."""
        levers = self.levers
        changes_kw = (
            levers[name].change(kw)[TOTAL] for name, kw in setpoints_kw.items() if name not in batteries
        )
        return float(reading[TOTAL] + sum(changes_kw) - sum(levers[name].now_kw for name in batteries))

    def _trimmed(self, caps: Sequence[Cap], stopped: Mapping[str, Reason]) -> Trim:
        """A load that is stopped frees more than was needed, so the others are then trimmed anew."""
        stopped = {name: reason for name, reason in stopped.items() if name in self._wishes_kw}
        while True:
            trim = Trim(self.levers, self._wishes_kw | dict.fromkeys(stopped, 0.0))
            trim.reasons |= stopped
            for cap in caps:
                if cap.sign < 0:
                    self._store_surplus(trim, cap)
            for cap in caps:
                if cap.sign > 0 and (name := self._lower(trim, cap)):
                    stopped[name] = cap.reason
                    break
            else:
                return trim

    def _store_surplus(self, trim: Trim, cap: Cap) -> None:
        if self._hoped_kw:
            cap = replace(cap, room=cap.room + self._hoped_kw * self.levers[PV].fall[cap.channel])
        trim.move(cap, {name: one.within(0) for name, one in self._batteries.items()})
        trim.move(cap, {name: one.most_kw for name, one in self._batteries.items()})

    def _lower(self, trim: Trim, cap: Cap) -> str | None:
        """Trims for one cap. If that is not enough, returns the next load to stop."""
        if not trim.breaks(cap):
            return None
        trim.move(cap, {name: one.within(0) for name, one in self._batteries.items()})
        trim.move(cap, self._deepest_kw(trim, cap))
        for loads in (self._patient, self._pressed) if cap.reason == "fuse" else (self._patient,):
            running = [name for name in trim.on(cap, loads) if trim.kw[name] > 0]
            trim.move(cap, {name: self.levers[name].min_kw for name in running})
            for name in running if trim.breaks(cap) else ():
                if cap.reason != "peak" or not self._pacing.has_just_started(name, self.situation.now):
                    return name
        return None

    def _offer_no_more_than_fits(self, trim: Trim) -> None:
        """A load that takes less than it is offered is counted at what it takes, but it may yet wake."""
        for cap in self._caps:
            if cap.sign < 0 or cap.reason == "peak":
                continue
            for name in trim.on(cap, self.loads if cap.reason == "fuse" else self._patient):
                lever, standing_kw = self.levers[name], self._pacing.standing_kw.get(name, math.inf)
                spare_kw = max(cap.room - trim.change(cap.channel), 0) / lever.rise[cap.channel]
                # A car on one phase of three goes on taking the same share of any offer.
                per_kw = max(standing_kw / lever.now_kw, 1) if lever.now_kw > _AWAKE_KW else 1
                fits_kw = (lever.drawn_kw(trim.kw[name]) + float(spare_kw)) * per_kw
                most_kw = max(fits_kw, standing_kw, lever.min_kw)
                if trim.kw[name] > most_kw:
                    trim.kw[name], trim.reasons[name] = most_kw, cap.reason

    def _deepest_kw(self, trim: Trim, cap: Cap) -> Powers:
        """The batteries export only to relieve one line, and then within the export limit."""
        panels, batteries = self._state.equipment.pv, self._batteries
        export_kw = math.inf if not panels or panels.export_limit_kw is None else panels.export_limit_kw
        most_kw = self._rest_kw(self._latest, trim.kw, batteries) + (0 if cap.channel == TOTAL else export_kw)
        # One that cannot run below min_kw must be free to give a little too much.
        if most_kw >= -sum(one.least_kw for one in batteries.values()) or any(
            one.min_kw for one in batteries.values()
        ):
            return {name: one.least_kw for name, one in batteries.items()}
        return shared_kw(-max(most_kw, 0), batteries)

    @property
    def _hoped_kw(self) -> float:
        """What panels that are held at a cap may be able to give on top. Only a higher cap can tell."""
        panels, lever = self._state.equipment.pv, self.levers.get(PV)
        if not (panels and lever and PV in self._pacing.standing_kw):
            return 0.0
        more_kw = max(0.2 * lever.now_kw + 0.1, panels.export_limit_kw or 0)
        return max(lever.drawn_kw(min(lever.now_kw + more_kw, panels.max_kw)) - lever.now_kw, 0)

    def _panels_kw(self, trim: Trim, planned_net_kw: float | None) -> float | None:
        """The cap on the panels, if they need one. It comes last, so that no load counts on a guess.

        Where the plan curtails them, it is the plan's power at the meter that is kept, and not its cap.
        """
        panels, lever = self._state.equipment.pv, self.levers[PV]
        if not panels or not (panels.curtail or panels.export_limit_kw is not None):
            return None
        caps = [cap for cap in self._caps if cap.sign < 0]
        if planned_net_kw is not None:
            rooms_kw = [cap.room for cap in self._caps if cap.sign > 0 and cap.channel == TOTAL]
            room_kw = max([self.expected.mean[TOTAL] - planned_net_kw, *(-kw for kw in rooms_kw)])
            caps.append(Cap("export", TOTAL, room_kw, -1))
        cap_kw = math.inf
        for cap in caps:
            room = cap.room + trim.change(cap.channel)
            if per_kw := -(lever.rise if room > 0 else lever.fall)[cap.channel]:
                cap_kw = min(cap_kw, max(lever.now_kw + float(room / per_kw), 0))
        return cap_kw if cap_kw < lever.drawn_kw(panels.max_kw) - _TINY_KW else None
