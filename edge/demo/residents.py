"""The demo's arrivals. Once they are there, they are the same residents as in a replay."""

import random

from edge.control.command_queue import CommandQueue
from edge.control.snapshot import Snapshot
from edge.domain.time import HOUR, MINUTE, Instant, local
from edge.replay.residents import Residents
from edge.scenario.entries import Visit

# Visits to each washer in each hour of the day.
_RATE_BY_HOUR = [0.01] * 7 + [0.12] * 9 + [0.25] * 5 + [0.06] * 3
_PATIENCE_MINUTES = (0, 0, 60, 60, 180, 180, 600, 600)
_MOST_WASHERS = 20


class Arrivals:
    def __init__(self, seed: int = 0) -> None:
        self._random = random.Random(seed)
        self._residents: Residents | None = None
        self._last: Instant | None = None

    def step(self, command_queue: CommandQueue) -> None:
        snapshot = command_queue.snapshot
        # The first washer is left for whoever is trying the demo.
        if not (washers := snapshot.site.in_use("washer")[1:][:_MOST_WASHERS]):
            return
        residents = self._residents = self._residents or Residents(command_queue, washers)
        now, is_first = snapshot.now, self._last is None
        if self._last is None or now - self._last >= MINUTE:
            hours, self._last = (now - (self._last or now)) / HOUR, now
            chance = 0.5 if is_first else _RATE_BY_HOUR[local(now, snapshot.site.zone).hour] * hours
            for washer in washers:
                if self._random.random() < chance and not residents.queueing > len(washers):
                    residents.arrive(self._visit(washer, snapshot))
        residents.step()

    def _visit(self, washer: str, snapshot: Snapshot) -> Visit:
        site, choose = snapshot.site, self._random.choice
        dryer = next(machine for machine in site.machines.values() if machine.kind == "dryer")
        return Visit.model_construct(
            id="demo",
            arrives=snapshot.now,
            wash=choose(site.machines[washer].programs),
            dry=choose(dryer.programs) if self._random.random() < 0.7 else None,
            patience_minutes=choose(_PATIENCE_MINUTES),
        )
