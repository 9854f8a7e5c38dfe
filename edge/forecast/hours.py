"""A building's load or solar power hour by hour, beside the calendar and the weather."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.calendar import Calendar
from edge.domain.series import Series
from edge.domain.signals import Signal
from edge.domain.time import DAY, HOUR, Floats, Instant, Ints, local

Quantity: TypeAlias = Literal["load", "pv"]

# The weights in `Hours.usual` double as often as daily, and a float holds 1023 doublings.
MOST_DAYS = 730
SUNDAY = 7


@dataclass(frozen=True, eq=False)
class Hours:
    """One entry for each hour from `start` on, NaN where it is unknown. `day` counts from 0."""

    quantity: Quantity
    start: Instant
    kw: Floats
    outdoor_c: Floats
    sunshine_w_per_m2: Floats
    day: Ints
    hour: Ints
    weekday: Ints

    @classmethod
    def of(
        cls,
        quantity: Quantity,
        measured_kw: Series,
        weather: Mapping[Signal, Series],
        zone: ZoneInfo,
        country: str | None,
        now: Instant,
        ahead: int = 0,
    ) -> "Hours":
        """The whole hours before `now`, and `ahead` more. A public holiday counts as a Sunday."""
        until = now // HOUR * HOUR
        first = min([*measured_kw.starts[:1].tolist(), until - HOUR])
        start = max(first // HOUR * HOUR, until - MOST_DAYS * DAY)
        edges = np.arange(start, until + (ahead + 1) * HOUR, HOUR)
        times, nothing = edges[:-1], Series.of()
        if quantity == "pv":  # Solar power follows neither summer time nor holidays.
            moment, no_time = local(start, zone), timedelta()
            winter_s = int(((moment.utcoffset() or no_time) - (moment.dst() or no_time)).total_seconds())
            calendar = Calendar(times + winter_s, ZoneInfo("UTC"))
        else:
            calendar = Calendar(times, zone, country)
        return cls(
            quantity,
            start,
            np.where(times < until, _means(measured_kw, edges), np.nan),
            _means(weather.get("temperature", nothing), edges),
            _means(weather.get("radiation", nothing), edges),
            calendar.day - calendar.day.min(),
            calendar.minute // 60,
            np.where(calendar.holiday, SUNDAY, calendar.weekday),
        )

    def __len__(self) -> int:
        return len(self.kw)

    def measured_days(self) -> Ints:
        """The days that have at least 12 measured hours."""
        return np.flatnonzero(np.bincount(self.day, np.isfinite(self.kw)) >= 12)

    def time_of(self, day: int) -> Instant:
        return self.start + HOUR * int(np.searchsorted(self.day, day))

    def midnights(self) -> Ints:
        """For each hour, the first hour of its day."""
        return np.searchsorted(self.day, self.day)

    def usual(self, values: Floats, half_life_days: float, kinds: Ints | None = None) -> Floats:
        """For each hour, the mean at that time on earlier days of its kind. Recent days count most."""
        table, kind_of_day = self._by_day(values, kinds)
        known = np.isfinite(table)
        weights = known * np.exp2(np.arange(len(table)) / half_life_days)[:, None]
        sums = np.stack((weights * np.where(known, table, 0), weights))
        for kind in set(kind_of_day.tolist()):
            days = kind_of_day == kind
            alike = sums[:, days]
            sums[:, days] = np.concatenate((0 * alike[:, :1], alike[:, :-1].cumsum(axis=1)), axis=1)
        means = np.divide(sums[0], sums[1], out=np.full(table.shape, np.nan), where=sums[1] > 0)
        return np.asarray(means[self.day, self.hour])

    def latest(self, values: Floats, step_days: int = 1) -> Floats:
        """For each hour, the value at that time `step_days` earlier, or further steps back over a gap."""
        table, _ = self._by_day(values, None)
        table = np.concatenate((np.full((step_days + -len(table) % step_days, 24), np.nan), table))
        steps = table.reshape(-1, step_days * 24)
        newest = np.maximum.accumulate(np.isfinite(steps) * np.arange(len(steps))[:, None])
        filled = np.take_along_axis(steps, newest, 0).reshape(-1, 24)
        return np.asarray(filled[self.day - self.day[-1] - 1 - step_days, self.hour])

    def _by_day(self, values: Floats, kinds: Ints | None) -> tuple[Floats, Ints]:
        """A row for each day and a column for each hour of the clock, and each day's kind."""
        days, known = int(self.day[-1]) + 1, np.isfinite(values)
        table, kind_of_day = np.full((days, 24), np.nan), np.zeros(days, dtype=np.int64)
        table[self.day[known], self.hour[known]] = values[known]
        kind_of_day[self.day] = 0 if kinds is None else kinds
        return table, kind_of_day


def fill_nan(values: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def _means(series: Series, edges: Ints) -> Floats:
    """The mean of each hour, or NaN where less than half of the hour is known."""
    known_hours = Series(series.starts, series.ends, np.ones(len(series))).totals(edges)
    means = series.totals(edges) / np.where(known_hours > 0.499, known_hours, np.nan)
    return np.round(means, 6)
