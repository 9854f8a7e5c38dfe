"""What the product offers to programs and to people's files, read from the code."""

from typing import get_args

import click
from pydantic import BaseModel

from edge.cli.commands import laundry
from edge.config import Config
from edge.scenario import Scenario
from firmware_bridge.variants import all_fields


def commands(command=laundry, words=()):
    """Each command's words, and its flags."""
    if not isinstance(command, click.Group):
        return {words: {flag for one in command.params for flag in one.opts if flag.startswith("--")}}
    found = {}
    for name in command.list_commands(None):
        found |= commands(command.get_command(None, name), (*words, name))
    return found


def keys(kind, place=""):
    """The dotted path of each key that a file of that type may have."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return {key for inner in get_args(kind) for key in keys(inner, place)}
    fields = {place + (field.alias or name): field.annotation for name, field in all_fields(kind).items()}
    if place.endswith(".fallback."):
        del fields[place + "fallback"]  # A fallback may not have one of its own.
    return set(fields).union(*(keys(inner, f"{path}.") for path, inner in fields.items()))


def routes(app):
    rules = [
        rule for rule in app.url_map.iter_rules() if rule.rule.startswith(("/api", "/metrics", "/healthz"))
    ]
    return {(method, rule.rule) for rule in rules for method in rule.methods - {"HEAD", "OPTIONS"}}


def listed(app):
    lines = [
        " ".join(("laundry", *words, flag)).strip()
        for words, flags in commands().items()
        for flag in ("", *flags)
    ]
    lines += [f"site {key}" for key in keys(Config)] + [f"scenario {key}" for key in keys(Scenario)]
    return sorted(lines + [f"{method} {rule}" for method, rule in routes(app)])
