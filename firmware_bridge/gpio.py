"""The control box on gpiozero's devices, whatever pins are under them."""

import logging
import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from gpiozero import DigitalInputDevice, Factory

from firmware_bridge.box import BoxError, Light, Wiring
from firmware_bridge.outputs import KeptOutput, Lights, Output, Relay, Timer

BOUNCE_SECONDS = 0.03
DOOR_SETTLE_S = 2
RECLAIM_EVERY_S = 60

log = logging.getLogger(__name__)


def thread_timer(seconds: float, callback: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, callback)
    timer.daemon = False  # the process must not exit in the middle of a pulse
    timer.start()


class GpioBox:
    """Serves machines' pins. One that cannot be claimed is a fault, and is tried again each minute.

    `pins` gives a machine's pin factory, which the caller must close.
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
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.wirings = dict(wirings)
        self._pins, self._timer, self._monotonic = pins, timer, monotonic
        self._resumed = {
            machine for machine in wirings if machine in resume and wirings[machine].policy.run_needs_line
        }
        self._unclaimed: dict[tuple[str, str], str] = {}  # The fault, by machine and key.
        self._reclaim_at_s = monotonic() + RECLAIM_EVERY_S
        self._wake = partial(_guarded, wake)
        self._presses: deque[str] = deque()
        self._running_inputs: dict[str, DigitalInputDevice] = {}
        self._doors: dict[str, DigitalInputDevice] = {}
        self._door_moved_s: dict[str, float] = {}
        self._relays: dict[str, Relay] = {}
        self._pause_lines: dict[str, KeptOutput] = {}
        self._lights = Lights()
        self._opened = ExitStack()
        self._opened.callback(weakref.finalize(self, self._lights.stop))
        try:
            # Relays come early, so that one that a crash left on is switched off as soon as possible.
            for keys in (("running_pin", "relay_pin", "pause_pin"), ("button_pin", "led_pin", "door_pin")):
                for machine, wiring in wirings.items():
                    for key in filter(wiring.has, keys):
                        self._claim(machine, key)
        except BaseException:
            with suppress(BoxError):
                self.close()
            raise

    def poll(self) -> None:
        if self._unclaimed and self._monotonic() >= self._reclaim_at_s:
            self._reclaim_at_s = self._monotonic() + RECLAIM_EVERY_S
            for machine, key in list(self._unclaimed):
                # Claiming sets the level: "on" could start the machine late, and "off" could cut its run.
                if not (key == "relay_pin" and machine in self._resumed):
                    self._claim(machine, key)

    def presses(self) -> list[str]:
        pressed = [self._presses.popleft() for _ in range(len(self._presses))]
        return list(dict.fromkeys(pressed))

    def running(self, machine: str) -> bool | None:
        if machine not in self._running_inputs:
            return None
        with self._reporting(machine, "read", "running_pin"):
            return bool(self._running_inputs[machine].is_active)

    def is_door_open(self, machine: str) -> bool | None:
        if machine not in self._doors:
            return None
        with self._reporting(machine, "read", "door_pin"):
            is_high = not self._doors[machine].is_active
        if self._monotonic() - self._door_moved_s[machine] < DOOR_SETTLE_S:
            return None
        return is_high == self.wirings[machine].door_open_high

    def can_start(self, machine: str) -> bool:
        return self.wirings[machine].relay_pin is not None

    def reachable(self, machine: str) -> bool:
        return (machine, "relay_pin") not in self._unclaimed

    def start(self, machine: str) -> None:
        self._require(machine, "relay_pin")
        if machine in self._relays:
            with self._reporting(machine, "switch on", "relay_pin"):
                self._relays[machine].start()

    def release(self, machine: str) -> None:
        self._resumed.discard(machine)
        if machine in self._relays:
            with self._reporting(machine, "switch off", "relay_pin"):
                self._relays[machine].release()

    def pause(self, machine: str, paused: bool) -> None:
        if paused:
            self._require(machine, "pause_pin")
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

    def faults(self) -> list[str]:
        return list(self._unclaimed.values())

    def close(self) -> None:
        """Wait for pulses to end, and drop every signal but a held `hold-to-end`."""
        self._reclaim_at_s = math.inf
        self._opened.close()

    def _claim(self, machine: str, key: str) -> None:
        open_pin = {
            "running_pin": self._open_running_input,
            "relay_pin": self._open_relay,
            "pause_pin": self._open_pause_line,
            "button_pin": self._open_button,
            "led_pin": self._open_led,
            "door_pin": self._open_door_contact,
        }[key]
        try:
            with self._reporting(machine, "claim", key):
                open_pin(machine, self.wirings[machine].pins[key])
        except BoxError as error:
            if (machine, key) not in self._unclaimed:
                log.error("%s", str(error))
            self._unclaimed[machine, key] = str(error)
        else:
            self._unclaimed.pop((machine, key), None)

    def _require(self, machine: str, key: str) -> None:
        if fault := self._unclaimed.get((machine, key)):
            raise BoxError(fault)

    def _open_running_input(self, machine: str, pin: int) -> None:
        signal = _input(pin, self._pins(machine), active_high=self.wirings[machine].running_active_high)
        self._on_close(machine, "running_pin", signal.close)
        signal.when_activated = signal.when_deactivated = self._wake
        self._running_inputs[machine] = signal

    def _open_relay(self, machine: str, _pin: int) -> None:
        relay = Relay(self.wirings[machine], self._pins(machine), self._timer, held=machine in self._resumed)
        self._relays[machine] = relay
        self._on_close(machine, "relay_pin", relay.close)

    def _open_pause_line(self, machine: str, pin: int) -> None:
        active_high = self.wirings[machine].relay_active_high
        line = KeptOutput(pin, active_high=active_high, pin_factory=self._pins(machine))
        self._pause_lines[machine] = line
        self._on_close(machine, "pause_pin", line.close)
        self._opened.callback(self.pause, machine, False)

    def _open_button(self, machine: str, pin: int) -> None:
        # Not gpiozero's Button, which keeps a thread to time long presses.
        button = _input(pin, self._pins(machine), active_high=False)
        self._on_close(machine, "button_pin", button.close)
        button.when_activated = partial(_note_press, self._presses, machine, self._wake)

    def _open_door_contact(self, machine: str, pin: int) -> None:
        contact = _input(pin, self._pins(machine), active_high=False)
        self._on_close(machine, "door_pin", contact.close)
        note_move = partial(_note_move, self._door_moved_s, machine, self._monotonic)
        contact.when_activated = contact.when_deactivated = note_move
        note_move()
        self._doors[machine] = contact

    def _open_led(self, machine: str, pin: int) -> None:
        led = Output(pin, pin_factory=self._pins(machine))
        self._lights.add(machine, led)
        self._on_close(machine, "led_pin", led.close)
        self._opened.callback(self.show, machine, Light.OFF)

    def _on_close(self, machine: str, key: str, close: Callable[[], None]) -> None:
        self._opened.callback(self._reporting(machine, "let go of", key)(close))

    @contextmanager
    def _reporting(self, machine: str, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # The pin libraries' errors have no common base.
            raise BoxError(
                f"{machine}: cannot {action} {key} {self.wirings[machine].pins[key]}: {error}. "
                "Check the pin's number, and that no other program or overlay uses it."
            ) from error


def _input(pin: int, pins: Factory, *, active_high: bool) -> DigitalInputDevice:
    return DigitalInputDevice(pin, pull_up=not active_high, bounce_time=BOUNCE_SECONDS, pin_factory=pins)


def _note_press(presses: deque[str], machine: str, wake: Callable[[], None]) -> None:
    presses.append(machine)
    wake()


def _note_move(moved_s: dict[str, float], machine: str, monotonic: Callable[[], float]) -> None:
    moved_s[machine] = monotonic()


def _guarded(wake: Callable[[], None]) -> None:
    try:
        wake()
    except Exception:  # lgpio has one thread for all inputs, and an exception would end it
        log.exception("Cannot wake the controller")
