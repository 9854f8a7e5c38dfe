"""The control box on gpiozero's devices, whatever pins are under them."""

import logging
import threading
import weakref
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from gpiozero import DigitalInputDevice, Factory, OutputDevice

from firmware_bridge.box import Box, BoxError, Light, Wiring
from firmware_bridge.outputs import KeptOutput, Lights, Relay, Timer

BOUNCE_SECONDS = 0.03

log = logging.getLogger(__name__)


def thread_timer(seconds: float, callback: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, callback)
    timer.daemon = False  # the process must not exit in the middle of a pulse
    timer.start()


class GpioBox(Box):
    """`pins` gives a machine's pin factory, which stays the caller's to close.

    `wake` is called, from any thread, on a press and on each change of a running input.
    `resume` names the machines whose hold-to-end line stays on until `release`, whatever their signal says.
    """

    def __init__(
        self,
        wirings: Mapping[str, Wiring],
        pins: Callable[[str], Factory],
        *,
        wake: Callable[[], None],
        resume: Collection[str] = (),
        timer: Timer = thread_timer,
    ) -> None:
        super().__init__(wirings)
        self._wake = partial(_guarded, wake)
        self._presses: deque[str] = deque()
        self._running_inputs: dict[str, DigitalInputDevice] = {}
        self._relays: dict[str, Relay] = {}
        self._pause_lines: dict[str, KeptOutput] = {}
        self._lights = Lights()
        self._opened = ExitStack()
        self._opened.callback(weakref.finalize(self, self._lights.stop))
        try:
            # Relays first: one that a crash left on is put right even if a button's pin is refused.
            for machine in wirings:
                self._open_running_input(machine, pins)
                self._open_relay(machine, pins, timer, resumed=machine in resume)
                self._open_pause_line(machine, pins)
            for machine in wirings:
                self._open_button(machine, pins)
                self._open_led(machine, pins)
        except BaseException:
            with suppress(BoxError):
                self.close()
            raise

    def presses(self) -> list[str]:
        pressed = [self._presses.popleft() for _ in range(len(self._presses))]
        return list(dict.fromkeys(pressed))

    def running(self, machine: str) -> bool | None:
        if self.wirings[machine].running_pin is None:
            return None
        with self._reporting(machine, "read", "running_pin"):
            return bool(self._running_inputs[machine].is_active)

    def start(self, machine: str) -> None:
        if self.wirings[machine].relay_pin is not None:
            with self._reporting(machine, "switch on", "relay_pin"):
                self._relays[machine].start()

    def release(self, machine: str) -> None:
        if self.wirings[machine].relay_pin is not None:
            with self._reporting(machine, "switch off", "relay_pin"):
                self._relays[machine].release()

    def pause(self, machine: str, paused: bool) -> None:
        if machine in self._pause_lines:
            with self._reporting(machine, "switch", "pause_pin"):
                self._pause_lines[machine].value = paused

    def show(self, machine: str, light: Light) -> None:
        if light is not self.light(machine):
            with self._reporting(machine, "switch", "led_pin"):
                self._lights.show(machine, light)

    def light(self, machine: str) -> Light:
        """What the machine's LED shows."""
        return self._lights.shown(machine)

    def close(self) -> None:
        """Wait for pulses to end, and drop every signal but a held `hold-to-end`."""
        self._opened.close()

    def _open_running_input(self, machine: str, pins: Callable[[str], Factory]) -> None:
        wiring = self.wirings[machine]
        if wiring.running_pin is None:
            return
        with self._reporting(machine, "claim", "running_pin"):
            signal = _input(wiring.running_pin, pins(machine), active_high=wiring.running_active_high)
            self._on_close(machine, "running_pin", signal.close)
            signal.when_activated = signal.when_deactivated = self._wake
            self._running_inputs[machine] = signal

    def _open_relay(
        self, machine: str, pins: Callable[[str], Factory], timer: Timer, *, resumed: bool
    ) -> None:
        wiring = self.wirings[machine]
        if wiring.relay_pin is None:
            return
        held = resumed and wiring.policy.run_needs_line
        with self._reporting(machine, "claim", "relay_pin"):
            self._relays[machine] = Relay(wiring, pins(machine), timer, held=held)
            self._on_close(machine, "relay_pin", self._relays[machine].close)

    def _open_pause_line(self, machine: str, pins: Callable[[str], Factory]) -> None:
        wiring = self.wirings[machine]
        if wiring.pause_pin is None:
            return
        with self._reporting(machine, "claim", "pause_pin"):
            line = KeptOutput(
                wiring.pause_pin, active_high=wiring.relay_active_high, pin_factory=pins(machine)
            )
            self._pause_lines[machine] = line
            self._on_close(machine, "pause_pin", line.close)
            self._opened.callback(self.pause, machine, False)

    def _open_button(self, machine: str, pins: Callable[[str], Factory]) -> None:
        if (pin := self.wirings[machine].button_pin) is None:
            return
        with self._reporting(machine, "claim", "button_pin"):
            # Not gpiozero's Button, which keeps a thread to time long presses.
            button = _input(pin, pins(machine), active_high=False)
            self._on_close(machine, "button_pin", button.close)
            button.when_activated = partial(_note_press, self._presses, machine, self._wake)

    def _open_led(self, machine: str, pins: Callable[[str], Factory]) -> None:
        if (pin := self.wirings[machine].led_pin) is None:
            return
        with self._reporting(machine, "claim", "led_pin"):
            led = OutputDevice(pin, pin_factory=pins(machine))
            self._lights.add(machine, led)
            self._on_close(machine, "led_pin", led.close)
            self._opened.callback(self.show, machine, Light.OFF)

    def _on_close(self, machine: str, key: str, close: Callable[[], None]) -> None:
        self._opened.callback(self._reporting(machine, "let go of", key)(close))

    @contextmanager
    def _reporting(self, machine: str, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each pin library has its own, with no common base
            raise BoxError(
                f"{machine}: cannot {action} {key} {self.wirings[machine].pins[key]}: {error}. "
                "Check the pin's number, and that no other program or overlay uses it."
            ) from error


def _input(pin: int, pins: Factory, *, active_high: bool) -> DigitalInputDevice:
    return DigitalInputDevice(pin, pull_up=not active_high, bounce_time=BOUNCE_SECONDS, pin_factory=pins)


def _note_press(presses: deque[str], machine: str, wake: Callable[[], None]) -> None:
    presses.append(machine)
    wake()


def _guarded(wake: Callable[[], None]) -> None:
    try:
        wake()
    except Exception:  # lgpio has one thread for all inputs, and an exception would end it
        log.exception("Cannot wake the controller")
