"""One goal, three steps: a search finds a good plan, CBC improves it, and a check accepts or rejects that."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from edge.planning.assets.asset import BrokenPlan
from edge.planning.check import Outcome, assess
from edge.planning.goal import Goal
from edge.planning.layout import Layout
from edge.planning.problem import Placements, Problem, Status
from edge.planning.search.anneal import Annealer
from edge.planning.search.polish import polish, seeded
from edge.planning.search.working_plan import WorkingPlan

if TYPE_CHECKING:
    from edge.planning.milp.model import Milp

_SEARCH_SHARE = 0.25
_PROOF_TOLERANCE = 1e-5
_BINARIES_A_SECOND = 5000
_LEAST_MOVES = 32
_REHEAT = 0.15


@dataclass(frozen=True)
class Effort:
    """With `nodes` the work is counted, and the result is the same on each run; `seconds` only guards."""

    seconds: float = 10.0
    moves_per_job: int = 40
    sweeps: int = 8
    use_cbc: bool = True
    nodes: int | None = None
    cbc_path: str | None = None


QUICK = Effort(moves_per_job=1, sweeps=1, use_cbc=False, nodes=0)


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    status: Status
    trouble: str | None = None


def solve_jobs(problem: Problem, goal: Goal, effort: Effort, hints: Sequence[Placements] = ()) -> Solution:
    return _Attempt(problem, goal, effort).run(hints)


class _Attempt:
    def __init__(self, problem: Problem, goal: Goal, effort: Effort) -> None:
        self._began = time.monotonic()
        self._deadline = self._began + effort.seconds
        self._problem, self._goal, self._effort = problem, goal, effort
        self._layout = Layout(problem)
        self._best = assess(problem, self._layout.soonest)

    def run(self, hints: Sequence[Placements]) -> Solution:
        if not self._layout.windows:
            return Solution(self._best, "optimal")
        for hint in hints:
            self._offer(hint)
        effort, choices = self._effort, sum(len(window.slots) for window in self._layout.windows)
        if effort.use_cbc and effort.nodes is None and choices > _BINARIES_A_SECOND * max(effort.seconds, 1):
            # Only to write the model down would take much of the time.
            self._search(10**9, self._clock(self._began + 0.85 * effort.seconds), begin=0.0)
            return Solution(self._best, "feasible")
        if effort.moves_per_job:
            moves = max(effort.moves_per_job * len(self._layout.windows), _LEAST_MOVES)
            share = _SEARCH_SHARE if effort.use_cbc else 0.9
            until = self._began + share * self._effort.seconds
            self._search(
                moves, self._clock(until), begin=0.0 if moves > 4 * len(self._layout.windows) else 0.7
            )
        if not self._effort.use_cbc:
            return Solution(self._best, "feasible")
        return self._improve_with_cbc()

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
        self._best = self._goal.best(self._best, assess(self._problem, plan.placements()))

    def _search(self, moves: int, progress: Callable[[], float], begin: float) -> None:
        plan = seeded(self._layout, self._best.placements)
        Annealer(plan, self._goal, seed=moves).run(moves, progress, begin)
        self._keep(plan)

    def _clock(self, until: float) -> Callable[[], float]:
        if self._effort.nodes is not None:
            return lambda: 0.0
        began = time.monotonic()
        return lambda: (time.monotonic() - began) / max(until - began, 1e-3)

    def _improve_with_cbc(self) -> Solution:
        # PuLP is loaded here, so that the service itself does not carry it.
        from edge.planning.milp.cbc import SolverError
        from edge.planning.milp.model import Milp

        milp, proven = Milp(self._layout, self._best), True
        try:
            for level, breach in enumerate(milp.breaches):
                if self._best.breaches[level] > 0 and len(breach):
                    proven &= self._ask_cbc(milp, breach, (time.monotonic() * 2 + self._deadline) / 3)
                milp.cap(breach, self._best.breaches[level])
            milp.keep_caps(self._goal)
            proven &= self._ask_cbc(milp, milp.value(self._goal), self._deadline)
        except SolverError as error:
            return Solution(self._best, "fallback", str(error))
        except BrokenPlan as error:
            return Solution(self._best, "fallback", f"CBC's answer was rejected: {error}")
        # Past a deadline the windows are cut off somewhere, so no proof there is a whole one.
        proven &= milp.complete and not any(self._best.breaches[:2])
        return Solution(self._best, "optimal" if proven else "feasible")

    def _ask_cbc(self, milp: "Milp", objective: object, deadline: float) -> bool:
        """Whether CBC proved that nothing is better."""
        from edge.planning.milp.cbc import Answer, Cbc

        def search_meanwhile(cbc_is_done: Callable[[], bool]) -> None:
            clock = self._clock(deadline)
            self._search(10**9, lambda: 1.0 if cbc_is_done() else clock(), _REHEAT)

        final = deadline == self._deadline
        milp.minimise(objective)
        milp.begin_at(self._best)
        nodes = self._effort.nodes
        answer = Cbc(self._effort.cbc_path).solve(
            milp.lp, deadline, nodes, search_meanwhile if nodes is None else None
        )
        if answer is Answer.NONE:
            return False
        found = assess(self._problem, milp.read())
        if self._goal.best(self._best, found) is found:
            self._best = found
            self._offer(found.placements)
        elif final and self._goal.value(found) > self._goal.value(self._best) + _PROOF_TOLERANCE:
            return False
        return answer is Answer.PROVEN
