"""A plan being worked on: tasks are lifted off and put back, and it stays valid."""

import math

import numpy as np

from edge.domain.time import Floats
from edge.planning.check import TOLERANCE_KW
from edge.planning.layout import Item, Layout
from edge.planning.problem import Placement, Placements


class Board:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.start: dict[Item, int] = {}
        self.machine: dict[Item, str] = {}
        self.net_kw = layout.fixed_kw.copy()
        self._busy = layout.busy()

    @classmethod
    def of(cls, layout: Layout, placements: Placements) -> "Board":
        board = cls(layout)
        for item in layout.items:
            board.put(item, placements[item.task.id].start, placements[item.task.id].machine)
        return board

    def placements(self) -> dict[str, Placement]:
        moved = {i.task.id: Placement(self.machine[i], s, i.task.shape) for i, s in self.start.items()}
        return self.layout.started | moved

    def put(self, item: Item, start: int, machine: str | None = None) -> None:
        """Puts it on the given machine if that is free then, and otherwise on the first that is."""
        if item.shares_machine:
            span = item.takes(start)
            choices = [machine, *item.task.machines] if machine else item.task.machines
            machine = next(name for name in choices if not self._busy[name][span].any())
            self._busy[machine][span] = True
        self.start[item], self.machine[item] = start, machine or item.task.machines[0]
        self.net_kw[start : start + len(item.kw)] += item.kw

    def lift(self, item: Item) -> tuple[int, str]:
        start, machine = self.start.pop(item), self.machine.pop(item)
        if item.shares_machine:
            self._busy[machine][item.takes(start)] = False
        self.net_kw[start : start + len(item.kw)] -= item.kw
        return start, machine

    def lateness(self, item: Item) -> Floats:
        """For each start of a lifted item, beside those on the board. Infinite where it cannot go."""
        lateness = item.lateness.copy()
        for leader in item.leaders:
            if leader in self.start:
                end = self.start[leader] + len(leader.kw) - item.first
                lateness[: max(end + item.task.min_gap, 0)] = math.inf
                if item.task.max_gap is not None and (free := end + item.task.max_gap) < len(lateness) - 1:
                    lateness[max(free, 0) :] += np.arange(max(free, 0) - free, len(lateness) - free)
        for follower in item.followers:
            if follower in self.start:
                flush = self.start[follower] - len(item.kw) - item.first
                lateness[max(flush - follower.task.min_gap + 1, 0) :] = math.inf
                if follower.task.max_gap is not None and (free := flush - follower.task.max_gap) > 0:
                    lateness[:free] += np.arange(free, 0, -1)[: len(lateness)]
        if item.shares_machine:
            clashes = [item.clashes(self._busy[name], item.first, item.last) for name in item.task.machines]
            lateness[clashes[0] if len(clashes) == 1 else np.logical_and.reduce(clashes)] = math.inf
        return lateness

    def excess_kw(self, item: Item, cap_kw: Floats) -> Floats:
        """For each start of a lifted item, how much more the cap is exceeded, summed over its slots."""
        span = slice(item.first, item.last + len(item.kw))
        spare_kw = np.maximum(cap_kw[span] - self.net_kw[span], 0)[item.slots - item.first]
        over_kw = item.kw - spare_kw
        return np.asarray(np.where(over_kw > TOLERANCE_KW, over_kw, 0).sum(axis=1))
