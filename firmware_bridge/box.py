"""What the controller may ask of a control box, and how one machine is wired to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from firmware_bridge.drivers import DRIVERS, Driver

Pin = Annotated[int, Field(ge=2, le=27, strict=True)]  # BCM numbers; 0 and 1 belong to the HAT's EEPROM
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")]
Topic = Annotated[str, Field(pattern=r"^[^#+\x00-\x1f]{1,200}$")]
Address = Annotated[int, Field(ge=0, le=65535, strict=True)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Plug(Settings):
    """A smart plug in the machine's supply. `channel` counts from 0, on one with several outlets."""

    kind: Literal["shelly", "tasmota", "zigbee2mqtt"]
    topic: Topic
    channel: int | None = Field(default=None, ge=0, le=31)


class Modbus(Settings):
    """A relay board. `address` is like tcp://192.168.1.30:502 or /dev/ttyUSB0."""

    address: Annotated[str, Field(pattern=r"^(tcp://[A-Za-z0-9.-]+(:[0-9]{1,5})?|/[ -~]+)$", max_length=200)]
    unit: int = Field(default=1, ge=0, le=255)
    baud: int = Field(default=9600, ge=1200, le=921_600)
    coil: Address | None = None
    running_input: Address | None = None


class Wiring(Settings):
    """With `box`, the pins and the Modbus board are those of the remote box of that name."""

    driver: Literal["pulse", "hold-to-start", "hold-to-end", "mains", "advise"]
    box: Id | None = None
    relay_pin: Pin | None = None
    relay_active_high: bool = True
    pulse_ms: int = Field(default=100, ge=10, le=10_000)
    button_pin: Pin | None = None
    running_pin: Pin | None = None
    running_active_high: bool = False
    led_pin: Pin | None = None
    pause_pin: Pin | None = None
    modbus: Modbus | None = None
    plug: Plug | None = None
    accept_dryer_fire_risk: bool = False
    confirm_seconds: int | None = Field(default=None, ge=1, le=3600)
    quiet_seconds: int = Field(default=30, ge=0, le=3600)

    @property
    def policy(self) -> Driver:
        """What the driver does."""
        return DRIVERS[self.driver]

    @property
    def pins(self) -> dict[str, int]:
        """The pins in use, by their key."""
        return {key: pin for key, pin in self if key.endswith("_pin") and pin is not None}

    @property
    def claims(self) -> dict[str, str]:
        """What no other machine may use too, by its key."""
        where = f" on {self.box}" if self.box else ""
        claims = {key: f"pin {pin}{where}" for key, pin in self.pins.items()}
        if plug := self.plug:
            claims["plug"] = f"outlet {plug.channel or 0} of {plug.topic}"
        for key in ("coil", "running_input"):
            if self.modbus and (number := getattr(self.modbus, key)) is not None:
                claims[f"modbus.{key}"] = (
                    f"{key} {number} of unit {self.modbus.unit} at {self.modbus.address}{where}"
                )
        return claims

    @property
    def has_signal(self) -> bool:
        """Whether the machine says itself that it runs, on a wire."""
        return self.running_pin is not None or bool(self.modbus and self.modbus.running_input is not None)

    @property
    def is_sensed(self) -> bool:
        return self.has_signal or self.plug is not None

    @property
    def confirm_s(self) -> int:
        """A wash may fill for minutes before it draws power to speak of."""
        return self.confirm_seconds or (600 if self.plug and not self.has_signal else 60)

    @model_validator(mode="after")
    def _relay_matches_driver(self) -> Self:
        modbus = self.modbus
        relays = (self.relay_pin is not None) + bool(modbus and modbus.coil is not None)
        if self.driver in ("advise", "mains") and relays:
            raise ValueError(f"the {self.driver} driver moves no relay; remove relay_pin or modbus.coil")
        if self.driver not in ("advise", "mains") and relays != 1:
            raise ValueError(
                f"the {self.driver} driver needs a relay_pin or a modbus.coil, and only one of them"
            )
        if self.driver == "mains" and not self.plug:
            raise ValueError("the mains driver needs a plug")
        if modbus and modbus.coil is None and modbus.running_input is None:
            raise ValueError("modbus needs a coil or a running_input")
        if modbus and modbus.running_input is not None and self.running_pin is not None:
            raise ValueError("give either running_pin or modbus.running_input")
        if self.box and self.driver == "hold-to-end" and not self.has_signal:
            raise ValueError("on a remote box, hold-to-end needs a running signal, for when the link is down")
        return self


class Light(Enum):
    OFF = "off"
    WAITING = "waiting"  # slow blink
    RUNNING = "running"  # steady
    ATTENTION = "attention"  # fast blink


class BoxError(Exception):
    """The hardware cannot be opened or moved. The text says what to do."""


class Delivery(Enum):
    """What became of the last start."""

    GIVEN = "given"
    PENDING = "pending"
    REFUSED = "refused"  # It is certain that nothing moved.
    UNKNOWN = "unknown"  # It was sent, and no answer came.


@dataclass(frozen=True)
class Cycle:
    """One run. `kw` is its mean power in each minute, of which the last may be cut short."""

    start_s: float
    end_s: float
    kwh: float
    kw: tuple[float, ...]
    cut_off: bool = False  # Its supply was switched off, so it did not end by itself.


@dataclass(frozen=True)
class RunLength:
    """How long a run should take. Under `least_s` it stopped early, and over `most_s` it runs too long."""

    least_s: float
    usual_s: float
    most_s: float
    is_guess: bool = False  # Nobody has said which program is running.


class Box:
    """The wires of machines, each named by its id. No call blocks.

    This one has nothing on its far side, as in a replay. Others override what they can do.
    """

    def __init__(self, wirings: Mapping[str, Wiring]) -> None:
        self.wirings: Mapping[str, Wiring] = dict(wirings)

    def poll(self) -> None:
        """Called first in each tick, about once a second."""

    def presses(self) -> list[str]:
        """The machines whose button was pressed since the last call."""
        return []

    def running(self, machine: str) -> bool | None:
        """Whether the machine runs, or None if nothing tells just now."""
        return None

    def cycles(self, machine: str) -> list[Cycle]:
        """The runs that its power shows to have ended since the last call, on the monotonic clock."""
        return []

    def running_since_s(self, machine: str) -> float | None:
        """When its power shows the run under way to have begun, on the monotonic clock."""
        return None

    def is_lulled(self, machine: str) -> bool:
        """Whether a run draws next to nothing just now: it soaks, or it has only just ended."""
        return False

    def expect(self, machine: str, length: RunLength) -> None:
        """Says how long the run under way, or else the next one, should take. Called in each tick."""

    def reachable(self, machine: str) -> bool:
        """Whether a start could be given now. A planned one waits for that."""
        return True

    def start(self, machine: str) -> None:
        """Give one pulse, or begin to hold the signal, or switch the supply on."""

    def delivery(self, machine: str) -> Delivery:
        return Delivery.GIVEN

    def release(self, machine: str) -> None:
        """Drop a held signal. A pulse ends by itself, and a supply stays on. Called in each idle tick."""

    def withhold(self, machine: str, waiting: bool) -> None:
        """Says whether a loaded machine awaits its start, for which the `mains` driver switches it off."""

    def pause(self, machine: str, paused: bool) -> None:
        """Drive the machine's own pause input, if it is wired."""

    def show(self, machine: str, light: Light) -> None: ...

    def faults(self) -> list[str]:
        """What is wrong just now, each saying what to do."""
        return []

    def close(self) -> None: ...
