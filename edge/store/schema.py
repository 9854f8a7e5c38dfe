"""The tables. Times are whole seconds since the Unix epoch.

A released migration is never edited. A technician may go back to an earlier release, so prefer a change that
such a release can ignore: a new field of `Job` (see job_rows.py), a new key in `memory`, or a new table in
`_ADDED_TABLES`. A new migration or column makes earlier releases refuse the database or its backups.
"""

from functools import cache

from sqlite_utils import Database, Migrations

from edge.store.errors import TooNew

migrations = Migrations("laundry")


@migrations(name="001_tables")
def _tables(db: Database) -> None:
    texts = ["id", "machine", "program", "profile", "state", "reason", "origin", "owner", "request_id"]
    times = ["created_at", "earliest", "deadline", "planned_start", "due_since", "started_at", "finished_at"]
    numbers = [*times, "min_gap_s", "max_gap_s", "margin_s", "confirmed"]
    columns = dict.fromkeys([*texts, "choices", "after"], str) | dict.fromkeys(numbers, int)
    jobs = db.create_table("jobs", columns | {"priority": float}, pk="id")
    jobs.create_index(["finished_at"])
    jobs.create_index(["request_id"])

    events = db.create_table("events", {"time": int, "kind": str, "machine": str, "job": str, "detail": str})
    events.create_index(["time"])

    figures = dict.fromkeys(
        ["energy_kwh", "cost", "emission_kg", "at_once_cost", "at_once_emission_kg"], float
    )
    db.create_table("ledger", {"job": str, "at_once_start": int, "estimated": int} | figures, pk="job")
    db.create_table("months", {"month": str, "totals": str}, pk="month")
    runs = db.create_table("runs", {"job": str, "program": str, "edition": str, "kw": str}, pk="job")
    runs.create_index(["program"])

    signal = {"start": int, "end": int, "value": float, "unit": str, "source": str, "estimated": int}
    for name in ("prices", "co2", "temperature", "radiation"):
        db.create_table(name, signal, pk="start")

    # `other_kw` is null where the slot was not measured.
    db.create_table("load", {"start": int, "kw": float, "other_kw": float}, pk="start")
    db.execute(
        "CREATE TABLE flows (start INTEGER, device TEXT, kw REAL, PRIMARY KEY (start, device)) WITHOUT ROWID"
    )
    db.create_table("memory", {"key": str, "value": str}, pk="key")


# These are not recorded as a migration. Release 0.1.0 restores no backup that records one it does not know,
# so after a rollback it would answer a damaged database by beginning empty.
_ADDED_TABLES = {
    "job_extras": "(job TEXT PRIMARY KEY, row_digest TEXT, fields TEXT)",
    "unreadable_rows": "(name TEXT, cells TEXT, noticed_at INTEGER, silenced INTEGER, UNIQUE (name, cells))",
}


def migrate(db: Database) -> None:
    migrations.apply(db)
    for name, columns in _ADDED_TABLES.items():
        db.execute(f"CREATE TABLE IF NOT EXISTS {name} {columns}")


def stand_in_for_added_tables(db: Database) -> None:
    """Lets a read-only connection query a database that only an earlier release has written to."""
    db.execute("PRAGMA temp_store = MEMORY")
    for name in _ADDED_TABLES.keys() - db.table_names():
        db.execute(f"CREATE TEMP TABLE {name} {_ADDED_TABLES[name]}")


def refuse_if_newer(db: Database, name: object) -> None:
    """Only reads. A table that this release does not know is no obstacle."""
    known_migrations, known_columns = _known()
    if later := _applied(db) - known_migrations:
        raise TooNew(name, f"the migration {min(later)!r:.60}")
    for table, known in known_columns.items():
        if unknown := _columns(db, table) - known:
            raise TooNew(name, f"the column {min(unknown)!r:.60} in the table {table}")


@cache
def _known() -> tuple[set[str], dict[str, set[str]]]:
    migrate(db := Database(memory=True))
    tables = set(db.table_names()) - {"_sqlite_migrations"}
    known = _applied(db), {table: _columns(db, table) for table in sorted(tables)}
    db.close()
    return known


def _applied(db: Database) -> set[str]:
    if "_sqlite_migrations" not in db.table_names():
        return set()
    return {str(name) for (name,) in db.execute("SELECT name FROM _sqlite_migrations")}


def _columns(db: Database, table: str) -> set[str]:
    return {str(name) for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", [table])}
