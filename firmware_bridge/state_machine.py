"""The rules for one machine, the same on the controller and on a remote box. See docs/architecture.md.

`step` is pure: it reads no clock and moves no relay.
"""

from dataclasses import replace
from typing import Any

from firmware_bridge.box import Delivery, Light, Wiring
from firmware_bridge.capabilities import Status
from firmware_bridge.chatter import Burst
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
    Step,
)

# A second press this soon is a bounce or an impatient finger, and a second pulse can be a second payment.
REPEAT_S = 10
# With no signal to say that the run is over, a line that it needs is held this much longer.
HOLD_MARGIN_S = 30 * 60
# A running signal that comes on unasked for less than this is a glitch.
GLITCH_S = 2 * 60
# Power takes longer to be sure, since a loaded machine may turn its drum a little.
_POWER_GLITCH_S = 5 * 60
# A run that falls quiet long before its program's end may be soaking, or have its door open.
_PAUSE_S = 10 * 60
# A press this soon after a start is another try, and a later one is a new load.
_RETRY_S = 10 * 60
# With no signal, a new load this close to the program's end shows that the last one was done.
_NEARLY_S = 10 * 60
# A line that is still held from before is dropped for this long, so that the machine sees a new start.
_DROP_S = 1
# After a restart, a board or the broker gets this long to answer before an ordered start is given up.
_CONNECT_S = 30
# A start would cut a run that needs its line, so that run must be overdue by this much first.
_SURELY_STUCK_S = 4 * 3600
# Readings of power place the beginning of a run no better than this.
_POWER_LAG_S = 60

_REPORTED_ENDS = {Status.FINISHED: Change.FINISHED, Status.FAILED: Change.STOPPED_EARLY}
_LIGHTS = {Drum.LOADED: Light.WAITING, Drum.FAILED: Light.ATTENTION}


def step(wiring: Wiring, state: MachineState, inputs: Inputs) -> Step:
    return _Transition(wiring, state, inputs).take()


def is_double_tap(state: MachineState, now_s: float) -> bool:
    return state.given_s is not None and now_s - state.given_s < REPEAT_S


