"""One box made of several, since each machine may mix pins, a Modbus board, a plug and a remote box."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack

from firmware_bridge.box import Box, Cycle, Delivery, Light, RunLength, Wiring
from firmware_bridge.broker import Link


class MixedBox(Box):
    """Each part does what it can for its own machines. Where two can tell, the earlier one is believed."""

    def __init__(self, wirings: Mapping[str, Wiring], parts: Sequence[Box]) -> None:
        super().__init__(wirings)
        self._parts = parts
        self._of = {machine: [part for part in parts if machine in part.wirings] for machine in wirings}

    def poll(self) -> None:
        for part in self._parts:
            part.poll()

    def presses(self) -> list[str]:
        return [machine for part in self._parts for machine in part.presses()]

    def running(self, machine: str) -> bool | None:
        told = (part.running(machine) for part in self._of[machine])
        return next((running for running in told if running is not None), None)

    def cycles(self, machine: str) -> list[Cycle]:
        return [cycle for part in self._of[machine] for cycle in part.cycles(machine)]

    def running_since_s(self, machine: str) -> float | None:
        told = (part.running_since_s(machine) for part in self._of[machine])
        return next((since_s for since_s in told if since_s is not None), None)

    def is_lulled(self, machine: str) -> bool:
        return any(part.is_lulled(machine) for part in self._of[machine])

    def expect(self, machine: str, length: RunLength) -> None:
        for part in self._of[machine]:
            part.expect(machine, length)

    def reachable(self, machine: str) -> bool:
        return all(part.reachable(machine) for part in self._starters(machine))

    def start(self, machine: str) -> None:
        for part in self._starters(machine):
            part.start(machine)

    def delivery(self, machine: str) -> Delivery:
        return next((part.delivery(machine) for part in self._starters(machine)), Delivery.GIVEN)

    def release(self, machine: str) -> None:
        for part in self._of[machine]:
            part.release(machine)

    def withhold(self, machine: str, waiting: bool) -> None:
        for part in self._of[machine]:
            part.withhold(machine, waiting)

    def pause(self, machine: str, paused: bool) -> None:
        for part in self._of[machine]:
            part.pause(machine, paused)

    def show(self, machine: str, light: Light) -> None:
        for part in self._of[machine]:
            part.show(machine, light)

    def faults(self) -> list[str]:
        return [fault for part in self._parts for fault in part.faults()]

    def close(self) -> None:
        with ExitStack() as stack:
            for part in self._parts:
                stack.callback(part.close)

    def _starters(self, machine: str) -> list[Box]:
        """The plug is the last part, and before it stands the one that has the relay."""
        wiring, parts = self.wirings[machine], self._of[machine]
        if wiring.driver == "mains":
            return parts[-1:]
        wired = parts[:-1] if wiring.plug else parts
        return wired[:1] if wiring.relay_pin is not None else wired[-1:]


def open_wires(
    wirings: Mapping[str, Wiring],
    *,
    wake: Callable[[], None],
    resume: Collection[str],
    monotonic: Callable[[], float],
) -> Box:
    """This Pi's own pins and Modbus boards."""
    parts: list[Box] = []
    with ExitStack() as undo:
        if pinned := {machine: wiring for machine, wiring in wirings.items() if wiring.pins}:
            from firmware_bridge.pi import open_pin_box

            parts.append(open_pin_box(pinned, wake=wake, resume=resume))
            undo.callback(parts[-1].close)
        if boards := {machine: wiring for machine, wiring in wirings.items() if wiring.modbus}:
            from firmware_bridge.modbus import ModbusBox

            parts.append(ModbusBox(boards, wake=wake, resume=resume, monotonic=monotonic))
        undo.pop_all()
    return MixedBox(
        {machine: wiring.model_copy(update={"plug": None}) for machine, wiring in wirings.items()}, parts
    )


def open_box(
    wirings: Mapping[str, Wiring],
    link: Link | None,
    site_id: str,
    monotonic: Callable[[], float],
    *,
    wake: Callable[[], None],
    resume: Collection[str],
) -> Box:
    """All of a site's machines, wherever they are wired."""

    def wired_to(box: str | None) -> dict[str, Wiring]:
        return {machine: wiring for machine, wiring in wirings.items() if wiring.box == box}

    parts = [open_wires(wired_to(None), wake=wake, resume=resume, monotonic=monotonic)]
    if link:
        from firmware_bridge.plugs import PlugBox
        from firmware_bridge.remote import RemoteBox

        for name in sorted({wiring.box for wiring in wirings.values() if wiring.box}):
            parts.append(RemoteBox(link, site_id, name, wired_to(name), wake=wake, monotonic=monotonic))
        plugged = {machine: wiring for machine, wiring in wirings.items() if wiring.plug}
        parts.append(PlugBox(link, plugged, wake=wake, monotonic=monotonic))
    return MixedBox(wirings, parts)
