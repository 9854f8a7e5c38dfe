"""Scores the models on the latest days, which are held out from training."""

from dataclasses import dataclass

import numpy as np

from edge.domain.time import HOUR, Floats, Instant
from edge.forecast.features import Features
from edge.forecast.hours import MOST_DAYS, Hours
from edge.forecast.models import NETWORK, Model, simple_models

LEAST_DAYS = 3


@dataclass(frozen=True)
class Score:
    """`r2` is None where the truth never varied, and `relative` (RMSE over the mean) where it was zero."""

    mae_kw: float
    rmse_kw: float
    r2: float | None
    relative: float | None

    @classmethod
    def of(cls, forecast_kw: Floats, true_kw: Floats) -> "Score":
        error_kw = forecast_kw - true_kw
        rmse_kw = float(np.sqrt(np.square(error_kw).mean()))
        spread_kw, size_kw = float(true_kw.std()), float(np.abs(true_kw).mean())
        return cls(
            float(np.abs(error_kw).mean()),
            rmse_kw,
            1 - (rmse_kw / spread_kw) ** 2 if spread_kw > 1e-6 else None,
            rmse_kw / size_kw if size_kw > 1e-6 else None,
        )


@dataclass(frozen=True)
class Backtest:
    start: Instant
    end: Instant
    days: int
    scores: dict[str, Score]

    @property
    def best(self) -> str:
        return min(self.scores, key=lambda name: self.scores[name].rmse_kw)


def first_test_day(hours: Hours, most_days: int = MOST_DAYS) -> int | None:
    """The first held-out day: the last third of the measured days is held out. None with too few days."""
    days = hours.measured_days()
    return int(days[-min(len(days) // LEAST_DAYS, most_days)]) if len(days) >= LEAST_DAYS else None


def run_backtest(hours: Hours, first_day: int, network: Model | None) -> Backtest:
    """Each day from `first_day` on is forecast at its first midnight. The network must not have seen them."""
    models = simple_models(Features.for_training(hours), first_day) | ({NETWORK: network} if network else {})
    features = Features.of(hours, hours.midnights())
    rows = np.flatnonzero(np.isfinite(hours.kw) & (hours.day >= first_day))
    return Backtest(
        hours.start + HOUR * int(rows[0]),
        hours.start + HOUR * (int(rows[-1]) + 1),
        int(np.count_nonzero(hours.measured_days() >= first_day)),
        {name: Score.of(model(features)[rows], hours.kw[rows]) for name, model in models.items()},
    )