class _Transition:
    """The working values of one step."""

    def __init__(self, wiring: Wiring, state: MachineState, inputs: Inputs) -> None:
        self.wiring, self.driver, self.state, self.inputs = wiring, wiring.policy, state, inputs
        self.now_s, self.length, self.reading = inputs.now_s, inputs.length, inputs.reading
        self.events: list[MachineEvent] = []
        self.gives_start = False
        self.by_power = not wiring.has_signal

    def take(self) -> Step:
        command = self.inputs.command
        if self.state.line:
            self._set(opened_s=None)
        if command is Command.RESTART:
            self._restart()
        elif command is Command.GIVE:
            self._give()
        else:
            self._follow()
            if self.inputs.pressed:
                self._press()
            if command:
                self._obey(command)
        return Step(self.state, self._outputs(), tuple(self.events))

    # What is known

    @property
    def _is_sensed(self) -> bool:
        return self.wiring.is_sensed and not self.state.signal_stuck

    @property
    def _status(self) -> Status | None:
        return self.reading.report.status if self.reading.report and not self.state.signal_stuck else None

    @property
    def _running(self) -> bool | None:
        if self._status is Status.PAUSED:  # A pause goes on with a run, but does not begin one.
            return self.state.phase in (Phase.RUNNING, Phase.OVERDUE)
        return None if self.state.signal_stuck else self.reading.running

    @property
    def _is_at_work(self) -> bool:
        """Power goes on saying "running" for a while after a run, in case it only pauses."""
        return bool(self._running) and not (self.by_power and self.reading.is_lulled)

    @property
    def _elapsed_s(self) -> float:
        return self.now_s - self.state.since_s

    def _watched_for_s(self, since_s: float) -> float:
        return self.now_s - max(since_s, self.state.restarted_s or since_s)

    # What the machine does

    def _follow(self) -> None:
        if self.state.signal_stuck and self.reading.running is False:
            self._set(signal_stuck=False)
        if self.state.burst and self.state.burst.is_over(self.now_s):
            self._set(burst=None)
        if self.state.phase in (Phase.IDLE, Phase.PROMPTED):
            self._follow_idle()
        elif self.state.phase in (Phase.STARTING, Phase.UNSURE):
            self._follow_start()
        elif self.state.phase in (Phase.RUNNING, Phase.OVERDUE):
            self._follow_run()
        elif self.state.restarted_s is not None and self._is_at_work:
            self._begin_run(Change.CONFIRMED, self.now_s)  # Somebody has used its panel since it was ordered.

    def _follow_idle(self) -> None:
        state, drum = self.state, self.inputs.drum
        if not self._is_at_work:
            self._set(signal_since_s=None)
            # A line that is left on would start the new load at once.
            may_run = self._running is None and self.wiring.has_signal
            if self.now_s >= state.line_until_s or (drum is Drum.LOADED and not may_run):
                self._set(line=False)
            return
        began_s = self.now_s if state.signal_since_s is None else state.signal_since_s
        self._set(signal_since_s=began_s)
        power_since_s = self.reading.power_since_s if self.by_power else None
        if power_since_s is not None and power_since_s >= state.since_s - _POWER_LAG_S:
            began_s = power_since_s
        # A glitch must not use up somebody's job, which would then never be washed.
        is_guarded = state.phase is Phase.IDLE and drum is not Drum.EMPTY and self._status is None
        if not is_guarded or self.now_s - began_s >= (_POWER_GLITCH_S if self.by_power else GLITCH_S):
            self._begin_run(Change.CONFIRMED, began_s)

    def _follow_start(self) -> None:
        state, delivery = self.state, self.reading.delivery
        waited = self._watched_for_s(state.since_s) >= self.wiring.confirm_s
        if self._is_at_work and (waited or not self._is_last_loads_power()):
            self._begin_run(Change.CONFIRMED, state.since_s)
        elif state.phase is Phase.UNSURE:
            if self._elapsed_s > self.length.usual_s:
                self._fail_start()
        elif delivery is Delivery.PENDING:
            pass
        elif delivery is Delivery.REFUSED:
            self._fail_start()
            self._set(given_s=None)
        elif self._running is not None:
            if not self._is_at_work and state.quiet_since_s is None:
                self._set(quiet_since_s=self.now_s)
            if waited:
                self._fail_start()
        elif (self.wiring.plug and self._is_sensed) or self.wiring.reports_status:
            if waited:
                self._doubt_start()
        elif delivery is Delivery.UNKNOWN:
            self._doubt_start()
        elif waited or self.driver.run_needs_line or not self.driver.holds_line:
            self._begin_run(Change.ASSUMED, state.since_s)

    def _is_last_loads_power(self) -> bool:
        """Whether the machine has drawn power without a break since before this start."""
        since_s = self.reading.power_since_s
        is_older = since_s is not None and since_s < self.state.since_s - _POWER_LAG_S
        return self.by_power and is_older and self.state.quiet_since_s is None

    def _follow_run(self) -> None:
        if self._follow_pause() or self._follow_cycles() or self._follow_report():
            return
        if self._is_at_work and self._is_another_run():
            self._end_run(self.state.since_s + self.length.usual_s, Change.INTERRUPTED)
        elif self._is_at_work:
            halted_s = (self.state.halted_s or self.now_s) if self._status is Status.PAUSED else None
            self._set(quiet_since_s=None, lost_s=None, restarted_s=None, halted_s=halted_s)
            if self.state.phase is Phase.RUNNING and self._elapsed_s > self.length.most_s:
                self._set(phase=Phase.OVERDUE)
                self._tell(Change.OVERDUE)
        elif self._running is not None:
            self._follow_quiet()
        elif self._is_sensed:
            self._follow_lost_signal()
        elif self._elapsed_s >= self.length.usual_s:
            self._end_run(self.state.since_s + self.length.usual_s)

    def _is_another_run(self) -> bool:
        """Whether the machine comes back into sight so late that somebody must have started it anew."""
        state = self.state
        was_lost = state.phase is Phase.RUNNING and state.lost_s is not None and not state.line
        return was_lost and self._elapsed_s > self.length.most_s

    def _follow_pause(self) -> bool:
        """Whether the machine is paused, so that its silence says nothing."""
        if self.inputs.pause != self.state.paused:
            # Its signal may be slow to come back, and a pulse meanwhile would be a second one.
            self._set(paused=self.inputs.pause, quiet_since_s=None, given_s=self.now_s)
            return True
        return self.state.paused

    def _follow_cycles(self) -> bool:
        """Whether the machine's power shows that the run has ended."""
        for cycle in self.reading.cycles:
            is_earlier = cycle.end_s <= self.state.since_s
            if cycle.cut_off and (is_earlier or self.now_s - cycle.end_s < GLITCH_S):
                self._end_run(max(cycle.end_s, self.state.since_s), Change.STOPPED_EARLY)
                return True
            if is_earlier:
                continue
            if self.by_power:
                self._end_run(cycle.end_s)
                return True
        return False

    def _follow_report(self) -> bool:
        """Whether a connected machine says how the run has ended."""
        state, outcome = self.state, _REPORTED_ENDS.get(self._status) if self._status else None
        # A person said that it runs, but the machine never has, so its report is of the load before.
        if outcome is None or state.quiet_since_s == state.since_s:
            return False
        end_s = self.now_s if state.quiet_since_s is None else state.quiet_since_s
        if state.lost_s is not None or state.restarted_s is not None:  # It may have ended a while ago.
            end_s = min(end_s, max(state.since_s + self.length.usual_s, state.lost_s or state.since_s))
        self._end_run(end_s, outcome)
        return True

    def _follow_quiet(self) -> None:
        state = self.state
        quiet_s = self.now_s if state.quiet_since_s is None else state.quiet_since_s
        is_hiccup = state.lost_s is not None and state.since_s < state.lost_s > self.now_s - GLITCH_S
        self._set(quiet_since_s=quiet_s, lost_s=None if is_hiccup else state.lost_s)
        ran_s, patience_s = quiet_s - state.since_s, self.wiring.quiet_seconds
        is_glitch = self.length.is_guess and ran_s < GLITCH_S
        if ran_s < self.length.least_s and not (self.by_power or is_glitch or self.state.lost_s is not None):
            patience_s = max(patience_s, _PAUSE_S)
        may_be_filling = self.by_power and self._elapsed_s < self.wiring.confirm_s
        if self._running is False and self._watched_for_s(quiet_s) >= patience_s and not may_be_filling:
            self._end_run(self._likely_end_s(quiet_s))
        elif self._is_over_by_the_clock(quiet_s):
            self._end_run(quiet_s)

    def _is_over_by_the_clock(self, quiet_s: float) -> bool:
        """A plug whose readings began in mid-run cannot tell that the program's time is up."""
        missed_the_start = bool(self._running) and self.reading.power_since_s is None
        is_due = self._elapsed_s >= self.length.usual_s
        return missed_the_start and is_due and self._watched_for_s(quiet_s) >= _PAUSE_S

    def _likely_end_s(self, quiet_s: float) -> float:
        """A run that ended while the program was down most likely ended when it was meant to."""
        usual_end_s = self.state.since_s + self.length.usual_s
        return min(quiet_s, usual_end_s) if self._has_stopped_unseen() else quiet_s

    def _follow_lost_signal(self) -> None:
        state = self.state
        had_ended = state.quiet_since_s is not None and not self._is_short(state.quiet_since_s)
        if state.lost_s is None and not had_ended:
            self._set(lost_s=self.now_s)
        end_s = max(state.since_s + self.length.usual_s, self.state.lost_s or state.since_s)
        if self._watched_for_s(end_s) >= HOLD_MARGIN_S:
            self._end_run(state.quiet_since_s if had_ended and state.quiet_since_s else end_s)

    # What people and the plan do

    def _press(self) -> None:
        if self.inputs.counts_presses:
            burst = (self.state.burst or Burst(self.now_s, self.now_s)).pressed(self.now_s)
            self._set(burst=burst)
            if burst.is_muted:
                return
        self._tell(Change.PRESSED, cause=Cause.BUTTON)
        if self.inputs.pause_ahead or self.state.paused or is_double_tap(self.state, self.now_s):
            return  # A press ends a run's pauses, and does no more.
        if self._start(Cause.BUTTON) and self.state.burst:
            self._set(burst=replace(self.state.burst, starts=self.state.burst.starts + 1))

    def _obey(self, command: Command) -> None:
        phase = self.state.phase
        if command is Command.START:
            self._start(Cause.COMMAND)
        elif command is Command.CONFIRM and phase in (Phase.PROMPTED, Phase.UNSURE):
            # If it has been seen to stand still, the person has only just started it.
            is_old_start = phase is Phase.UNSURE and self._running is not False
            began_s = self.state.since_s if is_old_start else self.now_s
            self._begin_run(Change.CONFIRMED, began_s, Cause.COMMAND)
        elif command is Command.CLEAR and phase is Phase.PROMPTED:
            self._fall_idle(line_s=0)
        elif command is Command.CLEAR and phase is Phase.OVERDUE:
            self._overrule_signal()
        elif command is Command.RELEASE and phase in (Phase.IDLE, Phase.STARTING) and self._may_release():
            self._fall_idle(line_s=0)

    def _may_release(self) -> bool:
        return self._running is False or not self.driver.run_needs_line

    def _start(self, cause: Cause) -> bool:
        """Whether a start is ordered."""
        if self.state.phase is Phase.OVERDUE and self._may_restart_overdue():
            self._overrule_signal()
        state = self.state
        if self._is_at_work and state.phase is Phase.IDLE and not self.by_power:
            self._begin_run(Change.CONFIRMED, state.signal_since_s or self.now_s)
        if self._is_at_work or state.paused or state.phase in (Phase.ORDERED, Phase.OVERDUE):
            return False
        if self.driver.needs_arming and (state.phase is Phase.STARTING or not self.reading.reachable):
            return False  # The first start may still be on its way, or this one would be lost.
        if state.phase is Phase.RUNNING and not self._give_way():
            return False
        if state.phase is not Phase.IDLE and self._may_need_line() and cause is Cause.BUTTON:
            return False  # Its line is on, and nothing says that it does not run.
        if not self.driver.needs_person:
            self._enter(Phase.ORDERED, self.now_s)
            self._tell(Change.ORDERED, cause=cause)
            return True
        if cause is Cause.BUTTON and self._running is None:
            self._begin_run(Change.CONFIRMED, self.now_s, cause)  # The press is a person's word that it runs.
        elif self.state.phase is not Phase.PROMPTED:
            self._enter(Phase.PROMPTED, self.now_s)
            self._tell(Change.PROMPTED, cause=cause)
        return False

    def _may_need_line(self) -> bool:
        is_filling = self.by_power and self.state.phase is Phase.STARTING  # Power shows a start late.
        return self.state.line and self.driver.run_needs_line and (self._running is None or is_filling)

    def _may_restart_overdue(self) -> bool:
        return not self.state.line or self._elapsed_s > self.length.most_s + _SURELY_STUCK_S

    def _give_way(self) -> bool:
        """Whether a run that shows no sign of life lets a new start through. An old run is then ended."""
        state, quiet_s = self.state, self.state.quiet_since_s
        has_stopped = self._running is False and quiet_s is not None
        if state.line and not (
            has_stopped and self._watched_for_s(quiet_s or 0) >= self.wiring.quiet_seconds
        ):
            return False  # A new start would first have to cut its line.
        if self._elapsed_s <= _RETRY_S:
            return not self.driver.needs_person
        if self._may_be_soaking() and not self.driver.needs_person:
            self._set(ran_before_s=state.ran_before_s + self._elapsed_s)
            return True  # It is another try. If the machine only soaks, its run goes on and is whole.
        if quiet_s is not None:
            self._end_run(self._likely_end_s(quiet_s))
        else:
            is_due = self._elapsed_s >= self.length.usual_s - _NEARLY_S
            self._end_run(self.now_s, None if is_due else Change.INTERRUPTED)
        return True

    def _may_be_soaking(self) -> bool:
        quiet_s = self.state.quiet_since_s
        return self.by_power and bool(self._running) and quiet_s is not None and self._is_short(quiet_s)

    def _overrule_signal(self) -> None:
        self._set(signal_stuck=bool(self.reading.running))
        self._end_run(self.now_s)

    def _give(self) -> None:
        """Only this step's outputs reach the relay, so only it can tell when a line has been dropped."""
        is_ordered = self.state.phase is Phase.ORDERED
        if is_ordered:
            self._set(line=False)
        if self.state.opened_s is None:
            self._set(opened_s=None if self.state.line else self.now_s)
        elif is_ordered and self.now_s >= self.state.opened_s + _DROP_S and not self._is_connecting():
            self._enter(Phase.STARTING, self.now_s)
            quiet_s = None if self._is_at_work else self.now_s
            self._set(line=self.driver.holds_line, given_s=self.now_s, quiet_since_s=quiet_s)
            self.gives_start = True

    def _is_connecting(self) -> bool:
        restarted_s = self.state.restarted_s
        return (
            restarted_s is not None and not self.reading.reachable and self.now_s - restarted_s < _CONNECT_S
        )

    def _restart(self) -> None:
        state = self.state
        self._set(paused=False, line=state.line and self.driver.run_needs_line)
        if state.burst:  # Presses went unseen, so the button has not been shown to rest.
            lasted_s = state.burst.last_s - state.burst.first_s
            self._set(burst=replace(state.burst, first_s=self.now_s - lasted_s, last_s=self.now_s))
        if state.phase not in (Phase.IDLE, Phase.PROMPTED):
            self._set(restarted_s=self.now_s)
        if state.phase is Phase.ORDERED and self.driver.holds_line:
            self._set(opened_s=None)  # The program may have died before it dropped the last load's line.
        on_own_pin = self.wiring.relay_pin is not None and not self.wiring.box
        if state.phase is Phase.STARTING and self.state.line and on_own_pin:
            self._set(since_s=self.now_s)  # The line may have closed only now, as the pin was claimed.
        if state.phase is Phase.STARTING and self._running is None:
            self._doubt_start()

    # The changes of phase

    def _begin_run(self, change: Change, began_s: float, cause: Cause = Cause.MACHINE) -> None:
        self._enter(Phase.RUNNING, began_s)
        self._set(line=self.state.line and self.driver.run_needs_line)
        if self._status and not self._running:
            self._set(quiet_since_s=began_s)
        self._tell(change, began_s, cause)

    def _doubt_start(self) -> None:
        self._set(phase=Phase.UNSURE, line=self.state.line and self.driver.run_needs_line)
        self._tell(Change.UNSURE)

    def _fail_start(self) -> None:
        # It may be a running machine with a broken signal wire.
        self._fall_idle(line_s=self.length.usual_s + HOLD_MARGIN_S - self._elapsed_s)
        self._tell(Change.NOT_STARTED)

    def _end_run(self, end_s: float, outcome: Change | None = None) -> None:
        self._tell(outcome or self._outcome(end_s), max(end_s, self.state.since_s))
        is_certain = self.wiring.has_signal and self._is_sensed
        latest_end_s, restarted_s = end_s, self.state.restarted_s
        if self._running is None and self.state.lost_s == self.state.since_s and restarted_s is not None:
            # After a reboot only the wall clock dates the run, and it may have been wrong.
            latest_end_s = max(end_s, restarted_s + self.length.usual_s)
        self._fall_idle(line_s=0 if is_certain else latest_end_s + HOLD_MARGIN_S - self.now_s)
        self._set(since_s=end_s)

    def _outcome(self, end_s: float) -> Change:
        state = self.state
        if state.phase is Phase.OVERDUE:
            return Change.RAN_TOO_LONG
        if self._is_short(end_s):
            return Change.STOPPED_EARLY
        if state.halted_s is not None and state.halted_s < state.since_s + self.length.usual_s - _NEARLY_S:
            return Change.INTERRUPTED  # It never went on, however long it has stood there.
        if self._running is None and state.quiet_since_s is None and self.wiring.reports_status:
            return Change.INTERRUPTED
        was_lost = state.lost_s is not None and state.lost_s < state.since_s + self.length.usual_s
        return Change.INTERRUPTED if was_lost or self._has_stopped_unseen() else Change.FINISHED

    def _has_stopped_unseen(self) -> bool:
        """Whether it stopped while the program was down, and so may have stopped early."""
        quiet_s, restarted_s = self.state.quiet_since_s, self.state.restarted_s
        return quiet_s is not None and restarted_s is not None and quiet_s >= restarted_s

    def _is_short(self, end_s: float) -> bool:
        return end_s - self.state.since_s + self.state.ran_before_s < self.length.least_s

    def _fall_idle(self, line_s: float) -> None:
        """A line that a run may still need stays on for `line_s`."""
        self._enter(Phase.IDLE, self.now_s)
        keeps_line = self.state.line and self.driver.run_needs_line and line_s > 0
        self._set(line=keeps_line, line_until_s=self.now_s + line_s if keeps_line else 0.0)

    def _enter(self, phase: Phase, since_s: float) -> None:
        """Forgets all that was known of the phase before."""
        old = self.state
        self.state = MachineState(
            phase,
            since_s,
            old.line,
            opened_s=old.opened_s,
            given_s=old.given_s,
            signal_stuck=old.signal_stuck,
            burst=old.burst,
            ran_before_s=0.0 if phase is Phase.IDLE else old.ran_before_s,
        )

    def _set(self, **changes: Any) -> None:
        if any(getattr(self.state, name) != value for name, value in changes.items()):
            self.state = replace(self.state, **changes)

    def _tell(self, change: Change, time_s: float | None = None, cause: Cause = Cause.MACHINE) -> None:
        self.events.append(MachineEvent(change, self.now_s if time_s is None else time_s, cause))

    def _outputs(self) -> Outputs:
        state, drum = self.state, self.inputs.drum
        if state.phase is Phase.IDLE:
            light = _LIGHTS.get(drum, Light.OFF)
        else:
            light = Light.RUNNING if state.phase is Phase.RUNNING else Light.ATTENTION
        return Outputs(
            start=self.gives_start,
            hold=state.line or state.phase is Phase.STARTING,
            withhold=state.phase is Phase.IDLE and drum is Drum.LOADED,
            pause=state.paused,
            light=light,
        )
