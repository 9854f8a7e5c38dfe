"""Opening the database, and what every read and write goes through. A connection belongs to one thread."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from sqlite_utils import Database

from edge.domain.time import DAY, Instant
from edge.store import schema
from edge.store.errors import Damaged, StoreError, TooNew
from edge.store.tables import TABLES, Row, Table

log = logging.getLogger(__name__)

T = TypeVar("T")

NOTICE_DAYS = 7
_MOST_ROW_FAULTS = 20


class _Unreadable(NamedTuple):
    table: Table[Any]
    row: Row


class Connection:
    """`row_faults` has a sentence for each unreadable row that a reader has met, under the row's name.

    Such a row stays where it is, and the next write first copies it to the table `unreadable_rows`.
    Its sentence goes at a write after the row is replaced, or after `age_row_faults` has silenced it.
    """

    def __init__(self, path: Path | None, *, read_only: bool = False, patience_ms: int = 100) -> None:
        """With no path, it lives in memory. A button waits for a commit, so `patience_ms` is short."""
        self.path, self.is_damaged, self._stands_in = path, False, False
        self.row_faults: dict[str, str] = {}
        self._unreadable: dict[str, _Unreadable] = {}
        with self._reporting("open"):
            self._db = _connect(path, read_only)
            try:
                schema.refuse_if_newer(self._db, path)
                if path and read_only:
                    schema.stand_in_for_added_tables(self._db)
                else:
                    self._prepare_for_writing(patience_ms)
            except BaseException:
                self._db.close()
                raise

    @classmethod
    def standing_in_for(cls, path: Path) -> Self:
        """A copy in memory of a file that cannot be written. Each commit tries the file again."""
        store = cls(None)
        # Neither way needs the shared-memory file, which cannot be made now.
        way = "mode=ro&vfs=unix-none" if Path(f"{path}-wal").exists() else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{way}", uri=True)) as file:
                file.execute("PRAGMA locking_mode = EXCLUSIVE")
                store._db = _connect(None)  # Empty, so that it takes the file's page size.
                file.backup(store._db.conn)
            schema.refuse_if_newer(store._db, path)
            schema.migrate(store._db)
            store.check()
        except TooNew:
            raise
        except (sqlite3.Error, StoreError):
            store = cls(None)
            store.is_damaged = path.exists()
        store.path, store._stands_in = path, True
        return store

    @staticmethod
    def require_ours(path: Path) -> None:
        """For a backup that is about to be restored."""
        with closing(Database(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True))) as db:
            if not {"jobs", "_sqlite_migrations"} <= set(db.table_names()):
                raise StoreError("is not a database of this controller")
            schema.refuse_if_newer(db, "it")

    def close(self) -> None:
        self._db.close()

    def check(self) -> None:
        if (verdict := self._all("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise Damaged(f"{self.path} is damaged: {verdict.splitlines()[-1]}")

    def check_and_mend_indexes(self) -> None:
        """A changed byte can leave a row out of step with an index, and then no write to that row works."""
        if self._all("PRAGMA integrity_check(1)")[0][0] != "ok":
            self.check()
            with self._reporting("write"), suppress(sqlite3.IntegrityError):  # Two rows now share a key.
                self._db.execute("REINDEX")

    def check_rows(self) -> None:
        """Reads every row, so that `row_faults` also has those that no query has met."""
        for table in TABLES:
            for _ in self._readable(table, "TRUE"):
                pass

    def age_row_faults(self, now: Instant) -> None:
        """Called daily. Silences the unreadable rows that it first saw `NOTICE_DAYS` ago."""
        with self._writing():
            self._db.execute("UPDATE unreadable_rows SET noticed_at = ? WHERE noticed_at IS NULL", [now])
            self._db.execute(
                "UPDATE unreadable_rows SET silenced = 1 WHERE noticed_at <= ?", [now - NOTICE_DAYS * DAY]
            )

    def copy_to(self, path: Path) -> None:
        self._all("VACUUM INTO ?", str(path))

    def outside_commits(self) -> int:
        """A number that changes when another program has written to the database."""
        return int(self._all("PRAGMA data_version")[0][0])

    def _prepare_for_writing(self, patience_ms: int) -> None:
        # A commit changes a few rows in several trees, so small pages spare the SD card.
        self._db.execute("PRAGMA page_size = 1024")
        self._db.enable_wal()
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA cache_size = -256")  # In KiB. The kernel caches the file too.
        schema.migrate(self._db)
        self._db.execute(f"PRAGMA busy_timeout = {patience_ms}")

    def _all(self, sql: str, *values: object) -> list[Any]:
        with self._reporting("read"):
            return self._db.execute(sql, values).fetchall()

    def _read(self, table: Table[T], where: str, *values: object, most: int | None = None) -> list[T]:
        return list(islice(self._readable(table, where, *values), most))

    def _readable(self, table: Table[T], where: str, *values: object) -> Iterator[T]:
        sql = f"SELECT {table.selection}, {table.sound} FROM {table.name} WHERE {where}"
        with self._reporting("read"), closing(self._db.execute(sql, values)) as cursor:
            for found in cursor:
                row, is_sound = found[:-1], found[-1]
                try:
                    if not is_sound or bytes in map(type, row):
                        raise ValueError("a cell is of the wrong type, or out of range")
                    value = table.decode(row)
                except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
                    self._note(table, row, error)
                else:
                    yield value

    def _note(self, table: Table[Any], row: Row, error: Exception) -> None:
        name = table.name_of(row)
        if name in self.row_faults or len(self.row_faults) >= _MOST_ROW_FAULTS:
            return
        if not self._is_silenced(table, row):
            log.warning("Cannot read %s: %.200r", name, str(error))
            self._unreadable[name] = _Unreadable(table, row)
            self.row_faults[name] = f"The stored {name} cannot be read, and is left out. {table.consequence}"

    def _is_silenced(self, table: Table[Any], row: Row) -> bool:
        sql = "SELECT 1 FROM unreadable_rows WHERE name = ? AND cells = ? AND silenced"
        return bool(self._all(sql, table.name_of(row), table.as_text(row)))

    def _is_stored(self, table: Table[Any], row: Row) -> bool:
        # A key that is not UTF-8 was read as bytes, and matches only when cast back to text.
        where = f"[{table.key}] IS ?1 OR [{table.key}] IS CAST(?1 AS TEXT)"
        rows = self._all(f"SELECT {table.selection} FROM {table.name} WHERE {where}", row[0])
        return table.as_text(row) in map(table.as_text, rows)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """One transaction."""
        if self._stands_in:
            if self.is_damaged:  # Its jobs are unknown, so new ones could take their ids.
                raise StoreError(f"cannot read or replace {self.path}")
            self._db, self._stands_in = Connection(self.path)._db, False
        with self._reporting("write"), self._db.atomic():
            # Begin with a write, which waits for the lock. A write after a read would fail at once.
            self._db.execute("DELETE FROM memory WHERE 0")
            self._db.conn.executemany(
                "INSERT OR IGNORE INTO unreadable_rows (name, cells) VALUES (?, ?)",
                [(name, table.as_text(row)) for name, (table, row) in self._unreadable.items()],
            )
            yield
            settled = [
                name
                for name, fault in self._unreadable.items()
                if self._is_silenced(*fault) or not self._is_stored(*fault)
            ]
        for name in settled:
            del self._unreadable[name], self.row_faults[name]

    @contextmanager
    def _reporting(self, verb: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in (
                sqlite3.SQLITE_CORRUPT,
                sqlite3.SQLITE_NOTADB,
            )
            self.is_damaged |= damaged
            raise (Damaged if damaged else StoreError)(f"cannot {verb} {self.path}: {error}") from error


def _connect(path: Path | None, read_only: bool = False) -> Database:
    if path is None:
        db = Database(memory=True)
    elif read_only:
        if os.access(path.parent, os.X_OK) and not path.exists():
            raise StoreError(f"cannot open {path}: there is no database yet; start the service once")
        db = Database(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True))
    elif path.exists() and not os.access(path, os.W_OK):
        # SQLite would open it read-only, and keep it so after the disk is writable again.
        raise StoreError(f"cannot write {path}: it is read-only")
    else:
        db = Database(path)
    db.conn.text_factory = _text_or_bytes
    return db


def _text_or_bytes(cell: bytes) -> str | bytes:
    """By default, one cell that is not UTF-8 fails the whole query."""
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell
