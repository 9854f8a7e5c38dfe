"""Spares the devices: how often a setpoint may change, and how long a contactor rests."""

from collections.abc import Mapping

from edge.control.building.equipment import EquipmentState
from edge.control.building.trimming import Powers, Reason
from edge.domain.time import MINUTE, Instant

_EVERY_S, _CAR_RISES_EVERY_S = 10, 30
# A smaller change than this is sent only to a device whose setpoint has stood for a while.
_DEADBAND_KW, _DEADBAND_S = 0.15, MINUTE
_LEAST_ON_S, _LEAST_OFF_S = 2 * MINUTE, 5 * MINUTE
# A load that was stopped starts again only when there has been room for it this long.
_ROOM_FOR_S = MINUTE


class Pacing:
    """`standing_kw` has the setpoints in force."""

    def __init__(self) -> None:
        self.standing_kw: Powers = {}
        self._wishes_kw: Powers = {}
        self._changed: dict[str, Instant] = {}
        self._started: dict[str, Instant] = {}
        self._rests: dict[str, tuple[range, Reason]] = {}

    def note(self, setpoints_kw: Powers, now: Instant) -> None:
        for name in setpoints_kw.keys() | self.standing_kw.keys():
            if (kw := setpoints_kw.get(name)) != (before_kw := self.standing_kw.get(name)):
                self._changed[name] = now
                if before_kw == 0 and kw != 0:
                    self._started[name] = now
        self.standing_kw = setpoints_kw

    def has_just_started(self, name: str, now: Instant) -> bool:
        return name in self._started and 0 <= now - self._started[name] < _LEAST_ON_S

    def resting(self, without_room: Mapping[str, Reason], now: Instant) -> dict[str, Reason]:
        """The loads that stay off: those that have no room now, and those that had none a short while ago."""
        self._rests = {name: rest for name, rest in self._rests.items() if now in rest[0]}
        for name, reason in without_room.items():
            end = self._rests[name][0].stop if name in self._rests else now + _LEAST_OFF_S
            self._rests[name] = range(now, max(end, now + _ROOM_FOR_S)), reason
        return {name: reason for name, (_, reason) in self._rests.items()}

    def paced(
        self, setpoints_kw: Powers, wishes_kw: Powers, state: EquipmentState, is_urgent: bool, now: Instant
    ) -> Powers:
        """The setpoints that may go out now.

        They go together, since one often makes room for another. When the plan's wishes change, none waits.
        """
        is_news, self._wishes_kw = wishes_kw != self._wishes_kw, wishes_kw
        if is_news:
            return setpoints_kw
        standing_kw = {name: kw for name, kw in self.standing_kw.items() if name in state.readings}
        if not is_urgent and any(self._is_recent(name, _EVERY_S, now) for name in self._changed):
            return standing_kw
        paced_kw = dict(setpoints_kw)
        for name in setpoints_kw.keys() & standing_kw.keys():
            kw, before_kw = setpoints_kw[name], standing_kw[name]
            is_small = kw != 0 and abs(kw - before_kw) < _DEADBAND_KW
            is_car_rising = name in state.equipment.chargers and kw > before_kw
            if (is_small and self._is_recent(name, _EVERY_S if is_urgent else _DEADBAND_S, now)) or (
                is_car_rising and self._is_recent(name, _CAR_RISES_EVERY_S, now)
            ):
                paced_kw[name] = before_kw
        return paced_kw

    def _is_recent(self, name: str, within_s: int, now: Instant) -> bool:
        return 0 <= now - self._changed[name] < within_s
