from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.time import DAY, parse_instant
from edge.feeds.generated import GeneratedCo2, GeneratedPrices

ZONE = ZoneInfo("Europe/Stockholm")
T0 = parse_instant("2026-01-01T00:00:00+01:00")


def hourly(kind, seed=0):
    return kind(ZONE, seed).fetch(T0, T0 + 60 * DAY).values.reshape(60, 24, 4).mean(axis=2)


@pytest.mark.parametrize("kind", [GeneratedPrices, GeneratedCo2])
@given(st.integers(0, 2 * DAY), st.integers(0, DAY))
def test_values_do_not_depend_on_the_span(kind, offset_s, length_s):
    span = T0 + offset_s, T0 + offset_s + length_s
    assert list(kind(ZONE).fetch(*span)) == list(kind(ZONE).fetch(T0, T0 + 3 * DAY).between(*span))


def test_prices_have_two_peaks_cheap_nights_and_some_cheap_middays():
    prices = hourly(GeneratedPrices)
    assert all(prices[:, 3] < prices[:, 8]) and all(prices[:, 3] < prices[:, 18])
    assert 5 < sum(prices[:, 13] < prices[:, 3]) < 45
    assert -0.02 < prices.min() < prices.max() < 0.35
    assert not np.array_equal(prices, hourly(GeneratedPrices, seed=1))


def test_the_cheapest_hour_is_often_not_the_cleanest():
    prices, grams = hourly(GeneratedPrices), hourly(GeneratedCo2)
    assert sum(abs(prices.argmin(axis=1) - grams.argmin(axis=1)) > 3) > 20
    assert 15 < grams.min() < grams.max() < 90
