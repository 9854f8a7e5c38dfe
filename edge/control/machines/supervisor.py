"""Runs each machine's state machine on what the box reads and what the jobs say."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from edge.control.barrier import FaultBarrier
from edge.control.machines.arming import Kind, trouble_of
from edge.control.machines.job_updates import JobUpdates
from edge.control.machines.learning import LearntPrograms
from edge.control.machines.lengths import run_length
from edge.control.machines.pauses import has_pause_ahead, is_paused
from edge.control.machines.recovery import doubt_missed_starts
from edge.control.state import RoomState
from edge.domain.job import UNDER_WAY, Job, Reason, State
from edge.domain.site import Site
from edge.domain.time import MINUTE, Clock, Instant
from firmware_bridge.box import Box, RunLength
from firmware_bridge.chatter import muted_fault
from firmware_bridge.machine_state import (
    Cause,
    Change,
    Command,
    Drum,
    Inputs,
    MachineEvent,
    MachineState,
    Outputs,
    Phase,
    Reading,
)
from firmware_bridge.relays import Relays
from firmware_bridge.state_machine import step

_DRUMS = {State.WAITING: Drum.LOADED, State.FAILED: Drum.FAILED}
# The event that tells a job of a phase which its machine is already in.
_ENTERED_BY = {
    Phase.PROMPTED: Change.PROMPTED,
    Phase.RUNNING: Change.CONFIRMED,
    Phase.OVERDUE: Change.CONFIRMED,
}
_LATE_START_S = 5


class _Given(NamedTuple):
    site: Site
    job: Job | None
    state: MachineState
    outputs: Outputs


class Machines:
    """Only `act` moves a relay, and the loop calls that once the decisions are on record."""

    def __init__(
        self,
        programs: LearntPrograms,
        room: RoomState,
        box: Box,
        clock: Clock,
        barrier: FaultBarrier,
        now: Instant,
    ) -> None:
        self._programs, self._room, self._box, self._clock, self._barrier = (
            programs,
            room,
            box,
            clock,
            barrier,
        )
        self._relays, self._updates = Relays(box), JobUpdates(room, programs)
        self._readings: dict[str, Reading] = {}
        self._given: dict[str, _Given] = {}
        self._unserved: list[str] = []
        self._poll()
        for machine in programs.site.machines:
            self._readings[machine] = self._relays.read(machine)
            with barrier(f"the job of {machine}"):
                self._restart(machine, now)

    def read(self, now: Instant) -> None:
        self._poll()
        self.is_pressed()
        if self._room.maybe_started:
            doubt_missed_starts(self._room, self._clock, now)
        pressed, self._unserved, drums = set(self._unserved), [], self._room.drums(now)
        for machine in self._programs.site.machines:
            reading = self._readings[machine] = self._relays.read(machine, take_cycles=True)
            job = drums.get(machine)
            has_news = machine in pressed or reading.running or reading.cycles
            if not (has_news or self._has_timer(machine) or (job and job.state in UNDER_WAY)):
                continue
            with self._barrier(f"the job of {machine}"):
                stepped, _ = self._step(machine, job, now, pressed=machine in pressed)
                ends_at = reading.report.ends_at if reading.report and reading.running else None
                if ends_at and stepped and stepped.state is State.RUNNING:
                    self._updates.take_reported_end(stepped, ends_at, now)
                self._give_up_prompt(machine, job, now)
            self._readings[machine] = replace(reading, cycles=())
            with self._barrier(f"the learning of {machine}"):
                self._programs.measured(machine, reading.cycles, now - self._clock.monotonic())

    def act(self, now: Instant) -> None:
        drums = self._room.drums(now)
        for machine in self._programs.site.machines:
            job, was_held = drums.get(machine), self._room.states[machine].line
            outputs = self._give(machine, job, now)
            if outputs.start:
                if job and job.state is State.STARTING and now - (job.started_at or now) > _LATE_START_S:
                    self._room.put(replace(job, started_at=now))
                # The journal's last word before the relay moves. A restart then gives no second start.
                self._room.write_journal()
            elif was_held and not self._room.states[machine].line:
                self._room.write_journal()  # Else a restart would close the line again, which is a start.
            self._relays.write(machine, outputs)

    def start(self, job: Job, now: Instant, by: str) -> Job:
        """Returns the job unchanged if the machine cannot take a start just now."""
        return self._step(job.machine, job, now, command=Command.START, by=by)[0] or job

    def confirm(self, job: Job, now: Instant) -> Job:
        return self._step(job.machine, job, now, command=Command.CONFIRM, by="a person")[0] or job

    def clear(self, job: Job, now: Instant) -> Job:
        """Lets go of a prompt to press start, or of a run that is overdue."""
        return self._step(job.machine, job, now, command=Command.CLEAR)[0] or job

    def can_start(self, machine: str) -> bool:
        state = self._room.states[machine]
        return state.phase is Phase.IDLE and state.signal_since_s is None and self._box.reachable(machine)

    def start_trouble(self, machine: str) -> Kind | None:
        """Why a connected machine that stands idle would not take a start just now."""
        is_idle = self._room.states[machine].phase in (Phase.IDLE, Phase.UNSURE)
        if not (is_idle and self._box.wirings[machine].policy.needs_arming) or self._box.reachable(machine):
            return None
        return trouble_of(self._box, machine) or "unreachable"

    def is_pressed(self) -> bool:
        with self._barrier("the reading of the buttons"):
            self._unserved += self._box.presses()
        return bool(self._unserved)

    def contact(self, name: str) -> bool | None:
        """An input that is wired as a running signal is, but belongs to no machine."""
        return self._relays.read(name).running

    def is_safe_to_restart(self, now: Instant) -> bool:
        """Whether no start, pause or line would be dropped by a restart just now."""
        if any(has_pause_ahead(job, now) for job in self._room.in_state(UNDER_WAY)):
            return False
        return not any(
            state.phase in (Phase.ORDERED, Phase.STARTING)
            or (state.line and state.phase is not Phase.IDLE and not self._box.wirings[machine].box)
            for machine, state in self._room.states.items()
        )

    def clock_jumped(self, by_s: int) -> None:
        """A run keeps its age, unless that age was only worked out from the wrong clock."""
        room = self._room
        for job in room.in_state(UNDER_WAY):
            state = room.states[job.machine]
            # A start that would now lie in the future was dated by the wrong clock too.
            if job.id in room.dated_by_wall_clock and state.since_s - by_s <= self._clock.monotonic():
                since_s = state.since_s - by_s
                lost_s = since_s if state.lost_s == state.since_s else state.lost_s
                room.put_state(job.machine, replace(state, since_s=since_s, lost_s=lost_s))
            elif job.started_at:
                room.put(replace(job, started_at=job.started_at + by_s))

    def faults(self) -> Iterator[str]:
        yield from self._relays.faults()
        yield from self._box.faults()
        for machine, state in self._room.states.items():
            if state.burst and state.burst.is_muted:
                yield muted_fault(machine)
            if state.signal_stuck:
                yield f"{machine}: its running signal is stuck, and ignored until it drops. Check it."

    def _poll(self) -> None:
        with self._barrier("the polling of the devices"):
            self._box.poll()

    def _give(self, machine: str, job: Job | None, now: Instant) -> Outputs:
        """Unless a start is ordered, the same site, job and state give the same outputs at any time."""
        site, state, last = self._programs.site, self._room.states[machine], self._given.get(machine)
        if last and last.site is site and last.job is job and last.state is state:
            return last.outputs
        _, outputs = self._step(machine, job, now, command=Command.GIVE)
        if state.phase is not Phase.ORDERED and state is self._room.states[machine]:
            self._given[machine] = _Given(site, job, state, outputs)
        return outputs

    def _has_timer(self, machine: str) -> bool:
        """Whether time alone can change the machine's state."""
        state = self._room.states[machine]
        is_watching = state.signal_since_s is not None or state.signal_stuck
        return state.phase is not Phase.IDLE or state.line or state.burst is not None or is_watching

    def _step(
        self,
        machine: str,
        job: Job | None,
        now: Instant,
        *,
        pressed: bool = False,
        command: Command | None = None,
        by: str = "",
    ) -> tuple[Job | None, Outputs]:
        room, wiring, now_s = self._room, self._box.wirings[machine], self._clock.monotonic()
        drum = _DRUMS.get(job.state, Drum.EMPTY) if job else Drum.EMPTY
        reading, is_running = self._readings[machine], bool(job and job.state is State.RUNNING)
        if drum is Drum.EMPTY and reading.running and not is_running and room.due_in(machine, now):
            drum = Drum.RESERVED
        inputs = Inputs(
            now_s,
            reading,
            self._length(machine, job),
            drum,
            pressed,
            command,
            pause=bool(job and is_paused(job, now)),
            pause_ahead=bool(job and is_running and has_pause_ahead(job, now)),
            counts_presses=not (wiring.box and wiring.policy.has_relay),
        )
        taken = step(wiring, room.states[machine], inputs)
        # The state comes first, so that a press moves the relay even if its job cannot be updated.
        room.put_state(machine, taken.state)
        # A remote box times its own runs, so it must hear that a person has found this one overdue.
        is_overruled = taken.state.signal_stuck
        self._relays.expect(machine, replace(inputs.length, most_s=0) if is_overruled else inputs.length)
        for event in taken.events:
            job = self._updates.apply(machine, wiring, job, event, now - round(now_s - event.time_s), now, by)
        if pressed and inputs.pause and taken.events:
            # The press has cut the pause short, and the machine goes on at once.
            return self._step(machine, job, now)
        return job, taken.outputs

    def _length(self, machine: str, job: Job | None) -> RunLength:
        """Where only the clock ends a run, the short runs of other machines must not make it end early."""
        length = run_length(self._programs.site, machine, job)
        is_sensed = self._box.wirings[machine].is_sensed and not self._room.states[machine].signal_stuck
        # A planned pause is part of the job's own length, and is never learnt.
        if job and job.state in UNDER_WAY and not (job.profile.phases or is_sensed):
            return replace(length, usual_s=max(length.usual_s, self._programs.configured_s(job.program)))
        return length

    def _restart(self, machine: str, now: Instant) -> None:
        since_s = self._room.states[machine].since_s
        job, _ = self._step(machine, self._adopt(machine, now), now, command=Command.RESTART)
        if job and job.state is State.STARTING and self._room.states[machine].since_s != since_s:
            self._room.put(replace(job, started_at=now))  # Its line may have closed only now.

    def _adopt(self, machine: str, now: Instant) -> Job | None:
        """Gives a job to a start or a run that has none, as after a rename or a spell with buttons alone."""
        state, job = self._room.states[machine], self._room.drums(now).get(machine)
        if state.phase is Phase.IDLE or (job and job.state in UNDER_WAY):
            return job
        change = _ENTERED_BY.get(state.phase, Change.ORDERED)
        at, wiring = now - round(self._clock.monotonic() - state.since_s), self._box.wirings[machine]
        return self._updates.apply(machine, wiring, job, MachineEvent(change, 0, Cause.BUTTON), at, now, "")

    def _give_up_prompt(self, machine: str, job: Job | None, now: Instant) -> None:
        if job and (job := self._room.jobs[job.id]).reason is Reason.PRESS_START:
            patience_s = self._programs.site.rules.release_minutes * MINUTE
            if now > max(job.deadline, (job.planned_start or now) + patience_s):
                self._room.move(self.clear(job, now), State.FAILED, now, Reason.NEVER_STARTED)
