"""Moves one task at a time to its best start by the exact bill. This is also what breaks ties."""

import math

import numpy as np

from edge.domain.time import Floats
from edge.planning.goal import Goal, first_best
from edge.planning.layout import Item, Layout
from edge.planning.problem import Placements
from edge.planning.search.board import Board


def seeded(layout: Layout, hint: Placements) -> Board:
    """A valid board that follows the hint, which may be for an older problem, as far as it can."""
    board = Board(layout)
    for item in layout.items:
        placed = hint.get(item.task.id)
        start = max(placed.start, item.first) if placed else math.inf
        if placed and start <= item.last and board.lateness(item)[int(start) - item.first] < math.inf:
            board.put(item, int(start), placed.machine if placed.machine in item.task.machines else None)
    for item in layout.items:
        if item not in board.start:
            if (lateness := board.lateness(item)).min() == math.inf:
                return Board.of(layout, layout.soonest)
            fuse, request = (board.excess_kw(item, cap_kw) for cap_kw in layout.caps_kw)
            board.put(item, item.first + first_best(np.isinf(lateness) * 1.0, fuse, lateness, request))
    return board


def polish(board: Board, goal: Goal, sweeps: int) -> None:
    for _ in range(sweeps):
        moved = False
        for item in board.layout.items:
            start, machine = board.lift(item)
            best = item.first + first_best(*_ranks(board, item, goal))
            board.put(item, best, machine)
            moved |= best != start
        if not moved:
            return


def _ranks(board: Board, item: Item, goal: Goal) -> list[Floats]:
    rates, lateness = board.layout.problem.rates, board.lateness(item)
    fuse, request = (
        board.excess_kw(item, cap_kw) if binds else np.zeros(len(lateness))
        for cap_kw, binds in zip(board.layout.caps_kw, board.layout.caps_bind, strict=True)
    )
    cost, kg = rates.energy_added(board.net_kw, item.slots, item.kw)
    cost += rates.peak_cost_with(board.net_kw, item.slots, item.kw)
    ranks = [np.isinf(lateness) * 1.0, fuse, lateness, request]
    if math.isfinite(min(goal.max_cost, goal.max_kg)):
        others = rates.bill(board.net_kw)
        ranks.append(goal.over_caps(cost + others.energy_cost, kg + others.emission_kg))
    return [*ranks, goal.per_cost * (cost + item.bias_cost) + goal.per_kg * (kg + item.bias_kg)]
