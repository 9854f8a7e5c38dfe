"""A Raspberry Pi's header, through lgpio.

gpiozero's own lgpio pins claim each line as an input, then as a low output, and only then write its
level, and they float it on close. That would click an active-low relay and drop a held one.
"""

import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from gpiozero import Factory, PinFixedPull, PinInfo
from gpiozero.pins.pi import PiFactory, PiPin

from firmware_bridge.box import BoxError, Wiring
from firmware_bridge.gpio import GpioBox

DEVICES = Path("/dev")
HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")  # Pi 5, Pi 4, earlier
ANY_40_PIN_BOARD = 0xA02082  # All 40-pin boards have the same GPIO numbers, so one revision code serves.


def open_pin_box(
    wirings: Mapping[str, Wiring],
    *,
    wake: Callable[[], None],
    resume: Collection[str],
    monotonic: Callable[[], float] = time.monotonic,
) -> GpioBox:
    return _PiBox(wirings, wake, resume, monotonic)


def open_pins() -> Factory:
    """The header's pins. Closing the factory writes nothing to its outputs."""
    lgpio = _import_lgpio()
    return _Header(lgpio, _open_header_chip(lgpio))


def _import_lgpio() -> Any:
    try:
        import lgpio
    except ImportError as error:
        raise BoxError(
            f"The pins need lgpio, which cannot be imported ({error}). On Raspberry Pi OS, run "
            "`sudo apt install python3-lgpio` and make the virtual environment with --system-site-packages. "
            "Without a Pi, try `laundry demo`."
        ) from error
    except OSError as error:
        raise BoxError(
            f"lgpio cannot make its pipe in the working directory ({error}). Start from a writable directory."
        ) from error
    return lgpio


def _open_header_chip(lgpio: Any) -> int:
    """Find the chip by its label, because its number differs between boards and kernels."""
    labels, refusals = [], []
    for device in sorted(DEVICES.glob("gpiochip[0-9]*")):
        try:
            handle: int = lgpio.gpiochip_open(int(device.name.removeprefix("gpiochip")))
            *_, label = lgpio.gpio_get_chip_info(handle)
            if label in HEADER_LABELS:
                return handle
            lgpio.gpiochip_close(handle)
            labels.append(label)
        except lgpio.error as error:
            refusals.append(f"{device} ({error})")
    if refusals:
        raise BoxError(
            f"Cannot open {', '.join(refusals)}. Add the service's user to the group gpio, "
            "and check that its unit allows GPIO devices."
        )
    raise BoxError(
        f"No GPIO chip in {DEVICES} is a Raspberry Pi's header (found: {', '.join(labels) or 'none'}). "
        "On a Pi, check that the unit does not set PrivateDevices. Without a Pi, try `laundry demo`."
    )


class _PiBox(GpioBox):
    """A box that owns the header, and gives it back on close."""

    def __init__(
        self,
        wirings: Mapping[str, Wiring],
        wake: Callable[[], None],
        resume: Collection[str],
        monotonic: Callable[[], float],
    ) -> None:
        self._header = open_pins()
        super().__init__(wirings, lambda _: self._header, wake=wake, resume=resume, monotonic=monotonic)

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._header.close()


class _Header(PiFactory):  # type: ignore[misc]
    def __init__(self, lgpio: Any, handle: int) -> None:
        super().__init__()
        self.pin_class = _Line
        self.lgpio = lgpio
        self.handle: int | None = handle

    def close(self) -> None:
        super().close()
        handle, self.handle = self.handle, None
        if handle is not None:
            try:
                self.lgpio.gpiochip_close(handle)
            except self.lgpio.error as error:
                raise BoxError(f"Cannot close the GPIO chip ({error}). Restart the service.") from error

    def ticks(self) -> float:
        return time.monotonic()

    def _get_revision(self) -> int:
        return ANY_40_PIN_BOARD


class _Line(PiPin):  # type: ignore[misc]
    """A line that is claimed once: as an output with its level, or as an input with its pull."""

    def __init__(self, header: _Header, info: PinInfo) -> None:
        super().__init__(header, info)
        self._lgpio = header.lgpio
        self._address = (header.handle, self._number)

    def output_with_state(self, state: bool) -> None:
        self._lgpio.gpio_claim_output(*self._address, int(state))

    def close(self) -> None:
        self.when_changed = None

    def _set_function(self, value: str) -> None:
        """An input is claimed when its pull is known."""

    def _set_pull(self, value: str) -> None:
        if self.info.pull not in ("", value):
            raise PinFixedPull(f"the board has a fixed pull-{self.info.pull} resistor on {self}")
        pull = self._lgpio.SET_PULL_UP if value == "up" else self._lgpio.SET_PULL_DOWN
        self._lgpio.gpio_claim_alert(*self._address, self._lgpio.BOTH_EDGES, pull)

    def _set_bounce(self, value: float) -> None:
        self._lgpio.gpio_set_debounce_micros(*self._address, round(value * 1e6))

    def _set_edges(self, value: str) -> None:
        """An input always reports both."""

    def _get_state(self) -> bool:
        return bool(self._lgpio.gpio_read(*self._address))

    def _set_state(self, value: bool) -> None:
        self._lgpio.gpio_write(*self._address, int(value))

    def _enable_event_detect(self) -> None:
        self._alerts = self._lgpio.callback(*self._address, self._lgpio.BOTH_EDGES, self._on_alert)

    def _disable_event_detect(self) -> None:
        self._alerts.cancel()

    def _on_alert(self, _chip: int, _gpio: int, level: int, _nanoseconds: int) -> None:
        if changed := self.when_changed:
            changed(self.factory.ticks(), level)
