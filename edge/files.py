"""Reading the files that people write, with errors that name the file, the place and the cause."""

import codecs
import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from edge.domain.errors import BadInput
from firmware_bridge.variants import all_fields

ModelT = TypeVar("ModelT", bound=BaseModel)
Keys: TypeAlias = tuple[int | str, ...]

MB = 1_000_000
_MOST_PROBLEMS = 8
# A parser's memory grows with these counts, and for a dotted key with the square of its parts.
MOST_KEY_PARTS, MOST_TOML_KEYS, MOST_OBJECT_KEYS = 16, 50_000, 20_000
_JSON_LIMITS = (
    ("values", ",", 2_500_000),
    ("lists and objects", "[{", 200_000),
    ("quotation marks", '"', 1_000_000),
)
# Each pattern also takes a string that is never closed, so that no part of the text is searched twice.
_TOML_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_TOML_KEY = re.compile(r"^[ \t]*+\[[\w. \t\[-]++|(?<![\w. \t-])[\w. \t-]++=", re.MULTILINE)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]++\.){{{MOST_KEY_PARTS - 1}}}")
_TOML_SLIPS = (
    (r"=\s*-?\d+,\d", "write a decimal with a point, like 0.25"),
    (r"=\s*[\d.]+\s*%", "write a share with no %, so 25 % is 0.25"),
    (r"[\[,]\s*(\d\d?:\d\d|0\d(\.\d\d)?)\s*[,\]]", 'write a time in quotes, like "07:30"'),
    (r"\xa0", "it has a no-break space, so type its spaces again"),
    (r"[“”„‘’]", 'use straight quotes, like "this"'),
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Any byte is a letter of some code page. Read as Windows-1252, other alphabets give runs of accented
# letters, and Central European, Mac and DOS text gives symbols and capitals inside words.
_GARBLED = re.compile(
    r"(?=[^\0-\x7f])(?:(?![åäöæøéüÅÄÖÆØÉÜ]+(?![À-ÿ]))[À-ÿ]{3,}|[^\0-\x7f\xa0]{2}[ŠŒŽƒ†‡ˆ‰¡-¯¸-¿]+"
    r"|(?<=[a-zß-ÿ])[À-ÖØ-ÞŠŒŽŸƒ„”†‡ˆ‰¡-¬¯³¹¼-¿](?=[a-zß-ÿ]))"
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
    return decoded(read_bytes(path, limit_mb), path)


def decoded(data: bytes, path: Path) -> str:
    """The file's text with plain line ends: Unicode if it is marked or valid as such, else Windows-1252."""
    marked = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding.startswith("utf-8") and _has_utf8(data):
                line = error.object.count(b"\n", 0, error.start) + 1
                raise BadInput(f"{path}: line {line}: is not UTF-8; retype it and save as UTF-8") from None
            continue
        if "\0" in text:
            continue
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if encoding == "cp1252" and (garbled := _GARBLED.search(text)):
            line = text.count("\n", 0, garbled.start()) + 1
            cause = f"{garbled[0]!r:.40} looks like another code page than Windows-1252"
            raise BadInput(f"{path}: line {line}: {cause}; save it as UTF-8")
        return text
    raise BadInput(f"{path}: is not text in an encoding that it names; save it as UTF-8")


def _has_utf8(data: bytes) -> bool:
    """Whether this is text with UTF-8 letters in it, which Windows-1252 would silently garble."""
    return b"\0" not in data and not data.decode("utf-8", "ignore").isascii()


def read_toml(path: Path, limit_mb: int) -> dict[str, Any]:
    text = read_text(path, limit_mb)
    if text.lstrip().startswith("{"):
        raise BadInput(f"{path}: is JSON, but a site's file is TOML; a scenario is for `laundry plan`")
    _require_few_keys(text, path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        at = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        advice = next((f"; {fix}" for slip, fix in _TOML_SLIPS if re.search(slip, line[:200])), "")
        quoted = line and f": {line!r:.80}"
        raise BadInput(f"{path}: is not valid TOML: {error!s:.200}{quoted}{advice}") from None
    except RecursionError:
        raise BadInput(f"{path}: is nested too deeply") from None


def _require_few_keys(text: str, path: Path) -> None:
    bare = _TOML_STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if long := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, long.start()) + 1
        raise BadInput(f"{path}: line {line}: a key has more than the limit of {MOST_KEY_PARTS} parts")
    if sum(key.count(".") + 1 for key in _TOML_KEY.findall(bare)) + bare.count("{") > MOST_TOML_KEYS:
        raise BadInput(f"{path}: has more than the limit of {MOST_TOML_KEYS:,} keys and tables")


def read_json(path: Path, limit_mb: int) -> Any:
    text = read_text(path, limit_mb)
    for things, marks, most in _JSON_LIMITS:
        if sum(map(text.count, marks)) > most:
            raise BadInput(f"{path}: has more than the limit of {most:,} {things}")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except ValueError as error:
        raise BadInput(f"{path}: is not valid JSON: {error}") from None
    except RecursionError:
        raise BadInput(f"{path}: is nested too deeply") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > MOST_OBJECT_KEYS:
        raise ValueError(f"an object has more than the limit of {MOST_OBJECT_KEYS:,} keys")
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r:.60} stands twice in one object")
        found[key] = value
    return found


def validated(model: type[ModelT], data: Any, source: object, *, once: bool = False) -> ModelT:
    """With `once`, the model does not keep the validator that is built for it."""
    try:
        result = TypeAdapter(model).validate_python(data) if once else model.model_validate(data)
    except ValidationError as error:
        raise BadInput("\n".join(f"{source}: {line}" for line in problems(error, model))) from None
    for keys in _booleans_as_numbers(data, result):
        raise BadInput(f"{source}: {key_path(keys)}must be a number, not true or false")
    return result


def _booleans_as_numbers(given: Any, read: Any, keys: Keys = ()) -> Iterator[Keys]:
    """Pydantic takes `true` for 1, and its strict mode would also refuse a list for a tuple."""
    if isinstance(given, bool) and type(read) in (int, float):
        yield keys
    elif isinstance(given, dict) and isinstance(read, dict | BaseModel):
        fields = dict(read)
        for key, value in given.items():
            yield from _booleans_as_numbers(value, fields.get(key), (*keys, key))
    elif isinstance(given, list) and isinstance(read, list | tuple):
        for index, (value, item) in enumerate(zip(given, read, strict=False)):
            yield from _booleans_as_numbers(value, item, (*keys, index))


def problems(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """Each validation error as `key.path: reason`."""
    errors = error.errors(include_url=False)
    # A bad item also makes its list look too short; the item's own problem says more.
    parents = {problem["loc"][:depth] for problem in errors for depth in range(len(problem["loc"]))}
    errors = [problem for problem in errors if problem["loc"] not in parents]
    lines = [key_path(problem["loc"]) + _reason(problem, model) for problem in errors[:_MOST_PROBLEMS]]
    if len(errors) > _MOST_PROBLEMS:
        lines.append(f"and {len(errors) - _MOST_PROBLEMS} more")
    return lines


def key_path(keys: Keys) -> str:
    place = "".join(f"[{key}]" if isinstance(key, int) else f".{key:.60}" for key in keys if key != "[key]")
    return f"{place.lstrip('.')}: " if place else ""


def _reason(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    match problem["type"]:
        case "extra_forbidden":
            known = _known_keys(model, problem["loc"][:-1])
            if close := difflib.get_close_matches(str(problem["loc"][-1])[:60].lower(), known, 1, 0.75):
                return f"unknown key; did you mean {close[0]}?"
            return f"unknown key; the keys here are {', '.join(known)}" if known else "unknown key"
        case "missing":
            return "is missing"
        case "value_error":
            return str(problem["ctx"]["error"])
        case "model_type" | "dict_type":
            return "must be a set of keys and values"
        case "tuple_type" | "list_type":
            return "must be a list, in [ ]"
        case "path_type":
            return "must be a path, in quotes"
        case "too_long":
            return f"has more than the limit of {problem['ctx']['max_length']} items"
        case "too_short":
            return f"needs at least {problem['ctx']['min_length']} item(s)"
        case "less_than_equal" if problem["ctx"]["le"] == 1 and 1 < float(problem["input"]) <= 100:
            percent = float(problem["input"])
            return f"must be from 0 to 1; for {percent:g} %, write {percent / 100:g}"
        case "float_parsing" if typed := re.fullmatch(
            r"(-?\d{1,9}(?:[.,]\d+)?) ?(%?)", str(problem["input"])
        ):
            number = float(typed[1].replace(",", ".")) / (100 if typed[2] else 1)
            return f"must be a number; for {typed[0]!r:.60}, write {number:g} with no quotes"
    reason = str(problem["msg"]).replace("Input should", "must").replace("String should", "must")
    reason = reason.partition(", unable to")[0]
    return reason if isinstance(problem["input"], dict | list) else f"{reason}, not {problem['input']!r:.60}"


def _known_keys(kind: Any, keys: Keys) -> list[str]:
    """The keys of the model that is found by following `keys` from the type `kind`."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (dict, list, tuple):
        return _known_keys(inner[1] if origin is dict else inner[0], keys[1:]) if keys else []
    if origin or not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return [key for one in inner for key in _known_keys(one, keys)]
    if not keys:
        return [field.alias or name for name, field in all_fields(kind).items()]
    field = all_fields(kind).get(str(keys[0]))
    return _known_keys(field.annotation, keys[1:]) if field else []
