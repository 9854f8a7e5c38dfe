"""Writing to a path that a person names. A slip of the hand must not cost them another file."""

import gzip
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from edge.domain.errors import BadInput

_HEAD_BYTES = 1 << 16
_SQLITE_COMPANION = re.compile(r"(.+)-(?:wal|shm|journal)")


@dataclass(frozen=True)
class Kind:
    """A kind of file, known by how its content begins."""

    name: str
    beginning: bytes  # a regular expression
    opener: Callable[[Path, str], IO[Any] | gzip.GzipFile] = open

    def matches(self, path: Path) -> bool:
        try:
            with self.opener(path, "rb") as file:
                return bool(re.match(self.beginning, file.read(_HEAD_BYTES), re.DOTALL | re.IGNORECASE))
        except (gzip.BadGzipFile, EOFError, zlib.error):
            return False


PAGE = Kind("an HTML page", rb"\s*<!doctype html")
JOB_LIST = Kind("a report's list of jobs", rb"job,machine,program,started,")
FLAT_LIST = Kind("a report's list of flats", rb"month,flat,runs,")
BACKUP = Kind("a backup", rb"SQLite format 3\0.*_sqlite_migrations", gzip.GzipFile)
FULL_BACKUP = Kind("a full backup", rb"PK\x03\x04.{26}laundry\.db")


def require_replaceable(path: Path, kind: Kind) -> None:
    """Refuses a path that leads to anything but a new file, an empty one, a stream or a file of that kind."""
    try:
        with suppress(FileNotFoundError):
            path.stat()  # Finds a loop of symbolic links, which `resolve` lets pass since Python 3.13.
        real = path.resolve()
        # SQLite's own files come and go, and are often empty.
        if (companion := _SQLITE_COMPANION.fullmatch(real.name)) and real.with_name(companion[1]).exists():
            raise BadInput(f"{path}: belongs to the database {companion[1]}; name another file")
        if path.is_block_device() or (path.is_file() and path.stat().st_size and not kind.matches(path)):
            raise BadInput(
                f"{path}: exists and is not {kind.name}, so it is left as it is; name another file"
            )
    except OSError as error:
        raise BadInput(f"{path}: cannot be written: {error.strerror}") from None


def write_text(path: Path, text: str, kind: Kind) -> None:
    require_replaceable(path, kind)
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise BadInput(f"{path}: cannot be written: {error.strerror}") from None
