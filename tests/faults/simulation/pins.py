"""One Pi's pins: the real `GpioBox` on gpiozero's mock pins, with the world's machines on their far end."""

from functools import partial

from gpiozero.pins.mock import MockFactory

from firmware_bridge.gpio import GpioBox
from firmware_bridge.simulated import ManualTimer, _Wire


class Pins:
    """A relay keeps its level when the program dies, and drops when the Pi reboots."""

    def __init__(self, world, box):
        self._world, self._timer, self._wires = world, ManualTimer(), {}
        self._drums = [drum for drum in world.drums.values() if drum.wiring.box == box]

    def open(self, *, wake, resume):
        factories = {drum.name: self._wire(drum) for drum in self._drums}
        self.drive()
        wirings = {drum.name: drum.wiring for drum in self._drums}
        return GpioBox(wirings, factories.__getitem__, wake=wake, resume=resume, timer=self._timer)

    def abandon(self):
        """The program has died."""
        for wires in self._wires.values():
            for wire in wires.values():
                wire.on_write = None
        self._wires = {}
        self._timer.pending.clear()

    def reboot(self, cause):
        for drum in self._drums:
            if drum.wiring.relay_pin:
                self._world.drop_relay(drum, cause)

    def drive(self):
        """Ends the pulses, and puts the machines' levels on the inputs, which are active when low."""
        self._timer.fire()
        for drum, wires in self._wires.items():
            _set(wires["button_pin"], drum.button != "stuck")
            if "running_pin" in wires:
                _set(wires["running_pin"], not self._world.signal(drum))

    def press(self, drum):
        if wires := self._wires.get(drum):
            _set(wires["button_pin"], False)
            _set(wires["button_pin"], drum.button != "stuck")

    def _wire(self, drum):
        factory = MockFactory(pin_class=_Wire)
        wires = self._wires[drum] = {key: factory.pin(number) for key, number in drum.wiring.pins.items()}
        if relay := wires.get("relay_pin"):
            relay.drive(drum.line_on)
            relay.on_write = partial(self._world.move_relay, drum)
        return factory


def _set(wire, level):
    if wire.state != level:
        wire.drive(level)
