"""A device on Modbus TCP or RTU. Each has one thread, and those at one address take turns."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from firmware_bridge.box import BoxError
from firmware_bridge.devices.device import Refusal, WiredDevice
from firmware_bridge.devices.driver import Driver, DriverContext
from firmware_bridge.devices.registers import Reading, Registers
from firmware_bridge.modbus import NOT_CARRIED_OUT, Failure, ModbusClient, full_address

if TYPE_CHECKING:
    from pymodbus.pdu import ModbusPDU

READ_EVERY_S = 5.0
_PARTING_S = 5
_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
# To many devices, a timeout of 0 or 65535 means "never".
_LEAST_STEPS, _MOST_STEPS = 1, 65534


@dataclass(frozen=True)
class _Setpoint:
    words: list[int]
    lapses_s: float


class ModbusDevice(WiredDevice):
    """Only the latest order is kept. It is tried once, and if that fails, control is handed back."""

    def __init__(self, device_id: str, registers: Registers, monotonic: Callable[[], float]) -> None:
        name = f"{device_id}: Modbus unit {registers.unit} at {registers.address}"
        super().__init__(name, "Check modbus.readings", monotonic)
        self._registers = registers
        self._changed = threading.Condition()
        self._wanted: _Setpoint | None = None
        self._written: _Setpoint | None = None
        self._steered = registers.setpoint is not None  # A setpoint may remain from before a restart.
        self._owes_control = self._has_news = self._closing = False
        line = _shared_line(device_id, registers)
        self._thread = threading.Thread(target=self._work, args=(line,), name="device-modbus", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        # The caller does not wait for a last order to go out, but the end of the process does.
        threading.Thread(target=self._thread.join, args=(_PARTING_S,), daemon=False).start()

    def _set(self, kw: float, valid_s: int) -> None:
        register, timeout = self._registers.setpoint, self._registers.timeout
        if not (register and timeout):
            raise Refusal("it has no modbus.setpoint")
        if (words := register.words(kw)) is None:
            raise Refusal(f"that does not fit {register.type}. Check modbus.setpoint")
        if not _LEAST_STEPS <= valid_s / timeout.scale <= _MOST_STEPS:
            raise Refusal(f"its timeout cannot hold {valid_s} s. Check modbus.timeout.scale")
        with self._changed:
            self._wanted, self._has_news = _Setpoint(words, self._monotonic() + valid_s), True
            self._changed.notify()

    def _hand_back(self) -> None:
        with self._changed:
            self._wanted, self._order_trouble = None, None
            if self._steered and not self._owes_control:
                self._owes_control = self._has_news = True
                self._changed.notify()

    def _work(self, line: "_Line") -> None:
        closing = False
        while not closing:
            with self._changed:
                closing, self._has_news = self._closing, False
            with line.turn:
                self._send_wanted(line)
                self._return_control(line)
                if closing:
                    line.close()  # Others at the address open it again.
                    return
                self._read(line)
            with self._changed:
                self._changed.wait_for(lambda: self._has_news or self._closing, READ_EVERY_S)

    def _send_wanted(self, line: "_Line") -> None:
        with self._changed:
            setpoint, self._wanted = self._wanted, None
            if not setpoint:
                return
            self._steered, self._owes_control, self._order_trouble = True, False, None
        assert self._registers.timeout
        try:
            left_s = math.ceil(setpoint.lapses_s - self._monotonic())
            if left_s <= 0:
                raise Failure("could not be sent its setpoint before that lapsed")
            steps = int(left_s / self._registers.timeout.scale)
            self._write(line, min(max(steps, _LEAST_STEPS), _MOST_STEPS), setpoint)
        except Failure as failure:
            # The new timeout may have got through alone, and must not prolong the old setpoint.
            self._owes_control = True
            self._order_trouble = str(failure)

    def _return_control(self, line: "_Line") -> None:
        if not self._owes_control:
            return
        # Some devices take up a new timeout only with the next setpoint.
        written = self._written
        standing = written if written and self._monotonic() < written.lapses_s else None
        try:
            self._write(line, _LEAST_STEPS, standing)
        except Failure as failure:
            self._order_trouble = str(failure)
            if not failure.refused:
                return
        with self._changed:
            self._steered = self._owes_control = False
            self._written = None

    def _write(self, line: "_Line", timeout_steps: int, setpoint: _Setpoint | None) -> None:
        registers = self._registers
        assert registers.timeout and registers.setpoint
        line.write(registers.unit, registers.timeout.first, [timeout_steps], "timeout")
        if setpoint:
            line.write(registers.unit, registers.setpoint.first, setpoint.words, "setpoint")
            self._written = setpoint

    def _read(self, line: "_Line") -> None:
        unit, readings = self._registers.unit, self._registers.readings
        try:
            values = {name: line.read(unit, each, f"readings.{name}") for name, each in readings.items()}
        except Failure as failure:
            self._reading_trouble = str(failure)
            return
        if finite := {name: value for name, value in values.items() if math.isfinite(value)}:
            self._take(finite)


class ModbusDriver(Registers, Driver):
    @property
    def serial_port(self) -> str | None:
        return self.address if self.address.startswith("/") else None

    def open(self, device_id: str, context: DriverContext) -> ModbusDevice:
        return ModbusDevice(device_id, self, context.monotonic)


DRIVER = ModbusDriver


class _Line(ModbusClient):
    """A connection that devices share. Hold the lock `turn` to use it. Errors name the setting `key`."""

    def __init__(self, address: str, baud: int) -> None:
        super().__init__(address, baud)
        self.baud, self.turn = baud, threading.Lock()

    def read(self, unit: int, reading: Reading, key: str) -> float:
        function = _READ_INPUT if reading.input else _READ_HOLDING
        read = self.client.read_input_registers if reading.input else self.client.read_holding_registers
        answer = self._ask(function, key, lambda: read(reading.first, count=reading.count, device_id=unit))
        self._expect(len(answer.registers) == reading.count)
        return reading.value(answer.registers)

    def write(self, unit: int, first: int, words: list[int], key: str) -> None:
        client = self.client
        if len(words) == 1:
            echo = self._ask(_WRITE_ONE, key, lambda: client.write_register(first, words[0], device_id=unit))
        else:
            echo = self._ask(_WRITE_MANY, key, lambda: client.write_registers(first, words, device_id=unit))
        self._expect(echo.address == first)

    def _ask(self, function: int, key: str, request: Callable[[], "ModbusPDU"]) -> "ModbusPDU":
        kept_open = self.is_open
        if not kept_open:
            self.open()
        try:
            answer = request()
        except Exception:  # pymodbus, the socket and pyserial each have their own
            answer = None
        if answer and answer.function_code == function:
            return answer
        if answer and answer.function_code == function | 0x80 and answer.exception_code in NOT_CARRIED_OUT:
            raise Failure(f"refuses modbus.{key}. Check its register, which counts from 0", refused=True)
        self.close()  # so that a late answer is not taken for the next one
        if kept_open:  # Devices drop idle connections, and a register may safely be written twice.
            return self._ask(function, key, request)
        raise Failure("does not answer. Check modbus.unit, the cable and its power")

    def _expect(self, is_the_answer: bool) -> None:
        if not is_the_answer:
            self.close()
            raise Failure("answers out of turn. Check that nothing else talks on its line")


# A serial port can be opened only once, and many gateways take a single connection.
_lines: WeakValueDictionary[str, _Line] = WeakValueDictionary()


def _shared_line(device_id: str, registers: Registers) -> _Line:
    address = full_address(registers.address, device_id)
    line = _lines.setdefault(address, _Line(address, registers.baud))
    if address.startswith("/") and line.baud != registers.baud:
        raise BoxError(f"{device_id}: all devices on {address} need the same modbus.baud.")
    return line
