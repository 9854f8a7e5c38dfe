"""The state folder: one controller at a time, and a database to run on even if the disk has failed."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from edge.domain.errors import BadInput
from edge.domain.job import Event
from edge.domain.time import Instant
from edge.store import backups
from edge.store.store import DATABASE, Changes, Damaged, Store, StoreError, TooNew

log = logging.getLogger(__name__)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so that it can be taken on a disk that is read-only."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            cause = "another controller is running on this state folder; stop it: sudo systemctl stop laundry"
            raise BadInput(f"{folder}: {cause}") from None
        except OSError as error:
            raise BadInput(f"{folder}: cannot be the state folder: {error.strerror}") from None
        yield


def open_store(folder: Path, now: Instant) -> Store:
    """Raises only `TooNew`. It works around a damaged file or disk, since the buttons need a store."""
    path = folder / DATABASE
    try:
        try:
            return _checked(path)
        except Damaged as error:
            return _replaced(folder, now, error)
    except TooNew:
        raise
    except (StoreError, OSError) as error:
        log.error("%s. Running on a copy in memory until the disk can be written", error)
        return Store.standing_in_for(path)


def _checked(path: Path) -> Store:
    if path.exists() and not path.stat().st_size and backups.listed(path.parent):
        raise Damaged(f"{path} is empty")
    store = Store(path)
    try:
        store.check_and_mend_indexes()
        store.open_jobs()  # Notes the unreadable ones in `row_faults`.
    except StoreError:
        store.close()
        raise
    return store


def _replaced(folder: Path, now: Instant, error: Damaged) -> Store:
    aside, outcome = backups.set_aside(folder, "damaged", now), "No backup could be read, so it begins empty"
    for backup in reversed(backups.listed(folder)):
        with suppress(BadInput):
            backups.restore(folder, backup, now)
            outcome = f"{backup.name} is restored, and the loads that were waiting in it are cancelled"
            break
    story = f"The database was damaged, and is set aside as {aside.name}. {outcome}."
    log.error("%s (%s)", story, error)
    store = Store(folder / DATABASE)
    store.commit(Changes(events=[Event(now, "database", detail=story)], memory={"repaired": [now, story]}))
    return store
