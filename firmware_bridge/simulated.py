"""Simulated machines, wired to the real box through gpiozero's mock pins."""

import threading
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path

from gpiozero.pins.mock import MockFactory, MockPin
from pydantic import BaseModel, ConfigDict, ValidationError

from firmware_bridge.box import Box, BoxError, Light, Wiring
from firmware_bridge.gpio import GpioBox, thread_timer
from firmware_bridge.mixed import MixedBox
from firmware_bridge.outputs import Timer


class ManualTimer:
    """A timer for tests: nothing is due until `fire`."""

    def __init__(self) -> None:
        self.pending: list[tuple[float, Callable[[], None]]] = []

    def __call__(self, seconds: float, callback: Callable[[], None]) -> None:
        self.pending.append((seconds, callback))

    def fire(self) -> None:
        for _ in range(len(self.pending)):
            _, callback = self.pending.pop(0)
            callback()


class _Wire(MockPin):  # type: ignore[misc]
    """A mock pin that a simulated machine drives or listens to. It keeps no history, which would grow."""

    on_write: Callable[[bool], None] | None = None

    def drive(self, level: bool) -> None:
        (self.drive_high if level else self.drive_low)()

    def _set_pull(self, value: str) -> None:
        self._pull = value  # The machine's level overrides the Pi's pull resistor.

    def _change_state(self, value: bool) -> bool:
        changed: bool = super()._change_state(value)
        self.clear_states()
        return changed

    def _set_state(self, value: bool) -> None:
        super()._set_state(value)
        if on_write := self.on_write:
            on_write(value)


class _Machine(BaseModel):
    model_config = ConfigDict(defer_build=True)

    ends_at: int | None = None
    starts: int = 0
    relay_on: bool = False  # a Pi keeps an output driven after its process dies
    paused_at: int | None = None
    jammed: bool = False
    button_stuck: bool = False
    door_open: bool = False
    next_overrun_seconds: int = 0


class _Saved(BaseModel):
    model_config = ConfigDict(defer_build=True)

    saved_at: int
    machines: dict[str, _Machine]


