"""What the meter will show once the devices have followed their setpoints.

A meter shows a new setpoint seconds late. A guard that took each reading at its word would correct the
same excess several times, and then swing back.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.control.building.trimming import TOTAL
from edge.domain.time import Floats, Instant

# How fast the mean follows the readings, and how fast a high or a low reading is forgotten.
_MEAN_S, _MEMORY_S = 10, 30
# Once the meter shows all but this share of the changes, only this share is still awaited.
_ARRIVED = 0.1
# Currents are coarser than the power, so a line needs to show less once the total has shown the changes.
# It must show some, since many meters send their currents less often than their power.
_ARRIVED_ON_A_LINE = 0.5
# A jump of this size in the load hides which of our changes the meter already shows. The worst is then
# assumed: it shows none of the rises, and all of the falls that were ordered together with them.
_JUMP_KW = 1


class _Change(NamedTuple):
    shown_by: Instant
    size: Floats


class ExpectedMeter:
    """Each value is an array: the total kW, and then the amperes on L1, L2 and L3.

    `latest` follows each reading and `mean` is smoothed. `high` and `low` go out at once and return slowly.
    """

    def __init__(self, reading: Floats, now: Instant) -> None:
        self.latest = self.mean = self.high = self.low = reading
        self.time = now
        self._changes: list[_Change] = []

    def observe(self, reading: Floats, age_s: float, now: Instant) -> None:
        """Takes as a change in the load only what the changes still on their way cannot explain."""
        self._changes = [change for change in self._changes if change.shown_by > now - age_s]
        rises = sum((np.maximum(change.size, 0) for change in self._changes), np.zeros(len(reading)))
        falls = sum((np.minimum(change.size, 0) for change in self._changes), np.zeros(len(reading)))
        # Changes that cancel out would look as if they had arrived before either had.
        unexplained = abs(reading - self.latest) + 2 * np.minimum(rises, -falls)
        has_arrived = unexplained <= _ARRIVED * (rises - falls)
        if has_arrived[TOTAL]:
            has_arrived = unexplained <= _ARRIVED_ON_A_LINE * (rises - falls)
        awaited = np.where(has_arrived, _ARRIVED, 1)
        self._changes = [_Change(shown_by, size * awaited) for shown_by, size in self._changes]
        rises, falls = rises * awaited, falls * awaited
        if reading[TOTAL] + falls[TOTAL] > self.latest[TOTAL] + _JUMP_KW:
            self.latest = reading + rises + (falls if rises[TOTAL] < _JUMP_KW else 0)
        self.latest = np.clip(self.latest, reading + falls, reading + rises)
        elapsed_s, self.time = max(now - self.time, 0), now
        self.mean = self.latest + (self.mean - self.latest) * math.exp(-elapsed_s / _MEAN_S)
        kept = math.exp(-elapsed_s / _MEMORY_S)
        self.high = self.latest + np.maximum(self.high - self.latest, 0) * kept
        self.low = self.latest + np.minimum(self.low - self.latest, 0) * kept

    def expect(self, size: Floats, shown_by: Instant) -> None:
        """A setpoint has changed by that much."""
        self._changes.append(_Change(shown_by, size))
        self.latest, self.mean = self.latest + size, self.mean + size
        self.high, self.low = self.high + size, self.low + size
