"""A job's life at the wires: what the buttons, the running signals and the power say of it."""

from dataclasses import replace

from edge.control.machines.buttons import Chatter
from edge.control.machines.learning import LearntPrograms
from edge.control.machines.pauses import cut_short, has_pause_ahead
from edge.control.machines.relays import HOLD_MARGIN_S, Relays
from edge.control.state import RoomState
from edge.domain.job import OPEN, UNDER_WAY, Event, Job, Reason, State
from edge.domain.program import Program
from edge.domain.time import MINUTE, Clock, Instant
from firmware_bridge.box import Box, Cycle, Delivery

# A second press this soon is a bounce or an impatient finger, and a second pulse can be a second payment.
_REPEAT_S = 10
# With no signal to ask, a press this soon after a start is another try, and a later one is a new load.
_RETRY_S = 10 * MINUTE
_BLIP_S = 5 * MINUTE


class Machines:
    """It only decides. What it orders is carried out by `Relays`."""

    def __init__(
        self, programs: LearntPrograms, room: RoomState, box: Box, relays: Relays, clock: Clock
    ) -> None:
        self._programs, self._room, self._box, self._relays, self._clock = programs, room, box, relays, clock
        self._seen_running: dict[str, Instant] = {}
        self._opened_at = clock.now()
        self._quiet_s: dict[str, float] = {}
        # The jobs that this same clock has timed, also before a restart.
        booted_at, timed = room.store.recall("timed") or (0, ())
        self._timed_here: set[str] = set(timed if abs(self._booted_at() - booted_at) <= MINUTE else ())
        self._unserved: list[str] = []
        self._chatter = Chatter()
        self._recover(clock.now())

    def read(self, now: Instant) -> None:
        self._box.poll()
        for machine in self._programs.site.machines:
            for cycle in self._box.cycles(machine):
                self._measured(machine, cycle, now)
        pressed, self._unserved = {*self._unserved, *self._box.presses()}, []
        drums = self._room.drums(now)
        for machine in self._programs.site.machines:
            running, job = self._relays.running(machine), drums.get(machine)
            if job and job.state is State.FINISHED:
                job = None
            if self._relays.keeps_still(machine):
                self._quiet_s.pop(machine, None)
            elif running or job:
                job = self._follow(machine, job, running, now)
            if machine in pressed and self._chatter.is_heard(machine, self._clock.monotonic()):
                self._pressed(machine, job, running, now)

    def can_start(self, machine: str) -> bool:
        at_work = self._relays.running(machine) and not self._box.is_lulled(machine)
        return self._box.reachable(machine) and not at_work

    def is_pressed(self) -> bool:
        self._unserved += self._box.presses()
        return bool(self._unserved)

    def troubles(self) -> list[str]:
        muted = self._chatter.muted(self._clock.monotonic())
        chattering = [
            f"{name}: the button fires again and again, and is not heard until it rests. Check it."
            for name in muted
        ]
        return [*self._relays.faults.values(), *self._box.faults(), *chattering]

    def start(self, job: Job, now: Instant, by: str) -> Job:
        if self._box.wirings[job.machine].driver == "advise":
            return self._room.move(job, State.STARTING, now, Reason.PRESS_START, planned_start=now)
        self._relays.order(job)
        self._note_timed(job.id)
        return self._room.move(job, State.STARTING, now, by=by, started_at=now, confirmed=False)

    def confirm(self, job: Job, now: Instant, by: str) -> Job:
        """The machine's own signal, or a person, says that it runs."""
        began = job.started_at if job.state is State.STARTING else None
        if began is None:
            began = self._power_since(job.machine, now) or now
            self._note_timed(job.id)
        return self._room.move(job, State.RUNNING, now, by=by, started_at=began, confirmed=True)

    def clock_jumped(self, by_s: int) -> None:
        """Runs that were timed by the wrong clock keep their age, so none is ended early."""
        for job in self._room.in_state(UNDER_WAY):
            if job.id in self._timed_here and job.started_at:
                self._room.put(replace(job, started_at=job.started_at + by_s))
                self._note_timed(job.id)

    def _note_timed(self, job_id: str) -> None:
        self._timed_here &= {job.id for job in self._room.in_state(UNDER_WAY)}
        self._timed_here.add(job_id)
        self._room.remember("timed", (self._booted_at(), sorted(self._timed_here)))

    def _booted_at(self) -> float:
        return self._clock.now() - self._clock.monotonic()

    def _recover(self, now: Instant) -> None:
        for job in self._room.in_state(OPEN):
            if job.machine not in self._programs.site.machines:
                if job.state is State.RUNNING:
                    self._room.move(job, State.FINISHED, now, Reason.MACHINE_GONE)
                elif self._room.jobs[job.id].state in OPEN:
                    self._room.cancel(job, now, Reason.MACHINE_GONE)
            elif job.state is State.STARTING and not job.reason and self._relays.running(job.machine) is None:
                self._room.move(job, State.STARTING, now, Reason.UNSURE)
            elif job.state in UNDER_WAY and has_pause_ahead(job, now):
                # With its pause line dropped the machine went on, so a planned pause could now split a phase.
                self._room.put(replace(job, profile=cut_short(job, now)))

    def _follow(self, machine: str, job: Job | None, running: bool | None, now: Instant) -> Job | None:
        """Brings the job in line with what the machine says, or with the clock if it says nothing."""
        if running and job and (self._is_of_last_load(job, now) or self._is_a_blip(job, now)):
            return job
        if running:
            self._quiet_s.pop(machine, None)
            self._seen_running[machine] = now
            if job is None or job.state is not State.RUNNING:
                return self.confirm(job or self._found_loaded(machine, now, "panel"), now, "its own signal")
        elif job and job.state is State.STARTING:
            return self._await_start(job, running, now)
        elif job and job.state is State.RUNNING and (end := self._end(job, running, now)):
            self._quiet_s.pop(machine, None)
            self._timed_here.discard(job.id)
            self._room.move(job, State.FINISHED, now, finished_at=max(end, job.started_at or end))
            return None
        return job

    def _power_since(self, machine: str, now: Instant) -> Instant | None:
        since_s = None if self._box.wirings[machine].has_signal else self._box.running_since_s(machine)
        return None if since_s is None else now - round(self._clock.monotonic() - since_s)

    def _is_of_last_load(self, job: Job, now: Instant) -> bool:
        """Power tells late that a run is over, so for a while it cannot confirm the next one."""
        if job.state is not State.STARTING or not job.started_at:
            return False
        is_older = (self._power_since(job.machine, now) or now) < job.started_at - MINUTE
        return is_older and self._relays.since_start_s(job.machine) < self._box.wirings[job.machine].confirm_s

    def _is_a_blip(self, job: Job, now: Instant) -> bool:
        """A loaded machine may turn its drum a little, and the job must not be taken as done by that."""
        since = self._power_since(job.machine, now)
        if job.state is not State.WAITING or since is None:
            return False
        return now - since < _BLIP_S or self._box.is_lulled(job.machine)

    def _measured(self, machine: str, cycle: Cycle, now: Instant) -> None:
        """A run has ended, by its power. Its job gets the true end, and its program learns."""
        start, end = (
            now - round(self._clock.monotonic() - time_s) for time_s in (cycle.start_s, cycle.end_s)
        )
        wiring = self._box.wirings[machine]
        jobs = [job for job in self._room.jobs.values() if job.machine == machine and job.started_at]
        later_starts = [job.started_at or 0 for job in jobs if (job.started_at or 0) < end]
        jobs = [job for job in jobs if abs((job.started_at or 0) - start) <= wiring.confirm_s + _RETRY_S]
        if not (job := min(jobs, key=lambda job: abs((job.started_at or 0) - start), default=None)):
            return
        kw = (0.0,) * max(round((start - (job.started_at or start)) / MINUTE), 0) + cycle.kw
        # With no wish, the program is only a guess. With a second start, it may be two loads.
        if job.origin not in ("button", "panel") and max(later_starts, default=0) == job.started_at:
            self._programs.add(job.program, job.id, kw)
        if job.state is State.RUNNING and not wiring.has_signal:
            self._timed_here.discard(job.id)
            self._quiet_s.pop(machine, None)
            profile = Program(name=job.profile.name, step_minutes=1, kw=kw)
            self._room.move(job, State.FINISHED, now, finished_at=end, profile=profile)
            self._room.request_plan()

    def _await_start(self, job: Job, running: bool | None, now: Instant) -> Job:
        room, wiring = self._room, self._box.wirings[job.machine]
        waited = self._relays.since_start_s(job.machine) >= wiring.confirm_s
        if job.reason is Reason.PRESS_START:
            patience_s = self._programs.site.rules.release_minutes * MINUTE
            if now > max(job.deadline, (job.planned_start or now) + patience_s):
                return room.move(job, State.FAILED, now, Reason.NEVER_STARTED)
        elif job.reason is Reason.UNSURE:
            if now > (job.expected_end or now):
                return room.move(job, State.FAILED, now, Reason.UNCONFIRMED, started_at=None)
        elif (delivery := self._box.delivery(job.machine)) is Delivery.PENDING:
            return job
        elif running is not None and delivery is not Delivery.REFUSED:
            if waited:
                return room.move(job, State.FAILED, now, Reason.UNCONFIRMED, started_at=None)
        elif job.machine in self._relays.refused or delivery is Delivery.REFUSED:
            return room.move(job, State.FAILED, now, Reason.UNCONFIRMED, started_at=None)
        elif wiring.plug and not waited:
            return job
        elif delivery is Delivery.UNKNOWN or wiring.plug:
            return room.move(job, State.STARTING, now, Reason.UNSURE)
        elif waited or wiring.driver != "hold-to-start":
            return room.move(job, State.RUNNING, now, by="no signal to confirm it")
        return job

    def _end(self, job: Job, running: bool | None, now: Instant) -> Instant | None:
        wiring, expected = self._box.wirings[job.machine], job.expected_end or now
        if running is None and not wiring.is_sensed:
            return expected if now >= expected else None
        if running is None:
            # A signal that cannot be read gets a margin, since a finished job's line is then dropped.
            end = max(expected, self._seen_running.get(job.machine, 0))
            return end if now >= max(end, min(self._opened_at, now)) + HOLD_MARGIN_S else None
        quiet_s = self._clock.monotonic() - self._quiet_s.setdefault(job.machine, self._clock.monotonic())
        if quiet_s < wiring.quiet_seconds:
            return None
        end = now - int(quiet_s)
        # Never seen running: it ended while the service was down, most likely when it was meant to.
        return end if job.machine in self._seen_running else min(end, expected)

    def _pressed(self, machine: str, job: Job | None, running: bool | None, now: Instant) -> None:
        self._room.record(Event(now, "button", machine, job.id if job else None))
        if job and job.state is State.RUNNING and has_pause_ahead(job, now):
            self._room.put(replace(job, profile=cut_short(job, now)))
            self._room.request_plan()
            return
        if running and not self._box.wirings[machine].has_signal and self._box.is_lulled(machine):
            running = None  # It may have just ended, and the person can see that.
        if running or self._relays.has_started_within(machine, _REPEAT_S):
            return
        if self._relays.is_held_for_a_run(machine, job):
            return  # Its line is on, and a new start would first have to cut it.
        if job and job.state is State.RUNNING and now - (job.started_at or now) > _RETRY_S:
            self._room.move(job, State.FINISHED, now)
            job = None
        if not (job and job.state is State.WAITING):
            job = self._long_enough(job or self._found_loaded(machine, now, "button"))
        if self._box.wirings[machine].driver != "advise" or running is not None:
            self._chatter.started(machine, self._clock.monotonic())
            self.start(job, now, "the button")
        elif job.state is not State.RUNNING:
            self.confirm(job, now, "the button")

    def _found_loaded(self, machine: str, now: Instant, origin: str) -> Job:
        """The job for a machine that is started unannounced: the one that was due in it, or a new one."""
        room = self._room
        due = [
            job
            for job in room.in_state(frozenset({State.RESERVED}))
            if job.machine == machine and room.leaders_done(job) and (job.after or job.may_load(now))
        ]
        if due:
            return room.move(
                min(due, key=lambda job: job.deadline), State.WAITING, now, by=origin, choices=()
            )
        name, program = self._usual(machine)
        deadline = now + program.duration_s
        return room.add(
            Job(room.new_id(), machine, name, program, State.WAITING, origin, now, now, deadline), now
        )

    def _long_enough(self, job: Job) -> Job:
        """The load need not be the one that was reserved or that failed, and a short guess would cut it."""
        wiring, (_, usual) = self._box.wirings[job.machine], self._usual(job.machine)
        if wiring.driver != "hold-to-end" or wiring.is_sensed or job.profile.duration_s >= usual.duration_s:
            return job
        return replace(job, profile=usual)

    def _usual(self, machine: str) -> tuple[str, Program]:
        name = self._programs.site.machines[machine].programs[0]
        return name, self._programs.site.program(name)
