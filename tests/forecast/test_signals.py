import numpy as np
import pytest

from edge.domain.series import Series
from edge.domain.time import DAY, HOUR
from edge.forecast.signals import estimate


@pytest.mark.parametrize("days_later", [0, 1, 400])
def test_an_hour_is_the_mean_of_that_hour_over_the_last_known_week(days_later):
    known = Series.regular(0, HOUR, [100 * day + hour for day in range(10) for hour in range(24)])
    times = (10 + days_later) * DAY + HOUR * np.arange(24)
    assert estimate(known, times, 0).tolist() == [600 + hour for hour in range(24)]


def test_an_hour_never_seen_is_the_mean_of_all():
    assert estimate(Series.regular(0, HOUR, [1, 3]), np.array([-HOUR, DAY + 5 * HOUR]), 0).tolist() == [2, 2]


def test_with_nothing_known_it_is_the_fallback():
    assert estimate(Series.of(), np.array([0, DAY]), 0.7).tolist() == [0.7, 0.7]
