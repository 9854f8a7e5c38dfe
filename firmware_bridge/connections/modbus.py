"""A coil and a discrete input on a Modbus relay board."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from firmware_bridge.capabilities import Part
from firmware_bridge.connections.base import (
    ANSWER_S,
    Connection,
    Context,
    Diagnosis,
    IdleTask,
    Wire,
    Wirings,
    wait_for,
)
from firmware_bridge.drivers import Output
from firmware_bridge.settings import Address, Settings

if TYPE_CHECKING:
    from firmware_bridge.box import Wiring

_COIL, _INPUT = "modbus.coil", "modbus.running_input"


class Modbus(Settings):
    """A relay board. `address` is like tcp://192.168.1.30:502 or /dev/ttyUSB0."""

    address: Annotated[str, Field(pattern=r"^(tcp://[A-Za-z0-9.-]+(:[0-9]{1,5})?|/[ -~]+)$", max_length=200)]
    unit: int = Field(default=1, ge=0, le=255)
    baud: int = Field(default=9600, ge=1200, le=921_600)
    coil: Address | None = None
    running_input: Address | None = None


class ModbusConnection(Connection):
    class Keys(Settings):
        modbus: Modbus | None = None

    name = "Modbus board"
    is_wired = True
    output, output_key, signal_key = Output.RELAY, _COIL, _INPUT

    def is_used(self, wiring: "Wiring") -> bool:
        return wiring.modbus is not None

    def errors(self, wiring: "Wiring") -> Iterator[str]:
        if not (wiring.has(_COIL) or wiring.has(_INPUT)):
            yield "modbus needs a coil or a running_input"

    def claims(self, wiring: "Wiring") -> dict[str, str]:
        board = _board(wiring)
        return {
            f"modbus.{key}": f"{key} {number} of unit {board.unit} at {board.address}"
            for key, number in (("coil", board.coil), ("running_input", board.running_input))
            if number is not None
        }

    def open(self, wirings: Wirings, context: Context) -> Iterator[Part]:
        from firmware_bridge.modbus import ModbusBox

        yield ModbusBox(wirings, wake=context.wake, resume=context.resume, monotonic=context.monotonic)

    def describe(self, wiring: "Wiring") -> Iterator[Wire]:
        board, host = _board(wiring), wiring.box or "Pi"
        where = f"{board.address} unit {board.unit}"
        if board.coil is not None:
            yield Wire("relay", host, f"{where}, coil {board.coil}", wiring.start_label)
        if board.running_input is not None:
            yield Wire("running", host, f"{where}, input {board.running_input}", "on while it runs")

    def isolate(self, wiring: "Wiring", key: str) -> dict[str, object]:
        other = "running_input" if key == _COIL else "coil"
        return {"modbus": _board(wiring).model_copy(update={other: None})}

    def diagnose(self, wirings: Wirings, context: Context) -> list[Diagnosis]:
        from firmware_bridge.modbus import ModbusBox

        # Opened as a resumed hold-to-end line, a coil is read and never written.
        probes = {
            f"{machine} {wire}": wiring.model_copy(
                update={"driver": "hold-to-end", **self.isolate(wiring, key)}
            )
            for machine, wiring in wirings.items()
            for wire, key in (("input", _INPUT), ("coil", _COIL))
            if wiring.has(key)
        }
        with closing(ModbusBox(probes, wake=context.wake, resume=probes)) as box:

            def silent() -> list[str]:
                return [
                    name
                    for name, probe in probes.items()
                    if not box.reachable(name) or (probe.has(_INPUT) and box.running(name) is None)
                ]

            wait_for(lambda: len(box.faults()) >= len(silent()), ANSWER_S)
            faults = box.faults() or [f"{name}: the Modbus board has not answered." for name in silent()]
        failures = [Diagnosis(fault, "Compare the wires with `laundry wiring`.") for fault in faults]
        return failures or [Diagnosis(f"The Modbus boards answer for {', '.join(wirings)}.")]

    def idle(self, wirings: Wirings) -> list[IdleTask]:
        by_address = defaultdict[str, dict[str, "Wiring"]](dict)
        for machine, wiring in wirings.items():
            if wiring.has(_COIL) and not wiring.policy.run_needs_line:
                by_address[_board(wiring).address][machine] = wiring
        return [partial(_switch_off, group) for group in by_address.values()]


def _board(wiring: "Wiring") -> Modbus:
    assert wiring.modbus
    return wiring.modbus


def _switch_off(wirings: Wirings) -> list[str]:
    from firmware_bridge.modbus import ModbusBox

    # Opening queues an "off" for each coil, and closing waits until those have been tried.
    box = ModbusBox(wirings, wake=lambda: None)
    box.close()
    return [] if all(map(box.reachable, wirings)) else box.faults()
