"""Keeps forecasts of the building's load and solar power up to date, using the model with the least error at
this site.
"""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from edge.control.background import Executor
from edge.control.inputs.load_history import History
from edge.domain.series import Series
from edge.domain.signals import Signal, unit_of
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, MINUTE, Instant
from edge.forecast.backtest import Backtest, first_test_day, run_backtest
from edge.forecast.child import in_child
from edge.forecast.features import Features
from edge.forecast.hours import Hours, Quantity
from edge.forecast.models import LIGHT, NETWORK, TITLES, Model, simple_models
from edge.forecast.network import LEAST_DAYS, Network, can_train
from edge.planning.assets.pv import PV
from edge.store.store import Store

log = logging.getLogger(__name__)

T = TypeVar("T")

_AHEAD_HOURS = 50  # Enough to still cover two days when the next forecast is due.
_BACKTEST_DAYS = 14
_STORED_S = 365 * DAY
_TRAINING_S = 10 * MINUTE
_WEATHER: tuple[Signal, ...] = ("temperature", "radiation")
_NAMES = {"load": "The load", "pv": "Solar power"}


@dataclass(frozen=True)
class _Trained:
    """A neural network that was trained only on data from before `unseen_from`."""

    network: Network
    unseen_from: Instant


@dataclass(frozen=True)
class _Choice:
    name: str
    model: Model
    backtest: Backtest | None

    @property
    def error(self) -> float | None:
        return self.backtest.scores[self.name].relative if self.backtest else None


@dataclass(frozen=True)
class _Forecasts:
    """One round of forecasts. `days` is the longest measured history among the quantities."""

    choices: Mapping[Quantity, _Choice] = field(default_factory=dict)
    series: Mapping[str, Series] = field(default_factory=dict)
    days: int = 0


