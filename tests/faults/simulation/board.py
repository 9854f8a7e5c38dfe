"""A Modbus board under the real `ModbusBox`. Only its thread, its clock and its socket are stood in for."""

from contextlib import nullcontext, suppress
from types import SimpleNamespace
from unittest.mock import patch

from firmware_bridge import modbus

# A pulse and a quick retry are waited out within a step. The next round of reads is not.
_LONGEST_WAIT_S = 0.15


class _Idle(Exception):
    """Where the bus's thread would sleep, the step is over."""


class Board:
    """It has its own supply, so it keeps its coils through a Pi's reboot."""

    def __init__(self, world):
        self._world, self._bus_work, self._waited_until_s = world, None, 0.0
        self._drums = {drum.wiring.modbus: drum for drum in world.drums.values() if drum.wiring.modbus}
        self.is_open, self._waits = False, True

    def plugged_in(self):
        condition = nullcontext()
        condition.wait, condition.notify_all = self._wait, lambda: None
        return patch.multiple(
            modbus,
            time=SimpleNamespace(monotonic=self._monotonic),
            threading=SimpleNamespace(Condition=lambda: condition, Thread=self._thread),
            _Line=lambda *_: self,
        )

    def open_box(self, **settings):
        self.is_open, self._waited_until_s = False, 0.0
        return modbus.ModbusBox(self._world.wirings, monotonic=self._world.clock.monotonic, **settings)

    def abandon(self):
        self._bus_work = None

    def step(self, pulses_end=True):
        """Reads every input anew, and does the writes that are due."""
        if self._bus_work:
            for channel in self._bus_work.__self__.channels:
                channel.read_at_s = 0.0
            self._waited_until_s, self._waits = 0.0, pulses_end
            with suppress(_Idle):
                self._bus_work()

    # The line, as the bus uses it

    def open(self):
        self._answer()
        self.is_open = True

    def close(self):
        self.is_open = False

    def write(self, channel, *, on):
        self._answer()
        self._world.move_relay(self._drums[channel], on)

    def read(self, channel):
        self._answer()
        drum = self._drums[channel]
        return drum.line_on if channel.running_input is None else self._world.signal(drum)

    def _answer(self):
        if "board" in self._world.lost_links:
            self.close()
            raise modbus.Failure("does not answer")

    def _thread(self, target, **_):
        self._bus_work = target
        return SimpleNamespace(start=lambda: None, join=self.step)

    def _monotonic(self):
        return max(self._world.clock.monotonic(), self._waited_until_s)

    def _wait(self, seconds):
        if (
            not self._waits
            or seconds > _LONGEST_WAIT_S
            or self._monotonic() > self._world.clock.monotonic() + 1
        ):
            raise _Idle
        self._waited_until_s = self._monotonic() + seconds + 1e-6
