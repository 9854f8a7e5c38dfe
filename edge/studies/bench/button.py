"""From a press to the relay, while the solver works and the loop makes one quick plan after another."""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from edge import runtime
from edge.control.background import in_thread
from edge.control.clock import SystemClock
from edge.control.command_queue import CommandQueue
from edge.control.commands import Aim
from edge.control.scheduling.scheduler import Solver
from edge.planning.solve import Effort
from edge.planning.worker import Worker
from edge.studies.bench import Figure, room
from firmware_bridge.box import Box

_GIVE_UP_S = 60


class _TimedBox(Box):
    def __init__(self, machines: list[str]) -> None:
        super().__init__(dict.fromkeys(machines, room.PULSE))
        self.pressed: list[str] = []
        self.started: dict[str, float] = {}

    def presses(self) -> list[str]:
        return [self.pressed.pop() for _ in range(len(self.pressed))]

    def start(self, machine: str) -> None:
        self.started[machine] = time.perf_counter()


def measure(pairs: int = 19, rounds: int = 3) -> Iterator[Figure]:
    runtime.prepare()
    waits_ms = [wait_ms for seed in range(rounds) for wait_ms in _round(pairs, random.Random(seed))]
    note = f"median {np.median(waits_ms):.0f} ms of {len(waits_ms)} presses, with {2 * pairs} jobs planned"
    yield Figure("Button to relay, longest", max(waits_ms), "ms", note)


def _round(pairs: int, draw: random.Random) -> list[float]:
    site, waits_ms = room.site(pairs), list[float]()
    box = _TimedBox(list(site.machines))

    def press_each_washer(command_queue: CommandQueue) -> None:
        for machine in [name for name in site.machines if name.startswith("washer")]:
            command_queue.submit(Aim(objective="cost"))  # A change makes the loop plan.
            time.sleep(draw.uniform(0, 0.05))
            pressed_s = time.perf_counter()
            box.pressed.append(machine)
            command_queue.wake()
            time.sleep(0.5)
            while machine not in box.started and time.perf_counter() < pressed_s + _GIVE_UP_S:
                time.sleep(0.1)
            waits_ms.append(1000 * (box.started[machine] - pressed_s))

    with closing(Worker()) as worker:
        parts = replace(
            room.parts(SystemClock(), box),
            solver=Solver(worker, Effort()),
            executor=in_thread,
            quick_plans=in_thread,
        )
        with room.running(site, parts) as (controller, _):
            for number in range(1, pairs + 1):
                room.wish(controller.command_queue, f"washer-{number}", 20, not_before_hours=2)
                controller.tick()
            runtime.settle()
            (finger := threading.Thread(target=press_each_washer, args=[controller.command_queue])).start()
            while finger.is_alive():
                controller.command_queue.wait(0.2)
                controller.tick()
    return waits_ms
