"""Whether the wall clock can be believed. A Pi has none of its own, and boots with a stale time."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from edge.domain.time import HOUR, MINUTE, Clock, Instant

_JUMP_S = MINUTE
# With no network nobody vouches for the clock. Past this, a wrong hour is better than no starts.
_PATIENCE_S = HOUR
_DRIFT_S = 5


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


@dataclass(frozen=True)
class Belief:
    """What is believed of the wall clock. The journal keeps it, so a restart ends no doubt."""

    offset_s: float  # The believed time, less the monotonic clock.
    was_synchronized: bool
    behind_since_s: float | None = None  # The Pi booted with a time from before its last tick.
    jumped_s: float | None = None  # When the clock made a jump that is not believed yet.
    jump_s: int = 0  # How far that jump went.
    guessed_s: float | None = None  # When a jump was believed that nobody vouched for.


class ClockMonitor:
    """The old time goes on after a jump, until NTP vouches for the new one or it has stood for an hour."""

    def __init__(self, clock: Clock, last_tick: Instant | None, belief: Belief | None) -> None:
        self._clock, self._last_tick = clock, last_tick or 0
        now, now_s = clock.now(), clock.monotonic()
        behind_since_s = now_s if now < self._last_tick - _JUMP_S else None
        self.belief = belief or Belief(now - now_s, clock.synchronized(), behind_since_s)

    @property
    def trusted(self) -> bool:
        """Whether timed starts may be given."""
        return self.belief.behind_since_s is None

    @property
    def is_settled(self) -> bool:
        """Whether the time is sure enough to take a reservation from somebody."""
        guessed_s = self.belief.guessed_s
        return self.trusted and (guessed_s is None or self._clock.monotonic() - guessed_s >= _PATIENCE_S)

    @property
    def fault(self) -> str | None:
        if not self.trusted:
            return "The clock has gone backwards. Timed starts wait until it is set."
        if self.belief.jumped_s is not None:
            return (
                "The clock has jumped. The room keeps its old time for an hour, unless NTP confirms the new."
            )
        return None

    def now(self) -> Instant:
        """The believed time. Unlike `read`, it takes no notice of a jump."""
        now, believed = self._clock.now(), round(self._clock.monotonic() + self.belief.offset_s)
        return now if abs(now - believed) <= _JUMP_S else believed

    def read(self) -> tuple[Instant, int]:
        """The believed time, and by how many seconds that has jumped since the last reading."""
        now, now_s, old = self._clock.now(), self._clock.monotonic(), self.belief
        jump_s, synchronized = round(now - now_s - old.offset_s), self._clock.synchronized()
        is_vouched = synchronized and not old.was_synchronized
        jumped_s = old.jumped_s if abs(jump_s - old.jump_s) <= _JUMP_S else None  # Another jump waits anew.
        new = replace(old, was_synchronized=synchronized, jumped_s=None)
        if abs(jump_s) <= _JUMP_S:
            new, jump_s = replace(new, offset_s=now - now_s) if abs(jump_s) > _DRIFT_S else new, 0
        elif is_vouched or not self.trusted or _has_lasted(jumped_s, now_s):
            new = replace(new, offset_s=now - now_s, guessed_s=None if synchronized else now_s)
        else:
            is_new = jumped_s is None
            new = replace(new, jumped_s=now_s, jump_s=jump_s) if is_new else replace(new, jumped_s=jumped_s)
            jump_s = 0
        if synchronized or (jump_s > 0 and now >= self._last_tick) or _has_lasted(old.behind_since_s, now_s):
            new = replace(new, behind_since_s=None)
        self.belief = new
        return self.now(), jump_s


def _has_lasted(since_s: float | None, now_s: float) -> bool:
    return since_s is not None and now_s - since_s >= _PATIENCE_S
