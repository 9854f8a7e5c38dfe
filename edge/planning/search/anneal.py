"""The solver-free search: lift a few chains, put each back where it costs least, and cool down."""

import math
import random
from collections.abc import Callable

import numpy as np

from edge.domain.time import Floats, Ints
from edge.planning.check import excess_kw
from edge.planning.goal import Goal
from edge.planning.layout import Item
from edge.planning.search.board import Board
from edge.planning.search.soft_peaks import SoftPeaks

_STAGES = 30
# From the first stage to the last: softness as a share of one job's step in the peak, heat of its cost.
_SOFTNESS = (0.6, 0.015)
_HEAT = (0.003, 0.0003)
_MOVES_A_ROUND = 16
# Against the dearest choice that one job has: the fuse, lateness, a request.
_PENALTY = (1e9, 1e3, 1e2)
_LONGEST_CHAIN = 4
_NOISE = 4096
_MOST_NEIGHBOURS = 400


class Annealer:
    def __init__(self, board: Board, goal: Goal, seed: int) -> None:
        layout = board.layout
        self.board, self._goal, self._items = board, goal, layout.items
        self._random = random.Random(seed)
        # Gumbel noise, without numpy.random, which takes 2.5 MB to load.
        draws = np.frombuffer(random.Random(seed).randbytes(4 * (_NOISE + layout.width)), "<u4")
        self._noise = -np.log(-np.log((draws + 0.5) / 2**32))
        self._peaks = SoftPeaks(layout, goal.per_cost)
        self._plain: dict[Item, Floats] = {}
        self._kg: dict[Item, Floats] = {}
        for item in self._items:
            cost, kg = layout.problem.rates.energy_added(layout.fixed_kw, item.slots, item.kw)
            self._plain[item] = goal.per_cost * (cost + item.bias_cost) + goal.per_kg * (kg + item.bias_kg)
            self._kg[item] = kg
            self._peaks.add(item, board.start[item])
        self._own = self._plain
        self._spread = float(np.mean([np.ptp(costs) for costs in self._plain.values()]))
        self._scale = (self._spread + self._peaks.step_cost) or 1.0
        fuse, self._per_late, request = (self._scale * factor for factor in _PENALTY)
        caps = zip(layout.caps_kw, (fuse, request), layout.caps_bind, strict=True)
        self._caps = [(cap_kw, penalty) for cap_kw, penalty, binds in caps if binds]
        self._bands = {(a, b): _band(a, b, self._per_late) for a in self._items for b in a.followers}
        self._per_kg = self._scale / (float(np.mean([np.ptp(kg) for kg in self._kg.values()])) or 1.0) / 100
        self._order = {item: place for place, item in enumerate(self._items)}
        self._links = {item: item.leaders + item.followers for item in self._items}
        self._near = _neighbours(self._items)

    def run(self, moves: int, progress: Callable[[], float], begin: float = 0.0) -> None:
        """Cools from `begin` to 1, by the count of moves or by `progress`, whichever is further on."""
        done, stage = 0, -1
        while (share := max(done / moves, progress())) < 1:
            if int(share * _STAGES) > stage:
                stage = int(share * _STAGES)
                cold = begin + (1 - begin) * stage / (_STAGES - 1)
                self._peaks.soften(self._peaks.step_kw * _between(*_SOFTNESS, cold))
                heat = self._scale * _between(*_HEAT, cold)
                self._steer_emission(cold)
            for _ in range(_MOVES_A_ROUND):
                self._move(heat)
            self._peaks.lean()
            done += _MOVES_A_ROUND

    def _steer_emission(self, cold: float) -> None:
        """Under a cap on CO2, raises a price on it while the plan is over, and lowers it while under."""
        if math.isfinite(self._goal.max_kg):
            over = self.board.layout.problem.rates.bill(self.board.net_kw).emission_kg > self._goal.max_kg
            self._per_kg *= _between(3.0, 1.1, cold) ** (1 if over else -1)
            self._own = {item: costs + self._per_kg * self._kg[item] for item, costs in self._plain.items()}

    def _move(self, heat: float) -> None:
        board, peaks, draw = self.board, self._peaks, self._random.random
        seed = self._items[int(draw() * len(self._items))]
        # A window's edges are aimed at most, since only few jobs can reach the quiet hours there.
        aim = int(min(max(1.8 * draw() - 0.4, 0), 1) * (seed.last - seed.first))
        items = self._chains_around(seed, seed.first + aim)
        forced = seed if len(items) > 1 and draw() < 0.3 else None
        pools = list(dict.fromkeys(reach.pool for item in items for reach in peaks.reaches[item]))
        before = self._cost(items) + peaks.cost(pools)
        old = [self._lift(item) for item in items]
        moved = False
        for item, (start, machine) in zip(items, old, strict=True):
            costs, index = self._costs(item), aim
            if item is not forced or costs[aim] == math.inf:
                offset = int(draw() * _NOISE)
                index = int((costs - heat * self._noise[offset : offset + len(costs)]).argmin())
                if costs[index] == math.inf:
                    break
            board.put(item, item.first + index, machine)
            peaks.add(item, item.first + index)
            moved |= item.first + index != start
        else:
            if not moved or self._cost(items) + peaks.cost(pools) - before <= -heat * math.log(1 - draw()):
                return
        for item in items:
            if item in board.start:
                self._lift(item)
        for item, (start, machine) in zip(items, old, strict=True):
            board.put(item, start, machine)
            peaks.add(item, start)

    def _chains_around(self, seed: Item, slot: int) -> list[Item]:
        """A piece of the seed's chain, and perhaps of those in its way. Leaders come before followers."""
        draw = self._random.random
        item, items = seed, list[Item]()
        while True:
            chain = [item]
            while len(chain) < _LONGEST_CHAIN and draw() < 0.7:
                links = [other for one in chain for other in self._links[one] if other not in chain]
                if not links:
                    break
                chain.append(links[int(draw() * len(links))])
            items += sorted((one for one in chain if one not in items), key=self._order.__getitem__)
            if draw() > 0.6 or len(items) > 6:
                return items
            item = self._in_the_way(seed, slot)

    def _in_the_way(self, seed: Item, slot: int) -> Item:
        near, start = self._near[seed], self.board.start
        for _ in range(12):
            item = near[int(self._random.random() * len(near))]
            if slot - len(item.kw) < start[item] < slot + len(seed.kw):
                break
        return item

    def _lift(self, item: Item) -> tuple[int, str]:
        start, machine = self.board.lift(item)
        self._peaks.remove(item, start)
        return start, machine

    def _costs(self, item: Item, depth: int = 0) -> Floats:
        """For each start of a lifted item: its own cost, plus the least for its lifted followers."""
        costs = self.board.lateness(item)
        costs *= self._per_late
        costs += self._own[item]
        self._peaks.add_rise(item, costs)
        for cap_kw, penalty in self._caps:
            costs += penalty * self.board.excess_kw(item, cap_kw)
        for follower in item.followers:
            if follower not in self.board.start and depth < _LONGEST_CHAIN:
                edges, penalty_of_start = self._bands[item, follower]
                theirs = np.concatenate((self._costs(follower, depth + 1), _BEYOND))
                # A taken band is no bar: the follower may still go later, and overrun its gap.
                best = np.minimum(np.minimum.reduceat(theirs, edges)[::2], 10 * self._per_late)
                costs += best + penalty_of_start
        return costs

    def _cost(self, items: list[Item]) -> float:
        """The part of the whole cost that moving these items can change, but for the peaks."""
        start, total, lateness = self.board.start, 0.0, 0.0
        for item in items:
            total += self._own[item][start[item] - item.first]
            lateness += item.lateness[start[item] - item.first]
            for leader in item.leaders:
                lateness += _overrun(leader, item, start)
            for follower in item.followers:
                lateness += 0 if follower in items else _overrun(item, follower, start)
        for cap_kw, penalty in self._caps:
            total += penalty * excess_kw(self.board.net_kw, cap_kw).sum()
        return total + lateness * self._per_late


