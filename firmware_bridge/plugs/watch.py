"""What a plug's readings say of its machine, and when they say nothing."""

import math
from collections import deque

from firmware_bridge.box import Cycle
from firmware_bridge.cycles import STANDBY_W, CycleDetector

SILENT_S = 90
_MOST_UNTAKEN = 16


class Watch:
    """Follows one machine. A gap in the readings starts it anew, since anything may have happened.

    If the plug falls silent at low power, the clock ends the run. `running` is then False for
    `tell_end_s`, so that the controller sees the end, and after that the plug counts as lost.
    """

    def __init__(self, tell_end_s: float) -> None:
        self._tell_end_s = tell_end_s
        self._detector = CycleDetector()
        self._read_s, self._watts = -math.inf, 0.0
        self._ran_s = -math.inf
        self._idle_seen_s = math.inf  # Until then, low power may be a pause, and a run the rest of one.
        self._ended: deque[Cycle] = deque(maxlen=_MOST_UNTAKEN)
        self.is_blind = True
        self.expected_s: float | None = None  # The program's length, where a resident has chosen one.

    @property
    def running(self) -> bool | None:
        if self.is_blind or not (self._detector.running or self._idle_seen_s < math.inf):
            return None
        return self._detector.running

    @property
    def since_s(self) -> float | None:
        since_s = self._detector.since_s
        return since_s if self.running and since_s is not None and since_s >= self._idle_seen_s else None

    @property
    def is_lulled(self) -> bool:
        return bool(self.running) and self._detector.is_lulled

    def add(self, time_s: float, watts: float, *, supplied: bool) -> None:
        if time_s - self._read_s > SILENT_S:
            self._detector, self._idle_seen_s, self._ran_s = CycleDetector(), math.inf, -math.inf
        self._read_s, self._watts = time_s, watts if supplied else 0.0
        self._detector.expected_s = self.expected_s
        self._detector.add(time_s, watts)
        if not supplied:
            self._detector.cut_off()
        self._follow(time_s, supplied=supplied)

    def advance(self, now_s: float, *, present: bool) -> None:
        """`present` is False when the plug or the broker is known to be away."""
        fresh = now_s - self._read_s <= SILENT_S
        ending = self._watts <= STANDBY_W and (
            self._detector.running or now_s - self._ran_s <= self._tell_end_s
        )
        self.is_blind = not (present and (fresh or ending))
        if not self.is_blind:
            self._detector.expected_s = self.expected_s
            self._detector.advance(now_s)
            self._follow(now_s)

    def is_at_rest(self, now_s: float) -> bool:
        return self.running is False and self._detector.is_at_rest(now_s)

    def take(self) -> list[Cycle]:
        """The cycles that were seen from beginning to end, and all that were cut off."""
        return [self._ended.popleft() for _ in range(len(self._ended))]

    def _follow(self, time_s: float, *, supplied: bool = True) -> None:
        for cycle in self._detector.take():
            if cycle.cut_off or cycle.start_s >= self._idle_seen_s:
                self._ended.append(cycle)
            self._idle_seen_s = min(self._idle_seen_s, cycle.end_s)
        if self._detector.running:
            self._ran_s = time_s
        elif self._ran_s > -math.inf or not supplied or self._detector.is_at_rest(time_s):
            self._idle_seen_s = min(self._idle_seen_s, time_s)