class SimulatedRoom:
    """Machines that outlive their box and, with a `state_file`, their process. Safe from any thread."""

    def __init__(
        self,
        wirings: Mapping[str, Wiring],
        now: Callable[[], int],
        run_seconds: Callable[[str], int],
        state_file: Path | None = None,
    ) -> None:
        self._wirings = dict(wirings)
        self._now = now
        self._run_seconds = run_seconds
        self._state_file = state_file
        self._lock = threading.RLock()
        saved = _read(state_file) if state_file and state_file.exists() else None
        known = saved.machines if saved else {}
        self.saved_at: int | None = saved.saved_at if saved else None
        self._machines = {machine: known.get(machine) or _Machine() for machine in wirings}
        self._histories = {machine: [state.relay_on] for machine, state in self._machines.items()}
        self._wires: dict[str, dict[str, _Wire]] = {machine: {} for machine in wirings}
        self._box: GpioBox | None = None

    def open_box(
        self, *, wake: Callable[[], None], resume: Collection[str] = (), timer: Timer = thread_timer
    ) -> Box:
        """Wire a new box to the machines. An earlier one, closed or not, moves nothing from now on."""
        with self._lock:
            pins = {machine: self._rewire(machine) for machine in self._wirings}
            self._box = GpioBox(
                self._wirings, pins.__getitem__, wake=wake, resume=resume, timer=timer, monotonic=self._now
            )
            return MixedBox(self._wirings, [self._box])

    def press(self, machine: str) -> None:
        """Press the box's button and let go."""
        if self._wirings[machine].button_pin is None:
            raise BoxError(f"{machine} has no button to press. Give it a button_pin.")
        with self._lock:
            self._drive(machine, "button_pin", False)
            self._drive_button(machine)

    def stick_button(self, machine: str, stuck: bool = True) -> None:
        """Keep the button down, also under a new box."""
        with self._lock:
            self._machines[machine].button_stuck = stuck
            self._drive_button(machine)

    def open_door(self, machine: str, is_open: bool = True) -> None:
        with self._lock:
            self._machines[machine].door_open = is_open
            self._publish(machine)
            self._drive_door(machine)

    def cut_power(self) -> None:
        """Every relay drops, and every run is over."""
        with self._lock:
            for machine, state in self._machines.items():
                self._relay_written(machine, not self._wirings[machine].relay_active_high)
                state.ends_at = None
                self._publish(machine)

    def start_at_panel(self, machine: str) -> None:
        with self._lock:
            self._begin_run(machine)
            self._publish(machine)

    def step(self) -> None:
        """End the runs whose time is up."""
        with self._lock:
            now = self._now()
            for machine, state in self._machines.items():
                if state.ends_at is not None and state.ends_at <= now and state.paused_at is None:
                    state.ends_at = None
                    self._publish(machine)

    def jam(self, machine: str, jammed: bool = True) -> None:
        """Make the machine ignore every start from now on."""
        with self._lock:
            self._machines[machine].jammed = jammed
            self._publish(machine)

    def overrun(self, machine: str, seconds: int) -> None:
        """Lengthen the run under way, or else the next one."""
        with self._lock:
            state = self._machines[machine]
            if state.ends_at is None:
                state.next_overrun_seconds += seconds
            else:
                state.ends_at += seconds
            self._publish(machine)

    def is_running(self, machine: str) -> bool:
        state = self._machines[machine]
        return state.ends_at is not None and state.paused_at is None

    def relay_history(self, machine: str) -> list[bool]:
        """On or off: the level when this room was made, then every change."""
        return list(self._histories[machine])

    def starts(self, machine: str) -> int:
        """How often the relay went on, whether or not the machine obeyed."""
        return self._machines[machine].starts

    def light(self, machine: str) -> Light:
        return self._box.light(machine) if self._box else Light.OFF

    def _rewire(self, machine: str) -> MockFactory:
        wiring = self._wirings[machine]
        for wire in self._wires[machine].values():
            wire.on_write = None
        pins = MockFactory(pin_class=_Wire)
        wires = self._wires[machine] = {key: pins.pin(number) for key, number in wiring.pins.items()}
        self._drive_button(machine)
        self._drive_door(machine)
        self._drive(machine, "relay_pin", self._machines[machine].relay_on == wiring.relay_active_high)
        self._drive_running(machine)
        if relay := wires.get("relay_pin"):
            relay.on_write = partial(self._relay_written, machine)
        if pause := wires.get("pause_pin"):
            pause.on_write = partial(self._pause_written, machine)
        return pins

    def _pause_written(self, machine: str, level: bool) -> None:
        state, paused = self._machines[machine], level == self._wirings[machine].relay_active_high
        with self._lock:
            if paused == (state.paused_at is not None):
                return
            if state.paused_at is not None and state.ends_at is not None:
                state.ends_at += self._now() - state.paused_at
            state.paused_at = self._now() if paused else None
            self._publish(machine)

    def _relay_written(self, machine: str, level: bool) -> None:
        wiring, state = self._wirings[machine], self._machines[machine]
        on = level == wiring.relay_active_high
        with self._lock:
            if on == state.relay_on:
                return
            state.relay_on = on
            self._histories[machine].append(on)
            if on:
                state.starts += 1
                self._begin_run(machine)
            elif wiring.policy.run_needs_line:
                state.ends_at = None
            self._publish(machine)

    def _begin_run(self, machine: str) -> None:
        state = self._machines[machine]
        if state.ends_at is None and not state.jammed:
            state.ends_at = self._now() + self._run_seconds(machine) + state.next_overrun_seconds
            state.next_overrun_seconds = 0

    def _publish(self, machine: str) -> None:
        """Save first, so that the box never sees a run that a crash could forget."""
        if self._state_file:
            saved = _Saved(saved_at=self._now(), machines=self._machines)
            draft = self._state_file.with_name(self._state_file.name + ".new")
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(saved.model_dump_json(exclude_defaults=True), encoding="utf-8")
            draft.replace(self._state_file)
            self.saved_at = saved.saved_at
        self._drive_running(machine)

    def _drive_button(self, machine: str) -> None:
        self._drive(machine, "button_pin", not self._machines[machine].button_stuck)

    def _drive_door(self, machine: str) -> None:
        self._drive(
            machine, "door_pin", self._machines[machine].door_open == self._wirings[machine].door_open_high
        )

    def _drive_running(self, machine: str) -> None:
        active_high = self._wirings[machine].running_active_high
        self._drive(machine, "running_pin", self.is_running(machine) == active_high)

    def _drive(self, machine: str, key: str, level: bool) -> None:
        if wire := self._wires[machine].get(key):
            wire.drive(level)


def _read(state_file: Path) -> _Saved:
    try:
        return _Saved.model_validate_json(state_file.read_bytes())
    except (OSError, ValidationError) as error:
        raise BoxError(
            f"{state_file} cannot be read as a simulated room. Delete it to begin with idle machines."
        ) from error
