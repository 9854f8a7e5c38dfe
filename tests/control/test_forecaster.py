import subprocess
import sys
from concurrent.futures import Future
from contextlib import closing

import numpy as np
import pytest

from edge.control.background import at_once
from edge.control.inputs.forecasts import Forecaster
from edge.control.inputs.load_history import History
from edge.domain.series import Series
from edge.domain.signals import Batch
from edge.domain.site import Site
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, HOUR, MINUTE, SLOT
from edge.forecast.arrivals import Arrivals
from edge.store.store import Changes, Store
from tests.forecast.buildings import START, ZONE, hourly, load_kw, sunshine

SITE = Site("test", "Test", ZONE, "SEK", {}, {}, Tariff())


def history(kw=(), pv_kw=None):
    return History(Series.of(), hourly(kw), Arrivals(), None, {} if pv_kw is None else {"pv": hourly(-pv_kw)})


def forecast(days, *measured, weather=None, database=None):
    forecaster = Forecaster(SITE, database, at_once, lambda: None)
    for _ in range(2):
        forecaster.update(START + round(days * DAY), history(*measured), weather or {})
    return forecaster


def test_it_works_hourly_and_not_at_all_with_no_history():
    begun = []
    forecaster = Forecaster(SITE, None, lambda work: begun.append(work) or at_once(work), lambda: None)
    forecaster.update(START, history(), {})
    assert (begun, forecaster.series, forecaster.errors) == ([], {}, {})
    for now in range(START + DAY, START + DAY + 3 * HOUR, MINUTE):
        forecaster.update(now, history(load_kw(1)), {})
        assert forecaster.series["load"].starts[0] <= now <= forecaster.series["load"].ends[-1] - 2 * DAY
    assert len(begun) == 3


def test_the_loop_does_not_wait_and_outlives_a_failure():
    pending, woken = [Future(), Future()], []
    futures = iter(pending)
    forecaster = Forecaster(SITE, None, lambda work: next(futures), lambda: woken.append(True))
    for hour in (24, 25, 26):
        forecaster.update(START + hour * HOUR, history(load_kw(1)), {})
    pending[0].set_exception(MemoryError())
    for _ in range(2):
        forecaster.update(START + 26 * HOUR, history(load_kw(1)), {})
    assert (woken, forecaster.series, list(futures)) == ([True], {}, [])


def test_one_hour_is_enough_for_a_forecast_but_not_for_an_error():
    forecaster = forecast(1 / 24, [7.0])
    assert forecaster.series["load"].values == pytest.approx(7)
    assert (list(forecaster.series), forecaster.errors) == (["load"], {})
    assert "not measured yet" in forecaster.summary


def test_both_days_ahead_follow_the_calendar_and_the_sunshine():
    light = sunshine(35)
    forecaster = forecast(33, load_kw(33), light[: 33 * 24] / 100, weather={"radiation": hourly(light)})
    assert forecaster.series["load"].values[:48] == pytest.approx(load_kw(35, noise_kw=0)[-48:], abs=2)
    assert forecaster.series["pv"].values[:48] == pytest.approx(light[-48:] / 100, abs=0.3)
    assert 0.08 < forecaster.errors["load"] < 0.13
    assert forecaster.errors["pv"] < 0.05
    assert forecaster.summary.count("by the light model") == 2


def test_a_naive_model_is_used_where_it_does_best():
    week_kw = np.random.default_rng(4).uniform(0, 20, 7 * 24)
    forecaster = forecast(21, np.tile(week_kw, 3))
    assert forecaster.series["load"].values[:48] == pytest.approx(week_kw[:48], abs=1e-5)
    assert "same as last week, which was off by 0.00 kW on average over the last 7 days" in forecaster.summary


def test_a_clock_that_is_set_back_before_all_history_leaves_no_forecast():
    forecaster = forecast(5, load_kw(5))
    forecaster.update(START - 400 * DAY, history(load_kw(5)), {})
    assert (forecaster.series, forecaster.errors) == ({}, {})


def test_a_network_from_the_child_is_used_where_it_does_best(tmp_path):
    outdoor_c = np.repeat(np.random.default_rng(3).uniform(-10, 10, 45), 24)
    kw = load_kw(45, noise_kw=0.2) + (15 - outdoor_c) * (np.arange(45 * 24) % 24 < 12)
    slots = dict(zip(range(START, START + 43 * DAY, SLOT), np.repeat(kw, 12).tolist(), strict=False))
    with closing(Store(tmp_path / "a.db")) as store:
        told = Batch("temperature", "°C", "open-meteo", hourly(outdoor_c))
        store.commit(Changes(load_kw=slots, other_kw=slots, values=[told]))
        light, network = (
            forecast(43, kw[: 43 * 24], weather={"temperature": told.series}, database=database)
            for database in (None, store.path)
        )
    assert "by the neural network" in network.summary
    off_kw = [np.abs(one.series["load"].values[:48] - kw[-48:]).mean() for one in (network, light)]
    assert off_kw[0] < off_kw[1]


def test_a_failing_child_leaves_the_light_model(tmp_path):
    forecaster = forecast(43, load_kw(43), database=tmp_path / "missing.db")
    assert "by the light model" in forecaster.summary
    assert "could not be trained" in forecaster.summary
    assert "load" in forecaster.series


def test_the_service_imports_nothing_heavy_for_it():
    heavy = "{'sklearn', 'scipy', 'numpy.random'} & {*sys.modules}"
    code = f"import sys, edge.control.inputs.forecasts; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