_BEYOND = np.array([math.inf])


def _between(first: float, last: float, share: float) -> float:
    return first * math.pow(last / first, share)


def _overrun(leader: Item, follower: Item, start: dict[Item, int]) -> int:
    if follower.task.max_gap is None:
        return 0
    return max(start[follower] - start[leader] - len(leader.kw) - follower.task.max_gap, 0)


def _band(leader: Item, follower: Item, per_late: float) -> tuple[Ints, Floats]:
    """For each start of the leader: the follower's starts that keep the gap, as edges for `reduceat`."""
    ends = np.arange(leader.first, leader.last + 1) + leader.length - follower.first
    count = follower.last - follower.first + 1
    lowest = np.clip(ends + follower.task.min_gap, 0, count - 1)
    highest = np.full(len(ends), count) if follower.task.max_gap is None else ends + follower.task.max_gap
    edges = np.column_stack((lowest, np.clip(highest, lowest, count - 1) + 1)).ravel()
    return edges, per_late * np.maximum(-highest, 0)


def _neighbours(items: list[Item]) -> dict[Item, list[Item]]:
    """For each item, those whose windows overlap its own, thinned where there are very many."""
    firsts = np.array([item.first for item in items])
    ends = np.array([item.last + item.length for item in items])
    near = {}
    for place, item in enumerate(items):
        overlapping = np.flatnonzero((firsts < ends[place]) & (ends > firsts[place]))
        stride = len(overlapping) // _MOST_NEIGHBOURS + 1
        near[item] = [items[index] for index in overlapping[place % stride :: stride].tolist()]
    return near
