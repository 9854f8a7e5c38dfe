"""Jobs in the MILP: one binary for each allowed start. Mazidi et al. 2023, (1) and (10) to (13)."""

from typing import Protocol

import numpy as np

from edge.domain.calendar import Flags
from edge.planning.assets.phases import PhasedRun
from edge.planning.check import BrokenPlan
from edge.planning.draft import Draft, choose, chosen
from edge.planning.flow import Expression, weighted_sum
from edge.planning.layout import Item
from edge.planning.problem import Placement, Placements

# Past this many binaries, "any free dryer" keeps the dryer that the search chose.
_MOST_MACHINE_CHOICES = 4000


class Run(Protocol):
    start: Expression
    end: Expression

    def begin_at(self, placed: Placement) -> None: ...

    def read(self) -> Placement | None: ...


class Jobs:
    def __init__(self, draft: Draft, incumbent: Placements) -> None:
        layout, busy = draft.layout, draft.layout.busy()
        self._started = layout.started
        choices = sum(len(item.slots) * len(item.task.machines) for item in layout.items)
        self.complete = True
        self._runs: dict[str, Run] = {}
        for item in layout.items:
            task, machines = item.task, item.task.machines
            if len(machines) > 1 and (task.phases or choices > _MOST_MACHINE_CHOICES):
                machines, self.complete = (incumbent[task.id].machine,), False
            if task.phases:
                self._runs[task.id] = PhasedRun(draft, item, machines[0], busy[machines[0]])
            else:
                self._runs[task.id] = _RigidRun(draft, item, {name: busy[name] for name in machines})
        for item in layout.items:
            self._follow(draft, item)
        self._one_at_a_time(draft)

    def begin_at(self, placements: Placements) -> None:
        for name, run in self._runs.items():
            run.begin_at(placements[name])

    def read(self) -> Placements:
        placements = dict(self._started)
        for name, run in self._runs.items():
            if (placed := run.read()) is None:
                raise BrokenPlan(f"{name} has no single start")
            placements[name] = placed
        return placements

    def _follow(self, draft: Draft, item: Item) -> None:
        for leader in item.leaders:
            gap = self._runs[item.task.id].start - self._runs[leader.task.id].end
            draft.require(gap >= item.task.min_gap)
            if item.task.max_gap is not None:
                overrun = 0 if draft.strict else draft.amount()
                draft.lateness.append(overrun)
                draft.require(gap - overrun <= item.task.max_gap)

    @staticmethod
    def _one_at_a_time(draft: Draft) -> None:
        for machine, use in draft.machine_use.items():
            users = np.zeros(draft.layout.width, dtype=int)
            for item in draft.layout.items:
                if machine in item.task.machines:
                    users[item.takes(item.first).start : item.last + item.length] += 1
            for taken in use.by_slot(users > 1).values():
                draft.require(taken <= 1)


class _RigidRun:
    def __init__(self, draft: Draft, item: Item, busy: dict[str, Flags]) -> None:
        self._shape = item.task.shape
        allowed = item.lateness == 0 if draft.strict else np.isfinite(item.lateness)
        self._options = [
            (machine, item.first + index)
            for machine, taken in busy.items()
            for index in np.flatnonzero(allowed & ~item.clashes(taken, item.first, item.last)).tolist()
        ]
        self._binaries = binaries = draft.one_of(len(self._options))
        starts = np.array([start for _, start in self._options])
        index = starts - item.first
        self.start = weighted_sum(binaries, starts)
        self.end = self.start + item.length
        draft.power_kw.add(binaries, item.slots[index], item.kw)
        draft.lateness.append(weighted_sum(binaries, item.lateness[index]))
        draft.bias_cost.append(weighted_sum(binaries, item.bias_cost[index]))
        draft.bias_kg.append(weighted_sum(binaries, item.bias_kg[index]))
        if item.shares_machine:
            for binary, (machine, start) in zip(binaries, self._options, strict=True):
                draft.machine_use[machine].add([binary], np.r_[item.takes(start)], 1.0)

    def begin_at(self, placed: Placement) -> None:
        choose(self._binaries, self._options.index((placed.machine, placed.start)))

    def read(self) -> Placement | None:
        index = chosen(self._binaries)
        return None if index is None else Placement(*self._options[index], self._shape)
