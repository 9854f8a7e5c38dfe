"""All reading and writing of the database. A store belongs to the thread that opened it."""

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from sqlite_utils import Database

from edge.domain.job import Event, Job, Reason, State
from edge.domain.ledger import Entry, Run
from edge.domain.program import Program
from edge.domain.series import Point, Series
from edge.domain.signals import ESTIMATE, IMPORT, Batch, Signal
from edge.domain.time import DAY, SLOT, Instant
from edge.store.schema import migrations

DATABASE = "laundry.db"

# What was measured is never replaced by what was only worked out.
_PUT_LOAD = """
    INSERT INTO load (start, kw, other_kw) VALUES (?, ?, ?)
    ON CONFLICT (start) DO UPDATE SET kw = excluded.kw, other_kw = excluded.other_kw
    WHERE excluded.other_kw IS NOT NULL OR other_kw IS NULL
"""


class StoreError(Exception):
    """The database cannot be opened, read or written."""


class Damaged(StoreError):
    """The file is not a sound database."""


@dataclass
class Changes:
    """What one commit writes: all of it or none."""

    jobs: dict[str, Job] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    values: list[Batch] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    load_kw: dict[Instant, float] = field(default_factory=dict)
    other_kw: dict[Instant, float] = field(default_factory=dict)
    flows_kw: dict[tuple[Instant, str], float] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    memory: dict[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def copy(self) -> "Changes":
        return Changes(**{name: held.copy() for name, held in vars(self).items()})


class Store:
    def __init__(self, path: Path | None, *, read_only: bool = False, patience_ms: int = 100) -> None:
        """With no path, it lives in memory. A button waits for a commit, so `patience_ms` is short."""
        self.path, self.is_damaged, self._stands_in = path, False, False
        self.row_faults: dict[str, str] = {}
        with self._reporting("open"):
            if path and read_only:
                if os.access(path.parent, os.X_OK) and not path.exists():
                    raise StoreError(f"cannot open {path}: there is no database yet; start the service once")
                self._db = Database(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True))
                return
            if (
                path and path.exists() and not os.access(path, os.W_OK)
            ):  # SQLite would open it read-only for good.
                raise StoreError(f"cannot write {path}: it is read-only")
            self._db = Database(path) if path else Database(memory=True)
            try:
                # A commit changes a few rows in several trees, so small pages spare the SD card.
                self._db.execute("PRAGMA page_size = 1024")
                self._db.enable_wal()
                self._db.execute("PRAGMA synchronous = FULL")
                self._db.execute("PRAGMA cache_size = -256")  # In KiB. The kernel caches the file too.
                migrations.apply(self._db)
            except sqlite3.Error:
                self._db.close()
                raise
            self._db.execute(f"PRAGMA busy_timeout = {patience_ms}")

    @classmethod
    def standing_in_for(cls, path: Path) -> "Store":
        """A copy in memory of a file that cannot be written. Each commit tries the file again."""
        store = cls(None)
        # Neither way needs the shared-memory file, which cannot be made now.
        way = "mode=ro&vfs=unix-none" if Path(f"{path}-wal").exists() else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{way}", uri=True)) as file:
                file.execute("PRAGMA locking_mode = EXCLUSIVE")
                store._db = Database(memory=True)  # Empty, so that it takes the file's page size.
                file.backup(store._db.conn)
            migrations.apply(store._db)
            store.check()
        except (sqlite3.Error, StoreError):
            store = cls(None)
            store.is_damaged = path.exists()
        store.path, store._stands_in = path, True
        return store

    @staticmethod
    def require_ours(path: Path) -> None:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as file:
            tables = {name for (name,) in file.execute("SELECT name FROM sqlite_master")}
            if not {"jobs", "_sqlite_migrations"} <= tables:
                raise StoreError("is not a database of this controller")
            applied = {name for (name,) in file.execute("SELECT name FROM _sqlite_migrations")}
        if applied - {step.name for step in migrations.pending(Database(memory=True))}:
            raise StoreError("was written by a newer release; upgrade first")

    def close(self) -> None:
        self._db.close()

    def check(self) -> None:
        if (verdict := self._all("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise Damaged(f"{self.path} is damaged: {verdict.splitlines()[-1]}")

    def copy_to(self, path: Path) -> None:
        self._all("VACUUM INTO ?", str(path))

    def commit(self, changes: Changes) -> None:
        if self._stands_in:
            if self.is_damaged:  # Its jobs are unknown, so new ones could take their ids.
                raise StoreError(f"cannot read or replace {self.path}")
            self._db, self._stands_in = Store(self.path)._db, False
        with self._reporting("write"), self._db.atomic():
            # A write first, which waits for the lock. After a read it would fail at once.
            self._db.execute("DELETE FROM memory WHERE 0")
            self._put("jobs", [_row(job) for job in changes.jobs.values()], key="id")
            self._put("events", [vars(event) for event in changes.events])
            self._put("ledger", [vars(entry) for entry in changes.entries], key="job")
            for batch in changes.values:
                self._replace_values(batch)
            flows = [(*key, kw) for key, kw in changes.flows_kw.items()]
            self._db.conn.executemany("INSERT OR REPLACE INTO flows VALUES (?, ?, ?)", flows)
            self._put("runs", [vars(run) | {"kw": json.dumps(run.kw)} for run in changes.runs], key="job")
            self._db.conn.executemany(
                _PUT_LOAD, ((t, kw, changes.other_kw.get(t)) for t, kw in changes.load_kw.items())
            )
            self._put(
                "memory", [{"key": k, "value": json.dumps(v)} for k, v in changes.memory.items()], "key"
            )

    def job(self, job_id: str) -> Job | None:
        return next(iter(self._jobs("id = ?", job_id)), None)

    def requested(self, request_id: str) -> Job | None:
        return next(iter(self._jobs("request_id = ?", request_id)), None)

    def jobs_since(self, time: Instant) -> list[Job]:
        """Those that are open or ended at that time or later, oldest first."""
        return self._jobs("finished_at IS NULL OR finished_at >= ?", time)

    def entries(self, jobs: list[str]) -> dict[str, Entry]:
        columns = ", ".join(column.name for column in fields(Entry))
        sql = f"SELECT {columns} FROM ledger WHERE job IN (SELECT value FROM json_each(?))"
        entries = [Entry(*row) for row in self._all(sql, json.dumps(jobs))]
        return {entry.job: replace(entry, estimated=bool(entry.estimated)) for entry in entries}

    def job_count(self) -> int:
        """How many jobs there have ever been."""
        return int(self._all("SELECT coalesce(max(rowid), 0) FROM jobs")[0][0])

    def events_since(self, time: Instant) -> list[Event]:
        rows = self._all(
            "SELECT time, kind, machine, job, detail FROM events WHERE time >= ? ORDER BY rowid", time
        )
        return [Event(*row) for row in rows]

    def batches(self, signal: Signal, start: Instant, end: Instant) -> list[Batch]:
        """The values that begin in the span, by where they came from."""
        columns = "unit, source, estimated, start, [end], value"
        sql = f"SELECT {columns} FROM {signal} WHERE start >= ? AND start < ?"
        points = defaultdict(list)
        for row in self._all(sql, start, end):
            points[row[:3]].append(row[3:])
        return [
            Batch(signal, unit, source, Series.of(some), bool(guess))
            for (unit, source, guess), some in points.items()
        ]

    def values(self, signal: Signal, unit: str, start: Instant, end: Instant) -> Series:
        """All but the controller's own estimates."""
        where = "start >= ? AND start < ? AND unit = ? AND source != ?"
        sql = f"SELECT start, [end], value FROM {signal} WHERE {where}"
        return Series.of(self._all(sql, start, end, unit, ESTIMATE))

    def last_value_time(self, signal: Signal, before: Instant) -> Instant | None:
        sql = f"SELECT start FROM {signal} WHERE start < ? AND source != ? ORDER BY start DESC LIMIT 1"
        return next((time for (time,) in self._all(sql, before, ESTIMATE)), None)

    def outside_commits(self) -> int:
        """A number that changes when another program has written to the database."""
        return int(self._all("PRAGMA data_version")[0][0])

    def load_kw(self, start: Instant, end: Instant) -> Series:
        rows = self._all("SELECT start, kw FROM load WHERE start >= ? AND start < ?", start, end)
        return Series.of(Point(time, time + SLOT, kw) for time, kw in rows)

    def other_kw(self, start: Instant, end: Instant) -> Series:
        """The part of the load that was not the laundry's, in the slots that were measured."""
        sql = (
            "SELECT start, start + ?, other_kw FROM load WHERE start >= ? AND start < ? AND other_kw NOT NULL"
        )
        return Series.of(self._all(sql, SLOT, start, end))

    def flows_kw(self, start: Instant, end: Instant) -> dict[str, Series]:
        """What each of the building's devices drew."""
        points = defaultdict(list)
        for time, device, kw in self._all("SELECT * FROM flows WHERE start >= ? AND start < ?", start, end):
            points[device].append(Point(time, time + SLOT, kw))
        return {device: Series.of(some) for device, some in points.items()}

    def runs(self, program: str, edition: str, count: int) -> list[Run]:
        """The last ones, oldest first."""
        sql = "SELECT job, kw FROM runs WHERE program = ? AND edition = ? ORDER BY rowid DESC LIMIT ?"
        rows = reversed(self._all(sql, program, edition, count))
        return [Run(job, program, edition, tuple(json.loads(kw))) for job, kw in rows]

    def energy_kwh(self) -> dict[str, float]:
        """All that each machine has used."""
        sql = """
            SELECT machine, sum(kwh) FROM (
                SELECT machine, energy_kwh AS kwh FROM ledger JOIN jobs ON id = job
                UNION ALL SELECT key, value FROM months, json_each(totals, '$.energy_kwh_by_machine')
            ) GROUP BY machine
        """
        return dict(self._all(sql))

    def archived(self, month: str) -> dict[str, Any] | None:
        """The totals of a month like 2026-01, once its details are gone."""
        rows = self._all("SELECT totals FROM months WHERE month = ?", month)
        return json.loads(rows[0][0]) if rows else None

    def oldest_time(self) -> Instant | None:
        sql = "SELECT min(start) FROM load UNION ALL SELECT min(started_at) FROM jobs JOIN ledger ON id = job"
        return min((time for (time,) in self._all(sql) if time is not None), default=None)

    def recent_job_time(self) -> Instant | None:
        """When the 20th last job was made, or the first."""
        time: Instant | None = self._all(
            "SELECT min(t) FROM (SELECT created_at AS t FROM jobs ORDER BY rowid DESC LIMIT 20)"
        )[0][0]
        return time

    def forget_traces(self, events_before: Instant, owners_before: Instant) -> None:
        with self._reporting("write"), self._db.atomic():
            self._db.execute("DELETE FROM events WHERE time < ?", [events_before])
            self._db.execute(
                "UPDATE jobs SET owner = NULL WHERE finished_at < ? AND owner NOT NULL", [owners_before]
            )
            ranked = (
                "SELECT job, row_number() OVER (PARTITION BY program ORDER BY rowid DESC) AS age FROM runs"
            )
            self._db.execute(f"DELETE FROM runs WHERE job IN (SELECT job FROM ({ranked}) WHERE age > 100)")

    def archive(self, month: str, totals: dict[str, Any] | None, end: Instant) -> None:
        """Puts the month's totals in place of all details from before `end`. Imported prices stay."""
        old = "finished_at NOT NULL AND coalesce(started_at, finished_at) < ?"
        with self._reporting("write"), self._db.atomic():
            self._db.execute(f"DELETE FROM ledger WHERE job IN (SELECT id FROM jobs WHERE {old})", [end])
            self._db.execute(f"DELETE FROM jobs WHERE {old}", [end])
            for table in ("load", "flows"):
                self._db.execute(f"DELETE FROM {table} WHERE start < ?", [end])
            for signal in get_args(Signal):
                self._db.execute(f"DELETE FROM {signal} WHERE start < ? AND source != ?", [end, IMPORT])
            if totals:
                self._db.execute("INSERT OR IGNORE INTO months VALUES (?, ?)", [month, json.dumps(totals)])

    def saved_since(self, time: Instant) -> float:
        """On energy, by the jobs that started then or later."""
        where = "finished_at >= ? AND started_at >= ?"
        sql = f"SELECT total(at_once_cost - cost) FROM jobs JOIN ledger ON id = job WHERE {where}"
        return float(self._all(sql, time, time)[0][0])

    def recall(self, key: str) -> Any:
        rows = self._all("SELECT value FROM memory WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def _jobs(self, where: str, *values: object) -> list[Job]:
        with self._reporting("read"):
            return [_job(row) for row in self._db.table("jobs").rows_where(where, values, order_by="rowid")]

    def _all(self, sql: str, *values: object) -> list[Any]:
        with self._reporting("read"):
            return self._db.execute(sql, values).fetchall()

    def _put(self, table: str, rows: list[dict[str, Any]], key: str | None = None) -> None:
        """Plain SQL, since sqlite-utils looks the table's shape up anew on each insert."""
        if rows:
            columns = [f"[{name}]" for name in rows[0]]
            sql = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
            if key:
                sql += f" ON CONFLICT ([{key}]) DO UPDATE SET " + ", ".join(
                    f"{c} = excluded.{c}" for c in columns
                )
            self._db.conn.executemany(sql, [tuple(row.values()) for row in rows])

    def _replace_values(self, batch: Batch) -> None:
        """A real value replaces anything. An estimate replaces only an estimate."""
        series = batch.series
        if batch.estimated and len(series):
            for stored in self.batches(batch.signal, int(series.starts[0]) - DAY, int(series.ends[-1])):
                if not stored.estimated and stored.unit == batch.unit:
                    series = series.where(~stored.series.touches(series))
        if not len(series):
            return
        gaps = np.flatnonzero(series.starts[1:] > series.ends[:-1])
        runs = zip(
            series.starts[np.append(0, gaps + 1)].tolist(),
            series.ends[np.append(gaps, -1)].tolist(),
            strict=True,
        )
        # No step is longer than a day, which lets the index find what a new value overlaps.
        overlap = f"DELETE FROM {batch.signal} WHERE start > ? AND start < ? AND [end] > ?"
        self._db.conn.executemany(overlap, [(start - DAY, end, start) for start, end in runs])
        columns = "start, [end], value, source, unit, estimated"
        insert = f"INSERT INTO {batch.signal} ({columns}) VALUES (?, ?, ?, ?, ?, ?)"
        self._db.conn.executemany(
            insert, ((*point, batch.source, batch.unit, batch.estimated) for point in series)
        )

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


def _row(job: Job) -> dict[str, Any]:
    return vars(job) | {
        "profile": job.profile.model_dump_json(exclude_defaults=True),
        "choices": json.dumps(job.choices),
        "after": json.dumps(job.after),
    }


def _job(row: dict[str, Any]) -> Job:
    parsed = {
        "profile": Program.model_validate_json(row["profile"]),
        "state": State(row["state"]),
        "reason": row["reason"] and Reason(row["reason"]),
        "choices": tuple(json.loads(row["choices"])),
        "after": tuple(json.loads(row["after"])),
        "confirmed": bool(row["confirmed"]),
    }
    return Job(**row | parsed)
