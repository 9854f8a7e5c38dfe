"""The neural network of Mohiti et al. scikit-learn trains it, and numpy alone runs it."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from edge.domain.time import Floats
from edge.forecast.features import Features
from edge.forecast.hours import SUNDAY, Hours, fill_nan

LEAST_DAYS = 28
_MEMBERS = 3
_NEURONS = 24
_PENALTY = 2.0
_EPOCHS = 30
_ISSUED_EVERY_HOURS = (17, 19, 23)


def can_train() -> bool:
    return find_spec("sklearn") is not None


@dataclass(frozen=True, eq=False)
class Network:
    """An ensemble of small networks, stored as one network whose hidden layer holds all their neurons."""

    scale_kw: float
    inward: Floats
    thresholds: Floats
    outward: Floats
    offset: float

    @classmethod
    def train(cls, hours: Hours, before_day: int) -> "Network | None":
        """None with too few days to learn from. Call it in a child process: scikit-learn is large."""
        if np.count_nonzero(hours.measured_days() < before_day) < LEAST_DAYS:
            return None
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        rows = np.isfinite(hours.kw) & (hours.day < before_day) & (hours.day > hours.measured_days()[0])
        training_sets = [Features.for_training(hours, every) for every in _ISSUED_EVERY_HOURS]
        target_kw = np.concatenate([(hours.kw - features.usual_kw)[rows] for features in training_sets])
        scale_kw = float(target_kw.std()) + 1e-6
        inputs = np.concatenate([_inputs(features, scale_kw)[rows] for features in training_sets])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # It is stopped early.
            members = [
                MLPRegressor(
                    hidden_layer_sizes=[_NEURONS],
                    alpha=_PENALTY,
                    learning_rate_init=0.003,
                    max_iter=_EPOCHS,
                    random_state=seed,
                ).fit(inputs, target_kw / scale_kw)
                for seed in range(_MEMBERS)
            ]
        return cls(
            scale_kw,
            np.hstack([one.coefs_[0] for one in members]),
            np.hstack([one.intercepts_[0] for one in members]),
            np.hstack([one.coefs_[1][:, 0] for one in members]) / _MEMBERS,
            float(np.mean([one.intercepts_[1] for one in members])),
        )

    def __call__(self, features: Features) -> Floats:
        inputs, shift = _inputs(features, self.scale_kw), np.full(len(features.hours), self.offset)
        # A neuron at a time, which takes far less of the service's memory.
        for inward, threshold, outward in zip(self.inward.T, self.thresholds, self.outward, strict=True):
            shift += outward * np.maximum(np.einsum("ti,i->t", inputs, inward) + threshold, 0)
        return features.shifted(shift * self.scale_kw)


def _inputs(features: Features, scale_kw: float) -> Floats:
    hours, angle = features.hours, 2 * np.pi * features.hours.hour / 24
    return np.column_stack(
        (
            *(features.shifts_kw / scale_kw),
            features.usual_kw / (5 * scale_kw),
            np.sin(angle),
            np.cos(angle),
            (hours.weekday >= SUNDAY - 1) & (hours.quantity == "load"),
            np.minimum(features.lead_hours / 24, 1),
            fill_nan((hours.outdoor_c - 10) / 10, 0.0),
            fill_nan((hours.sunshine_w_per_m2 - 150) / 300, 0.0),
        )
    )
