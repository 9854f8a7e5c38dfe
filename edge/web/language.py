"""The language of each request, which a cookie can choose."""

import re

from babel.support import NullTranslations
from flask import Flask, redirect, request
from flask.typing import ResponseReturnValue
from flask_babel import Babel, Domain, get_locale

from edge.language import LANGUAGES, translations
from edge.reports.texts import office_language

_COOKIE = "language"


class _Catalogs(Domain):  # type: ignore[misc]
    def get_translations(self) -> NullTranslations:
        return translations(str(get_locale()))


def speak(app: Flask, default: str) -> None:
    def chosen() -> str:
        wanted = request.cookies.get(_COOKIE, "")
        language = wanted if wanted in LANGUAGES else default
        return office_language(language) if request.blueprint == "caretaker" else language

    Babel(app, locale_selector=chosen).domain_instance = _Catalogs()

    @app.post(f"/language/<any({', '.join(LANGUAGES)}):language>")
    def language(language: str) -> ResponseReturnValue:
        private = re.match(r"/(my|link)/[\w-]+|/caretaker/\w*", request.form.get("back", ""), re.ASCII)
        response = redirect(private[0] if private else "/", 303)
        response.set_cookie(_COOKIE, language, samesite="Lax", secure=request.is_secure)
        return response
