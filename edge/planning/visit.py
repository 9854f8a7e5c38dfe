"""The best times for one resident's steps, for each time at which the last could be ready.

It is a shortest path over the times at which the person comes. Times are slots of one grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.domain.calendar import Flags
from edge.domain.time import Floats, Ints

# Bounds the memory for a wish that reaches days ahead. The cheapest of the times to come are kept.
_MOST_LOADING_TIMES = 200


@dataclass(frozen=True, eq=False)
class Step:
    """One run in one drum, which is taken from its loading until the person comes again."""

    run_cost: Floats  # By start. Infinite where it may not start.
    hold_cost: Floats  # Of keeping the drum from the grid's beginning until each slot.
    free_until: Ints  # For a loading in each slot, the last slot in which the drum may be emptied.
    slots: int  # From its start until the person may come.
    most_idle: int | None = None  # How much later than that the person may come.
    delays: Ints | None = None  # The slots from loading to start that it can do, where it cannot do all.


@dataclass(frozen=True)
class Times:
    loaded: int
    start: int


class Visit:
    """The first step is loaded in slot 0. `cost[r]` is that of the best way to be emptied in slot r."""

    def __init__(self, steps: Sequence[Step], can_come: Flags) -> None:
        self._steps, self._slots = steps, np.arange(len(can_come))
        self._tables: list[tuple[Ints, Floats]] = []
        loadings, so_far = np.zeros(1, dtype=np.int64), np.zeros(1)
        for step in steps:
            by_start = (so_far - step.hold_cost[loadings])[:, None] + step.run_cost
            delays = self._slots - loadings[:, None]
            by_start[delays < 0 if step.delays is None else ~np.isin(delays, step.delays)] = np.inf
            self._tables.append((loadings, by_start))
            by_end = _best_before(by_start, step)
            by_end[self._slots > step.free_until[loadings][:, None]] = np.inf
            self.cost: Floats = np.where(
                can_come, by_end.min(axis=0, initial=np.inf) + step.hold_cost, np.inf
            )
            loadings = _worth_trying(self.cost)
            so_far = self.cost[loadings]

    def times(self, ready: int) -> list[Times]:
        """For each step, on the best way to that slot. Of equal ways, it takes the one that is soonest."""
        found, emptied = list[Times](), ready
        for step, (loadings, by_start) in reversed(list(zip(self._steps, self._tables, strict=True))):
            last = emptied - step.slots
            first = 0 if step.most_idle is None else max(last - step.most_idle, 0)
            usable = np.where(
                (step.free_until[loadings] >= emptied)[:, None], by_start[:, first : last + 1], np.inf
            )
            row, column = divmod(int(usable.round(9).argmin()), usable.shape[1])
            emptied = int(loadings[row])
            found.insert(0, Times(emptied, first + column))
        return found


def _best_before(by_start: Floats, step: Step) -> Floats:
    """For each time of emptying, the least cost among the starts that it allows."""
    count = by_start.shape[1]
    ended = np.full(by_start.shape, np.inf)
    ended[:, step.slots :] = by_start[:, : max(count - step.slots, 0)]
    if step.most_idle is None or step.most_idle >= count:
        return np.minimum.accumulate(ended, axis=1)
    best = ended.copy()
    for idle in range(1, step.most_idle + 1):
        np.minimum(best[:, idle:], ended[:, :-idle], out=best[:, idle:])
    return best


def _worth_trying(cost: Floats) -> Ints:
    possible = np.flatnonzero(np.isfinite(cost))
    half = _MOST_LOADING_TIMES // 2
    soonest, rest = possible[:half], possible[half:]
    return np.append(soonest, np.sort(rest[np.argsort(cost[rest], kind="stable")[:half]]))
