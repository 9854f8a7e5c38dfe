"""The questions of `laundry init` on prices and the tariff. A rate that is not known is asked for."""

import re
from collections.abc import Callable

import click

from edge.cli.draft import Draft, Table, ask, hours_of, number, one_of
from edge.config import countries
from edge.config.countries import Rate
from edge.domain.presets import PRESETS

_WINTER = [10, 11, 12, 1, 2, 3]
_WORKDAYS = {"weekdays": [1, 2, 3, 4, 5], "except_holidays": True}
_NETTARIF = "Your grid company's nettarif per kWh in "
# The first band that fits holds. The night's fee, from 00 to 06, is the same all year.
_DANISH_BANDS = (
    ("spidslast, 17-21, from October to March", {"hours": [17, 21], "months": _WINTER}),
    ("højlast, 06-17 and 21-24, from October to March", {"hours": [6, 24], "months": _WINTER}),
    ("spidslast from April to September", {"hours": [17, 21]}),
    ("højlast from April to September", {"hours": [6, 24]}),
)


def prices(draft: Draft) -> None:
    currency, home = draft.currency, draft.country
    area_named = {"DE": "DE-LU"} | {
        town.upper(): area
        for area, towns in (home.areas.items() if home else ())
        for town in towns.split(" and ")
    }

    def source(answer: str) -> Table:
        if not answer[0].isalpha():
            return {"price": number(answer)}
        area = area_named.get(answer.upper(), answer.upper())
        country = countries.country_of_area(area)
        provider, its_currency = (country.provider, country.currency) if country else ("energy-charts", "EUR")
        stand_in_rate = None if currency in ("EUR", its_currency) else 1
        return {"source": provider, "area": area, "price": None, "eur_rate": stand_in_rate}

    areas, default = "like NL or PL", "SE3" if currency == "SEK" else None
    if home:
        areas = "; ".join(f"{area} for {place}" for area, place in home.areas.items())
        default = next(iter(home.areas))
    question = f"Price area ({areas}), or a fixed price in {currency} per kWh without VAT"
    if "eur_rate" in draft.ask(question, default, "prices", source, later="eur_rate"):
        draft.ask(f"{currency} for one euro", None, "prices", lambda rate: {"eur_rate": number(rate)})


def token(draft: Draft) -> None:
    table = draft.tables["prices"]
    if table["source"] != "energy-charts" or table["area"] in countries.OPEN_AT_ENERGY_CHARTS:
        return

    def source(answer: str) -> Table:
        return {} if answer.lower() == "none" else {"source": "entsoe", "token": answer}

    click.echo(
        f"Only ENTSO-E gives {table['area']} to a shared laundry. docs/providers.md says how to get a token."
    )
    draft.ask("Your ENTSO-E token", "none", "prices", source)


def basic_tariff(draft: Draft) -> None:
    """A preset, or else the grid fee and VAT."""
    click.echo(
        f"Take the figures from an invoice, without VAT. Give them in {draft.currency}, not hundredths."
    )
    if (preset := _preset(draft)) != "none":
        draft.tables["tariff"] = {"preset": preset}
        return
    question = "Grid fee per kWh, without taxes; the lower one if there are two"
    if draft.country and draft.country.code == "DK":
        question = _NETTARIF + "lavlast, 00-06"
    _figure(draft, question, "energy_fee")
    _vat(draft)


def rest_of_tariff(draft: Draft) -> None:
    code, is_spot = draft.country.code if draft.country else "", "area" in draft.tables["prices"]
    click.echo("Last, the rest of the invoice.")
    if not (preset := draft.tables["tariff"].get("preset")):
        _holidays(draft)
        for questions in _GRID_QUESTIONS.get(code, (_higher_fee, _peak)):
            questions(draft)
    if not preset or "energy_tax" not in PRESETS[preset].settings:
        _taxes(draft)
    if code == "NO" and is_spot:
        _norwegian_support(draft)
    if is_spot:
        _figure(draft, "The supplier's markup per kWh", "markup")
    _figure(draft, "Fixed fees for a year", "fixed_fee_per_year")


