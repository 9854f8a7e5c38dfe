"""The inputs of every model: what is known of each hour at the time when its forecast is issued."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.domain.time import Floats, Ints
from edge.forecast.hours import SUNDAY, Hours, fill_nan

_USUAL_DAYS = 7
# Pairs of hours: the window in which a deviation from the usual is measured, and its decay time.
_DEVIATION_HOURS = ((1, 3), (3, 10), (24, 48))
_MOST_DEVIATION = 2.0
# Keeps the ratio of two dim hours near 1.
_TWILIGHT_W_PER_M2 = 10.0
_HEATING_BELOW_C, _COOLING_ABOVE_C = 15.0, 20.0
# These only bring the weather to the size of the other features. The weights are fitted.
_SHARE_PER_DEGREE, _SHARE_PER_W_PER_M2 = 0.05, 0.001


@dataclass(frozen=True, eq=False)
class Features:
    """`shifts_kw` has a row for each reason why an hour may differ from `usual_kw`."""

    hours: Hours
    lead_hours: Ints
    usual_kw: Floats
    shifts_kw: Floats
    yesterday_kw: Floats
    last_week_kw: Floats
    least_kw: Floats

    @classmethod
    def of(cls, hours: Hours, issued: Ints) -> "Features":
        """`issued` is, for each hour, the first hour that its forecast must not know."""
        kw, lead_hours = hours.kw, np.arange(len(hours)) - issued
        guess_kw = _first_guess_kw(hours, issued)
        seen_kw = _profile_kw(hours, lambda values: hours.usual(values, _USUAL_DAYS))
        usual_kw = fill_nan(seen_kw, guess_kw)
        profiles: list[Callable[[Floats], Floats]] = [
            hours.latest,
            lambda values: hours.usual(values, 2),
            lambda values: hours.usual(values, 21),
        ]
        if hours.quantity == "load":
            profiles += [
                lambda values: hours.usual(values, 14, (hours.weekday >= SUNDAY - 1).astype(np.int64)),
                lambda values: hours.usual(values, 28, hours.weekday),
            ]
        shifts_kw = [
            *(
                _deviation(kw, seen_kw, span)[issued] * np.abs(usual_kw) * np.exp(-lead_hours / fade)
                for span, fade in _DEVIATION_HOURS
            ),
            *(_profile_kw(hours, profile) - usual_kw for profile in profiles),
            *(_weather_kw(hours, _mean_before(np.abs(kw))[issued]) if hours.quantity == "load" else ()),
        ]
        yesterday_kw = fill_nan(hours.latest(kw), guess_kw)
        return cls(
            hours,
            lead_hours,
            usual_kw,
            fill_nan(np.array(shifts_kw), 0.0),
            yesterday_kw,
            fill_nan(hours.latest(kw, 7), yesterday_kw),
            np.fmin.accumulate(np.append(0.0, kw))[issued],
        )

    @classmethod
    def for_training(cls, hours: Hours, every_hours: int = 23) -> "Features":
        """Forecasts are not issued every 24 hours, so that training sees all times of day."""
        return cls.of(hours, np.arange(len(hours)) // every_hours * every_hours)

    def shifted(self, shift_kw: Floats) -> Floats:
        """The usual power plus `shift_kw`. Solar power is 0 at night, and load is at least `least_kw`."""
        kw = self.usual_kw + shift_kw
        if self.hours.quantity == "pv":
            return np.where(self.usual_kw > 0, np.maximum(kw, 0), 0.0)
        return np.maximum(kw, self.least_kw)


def _profile_kw(hours: Hours, profile: Callable[[Floats], Floats]) -> Floats:
    """The power by `profile`. Solar power is scaled by forecast sunshine over that of the past days."""
    plain_kw, light = profile(hours.kw), hours.sunshine_w_per_m2 + _TWILIGHT_W_PER_M2
    both = np.isfinite(hours.kw + light)
    if hours.quantity == "load" or not both.any():
        return plain_kw
    kw, light_then = (profile(np.where(both, values, np.nan)) for values in (hours.kw, light))
    return fill_nan(kw * light / light_then, plain_kw)


def _first_guess_kw(hours: Hours, issued: Ints) -> Floats:
    """The fallback for a time of day that has never been measured."""
    if hours.quantity == "load":
        return fill_nan(_mean_before(hours.kw)[issued], 0.0)
    sunshine, both = hours.sunshine_w_per_m2, np.isfinite(hours.kw + hours.sunshine_w_per_m2)
    kw, light = (_mean_before(np.where(both, values, np.nan))[issued] for values in (hours.kw, sunshine))
    return fill_nan(kw * sunshine / (light + _TWILIGHT_W_PER_M2), 0.0)


def _mean_before(values: Floats) -> Floats:
    totals, counts = (np.append(0, np.nancumsum(one)) for one in (values, np.isfinite(values)))
    return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def _deviation(kw: Floats, usual_kw: Floats, span: int) -> Floats:
    """By what share the `span` hours before each one were above the usual."""
    known, window = np.isfinite(kw + usual_kw), np.append(0, np.ones(span))
    above_kw, size_kw = (
        np.convolve(np.where(known, values, 0), window)[: len(kw)]
        for values in (kw - usual_kw, np.abs(usual_kw))
    )
    return np.clip(above_kw / np.where(size_kw > 0, size_kw, np.inf), -_MOST_DEVIATION, _MOST_DEVIATION)


def _weather_kw(hours: Hours, size_kw: Floats) -> list[Floats]:
    """How much colder, hotter and brighter it is than on the days that the profiles were taken from."""
    shares = (
        _SHARE_PER_DEGREE * np.maximum(_HEATING_BELOW_C - hours.outdoor_c, 0),
        _SHARE_PER_DEGREE * np.maximum(hours.outdoor_c - _COOLING_ABOVE_C, 0),
        _SHARE_PER_W_PER_M2 * hours.sunshine_w_per_m2,
    )
    return [
        size_kw * (share - hours.usual(np.where(np.isnan(hours.kw), np.nan, share), days))
        if np.isfinite(share).any()
        else share
        for share in shares
        for days in (2, _USUAL_DAYS)
    ]