class Forecaster:
    """Forecasts in the background.

    `series` and `errors` get the keys `load` and `pv` once those are known. With no `database`, no neural
    network is trained.
    """

    def __init__(
        self, site: Site, database: Path | None, executor: Executor, wake: Callable[[], None]
    ) -> None:
        self.series: Mapping[str, Series] = {}
        self.errors: Mapping[str, float] = {}
        self._zone, self._country = site.zone, site.tariff.holidays
        self._database, self._executor, self._wake = database if can_train() else None, executor, wake
        self._latest, self._networks, self._training_fault = _Forecasts(), dict[Quantity, _Trained](), ""
        self._forecasting: Future[_Forecasts] | None = None
        self._training: Future[dict[Quantity, _Trained]] | None = None
        self._forecast_for: object = None
        self._chosen_on: int | None = None
        self._trained_on: int | None = None

    @property
    def summary(self) -> str:
        told = [_told(quantity, choice) for quantity, choice in self._latest.choices.items()]
        return (
            " ".join(told or ["Nothing is forecast until a load has been measured."]) + self._training_fault
        )

    def update(self, now: Instant, history: History, weather: Mapping[Signal, Series]) -> None:
        if not (len(history.other_kw) or PV in history.flows_kw or self.series):
            return
        if self._training and self._training.done():
            self._take_networks(self._training)
        # Forecast each hour, and again when the weather first arrives, which may be just after start-up.
        occasion = (now // HOUR, [bool(len(weather.get(signal, ()))) for signal in _WEATHER])
        if self._forecasting is None and occasion != self._forecast_for:
            kept = self._latest.choices if self._chosen_on == now // DAY else {}
            self._forecast_for, self._chosen_on = occasion, now // DAY
            self._forecasting = self._begin(
                partial(self._forecast, now, history, dict(weather), kept, self._networks)
            )
        if self._forecasting and self._forecasting.done():
            self._take_forecasts(self._forecasting)
            self._train_if_due(now)

    def _begin(self, work: Callable[[], T]) -> Future[T]:
        future = self._executor(work)
        future.add_done_callback(lambda _: self._wake())
        return future

    def _forecast(
        self,
        now: Instant,
        history: History,
        weather: Mapping[Signal, Series],
        kept: Mapping[Quantity, _Choice],
        networks: Mapping[Quantity, _Trained],
    ) -> _Forecasts:
        choices, series, days = dict[Quantity, _Choice](), dict[str, Series](), 0
        for quantity, kw in _measured(history.other_kw, history.flows_kw).items():
            hours = Hours.of(quantity, kw, weather, self._zone, self._country, now, _AHEAD_HOURS)
            if np.isnan(hours.kw).all():
                continue
            choice = kept.get(quantity)
            if not (choice and choice.backtest):
                choice = _choose(hours, networks.get(quantity))
            features = Features.of(hours, np.minimum(np.arange(len(hours)), len(hours) - _AHEAD_HOURS))
            series[quantity] = Series.regular(
                now // HOUR * HOUR, HOUR, choice.model(features)[-_AHEAD_HOURS:]
            )
            choices[quantity], days = choice, max(days, len(hours.measured_days()))
        return _Forecasts(choices, series, days)

    def _take_forecasts(self, forecasting: Future[_Forecasts]) -> None:
        self._forecasting = None
        try:
            self._latest = forecasting.result()
        except Exception:  # Planning works without forecasts, so the loop goes on.
            log.exception("Cannot forecast")
            self._latest = _Forecasts()
        self.series = self._latest.series
        self.errors = {name: one.error for name, one in self._latest.choices.items() if one.error is not None}

    def _train_if_due(self, now: Instant) -> None:
        due = self._training is None and self._trained_on != now // DAY
        if due and self._database and self._latest.days >= LEAST_DAYS + _BACKTEST_DAYS:
            work = partial(_train, self._database, self._zone, self._country, now)
            self._trained_on, self._training = now // DAY, self._begin(lambda: in_child(work, _TRAINING_S))

    def _take_networks(self, training: Future[dict[Quantity, _Trained]]) -> None:
        self._training = self._forecast_for = self._chosen_on = None
        try:
            self._networks, self._training_fault = training.result(), ""
        except Exception as error:
            log.warning("Cannot train the neural network: %s", error)
            self._networks, self._training_fault = {}, f" The neural network could not be trained: {error}."


def stored_hours(store: Store, zone: ZoneInfo, country: str | None, now: Instant) -> list[Hours]:
    """The last year of each quantity that the site measures."""
    span = (now - _STORED_S, now)
    weather = {signal: store.values(signal, unit_of(signal, ""), *span) for signal in _WEATHER}
    measured = _measured(store.other_kw(*span), store.flows_kw(*span))
    return [Hours.of(quantity, kw, weather, zone, country, now) for quantity, kw in measured.items()]


def _measured(other_kw: Series, flows_kw: Mapping[str, Series]) -> dict[Quantity, Series]:
    drawn = flows_kw.get(PV, Series.of())
    both: dict[Quantity, Series] = {
        "load": other_kw,
        "pv": replace(drawn, values=np.maximum(-drawn.values, 0)),
    }
    return {quantity: kw for quantity, kw in both.items() if len(kw)}


def _train(database: Path, zone: ZoneInfo, country: str | None, now: Instant) -> dict[Quantity, _Trained]:
    with closing(Store(database, read_only=True)) as store:
        stored = stored_hours(store, zone, country, now)
    return {
        hours.quantity: _Trained(network, hours.time_of(day))
        for hours in stored
        if (day := first_test_day(hours, _BACKTEST_DAYS)) and (network := Network.train(hours, day))
    }


def _choose(hours: Hours, trained: _Trained | None) -> _Choice:
    day, models = (
        first_test_day(hours, _BACKTEST_DAYS),
        simple_models(Features.for_training(hours), len(hours)),
    )
    if day is None:
        return _Choice(LIGHT, models[LIGHT], None)
    if trained and trained.unseen_from <= hours.time_of(day):
        models[NETWORK] = trained.network
    backtest = run_backtest(hours, day, models.get(NETWORK))
    return _Choice(backtest.best, models[backtest.best], backtest)


def _told(quantity: Quantity, choice: _Choice) -> str:
    title = TITLES[choice.name]
    used = f"{_NAMES[quantity]} is forecast {'by' if choice.name in (LIGHT, NETWORK) else 'as the'} {title}"
    if not choice.backtest:
        return f"{used}; its error is not measured yet."
    days, mae_kw = choice.backtest.days, choice.backtest.scores[choice.name].mae_kw
    span = "the last day" if days == 1 else f"the last {days} days"
    return f"{used}, which was off by {mae_kw:.2f} kW on average over {span}."
