"""Estimates of prices and CO2 that are not published, or that could not be fetched."""

import numpy as np

from edge.domain.series import Series
from edge.domain.time import DAY, Floats, Ints

HISTORY_DAYS = 28
_DAYS_AVERAGED = 7


def estimate(known: Series, times: Ints, fallback: float) -> Floats:
    """The mean of that time of day over the last week that is known, however long ago it was."""
    if not len(known):
        return np.full(len(times), fallback, dtype=float)
    days_past_end = np.maximum((times - known.ends[-1]) // DAY, 0)
    earlier = known.at((times - days_past_end * DAY)[:, None] - DAY * np.arange(1, _DAYS_AVERAGED + 1))
    counts = np.isfinite(earlier).sum(axis=1)
    means = np.nansum(earlier, axis=1) / np.maximum(counts, 1)
    return np.asarray(np.where(counts > 0, means, known.values.mean()))


def weeks_before(known: Series, times: Ints) -> Ints:
    """Maps `times` onto the last known weeks, at most four. Averaging the weeks would flatten their peaks."""
    if not len(known):
        return times
    period_s = 7 * DAY * min(max(int(known.ends[-1] - known.starts[0]) // (7 * DAY), 1), 4)
    return np.asarray(times - np.maximum((times - known.ends[-1]) // period_s + 1, 1) * period_s)