def _preset(draft: Draft) -> str:
    """Any preset in the site's currency is taken, but only the country's own are suggested."""
    presets = [name for name, preset in PRESETS.items() if preset.currency == draft.currency]
    if not presets:
        return "none"
    own = [name for name in presets if draft.country and name in draft.country.presets]
    question = f"The grid company's tariff (none, {', '.join(own) or 'or a preset from docs/tariffs.md'})"
    return ask(question, "none", lambda answer: one_of(answer, ["none", *presets]))


def _rate(draft: Draft, question: str, known: Rate | None, keys: Callable[[float], Table]) -> float:
    """A known rate is offered, and if it is taken, the tariff runs out with it."""
    if known and draft.country and draft.country.currency != draft.currency:
        known = None
    given = []

    def take(answer: str) -> Table:
        given.append(figure := number(answer))
        if known and known.until and figure == known.value:
            until = min(known.until, draft.tables["tariff"].get("valid_until", known.until))
            return keys(figure) | {"valid_until": until}
        return keys(figure)

    if known:
        question += f" ({known.value:g} is {known.about})"
    draft.ask(question, f"{known.value:g}" if known else "0", "tariff", take)
    return given[-1]


def _figure(draft: Draft, question: str, key: str, known: Rate | None = None) -> float:
    return _rate(draft, question, known, lambda figure: {key: figure})


def _holidays(draft: Draft) -> None:
    if draft.country and draft.country.code != "DE":
        draft.tables["tariff"]["holidays"] = draft.country.code
        return

    def place(answer: str) -> Table:
        code = answer.upper()
        if draft.country and not code.startswith(("DE", "NONE")):
            code = f"DE-{code}"
        return {"holidays": None if code == "NONE" else code}

    if draft.country:
        draft.ask(
            "Public holidays: the state, like BY or NW, or DE for the common ones", "DE", "tariff", place
        )
    else:
        draft.ask("Public holidays: the country, like NL or PL", "none", "tariff", place)


def _higher_fee(draft: Draft) -> None:
    def band(answer: str) -> Table:
        return {"energy_bands": None if answer.lower() == "none" else [{"fee": number(answer)}]}

    if "energy_bands" in draft.ask("The higher grid fee per kWh, if there are two", "none", "tariff", band):
        is_norway = draft.country and draft.country.code == "NO"
        _when(draft, "energy_bands", *(("6-22", "working") if is_norway else (None, "all")))


def _danish_fees(draft: Draft) -> None:
    lavlast, question = draft.tables["tariff"]["energy_fee"], "National grid fee per kWh"
    national = _rate(
        draft, question, countries.ENERGINET, lambda fee: {"energy_fee": round(lavlast + fee, 9)}
    )
    for name, when in _DANISH_BANDS:
        bands = draft.tables["tariff"].get("energy_bands", [])

        def with_band(fee: str, bands: list[Table] = bands, when: Table = when) -> Table:
            return {"energy_bands": [*bands, when | {"fee": round(national + number(fee), 9)}]}

        draft.ask(_NETTARIF + name, f"{lavlast:g}", "tariff", with_band)


def _peak(draft: Draft) -> None:
    def charge(answer: str) -> Table:
        fee = 0 if answer.lower() == "none" else number(answer)
        return {"peaks": [{"period": "month", "fee_per_kw": fee}] if fee else None}

    if "peaks" in draft.ask("Peak charge per kW and month", "none", "tariff", charge):
        question = "It is billed on the mean of how many of the month's highest days"
        _amend(draft, "peaks", question, "1", lambda top: {"top": number(top)})
        question = "A peak is the mean over how many minutes"
        _amend(draft, "peaks", question, "60", lambda minutes: {"interval_minutes": number(minutes)})
        _when(draft, "peaks", "0-24", "all")


