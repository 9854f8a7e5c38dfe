"""Whether memory stays flat over a simulated year, and how large the database and its backup get."""

import random
from collections.abc import Iterator

from edge import runtime
from edge.domain.time import DAY, MINUTE, ManualClock
from edge.reports.archive import thin
from edge.store.backups import back_up
from edge.studies.bench import Figure, room
from edge.studies.bench.process import resident_mb
from firmware_bridge.box import Box

_TICK_S = 15 * MINUTE


def measure(pairs: int = 19, days: int = 365, washes_a_day: int = 10) -> Iterator[Figure]:
    runtime.prepare()
    site, clock, draw = room.site(pairs), ManualClock(room.START), random.Random(0)
    with room.running(site, room.parts(clock, Box(dict.fromkeys(site.machines, room.PULSE)))) as (
        controller,
        store,
    ):
        runtime.settle()
        for day in range(1, days + 1):
            for _ in range(DAY // _TICK_S):
                clock.advance(_TICK_S)
                room.visit(controller.command_queue, washes_a_day * _TICK_S / DAY, draw)
                controller.tick()
            thin(store, clock.now())
            runtime.give_back_memory()
            if day % 73 == 0 or day == days:
                yield Figure(f"Memory on day {day}", resident_mb(), "MB", f"{store.job_count()} jobs so far")
        assert store.path
        backup_mb = back_up(store.path.parent, clock.now()).stat().st_size / 1e6
        yield Figure(
            "Database", store.path.stat().st_size / 1e6, "MB", f"its backup takes {backup_mb:.1f} MB"
        )
