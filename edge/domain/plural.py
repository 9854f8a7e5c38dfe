"""Counts in English text that is not translated."""


def counted(number: float, noun: str) -> str:
    """Like "1 hour" or "2.5 hours"."""
    return f"{number:g} {noun}{'' if number == 1 else 's'}"
