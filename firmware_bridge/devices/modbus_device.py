"""A device on Modbus, with a thread of its own that does all the talking."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.devices.device import WiredDevice
from firmware_bridge.devices.modbus_line import Peer
from firmware_bridge.modbus import Failure

READ_EVERY_S = 5.0
_PARTING_S = 5


class RegisterMap(Protocol):
    """What a device's registers mean. `read`, `steer` and `release` talk to it, and may raise `Failure`."""

    @property
    def fault(self) -> str | None:
        """What the last reading showed to be wrong, though it gave values."""

    def read(self) -> Mapping[str, float]: ...

    def check(self, kw: float, valid_s: int) -> None:
        """Raises `Refusal` for a setpoint that can never be sent."""

    def steer(self, kw: float, valid_s: int) -> None:
        """Sets the device's timer, and only then the setpoint."""

    def release(self, standing_kw: float | None) -> None:
        """Hands control back. `standing_kw` is the last setpoint, unless that has lapsed."""


@dataclass(frozen=True)
class _Setpoint:
    kw: float
    lapses_s: float


class ModbusDevice(WiredDevice):
    """Only the latest order is kept. It is tried once, and if that fails, control is handed back."""

    def __init__(self, peer: Peer, registers: RegisterMap, monotonic: Callable[[], float]) -> None:
        super().__init__(peer.name, f"Check the keys of {peer.table}", monotonic)
        self._peer, self._map = peer, registers
        self._changed = threading.Condition()
        self._wanted: _Setpoint | None = None
        self._written: _Setpoint | None = None
        self._steered = True  # A setpoint may remain from before a restart.
        self._owes_control = self._has_news = self._closing = False
        self._thread = threading.Thread(target=self._work, name="device-modbus", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        found = self._map.fault
        return super().fault or (found and f"{self._name} {found}.")

    def run_free(self, is_guarded: bool) -> None:
        """Ends what a crash left. Some devices start their timer anew at each read, so it would not lapse."""
        if self._steered and not self._owes_control:
            self._hand_back()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        # The caller does not wait for a last order to go out, but the end of the process does.
        threading.Thread(target=self._thread.join, args=(_PARTING_S,), daemon=False).start()

    def _set(self, kw: float, valid_s: int) -> None:
        self._map.check(kw, valid_s)
        with self._changed:
            self._wanted, self._has_news = _Setpoint(kw, self._monotonic() + valid_s), True
            self._changed.notify()

    def _hand_back(self) -> None:
        with self._changed:
            self._wanted, self._order_trouble = None, None
            if self._steered and not self._owes_control:
                self._owes_control = self._has_news = True
                self._changed.notify()

    def _work(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                closing, self._has_news = self._closing, False
            with self._peer.turn:
                self._send_wanted()
                self._return_control()
                if closing:
                    self._peer.close()
                    return
                self._read()
            with self._changed:
                self._changed.wait_for(lambda: self._has_news or self._closing, READ_EVERY_S)

    def _send_wanted(self) -> None:
        with self._changed:
            setpoint, self._wanted = self._wanted, None
            if not setpoint:
                return
            self._steered, self._owes_control, self._order_trouble = True, False, None
        try:
            left_s = math.ceil(setpoint.lapses_s - self._monotonic())
            if left_s <= 0:
                raise Failure("could not be sent its setpoint before that lapsed")
            self._map.steer(setpoint.kw, left_s)
            self._written = setpoint
        except Failure as failure:
            # The new timeout may have got through alone, and must not prolong the old setpoint.
            self._owes_control = True
            self._order_trouble = str(failure)

    def _return_control(self) -> None:
        if not self._owes_control:
            return
        written = self._written
        try:
            self._map.release(written.kw if written and self._monotonic() < written.lapses_s else None)
        except Failure as failure:
            if not failure.refused:
                return  # It is tried again, and meanwhile the reading shows that the device is away.
            if written:
                self._order_trouble = self._order_trouble or str(failure)
        with self._changed:
            self._steered = self._owes_control = False
            self._written = None

    def _read(self) -> None:
        try:
            values = self._map.read()
        except Failure as failure:
            self._reading_trouble = str(failure)
            return
        if finite := {name: value for name, value in values.items() if math.isfinite(value)}:
            self._take(finite)
