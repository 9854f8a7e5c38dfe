"""What each event of a machine's state machine means for the job in its drum."""

from dataclasses import replace

from edge.control.machines.learning import LearntPrograms
from edge.control.machines.lengths import BUTTON, PANEL
from edge.control.machines.pauses import cut_short, has_pause_ahead
from edge.control.state import RoomState
from edge.domain.job import UNDER_WAY, Event, Job, Reason, State
from edge.domain.program import Program
from edge.domain.time import DAY, MINUTE, SLOT, Instant
from firmware_bridge.box import Wiring
from firmware_bridge.machine_state import Cause, Change, MachineEvent
from firmware_bridge.state_machine import GLITCH_S

_BAD_ENDS = {
    Change.STOPPED_EARLY: Reason.STOPPED_EARLY,
    Change.INTERRUPTED: Reason.INTERRUPTED,
    Change.RAN_TOO_LONG: Reason.TOO_LONG,
}
# A machine's estimate wavers, and each change is a write to the disk.
_LEAST_CHANGE_S = 2 * MINUTE
_CAUSES = {Cause.BUTTON: "the button", Cause.MACHINE: "its own signal"}


class JobUpdates:
    def __init__(self, room: RoomState, programs: LearntPrograms) -> None:
        self._room, self._programs = room, programs

    def apply(
        self,
        machine: str,
        wiring: Wiring,
        job: Job | None,
        event: MachineEvent,
        at: Instant,
        now: Instant,
        by: str,
    ) -> Job | None:
        """Returns the job that is in the drum afterwards. `at` is when the event really happened."""
        room, by = self._room, _CAUSES.get(event.cause, by)
        if event.change is Change.PRESSED:
            return self._pressed(machine, job, now)
        if event.change in (Change.ORDERED, Change.PROMPTED, Change.CONFIRMED):
            job = self._to_start(machine, wiring, job, event.cause, now)
        if job is None or (job.state not in UNDER_WAY and event.change in (Change.FINISHED, *_BAD_ENDS)):
            return job
        match event.change:
            case Change.ORDERED:
                return room.move(
                    job, State.STARTING, now, by=by, started_at=now, confirmed=False, reported_end=None
                )
            case Change.PROMPTED:
                return room.move(
                    job, State.STARTING, now, Reason.PRESS_START, planned_start=now, started_at=None
                )
            case Change.UNSURE:
                return room.move(job, State.STARTING, now, Reason.UNSURE)
            case Change.NOT_STARTED:
                return room.move(job, State.FAILED, now, Reason.UNCONFIRMED, started_at=None)
            case Change.CONFIRMED:
                is_dated = job.state is State.STARTING and event.cause is not Cause.COMMAND
                began = (job.started_at if is_dated else None) or at
                return room.move(
                    job, State.RUNNING, now, by=by, started_at=began, confirmed=True, reported_end=None
                )
            case Change.ASSUMED:
                return room.move(job, State.RUNNING, now, by="no signal to confirm it")
            case Change.OVERDUE:
                return room.move(job, State.RUNNING, now, Reason.TOO_LONG)
        return self._ended(job, event.change, max(at, job.started_at or at), now)

    def take_reported_end(self, job: Job, ends_at: float, now: Instant) -> None:
        """Notes when a connected machine expects to end.

        A time in the past is an earlier run's, and one over a day ahead comes from a wrong clock.
        """
        if not now < ends_at <= now + DAY or abs(ends_at - (job.reported_end or 0)) < _LEAST_CHANGE_S:
            return
        if abs(ends_at - (job.expected_end or now)) >= SLOT:
            self._room.request_plan()
        self._room.put(replace(job, reported_end=round(ends_at)))

    def _pressed(self, machine: str, job: Job | None, now: Instant) -> Job | None:
        self._room.record(
            Event(now, "button", machine, job.id if job and job.state is not State.FINISHED else None)
        )
        if job and job.state is State.RUNNING and has_pause_ahead(job, now):
            self._room.request_plan()
            return self._room.put(replace(job, profile=cut_short(job, now)))
        return job

    def _ended(self, job: Job, outcome: Change, end: Instant, now: Instant) -> Job:
        if job.origin == PANEL and end - (job.started_at or end) < GLITCH_S:
            return self._room.cancel(job, now, Reason.WITHDRAWN)  # The signal glitched, and nothing ran.
        if outcome is Change.FINISHED:
            return self._room.move(job, State.FINISHED, now, finished_at=end)
        return self._room.move(job, State.FAILED, now, _BAD_ENDS[outcome], finished_at=end)

    def _to_start(self, machine: str, wiring: Wiring, job: Job | None, cause: Cause, now: Instant) -> Job:
        """An unannounced run after one that went wrong may be a neighbour's, so it gets its own job."""
        if job and (cause is Cause.COMMAND or job.state is State.WAITING):
            return job
        never_ran = job and job.state is State.FAILED and job.reason not in _BAD_ENDS.values()
        if not (job and (never_ran or job.state in UNDER_WAY)):
            job = self._found_loaded(machine, now, BUTTON if cause is Cause.BUTTON else PANEL)
        _, usual = self._usual(machine)
        is_blind = not wiring.is_sensed or self._room.states[machine].signal_stuck
        if cause is Cause.BUTTON and is_blind and job.profile.duration_s < usual.duration_s:
            # The load need not be the one that was reserved or that failed. Too short a guess would call it
            # done, free its share of the fuse and drop its line while it still runs.
            return replace(job, profile=usual)
        return job

    def _found_loaded(self, machine: str, now: Instant, origin: str) -> Job:
        """The job for a machine that is started unannounced: the one that was due in it, or a new one."""
        room = self._room
        if due := room.due_in(machine, now):
            return room.move(due, State.WAITING, now, by=origin, choices=())
        name, program = self._usual(machine)
        deadline = now + program.duration_s
        return room.add(
            Job(room.new_id(), machine, name, program, State.WAITING, origin, now, now, deadline), now
        )

    def _usual(self, machine: str) -> tuple[str, Program]:
        name = self._programs.site.machines[machine].programs[0]
        return name, self._programs.site.program(name)
