"""What the controller may ask of a control box, and how one machine is wired to it."""

from collections.abc import Mapping
from enum import Enum
from typing import Annotated, Literal, Protocol, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Pin = Annotated[int, Field(ge=2, le=27, strict=True)]  # BCM numbers; 0 and 1 belong to the HAT's EEPROM


class Wiring(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    driver: Literal["pulse", "hold-to-start", "hold-to-end", "advise"]
    relay_pin: Pin | None = None
    relay_active_high: bool = True
    pulse_ms: int = Field(default=100, ge=10, le=10_000)
    button_pin: Pin | None = None
    running_pin: Pin | None = None
    running_active_high: bool = False
    led_pin: Pin | None = None
    pause_pin: Pin | None = None
    confirm_seconds: int = Field(default=60, ge=1, le=3600)
    quiet_seconds: int = Field(default=30, ge=0, le=3600)

    @property
    def pins(self) -> dict[str, int]:
        """The pins in use, by their key."""
        return {key: pin for key, pin in self if key.endswith("_pin") and pin is not None}

    @model_validator(mode="after")
    def _relay_matches_driver(self) -> Self:
        if self.driver == "advise" and self.relay_pin is not None:
            raise ValueError("the advise driver moves no relay; remove relay_pin or choose another driver")
        if self.driver != "advise" and self.relay_pin is None:
            raise ValueError(f"the {self.driver} driver needs a relay_pin")
        return self


class Light(Enum):
    OFF = "off"
    WAITING = "waiting"  # slow blink
    RUNNING = "running"  # steady
    ATTENTION = "attention"  # fast blink


class BoxError(Exception):
    """The hardware cannot be opened or moved. The text says what to do."""


class Box(Protocol):
    """The wires of all machines, each named by its id. No call blocks."""

    @property
    def wirings(self) -> Mapping[str, Wiring]: ...

    def presses(self) -> list[str]:
        """The machines whose button was pressed since the last call."""

    def running(self, machine: str) -> bool | None:
        """The machine's own signal, or None if it has none."""

    def start(self, machine: str) -> None:
        """Give one pulse, or begin to hold the signal."""

    def release(self, machine: str) -> None:
        """Drop a held signal. A pulse ends by itself."""

    def pause(self, machine: str, paused: bool) -> None:
        """Drive the machine's own pause input, if it is wired."""

    def show(self, machine: str, light: Light) -> None: ...

    def close(self) -> None: ...
