"""The faults that a resident can report, as the pages and the messages name them."""

from edge.domain.fault_report import Choice
from edge.language import Words


def fault_words(words: Words) -> dict[Choice, str]:
    return {
        "no-start": words.gettext("It does not start"),
        "stops": words.gettext("It stops halfway"),
        "leak": words.gettext("It leaks or does not drain"),
        "door": words.gettext("The door is stuck"),
        "poor-result": words.gettext("It washes or dries badly"),
        "other": words.gettext("Something else"),
    }
