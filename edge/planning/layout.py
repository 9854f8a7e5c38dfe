"""The starts that each task may take, and what each costs on its own: Mazidi et al. 2023, Algorithm 1."""

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.domain.bill import bought_more_kw
from edge.domain.calendar import Flags
from edge.domain.time import DAY, Floats, Ints
from edge.planning.check import TOLERANCE_KW, added_excess_kw
from edge.planning.problem import Placement, Problem, Task

_SCAN_SLOTS = 288


@dataclass(eq=False)
class Window:
    """The starts that one movable task may take, from `first` to `last`. Arrays are indexed by start."""

    task: Task
    kw: Floats
    first: int
    last: int
    leaders: list["Window"] = field(default_factory=list)
    followers: list["Window"] = field(default_factory=list)
    shares_machine: bool = False
    slots: Ints = field(init=False)
    lateness: Floats = field(init=False)  # Infinite where the room is closed.
    # For each follower, the lateness of the gap by [own start, follower's start]. Infinite if too short.
    gaps: dict["Window", Floats] = field(init=False)
    bias_cost: Floats = field(init=False)
    bias_kg: Floats = field(init=False)

    @property
    def length(self) -> int:
        return len(self.kw)

    @property
    def top_kw(self) -> float:
        return float(max([self.kw.max(), *(phase.max_kw or 0 for phase in self.task.phases)]))

    def takes(self, start: int) -> slice:
        """The slots in which the machine is not free for others."""
        return slice(0 if self.task.loaded else start, start + self.length)

    def clashes(self, busy: Flags, first: int, last: int) -> Flags:
        """For each start in that range, whether the machine is taken in any slot that it needs."""
        origin = 0 if self.task.loaded else first
        count = np.zeros(last + self.length - origin + 1, dtype=np.int32)
        np.add.accumulate(busy[origin : last + self.length], dtype=np.int32, out=count[1:])
        ends = count[first - origin + self.length :]
        return ends > 0 if self.task.loaded else ends > count[: last - first + 1]


@dataclass(frozen=True)
class Added:
    """What a task adds at each of its starts. `means_kw` has the rows that it reaches of each peak meter."""

    cost: Floats
    kg: Floats
    means_kw: list[tuple[slice, Floats]]


