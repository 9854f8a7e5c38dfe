"""Runs machines' state machines on their wires, with no jobs and no database.

A remote box works so, and so does a controller that has come up with its buttons alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from firmware_bridge.box import Box, Light, RunLength, Wiring
from firmware_bridge.chatter import muted_fault
from firmware_bridge.journal import Journal
from firmware_bridge.machine_state import Change, Command, Inputs, MachineState, Reading
from firmware_bridge.recovery import dump_states, load_states, state_at_boot
from firmware_bridge.relays import Relays
from firmware_bridge.state_machine import HOLD_MARGIN_S, step

# With no program known, a line is held this long for a run that gives no signal.
_LONGEST_RUN_S = 4 * 3600
# A signal that drops sooner than this is taken for a soak, and the line is kept through it.
_SHORTEST_RUN_S = 20 * 60


def restored_states(journal: Journal, wirings: Mapping[str, Wiring], now_s: float) -> dict[str, MachineState]:
    at_boot = {
        machine: state_at_boot(wiring, now_s, on_own_pin=wiring.relay_pin is not None)
        for machine, wiring in wirings.items()
    }
    return at_boot | load_states(journal.read().get("machines"), wirings)


class Standalone:
    """In the journal it replaces only `machines`, and lists under `used_alone` those that have run."""

    def __init__(self, wires: Box, journal: Journal, monotonic: Callable[[], float]) -> None:
        self._journal, self.now_s = journal, monotonic
        # A remote box does not hear its machines' plugs. The controller does.
        self._wirings = {
            machine: wiring.model_copy(update={"plug": None}) if wiring.box else wiring
            for machine, wiring in wires.wirings.items()
        }
        self._relays, self._content = Relays(wires), journal.read()
        self._used = set(self._content.get("used_alone", ()))
        self.states = restored_states(journal, wires.wirings, monotonic())
        self._written = dict(self.states)
        self.readings = {machine: self._relays.read(machine) for machine in self.states}
        for machine in self.states:
            self.decide(machine, command=Command.RESTART)

    def read(self, machine: str) -> None:
        self.readings[machine] = self._relays.read(machine, take_cycles=True)

    def decide(
        self,
        machine: str,
        *,
        pressed: bool = False,
        command: Command | None = None,
        length: RunLength | None = None,
        pause: bool = False,
    ) -> set[Change]:
        wiring, reading = self._wirings[machine], self.readings[machine]
        length = length or _unknown_length(wiring)
        inputs = Inputs(self.now_s(), reading, length, pressed=pressed, command=command, pause=pause)
        taken = step(wiring, self.states[machine], inputs)
        self.states[machine], changes = taken.state, {event.change for event in taken.events}
        if changes & {Change.ORDERED, Change.CONFIRMED}:
            self._used.add(machine)
        return changes

    def act(self, machine: str, light: Light | None = None) -> Reading:
        """Gives an ordered start and sets the outputs. Returns what the machine says afterwards."""
        wiring = self._wirings[machine]
        give = Inputs(self.now_s(), self.readings[machine], _unknown_length(wiring), command=Command.GIVE)
        taken = step(wiring, self.states[machine], give)
        self.states[machine] = taken.state
        if self.states != self._written:
            machines = self._content.get("machines", {}) | dump_states(self.states, self._wirings)
            self._journal.write(self._content | {"machines": machines, "used_alone": sorted(self._used)})
            self._written = dict(self.states)
        self._relays.write(machine, replace(taken.outputs, light=light or taken.outputs.light))
        return self._relays.read(machine)

    def faults(self) -> list[str]:
        muted = [muted_fault(name) for name, one in self.states.items() if one.burst and one.burst.is_muted]
        return [*self._relays.faults(), *muted, *filter(None, [self._journal.fault])]


def _unknown_length(wiring: Wiring) -> RunLength:
    if wiring.policy.run_needs_line:
        return RunLength(_SHORTEST_RUN_S, _LONGEST_RUN_S - HOLD_MARGIN_S, _LONGEST_RUN_S, is_guess=True)
    return RunLength(0, 0, _LONGEST_RUN_S, is_guess=True)
