"""Plans jobs in three steps: a search finds a good plan, CBC improves it, and a check accepts that."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from edge.planning.assets.asset import BrokenPlan
from edge.planning.check import Outcome, assess
from edge.planning.goal import Goal
from edge.planning.layout import Layout
from edge.planning.problem import Placements, Problem, Status
from edge.planning.search.anneal import Annealer
from edge.planning.search.polish import polish, seeded
from edge.planning.search.working_plan import WorkingPlan

_SEARCH_SHARE = 0.25
_SEARCH_ALONE_SHARE = 0.95
# The largest model that CBC can help with, for each second allowed. A peak charge makes it far slower.
_BINARIES_A_SECOND, _BINARIES_A_SECOND_WITH_PEAKS = 5000, 1000
_LEAST_MOVES = 32
_FIRST_MOVES_PER_JOB = 120
_NEARLY_OVER = 0.75


@dataclass(frozen=True)
class Effort:
    """How hard to try.

    With `nodes`, work is limited by counts instead of time, so each run gives the same plan, and `seconds` is
    only a safety limit. With more than `most_jobs_to_anneal`, an earlier plan that can be made to keep every
    rule is only polished.
    """

    seconds: float = 10.0
    moves_per_job: int = 40
    sweeps: int = 8
    use_cbc: bool = True
    nodes: int | None = None
    cbc_path: str | None = None
    most_jobs_to_anneal: float = math.inf


QUICK = Effort(moves_per_job=1, sweeps=1, use_cbc=False, nodes=0, most_jobs_to_anneal=60)


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    status: Status
    trouble: str | None = None


class Incumbent(Protocol):
    """Holds the best plan so far, which CBC starts from."""

    best: Outcome
    proof_tolerance: float  # By how much CBC's optimum may miss `best`, and still count as proven.

    def accept(self, found: Outcome) -> None:
        """Keeps CBC's answer if it is better."""

    def while_waiting(self, deadline: float, cbc_is_done: Callable[[], bool]) -> None:
        """May use the time in which CBC runs."""


def solve_jobs(problem: Problem, goal: Goal, effort: Effort, hints: Sequence[Placements] = ()) -> Solution:
    return _JobSearch(problem, goal, effort).run(hints)


def improve_with_cbc(
    layout: Layout, goal: Goal, effort: Effort, incumbent: Incumbent, deadline: float
) -> Solution:
    """Minimises each kind of violation in turn, and then the goal. If CBC fails, the incumbent stands."""
    # PuLP is loaded here, so that the service itself does not carry it.
    from edge.planning.milp.cbc import Answer, Cbc, SolverError
    from edge.planning.milp.model import Milp

    milp, proven = Milp(layout, incumbent.best), True

    def minimise(objective: object, until: float, is_goal: bool = False) -> bool:
        """Returns whether CBC proved that nothing is better."""
        milp.minimise(objective)
        milp.begin_at(incumbent.best)
        answer = Cbc(effort.cbc_path).solve(
            milp.lp, until, effort.nodes, partial(incumbent.while_waiting, until)
        )
        if answer is Answer.NONE:
            return False
        found = assess(layout.problem, milp.read(), milp.read_setpoints())
        # A plan that is known to be better refutes CBC's proof.
        refuted = goal.value(found) > goal.value(goal.best(incumbent.best, found)) + incumbent.proof_tolerance
        incumbent.accept(found)
        return answer is Answer.PROVEN and not (is_goal and refuted)

    try:
        for level, violation in enumerate(milp.violation_sizes):
            if incumbent.best.violation_sizes[level] > 0 and len(violation):
                proven &= minimise(violation, (time.monotonic() * 2 + deadline) / 3)
            milp.cap(violation, incumbent.best.violation_sizes[level])
        milp.keep_caps(goal)
        proven &= minimise(milp.value(goal), deadline, is_goal=True)
    except SolverError as error:
        return Solution(incumbent.best, "fallback", str(error))
    except BrokenPlan as error:
        return rejected(incumbent.best, error)
    # A late job's window is cut off at some point, so the model does not hold every plan then.
    proven &= milp.complete and not any(incumbent.best.violation_sizes[:2])
    return Solution(incumbent.best, "optimal" if proven else "feasible")


def rejected(best: Outcome, error: BrokenPlan) -> Solution:
    return Solution(best, "fallback", f"CBC's answer was rejected: {error}")


