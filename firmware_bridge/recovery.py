"""Takes the machines' states through a restart, by way of the journal."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from firmware_bridge.box import Wiring
from firmware_bridge.machine_state import MachineState
from firmware_bridge.state_machine import HOLD_MARGIN_S

# Long enough for a relay board to answer whether its machine runs.
_FIRST_READING_S = 10


def dump_states(states: Mapping[str, MachineState], wirings: Mapping[str, Wiring]) -> dict[str, Any]:
    return {machine: _dump(wirings[machine], state) for machine, state in states.items()}


def load_states(dumped: Any, wirings: Mapping[str, Wiring]) -> dict[str, MachineState]:
    """A state belongs to its relay, so a renamed machine keeps it and a rewired one does not."""
    states = {}
    for machine, wiring in wirings.items():
        with suppress(AttributeError, LookupError, TypeError, ValidationError):
            renamed = [one for name, one in dumped.items() if name not in wirings and wiring.policy.has_relay]
            for one in [dumped[machine]] if machine in dumped else renamed:
                if one["relay"] == _relay(wiring):
                    states[machine] = _adapter().validate_python(one["state"])
    return states


def state_at_boot(wiring: Wiring, now_s: float, *, on_own_pin: bool) -> MachineState:
    """A reboot opens a relay on the Pi's own pin, and closing it again would start the machine.

    A relay elsewhere may still be closed for a run, so it is left alone for a while.
    """
    if on_own_pin or not wiring.policy.run_needs_line:
        return MachineState()
    wait_s = max(wiring.quiet_seconds, _FIRST_READING_S) if wiring.has_signal else HOLD_MARGIN_S
    return MachineState(line=True, line_until_s=now_s + wait_s)


def held_lines(states: Mapping[str, MachineState], wirings: Mapping[str, Wiring]) -> list[str]:
    """The machines whose line must stay on when the box is opened."""
    return [name for name, state in states.items() if state.line and wirings[name].policy.run_needs_line]


@lru_cache(maxsize=256)  # From one write to the next, most machines stay as they were.
def _dump(wiring: Wiring, state: MachineState) -> dict[str, Any]:
    return {"relay": _relay(wiring), "state": _adapter().dump_python(state, mode="json")}


def _relay(wiring: Wiring) -> str:
    claims = wiring.claims
    return f"{wiring.driver} on {claims.get('relay_pin') or claims.get('modbus.coil')}"


@cache
def _adapter() -> TypeAdapter[MachineState]:
    return TypeAdapter(MachineState)
