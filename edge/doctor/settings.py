"""A site's file with only what is known to be public. It need not be valid.

A value is hidden unless a rule here shows it, so a key that is added later, or misspelt, is hidden too.
"""

import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin
from urllib.parse import urlsplit

from pydantic import BaseModel, SecretStr

from edge.config import LIMIT_MB, Config
from edge.doctor.redaction import HIDDEN
from edge.domain.errors import BadInput
from edge.files import MOST_KEY_PARTS, decoded, read_bytes, read_toml
from firmware_bridge.variants import all_fields

# The keys whose text is shown. Numbers, dates and choices from a fixed list need no entry.
_PUBLIC_TEXT = """
    id name timezone currency state_dir source area unit column path cbc_path ca_file certificate preset
    holidays weekdays months programs machines box topic device entity export_entity current_entities
    current_keys action field varied_field armed door local_control start state time_left idle_states
    running_states off_states listen proxy type folder
"""
# Of these, only the scheme, the host and the port are shown.
_ADDRESSES = ("url", "token_url", "lan_url", "address", "host")
_PLAIN_ADDRESS = re.compile(r"(?:[a-z+]+://)?(?:[\w.-]+|\[[0-9a-f:]+\])(?::\d+)?|/dev/[\w/.:-]+")
_QUOTED = re.compile(r""""([^"\n]*)"?|(?<!\w)'([^'\n]*)'?""")
_MOST_LINE_CHARACTERS = 2000


@dataclass
class Settings:
    """`secrets` are the texts that were left out of `lines`, and `public` those that are in them."""

    data: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    secrets: set[str] = field(default_factory=set)
    public: set[str] = field(default_factory=set)


def public_settings(site_file: Path) -> Settings:
    """Raises `BadInput` only if the file cannot be read at all."""
    raw, settings = read_bytes(site_file, LIMIT_MB), Settings(public=set(_vocabulary()))
    try:
        text = decoded(raw, site_file)
    except BadInput:
        text = raw.replace(b"\0", b"").decode(errors="replace")
    try:
        settings.data = read_toml(site_file, LIMIT_MB)
        _add(settings, settings.data, "", "", [Config])
    except BadInput:
        _add_line_by_line(settings, text)
    for comment in re.findall(r"#.*", text):  # It may hold an earlier password, which the log still has.
        settings.secrets |= _likely_values(comment) - settings.public
    return settings


def _add_line_by_line(settings: Settings, text: str) -> None:
    heading = ""
    for number, line in enumerate(text.split("\n"), 1):
        is_heading = bool(re.match(r"\s*\[", line))
        heading = line if is_heading else heading
        if (data := _parsed(line if is_heading else f"{heading}\n{line}")) is not None:
            if not is_heading and line.strip()[:1] not in ("", "#"):
                _add(settings, data, "", "", [Config])
                for name, table in data.items():
                    if isinstance(table, dict):
                        settings.data.setdefault(name, {}).update(table)
        elif line.strip():
            settings.lines.append(f"# Line {number} cannot be read by itself, and is left out.")
            settings.secrets |= _likely_values(line) - settings.public


def _parsed(text: str) -> dict[str, Any] | None:
    if len(text) > _MOST_LINE_CHARACTERS or sum(map(text.count, ".[{")) > 8 * MOST_KEY_PARTS:
        return None
    try:
        return tomllib.loads(text)
    except ValueError:
        return None


def _likely_values(text: str) -> set[str]:
    """What is in quotes, what follows = or "password:", and each word that mixes letters with digits."""
    quoted = {double or single for double, single in _QUOTED.findall(text)}
    assigned = set(re.findall(r"""(?i)(?:=|(?:word|token|secret|key):)\s*["'“”„]?([^\s"'“”,]+)""", text))
    mixed = {word for word in re.findall(r"[\w-]{6,}", text) if re.search(r"\d[a-z]|[a-z]\d", word.lower())}
    return {one for one in quoted | assigned | mixed if len(one) > 3}


