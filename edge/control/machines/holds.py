"""The `hold-to-end` lines that only the clock can end, since their machines tell nothing."""

from edge.control.state import RoomState
from edge.domain.time import Clock
from firmware_bridge.box import Wiring


def is_blind(wiring: Wiring) -> bool:
    """A Modbus board keeps its coil through a reboot, so this is for the Pi's own pins."""
    return wiring.driver == "hold-to-end" and wiring.relay_pin is not None and not wiring.is_sensed


class Holds:
    """Timed by the uptime, which outlasts a restart and is never set.

    A reboot has dropped the line. To close that again would start the machine anew.
    """

    def __init__(self, room: RoomState, clock: Clock) -> None:
        self._room, self._clock, self._boot = room, clock, clock.boot_id()

    def left_s(self, machine: str) -> float:
        boot, until_s = self._room.holds.get(machine, (None, 0))
        return until_s - self._clock.monotonic() if boot == self._boot else 0

    def begin(self, machine: str, seconds: int) -> None:
        self._room.hold(self._room.holds | {machine: (self._boot, self._clock.monotonic() + seconds)})

    def end(self, machine: str) -> None:
        if machine in self._room.holds:
            self._room.hold({name: span for name, span in self._room.holds.items() if name != machine})
