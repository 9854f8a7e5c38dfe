"""Whatever residents do, and whenever the service dies, what was accepted is ready in time."""

import random
from collections import Counter
from contextlib import suppress

import pytest

from edge.control.commands import Confirm, Load
from edge.domain.errors import Conflict, Refused
from edge.domain.job import OPEN
from edge.domain.program import Program
from edge.domain.time import HOUR, MINUTE, SLOT
from tests.rig import hourly, site, wiring

WASHERS = ["washer-1", "washer-2", "washer-3"]
PROGRAMS = {
    "wash": Program(minutes=32, kwh=1),
    "quick": Program(step_minutes=5, kw=(2.0, 0.2, 0.5)),
    "dry": Program(minutes=24, kwh=2),
}


def someone_acts(rig, draw):
    washer, luck = draw.choice(WASHERS), draw.random()
    if luck < 0.15:
        rig.restart(crash=luck < 0.1)
    elif luck < 0.25 and not rig.room.is_running(washer):
        rig.press(washer)
    else:
        dry = {"machine": draw.choice(["dryer", "dryer-1"]), "program": "dry"}
        dry |= {"min_gap_minutes": draw.choice([0, 7, None]), "max_gap_minutes": draw.choice([20, None])}
        with suppress(Refused):
            rig.wish(
                rig.now + draw.randrange(15 * MINUTE, 100 * MINUTE),
                washer,
                draw.choice(["wash", "quick"]),
                earliest=draw.choice([None, None, rig.now + draw.randrange(20 * MINUTE)]),
                then=draw.choice([(), dry]),
            )


def do_as_the_screen_says(rig):
    for job in rig.snapshot.jobs:
        if job.state == "reserved" and job.planned_start <= rig.now:
            with suppress(Conflict):
                rig.send(Load(job.id))
        elif job.reason == "unsure" and rig.room.is_running(job.machine):
            rig.send(Confirm(job.id))


@pytest.mark.parametrize("seed", range(6))
def test_every_accepted_wish_starts_once_and_is_ready_by_its_deadline(make, seed):
    draw = random.Random(seed)
    room = site([*WASHERS, "dryer-1", "dryer-2"], PROGRAMS)
    wires = wiring(draw.choice(["pulse", "hold-to-start"]), signal=seed % 2 == 0)
    rig = make(prices=hourly({hour: draw.random() for hour in range(24)}), site=room, wiring=wires)
    closes = rig.now + 2 * HOUR
    while rig.now < closes or any(job.state in OPEN for job in rig.snapshot.jobs):
        assert rig.now < closes + 3 * HOUR
        slot_end = rig.now + SLOT
        if rig.now < closes:
            rig.run_until(rig.now + draw.choice([0, draw.randrange(SLOT)]))
            someone_acts(rig, draw)
        rig.run_until(slot_end)
        do_as_the_screen_says(rig)

    jobs = rig.store.jobs_since(0)
    promised = [job for job in jobs if job.origin == "screen"]
    assert len(promised) >= 3
    for job in promised:
        assert job.started_at + job.profile.duration_s <= job.deadline, job
    assert Counter(job.machine for job in jobs) == Counter({m: rig.room.starts(m) for m in room.machines})
