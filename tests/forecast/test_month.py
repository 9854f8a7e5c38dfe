from dataclasses import replace

import numpy as np
import pytest

from edge.domain.bill import Rates
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, HOUR, Grid
from edge.forecast.arrivals import Arrivals
from edge.forecast.month import defended_kw, month_aware
from tests.rig import ZONE, at, hourly, reserved


def test_the_level_falls_back_as_the_month_runs_out():
    early, late = defended_kw([4, 9], 0.9, [], 3), defended_kw([9, 8, 7] + [4] * 26, 0.02, [], 3)
    assert 8 < early <= 9
    assert late <= 7


def test_a_new_month_begins_a_little_below_the_last():
    assert 0.8 * 7 < defended_kw([], 1.0, [9, 8, 7] + [4] * 27, 3) < 7
    assert defended_kw([], 1.0, [9, 8, 7], 3) == 0


def test_only_jobs_that_were_asked_for_later_in_the_day_are_expected():
    now, wash = at("2026-01-15 17:00"), reserved("w", "2026-01-15 23:00")
    times = [(now - 2 * DAY - HOUR, now - 2 * DAY + HOUR), (now - DAY + HOUR, now - DAY + 2 * HOUR)]
    arrivals = Arrivals.of([replace(wash, created_at=made, started_at=began) for made, began in times])
    assert arrivals.expected_kw(now, Grid(now, 4, HOUR)) == pytest.approx([0, 0, 0.5, 0])
    assert (arrivals.runs_a_day(now), Arrivals().runs_a_day(now)) == (1, 0)


def monthly_rates(hours, **charge):
    tariff = Tariff(peaks=[{"fee_per_kw": 50, "period": "month"} | charge])
    return Rates.lay(tariff, Grid(at("2026-01-15 17:00"), hours, HOUR), ZONE, hourly())


@pytest.mark.parametrize(("runs_a_day", "fee_per_kw"), [(8, 2.5), (32, 5), (300, 5)])
def test_a_busier_room_keeps_more_room_for_later_arrivals(runs_a_day, fee_per_kw):
    # Later jobs bring 1.5, 2.5 or 3.5 kW, and 6 kW is free.
    _, crowding = month_aware(monthly_rates(1), [6.0], np.array([2.5]), runs_a_day).meters
    costs = crowding.cost(np.array([[2.5], [3.5], [4.5], [5.5]]))
    assert costs == pytest.approx(fee_per_kw * np.array([0, 1 / 3, 1, 2]))


def test_each_crowded_hour_is_paid_for_and_not_only_the_highest():
    _, crowding = month_aware(monthly_rates(3), [6.0], np.array([2.5, 2.5, 0]), 32).meters
    assert crowding.cost(np.array([[4.5, 0, 6], [4.5, 4.5, 6]])) == pytest.approx([5, 10])


def test_no_room_is_kept_below_the_least_power_that_is_billed():
    _, crowding = month_aware(monthly_rates(1, minimum_kw=10), [6.0], np.array([2.5]), 32).meters
    assert crowding.cost(np.array([6.5])) == 0
