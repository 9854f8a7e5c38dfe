"""What a box drives: start relays and status LEDs."""

import logging
import threading
import time
from collections.abc import Callable
from itertools import count

from gpiozero import Factory, OutputDevice

from firmware_bridge.box import BoxError, Light, Wiring

Timer = Callable[[float, Callable[[], None]], object]  # calls back once, after that many seconds

RETRY_SECONDS = 0.1
BEAT_SECONDS = 0.2
BEATS_PER_FLIP = {Light.WAITING: 5, Light.ATTENTION: 1}

log = logging.getLogger(__name__)


class Output(OutputDevice):  # type: ignore[misc]
    """An output that can be tried again after its pin was busy."""

    def __init__(self, pin: int | None, **settings: object) -> None:
        try:
            super().__init__(pin, **settings)
        except BaseException:
            self.close()  # Otherwise the pin stays reserved until the garbage is collected.
            raise


class KeptOutput(Output):
    """An output that stays at its level. gpiozero's own floats when it is closed or collected."""

    def close(self) -> None:
        if not self.closed:
            self.pin_factory.release_pins(self, self.pin.info.name)
            self._pin = None


class Relay:
    def __init__(self, wiring: Wiring, pins: Factory, timer: Timer, *, held: bool) -> None:
        self._wiring = wiring
        self._timer = timer
        self._lock = threading.RLock()
        self._pulse_ends_at: float | None = None  # on the monotonic clock
        self._stuck = False
        self._output = KeptOutput(
            wiring.relay_pin, active_high=wiring.relay_active_high, initial_value=held, pin_factory=pins
        )

    def start(self) -> None:
        with self._lock:
            if self._stuck:
                raise BoxError("its last pulse could not be ended")
            if self._wiring.policy.holds_line:
                self._output.on()
            elif self._pulse_ends_at is None:
                self._begin_pulse(self._wiring.pulse_ms / 1000)

    def release(self) -> None:
        if self._wiring.policy.holds_line:
            self._output.off()

    def close(self) -> None:
        with self._lock:
            if self._output.closed:
                return
            try:
                if self._pulse_ends_at is not None:
                    # A short pulse may count as a coin or may not, and nobody could tell which.
                    time.sleep(max(0.0, self._pulse_ends_at - time.monotonic()))
                    self._output.off()
                elif self._wiring.policy.holds_line and not self._wiring.policy.run_needs_line:
                    self._output.off()
            finally:
                self._pulse_ends_at = None
                self._output.close()

    def _begin_pulse(self, seconds: float) -> None:
        self._output.on()
        self._pulse_ends_at = time.monotonic() + seconds
        try:
            self._timer(seconds, self._end_pulse)
        except BaseException:
            self._end_pulse()
            raise

    def _end_pulse(self) -> None:
        with self._lock:
            if self._pulse_ends_at is None:
                return
            try:
                self._output.off()
            except Exception:
                if not self._stuck:
                    log.exception("Cannot end the pulse on GPIO %s; trying again", self._wiring.relay_pin)
                self._stuck = True
                self._timer(RETRY_SECONDS, self._end_pulse)
            else:
                self._pulse_ends_at, self._stuck = None, False


class Lights:
    """All LEDs of a box. One thread blinks them, and runs only while one is blinking."""

    def __init__(self) -> None:
        self._leds: dict[str, OutputDevice] = {}
        self._shown: dict[str, Light] = {}
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._blinking = False

    def add(self, machine: str, led: OutputDevice) -> None:
        self._leds[machine] = led

    def shown(self, machine: str) -> Light:
        return self._shown.get(machine, Light.OFF)

    def show(self, machine: str, light: Light) -> None:
        if machine not in self._leds or self.shown(machine) is light:
            return
        with self._lock:
            self._shown[machine] = light
            self._leds[machine].value = light is not Light.OFF
            if light in BEATS_PER_FLIP and not self._blinking:
                threading.Thread(target=self._blink, name="lights", daemon=True).start()
                self._blinking = True

    def stop(self) -> None:
        self._stopped.set()

    def _blink(self) -> None:
        beats = count(1)
        while not self._stopped.wait(BEAT_SECONDS) and self._flip(next(beats)):
            pass

    def _flip(self, beat: int) -> bool:
        """Flip the LEDs that are due, and say whether any still blinks."""
        with self._lock:
            for machine, light in self._shown.items():
                if light in BEATS_PER_FLIP and beat % BEATS_PER_FLIP[light] == 0:
                    try:
                        self._leds[machine].toggle()
                    except Exception:
                        self._shown[machine] = (
                            Light.OFF
                        )  # The next show() then writes again, and reports the error.
            self._blinking = any(light in BEATS_PER_FLIP for light in self._shown.values())
            return self._blinking