class _JobSearch:
    """The `Incumbent` of a problem with no assets. It keeps searching while CBC runs."""

    proof_tolerance = 1e-5

    def __init__(self, problem: Problem, goal: Goal, effort: Effort) -> None:
        self._began = time.monotonic()
        self._deadline = self._began + effort.seconds
        self._problem, self._goal, self._effort = problem, goal, effort
        self._layout = Layout(problem)
        self.best = assess(problem, self._layout.soonest)

    def run(self, hints: Sequence[Placements]) -> Solution:
        if not self._layout.windows:
            return Solution(self.best, "optimal")
        for hint in hints:
            self._offer(hint)
        effort = self._effort
        if effort.use_cbc and effort.nodes is None and self._too_large_for_cbc():
            self._search_until(self._began + _SEARCH_ALONE_SHARE * effort.seconds)
            return Solution(self.best, "feasible")
        is_large = len(self._layout.windows) > effort.most_jobs_to_anneal
        if effort.moves_per_job and not (is_large and hints and not any(self.best.violation_sizes)):
            moves = max(effort.moves_per_job * len(self._layout.windows), _LEAST_MOVES)
            share = _SEARCH_SHARE if effort.use_cbc else 0.9
            until = self._began + share * self._effort.seconds
            self._search(
                moves, self._clock(until), begin=0.0 if moves > 4 * len(self._layout.windows) else 0.7
            )
        if not self._effort.use_cbc:
            return Solution(self.best, "feasible")
        return improve_with_cbc(self._layout, self._goal, effort, self, self._deadline)

    def _too_large_for_cbc(self) -> bool:
        """Whether building the model would only take time from the search."""
        goal, binaries = self._goal, sum(len(window.slots) for window in self._layout.windows)
        # The search keeps a goal's caps only roughly, so CBC is of use there even with peaks.
        with_peaks = self._problem.rates.meters and goal.per_cost and not goal.has_caps
        rate = _BINARIES_A_SECOND_WITH_PEAKS if with_peaks else _BINARIES_A_SECOND
        return binaries > rate * max(self._effort.seconds, 1)

    def _offer(self, hint: Placements) -> None:
        """Fits a plan to this problem, polishes it, and keeps it if it is the best so far."""
        layout = self._layout
        shapes = {
            window.task.id: hint[window.task.id].shape
            for window in layout.windows
            if window.task.phases
            and window.task.id in hint
            and hint[window.task.id].shape != window.task.shape
        }
        if shapes:
            tasks = tuple(
                replace(task, shape=shapes.get(task.id, task.shape)) for task in self._problem.tasks
            )
            layout = Layout(replace(self._problem, tasks=tasks))
        plan = seeded(layout, hint)
        # Longer shapes can push a job out of the windows that the MILP knows.
        if not shapes or all(
            plan.start[window] <= window.task.deadline - window.length for window in layout.windows
        ):
            self._keep(plan)

    def _keep(self, plan: WorkingPlan) -> None:
        polish(plan, self._goal, self._effort.sweeps)
        self.best = self._goal.best(self.best, assess(self._problem, plan.placements()))

    def _search(self, moves: int, progress: Callable[[], float], begin: float) -> None:
        plan = seeded(self._layout, self.best.placements)
        Annealer(plan, self._goal, seed=moves).run(moves, progress, begin)
        self._keep(plan)

    def _search_until(self, deadline: float, called_off: Callable[[], bool] = lambda: False) -> None:
        """Anneals again and again, each time for twice as long, since one run can end in a poor valley."""
        moves, elapsed = _FIRST_MOVES_PER_JOB * len(self._layout.windows), self._clock(deadline)

        def progress(clock: Callable[[], float]) -> float:
            # CBC gives up a little before the deadline. A run gains most at its end, so it then goes on.
            return 1.0 if elapsed() < _NEARLY_OVER and called_off() else clock()

        while True:
            self._search(moves, partial(progress, self._clock(deadline)), begin=0.0)
            if elapsed() >= _NEARLY_OVER or called_off():
                return
            moves *= 2

    def _clock(self, until: float) -> Callable[[], float]:
        if self._effort.nodes is not None:
            return lambda: 0.0
        began = time.monotonic()
        return lambda: (time.monotonic() - began) / max(until - began, 1e-3)

    def accept(self, found: Outcome) -> None:
        if self._goal.best(self.best, found) is found:
            self.best = found
            self._offer(found.placements)

    def while_waiting(self, deadline: float, cbc_is_done: Callable[[], bool]) -> None:
        if self._effort.nodes is None:
            self._search_until(deadline, cbc_is_done)
