"""Writes an entry for each job that has finished."""

from dataclasses import replace

from edge.control.room import Room
from edge.control.situation import Situation
from edge.domain.job import Job, State
from edge.domain.ledger import Entry
from edge.domain.program import mean_kw
from edge.domain.series import Series
from edge.domain.time import MINUTE, SLOT, Grid, Instant


class Ledger:
    def __init__(self, room: Room) -> None:
        self._room = room
        self._entries = room.store.entries(list(room.jobs))

    def close_jobs(self, situation: Situation) -> None:
        jobs = self._room.jobs
        for job in jobs.values():
            if job.state is State.FINISHED and job.id not in self._entries and job.started_at:
                self._entries = {name: entry for name, entry in self._entries.items() if name in jobs}
                self._entries[job.id] = entry = self._entry(job, job.started_at, situation)
                self._room.unsaved.entries.append(entry)

    def _entry(self, job: Job, started_at: Instant, situation: Situation) -> Entry:
        carry_s, ready = situation.site.rules.carry_minutes * MINUTE, [job.earliest]
        for name in job.after:
            if (before := self._entries.get(name)) and (leader := self._room.jobs.get(name)):
                run_s = (leader.finished_at or 0) - (leader.started_at or 0)
                ready.append(before.at_once_start + run_s + carry_s)
        at_once = min(max(ready), started_at)
        start = at_once // SLOT * SLOT
        grid = Grid(start, ((job.finished_at or started_at) - start) // SLOT + 1)
        rates, load = replace(situation.rates(grid), meters=()), job.load(situation.now)
        ran, instead = (rates.bill(mean_kw(one, grid)) for one in (load, shifted(load, at_once - started_at)))
        return Entry(
            job.id,
            ran.energy_kwh,
            ran.cost,
            ran.emission_kg,
            at_once,
            instead.cost,
            instead.emission_kg,
            estimated=bool(situation.outlook(grid).estimated.any()),
        )


def shifted(load: Series, by_s: int) -> Series:
    return Series(load.starts + by_s, load.ends + by_s, load.values)