def _add(settings: Settings, value: Any, place: str, key: str, kinds: list[Any]) -> None:
    """`kinds` are the types that the value may have, and `key` is the name of the field that holds it."""
    items = value if isinstance(value, list) else []
    if isinstance(value, dict) and value and place.count(".") < MOST_KEY_PARTS:
        for name, inner in value.items():
            inner_key, inner_kinds = _child(kinds, key, name)
            is_plain = re.fullmatch(r"[\w-]{1,60}", name) and (inner_kinds or re.fullmatch(r"[a-z_]+", name))
            (settings.public if is_plain else settings.secrets).add(name)
            _add(settings, inner, f"{place}.{name if is_plain else HIDDEN}", inner_key, inner_kinds)
    elif any(isinstance(item, dict) for item in items):
        for index, item in enumerate(items):
            _add(settings, item, f"{place}[{index}]", key, kinds)
    elif place:
        settings.lines.append(f"{place.lstrip('.')} = {_shown(settings, value, key, kinds)}")


def _shown(settings: Settings, value: Any, key: str, kinds: list[Any]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_shown(settings, item, key, kinds) for item in value)}]"
    if value == {}:
        return "{}"
    text = str(value)
    if SecretStr in kinds:
        shown = HIDDEN
    elif key == "username" and text in settings.public:  # It is often the site's id, but can be a token.
        shown = text
    elif key in _ADDRESSES and isinstance(value, str):
        shown = _host_alone(text)
    else:
        shown = text if not isinstance(value, dict) and _is_public(text, key, kinds) else HIDDEN
    if shown != text:
        settings.secrets.add(text)
    settings.public.add(shown.removesuffix(f"/{HIDDEN}"))
    return json.dumps(shown, ensure_ascii=False) if isinstance(value, str) else shown.lower()


def _is_public(text: str, key: str, kinds: list[Any]) -> bool:
    if text in _choices(kinds):
        return True
    if all(map(_fields, kinds)):  # A value where a table belongs, such as a password under [machines].
        return False
    if {int, float, bool, date} & set(kinds) and str not in kinds:
        if re.fullmatch(r"[\d:.+TZe -]+|True|False", text):
            return True
        if key not in ("weekdays", "months"):
            return False
    return key in _PUBLIC_TEXT.split() and not re.search(r"://|@|\n", text)


def _host_alone(text: str) -> str:
    if _PLAIN_ADDRESS.fullmatch(text.removesuffix("/")):
        return text
    try:
        parts = urlsplit(text)
    except ValueError:
        return HIDDEN
    # A slash in a password ends the host early, and would leave the login where the host is looked for.
    if "@" in parts.path + parts.query + parts.fragment or not parts.netloc:
        return HIDDEN
    host = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    return f"{host}/{HIDDEN}" if _PLAIN_ADDRESS.fullmatch(host) else HIDDEN


def _child(kinds: list[Any], key: str, name: str) -> tuple[str, list[Any]]:
    """The field and the types of what stands under `name`. An unknown key has neither."""
    for kind in kinds:
        if get_origin(kind) is dict:
            return key, list(_flattened(get_args(kind)[1]))
        if name in (fields := _fields(kind)):
            return name, list(_flattened(fields[name]))
    return "", []


def _fields(kind: Any) -> dict[str, Any]:
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return {}
    return {one.alias or name: one.annotation for name, one in all_fields(kind).items()}


def _flattened(kind: Any) -> Iterator[Any]:
    """The plain types within unions, lists and annotations."""
    if get_origin(kind) in (Literal, dict) or (isinstance(kind, type) and not get_origin(kind)):
        yield kind
    else:
        for inner in get_args(kind):
            yield from _flattened(inner)


def _choices(kinds: list[Any]) -> set[str]:
    return {str(choice) for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)}


@cache
def _vocabulary() -> frozenset[str]:
    """Every key and every fixed choice of a site's file."""
    words: set[str] = set()
    seen, waiting = [], [Config]
    while waiting:
        if (kind := waiting.pop()) not in seen:
            seen.append(kind)
            words |= {*_fields(kind), *getattr(kind, "variants", ())}
            inner = get_args(kind)[1:] if get_origin(kind) is dict else _fields(kind).values()
            waiting += [one for annotation in inner for one in _flattened(annotation)]
    return frozenset(words | _choices(seen))
