"""The languages, with the translations and the number and date formats of each."""

import io
from functools import cache
from importlib.resources import files

from babel import Locale, localedata
from babel.core import get_global
from babel.support import NullTranslations, Translations

LANGUAGES = {"en": "English", "sv": "Svenska", "nb": "Norsk", "da": "Dansk", "fi": "Suomi", "de": "Deutsch"}
# English as it is written in Europe, with a 24-hour clock and the day before the month.
_LOCALES = {"en": "en_150"}
_PARENTS = {"en_150": ("en", "en_001"), "nb": ("no",)}
# Tables that no page shows. They are most of the memory that a locale takes.
_UNUSED = (
    "compact_currency_formats", "compact_decimal_formats", "compound_unit_patterns", "currency_names",
    "currency_names_plural", "date_fields", "interval_formats", "languages", "meta_zones", "scripts",
    "territories", "time_zones", "unit_display_names", "unit_patterns", "variants",
)  # fmt: skip
# Likewise, Babel's tables about all the world's languages, countries and time zones.
_UNUSED_GLOBALS = (
    "all_currencies", "language_aliases", "likely_subtags", "meta_zones", "territory_aliases",
    "territory_currencies", "territory_languages", "territory_zones", "windows_zone_mapping", "zone_aliases",
    "zone_territories",
)  # fmt: skip


@cache
def translations(language: str) -> NullTranslations:
    """Read from the .po file itself, so that there is no build step to forget."""
    if language == "en":
        return NullTranslations()
    from babel.messages.mofile import write_mo
    from babel.messages.pofile import read_po

    compiled = io.BytesIO()
    write_mo(compiled, read_po(io.BytesIO(files(__package__).joinpath(f"{language}.po").read_bytes())))
    compiled.seek(0)
    return Translations(compiled)


@cache
def locale_of(language: str) -> Locale:
    name = _LOCALES.get(language, language)
    for table in _UNUSED_GLOBALS:
        get_global(table).clear()  # type: ignore[arg-type, attr-defined]
    # Parents first, so that a child never copies what is about to be dropped.
    for each in ("root", *_PARENTS.get(name, ()), name):
        data = localedata.load(each)
        for key in _UNUSED:
            data[key] = {}
    return Locale.parse(name)


def preload(language: str) -> None:
    """Loads now what the first page in that language would."""
    locale_of(language)
    translations(language)
