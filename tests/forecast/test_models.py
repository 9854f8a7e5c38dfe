import os
import time
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, SLOT, parse_instant
from edge.forecast.backtest import Score, first_test_day, run_backtest
from edge.forecast.child import ChildError, in_child
from edge.forecast.features import Features
from edge.forecast.hours import Hours
from edge.forecast.models import simple_models
from edge.forecast.network import Network
from tests.forecast.buildings import START, ZONE, hourly, load_kw, sunshine

SPRING, AUTUMN = parse_instant("2026-03-16T00:00:00+01:00"), parse_instant("2026-10-12T00:00:00+02:00")


def hours_of(kw, quantity="load", start=START, country=None, **weather):
    weather = {signal: hourly(values, start).where(np.isfinite(values)) for signal, values in weather.items()}
    measured = hourly(kw, start).where(np.isfinite(kw))
    return Hours.of(quantity, measured, weather, ZONE, country, start + len(kw) * HOUR)


def errors_kw(hours, network=None):
    backtest = run_backtest(hours, first_test_day(hours), network)
    return {name: score.rmse_kw for name, score in backtest.scores.items()}


def forecasts(hours, before_day):
    features = Features.of(hours, hours.midnights())
    models = simple_models(Features.for_training(hours), before_day)
    return {name: model(features) for name, model in models.items()}


def test_the_scores_are_those_worked_out_by_hand():
    score = Score.of(np.array([2.0, 2.0, 9.0]), np.array([2.0, 4.0, 6.0]))
    assert (score.mae_kw, score.rmse_kw**2, score.r2) == pytest.approx((5 / 3, 13 / 3, 1 - 13 / 8))
    assert score.relative == pytest.approx(score.rmse_kw / 4)
    assert Score.of(np.ones(3), np.zeros(3)) == Score(1, 1, None, None)


def test_an_hour_is_the_mean_of_its_slots_if_half_of_them_are_known():
    slots = Series.regular(START, SLOT, np.arange(36.0)).where(np.isin(np.arange(36), np.r_[0:18, 24:29]))
    hours = Hours.of("load", slots, {}, ZONE, None, START + 3 * HOUR)
    np.testing.assert_array_equal(hours.kw, [5.5, 14.5, np.nan])


def test_the_naive_models_repeat_a_day_and_a_week_and_step_over_a_gap():
    kw = np.arange(17 * 24.0)
    kw[15 * 24 + 3] = kw[9 * 24 + 3] = np.nan
    found = forecasts(hours_of(kw), 10)
    assert found["yesterday"][16 * 24 + 2 :][:2].tolist() == [15 * 24 + 2, 14 * 24 + 3]
    assert found["last_week"][16 * 24 + 2 :][:2].tolist() == [9 * 24 + 2, 2 * 24 + 3]


def test_the_light_model_beats_both_naive_ones_on_a_noisy_week():
    errors = errors_kw(hours_of(load_kw(45)))
    assert errors["light"] < 0.9 * errors["last_week"] < errors["yesterday"]


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_the_evening_peak_follows_the_wall_clock_and_the_sun_does_not(start):
    kw = load_kw(15, start, noise_kw=0)
    for found in forecasts(hours_of(kw, start=start), 13).values():
        assert found[-22:].argmax() == kw[-22:].argmax()
    sun_kw = np.tile(sunshine(1), 15) / 100
    for found in forecasts(hours_of(sun_kw, "pv", start), 13).values():
        assert found[-48:] == pytest.approx(sun_kw[-48:], abs=0.05)


def test_a_public_holiday_is_forecast_like_a_weekend():
    start = parse_instant("2026-04-09T00:00:00+02:00")  # Five weeks before Ascension Day.
    kw = load_kw(36, start, noise_kw=0)
    plain, holiday = (
        forecasts(hours_of(kw, start=start, country=country), 20)["light"][-12] for country in (None, "SE")
    )
    assert holiday > plain + 2


def test_forecast_sunshine_tells_the_solar_power_and_a_hole_in_it_does_no_harm():
    light = sunshine(21)
    holed = np.where(np.arange(len(light)) // 24 % 5 == 2, np.nan, light)
    full, partly, none = (
        errors_kw(hours_of(light / 100, "pv", radiation=one))["light"]
        for one in (light, holed, light * np.nan)
    )
    assert full < 0.1 * none
    assert full < partly < none


def test_forecast_cold_tells_the_load_of_a_heated_building():
    outdoor_c = np.repeat(np.random.default_rng(3).uniform(-10, 10, 30), 24)
    kw = load_kw(30) + 0.8 * (15 - outdoor_c)
    assert errors_kw(hours_of(kw, temperature=outdoor_c))["light"] < 0.5 * errors_kw(hours_of(kw))["light"]


@given(
    st.sampled_from(["load", "pv"]),
    st.sampled_from([START, SPRING + 10 * DAY, AUTUMN + 10 * DAY]),
    st.integers(1, 8),
    st.floats(0, 0.95),
)
def test_no_forecast_depends_on_what_came_after_its_midnight(quantity, start, day, missing):
    random = np.random.default_rng(day)
    kw, light = (np.where(random.random(240) < missing, np.nan, random.uniform(0, 9, 240)) for _ in range(2))
    kw[0] = 1
    hours = hours_of(kw, quantity, start, radiation=100 * light, temperature=light)
    changed = np.where(hours.day >= day, random.uniform(-50, 50, 240), kw)
    other = forecasts(hours_of(changed, quantity, start, radiation=100 * light, temperature=light), day)
    for name, found in forecasts(hours, day).items():
        assert (found >= 0).all()
        assert found[hours.day == day] == pytest.approx(other[name][hours.day == day])


def test_the_network_learns_what_a_straight_line_cannot_and_only_from_earlier_days():
    outdoor_c = np.repeat(np.random.default_rng(3).uniform(-10, 10, 45), 24)
    kw = load_kw(45, noise_kw=0.2) + (15 - outdoor_c) * (np.arange(45 * 24) % 24 < 12)  # Heated until noon.
    hours = hours_of(kw, temperature=outdoor_c)
    spoilt = hours_of(np.where(hours.day < 30, kw, 1000), temperature=outdoor_c)
    errors = errors_kw(hours, Network.train(spoilt, 30))
    assert errors["network"] < 0.8 * errors["light"]
    assert Network.train(hours, 27) is None


@pytest.mark.parametrize(
    ("work", "timeout_s", "cause"),
    [
        (partial(time.sleep, 600), 0.2, "hung"),
        (partial(int, "x"), 60, "status 1: ValueError"),
        (partial(os._exit, 9), 60, "status 9"),
    ],
)
def test_a_child_that_hangs_or_fails_is_named_as_such(work, timeout_s, cause):
    with pytest.raises(ChildError, match=cause):
        in_child(work, timeout_s)
