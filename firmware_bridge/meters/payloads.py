"""Reads values from devices' MQTT payloads, which may be malformed."""

import json
import math
from contextlib import suppress

from firmware_bridge.broker import MOST_PAYLOAD_BYTES


def parsed(payload: bytes) -> object:
    """The payload as JSON if it is valid, else as text. None if it is too large."""
    if len(payload) > MOST_PAYLOAD_BYTES:
        return None
    with suppress(ValueError, RecursionError):
        return json.loads(payload)
    return payload.decode(errors="replace")


def pick(value: object, *path: str) -> object:
    """What lies at the end of these keys and list positions, or None."""
    for step in path:
        if isinstance(value, list):
            value = {str(position): item for position, item in enumerate(value)}
        value = value.get(step) if isinstance(value, dict) else None
    return value


def number(value: object) -> float | None:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            return float(value) if math.isfinite(float(value)) else None
    return None


def total(values: list[object]) -> float | None:
    """The sum, or None unless every value is a number."""
    numbers = [found for value in values if (found := number(value)) is not None]
    return number(sum(numbers)) if numbers and len(numbers) == len(values) else None
