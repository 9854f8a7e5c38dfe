"""The keys of a device that is read and steered through Home Assistant."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.devices.device import Device
from firmware_bridge.devices.driver import Driver, DriverContext
from firmware_bridge.home_assistant.settings import EntityId, ServiceName
from firmware_bridge.settings import Settings

_Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,59}$")]
_Text = Annotated[str, Field(max_length=255)]


class Sensor(Settings):
    entity: EntityId
    invert: bool = False
    off_states: tuple[_Text, ...] = Field(default=(), max_length=32)
    """These states read as 0, and all others as 1."""


class _Target(Settings):
    """Where a number is written: to an entity, or to a field of the setpoint's action."""

    entity: EntityId | None = None
    field: _Name | None = None

    @model_validator(mode="after")
    def _is_one_place(self) -> Self:
        if bool(self.entity) == bool(self.field):
            raise ValueError("needs either an entity, or the field of an action")
        if self.entity and not self.entity.startswith(("number.", "input_number.")):
            raise ValueError(f"{self.entity} is no number or input_number. For a script, use action")
        return self


class Setpoint(_Target):
    action: ServiceName | None = None
    data: dict[_Name, _Text | bool | int | float] = Field(default={}, max_length=16)
    unit: Literal["W", "kW", "A"] | None = None
    watts_per_ampere: float | None = Field(default=None, ge=100, le=1000)
    step: float | None = Field(default=None, ge=0.001, le=10_000)
    invert: bool = False
    varied_field: _Name | None = None
    """Gets the value too, but one step more in every other call, for an action that skips repeated values."""

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if self.entity and (self.action or self.data or self.varied_field):
            raise ValueError("an entity has no use for action, data or varied_field")
        if self.field and not (self.action and self.unit):
            raise ValueError("a field needs action and unit")
        if self.unit == "A" and not self.watts_per_ampere:
            raise ValueError("the unit A needs watts_per_ampere: 230 on one phase, and 690 on three")
        return self


class Timeout(_Target):
    unit: Literal["s", "min"] | None = None

    @model_validator(mode="after")
    def _has_a_unit(self) -> Self:
        if self.field and not self.unit:
            raise ValueError("a field needs a unit")
        return self


class HomeAssistantDriver(Driver):
    needs_home_assistant = True

    readings: dict[_Name, Sensor] = Field(max_length=16)
    setpoint: Setpoint | None = None
    timeout: Timeout | None = None
    accept_no_lapse: bool = False
    release_kw: float | None = Field(default=None, ge=-10_000, le=10_000)
    """The setpoint that hands control back."""
    min_seconds_between_calls: float = Field(default=30, ge=1, le=3600)

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if "kw" not in self.readings:
            raise ValueError("needs readings.kw")
        if not (setpoint := self.setpoint):
            if unused := sorted(self.model_fields_set - {"readings", "setpoint"}):
                raise ValueError(f"{unused[0]} has no use without a setpoint")
            return self
        if not (timeout := self.timeout):
            if not self.accept_no_lapse:
                raise ValueError(
                    "with no timeout, a setpoint stays for ever if the Pi or Home Assistant dies. "
                    "Give it a timeout, or set accept_no_lapse = true and release_kw"
                )
            if self.release_kw is None:
                raise ValueError("accept_no_lapse needs release_kw, the setpoint that hands control back")
            return self
        if timeout.field and not setpoint.action:
            raise ValueError("timeout.field needs setpoint.action")
        places = [one.entity or one.field for one in (setpoint, timeout)]
        places += [setpoint.varied_field, *setpoint.data]
        if twice := [place for place in places if place and places.count(place) > 1]:
            raise ValueError(f"{twice[0]} would be given two values")
        return self

    def risks(self) -> Iterator[str]:
        if self.setpoint and not self.timeout:
            yield "its setpoint cannot lapse, so the last one stays if the Pi or Home Assistant dies."

    def open(self, device_id: str, context: DriverContext) -> Device:
        from firmware_bridge.home_assistant.device import EntityDevice

        assert context.home_assistant
        return EntityDevice(device_id, self, context.home_assistant, context.monotonic)


DRIVER = HomeAssistantDriver
