"""Figures in a site's file or a scenario that are valid, but more likely a slip than meant.

They are questioned and never refused, since an odd figure may be right, and a file that ran must still run.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from edge.files import Keys, key_path

MOST_DOUBTS = 20


class _Money(NamedTuple):
    per_euro: float  # Roughly. It only scales the limits below, and never converts a price.
    hundredth: str


_CURRENCIES = {
    "SEK": _Money(11, "öre"),
    "NOK": _Money(11, "øre"),
    "DKK": _Money(7.5, "øre"),
    "EUR": _Money(1, "cents"),
    "USD": _Money(1, "cents"),
    "GBP": _Money(1, "pence"),
    "CHF": _Money(1, "Rappen"),
    "PLN": _Money(4, "groszy"),
}
# The most euros per kWh that each key is likely to hold.
_LIKELY_EUR_PER_KWH = {
    "markup": 0.08,
    **dict.fromkeys(("energy_tax", "export_premium"), 0.2),
    **dict.fromkeys(("energy_fee", "fee"), 0.4),
    **dict.fromkeys(("price", "import_price", "export_price", "above"), 0.8),
    **dict.fromkeys(("fuel_per_kwh", "wear_per_kwh", "price_per_kwh", "sell_per_kwh"), 0.8),
    "per_kwh": 2,
}
_LIKELY_EUR_PER_KW = {"day": 5, "month": 40, "year": 400}
_LIKELY_SPOT_EUR = 1.5
_LIKELY_VAT = 0.3
_LIKELY_RUN = {"kw": (100, "W"), "kwh": (100, "Wh")}
_LIKELY_FUSE = 5000, "W"
_FREE_FORM = ("notes", "device", "wiring")


def doubts(data: dict[str, Any], currency: str) -> list[str]:
    """The questions on a valid file. They need it as written, since 7.30 and "07:18" are read alike."""
    found = (
        key_path(keys) + doubt
        for keys, table, number in _numbers(data, (), data)
        if (doubt := _doubt(keys, table, number, currency))
    )
    return list(islice(dict.fromkeys(found), MOST_DOUBTS))


def _median(values: Iterator[float]) -> float:
    from statistics import median  # Here, since few sites' files hold a series.

    return median(values)


def _numbers(value: Any, keys: Keys, table: dict[str, Any]) -> Iterator[tuple[Keys, dict[str, Any], float]]:
    """Each number, with its place and its table. A series counts as its median, a profile as its highest."""
    if isinstance(value, dict):
        for key in (key for key in value if key not in _FREE_FORM):
            yield from _numbers(value[key], (*keys, key), value)
    elif isinstance(value, list) and keys[-1] in ("values", "kw"):
        if value and keys[0] in ("prices", "programs"):
            yield keys, table, (_median if keys[-1] == "values" else max)(map(float, value))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _numbers(item, (*keys, index), table)
    elif isinstance(value, int | float | str):
        try:
            yield keys, table, float(value)
        except (ValueError, OverflowError):
            return


def _doubt(keys: Keys, table: dict[str, Any], number: float, currency: str) -> str | None:
    key = next(key for key in reversed(keys) if isinstance(key, str))
    if key in ("hours", "quiet_hours", "passes"):
        return _clock_time(number)
    if key == "vat" and number > _LIKELY_VAT:
        return f"{number:g} is {number * 100:g} %. Did you mean that? 25 % is written 0.25."
    likely = _LIKELY_RUN if keys[0] == "programs" else {"fuse_kw": _LIKELY_FUSE}
    if key in likely and number > likely[key][0]:
        unit = likely[key][1]
        return f"{number:g} k{unit} is unlikely. Did you mean {unit}? Then write {number / 1000:g}."
    return _money(key, table, number, currency) if currency in _CURRENCIES and "steps" not in keys else None


def _clock_time(hours: float) -> str | None:
    """Quarters of an hour, such as 7.5, are taken to be meant."""
    hour, hundredths = divmod(round(hours * 100), 100)
    if hundredths % 25 == 0 or hundredths >= 60:
        return None
    understood, meant = (f"{hour:02}:{minute:02}" for minute in (round(hundredths * 0.6), hundredths))
    return f'{hours:.2f} hours is {understood}. Did you mean "{meant}"? Write it so, in quotes.'


def _money(key: str, table: dict[str, Any], number: float, currency: str) -> str | None:
    per_euro, hundredth = _CURRENCIES[currency]
    euros = abs(number) / per_euro
    if key in _LIKELY_EUR_PER_KWH and euros > _LIKELY_EUR_PER_KWH[key]:
        return (
            f"{number:g} {currency} per kWh is unlikely. "
            f"Did you mean {hundredth}? Then write {number / 100:g}."
        )
    if key == "values" and euros > _LIKELY_SPOT_EUR:
        return f"the median, {number:g} {currency} per kWh, is unlikely. Are they in {hundredth}, or per MWh?"
    if key == "fee_per_kw" and euros > _LIKELY_EUR_PER_KW[period := table.get("period", "month")]:
        longer = "" if period == "year" else ", or the price of a longer period"
        return f"{number:g} {currency} per kW each {period} is unlikely. Did you mean {hundredth}{longer}?"
    if key == "eur_rate" and not 0.5 < euros < 2:
        return f"is one euro really {number:g} {currency}? It has been near {per_euro:g}."
    return None
