"""Counts in English text that is not translated."""


def counted(number: float, noun: str) -> str:
    """Like "1 hour" or "2.5 hours"."""
    digits = str(number) if isinstance(number, int) else f"{number:g}"  # `g` would write a million as 1e+06.
    return f"{digits} {noun}{'' if number == 1 else 's'}"
