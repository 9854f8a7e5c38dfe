"""A box with nothing on its far side, for replays: every start is taken to work."""

from collections.abc import Mapping
from dataclasses import dataclass

from firmware_bridge.box import Light, Wiring


@dataclass(frozen=True)
class UnwiredBox:
    wirings: Mapping[str, Wiring]

    def presses(self) -> list[str]:
        return []

    def running(self, machine: str) -> bool | None:
        return None

    def start(self, machine: str) -> None: ...

    def release(self, machine: str) -> None: ...

    def pause(self, machine: str, paused: bool) -> None: ...

    def show(self, machine: str, light: Light) -> None: ...

    def close(self) -> None: ...
