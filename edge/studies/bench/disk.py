"""What a busy day writes to the disk, with a reading from each machine's plug every second."""

import json
import random
from collections.abc import Callable, Iterator
from typing import cast

from edge.domain.job import UNDER_WAY
from edge.domain.time import DAY, HOUR, MINUTE, ManualClock
from edge.studies.bench import Figure, room
from edge.studies.bench.process import counter
from firmware_bridge.box import Box, Plug
from firmware_bridge.broker import Link, Message
from firmware_bridge.mixed import MixedBox
from firmware_bridge.plugs import PlugBox

_TICK_S = 20


class _Plugs:
    """In place of the broker, which could not keep up with a simulated clock."""

    connected = True

    def __init__(self) -> None:
        self.listeners: dict[str, Callable[[Message], None]] = {}

    def subscribe(self, topic: str, listener: Callable[[Message], None]) -> None:
        self.listeners[topic] = listener

    def publish(self, topic: str, payload: str) -> bool:
        return True


def measure(pairs: int = 19, seconds: int = DAY, washes_a_day: int = 57) -> Iterator[Figure]:
    site, clock, plugs, draw = room.site(pairs), ManualClock(room.START), _Plugs(), random.Random(0)
    wirings = {
        name: room.PULSE.model_copy(update={"plug": Plug(kind="zigbee2mqtt", topic=name)})
        for name in site.machines
    }
    box = MixedBox(
        wirings,
        [Box(wirings), PlugBox(cast(Link, plugs), wirings, wake=lambda: None, monotonic=clock.monotonic)],
    )
    with room.running(site, room.parts(clock, box)) as (controller, store):
        before = counter("io", "write_bytes")
        while clock.elapsed_s < seconds:
            watts = dict.fromkeys(site.machines, 0.0)
            for job in controller.command_queue.snapshot.jobs:
                if (
                    job.state in UNDER_WAY
                    and job.started_at
                    and clock.now() < job.started_at + job.profile.duration_s
                ):
                    watts[job.machine] = (
                        1000 * job.profile.profile(MINUTE)[(clock.now() - job.started_at) // MINUTE]
                    )
            messages = [
                Message(name, json.dumps({"power": power}).encode(), False) for name, power in watts.items()
            ]
            for _ in range(_TICK_S):
                clock.advance(1)
                for message in messages:
                    plugs.listeners[message.topic](message)
            room.visit(
                controller.command_queue,
                washes_a_day * _TICK_S / DAY if clock.elapsed_s > HOUR / 2 else 0,
                draw,
            )
            controller.tick()
        written_mb, jobs = (counter("io", "write_bytes") - before) / 1e6, store.job_count()
    note = f"{jobs} jobs and {seconds * 2 * pairs:,} readings; without the backup and the journal"
    yield Figure("Written in a day", written_mb * DAY / seconds, "MB", note)
