import gzip
import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner

from edge.cli.backup import backup, restore
from edge.control.commands import Book, SetFlats
from edge.domain.errors import BadInput
from edge.domain.time import DAY
from edge.store.backups import KEPT, back_up, listed
from edge.store.folder import locked
from tests.rig import Rig, at, hourly, site, wiring


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, prices=hourly({13: 0.1}))) as rig:
        yield rig


def damaged(rig, how):
    rig.close()
    data = rig.path.read_bytes()
    rig.path.write_bytes(
        {
            "header": b"x" * 100 + data[100:],
            "pages": data[:8192] + b"\xff" * (len(data) - 8192),
            "cut": data[:9000],
            "empty": b"",
        }[how]
    )
    rig.restart(crash=True)


@pytest.mark.parametrize("how", ["header", "pages", "cut", "empty"])
def test_a_damaged_database_is_set_aside_and_the_last_sound_backup_restored(rig, tmp_path, how):
    rig.wish(None, "dryer-1", "dry")
    rig.run_until("10:00")
    rig.send(SetFlats({"1101": "secret"}))
    booking, waiting = rig.send(Book("secret", at("2026-01-17 12:00"), "wash")), rig.wish("18:00")
    back_up(tmp_path, rig.now)
    back_up(tmp_path, rig.now + 1).write_bytes(gzip.compress(b"junk"))
    rig.run_until("15:00")
    damaged(rig, how)
    rig.run_until("16:00")
    assert [rig.job(job).state for job in ("1", booking, waiting)] == ["finished", "reserved", "finished"]
    assert rig.room.starts("washer-1") == 1
    [notice], [aside] = rig.snapshot.notices, tmp_path.glob("damaged-*.db")
    assert aside.name in notice.detail and listed(tmp_path)[0].name in notice.detail


def test_with_no_backup_it_begins_empty_and_keeps_a_held_line_on(tmp_path):
    with closing(Rig(tmp_path, wiring=wiring("hold-to-end"))) as rig:
        rig.wish(None)
        damaged(rig, "header")
        assert "begins empty" in rig.snapshot.notices[0].detail
        rig.press("dryer-1")
        assert [rig.room.relay_history(machine) for machine in site().machines] == [[False, True]] * 2


def test_only_the_last_backups_are_kept_and_none_is_made_of_a_damaged_database(rig, tmp_path):
    made = [back_up(tmp_path, rig.now + day * DAY) for day in range(KEPT + 2)]
    rig.close()
    rig.path.write_bytes(b"x" * 5000)
    with pytest.raises(BadInput, match="not a database"):
        back_up(tmp_path, rig.now + 99 * DAY)
    assert sorted((tmp_path / "backups").iterdir()) == made[2:]


def test_restore_waits_for_the_service_to_stop_and_keeps_what_it_replaces(rig, tmp_path):
    flags, job = ["--state-dir", str(tmp_path)], rig.wish("18:00")
    file = CliRunner().invoke(backup, flags).stdout.strip()
    later = rig.wish("18:00", "dryer-1", "dry")
    with locked(tmp_path):
        assert "another controller" in str(CliRunner().invoke(restore, [file, *flags]).exception)
    rig.close()
    assert "kept as" in CliRunner().invoke(restore, [file, "--exact", *flags]).stdout
    rig.restart(crash=True)
    assert (rig.job(job).state, rig.job(later)) == ("waiting", None)
    with closing(sqlite3.connect(next(tmp_path.glob("replaced-*.db")))) as before:
        assert before.execute("SELECT count(*) FROM jobs").fetchone() == (2,)


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("DROP TABLE jobs", "not a database of this"),
        ("UPDATE _sqlite_migrations SET name = '999' WHERE rowid = 1", "newer release"),
    ],
)
def test_a_file_that_is_no_backup_of_ours_changes_nothing(rig, tmp_path, sql, cause):
    rig.store.copy_to(other := tmp_path / "other.db")
    with closing(sqlite3.connect(other)) as file, file:
        file.execute(sql)
    rig.close()
    before = sorted(tmp_path.iterdir()), rig.path.read_bytes()
    assert cause in str(CliRunner().invoke(restore, [str(other), "--state-dir", str(tmp_path)]).exception)
    assert (sorted(tmp_path.iterdir()), rig.path.read_bytes()) == before
