"""The ways in which a machine takes a start. Other code asks what a driver does, never for its name."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.settings import Settings


class Output(Enum):
    """What the controller moves to start the machine."""

    RELAY = auto()  # On a pin, or on a Modbus board.
    SUPPLY = auto()  # A plug in the machine's mains lead.
    CALL = auto()  # A command to a connected machine.
    TIMER = auto()  # Nothing: a person has set the machine's own delay.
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
    def needs_arming(self) -> bool:
        """Whether the start is a command, which the machine takes only if a person has allowed that on it."""
        return self.output is Output.CALL

    @property
    def has_own_timer(self) -> bool:
        return self.output is Output.TIMER

    @property
    def needs_person(self) -> bool:
        return self.output is Output.NONE


class Timer(Settings):
    """The delays that a machine's own timer takes: those listed, or else even steps."""

    kind: Literal["start-in", "finish-in"] = "start-in"
    step_minutes: int = Field(default=60, ge=5, le=24 * 60)
    max_minutes: int = Field(default=20 * 60, ge=5, le=48 * 60)
    minutes: tuple[Annotated[int, Field(ge=1, le=48 * 60)], ...] = Field(default=(), max_length=100)

    @property
    def delays_s(self) -> tuple[int, ...]:
        steps = range(self.step_minutes, self.max_minutes + 1, self.step_minutes)
        return tuple(60 * minutes for minutes in sorted(self.minutes or steps))

    @property
    def summary(self) -> str:
        if self.minutes:
            return f"{self.kind} {', '.join(map(str, sorted(self.minutes)))} min"
        return f"{self.kind}, steps of {self.step_minutes} min up to {self.delays_s[-1] // 60} min"

    @model_validator(mode="after")
    def _has_a_delay(self) -> Self:
        if not self.delays_s:
            raise ValueError("max_minutes is below step_minutes, so the timer has no delay to set")
        return self


DRIVERS = {
    "pulse": Driver(Output.RELAY),
    "hold-to-start": Driver(Output.RELAY, Hold.UNTIL_RUNNING),
    "hold-to-end": Driver(Output.RELAY, Hold.UNTIL_END),
    "mains": Driver(Output.SUPPLY),
    "advise": Driver(Output.NONE),
    "timer": Driver(Output.TIMER),
    "remote-start": Driver(Output.CALL),
}

if TYPE_CHECKING:
    DriverName = str
else:
    DriverName = Literal[tuple(DRIVERS)]  # The error for an unknown driver then lists the known ones.
