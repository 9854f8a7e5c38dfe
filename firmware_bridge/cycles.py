"""Finds a machine's cycles in its power readings, as they come. See docs/cycles.md."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import pairwise

from firmware_bridge.box import Cycle

_MINUTE_S = 60
_JOULES_PER_KWH = 3.6e6

STANDBY_W = 30  # A display or a drum light draws less, a motor more.
_HEATER_W = 1000  # A household motor draws less, but for its inrush.
_SPIN_W = 200
_PUMP_W = 135  # A pump or a door lock draws less, a loaded drum more.
_FAN_W = 8  # This and the next two are rises above an idle machine's power.
_VALVE_W = 6
_AWAKE_W = 1.5

# Effort rises while the machine draws and drains while it does not. It fills only at a duty above a
# quarter, which washing has and anti-crease tumbling has not. A full effort is called work.
_FULL_EFFORT_S = 65  # More than one tumble seems to last, to a meter that reads once or twice a minute.
_EFFORT_DRAIN = 0.35

_FILL_S = 4 * _MINUTE_S  # How long a wash may take in water between its first turns of the drum.
_DRUM_S = 20  # This long above a pump's power shows that the drum turns.
_DRUM_DRAWS = 5  # So do this many stops and starts, however gentle.
_PUMPING_S = 6 * _MINUTE_S  # Low power for no longer than this is not a start.
_LULL_S = 2 * _MINUTE_S
_QUICK_RELOAD_S = 2.5 * _MINUTE_S  # A shorter pause never parts two loads.
_RELOAD_S = 7.5 * _MINUTE_S  # A shorter pause parts them only if the first has clearly finished.
_QUIET_S = 10 * _MINUTE_S
_SOAK_S = 30 * _MINUTE_S
_PREWASH_S = 20 * _MINUTE_S
_COOL_DOWN_S = 3 * _MINUTE_S
_HEATING_S = 90
_SHORT_DRYING_S = 40 * _MINUTE_S  # From then on, people stop a dryer in mid-heat to unload it.
_REHEATING_S = 4 * _MINUTE_S  # Topping up a wash's heat takes less, heating a new load more.

# Some programs end by drying passively, with no more than a fan running.
_LEAST_PASSIVE_S = 25 * _MINUTE_S  # A finished machine's display goes dark sooner.
_MOST_PASSIVE_S = 60 * _MINUTE_S
_MOST_PASSIVE_DRAWS = 3  # A pump may run now and then. More draws are anti-crease tumbling.
_LEEWAY_S = 5 * _MINUTE_S  # How far the end of such a program may be from its known length.

# Shares of a program's known length.
_HALF, _MOST, _NEARLY_ALL = 1 / 2, 2 / 3, 0.9

_SHORTEST_S = 5 * _MINUTE_S
_LONGEST_S = 12 * 60 * _MINUTE_S
_LEAST_KWH = 0.05

_STEP_S = 10  # The rules are applied at least this often, however seldom readings come.
_MOST_UNTAKEN = 16


@dataclass
class _Tail:
    """What a machine has drawn since it last worked."""

    draws: int = 0
    awake_until_s: float = -math.inf  # When it last drew more than an idle machine.
    awake_j: float = 0
    fan_s: float = 0


@dataclass
class _Run:
    """A stretch of activity. It ends where it last worked, so its end moves on as it goes."""

    start_s: float
    minute_marks_j: list[float]  # The energy count at its start, and after each whole minute.
    end_s: float
    end_j: float
    expected_s: float | None = None
    draws: int = 0
    drawn_s: float = 0
    drew_until_s: float = -math.inf
    drum_s: float = 0
    heated_s: float = 0
    heated_until_s: float = -math.inf
    spun_until_s: float = -math.inf
    turned_until_s: float = -math.inf
    interrupted_s: float = 0  # Pauses in mid-heat, as for an open door, which put the program's end off.
    tail: _Tail = field(default_factory=_Tail)

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def may_be_prewash(self) -> bool:
        return _SHORTEST_S <= self.length_s < _PREWASH_S and self.heated_until_s < self.start_s

    @property
    def is_a_start(self) -> bool:
        """A pump, or a delay timer being set, draws little and not for long."""
        drum_turns = self.drum_s >= _DRUM_S or self.draws >= _DRUM_DRAWS
        busy_s = self.drew_until_s - self.start_s if self.draws > 2 else self.drawn_s
        return self.length_s > 0 and (drum_turns or busy_s > _PUMPING_S)

    @property
    def stopped_in_heat(self) -> bool:
        return self.end_s - self.heated_until_s < _HEATING_S

    @property
    def looks_whole(self) -> bool:
        """Programs end with a spin or a cool-down, not in heat."""
        return self.length_s >= _PREWASH_S and self.end_s - self.heated_until_s >= _COOL_DOWN_S

    @property
    def has_just_spun(self) -> bool:
        return self.end_s - self.spun_until_s <= _COOL_DOWN_S

    @property
    def has_clearly_finished(self) -> bool:
        is_a_drying = self.heated_s >= _MOST * self.length_s and self.end_s - self.turned_until_s <= _LULL_S
        has_an_ending = self.has_just_spun or is_a_drying or self.has_done(_NEARLY_ALL)
        return self.looks_whole and has_an_ending and not self.is_unfinished

    @property
    def is_unfinished(self) -> bool:
        """Whether heat after a pause is more of this program, rather than the next load."""
        if self.expected_s:
            return not self.has_done(_NEARLY_ALL if self.stopped_in_heat else _MOST)
        return self.may_be_prewash or (self.stopped_in_heat and self.length_s < _SHORT_DRYING_S)

    @property
    def due_s(self) -> float:
        """When the program should end. With no known length, that is its start."""
        return self.start_s + (self.expected_s + self.interrupted_s if self.expected_s else 0)

    @property
    def may_dry_passively(self) -> bool:
        if self.tail.draws > _MOST_PASSIVE_DRAWS:
            return False
        if self.expected_s:
            left_s = self.due_s - self.end_s
            return self.has_done(_HALF) and _QUIET_S < left_s <= _MOST_PASSIVE_S
        return self.length_s >= _PREWASH_S and self.has_a_fan_running

    @property
    def has_a_fan_running(self) -> bool:
        return self.tail.fan_s >= _NEARLY_ALL * (self.tail.awake_until_s - self.end_s) > 0

    def has_done(self, share: float) -> bool:
        """Whether it has worked through that share of its known length. False if none is known."""
        return self.length_s - self.interrupted_s >= share * (self.expected_s or math.inf)

    def work_until(self, end_s: float, end_j: float) -> None:
        self.end_s, self.end_j, self.tail = end_s, end_j, _Tail()

    def join(self, sequel: "_Run") -> None:
        if self.stopped_in_heat:
            self.interrupted_s += sequel.start_s - self.end_s
        self.end_s, self.end_j, self.tail = sequel.end_s, sequel.end_j, sequel.tail
        self.heated_until_s = max(self.heated_until_s, sequel.heated_until_s)
        self.spun_until_s = max(self.spun_until_s, sequel.spun_until_s)
        self.turned_until_s = max(self.turned_until_s, sequel.turned_until_s)

    def include_passive_drying(self, now_s: float) -> None:
        """Moves the end past a quiet last phase, if the power shows that there was one."""
        awake_until_s = self.tail.awake_until_s
        if not self.may_dry_passively or awake_until_s - self.end_s < _LEAST_PASSIVE_S:
            return
        if awake_until_s < now_s:
            if awake_until_s >= self.due_s - self.interrupted_s - _LEEWAY_S:
                self.work_until(awake_until_s, self.tail.awake_j)
        elif self.has_a_fan_running and self.has_done(_MOST) and self.end_s < self.due_s <= now_s:
            # The fan never stopped, and may be a light. So it does not count after an early stop.
            minutes = int((self.due_s - self.start_s) // _MINUTE_S)
            self.work_until(self.start_s + minutes * _MINUTE_S, self.minute_marks_j[minutes])

    def draw(self, from_s: float, to_s: float, count_j: float, watts: float) -> None:
        mark_s = self.start_s + len(self.minute_marks_j) * _MINUTE_S
        if mark_s <= to_s:
            self.minute_marks_j.append(count_j + watts * (mark_s - from_s))
        if watts > STANDBY_W:
            self.drawn_s += to_s - from_s
            self.drew_until_s = to_s
        if watts > _PUMP_W:
            self.drum_s += to_s - from_s
        if watts > _HEATER_W:
            self.heated_s += to_s - from_s

    def cycle(self) -> Cycle:
        # Rounding keeps a float's last digit from opening one more minute.
        minutes = max(1, math.ceil(round(self.length_s / _MINUTE_S, 6)))
        marks_j = [*self.minute_marks_j[:minutes], self.end_j]
        kw = (
            (after - before) / 1000 / min(_MINUTE_S, self.length_s - minute * _MINUTE_S)
            for minute, (before, after) in enumerate(pairwise(marks_j))
        )
        return Cycle(self.start_s, self.end_s, (self.end_j - marks_j[0]) / _JOULES_PER_KWH, tuple(kw))


@dataclass
class _Pace:
    """Tells a meter that is too slow to follow a drum's rhythm.

    Its readings can fall in step with the drum, and show a long silence in the middle of a wash, or
    minutes of steady work in anti-crease tumbling.
    """

    changed_s: float = -math.inf
    votes: int = 0

    @property
    def is_slow(self) -> bool:
        return self.votes >= 10

    def note_change(self, time_s: float) -> None:
        apart_s, self.changed_s = time_s - self.changed_s, time_s
        if apart_s < 15:
            self.votes = max(self.votes - 1, 0)
        elif apart_s < 2 * _MINUTE_S:
            self.votes = min(self.votes + 1, 20)


class CycleDetector:
    """One machine's. Times are seconds on any one clock; one that steps back counts as no time passing."""

    def __init__(self) -> None:
        self.expected_s: float | None = None  # The program's length. A run keeps the one it last worked with.
        self._now_s = -math.inf
        self._watts: float | None = None
        self._idle_w: float = STANDBY_W  # The least reading between the last run and this one.
        self._count_j = 0.0
        self._effort_s = 0.0
        self._pace = _Pace()
        self._run: _Run | None = None
        self._next: _Run | None = None  # Activity that is not yet known to be a start, a sequel or nothing.
        self._ended: deque[Cycle] = deque(maxlen=_MOST_UNTAKEN)
        self._drawing_since_s = self._drew_s = self._rests_from_s = -math.inf

    @property
    def running(self) -> bool:
        """True through pauses, and until the end is certain."""
        return self._run is not None

    @property
    def since_s(self) -> float | None:
        return self._run.start_s if self._run else None

    @property
    def is_lulled(self) -> bool:
        """Whether a run draws next to nothing just now."""
        is_low = (self._watts or 0) <= STANDBY_W
        return self.running and is_low and self._now_s - self._drew_s >= _LULL_S

    def add(self, time_s: float, watts: float) -> None:
        """A reading, which holds until the next. One that is not a finite number is left out."""
        self.advance(time_s)
        if not (math.isfinite(watts) and math.isfinite(time_s)):
            return
        before, self._watts = self._watts, max(watts, 0.0)
        if not self._run:
            self._idle_w = min(self._idle_w, self._watts)
        if before is None:
            self._no_rest_for(_SOAK_S)
            return
        if before <= STANDBY_W < self._watts:
            for run in filter(None, (self._run, self._next)):
                run.draws += 1
                run.tail.draws += 1
        if self._watts - before >= _VALVE_W:
            self._no_rest_for(_FILL_S)
        if self._watts != before and max(self._watts, before) > STANDBY_W:
            self._pace.note_change(self._now_s)

    def advance(self, time_s: float) -> None:
        """Time passes with no reading."""
        while self._now_s < time_s < math.inf:
            watts = self._watts or 0.0
            if self._run or self._next or watts > STANDBY_W:
                self._hold(watts, min(time_s, self._now_s + _STEP_S))
                self._decide()
            else:
                self._now_s = time_s

    def take(self) -> list[Cycle]:
        """The cycles that ended since the last call, at most the 16 latest."""
        ended = list(self._ended)
        self._ended.clear()
        return ended

    def flush(self) -> None:
        """Ends what is under way, and forgets the last reading."""
        self._settle_next()
        self._end_run()
        self._watts, self._effort_s = None, 0.0

    def cut_off(self) -> None:
        """The supply is off. A run ends now, and gives a cycle however short it was."""
        self._watts = 0.0
        if self._run and self._next and self._next.length_s:
            self._join(self._run, self._next)
        if (run := self._run) and not (run.has_done(_NEARLY_ALL) and self.is_lulled):
            self._ended.append(replace(run.cycle(), cut_off=True))
            self._rests_from_s = max(self._rests_from_s, run.due_s)
            self._run = None
        self._end_run()
        self._next, self._effort_s, self._idle_w = None, 0.0, STANDBY_W

    def is_at_rest(self, time_s: float) -> bool:
        """Whether it is safe to say that no program is under way. Advances to that time."""
        self.advance(time_s)
        is_idle = self._watts is not None and self._watts <= STANDBY_W and not (self._run or self._next)
        return is_idle and self._now_s >= self._rests_from_s

    def _no_rest_for(self, seconds: float) -> None:
        self._rests_from_s = max(self._rests_from_s, self._now_s + seconds)

    def _hold(self, watts: float, until_s: float) -> None:
        if watts > STANDBY_W:
            self._note_start()
        if oldest := self._run or self._next:
            until_s = min(until_s, oldest.start_s + _LONGEST_S)
        seconds = until_s - self._now_s
        count_j = self._count_j + watts * seconds
        for run in filter(None, (self._run, self._next)):
            run.draw(self._now_s, until_s, self._count_j, watts)
            if watts >= self._idle_w + _AWAKE_W:
                run.tail.awake_until_s, run.tail.awake_j = until_s, count_j
            if watts >= self._idle_w + _FAN_W:
                run.tail.fan_s += seconds
        self._now_s, self._count_j = until_s, count_j
        if watts <= STANDBY_W:
            self._effort_s = max(self._effort_s - seconds * _EFFORT_DRAIN, 0.0)
        else:
            self._note_effort(watts, seconds)

    def _note_effort(self, watts: float, seconds: float) -> None:
        now_s = self._drew_s = self._now_s
        self._no_rest_for(_SOAK_S)
        self._effort_s = min(self._effort_s + seconds, _FULL_EFFORT_S)
        run = self._next or self._run
        if run and not self._run and run.drawn_s >= _FULL_EFFORT_S and now_s - run.start_s <= _FILL_S:
            self._effort_s = _FULL_EFFORT_S  # A wash begins gently; the pauses of its filling are forgiven.
        if run and self._effort_s == _FULL_EFFORT_S:
            run.work_until(now_s, self._count_j)
            run.expected_s = self.expected_s
            if watts > _HEATER_W:
                run.heated_until_s = now_s
            elif watts > _SPIN_W:
                run.spun_until_s = now_s
            if watts > _PUMP_W:
                run.turned_until_s = now_s

    def _note_start(self) -> None:
        """A draw from rest may be a start. A wash's first turns count, but no tumbling before a load."""
        now_s, run, following = self._now_s, self._run, self._next
        pause_s = now_s - self._drew_s
        if pause_s > _RELOAD_S:
            self._drawing_since_s = now_s
        if run and pause_s >= _QUICK_RELOAD_S:
            if following and following.length_s >= _SHORTEST_S and following.has_just_spun:
                self._settle_next()  # That was the last rinse and spin, so a new load would begin here.
        elif self._effort_s:
            return
        if not self._next or (not self._next.length_s and now_s - self._drawing_since_s > 2 * _FILL_S):
            self._next = _Run(now_s, [self._count_j], now_s, self._count_j)

    def _decide(self) -> None:
        if self._next:
            self._judge_next(self._next)
        run, undecided = self._run, self._effort_s or (self._next and self._next.length_s)
        if (oldest := run or self._next) and self._now_s >= oldest.start_s + _LONGEST_S:
            self.flush()
        elif run and not undecided and self._now_s >= self._certain_end_s(run):
            self._end_run()

    def _judge_next(self, following: _Run) -> None:
        run, idle_s = self._run, self._now_s - following.end_s
        if run and following.length_s:
            self._judge_sequel(run, following)
        elif following.is_a_start:
            self._run, self._next = following, None
        elif self._now_s - self._drew_s > _FILL_S or (following.length_s and idle_s >= _RELOAD_S):
            self._next = None

    def _judge_sequel(self, run: _Run, following: _Run) -> None:
        """A load heats near its start, so heat after a finished run is the next load."""
        pause_s = following.start_s - run.end_s
        is_quick = pause_s < _RELOAD_S
        heating_s = _REHEATING_S if is_quick or self._pace.is_slow else _HEATING_S
        if (is_quick and not (pause_s >= _QUICK_RELOAD_S and run.has_clearly_finished)) or (
            following.heated_s >= heating_s and run.is_unfinished
        ):
            self._join(run, following)
        elif following.heated_s >= heating_s:
            self._close_run()
            self._run, self._next = following, None
        elif following.length_s >= _SOAK_S or self._now_s - following.end_s >= _RELOAD_S:
            self._settle_next()

    def _settle_next(self) -> None:
        """Work after a pause is the rest of the cycle, unless a slow meter may have made it of tumbling."""
        run, following, self._next = self._run, self._next, None
        if not (run and following and following.length_s):
            return
        may_be_tumbling = self._pace.is_slow and following.length_s <= _QUIET_S
        if not may_be_tumbling or following.start_s - run.end_s < _RELOAD_S:
            self._join(run, following)

    def _join(self, run: _Run, following: _Run) -> None:
        run.join(following)
        self._next = None

    def _certain_end_s(self, run: _Run) -> float:
        """When a pause has lasted long enough to be the end."""
        is_a_few_turns = run.length_s < _SHORTEST_S and not run.heated_s
        if run.expected_s and not (run.has_done(_MOST) or is_a_few_turns):
            wait_s = _SOAK_S
        elif run.length_s < _SHORTEST_S or (run.looks_whole and not self._pace.is_slow):
            wait_s = _QUIET_S
        else:
            wait_s = _SOAK_S
        if not run.may_dry_passively:
            return run.end_s + wait_s
        if run.expected_s:
            return max(run.end_s + wait_s, run.due_s + _LEEWAY_S)
        return max(run.end_s + wait_s, min(run.tail.awake_until_s + _LULL_S, run.end_s + _MOST_PASSIVE_S))

    def _end_run(self) -> None:
        """No other load has followed it."""
        if self._run:
            self._run.include_passive_drying(self._now_s)
            self._close_run()
            self._idle_w = min(self._watts or 0.0, STANDBY_W)

    def _close_run(self) -> None:
        run, self._run = self._run, None
        if not run:
            return
        self._rests_from_s = max(self._rests_from_s, run.due_s)
        # The early stop of a chosen program is news, however little it had done.
        cycle = run.cycle()
        if run.expected_s or (run.length_s >= _SHORTEST_S and cycle.kwh >= _LEAST_KWH):
            self._ended.append(cycle)
