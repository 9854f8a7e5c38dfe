"""The page of offers, in a busy room of 38 machines that has weeks of visits to learn from."""

import random
import time
from collections.abc import Iterator

import numpy as np

from edge.domain.job import Job, State
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, MINUTE, SLOT, ManualClock
from edge.store.store import Changes, Store
from edge.studies.bench import Figure, room
from edge.web.backend import Backend
from edge.web.server import create_app
from firmware_bridge.box import Box

_WASHES_A_DAY = 4  # on each washer
_PAGE = "/machines/washer-1/times?program=cotton-40&dry=cupboard-dry"


def measure(pairs: int = 19, days: int = 28, pages: int = 60) -> Iterator[Figure]:
    site, draw, clock = room.site(pairs), random.Random(0), ManualClock(room.START + days * DAY)
    box = Box(dict.fromkeys(site.machines, room.PULSE))
    with room.running(site, room.parts(clock, box)) as (controller, store):
        past = {job.id: job for job in _past_jobs(site, days, draw)}
        store.commit(Changes(jobs=past))
        clock.advance(17 * HOUR)
        controller.tick()
        for washer in site.in_use("washer")[1 : 1 + 2 * pairs // 3]:
            room.wish(controller.command_queue, washer, draw.randint(4, 16))
        controller.tick()
        jobs, times_ms = len(controller.command_queue.snapshot.jobs), []
        client = create_app(
            Backend(controller.command_queue, lambda: Store(store.path, read_only=True))
        ).test_client()
        for _ in range(pages):
            clock.advance(1)
            controller.tick()  # Each page gets a new snapshot, as in a real room.
            began_s = time.perf_counter()
            reply = client.get(_PAGE)
            times_ms.append(1000 * (time.perf_counter() - began_s))
            if reply.status_code != 200:
                raise RuntimeError(f"The page of offers answered {reply.status}")
    note = f"median {np.median(times_ms):.0f} ms; {pages} pages, {jobs} jobs, {len(past)} past runs"
    yield Figure(f"Offers page, {2 * pairs} machines, p95", float(np.percentile(times_ms, 95)), "ms", note)


def _past_jobs(site: Site, days: int, draw: random.Random) -> Iterator[Job]:
    """Washes with their dryings, most of them in the early evening."""
    for number in range(days * _WASHES_A_DAY * len(site.in_use("washer"))):
        asked = start = (
            room.START + number % days * DAY + int(draw.triangular(7, 21, 18) * HOUR) // SLOT * SLOT
        )
        after: tuple[str, ...] = ()
        for kind, program in (("washer", "cotton-40"), ("dryer", "cupboard-dry")):
            name, machine, profile = (
                f"{kind} run {number}",
                draw.choice(site.in_use(kind)),
                site.programs[program],
            )
            end = start + profile.duration_s
            yield Job(
                name, machine, program, profile, State.FINISHED, "screen", asked, asked, end,
                after=after, started_at=start, finished_at=end,
            )  # fmt: skip
            after, start = (name,), end + 10 * MINUTE
