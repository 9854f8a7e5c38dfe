"""Units as headings spell them, and which values can be believed."""

import re
from dataclasses import dataclass

MOST_G_PER_KWH = 2000.0
_ANY_CURRENCY_LIMIT = 10_000.0
# About twice the day-ahead market's ceiling, which catches most prices per MWh that are called per kWh.
_MOST_PER_KWH = {
    **dict.fromkeys(("EUR", "GBP", "CHF", "USD"), 10.0),
    **dict.fromkeys(("SEK", "NOK", "DKK", "PLN", "RON"), 100.0),
    **dict.fromkeys(("CZK", "HUF", "ISK"), _ANY_CURRENCY_LIMIT),
}
_CROWNS = ("SEK", "NOK", "DKK")
# A word for money: the currencies that it can mean, and how many of it make one.
_MONEY: dict[str, tuple[tuple[str, ...], int]] = {
    **{code.lower(): ((code,), 1) for code in _MOST_PER_KWH},
    **dict.fromkeys(("€", "euro"), (("EUR",), 1)),
    **dict.fromkeys(("c", "ct", "cent", "cents", "snt"), (("EUR", "USD"), 100)),
    "£": (("GBP",), 1),
    "kr": (_CROWNS, 1),
    "öre": (("SEK",), 100),
    "øre": (("NOK", "DKK"), 100),
    "ore": (_CROWNS, 100),
}
_PER_KWH = {"kwh": 1, "mwh": 1000}


@dataclass(frozen=True)
class Unit:
    divisor: float
    """Turns a value as written into one per kWh."""
    lowest: float
    highest: float
    currencies: tuple[str, ...] = ()
    """Those that the heading can mean; none if it names no money."""


def words(heading: str) -> list[str]:
    return re.findall(r"[€£]|[^\W_]+", heading.lower())


def most_per_kwh(currency: str) -> float:
    return _MOST_PER_KWH.get(currency, _ANY_CURRENCY_LIMIT)


def price_unit(heading: str) -> Unit | None:
    named, energy = _per_energy(heading)
    if energy is None:
        return None
    money = [_MONEY[word] for word in named if word in _MONEY]
    if not money:
        # Any other word might be a currency or a fraction of one.
        plain = named and set(named) <= {"price", "pris", "spot", "spotpris", "elpris"}
        return Unit(energy, -_ANY_CURRENCY_LIMIT, _ANY_CURRENCY_LIMIT) if plain else None
    currencies = tuple(code for code in money[0][0] if all(code in codes for codes, _ in money))
    if not currencies:
        return None
    most = most_per_kwh(currencies[0])
    return Unit(energy * max(parts for _, parts in money), -most, most, currencies)


def co2_unit(heading: str) -> Unit | None:
    named, energy = _per_energy(heading)
    masses = [match[1] for word in named if (match := re.fullmatch(r"(k?g)(rams?|co[2₂](eq?)?)?", word))]
    if energy is None or len(masses) != 1:
        return None
    return Unit(energy / (1000 if masses == ["kg"] else 1), 0.0, MOST_G_PER_KWH)


def _per_energy(heading: str) -> tuple[list[str], int | None]:
    """The heading's other words, and the kWh in its unit of energy if it names exactly one."""
    found = words(heading)
    energies = [_PER_KWH[word] for word in found if word in _PER_KWH]
    others = [word for word in found if word != "per" and word not in _PER_KWH]
    return others, energies[0] if len(energies) == 1 else None
