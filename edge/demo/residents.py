"""Simulated residents, who use the same commands as the screen."""

import random

from edge.control.command_queue import CommandQueue
from edge.control.commands import Load, Request, Wish
from edge.control.snapshot import Snapshot
from edge.domain.job import State
from edge.domain.time import HOUR, MINUTE, Instant, iso, local

ORIGIN = "simulation"

# Visits to each washer in each hour of the day.
_RATE_BY_HOUR = [0.01] * 7 + [0.12] * 9 + [0.25] * 5 + [0.06] * 3


class Residents:
    def __init__(self, seed: int = 0) -> None:
        self._random = random.Random(seed)
        self._last: Instant | None = None

    def step(self, command_queue: CommandQueue) -> None:
        snapshot = command_queue.snapshot
        now, first_visit = snapshot.now, self._last is None
        if self._last is not None and now - self._last < MINUTE:
            return
        hours, self._last = (now - (self._last or now)) / HOUR, now
        free = [
            name
            for name, view in snapshot.machines.items()
            if view.state == "free" and snapshot.site.machines[name].kind in ("washer", "dishwasher")
        ]
        chance = 0.5 if first_visit else _RATE_BY_HOUR[local(now, snapshot.site.zone).hour] * hours
        # The first free washer is left for whoever is trying the demo.
        for washer in free[1:][:20]:
            if self._random.random() < chance:
                command_queue.submit(Request(self._wish(washer, snapshot), ORIGIN))
        for job in snapshot.jobs:
            if job.origin == ORIGIN and job.state is State.RESERVED:
                leader = snapshot.job(job.after[0])
                if leader and leader.finished_at and now - leader.finished_at >= 5 * MINUTE:
                    command_queue.submit(Load(job.id))

    def _wish(self, washer: str, snapshot: Snapshot) -> Wish:
        site, choose = snapshot.site, self._random.choice
        dryer = next(machine for machine in site.machines.values() if machine.kind == "dryer")
        deadline = (snapshot.now // HOUR + self._random.randint(5, 10)) * HOUR
        dries = site.machines[washer].kind == "washer" and self._random.random() < 0.7
        then = [{"machine": "dryer", "program": choose(dryer.programs)}] if dries else []
        program = choose(site.machines[washer].programs)
        return Wish.model_validate(
            {"machine": washer, "program": program, "deadline": iso(deadline, site.zone), "then": then}
        )
