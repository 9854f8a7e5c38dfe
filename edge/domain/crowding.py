"""A made-up charge that plans pay for filling an interval which jobs not yet asked for may need."""

from dataclasses import dataclass

import numpy as np

from edge.domain.peaks import PeakMeter
from edge.domain.time import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Crowding(PeakMeter):
    """Unlike a real peak charge, it is paid in every row, and so it has no periods.

    A row pays its fee on the power above each of its thresholds.
    """

    thresholds_kw: Floats  # By [row, threshold].
    fees_per_kw: Floats

    def cost(self, means_kw: Floats) -> Floats:
        above_kw = np.maximum(means_kw[..., None] - self.thresholds_kw, 0).sum(axis=-1)
        return np.asarray(above_kw @ self.fees_per_kw)
