"""The languages of the report and of the caretaker's pages, and the texts that commands give a report."""

from collections.abc import Callable
from typing import TypeAlias
from zoneinfo import ZoneInfo

from markupsafe import Markup

from edge.domain.site import Site
from edge.domain.tariff import Tariff
from edge.language import Words

OFFICE_LANGUAGES = ("en", "sv")

# Finished text, or text that is put into words once the reader's language is known.
Text: TypeAlias = str | Callable[[Words], str]


def office_language(language: str) -> str:
    return language if language in OFFICE_LANGUAGES else "en"


def words_for(zone: ZoneInfo, currency: str, language: str) -> Words:
    """For a report, which has no site's file and is read on some later day."""
    return Words(Site("", "", zone, currency, {}, {}, Tariff()), 0, office_language(language))


def said(text: Text, words: Words) -> str:
    return text if isinstance(text, str) else text(words)


def template_gettext(words: Words) -> Callable[..., Markup]:
    """The `_` of a template. It escapes what goes into the blanks."""
    return lambda text, **blanks: Markup(words.gettext(text)) % blanks


def label(english: str, words: Words) -> str:
    """A power flow's or a figure's label. A device's own name stays as it is."""
    _ = words.gettext
    labels: dict[str, str] = {
        "Other": _("Other"),
        "Laundry": _("Laundry"),
        "Heat pump": _("Heat pump"),
        "Cars": _("Cars"),
        "Battery": _("Battery"),
        "Panels": _("Panels"),
        "Generator": _("Generator"),
        "Grid": _("Grid"),
        "More devices": _("More devices"),
        "Peak within the span, kW": _("Peak within the span, kW"),
        "Peak-to-average ratio": _("Peak-to-average ratio"),
        "Variance, kW²": _("Variance, kW²"),
    }
    return labels.get(english, english)


def replay_title(name: str) -> Text:
    return lambda words: words.gettext("Replay of %(name)s") % {"name": name}


def loaded_in_time(words: Words) -> str:
    _ = words.gettext
    return _("This is a simulation. Residents are taken to load each drum in time for its planned start.")


def is_simulated(words: Words) -> str:
    return words.gettext("This is a simulation.")


def patience_is_assumed(words: Words) -> str:
    return words.gettext(
        "This is a simulation. The residents' patience is assumed, not measured, and the saving depends "
        "on it. The controller is taken to be able to start every machine."
    )


def visits_that_waited(visits: int, waited: int, late: int) -> Text:
    return lambda words: (
        words.gettext(
            "Visits: %(visits)s. Of those, %(waited)s chose to wait. Ready late after a wait: %(late)s."
        )
        % {"visits": visits, "waited": waited, "late": late}
    )
