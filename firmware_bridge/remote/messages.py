"""What a box and its controller tell each other. Each message is the whole truth, so any may be lost.

Every time in them is in seconds since the box's program began, which `boot` names: no wall clock is trusted.
"""

import hashlib
import secrets
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from firmware_bridge.box import BoxError, Delivery, Id, Light, RunLength, Wiring
from firmware_bridge.broker import MOST_PAYLOAD_BYTES

BEAT_S = 1
STALE_S = 10
START_LIFE_S = 15

# With these, the longest message fits MOST_PAYLOAD_BYTES.
MOST_MACHINES = 32
MOST_FAULTS = 4
MOST_FAULT_BYTES = 300

Seconds = Annotated[float, Field(ge=0, strict=True)]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    def encode(self) -> str:
        return self.model_dump_json(exclude_defaults=True)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if len(payload) > MOST_PAYLOAD_BYTES:
            raise BoxError(f"it is longer than {MOST_PAYLOAD_BYTES} bytes")
        try:
            return cls.model_validate_json(payload)
        except ValidationError as error:
            first = error.errors()[0]
            raise BoxError(f"{'.'.join(map(str, first['loc'])) or 'JSON'!r:.100}: {first['msg']}") from None


class Start(_Message):
    id: Id
    expires_s: Seconds


class Order(_Message):
    """`release` and `press_taken` name their start or press, so that they never touch a newer one."""

    start: Start | None = None
    release: Id | None = None
    press_taken: Id | None = None
    paused: bool = False
    light: Light = Light.OFF
    length: RunLength | None = None


class Orders(_Message):
    boot: Id
    expires_s: Seconds
    machines: dict[Id, Order]


class Receipt(_Message):
    """What became of the start or the press with this id."""

    id: Id
    delivery: Delivery


class Report(_Message):
    """`holding` is the id of the start or press whose line is held."""

    wiring: Id
    reachable: bool = True
    running: bool | None = None
    door_open: bool | None = None
    holding: Id | None = None
    ack: Receipt | None = None
    press: Receipt | None = None
    press_is_new: bool = False


class Status(_Message):
    boot: Id
    uptime_s: Seconds
    hears_orders: bool
    machines: dict[Id, Report]
    faults: tuple[Annotated[str, Field(max_length=MOST_FAULT_BYTES)], ...] = Field((), max_length=MOST_FAULTS)


def topic(site_id: str, box: str, leaf: str) -> str:
    return f"laundry/{site_id}/boxes/{box}/{leaf}"


def new_id() -> str:
    return secrets.token_hex(8)


def digest(wiring: Wiring) -> str:
    return hashlib.sha256(wiring.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:8]


def wired_to(box: str, wirings: Mapping[str, Wiring]) -> dict[str, Wiring]:
    own = {machine: wiring for machine, wiring in wirings.items() if wiring.box == box}
    if len(own) > MOST_MACHINES:
        raise BoxError(f"Box {box} has {len(own)} machines. Give each box {MOST_MACHINES} at most.")
    return own
