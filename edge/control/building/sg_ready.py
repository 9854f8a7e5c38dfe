"""Gives an SG-Ready heat pump the plan's mode, as far as its rests and its blocked hours allow."""

from zoneinfo import ZoneInfo

import numpy as np

from edge.control.state import RoomState
from edge.domain.job import Event
from edge.domain.time import MINUTE, Grid, Instant, day_start, local
from edge.planning.assets.sg_ready import BLOCKED, ENCOURAGED, LONGEST_BLOCK_S, NORMAL, Contacts
from edge.planning.problem import Plan
from firmware_bridge.devices.device import Device, ModeLimits

# A mode is ordered for this long, and ordered again when half of that has passed.
_VALID_S = 2 * MINUTE
_NAMES = {BLOCKED: "blocked", NORMAL: "normal", ENCOURAGED: "encouraged"}


class SgReadyPump:
    """Blocked time is booked and stored before it is used, so a restart can only count too much."""

    def __init__(
        self, name: str, device: Device, limits: ModeLimits, room: RoomState, slots: Grid, zone: ZoneInfo
    ) -> None:
        self._name, self.device, self._limits, self._room = name, device, limits, room
        self._slots, self._zone, self._key = slots, zone, f"blocked {name}"
        stored: tuple[str, int, Instant] = room.recall(self._key, tuple[str, int, int]) or ("", 0, 0)
        self._day, self._booked_s, self._booked_until = stored
        self._mode = NORMAL
        self._since: Instant | None = None
        self._ordered_at = 0

    def read(self, now: Instant) -> Contacts | None:
        """None while the contacts cannot be worked."""
        is_silent = self.device.reading() is None
        has_lapsed = self._mode != NORMAL and not 0 <= now - self._ordered_at < _VALID_S
        # A contact may have been closed until just before the service started, so that begins a rest too.
        if self._since is None or now < self._since or is_silent or has_lapsed:
            self._change(NORMAL, now)
        assert self._since is not None
        if is_silent:
            return None
        return Contacts(self._limits, self._mode, self._since, self._booked_until, self._left_s(now))

    def steer(self, plan: Plan | None, now: Instant) -> None:
        """With no plan it becomes normal, once it has rested."""
        if self._since is None or self.device.reading() is None:
            return
        wanted = NORMAL
        if plan and self._name in plan.setpoints and plan.grid.start <= now < plan.grid.end:
            wanted = int(np.sign(plan.setpoints[self._name][plan.grid.floor(now)]))
        if now - self._since >= self._limits.rest_s:
            if wanted == BLOCKED and not self._book(now):
                wanted = NORMAL
            if wanted != self._mode:
                self._change(wanted, now)
        if self._mode != NORMAL and now - self._ordered_at >= _VALID_S / 2:
            self._order(now)

    def _book(self, now: Instant) -> bool:
        """Books the rest of this slot, or for a new block a whole rest, if the limits allow that."""
        assert self._since is not None
        slot_end = self._slots.time(self._slots.floor(now) + 1)
        if self._mode == BLOCKED:
            start, end = self._booked_until, slot_end
            if end - self._since > LONGEST_BLOCK_S:
                return now < start
        elif self._was_just_blocked(now):
            return False
        else:
            start, end = now, max(slot_end, now + self._limits.rest_s)
        if end <= start:
            return True
        if end - start > self._left_s(now):
            return now < start
        self._booked_s = self._limits.blocked_s_a_day - self._left_s(now) + end - start
        self._day, self._booked_until = self._today(now), end
        self._room.remember(self._key, [self._day, self._booked_s, end])
        return True

    def _was_just_blocked(self, now: Instant) -> bool:
        """Even with `rest_minutes = 0`, a block that has ended does not begin again within the same slot."""
        return self._slots.floor(now) == self._slots.floor(self._booked_until)

    def _left_s(self, now: Instant) -> int:
        booked_s = self._booked_s
        if self._day != self._today(now):  # A block that began before midnight counts on both days.
            booked_s = min(max(self._booked_until - day_start(now, self._zone), 0), self._limits.rest_s)
        return max(self._limits.blocked_s_a_day - booked_s, 0)

    def _today(self, now: Instant) -> str:
        return local(now, self._zone).date().isoformat()

    def _change(self, mode: int, now: Instant) -> None:
        before, self._mode, self._since = self._mode, mode, now
        if mode != before:
            self._room.record(Event(now, "device", detail=f"{self._name} is {_NAMES[mode]}"))
            self._order(now)

    def _order(self, now: Instant) -> None:
        self.device.order({BLOCKED: 0.0, ENCOURAGED: 1.0}.get(self._mode), _VALID_S)
        self._ordered_at = now
