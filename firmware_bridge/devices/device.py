"""What the controller may ask of a battery, a charger, an inverter or a heat pump."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

FRESH_S = 90


class ModeLimits(NamedTuple):
    """The least time in each mode, and the most time blocked."""

    rest_s: int
    blocked_s_a_day: int


class Device:
    """No method may block. This base class does nothing, and a driver overrides what it supports."""

    # Set for a heat pump that has modes in place of a setpoint, and whose reading has no power.
    mode_limits: ModeLimits | None = None

    def reading(self) -> Mapping[str, float] | None:
        """The latest values, all finite, or None when nothing fresh has come. Any name may be missing."""
        return None

    def order(self, kw: float | None, valid_s: int) -> None:
        """Sends a setpoint for `valid_s`, after which the device controls itself. None releases it now."""

    def tick(self) -> None:
        """Follows the orders in each tick of the service, for a driver that has no thread of its own."""

    def run_free(self, is_guarded: bool) -> None:
        """Called at each tick in which it has no setpoint. `is_guarded`: the guard could trim it."""

    @property
    def tag(self) -> str | None:
        """The tag that began a charger's present charge: "" if there is none, and None if that is unknown."""
        return None

    @property
    def fault(self) -> str | None:
        """What is wrong just now, and what to do."""
        return None

    def close(self) -> None:
        """Disconnects. The last setpoint stays in force until it expires."""


class Refusal(Exception):
    """A setpoint that cannot be sent as it is."""


class WiredDevice(Device):
    """The base of the real devices, whose readings arrive on another thread."""

    def __init__(self, name: str, if_silent: str, monotonic: Callable[[], float]) -> None:
        self._name, self._if_silent, self._monotonic = name, if_silent, monotonic
        self._latest: tuple[float, Mapping[str, float] | None] = monotonic(), None
        self._reading_trouble: str | None = None
        self._order_trouble: str | None = None

    def reading(self) -> Mapping[str, float] | None:
        heard_s, values = self._latest
        return values if self._monotonic() - heard_s <= FRESH_S else None

    def order(self, kw: float | None, valid_s: int) -> None:
        if kw is None or valid_s <= 0:
            self._hand_back()
            return
        try:
            if not math.isfinite(kw):
                raise Refusal("it is not a number")
            self._set(kw, valid_s)
        except Refusal as refusal:
            self._hand_back()  # The setpoint before this one is no longer wanted.
            self._order_trouble = f"was not sent {kw:g} kW, since {refusal}"

    @property
    def fault(self) -> str | None:
        trouble = self._reading_trouble
        if not trouble and self._monotonic() - self._latest[0] > FRESH_S:
            trouble = f"gives no readings. {self._if_silent}"
        trouble = trouble or self._order_trouble
        return trouble and f"{self._name} {trouble}."

    def _set(self, kw: float, valid_s: int) -> None:
        raise NotImplementedError

    def _hand_back(self) -> None:
        raise NotImplementedError

    def _take(self, values: Mapping[str, float]) -> None:
        self._latest, self._reading_trouble = (self._monotonic(), values), None
