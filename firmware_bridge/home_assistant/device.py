"""A battery, charger, inverter or heat pump that is read and steered through Home Assistant."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass

from firmware_bridge.devices.device import Refusal, WiredDevice
from firmware_bridge.devices.home_assistant import HomeAssistantDriver, Sensor
from firmware_bridge.home_assistant import sensors
from firmware_bridge.home_assistant.client import Client
from firmware_bridge.home_assistant.sensors import NotYetHeard, Unusable
from firmware_bridge.home_assistant.setpoint import Call, calls, setpoint_range, timeout_range

_LEAST_RETRY_S = 10
_SPARE_S = 15  # A timeout is this much longer than asked, so that its renewal has time to cross a cloud.
_SHOWN_WITHIN_S = 60  # The time that a cloud has to show a new value on its entity.
_JITTER_S = 5  # Orders that lapse this near to each other were meant to lapse together.


@dataclass(frozen=True)
class _Order:
    kw: float
    lapses_s: float


@dataclass(frozen=True)
class _Write:
    """What the device was told. With no `order`, that was to take control back."""

    order: _Order | None
    kw: float
    value: float  # In the device's own unit.
    ends_s: float  # When the device drops it by itself.


class EntityDevice(WiredDevice):
    """Only the latest order is kept. Each tick sends it if it is news and a call is allowed."""

    def __init__(
        self, device_id: str, keys: HomeAssistantDriver, client: Client, monotonic: Callable[[], float]
    ) -> None:
        super().__init__(device_id, "Check [home_assistant] and its readings", monotonic)
        self._keys, self._client = keys, client
        self._wanted: _Order | None = None
        self._written: _Write | None = None
        self._is_confirmed = False
        self._calls: list[Call] = []  # Those of `_written` that wait for the one before them.
        self._answer: Future[None] | None = None
        self._next_call_s = -math.inf
        self._is_varied = self._has_ticked = False
        self._call_trouble: str | None = None
        targets = [one.entity for one in (keys.setpoint, keys.timeout) if one and one.entity]
        client.watch([*(one.entity for one in keys.readings.values()), *targets])

    def reading(self) -> Mapping[str, float] | None:
        self._read()
        return super().reading()

    @property
    def fault(self) -> str | None:
        self._read()
        trouble = self._target_trouble() or self._call_trouble
        return super().fault or (trouble and f"{self._name} {trouble}.")

    def tick(self) -> None:
        self._has_ticked = True
        self._follow_answer()
        if self._wanted and self._monotonic() >= self._wanted.lapses_s:
            self._wanted = None
        if self._wanted and not self._client.connected:  # A restart may have made it forget the setpoint.
            self._is_confirmed = False
        may_call = self._client.connected and not self._answer and self._monotonic() >= self._next_call_s
        if self._keys.setpoint and may_call:
            with suppress(Unusable):  # `fault` tells of it.
                self._begin_write()
                self._send_next()

    def close(self) -> None:
        """Hands control back now, since there will be no later tick to wait for."""
        if not (self._keys.setpoint and self._has_ticked):
            return
        self._follow_answer()
        is_handing_back = self._answer and self._written and not self._written.order
        if not is_handing_back:
            self._wanted, self._calls = None, []
            with suppress(Unusable):
                self._begin_write()
        while self._calls:
            self._send_next()

    def _set(self, kw: float, valid_s: int) -> None:
        if not self._keys.setpoint:
            raise Refusal("it has no home_assistant.setpoint")
        self._wanted, self._order_trouble = _Order(kw, self._monotonic() + valid_s), None

    def _hand_back(self) -> None:
        self._wanted, self._order_trouble = None, None

    def _read(self) -> None:
        """A state holds while Home Assistant is connected, since a steady sensor sends nothing."""
        try:
            self._take({name: _value(self._client, name, one) for name, one in self._keys.readings.items()})
        except NotYetHeard:
            pass
        except Unusable as cause:
            self._reading_trouble = f"cannot be read: {cause}"

    def _target_trouble(self) -> str | None:
        setpoint, timeout, wanted = self._keys.setpoint, self._keys.timeout, self._wanted
        if not setpoint:
            return None
        try:
            values = setpoint_range(self._client, setpoint)
            times = timeout_range(self._client, timeout) if timeout else None
        except NotYetHeard:
            return None
        except Unusable as cause:
            return f"cannot be steered: {cause}"
        if times and times.most * times.worth < self._keys.min_seconds_between_calls + _SPARE_S:
            return f"has a timeout of at most {times.most * times.worth:g} s, which ends between two calls"
        if wanted and values.exceeds(value := values.rounded_down(wanted.kw), wanted.kw):
            return (
                f"gets {value * values.worth:g} kW, since {setpoint.entity} cannot be set to {wanted.kw:g} kW"
            )
        return None

    def _begin_write(self) -> None:
        """Fills `_calls`, unless the device already has what is wanted."""
        keys, order, now_s = self._keys, self._wanted, self._monotonic()
        assert keys.setpoint
        if (kw := order.kw if order else self._release_kw()) is None:
            self._call_trouble = None
            return
        values = setpoint_range(self._client, keys.setpoint)
        value = values.rounded_down(kw)
        is_changed_by_others = values.differs(value) and now_s >= self._next_call_s + _SHOWN_WITHIN_S
        if self._is_standing(order, value) and not is_changed_by_others:
            return
        # A cloud may show our last value late, so the entity is believed only if it agrees with that.
        is_settled = not self._written or (self._is_confirmed and self._written.value == value)
        if not keys.timeout and values.now == value and is_settled:  # Each write may wear a flash memory.
            self._written, self._is_confirmed = _Write(order, kw, value, math.inf), True
            return
        time, ends_s = 0.0, math.inf
        if keys.timeout:
            times = timeout_range(self._client, keys.timeout)
            # It must last until the next call is allowed, or the device would be on its own in between.
            lasts_s = max(order.lapses_s - now_s, keys.min_seconds_between_calls) + _SPARE_S if order else 0
            time = times.rounded_up(lasts_s)
            # A hand-back that fails is tried only until the setpoint before it has lapsed.
            ends_s = self._written.ends_s if self._written and not order else now_s + time * times.worth
        varied = value + values.step * self._is_varied
        self._calls = calls(keys.setpoint, value, varied, keys.timeout, time)
        self._written, self._is_confirmed = _Write(order, kw, value, ends_s), False
        self._is_varied = not self._is_varied
        self._next_call_s = now_s + keys.min_seconds_between_calls

    def _release_kw(self) -> float | None:
        """What to send, with the shortest timeout, to hand control back. None if that is done."""
        keys, written = self._keys, self._written
        if not written:
            # A setpoint that cannot lapse may remain from before a crash.
            return None if keys.timeout else keys.release_kw
        if (self._is_confirmed and not written.order) or self._monotonic() >= written.ends_s:
            return None
        return written.kw if keys.release_kw is None else keys.release_kw

    def _is_standing(self, order: _Order | None, value: float) -> bool:
        written = self._written
        if not (order and written and written.order and self._is_confirmed and written.value == value):
            return False
        # A timeout that was clipped to its entity's `max` ends before the order, and is renewed.
        must_last_s = min(order.lapses_s, self._monotonic() + self._keys.min_seconds_between_calls + _SPARE_S)
        return order.lapses_s <= written.order.lapses_s + _JITTER_S and written.ends_s >= must_last_s

    def _send_next(self) -> None:
        if self._calls:
            self._answer = self._client.call(*self._calls.pop(0))

    def _follow_answer(self) -> None:
        if not ((answer := self._answer) and answer.done()):
            return
        self._answer = None
        if error := answer.exception():
            self._calls, self._call_trouble = [], f"did not take its setpoint: {str(error).rstrip('.')}"
            self._next_call_s = max(self._next_call_s, self._monotonic() + _LEAST_RETRY_S)
        elif self._calls:
            self._send_next()
        else:
            self._is_confirmed, self._call_trouble = True, None


def _value(client: Client, name: str, sensor: Sensor) -> float:
    state = sensors.state(client, sensor.entity)
    if sensor.off_states or (state in ("on", "off") and name != "kw"):
        return float((state not in (sensor.off_states or ("off",))) != sensor.invert)
    if name == "kw":
        value = sensors.converted(client, sensor.entity, sensors.KW_PER_UNIT)
    else:
        value, unit = sensors.measured(client, sensor.entity)
        value = (value - 32) / 1.8 if unit == "°F" else value - 273.15 if unit == "K" else value
    if not math.isfinite(value):
        raise Unusable(f"{sensor.entity} is out of bounds")
    return 0 - value if sensor.invert else value
