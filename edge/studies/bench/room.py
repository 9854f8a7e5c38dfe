"""The controller in this process, on 38 simulated machines, for the parts that look inside it."""

import random
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from edge.control.command_queue import CommandQueue
from edge.control.commands import Load, Request, Wish
from edge.control.controller import Controller, Dependencies
from edge.control.scheduling.scheduler import Solver
from edge.domain.examples import DRYINGS, WASHES
from edge.domain.job import State
from edge.domain.site import Machine, Site
from edge.domain.tariff import Tariff
from edge.domain.time import HOUR, Clock, iso
from edge.feeds.day_ahead import DayAhead
from edge.feeds.generated import GeneratedCo2, GeneratedPrices
from edge.planning.solve import QUICK
from edge.scenario.generated import ZONE
from edge.store.folder import open_store
from edge.store.store import Store
from firmware_bridge.box import Box, Wiring

START = 1_767_222_000  # 2026-01-01
PULSE = Wiring(driver="pulse", relay_pin=17, button_pin=5)


def site(pairs: int) -> Site:
    kinds = ("washer", WASHES), ("dryer", DRYINGS)
    machines = {
        f"{kind}-{n}": Machine(kind=kind, programs=tuple(programs))
        for kind, programs in kinds
        for n in range(1, pairs + 1)
    }
    return Site(
        "bench",
        "Bench",
        ZONE,
        "EUR",
        machines,
        WASHES | DRYINGS,
        Tariff(preset="mazidi-power"),
        simulated=True,
    )


def parts(clock: Clock, box: Box) -> Dependencies:
    prices, co2 = (
        DayAhead("generated", feed, clock, ZONE) for feed in (GeneratedPrices(ZONE), GeneratedCo2(ZONE))
    )
    return Dependencies(
        clock,
        box.wirings,
        lambda wake, resume: box,
        {"prices": [prices], "co2": [co2]},
        Solver(effort=QUICK, every_s=None),
    )


@contextmanager
def running(site: Site, parts: Dependencies) -> Iterator[tuple[Controller, Store]]:
    """Keeps its files on the disk, since the temporary folder may be in RAM."""
    with (
        TemporaryDirectory(dir="/var/tmp") as folder,
        closing(open_store(Path(folder), parts.clock.now())) as store,
        closing(Controller(site, store, parts)) as controller,
    ):
        controller.tick()
        yield controller, store


def wish(command_queue: CommandQueue, washer: str, hours: int, not_before_hours: int = 0) -> None:
    then = {"machine": "dryer", "program": "cupboard-dry"}
    earliest, deadline = (
        iso(command_queue.snapshot.now + later * HOUR, ZONE) for later in (not_before_hours, hours)
    )
    command_queue.submit(
        Request(
            Wish.model_validate(
                {
                    "machine": washer,
                    "program": "cotton-40",
                    "earliest": earliest,
                    "deadline": deadline,
                    "then": then,
                }
            ),
            "screen",
        )
    )


def visit(command_queue: CommandQueue, chance: float, draw: random.Random) -> None:
    """With that chance someone loads a washer, and whoever has a finished wash moves it."""
    snapshot = command_queue.snapshot
    free = [
        name for name, view in snapshot.machines.items() if view.state == "free" and name.startswith("washer")
    ]
    if free and draw.random() < chance:
        wish(command_queue, draw.choice(free), draw.randint(4, 9))
    for job in snapshot.jobs:
        if job.state is State.RESERVED and (leader := snapshot.job(job.after[0])) and leader.finished_at:
            command_queue.submit(Load(job.id))