def _peak_steps(draft: Draft) -> None:
    def charge(answer: str) -> Table:
        if answer.lower() == "none":
            return {}
        pairs = [word.strip(",;").split(":") for word in answer.split()]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("give each step as KW:FEE, with spaces between the steps")
        steps = [{"from_kw": number(kw), "fee": number(fee)} for kw, fee in pairs]
        return {"peaks": [{"period": "month", "top": 3, "steps": steps}]}

    question = "Kapasitetsledd: each step's lowest kW and its fee for a month, like 0:120 2:200 5:336"
    draft.ask(question, "none", "tariff", charge)


def _flemish_peak(draft: Draft) -> None:
    rule = PRESETS["flanders"].settings["peaks"][0]

    def charge(yearly: float) -> Table:
        return {"peaks": [rule | {"fee_per_kw": round(yearly / 12, 6)}] if yearly else None}

    _rate(draft, "Peak charge per kW and year", countries.FLANDERS_PEAK, charge)


def _when(draft: Draft, key: str, hours: str | None, days: str) -> None:
    def on_days(answer: str) -> Table:
        if one_of(answer, ["all", "working"]) == "all":
            return {}
        return _WORKDAYS | {"except_holidays": "holidays" in draft.tables["tariff"]}

    def in_months(answer: str) -> Table:
        if answer.lower() == "all":
            return {}
        if not (match := re.fullmatch(r"(1[0-2]|0?[1-9]) *[-–] *(1[0-2]|0?[1-9])", answer)):
            raise ValueError("give the first and the last month, like 11-3")
        first, last = map(int, match.groups())
        return {"months": [(first + step - 1) % 12 + 1 for step in range((last - first) % 12 + 1)]}

    _amend(draft, key, "Its hours, like 7-22", hours, lambda answer: {"hours": hours_of(answer)})
    _amend(draft, key, "Its days (all, working)", days, on_days)
    _amend(draft, key, "Its months, like 11-3", "all", in_months)


def _amend(draft: Draft, key: str, question: str, default: str | None, keys: Callable[[str], Table]) -> None:
    """Adds to the one band or peak charge under that key."""
    (entry,) = draft.tables["tariff"][key]
    draft.ask(question, default, "tariff", lambda answer: {key: [entry | keys(answer)]})


def _taxes(draft: Draft) -> None:
    country = draft.country
    question = "Energy tax per kWh" if country and country.tax else "Excise and levies per kWh, together"
    tax = _figure(draft, question, "energy_tax", country.tax if country else None)
    if country and country.code == "DE":
        question = "Konzessionsabgabe and Umlagen per kWh, together"
        _rate(draft, question, None, lambda levies: {"energy_tax": round(tax + levies, 9)})


def _vat(draft: Draft) -> None:
    question, default = "VAT in percent", f"{draft.country.vat * 100:g}" if draft.country else "25"
    if draft.tables["prices"].get("area") == "NO4":
        question, default = f"{question} (homes in Nordland, Troms and Finnmark pay none)", "0"

    def share(answer: str) -> Table:
        if 0 < (percent := number(answer.rstrip("% "))) < 1:
            raise ValueError(f"give it in percent, like {percent * 100:g}")
        return {"vat": round(percent / 100, 9)}

    draft.ask(question, default, "tariff", share)


def _norwegian_support(draft: Draft) -> None:
    def scheme(answer: str) -> str:
        return one_of(
            answer.lower().replace("stromstotte", "strømstøtte"), ["strømstøtte", "norgespris", "none"]
        )

    question = "The state's support for this meter (strømstøtte, norgespris, none)"
    chosen = ask(question, "strømstøtte", scheme, may_end=draft.input_may_end)
    if chosen == "norgespris":
        _figure(draft, "Its price per kWh", "import_price", countries.NORGESPRIS)
    elif chosen == "strømstøtte":
        share = countries.NORWAY_SUBSIDY_SHARE
        question = f"It pays {share * 100:g} % of the spot price above"
        _rate(
            draft,
            question,
            countries.NORWAY_SUBSIDY_ABOVE,
            lambda level: {"subsidy": {"above": level, "share": share}},
        )


# The countries whose grid tariffs have a shape of their own.
_GRID_QUESTIONS = {
    "NO": (_higher_fee, _peak_steps),
    "DK": (_danish_fees,),
    "BE": (_higher_fee, _flemish_peak),
}
