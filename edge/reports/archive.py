"""Keeps the database small over the years: old months shrink to their totals."""

from collections import Counter
from contextlib import suppress
from typing import Any

from edge.domain.errors import BadInput
from edge.domain.time import DAY, Instant, local, month_start
from edge.reports.month import read_month, stored_site
from edge.store.store import Store

DETAILED_MONTHS = 14
EVENT_DAYS = 90


def thin(store: Store, now: Instant) -> None:
    """A month a call at most, so that the database is never locked for long."""
    zone = stored_site(store).zone
    # A clock that is set years ahead must not wipe the history, so age is counted from the last job too.
    now = min(now, store.recent_job_time() or now)
    store.forget_traces(events_before=now - EVENT_DAYS * DAY, owners_before=now - 7 * DAY)
    oldest = store.oldest_time()
    if oldest is None or oldest >= month_start(now, zone, -DETAILED_MONTHS):
        return
    first_day = local(oldest, zone).date().replace(day=1)
    totals: dict[str, Any] | None = None
    with suppress(BadInput):  # Nothing ran.
        month, by_machine = read_month(store, first_day), Counter[str]()
        for job, entry in month.lines:
            by_machine[job.machine] += entry.energy_kwh  # type: ignore[assignment]
        totals = month.summary() | {"energy_kwh_by_machine": by_machine}
    store.archive(f"{first_day:%Y-%m}", totals, month_start(oldest, zone, 1))
