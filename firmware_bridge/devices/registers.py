"""A Modbus device's address and registers, as the site's file gives them."""

import struct
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.box import Address, Id, Settings

_LAYOUTS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class _Scaled(Settings):
    # Under its own name, it would hide the `register` that every abstract class has.
    first: Address = Field(alias="register")
    scale: float = 1.0


class Timeout(_Scaled):
    """One unsigned register. `scale` is seconds a step."""

    scale: float = Field(default=1.0, ge=0.001, le=60)


class Register(_Scaled):
    """The value is what it holds times `scale`. A 32-bit type takes two registers, high word first."""

    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"

    @property
    def count(self) -> int:
        return struct.calcsize(_LAYOUTS[self.type]) // 2

    def value(self, words: Sequence[int]) -> float:
        held: float = struct.unpack(_LAYOUTS[self.type], struct.pack(f">{self.count}H", *words))[0]
        return held * self.scale

    def words(self, value: float) -> list[int] | None:
        """None if it does not fit."""
        held = value / self.scale
        try:
            whole = round(held)  # which also refuses infinity
            packed = struct.pack(_LAYOUTS[self.type], held if self.type == "float32" else whole)
        except (struct.error, OverflowError):
            return None
        return list(struct.unpack(f">{self.count}H", packed))

    @model_validator(mode="after")
    def _can_hold_a_value(self) -> Self:
        if not self.scale:
            raise ValueError("scale cannot be 0")
        if self.first + self.count > 65536:
            raise ValueError(f"{self.type} takes two registers, and 65535 is the last")
        return self


class Reading(Register):
    """With `input`, an input register, and else a holding register."""

    input: bool = False


class Registers(Settings):
    """`address` is like tcp://192.168.1.40:502 or /dev/ttyUSB0."""

    address: Annotated[str, Field(pattern=r"^(tcp://[A-Za-z0-9.-]+(:[0-9]{1,5})?|/[ -~]+)$", max_length=200)]
    unit: int = Field(default=1, ge=0, le=255)
    baud: int = Field(default=9600, ge=1200, le=921_600)
    readings: dict[Id, Reading] = Field(min_length=1, max_length=16)
    setpoint: Register | None = None
    timeout: Timeout | None = None

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        setpoint, timeout = self.setpoint, self.timeout
        if self.address.startswith("/") and self.unit == 0:
            raise ValueError("unit 0 means every device on the line; give its own")
        if setpoint and not timeout:
            raise ValueError("a setpoint needs a timeout register, or it would outlast a dead controller")
        if timeout and not setpoint:
            raise ValueError("a timeout has no use without a setpoint")
        if setpoint and timeout and 0 <= timeout.first - setpoint.first < setpoint.count:
            raise ValueError("the timeout and the setpoint cannot share a register")
        return self
