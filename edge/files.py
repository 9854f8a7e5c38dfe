"""Reading the files that people write, with errors that name the file, the place and the cause."""

import codecs
import difflib
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from edge.domain.errors import BadInput

ModelT = TypeVar("ModelT", bound=BaseModel)

MB = 1_000_000
_MOST_PROBLEMS = 8
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_mb * MB
            data = b"" if too_large else file.read(limit_mb * MB + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    if too_large or len(data) > limit_mb * MB:
        raise BadInput(f"{path}: is larger than the limit of {limit_mb} MB")
    return data


def read_text(path: Path, limit_mb: int) -> str:
    """The file's text with plain line ends: Unicode if it is marked or valid as such, else Windows-1252."""
    data = read_bytes(path, limit_mb)
    marked = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise BadInput(f"{path}: is not text in an encoding that it names; save it as UTF-8")


def read_toml(path: Path, limit_mb: int) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, limit_mb))
    except ValueError as error:
        raise BadInput(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise BadInput(f"{path}: is nested too deeply") from None


def read_json(path: Path, limit_mb: int) -> Any:
    try:
        return json.loads(read_text(path, limit_mb), object_pairs_hook=_without_repeats)
    except ValueError as error:
        raise BadInput(f"{path}: is not valid JSON: {error}") from None
    except RecursionError:
        raise BadInput(f"{path}: is nested too deeply") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r:.60} stands twice in one object")
        found[key] = value
    return found


def validated(model: type[ModelT], data: Any, source: object) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise BadInput("\n".join(f"{source}: {line}" for line in problems(error, model))) from None


def problems(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """Each fault as `key.path: reason`."""
    faults = error.errors()
    # A bad item also makes its list look too short; the item's own fault says more.
    parents = {fault["loc"][:depth] for fault in faults for depth in range(len(fault["loc"]))}
    faults = [fault for fault in faults if fault["loc"] not in parents]
    lines = [_place(fault["loc"]) + _reason(fault, model) for fault in faults[:_MOST_PROBLEMS]]
    if len(faults) > _MOST_PROBLEMS:
        lines.append(f"and {len(faults) - _MOST_PROBLEMS} more")
    return lines


def _place(keys: tuple[int | str, ...]) -> str:
    place = "".join(f"[{key}]" if isinstance(key, int) else f".{key:.60}" for key in keys if key != "[key]")
    return f"{place.lstrip('.')}: " if place else ""


def _reason(fault: Mapping[str, Any], model: type[BaseModel]) -> str:
    match fault["type"]:
        case "extra_forbidden":
            close = difflib.get_close_matches(str(fault["loc"][-1])[:60], _keys(model), 1, 0.75)
            return "unknown key" + "".join(
                f"; did you mean {key}?" for key in close if key not in fault["loc"]
            )
        case "missing":
            return "is missing"
        case "value_error":
            return str(fault["ctx"]["error"])
        case "model_type" | "dict_type":
            return "must be a set of keys and values"
        case "too_long":
            return f"has more than the limit of {fault['ctx']['max_length']} items"
        case "too_short":
            return f"needs at least {fault['ctx']['min_length']} item(s)"
    reason = str(fault["msg"]).replace("Input should", "must").replace("valid tuple", "list")
    return reason if isinstance(fault["input"], dict | list) else f"{reason}, not {fault['input']!r:.60}"


def _keys(model: type[BaseModel]) -> set[str]:
    """Every key that the model or any model within it knows."""
    keys, kinds, seen = set[str](), list[Any]([model]), set[type]()
    while kinds:
        kind = kinds.pop()
        if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in seen:
            seen.add(kind)
            keys.update(kind.model_fields)
            kinds += [field.annotation for field in kind.model_fields.values()]
        kinds += getattr(kind, "__args__", ())
    return keys
