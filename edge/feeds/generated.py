"""Made-up prices and CO2 with the shape of a Nordic day, for the demo."""

import random
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, MINUTE, Floats, Instant, Ints, local

_STEP_S = 15 * MINUTE


@dataclass(frozen=True)
class _Generated:
    zone: ZoneInfo
    seed: int = 0
    name = "generated"

    def _quarters(self, start: Instant, end: Instant) -> tuple[Ints, Floats]:
        """When each quarter of the span starts, and the hour that the wall clock then shows."""
        times = np.arange(start - start % _STEP_S, end, _STEP_S, dtype=np.int64)
        moments = [local(time, self.zone) for time in times.tolist()]
        return times, np.array([moment.hour + moment.minute / 60 for moment in moments])

    def _drift(self, cause: str, times: Ints, period_s: int) -> Floats:
        """Between 0 and 1, gliding to a new draw each period. A draw depends only on its own time."""
        index, into_s = np.divmod(times, period_s)
        knots = np.union1d(index, index + 1)
        draws = np.array([random.Random(f"{self.seed} {cause} {knot}").random() for knot in knots.tolist()])
        before, after = draws[np.searchsorted(knots, index)], draws[np.searchsorted(knots, index + 1)]
        return np.asarray(before + (after - before) * into_s / period_s)


class GeneratedPrices(_Generated):
    """EUR per kWh."""

    def fetch(self, start: Instant, end: Instant) -> Series:
        times, hours = self._quarters(start, end)
        morning = _bump(hours, 8, 1.5) * (0.5 + self._drift("morning", times, DAY))
        evening = _bump(hours, 18.5, 2) * (0.7 + self._drift("evening", times, DAY))
        sun = _bump(hours, 13, 2) * np.clip(3 * self._drift("sun", times, DAY) - 1, 0, 1.1)
        level = 0.11 - 0.07 * self._drift("wind", times, 2 * DAY)
        shape = 1 + morning + evening - sun - 0.6 * _bump(hours, 3, 2.5)
        prices = level * shape + 0.012 * (self._drift("trade", times, 2 * _STEP_S) - 0.5)
        return Series(times, times + _STEP_S, prices.round(5))


class GeneratedCo2(_Generated):
    """Grams per kWh. Wind lowers it with the price; night imports raise it while the price is low."""

    def fetch(self, start: Instant, end: Instant) -> Series:
        times, hours = self._quarters(start, end)
        imports = 26 * _bump(hours, 2, 3) * self._drift("imports", times, DAY)
        level = 40 - 20 * self._drift("wind", times, 2 * DAY)
        grams = level + imports + 9 * _bump(hours, 18.5, 2) + 6 * self._drift("mix", times, 3 * HOUR)
        return Series(times, times + _STEP_S, grams.round(1))


def _bump(hours: Floats, peak_hour: float, width_hours: float) -> Floats:
    away = (hours - peak_hour + 12) % 24 - 12
    return np.exp(-0.5 * (away / width_hours) ** 2)
