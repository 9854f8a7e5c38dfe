import ast
import random
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date

import pytest

from edge.doctor import computer
from edge.domain.errors import BadInput
from edge.domain.job import Reason, State
from edge.domain.ledger import Run
from edge.domain.time import DAY
from edge.reports.archive import thin
from edge.reports.month import read_month
from edge.store.folder import open_store
from edge.store.store import Changes, Store
from edge.store.tables import TABLES
from tests.releases.test_releases import RELEASES, load
from tests.rig import Rig, at, hourly
from tests.store.test_store import JOB

FOR_EVER = 2**62
NEVER_RIGHT = [b"\x00\xff", b""]
ODD = [None, "", "abc", "{", "[]", "{}", "null", "[[1]]", "[" * 5000, -1, 0, 0.5, 2**63 - 1, 1e308, 9e999]


def change(folder, sql, *values):
    with closing(sqlite3.connect(folder / "laundry.db")) as file, file:
        return file.execute(sql, values).fetchall()


def read_everything(store):
    jobs = store.jobs_since(0)
    for job in jobs:
        job.load_kw(at("2026-01-15 12:00"))
    series = [store.load_kw(0, FOR_EVER), store.other_kw(0, FOR_EVER), *store.flows_kw(0, FOR_EVER).values()]
    for signal in ("prices", "co2", "temperature", "radiation"):
        series += [batch.series for batch in store.batches(signal, 0, FOR_EVER)]
        series.append(store.values(signal, "SEK/kWh", 0, FOR_EVER))
        store.last_value_time(signal, FOR_EVER)
    numbers = [store.saved_since(0), *store.energy_kwh().values(), *(one.values.sum() for one in series)]
    numbers += [entry.cost for entry in store.entries([job.id for job in jobs]).values()]
    numbers += [sum(run.kw) for run in store.runs("wash", "first", 5)]
    numbers += [store.oldest_time() or 0, store.recent_job_time() or 0, store.recall("last_tick") or 0]
    numbers += [event.time for event in store.events_since(0)]
    assert all(abs(number) < 1e15 for number in numbers)
    for month in (date(2026, 1, 1), date(2024, 1, 1)):
        with suppress(BadInput):
            read_month(store, month)
    return jobs


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A database with rows in every table."""
    folder = tmp_path_factory.mktemp("full")
    load(RELEASES[0], folder / "laundry.db")
    with closing(open_store(folder, 0)) as store:
        failed = replace(store.job("3"), reason=Reason.STOPPED_EARLY)
        store.commit(Changes({"3": failed}, runs=[Run("1", "wash", "first", (1.0, 2.0))]))
        totals = read_month(store, date(2026, 1, 1)).summary() | {"energy_kwh_by_machine": {"washer-1": 2}}
        change(folder, "DELETE FROM months")
        store.archive("2024-01", totals, 0)
        store.check_rows()
        assert store.row_faults == {}
    return (folder / "laundry.db").read_bytes()


def damage_a_cell(folder, table, rng):
    """Gives whether the new cell is wrong beyond doubt."""
    column, key = f"[{rng.choice(list(table.conditions))}]", f"[{table.key}]"
    chosen, cell = rng.choice(change(folder, f"SELECT {key}, {column} FROM {table.name}"))
    mark, value = "?", rng.choice(NEVER_RIGHT + ODD)
    if isinstance(cell, str) and cell and rng.random() < 0.6:
        mark, value = "CAST(? AS TEXT)", bytearray(cell.encode())
        value[rng.randrange(len(value))] ^= 1 << rng.randrange(8)
    elif isinstance(cell, int) and rng.random() < 0.5:
        value = cell ^ 1 << rng.randrange(63)
    try:
        change(folder, f"UPDATE {table.name} SET {column} = {mark} WHERE {key} = ?", value, chosen)
    except sqlite3.IntegrityError:  # SQLite itself cannot hold that key.
        return False
    return value in NEVER_RIGHT


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.name)
def test_no_damaged_cell_makes_a_reader_raise_or_costs_another_row(full, tmp_path, table):
    rng = random.Random(table.name)
    for _ in range(60 if table.name in ("jobs", "memory") else 12):
        (tmp_path / "laundry.db").write_bytes(full)
        is_wrong = damage_a_cell(tmp_path, table, rng)
        [(count,)] = change(tmp_path, f"SELECT count(*) FROM {table.name}")
        with closing(open_store(tmp_path, 0)) as store:
            assert len(read_everything(store)) >= 7 - (table.name == "jobs")
            store.check_rows()
            store.commit(Changes())
            assert is_wrong <= len(store.row_faults) <= 1
            assert store.job_count() == 7
        assert change(tmp_path, f"SELECT count(*) FROM {table.name}") == [(count,)]
        assert not list(tmp_path.glob("damaged-*"))


@pytest.mark.parametrize(
    "damage",
    [
        "profile = '{'",
        "machine = CAST(x'ff' AS TEXT)",
        "state = 'resting'",
        "deadline = 1e18",
        "finished_at = -5",
        "state = 'finished', started_at = 9, finished_at = 8",
    ],
)
def test_an_unreadable_job_is_told_of_until_a_good_one_replaces_it_and_a_copy_stays(tmp_path, damage):
    with closing(open_store(tmp_path, 0)) as store:
        store.commit(Changes({"1": JOB}))
    change(tmp_path, f"UPDATE jobs SET {damage}")
    with closing(open_store(tmp_path, 0)) as store:
        assert (store.jobs_since(0), store.job_count(), list(store.row_faults)) == ([], 1, ["job 1"])
        [finding] = computer.database(tmp_path)
        assert (finding.level, finding.detail) == ("warning", store.row_faults["job 1"])
        store.commit(Changes({"1": JOB}))
        assert (store.jobs_since(0), store.row_faults) == ([JOB], {})
    [(cells,)] = change(tmp_path, "SELECT cells FROM unreadable_rows")
    assert ast.literal_eval(cells)["origin"] == JOB.origin


def test_the_room_runs_on_and_the_fault_is_told_of_for_a_week(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
        rig.wish("18:00")
        change(tmp_path, "UPDATE jobs SET profile = 'x'")
        rig.reboot(60)  # After a mere restart, the journal would put the job back.
        assert rig.wish(None).id == "2"
        for days, faults in ((0, ["job 1"]), (6, ["job 1"]), (7, [])):
            with closing(Store(rig.path)) as housekeeper:
                thin(housekeeper, rig.now + days * DAY)
            rig.store.commit(Changes())
            assert list(rig.store.row_faults) == faults
        rig.restart()
        assert rig.store.row_faults == {}
    assert change(tmp_path, "SELECT profile FROM jobs WHERE id = '1'") == [("x",)]


@pytest.mark.parametrize("key", ["last_tick", "orders", "holds", "timed", "repaired", "site"])
@pytest.mark.parametrize("value", ["{", '"text"', '{"x": 1}'])
def test_a_remembered_value_of_the_wrong_shape_is_as_if_absent(tmp_path, key, value):
    with closing(open_store(tmp_path, 0)) as store:
        change(tmp_path, "INSERT INTO memory VALUES (?, ?)", key, value)
        assert (store.recall(key), list(store.row_faults)) == (None, [f"setting {key}"])


def test_a_byte_that_puts_a_row_out_of_step_with_its_index_does_not_block_writes(tmp_path):
    with closing(open_store(tmp_path, 0)) as store:
        store.commit(Changes({"1": replace(JOB, request_id="request-a")}))
    path = tmp_path / "laundry.db"
    path.write_bytes(path.read_bytes().replace(b"request-a", b"request-b", 1))
    with closing(open_store(tmp_path, 0)) as store:
        store.commit(Changes({"1": JOB.to(State.STARTING)}))
        assert store.job("1").state == "starting"