class Layout:
    """The problem, prepared for the search and the MILP.

    In `windows`, each task comes after the tasks that it follows. `soonest` is a valid plan in which every
    task starts as soon as it can.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.started = {
            task.id: Placement(task.machines[0], task.earliest, task.shape)
            for task in problem.tasks
            if task.started
        }
        self.windows = _ordered(_linked_windows(problem, self.started))
        self.width = self._width()
        self.fixed_kw = problem.net_kw(self.started, self.width)
        self.caps_kw = problem.caps_kw(self.width)
        self.fixed_a = problem.net_a(self.started, self.width) if problem.line_fuses else np.zeros(0)
        self.open = problem.open_slots(self.width)
        self._closed_before = np.concatenate(([0], np.cumsum(~self.open)))
        self.soonest = self._as_soon_as_possible()
        self._set_windows()
        self.least_kw, self.most_kw = (self.fixed_kw + kw for kw in problem.asset_bounds_kw(self.width))
        for window in self.windows:
            self.most_kw[window.first : window.last + window.length] += window.top_kw
        self.caps_bind = [bool((self.most_kw > cap_kw).any()) for cap_kw in self.caps_kw]
        self.lines_at_risk = self._lines_at_risk()
        # Fuses that no plan can exceed cost the search and the MILP nothing.
        self.line_fuses = problem.line_fuses if self.lines_at_risk.any() else None
        self.capped = any(self.caps_bind) or bool(self.line_fuses)
        self.has_surplus = bool((self.fixed_kw < 0).any())
        self._alone: dict[Window, Added] = {}

    def busy(self) -> dict[str, Flags]:
        """For each machine, the slots that started runs take."""
        busy: dict[str, Flags] = defaultdict(lambda: np.zeros(self.width, dtype=bool))
        for placed in self.started.values():
            busy[placed.machine][max(placed.start, 0) : max(placed.end, 0)] = True
        return busy

    def added(self, window: Window, net_kw: Floats) -> Added:
        """What the task adds to that power at the meter."""
        rates = self.problem.rates
        billed, bought_kw = rates.billed(window.slots), bought_more_kw(net_kw[window.slots], window.kw)
        means_kw = [meter.spread(billed, bought_kw) for meter in rates.meters]
        return Added(*rates.energy_added(net_kw, window.slots, window.kw), means_kw)

    def alone(self, window: Window) -> Added:
        """What it adds to the fixed load. The other tasks change that only by using up a surplus."""
        if window not in self._alone:
            self._alone[window] = self.added(window, self.fixed_kw)
        return self._alone[window]

    def closed(self, starts: Ints, length: int) -> Flags:
        return np.asarray(self._closed_before[starts + length] > self._closed_before[starts])

    def gap_overrun(self, task: Task, starts: Ints) -> Floats:
        """For each start, the slots by which it exceeds `max_gap` after tasks that have already started."""
        overrun = np.zeros(len(starts))
        for name in task.after:
            if name in self.started and task.max_gap is not None:
                overrun += np.maximum(starts - self.started[name].end - task.max_gap, 0)
        return overrun

    def _lines_at_risk(self) -> Flags:
        """For each line and slot, whether any plan could exceed its fuse."""
        if not (fuses := self.problem.line_fuses):
            return np.zeros(0, dtype=bool)
        most_a = self.fixed_a + self.problem.asset_bounds_a(self.width)[1]
        for window in self.windows:
            each_a = np.max([fuses.machine_a_per_kw(name) for name in window.task.machines], axis=0)
            most_a[:, window.first : window.last + window.length] += each_a * window.top_kw
        return np.asarray(most_a > fuses.cap_a)

    def _width(self) -> int:
        """The number of slots needed to run all tasks one after another, however late that makes them."""
        problem, per_day = self.problem, DAY // self.problem.grid.slot_s
        ends = [placed.end for placed in self.started.values()]
        ends += [problem.grid.ceil(limit.end) for limit in problem.limits if limit.kind == "fuse"]
        ends += [max(window.first, window.last) + window.length for window in self.windows]
        queue = sum(window.length + window.task.min_gap for window in self.windows)
        closures = 7 * per_day * (1 + min(len(self.windows), 60)) if problem.opening_hours else 0
        return min(max([problem.grid.slots, *ends]), 400 * per_day) + 2 * queue + closures + _SCAN_SLOTS

    def _as_soon_as_possible(self) -> dict[str, Placement]:
        placed, net_kw, busy = dict(self.started), self.fixed_kw.copy(), self.busy()
        fuses = self.problem.line_fuses
        spare_a = fuses.cap_a - self.fixed_a if fuses else None
        has_fuse = np.isfinite(self.caps_kw[0]).any()
        for window in self.windows:
            ends = [placed[leader.task.id].end + window.task.min_gap for leader in window.leaders]
            first = max([window.first, *ends])
            found = self._first_free(
                window, first, busy, self.caps_kw[0] - net_kw if has_fuse else None, spare_a
            )
            machine, start = found or self._first_free(window, first, busy) or _no_room(window)
            placed[window.task.id] = Placement(machine, start, window.task.shape)
            net_kw[start : start + window.length] += window.kw
            if fuses and spare_a is not None:
                spare_a[:, start : start + window.length] -= fuses.machine_a_per_kw(machine) * window.kw
            busy[machine][window.takes(start)] = True
        return placed

    def _first_free(
        self,
        window: Window,
        first: int,
        busy: dict[str, Flags],
        spare_kw: Floats | None = None,
        spare_a: Floats | None = None,
    ) -> tuple[str, int] | None:
        give_up = self.width - window.length
        for begin in range(first, give_up, _SCAN_SLOTS):
            starts = np.arange(begin, min(begin + _SCAN_SLOTS, give_up))
            barred = self.closed(starts, window.length)
            if spare_kw is not None:
                spare = np.maximum(spare_kw[starts[:, None] + np.arange(window.length)], 0)
                barred |= (window.kw > spare + TOLERANCE_KW).any(axis=1)
            free = []
            for index, machine in enumerate(window.task.machines):
                taken = barred | window.clashes(busy[machine], begin, int(starts[-1]))
                if (fuses := self.problem.line_fuses) and spare_a is not None:
                    run_a, slots = fuses.machine_a_per_kw(machine) * window.kw, np.arange(window.length)
                    taken |= added_excess_kw(run_a, spare_a, starts[:, None] + slots) > 0
                if not taken.all():
                    free.append((int(starts[~taken][0]), index))
            if free:
                start, index = min(free)
                return window.task.machines[index], start
        return None

    def _set_windows(self) -> None:
        """Allows only on-time starts if `soonest` is on time.

        Otherwise it widens the windows, so that the search may choose which task is late.
        """
        late = [self.soonest[window.task.id].start - window.last for window in self.windows]
        stretch = max(late, default=0)
        users = Counter(machine for task in self.problem.tasks for machine in task.machines)
        longest = max((window.length for window in self.windows), default=0)
        for window in self.windows:
            task, soonest = window.task, self.soonest[window.task.id].start
            window.last = task.deadline - window.length
            if stretch > 0:
                further = max(window.last, window.first) + min(stretch + longest, _SCAN_SLOTS)
                window.last = min(max(soonest, further), self.width - window.length)
            window.shares_machine = any(users[machine] > 1 for machine in task.machines)
        for window in reversed(self.windows):
            window.last = min(
                [window.last, *(f.last - f.task.min_gap - window.length for f in window.followers)]
            )
            window.first = min(window.first, self.soonest[window.task.id].start)
            self._price(window)

    def _price(self, window: Window) -> None:
        problem, task = self.problem, window.task
        starts = np.arange(window.first, window.last + 1)
        window.slots = starts[:, None] + np.arange(window.length)
        window.lateness = problem.overdue(task, starts + window.length) + self.gap_overrun(task, starts)
        window.lateness[self.closed(starts, window.length)] = math.inf
        window.gaps = {follower: _gap_lateness(window, follower) for follower in window.followers}
        moved = np.zeros(len(starts)) if task.announced is None else 1.0 * (starts != task.announced)
        energy_cost = problem.rates.buy_per_kwh[problem.rates.billed(window.slots)] @ window.kw
        window.bias_cost = (
            moved * problem.move_cost + (task.priority - 1) * energy_cost * problem.grid.slot_hours
        )
        if task.start_costs:
            window.bias_cost += task.start_cost(starts)
        window.bias_kg = moved * problem.move_kg


class NoRoom(Exception):
    """A task is longer than any time for which the room is open."""


def _no_room(window: Window) -> tuple[str, int]:
    raise NoRoom(f"{window.task.id} does not fit within the opening hours")


def _gap_lateness(leader: Window, follower: Window) -> Floats:
    """Only the difference between the two starts matters, so the table is a view of one row."""
    task, count = follower.task, follower.last - follower.first + 1
    gaps = np.arange(follower.first - leader.last, follower.last - leader.first + 1) - leader.length
    overrun = 0.0 if task.max_gap is None else np.maximum(gaps - task.max_gap, 0)
    return sliding_window_view(np.where(gaps < task.min_gap, math.inf, overrun), count)[::-1]


def _linked_windows(problem: Problem, started: dict[str, Placement]) -> list[Window]:
    windows = {}
    for task in problem.tasks:
        if not task.started:
            ends = [started[name].end + task.min_gap for name in task.after if name in started]
            first, last = max([0, task.earliest, *ends]), task.deadline - len(task.shape)
            windows[task.id] = Window(task, np.array(task.shape.kw), first, last)
    for window in windows.values():
        window.leaders = [windows[name] for name in window.task.after if name in windows]
        for leader in window.leaders:
            leader.followers.append(window)
    return list(windows.values())


def _ordered(windows: list[Window]) -> list[Window]:
    """Narrows each window to fit its chain of tasks, and sorts by urgency. A hopeless task goes last."""
    chained = _sorted(windows, [0] * len(windows))
    for window in chained:
        window.first = max(
            [window.first, *(one.first + one.length + window.task.min_gap for one in window.leaders)]
        )
    for window in reversed(chained):
        hopeful = [follower for follower in window.followers if follower.first <= follower.last]
        window.last = min([window.last, *(one.last - one.task.min_gap - window.length for one in hopeful)])
    never = 2 * max((abs(window.last) + abs(window.first) for window in windows), default=0) + 1
    return _sorted(
        windows,
        [
            -never if window.task.loaded else window.last + never * (window.first > window.last)
            for window in windows
        ],
    )


def _sorted(windows: list[Window], urgency: list[int]) -> list[Window]:
    index = {window: place for place, window in enumerate(windows)}
    waits_for = [len(window.leaders) for window in windows]
    ready = [(urgency[place], place) for place, count in enumerate(waits_for) if not count]
    heapq.heapify(ready)
    order = []
    while ready:
        order.append(windows[heapq.heappop(ready)[1]])
        for place in map(index.__getitem__, order[-1].followers):
            waits_for[place] -= 1
            if not waits_for[place]:
                heapq.heappush(ready, (urgency[place], place))
    return order
