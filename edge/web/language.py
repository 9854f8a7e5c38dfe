"""Swedish and English, and the site's own time and money in either."""

import io
import re
from functools import cache
from importlib.resources import files

from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from babel.support import NullTranslations, Translations
from flask import Flask, redirect, request
from flask.typing import ResponseReturnValue
from flask_babel import Babel, Domain, get_locale

from edge.domain.site import PROGRAM_JOIN, Site
from edge.domain.time import Instant, local
from edge.web.charging import ChargerView

LANGUAGES = {"en": "English", "sv": "Svenska"}
_COOKIE = "language"
_SYMBOLS = {"EUR": "€", "GBP": "£", "SEK": "kr", "NOK": "kr", "DKK": "kr"}


class _Catalogs(Domain):  # type: ignore[misc]
    """Read from the .po file itself, so that there is no build step to forget."""

    def get_translations(self) -> NullTranslations:
        return _translations(str(get_locale()))


@cache
def _translations(language: str) -> NullTranslations:
    if language == "en":
        return NullTranslations()
    compiled = io.BytesIO()
    write_mo(compiled, read_po(io.BytesIO(files(__package__).joinpath(f"{language}.po").read_bytes())))
    compiled.seek(0)
    return Translations(compiled)


def speak(app: Flask, default: str) -> None:
    def chosen() -> str:
        wanted = request.cookies.get(_COOKIE, "")
        return wanted if wanted in LANGUAGES else default

    Babel(app, locale_selector=chosen).domain_instance = _Catalogs()

    @app.post(f"/language/<any({', '.join(LANGUAGES)}):language>")
    def language(language: str) -> ResponseReturnValue:
        private = re.match(r"/(my|link)/[\w-]+", request.form.get("back", ""), re.ASCII)
        response = redirect(private[0] if private else "/", 303)
        response.set_cookie(_COOKIE, language, samesite="Lax")
        return response


class Words:
    """How the pages name things."""

    def __init__(self, site: Site, now: Instant, language: str) -> None:
        self._site, self._now, self.language = site, now, language
        self.gettext = _translations(language).gettext

    def time(self, instant: Instant) -> str:
        return f"{local(instant, self._site.zone):%H:%M}"

    def day(self, instant: Instant) -> str:
        """The name of the time's day, or an empty string for today."""
        day, today = (local(time, self._site.zone).date() for time in (instant, self._now))
        names: dict[int, str] = {-1: self.gettext("yesterday"), 0: "", 1: self.gettext("tomorrow")}
        weekdays = self.gettext("Mon Tue Wed Thu Fri Sat Sun").split()
        return names.get((day - today).days, f"{weekdays[day.weekday()]} {day.day}/{day.month}")

    def when(self, instant: Instant) -> str:
        return f"{self.time(instant)} {self.day(instant)}".strip()

    def money(self, amount: float) -> str:
        """Formats money the Swedish way in both languages. Babel's locale data would take 5 MB of memory."""
        figure = f"{round(amount, 2) or 0:,.2f}".translate(str.maketrans(",.-", "\xa0,−"))
        return f"{figure}\xa0{_SYMBOLS.get(self._site.currency, self._site.currency)}"

    def machine(self, machine: str) -> str:
        return self._named(self._site.machine_name(machine))

    def machines(self, kind: str) -> str:
        names: dict[str, str] = {
            "washer": self.gettext("Washers"),
            "dryer": self.gettext("Dryers"),
            "washer-dryer": self.gettext("Washer-dryers"),
            "iron": self.gettext("Irons"),
            "dishwasher": self.gettext("Dishwashers"),
        }
        return names.get(kind, kind)

    def delay(self, seconds: int) -> str:
        parts = zip(divmod(seconds // 60, 60), ("h", "min"), strict=True)
        return " ".join(f"{count}\xa0{unit}" for count, unit in parts if count)

    def charger(self, view: ChargerView) -> str:
        return self._named(view.name)

    def number(self, value: float) -> str:
        return f"{round(value, 1):g}".replace(".", ",")

    def _named(self, name: str) -> str:
        """An id like dryer-2 needs no name of its own."""
        kinds: dict[str, str] = {
            "washer": self.gettext("Washer"),
            "dryer": self.gettext("Dryer"),
            "dishwasher": self.gettext("Dishwasher"),
            "charger": self.gettext("Charger"),
        }
        match = re.fullmatch(rf"({'|'.join(kinds)})-(\d+)", name)
        return f"{kinds[match[1]]} {match[2]}" if match else name

    def program(self, program: str) -> str:
        """An old job may name a program that the settings no longer have."""
        known = self._site.programs
        return " + ".join(
            (part in known and known[part].name) or part for part in program.split(PROGRAM_JOIN)
        )
