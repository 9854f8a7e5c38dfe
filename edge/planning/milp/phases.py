"""A job that can be paused between its energy phases. Paridari et al. 2014, (3) to (11).

The paper has three binaries for each phase and slot. One binary for each start and length of a phase allows
the same plans with a tighter relaxation.
"""

import numpy as np
import pulp

from edge.domain.calendar import Flags
from edge.domain.program import Phase
from edge.planning.assets.builder import Variable
from edge.planning.layout import Window
from edge.planning.milp.builder import PulpBuilder, choose, chosen
from edge.planning.milp.flow import Flow, weighted_sum
from edge.planning.problem import Placement, Shape


class PhasedJob:
    def __init__(self, builder: PulpBuilder, window: Window, machine: str, busy: Flags) -> None:
        problem, task = builder.problem, window.task
        self._machine = machine
        end = window.last + window.length
        if builder.strict:
            end = min(end, task.deadline, problem.grid.slots)
        self._phases = [
            _PhaseVariables(builder, phase, window.first + offset, end - (window.length - offset - length))
            for phase, (offset, length) in zip(task.phases, task.shape.phases, strict=True)
        ]
        first, last = self._phases[0], self._phases[-1]
        self.start, self.end = first.start, last.end
        for before, part, phase in zip(self._phases, self._phases[1:], task.phases[1:], strict=False):
            pauses = phase.pauses(problem.grid.slot_s)
            builder.require(part.start - before.end >= pauses[0])
            builder.require(part.start - before.end <= pauses[-1])

        lateness = weighted_sum(last.binaries, problem.overdue(task, last.ends))
        lateness += weighted_sum(first.binaries, builder.layout.gap_overrun(task, first.starts))
        builder.lateness.append(lateness)
        if builder.strict and lateness:
            builder.require(lateness <= 0)
        if task.announced is not None:
            moved = weighted_sum(first.binaries, 1.0 * (first.starts != task.announced))
            builder.bias_cost.append(problem.move_cost * moved)
            builder.bias_kg.append(problem.move_kg * moved)
        weight = (task.priority - 1) * problem.grid.slot_hours * problem.rates.buy_per_kwh
        builder.bias_cost += [part.power_kw.total(weight) for part in self._phases]
        self._hold_machine(builder, window, busy, end)

    def begin_at(self, placed: Placement) -> None:
        for part, (offset, length) in zip(self._phases, placed.shape.phases, strict=True):
            choose(part.binaries, part.options.index((placed.start + offset, length)))

    def read(self) -> Placement | None:
        kw: list[float] = []
        spans: list[tuple[int, int]] = []
        for part in self._phases:
            if (index := chosen(part.binaries)) is None:
                return None
            start, length = part.options[index]
            kw += [0.0] * (start - spans[0][0] - len(kw) if spans else 0) + part.read_kw(start, length)
            spans.append((start, length))
        begin = spans[0][0]
        return Placement(self._machine, begin, Shape(tuple(kw), tuple((s - begin, n) for s, n in spans)))

    def _hold_machine(self, builder: PulpBuilder, window: Window, busy: Flags, end: int) -> None:
        """The drum is taken through the pauses too: from the first phase's start to the last one's end."""
        first, last = self._phases[0], self._phases[-1]
        running, waiting = Flow(), Flow()
        for binary, start in zip(first.binaries, first.starts.tolist(), strict=True):
            running.add([binary], np.arange(start, end), 1.0)
            waiting.add([binary], np.arange(start if window.task.loaded else 0), 1.0)
        for binary, stop in zip(last.binaries, last.ends.tolist(), strict=True):
            running.add([binary], np.arange(stop, end), -1.0)
        for taken in running.by_slot(busy | ~builder.layout.open).values():
            builder.require(taken <= 0)
        if window.shares_machine:
            builder.machine_use[self._machine].include(running)
            builder.machine_use[self._machine].include(waiting)


class _PhaseVariables:
    def __init__(self, builder: PulpBuilder, phase: Phase, first: int, end: int) -> None:
        self._phase, self._hours = phase, builder.problem.grid.slot_hours
        lengths = phase.lengths(builder.problem.grid.slot_s)
        self.options = [(start, length) for length in lengths for start in range(first, end - length + 1)]
        self.binaries = builder.one_of(len(self.options))
        self.starts = np.array([start for start, _ in self.options])
        self.ends = np.array([start + length for start, length in self.options])
        self.start, self.end = (
            weighted_sum(self.binaries, self.starts),
            weighted_sum(self.binaries, self.ends),
        )

        self.power_kw, active = Flow(), Flow()
        for binary, (start, length) in zip(self.binaries, self.options, strict=True):
            active.add([binary], np.arange(start, start + length), 1.0)
            if phase.steady:
                self.power_kw.add([binary], np.arange(start, start + length), self._steady_kw(length))
        self._kw: dict[int, Variable] = {}
        if not phase.steady:
            for slot, on in active.by_slot(np.ones(end, dtype=bool)).items():
                self._kw[slot] = builder.amount()
                builder.require(self._kw[slot] >= phase.min_kw * on)
                builder.require(self._kw[slot] <= phase.max_kw * on)
            builder.require(pulp.lpSum(self._kw.values()) == phase.kwh / self._hours)
            self.power_kw.add(list(self._kw.values()), np.array(list(self._kw)), 1.0)
        builder.power_kw.include(self.power_kw)

    def read_kw(self, start: int, length: int) -> list[float]:
        if self._phase.steady:
            return [self._steady_kw(length)] * length
        return [self._kw[slot].varValue or 0.0 for slot in range(start, start + length)]

    def _steady_kw(self, length: int) -> float:
        return self._phase.kwh / (length * self._hours)
