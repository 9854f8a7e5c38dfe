"""The rolling horizon: a quick plan at once, and a better one from the solver when that is ready."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import TypeAlias

from edge.control.background import Executor
from edge.control.interruptible import Interrupted, InterruptibleExecutor
from edge.control.scheduling.situation import Situation, carried_over
from edge.control.scheduling.targets import Targets
from edge.control.state import RoomState
from edge.domain.job import PLANNED, UNDER_WAY, Event, Job
from edge.domain.site import Preferences
from edge.domain.time import SLOT, Instant, day_start, spoken
from edge.planning.layout import NoRoom
from edge.planning.month_ahead import peaks_to_defend_kw
from edge.planning.planner import make_plan, trial_problem
from edge.planning.problem import Placement, Placements, Plan, Problem
from edge.planning.solve import QUICK, Effort
from edge.planning.target import Target

log = logging.getLogger(__name__)

Planner: TypeAlias = Callable[[Problem, Preferences, Effort, Sequence[Placements]], Plan]

_MONTH_S = 60
_RECHECK = replace(QUICK, moves_per_job=0)
_AS_ANNOUNCED = replace(_RECHECK, sweeps=0)


@dataclass(frozen=True)
class Solver:
    """How the background solver is run. When nothing changes, it still solves again every `every_s`.

    On a simulated clock it `answers_at_once`, and then no quick plan is needed in the meantime.
    """

    planner: Planner = make_plan
    effort: Effort = field(default_factory=Effort)
    every_s: int | None = SLOT
    self_test: bool = False
    answers_at_once: bool = False


class Scheduler:
    def __init__(
        self,
        room: RoomState,
        solver: Solver,
        executor: Executor,
        wake: Callable[[], None],
        interruptible: InterruptibleExecutor,
    ) -> None:
        self._room, self._solver, self._executor, self._wake = room, solver, executor, wake
        self._interruptible = interruptible
        self.plan: Plan | None = None
        self.targets = Targets(executor, wake)
        self.fault: str | None = None
        self._period: int | None = None
        self._defended: tuple[range, tuple[float, ...]] = range(0), ()
        self._testing = solver.self_test
        self._solving: Future[Plan] | None = None
        self._asked_about: list[Job] = []
        self._outdated, self._wanted = True, False
        if solver.self_test:
            self._solving = executor(
                lambda: solver.planner(trial_problem(), Preferences(), solver.effort, [])
            )

    def update(self, situation: Situation, new_slot: bool) -> None:
        news = self._room.take_plan_request()
        period = situation.now // self._solver.every_s if self._solver.every_s else 0
        if self._period is None and self._resume(situation):
            self._period = period
        wanted, self._period = news or period != self._period, period
        if wanted or (new_slot and self._overtaken(situation.now)):
            self._outdated = True
            self._wanted |= wanted
            if not (wanted and self._solver.answers_at_once and self._has_work(situation)):
                self._plan_here(situation, QUICK if news else _RECHECK)
        self._collect(situation)
        if self._wanted and self._solving is None:
            self._ask_solver(situation)
            self._collect(situation)

    @property
    def target(self) -> Target | None:
        return self.targets.policy

    def defended_kw(self, now: Instant) -> tuple[float, ...]:
        """For each peak charge, the month-ahead LP's level or the futures', whichever is higher."""
        both = zip_longest(self._month_ahead_kw(now), self.targets.free_kw, fillvalue=0.0)
        return tuple(map(max, both))

    def _month_ahead_kw(self, now: Instant) -> tuple[float, ...]:
        day, levels_kw = self._defended
        return levels_kw if now in day else ()

    def adopt_trial(self, plan: Plan, situation: Situation) -> None:
        """Takes the plan that admitted a request. It has all news so far, so only the solver follows."""
        self._room.take_plan_request()
        self._outdated = self._wanted = True
        self._adopt_quick(plan, situation)

    def _adopt_quick(self, plan: Plan, situation: Situation, solved: Plan | None = None) -> None:
        pareto = next((one.pareto for one in (solved, self.plan) if one and one.pareto), ())
        self.adopt(replace(plan, pareto=pareto, status="fallback" if self.fault else plan.status), situation)

    def adopt(self, plan: Plan, situation: Situation) -> None:
        self.plan, now = plan, situation.now
        for job in self._room.in_state(PLANNED):
            if job.id not in plan.placements or job.is_fixed:
                continue
            start, machine = max(plan.start(job.id), job.earliest), plan.placements[job.id].machine
            overdue = job.planned_start is not None and max(start, job.planned_start) <= now
            if machine != job.machine or (start != job.planned_start and not overdue):
                # When a start is postponed, the countdown to release an unloaded reservation is reset.
                due_since = job.due_since if job.holds_slot or job.load_at or start <= now else None
                self._room.put(replace(job, planned_start=start, machine=machine, due_since=due_since))
                self._room.record(
                    Event(now, "planned", machine, job.id, spoken(start, now, situation.site.zone))
                )

    def _resume(self, situation: Situation) -> bool:
        """Rebuilds the plan from the starts announced before a restart. Returns whether it is still valid."""
        planned = self._room.in_state(PLANNED)
        if not planned or any((job.planned_start or 0) <= situation.now for job in planned):
            return False
        self._plan_here(situation, _AS_ANNOUNCED)
        return bool(self.plan and not self.plan.violations and not self.plan.setpoints)

    def _overtaken(self, now: Instant) -> bool:
        """Whether a start was missed or a run goes on too long, so that the plan no longer holds."""
        missed = any((job.planned_start or 0) <= now - SLOT for job in self._room.in_state(PLANNED))
        under_way = self._room.in_state(UNDER_WAY)
        return missed or any(job.started_at is None or (job.expected_end or 0) <= now for job in under_way)

    def _ask_solver(self, situation: Situation) -> None:
        self._wanted = self._outdated = False
        self._asked_about = self._room.in_state(PLANNED)
        if not self._has_work(situation):
            return
        jobs, plan, solver = list(self._room.jobs.values()), self.plan, self._solver

        def solve() -> Plan:
            self._look_a_month_ahead(situation)
            problem = replace(situation, defended_kw=self.defended_kw(situation.now)).problem(jobs, plan)
            hints = carried_over([plan], problem.grid)
            return solver.planner(problem, situation.site.preferences, solver.effort, hints)

        self._solving = self._executor(solve)
        self._solving.add_done_callback(lambda _: self._wake())

    def _look_a_month_ahead(self, situation: Situation) -> None:
        """Solves the month-ahead LP for the peaks to stay under. Runs once a day, in the background."""
        now, zone, solver = situation.now, situation.site.zone, self._solver
        if not self._month_ahead_kw(now) and (problem := situation.month_problem()):
            plan = solver.planner(problem, Preferences(), replace(solver.effort, seconds=_MONTH_S), [])
            if plan.status == "optimal":
                self._defended = (
                    range(day_start(now, zone), day_start(now, zone, 1)),
                    peaks_to_defend_kw(problem, plan),
                )

    def _has_work(self, situation: Situation) -> bool:
        return bool(self._room.in_state(PLANNED) or (situation.building and situation.building.has_devices))

    def _plan_here(self, situation: Situation, effort: Effort, solved: Plan | None = None) -> None:
        if not self._has_work(situation):
            self.plan = None
            return
        try:
            jobs = list(self._room.jobs.values())
            plan = self._interruptible(lambda: _search(jobs, situation, effort, [self.plan, solved]))
        except Interrupted:
            self._room.request_plan()
            raise
        except Exception as error:  # The loop also serves the buttons, so it must survive this.
            self._keep_announced(situation, error)
            return
        self._adopt_quick(plan, situation, solved)

    def _keep_announced(self, situation: Situation, error: Exception) -> None:
        """When planning fails, announced starts stay, and other jobs start as soon as allowed."""
        if not self.fault:
            log.error("Cannot plan", exc_info=error)
        self.plan, self.fault = None, f"no plan can be made: {error!r}"
        self.start_unplanned_soon(situation.now)

    def start_unplanned_soon(self, now: Instant) -> None:
        for job in self._room.in_state(PLANNED):
            if job.planned_start is None:
                self._room.put(replace(job, planned_start=max(job.earliest, now)))

    def _collect(self, situation: Situation) -> None:
        if self._solving is None or not self._solving.done():
            return
        solving, self._solving = self._solving, None
        error = solving.exception()
        solved = None if error else solving.result()
        fault = solved.solver_trouble if solved else str(error) or repr(error)
        if fault and not self.fault:
            log.warning("Planning without the solver: %s", fault)
        self.fault = fault
        solved, self._testing = None if self._testing else solved, False
        if solved and not self._outdated and self._room.in_state(PLANNED) == self._asked_about:
            self.adopt(solved, situation)
        else:
            self._plan_here(situation, _RECHECK if solved or fault else _AS_ANNOUNCED, solved)


def _announced(problem: Problem) -> list[Placements]:
    """The starts that residents have been told, as a plan to begin from."""
    told = {
        task.id: Placement(task.machines[0], task.announced, task.shape)
        for task in problem.tasks
        if task.announced is not None
    }
    return [told] if told else []


def _search(jobs: list[Job], situation: Situation, effort: Effort, earlier: list[Plan | None]) -> Plan:
    problem, preferences = situation.problem(jobs, earlier[-1] or earlier[0]), situation.site.preferences
    hints = carried_over(earlier, problem.grid) or _announced(problem)
    try:
        return make_plan(problem, preferences, effort, hints)
    except NoRoom:  # The opening hours were shortened under a job that was already promised.
        return make_plan(replace(problem, opening_hours=()), preferences, effort, hints)
