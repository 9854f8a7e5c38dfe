"""Whether the wall clock can be believed. A Pi has none of its own, and boots with a stale time."""

import time
from pathlib import Path

from edge.domain.time import HOUR, MINUTE, Clock, Instant

_JUMP_S = MINUTE
# With no network the clock is never set. Past this, a wrong hour is better than a wash that never starts.
_PATIENCE_S = HOUR


class SystemClock:
    def now(self) -> Instant:
        return int(time.time())

    def monotonic(self) -> float:
        return time.monotonic()

    def boot_id(self) -> str:
        path = Path("/proc/sys/kernel/random/boot_id")
        return path.read_text(encoding="ascii").strip() if path.exists() else ""

    def synchronized(self) -> bool:
        return Path("/run/systemd/timesync/synchronized").exists()


class ClockMonitor:
    def __init__(self, clock: Clock, last_tick: Instant | None) -> None:
        self._clock = clock
        self._offset_s = clock.now() - clock.monotonic()
        self._latest = last_tick or 0
        self._doubted_s: float | None = None

    @property
    def trusted(self) -> bool:
        return self._doubted_s is None

    def read(self) -> tuple[Instant, int]:
        """The time, and by how many seconds the clock has been set since the last reading."""
        now, monotonic_s = self._clock.now(), self._clock.monotonic()
        jump_s = round(now - monotonic_s - self._offset_s)
        jump_s = jump_s if abs(jump_s) > _JUMP_S else 0
        self._offset_s = now - monotonic_s
        if self._doubted_s is None and now < self._latest - _JUMP_S:
            self._doubted_s = monotonic_s
        if self._doubted_s is not None and (
            self._clock.synchronized()
            or (jump_s > 0 and now >= self._latest)
            or monotonic_s - self._doubted_s >= _PATIENCE_S
        ):
            self._doubted_s = None
        if self.trusted:
            self._latest = now
        return now, jump_s
