"""Reads a state machine's inputs from a box, and writes its outputs. A failing wire is only a fault."""

import logging
from collections.abc import Callable
from typing import TypeVar

from firmware_bridge.box import Box, BoxError, Delivery, RunLength
from firmware_bridge.machine_state import Outputs, Reading

log = logging.getLogger(__name__)

T = TypeVar("T")


class Relays:
    def __init__(self, box: Box) -> None:
        self._box = box
        self._faults: dict[tuple[str, str], str] = {}
        self._refused: set[str] = set()
        self._paused: set[str] = set()

    def read(self, machine: str, *, take_cycles: bool = False) -> Reading:
        box = self._box

        def read() -> Reading:
            return Reading(
                box.running(machine),
                Delivery.REFUSED if machine in self._refused else box.delivery(machine),
                box.running_since_s(machine),
                box.is_lulled(machine),
                tuple(box.cycles(machine)) if take_cycles else (),
                box.reachable(machine),
            )

        return self._try(machine, "read", read) or Reading(delivery=Delivery.UNKNOWN)

    def write(self, machine: str, outputs: Outputs) -> None:
        box = self._box
        if outputs.start:
            self._refused.discard(machine)
            if not self._works(machine, "start", lambda: box.start(machine)):
                self._refused.add(machine)
        elif not outputs.hold:
            self._works(machine, "release", lambda: box.release(machine))
        self._works(machine, "withhold", lambda: box.withhold(machine, outputs.withhold))
        is_new = outputs.pause != (machine in self._paused)
        if is_new and self._works(machine, "pause", lambda: box.pause(machine, outputs.pause)):
            self._paused ^= {machine}
        self._works(machine, "light", lambda: box.show(machine, outputs.light))

    def expect(self, machine: str, length: RunLength) -> None:
        self._works(machine, "expect a run", lambda: self._box.expect(machine, length))

    def faults(self) -> list[str]:
        """Each lasts until the same action on the same machine works again."""
        return list(dict.fromkeys(self._faults.values()))

    def _works(self, machine: str, action: str, work: Callable[[], None]) -> bool:
        self._try(machine, action, work)
        return (machine, action) not in self._faults

    def _try(self, machine: str, action: str, work: Callable[[], T]) -> T | None:
        try:
            result = work()
        except Exception as error:
            is_expected = isinstance(error, BoxError)
            fault = str(error) if is_expected else f"{machine}: its wiring failed to {action}: {error!r}"
            if self._faults.get((machine, action)) != fault:
                log.error("%s", fault, exc_info=not is_expected)
            self._faults[machine, action] = fault
            return None
        self._faults.pop((machine, action), None)
        return result
