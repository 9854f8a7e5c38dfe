"""The interactive test of `laundry wiring --test`.

Each step opens one wire, so a skipped wire is never touched.
"""

import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, Literal

import click

from firmware_bridge.box import Box, BoxError, Delivery, Light, Wiring
from firmware_bridge.connections.base import ANSWER_S, wait_for
from firmware_bridge.mixed import open_wires

Outcome = Literal["ok", "failed", "skipped"]

HOLD_S = 2.0
PERSON_S = 30.0


def walk(wirings: Mapping[str, Wiring]) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    with _hang_up_as_interrupt():
        for machine, wiring in wirings.items():
            for wire, step in _MachineWalk(machine, wiring).steps():
                click.secho(f"\n{machine}: {wire}", bold=True)
                try:
                    outcome = step()
                except BoxError as error:
                    click.echo(error)
                    outcome = "failed"
                click.echo(outcome)
                outcomes[f"{machine} {wire}"] = outcome
    return outcomes


@contextmanager
def _hang_up_as_interrupt() -> Iterator[None]:
    """Treats a lost SSH session as Ctrl-C, so that outputs are switched off: a Pi keeps a pin driven after
    its process dies.
    """
    before = {one: signal.signal(one, signal.default_int_handler) for one in (signal.SIGHUP, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _MachineWalk:
    def __init__(self, name: str, wiring: Wiring) -> None:
        self._name, self._wiring = name, wiring
        # The keys that open only the relay, and only the running input. Empty if it has no such wire.
        self._relay_keys: dict[str, object] = {}
        self._signal_keys: dict[str, object] = {}
        for one in wiring.connections:
            if one.is_wired and one.output_key and wiring.has(one.output_key):
                self._relay_keys = one.isolate(wiring, one.output_key)
            if one.is_wired and one.signal_key and wiring.has(one.signal_key):
                self._signal_keys = one.isolate(wiring, one.signal_key)

    def steps(self) -> Iterator[tuple[str, Callable[[], Outcome]]]:
        wiring = self._wiring
        if wiring.led_pin is not None:
            yield "LED", self._led
        if wiring.button_pin is not None:
            yield "button", self._button
        if self._relay_keys:
            yield "relay", self._relay
        if wiring.pause_pin is not None:
            yield "pause relay", self._pause
        if self._signal_keys:
            yield "running input", self._running_input
        if wiring.door_pin is not None:
            yield "door contact", self._door

    def _led(self) -> Outcome:
        with self._opened(led_pin=self._wiring.led_pin) as box:
            box.show(self._name, Light.ATTENTION)
            return _verdict(click.confirm("Does it blink?", default=None))

    def _button(self) -> Outcome:
        with self._opened(button_pin=self._wiring.button_pin) as box:
            click.echo(f"Press it within {PERSON_S:g} s. That starts nothing.")
            return _verdict(wait_for(box.presses, PERSON_S))

    def _relay(self) -> Outcome:
        wiring, name = self._wiring, self._name
        is_pulse = wiring.policy.pulses
        seconds = wiring.pulse_ms / 1000 if is_pulse else HOLD_S
        if not self._may_close(f"{seconds:g} s. That can start the machine, add credit, or end a run"):
            return "skipped"
        driver = "pulse" if is_pulse else "hold-to-start"  # A hold-to-end line would stay on after closing.
        with self._opened(driver=driver, **self._relay_keys) as box:
            wait_for(lambda: box.reachable(name) or box.faults(), ANSWER_S)
            if box.reachable(name):
                box.start(name)
                wait_for(lambda: box.delivery(name) is not Delivery.PENDING, ANSWER_S)
            if not box.reachable(name) or box.delivery(name) is not Delivery.GIVEN:
                raise BoxError(" ".join(box.faults()) or "The board did not confirm the start.")
            time.sleep(seconds)
        return _verdict(click.confirm("Did this machine's relay close, and open again?", default=None))

    def _pause(self) -> Outcome:
        if not self._may_close(f"{HOLD_S:g} s. That pauses a program"):
            return "skipped"
        with self._opened(pause_pin=self._wiring.pause_pin) as box:
            box.pause(self._name, True)
            time.sleep(HOLD_S)
        return _verdict(click.confirm("Did this machine's pause relay close, and open again?", default=None))

    def _running_input(self) -> Outcome:
        with self._signal() as box:
            before = box.running(self._name)
            click.echo(f"It reads {'on' if before else 'off'}.")
            if not click.confirm("Is that true of the machine just now?", default=None):
                return "failed"
            if not click.confirm(f"Can you make it change within {PERSON_S:g} s, as from the panel?"):
                return "skipped"
            return _verdict(wait_for(lambda: box.running(self._name) == (not before), PERSON_S))

    def _door(self) -> Outcome:
        with self._opened(door_pin=self._wiring.door_pin, door_open_high=self._wiring.door_open_high) as box:

            def reads(is_open: bool) -> bool:
                click.echo(
                    f"{'Open' if is_open else 'Shut'} the door within {PERSON_S:g} s, and leave it so."
                )
                return wait_for(lambda: box.is_door_open(self._name) is is_open, PERSON_S)

            if not (reads(False) and reads(True)):
                return "failed"
            return _verdict(click.confirm("It reads open. Is the door open?", default=None))

    def _may_close(self, how_long: str) -> bool:
        if self._runs():
            return False
        return (
            click.confirm(f"It will close for {how_long}. Is the machine idle and empty?")
            and not self._runs()
        )

    def _runs(self) -> bool:
        if not self._signal_keys:
            return False
        with self._signal() as box:
            if running := bool(box.running(self._name)):
                click.echo("Its running input is on, so the machine is left alone.")
            return running

    @contextmanager
    def _signal(self) -> Iterator[Box]:
        with self._opened(**self._signal_keys) as box:
            wait_for(lambda: box.running(self._name) is not None or box.faults(), ANSWER_S)
            if box.running(self._name) is None:
                raise BoxError(" ".join(box.faults()) or "The board has not answered.")
            yield box

    @contextmanager
    def _opened(self, **wires: Any) -> Iterator[Box]:
        levels = self._wiring.model_dump(include={"pulse_ms", "relay_active_high", "running_active_high"})
        alone = {self._name: Wiring(**{"driver": "advise"} | levels | wires)}
        with closing(open_wires(alone, wake=lambda: None, resume=(), monotonic=time.monotonic)) as box:
            if faults := box.faults():
                raise BoxError(" ".join(faults))
            yield box


def _verdict(works: bool) -> Outcome:
    return "ok" if works else "failed"
