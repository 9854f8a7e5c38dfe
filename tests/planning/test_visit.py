"""The search for a resident's times, against trying every way."""

import math
from itertools import product

import numpy as np
import pytest

from edge.planning.visit import Step, Visit

SLOTS = 14


def random_step(draw, is_last):
    run_cost = np.where(draw.random(SLOTS) < 0.2, np.inf, draw.random(SLOTS))
    free_until = np.minimum.accumulate(np.where(draw.random(SLOTS) < 0.08, np.arange(SLOTS), 99)[::-1])[::-1]
    delays = np.array([0, 3]) if draw.random() < 0.3 else None
    most_idle = None if is_last else int(draw.integers(0, 4))
    return Step(
        run_cost, np.cumsum(draw.random(SLOTS) / 5), free_until, int(draw.integers(1, 4)), most_idle, delays
    )


def cost_of(steps, can_come, visits, starts):
    total = 0.0
    for step, loaded, start, emptied in zip(steps, visits, starts, visits[1:], strict=False):
        idle = emptied - start - step.slots
        is_allowed = start >= loaded and (step.delays is None or start - loaded in step.delays)
        is_in_time = 0 <= idle <= (SLOTS if step.most_idle is None else step.most_idle)
        if not (is_allowed and is_in_time and can_come[emptied] and emptied <= step.free_until[loaded]):
            return math.inf
        total += step.run_cost[start] + step.hold_cost[emptied] - step.hold_cost[loaded]
    return total


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_the_cheapest_way_for_each_time_of_being_ready(seed):
    draw = np.random.default_rng(seed)
    steps, can_come = [random_step(draw, False), random_step(draw, True)], draw.random(SLOTS) < 0.8
    visit = Visit(steps, can_come)
    for ready in range(SLOTS):
        ways = product(range(ready), repeat=3)
        best = min(
            (cost_of(steps, can_come, (0, move, ready), starts) for move, *starts in ways), default=math.inf
        )
        assert visit.cost[ready] == pytest.approx(best)
        if best < math.inf:
            wash, dry = visit.times(ready)
            assert cost_of(steps, can_come, (0, dry.loaded, ready), (wash.start, dry.start)) == pytest.approx(
                best
            )
