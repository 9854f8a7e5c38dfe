"""What the jobs ask of the relays and lights. Nothing moves but in `act`, which follows the commit."""

import logging
import math
from collections.abc import Callable, Collection, Mapping

from edge.control.machines.holds import Holds, is_blind
from edge.control.machines.pauses import has_pause_ahead, is_paused
from edge.control.state import RoomState
from edge.domain.job import UNDER_WAY, Job, State
from edge.domain.time import MINUTE, Clock, Instant
from firmware_bridge.box import Box, BoxError, Light, Wiring

log = logging.getLogger(__name__)

# With no signal to say that the run is over, a line that it needs is held this much longer.
HOLD_MARGIN_S = 30 * MINUTE

# A line that is still held from before is dropped for this long, so that the machine sees a new start.
_DROP_S = 1

_LIGHTS = {
    State.WAITING: Light.WAITING,
    State.STARTING: Light.ATTENTION,
    State.RUNNING: Light.RUNNING,
    State.FAILED: Light.ATTENTION,
}


def may_be_running(room: RoomState, wirings: Mapping[str, Wiring], clock: Clock) -> list[str]:
    """Where a run may have outlasted a restart. The box then asks the machine's signal, if it has one."""
    now, holds = clock.now(), Holds(room, clock)
    drums = room.drums(now)

    def may_run(machine: str, wiring: Wiring) -> bool:
        if wiring.has_signal:  # Even with no job, which a bad disk or a repair may have lost.
            return True
        if is_blind(wiring):
            return holds.left_s(machine) > 0
        if not ((job := drums.get(machine)) and _needs_line(job, wiring, now)):
            return False
        return wiring.is_sensed or now < (job.expected_end or now) + HOLD_MARGIN_S

    return [name for name, one in wirings.items() if one.driver == "hold-to-end" and may_run(name, one)]


def needs_service(job: Job, wiring: Wiring, now: Instant) -> bool:
    """Whether a restart just now could drop a signal that the job needs."""
    starting = job.state is State.STARTING and not job.reason
    pausing = job.state in UNDER_WAY and has_pause_ahead(job, now)
    return (
        starting or pausing or (wiring.driver == "hold-to-end" and not wiring.box and job.state in UNDER_WAY)
    )


def _needs_line(job: Job, wiring: Wiring, now: Instant) -> bool:
    if wiring.driver != "hold-to-end":
        return job.state is State.STARTING and not job.reason
    ended_s = now - (job.finished_at or now)
    if job.state is State.FAILED:  # It may be a running machine with a broken signal wire.
        return ended_s < HOLD_MARGIN_S + (job.profile.duration_s if wiring.is_sensed else 0)
    if job.state is State.FINISHED:
        return not wiring.has_signal and ended_s < HOLD_MARGIN_S
    return job.state in UNDER_WAY


class Relays:
    """`held` are the machines whose line may have stayed on through a restart."""

    def __init__(self, room: RoomState, box: Box, clock: Clock, held: Collection[str]) -> None:
        self._room, self._box, self._clock = room, box, clock
        self.orders: list[str] = []
        self.faults: dict[str, str] = {}
        self.refused: set[str] = set()
        self._started_s: dict[str, float] = {}
        self._start_at_s: dict[str, float] = {}
        self._held = {machine for machine in held if self.running(machine) is not False}
        self._holds = Holds(room, clock)
        self._paused: set[str] = set()
        self._opened_s = clock.monotonic()

    def order(self, job: Job) -> None:
        if is_blind(self._box.wirings[job.machine]):
            self._holds.begin(job.machine, job.profile.duration_s + HOLD_MARGIN_S)
        self.orders.append(job.machine)

    def keeps_still(self, machine: str) -> bool:
        """Whether the machine is paused or about to be started, so that its silence says nothing."""
        return machine in self._start_at_s or machine in self._paused

    def has_started_within(self, machine: str, seconds: int) -> bool:
        return machine in self._started_s and self.since_start_s(machine) < seconds

    def act(self, now: Instant) -> None:
        orders, self.orders, monotonic_s = self.orders, [], self._clock.monotonic()
        for machine in orders:
            self._started_s[machine] = monotonic_s
            self._start_at_s[machine] = monotonic_s + (_DROP_S if machine in self._held else 0)
        drums = self._room.drums(now)
        for machine, wiring in self._box.wirings.items():
            job = drums.get(machine)
            if self._start_at_s.get(machine, math.inf) <= monotonic_s:
                self._switch_on(machine, wiring)
            elif machine in self._start_at_s or not self._keeps_line(machine, job, now):
                self._held.discard(machine)
                self._guarded(self._box.release, machine)
            self._guarded(self._box.withhold, machine, bool(job and job.state is State.WAITING))
            self._pause(machine, bool(job and is_paused(job, now)))
            self._guarded(self._box.show, machine, _LIGHTS.get(job.state, Light.OFF) if job else Light.OFF)

    def running(self, machine: str) -> bool | None:
        try:
            return self._box.running(machine)
        except BoxError as error:
            self._fault(machine, error)
            return None

    def is_held_for_a_run(self, machine: str, job: Job | None) -> bool:
        if is_blind(self._box.wirings[machine]):
            return self._holds.left_s(machine) > HOLD_MARGIN_S
        return bool(job and job.state is State.RUNNING and machine in self._held)

    def since_start_s(self, machine: str) -> float:
        return self._clock.monotonic() - self._started_s.get(machine, self._opened_s)

    def _keeps_line(self, machine: str, job: Job | None, now: Instant) -> bool:
        if not is_blind(wiring := self._box.wirings[machine]):
            return bool(job and _needs_line(job, wiring, now))
        keeps = self._holds.left_s(machine) > 0 and not (job and job.state is State.WAITING)
        if not keeps:
            self._holds.end(machine)
        return keeps

    def _switch_on(self, machine: str, wiring: Wiring) -> None:
        del self._start_at_s[machine]
        self.faults.pop(machine, None)
        self.refused.discard(machine)
        if not self._guarded(self._box.start, machine):
            self.refused.add(machine)
        elif wiring.driver.startswith("hold"):
            self._held.add(machine)

    def _pause(self, machine: str, paused: bool) -> None:
        if paused != (machine in self._paused) and self._guarded(self._box.pause, machine, paused):
            self._paused ^= {machine}

    def _guarded(self, action: Callable[..., None], machine: str, *arguments: object) -> bool:
        try:
            action(machine, *arguments)
        except BoxError as error:
            self._fault(machine, error)
            return False
        return True

    def _fault(self, machine: str, error: BoxError) -> None:
        if self.faults.get(machine) != str(error):
            log.error("%s", error)
        self.faults[machine] = str(error)
