"""One seed, from an empty database to its last day."""

import logging
import tempfile
from contextlib import contextmanager
from pathlib import Path

from edge.domain.time import DAY
from tests.faults.simulation.excuses import Broken
from tests.faults.simulation.faults import Faults
from tests.faults.simulation.hardware import Hardware
from tests.faults.simulation.judge import Judge
from tests.faults.simulation.residents import arrivals
from tests.faults.simulation.service import Service
from tests.faults.simulation.world import World

# Where there is one, since thousands of commits would each wait for a disk.
_RAM = "/dev/shm" if Path("/dev/shm").is_dir() else None


class Failure(AssertionError):
    def __init__(self, seed, world, cause, lines):
        drum = getattr(cause, "drum", None)
        trail = [one for one in world.trail if not (drum and one[1]) or one[1] == drum.name or lines > 100]
        told = [f"{world.shown(time)}  {name or '':9} {text}" for time, name, text in trail[-lines:]]
        verdict = str(cause) if isinstance(cause, Broken) else repr(cause)
        self.headline = f"seed {seed}, {world.shown(world.time)}, {drum.name if drum else 'room'}: {verdict}"
        super().__init__("\n".join([str(world), "", *told, "", self.headline]))


def simulate(seed, days, lines=40):
    """Counts of what happened. A broken rule, or an exception in the controller, raises `Failure`."""
    world = World(seed)
    judge, until = Judge(world), world.time + days * DAY
    with (
        tempfile.TemporaryDirectory(dir=_RAM) as folder,
        (hardware := Hardware(world, Path(folder))).board.plugged_in(),
        _running(Service(world, judge, hardware, Path(folder))) as service,
    ):
        faults = Faults(world, service, judge)
        world.tell(arrivals(world, service, judge, unruly=world.draw.choice([0, 0.5, 1, 1])))
        world.tell(faults.strike(per_day=world.draw.choice([1, 6, 12, 24])))
        world.tell(faults.back_up_nightly())
        try:
            faults.start_box()
            service.start()
            while world.time < until:
                _step(world, service, judge)
        except (Broken, Exception) as error:
            raise Failure(seed, world, error, lines) from error
    world.counts["days"] = days
    return world.counts


def _step(world, service, judge):
    ticks = [time for time in (service.next_tick, *judge.deadlines()) if time and time > world.time]
    time = min([world.next_time, *ticks])
    service.hardware.pass_time(time)
    is_due = world.move_to(time)
    judge.time_passed()
    if is_due or world.time in ticks:
        service.tick()
    world.wake_stories()
    judge.check_due()


@contextmanager
def _running(service):
    """The service hears all that the product logs, and nobody else does."""
    logs = [logging.getLogger(name) for name in ("edge", "firmware_bridge")]
    for log in logs:
        log.addHandler(service)
        log.propagate = False
    try:
        yield service
    finally:
        service.stop()
        for log in logs:
            log.removeHandler(service)
            log.propagate = True
