"""The site's file that `laundry init` builds. An answer is taken only if the file stays valid with it."""

import json
import re
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import Any, TypeVar

import click
from pydantic import ValidationError

from edge.config import Config, questions
from edge.config.countries import Country, country_named
from edge.files import problems

T = TypeVar("T")
Table = dict[str, Any]

_NOTES = {
    "site": "docs/configuration.md lists every key. After a change: `laundry check`, then restart.",
    "prices": "docs/providers.md lists the other sources, and how to add a fallback.",
    "tariff": "Figures are without VAT. Check them against your invoice. docs/tariffs.md lists the keys.",
    "rules": "Every planned run lies within these hours.",
    "programs.cotton-40": "These figures are examples. Take yours from the manual, or measure them.",
    "machines.washer-1": "Pins are BCM numbers. Read docs/wiring.md before you connect anything.",
    "machines.dryer-1": "Unattended drying is a fire risk, so the screen only says when to start a dryer.",
    "mqtt": "The plugs and the meter must be set to the same broker.",
    "meter": "The building's billing meter. A reading beyond max_kw is refused.",
}


class Draft:
    """The site file so far. It starts with placeholders, so that it can be validated after each answer."""

    def __init__(self, tables: dict[str, Table]) -> None:
        self.tables = tables
        self.input_may_end = False  # From then on, the end of the input gives each question its default.
        self._questioned: set[str] = set()

    @property
    def text(self) -> str:
        return _toml(self.tables)

    @property
    def country(self) -> Country | None:
        return country_named(self.tables["site"]["timezone"])

    @property
    def currency(self) -> str:
        return str(self.tables["site"]["currency"])

    def ask(
        self, question: str, default: str | None, section: str, keys: Callable[[str], Table], later: str = ""
    ) -> Table:
        """`keys` turns the answer into settings of that section, where None removes one.

        An unlikely answer is questioned once. The key `later` is not, since it holds a placeholder.
        Piped answers only get a warning, since asking again would take the next question's answer.
        """

        def take(answer: str) -> Table:
            merged = self.tables.get(section, {}) | keys(answer)
            table = {key: value for key, value in merged.items() if value is not None}
            data = tomllib.loads(_toml(self.tables | {section: table}))
            try:
                config = Config.model_validate(data)
            except ValidationError as error:
                raise ValueError("; ".join(problems(error, Config))) from None
            # The doubt on a provider's terms is left to the question on a token.
            passed_over = f"{section}.{later}:", "prices:"
            doubts = [one for one in questions(data, config) if not one.startswith(passed_over)]
            if new := [one for one in doubts if one not in self._questioned]:
                self._questioned.update(new)
                if is_typed():
                    raise ValueError(f"{' '.join(new)} To keep your answer, give it again.")
                click.echo(f"Warning: {' '.join(new)}")
            self.tables[section] = table
            return table

        secret = "password" in question or "token" in question
        return ask(question, default, take, secret, self.input_may_end)


def is_typed() -> bool:
    return sys.stdin.isatty()


def ask(
    question: str, default: str | None, take: Callable[[str], T], secret: bool = False, may_end: bool = False
) -> T:
    """With `may_end`, the default is taken if the input has ended."""
    while True:
        # A hidden prompt reads the terminal, even when the answers are piped.
        hidden = secret and is_typed()
        try:
            answer = click.prompt(question, default=default, hide_input=hidden)
            if (
                not (answer := answer if secret else answer.strip() or default or "").isprintable()
                or not answer
            ):
                raise ValueError("type some plain text")
            return take(answer)
        except ValueError as error:
            click.echo(f"Try again: {error}")
        except click.Abort as abort:  # Ctrl-C is an Abort too.
            if not (may_end and default and isinstance(abort.__context__, EOFError)):
                raise
            click.echo(default)
            try:
                return take(default)
            except ValueError:
                raise abort from None


def choose(question: str, choices: list[str]) -> str:
    return ask(f"{question} ({', '.join(choices)})", choices[0], lambda answer: one_of(answer, choices))


def one_of(answer: str, choices: list[str]) -> str:
    if answer.lower() not in choices:
        raise ValueError(f"{answer!r:.60} is not one of {', '.join(choices)}")
    return answer.lower()


def number(answer: str) -> float:
    if not re.fullmatch(r"[0-9]{1,9}([.,][0-9]{1,9})?", answer):
        raise ValueError(f"{answer!r:.60} is not a number like 11 or 0.35")
    return int(answer) if answer.isdigit() else float(answer.replace(",", "."))


def hours_of(answer: str) -> list[str | int]:
    """A point is read as in a time of day, so 7.30 is half past seven."""
    time = r"([0-9]{1,2}(?::[0-9]{2})?)"
    if not (match := re.fullmatch(f"{time} *[-–] *{time}", answer.replace(".", ":"))):
        raise ValueError("give two times, like 7-22 or 06:30-22")
    return [one.zfill(5) if ":" in one else int(one) for one in match.groups()]


def _toml(tables: dict[str, Table]) -> str:
    return "\n".join(_lines(tables.items())).lstrip() + "\n"


def _lines(tables: Iterable[tuple[str, Table]]) -> Iterator[str]:
    for name, table in tables:
        is_nest = name in ("programs", "machines")
        inner = [key for key in table if is_nest or key == "wiring"]
        if not is_nest:
            yield from ["", *([f"# {_NOTES[name]}"] if name in _NOTES else []), f"[{name}]"]
        yield from (f"{key} = {_value(value)}" for key, value in table.items() if key not in inner)
        yield from _lines((f"{name}.{key}", table[key]) for key in inner)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list) and value[1:] and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)  # For printable text and numbers, JSON is also TOML.
