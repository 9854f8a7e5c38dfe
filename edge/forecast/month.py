"""The peak that is worth defending this month: from the month-ahead LP, or else judged from past days.

A day's plan cannot see the rest of the month. By itself, it buys costly energy to flatten a peak that a
later day will exceed anyway, and it moves so much to the cheap hours that later jobs do not fit there.
A yearly charge is treated alike, with the year in place of the month.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.bill import Rates
from edge.domain.crowding import Crowding
from edge.domain.peaks import PeakMeter
from edge.domain.tariff import PeakCharge
from edge.domain.time import DAY, Floats

# Both are below 1. Otherwise plans would fill up to an old peak that was too high, and it would never fall.
_SHARE_OF_EARLIER_DAY = 0.96
_SHARE_OF_LAST_MONTH = 0.9
_DAYS_TO_JUDGE_A_MONTH = 14
# A kW above the level may yet be passed by later days, so it is priced at only part of the fee.
_SHARE_OF_FEE = 0.3
# Later jobs can be moved too, so an excess that they are expected to cause is priced at a small part of the
# fee. That part shrinks in a quieter room, where the jobs may not come at all.
_SHARE_OF_FEE_FOR_LATER = 0.1
_RUNS_OF_A_BUSY_DAY = 32
# Later load comes in lumps. A quiet or a busy day differs from the mean by sqrt(_LUMP_KW * mean).
_LUMP_KW = 0.4


def defended_kw(
    days_kw: Sequence[float], share_left: float, last_month_kw: Sequence[float], top: int
) -> float:
    """The highest peak that is likely to end up outside the month's `top` days, and so costs nothing.

    If days are alike, the k-th highest of n is passed by a coming day with the chance k / (n + 1).
    """
    ranked, days = sorted(days_kw, reverse=True), len(days_kw)
    days_left = (days + 1) * share_left / max(1 - share_left, 1 / 31)
    levels = [
        _SHARE_OF_EARLIER_DAY * kw
        for k, kw in enumerate(ranked, 1)
        if k - 1 + days_left * k / (days + 1) >= top
    ]
    if len(last_month_kw) >= max(_DAYS_TO_JUDGE_A_MONTH, top):
        levels.append(_SHARE_OF_LAST_MONTH * sorted(last_month_kw)[-top])
    return max(levels, default=0.0)


def free_levels_kw(rates: Rates, zone: ZoneInfo, last_month: Sequence[PeakMeter]) -> list[float]:
    """For each peak charge, the peak that costs nothing. `last_month` has their meters a month ago."""
    now = rates.grid.start

    def share_left(charge: PeakCharge) -> float:
        begin, end = charge.period_start(now, zone), charge.period_start(now, zone, 1)
        return max(end - now - DAY / 2, 0) / (end - begin)

    return [
        defended_kw(
            meter.periods[0].past_kw,
            share_left(meter.charge),
            before.periods[0].past_kw if before.periods else (),
            meter.charge.top,
        )
        if meter.charge.period != "day" and meter.periods
        else 0.0
        for meter, before in zip(rates.meters, last_month, strict=True)
    ]


def month_aware(rates: Rates, levels_kw: Sequence[float], later_kw: Floats, runs_a_day: float) -> Rates:
    """Rates to plan by, not to bill by."""
    share_for_later = _SHARE_OF_FEE_FOR_LATER * math.sqrt(min(runs_a_day / _RUNS_OF_A_BUSY_DAY, 1))
    meters = []
    for meter, free_kw in zip(rates.meters, levels_kw, strict=True):
        if meter.charge.period == "day" or not meter.periods:
            meters.append(meter)
            continue
        freed = _free_up_to(meter, free_kw)
        meters.append(replace(freed, factor=meter.factor * _SHARE_OF_FEE))
        if later_kw.any():
            meters.append(_crowding(freed, later_kw, share_for_later))
    return replace(rates, meters=tuple(meters))


def _crowding(meter: PeakMeter, later_kw: Floats, share_of_fee: float) -> Crowding:
    """Prices each interval's excess over the free level, as the mean of a quiet, a usual and a busy day."""
    charge, expected_kw = meter.charge, meter.means_kw(later_kw) - meter.metered_kw
    free_kw = max(charge.minimum_kw, sorted(meter.periods[0].past_kw)[-charge.top])
    free_by_row_kw, shares = np.zeros((2, len(expected_kw)))
    for period in meter.periods:
        for day in period.days:
            free_by_row_kw[day.rows], shares[day.rows] = max(free_kw, day.floor_kw), period.share
    days_kw = expected_kw[:, None] + np.sqrt(_LUMP_KW * np.maximum(expected_kw, 0))[:, None] * (-1, 0, 1)
    # Short intervals pay by their length, or a crowded hour would be paid for several times.
    hours = min(charge.interval_minutes / 60, 1)
    fee_per_kw = share_of_fee * meter.factor * charge.slope(free_kw) / charge.top * hours
    return Crowding(
        **vars(replace(meter, periods=())),
        thresholds_kw=free_by_row_kw[:, None] - days_kw,
        fees_per_kw=shares * fee_per_kw / days_kw.shape[1],
    )


def defending(rates: Rates, levels_kw: Sequence[float]) -> Rates:
    """The month's peak is free up to the level that is defended, and costs its full fee above that."""
    meters = [
        _free_up_to(meter, level_kw) if meter.charge.period != "day" and meter.periods else meter
        for meter, level_kw in zip(rates.meters, levels_kw, strict=True)
    ]
    return replace(rates, meters=tuple(meters))


def _free_up_to(meter: PeakMeter, level_kw: float) -> PeakMeter:
    month, *later = meter.periods
    month = replace(month, past_kw=month.past_kw + (level_kw,) * meter.charge.top)
    # If only the lowest of the top days is billed, any one day looks free, and all days would use that.
    charge = meter.charge.model_copy(update={"billed": "mean"})
    return replace(meter, charge=charge, periods=(month, *later))
