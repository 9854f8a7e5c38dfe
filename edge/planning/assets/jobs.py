"""Jobs in the MILP: one binary for each allowed start. Mazidi et al. 2023, (1) and (10) to (13)."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

import numpy as np
import pulp

from edge.domain.calendar import Flags
from edge.planning.assets.asset import BrokenPlan
from edge.planning.assets.phases import PhasedRun
from edge.planning.layout import Item
from edge.planning.milp.draft import Draft, choose, chosen
from edge.planning.milp.flow import Expression, weighted_sum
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
        # Rows for each slot make the relaxation nearly whole, but not where a peak charge spreads it.
        self._by_slot = not draft.problem.rates.meters and choices <= _MOST_MACHINE_CHOICES
        for item in layout.items:
            for leader in item.leaders:
                self._follow(draft, leader, item, item.task.min_gap, item.task.max_gap)
        for first, second in _twins(layout.items, incumbent):
            self._follow(draft, first, second, 0, None)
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

    def _follow(self, draft: Draft, leader: Item, item: Item, min_gap: int, max_gap: int | None) -> None:
        first, second = self._runs[leader.task.id], self._runs[item.task.id]
        if self._by_slot and isinstance(first, _RigidRun) and isinstance(second, _RigidRun):
            # By each slot, no more of the follower has begun than of the leader, long enough before.
            lead = leader.length + min_gap
            for slot in range(item.first, min(item.last, leader.last + lead)):
                draft.require(second.begun_by(draft, slot) <= first.begun_by(draft, slot - lead))
        draft.require(second.start - first.end >= min_gap)
        if max_gap is not None:
            overrun = 0 if draft.strict else draft.amount()
            draft.lateness.append(overrun)
            draft.require(second.start - first.end - overrun <= max_gap)

    @staticmethod
    def _one_at_a_time(draft: Draft) -> None:
        for machine, use in draft.machine_use.items():
            users = np.zeros(draft.layout.width, dtype=int)
            for item in draft.layout.items:
                if machine in item.task.machines:
                    users[item.takes(item.first).start : item.last + item.length] += 1
            for taken in use.by_slot(users > 1).values():
                draft.require(taken <= 1)


def _twins(items: list[Item], incumbent: Placements) -> Iterator[tuple[Item, Item]]:
    """Jobs on one machine that differ only in name. Fixing their order spares CBC every mirror image."""
    alike = defaultdict(list)
    for item in sorted(items, key=lambda item: incumbent[item.task.id].start):
        if len(item.task.machines) == 1 and item.shares_machine:
            alike[replace(item.task, id=""), frozenset(item.followers)].append(item)
    for group in alike.values():
        yield from pairwise(group)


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
        self._first, self._begun = item.first, list[Expression]()
        self.start = weighted_sum(binaries, starts)
        self.end = self.start + item.length
        draft.power_kw.add(binaries, item.slots[index], item.kw)
        draft.lateness.append(weighted_sum(binaries, item.lateness[index]))
        draft.bias_cost.append(weighted_sum(binaries, item.bias_cost[index]))
        draft.bias_kg.append(weighted_sum(binaries, item.bias_kg[index]))
        if item.shares_machine:
            for binary, (machine, start) in zip(binaries, self._options, strict=True):
                draft.machine_use[machine].add([binary], np.r_[item.takes(start)], 1.0)

    def begun_by(self, draft: Draft, slot: int) -> Expression:
        """A running sum, so that each row that asks has two terms and not one for each start."""
        while len(self._begun) <= slot - self._first:
            start = self._first + len(self._begun)
            now = [
                binary
                for binary, option in zip(self._binaries, self._options, strict=True)
                if option[1] == start
            ]
            self._begun.append(draft.amount(0, 1))
            draft.require(self._begun[-1] == pulp.lpSum(self._begun[-2:-1] + now))
        return self._begun[slot - self._first] if slot >= self._first else 0

    def begin_at(self, placed: Placement) -> None:
        choose(self._binaries, self._options.index((placed.machine, placed.start)))

    def read(self) -> Placement | None:
        index = chosen(self._binaries)
        return None if index is None else Placement(*self._options[index], self._shape)
