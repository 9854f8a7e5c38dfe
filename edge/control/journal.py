"""What the loop holds in memory, as it stands in the journal.

The journal is written before the database, so within one boot it is never the older of the two.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from edge.control.clock import Belief
from edge.domain.job import Job
from edge.domain.orders import Orders
from edge.domain.time import Instant
from firmware_bridge.journal import Journal

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DatabaseMarks:
    """Tells whether the database is still the one that the journal was written beside."""

    inode: int | None
    last_tick: Instant | None
    repaired_at: Instant | None


class Checkpoint(BaseModel):
    model_config = ConfigDict(defer_build=True)

    machines: Mapping[str, Any] = {}
    used_alone: tuple[str, ...] = ()  # The machines that ran while only the buttons were served.
    jobs: tuple[Job, ...] | None = None
    orders: Orders | None = None
    job_count: int = 0
    clock: Belief | None = None
    dated_by_wall_clock: frozenset[str] = frozenset()
    database: DatabaseMarks | None = None
    unsaved_tick: Instant | None = None  # The database may have got this tick just after the journal did.


class CheckpointWriter:
    """Converts a job only when it has changed, since most stay the same from one write to the next."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._jobs: dict[str, tuple[Job, Any]] = {}

    def write(self, checkpoint: Checkpoint) -> bool:
        content = checkpoint.model_dump(mode="json", exclude_defaults=True, exclude={"jobs", "machines"})
        self._jobs = {job.id: (job, self._dump(job)) for job in checkpoint.jobs or ()}
        jobs = [dumped for _, dumped in self._jobs.values()]
        return self._journal.write(content | {"machines": checkpoint.machines, "jobs": jobs})

    def _dump(self, job: Job) -> Any:
        known, dumped = self._jobs.get(job.id, (None, None))
        if known is job:
            return dumped
        return Checkpoint.model_construct(jobs=(job,)).model_dump(mode="json", exclude_defaults=True)["jobs"][
            0
        ]


def read_checkpoint(journal: Journal | None, database: DatabaseMarks) -> Checkpoint:
    """As much of it as holds beside that database."""
    try:
        found = Checkpoint.model_validate(journal.read() if journal else {})
    except ValidationError as error:
        log.warning("The journal is ignored, since it cannot be read: %s", error)
        return Checkpoint()
    known = found.database
    if known is None or database.last_tick is None or database.repaired_at not in (None, known.repaired_at):
        return found  # The database was lost or damaged.
    if database.inode != known.inode:
        # A technician has restored a backup, and wants its jobs. The relays are still as they were.
        return found.model_copy(update={"jobs": None, "orders": None})
    if database.last_tick in (known.last_tick, found.unsaved_tick):
        return found
    return Checkpoint()  # A release with no journal has run the room since.
