"""The ways in which a machine takes a start. Other code asks what a driver does, never for its name."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Literal


class Output(Enum):
    """What the controller moves to start the machine."""

    RELAY = auto()  # On a pin, or on a Modbus board.
    SUPPLY = auto()  # A plug in the machine's mains lead.
    NONE = auto()  # A person presses the machine's own start.


class Hold(Enum):
    """How long the relay stays closed."""

    NONE = auto()  # One pulse, or there is no relay.
    UNTIL_RUNNING = auto()
    UNTIL_END = auto()  # The machine stops if the relay opens.


@dataclass(frozen=True)
class Driver:
    output: Output
    hold: Hold = Hold.NONE

    @property
    def has_relay(self) -> bool:
        return self.output is Output.RELAY

    @property
    def pulses(self) -> bool:
        return self.has_relay and self.hold is Hold.NONE

    @property
    def holds_line(self) -> bool:
        return self.hold is not Hold.NONE

    @property
    def run_needs_line(self) -> bool:
        return self.hold is Hold.UNTIL_END

    @property
    def switches_supply(self) -> bool:
        return self.output is Output.SUPPLY

    @property
    def needs_person(self) -> bool:
        return self.output is Output.NONE


DRIVERS = {
    "pulse": Driver(Output.RELAY),
    "hold-to-start": Driver(Output.RELAY, Hold.UNTIL_RUNNING),
    "hold-to-end": Driver(Output.RELAY, Hold.UNTIL_END),
    "mains": Driver(Output.SUPPLY),
    "advise": Driver(Output.NONE),
}

if TYPE_CHECKING:
    DriverName = str
else:
    DriverName = Literal[tuple(DRIVERS)]  # The error for an unknown driver then lists the known ones.
