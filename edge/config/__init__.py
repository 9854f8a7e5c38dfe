"""The one TOML file that describes a site."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from edge.config.checks import check
from edge.config.mismatches import mismatches
from edge.config.model import UncheckedConfig
from edge.domain.errors import BadInput
from edge.doubts import doubts
from edge.files import read_toml, validated

LIMIT_MB = 1
_PATHS = (
    ("site", "state_dir"),
    ("prices", "path"),
    ("co2", "path"),
    ("planner", "cbc_path"),
    ("mqtt", "ca_file"),
    ("home_assistant", "ca_file"),
    ("web", "certificate"),
    ("web", "key"),
    ("backup", "folder"),
)
_NOT_DATA_FILES = ("state_dir", "cbc_path", "folder")


class Config(UncheckedConfig):
    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        check(self)
        return self


def read_config(path: Path, ask: Callable[[str], None] | None = None, *, once: bool = False) -> Config:
    """Relative paths are taken from the file's own folder. `ask` gets a question on each unlikely setting.

    `once` is for a process that reads no other site's file, and so need not keep the validator in memory.
    """
    data = read_toml(path, LIMIT_MB)
    resolve_paths(data, path)
    config = validated(Config, data, path, once=once)
    if ask:
        for question in questions(data, config):
            ask(question)
    return config


def resolve_paths(data: dict[str, Any], path: Path) -> None:
    for section, table, key in _paths(data):
        if isinstance(text := table.get(key), str):
            if not text.strip() or "\0" in text:
                raise BadInput(f"{path}: {section}.{key}: {text!r:.60} is not a path")
            table[key] = str(resolved(text, path))


def resolved(text: str, site_file: Path) -> Path:
    # Path.expanduser raises for an unknown user.
    return site_file.absolute().parent / os.path.expanduser(text)  # noqa: PTH111


def named_files(data: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """The table and the key of each setting that names a file which the service reads."""
    files = [(table, key) for _, table, key in _paths(data) if key not in _NOT_DATA_FILES]
    return [(table, key) for table, key in files if isinstance(table.get(key), str)]


def questions(data: dict[str, Any], config: Config) -> list[str]:
    return [*doubts(data, config.site.currency), *mismatches(config)]


def _paths(data: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    for section, key in _PATHS:
        if isinstance(table := data.get(section), dict):
            fallbacks = table["fallback"] if isinstance(table.get("fallback"), list) else []
            yield from ((section, one, key) for one in (table, *fallbacks) if isinstance(one, dict))
    for name in _table(data, "chargers"):
        ocpp = _table(data, "chargers", name, "device", "ocpp")
        yield from ((f"chargers.{name}.device.ocpp", ocpp, key) for key in ("certificate", "key"))


def _table(data: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Empty if it is missing or is no table, which the validation reports."""
    for key in keys:
        data = data[key] if isinstance(data.get(key), dict) else {}
    return data
