"""The models that need numpy alone: the light one, and the two naive ones that it has to beat."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from edge.domain.time import Floats
from edge.forecast.features import Features

LIGHT, NETWORK, YESTERDAY, LAST_WEEK = "light", "network", "yesterday", "last_week"
TITLES = {
    LIGHT: "the light model",
    NETWORK: "the neural network",
    YESTERDAY: "same as yesterday",
    LAST_WEEK: "same as last week",
}

# The ridge penalty, as a number of hours in which no feature mattered. It stops a short history overfitting.
_RIDGE_HOURS = 48


class Model(Protocol):
    def __call__(self, features: Features, /) -> Floats:
        """The kW of each hour."""


@dataclass(frozen=True, eq=False)
class Light:
    """A ridge regression. With nothing to learn from, it gives the usual value for the time of day."""

    weights: Floats

    @classmethod
    def fit(cls, features: Features, before_day: int) -> "Light":
        rows = np.isfinite(features.hours.kw) & (features.hours.day < before_day)
        shifts_kw, target_kw = features.shifts_kw[:, rows], (features.hours.kw - features.usual_kw)[rows]
        ridge = _RIDGE_HOURS * np.square(target_kw).sum() / max(len(target_kw), 1) + 1e-6
        # einsum, since a matrix product would make BLAS take its buffers and threads.
        products = np.einsum("it,jt->ij", shifts_kw, shifts_kw) + ridge * np.eye(len(shifts_kw))
        return cls(np.linalg.solve(products, np.einsum("it,t->i", shifts_kw, target_kw)).astype(float))

    def __call__(self, features: Features) -> Floats:
        return features.shifted(np.einsum("i,it->t", self.weights, features.shifts_kw))


def simple_models(features: Features, before_day: int) -> dict[str, Model]:
    return {
        LIGHT: Light.fit(features, before_day),
        YESTERDAY: lambda features: features.yesterday_kw,
        LAST_WEEK: lambda features: features.last_week_kw,
    }
