"""Cost against CO2 by the augmented epsilon-constraint method. Mazidi et al. 2023, (15) to (18)."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.domain.bill import Bill
from edge.planning.goal import CAP_TOLERANCE, Goal
from edge.planning.joint import solve
from edge.planning.problem import Placements, Problem
from edge.planning.solve import Effort, Solution

POINTS = 10
_AUGMENTATION = 1e-3


def front(problem: Problem, effort: Effort, hints: Sequence[Placements]) -> list[Solution]:
    """The Pareto front, from the cheapest plan to the cleanest. Each gets the worst status of any solve."""
    found: list[Solution] = []
    deadline, solves = time.monotonic() + effort.seconds, POINTS + 2

    def best(goal: Goal) -> Bill:
        share_s = max(deadline - time.monotonic(), 0.0) / (solves - len(found))
        known = [goal.best(*(one.outcome for one in found)).placements] if found else hints
        seconds = share_s if effort.nodes is None else effort.seconds
        found.append(solve(problem, goal, replace(effort, seconds=seconds), known))
        return found[-1].outcome.bill

    # The payoff table: each objective first, and then the other without giving any of it up.
    cheapest = best(Goal(0, 1, max_cost=best(Goal(1, 0)).cost))
    cleanest = best(Goal(1, 0, max_kg=best(Goal(0, 1)).emission_kg))
    range_kg, range_cost = cheapest.emission_kg - cleanest.emission_kg, cleanest.cost - cheapest.cost
    if range_kg > CAP_TOLERANCE and range_cost > 0:
        last = cheapest
        for max_kg in np.linspace(cheapest.emission_kg, cleanest.emission_kg, POINTS)[1:-1].tolist():
            if last.emission_kg > max_kg:  # If not, the last point is the answer to this cap too.
                # Rewarding the cap's slack is the same as a small price on CO2.
                last = best(Goal(1, _AUGMENTATION * range_cost / range_kg, max_kg=max_kg))
    worst = max(found, key=lambda one: ["optimal", "feasible", "fallback"].index(one.status))
    return [replace(worst, outcome=one.outcome) for one in _undominated(found)]


def best_compromise(points: Sequence[Solution]) -> Solution:
    """The point with the highest sum of fuzzy memberships. Of equals, the cheapest."""
    outcomes = [point.outcome for point in points]
    table = np.array([(o.bill.cost + o.bias_cost, o.bill.emission_kg + o.bias_kg) for o in outcomes])
    span = np.ptp(table, axis=0)
    membership = np.where(span > 0, (table.max(axis=0) - table) / np.where(span > 0, span, 1), 1.0)
    return points[int(membership.sum(axis=1).round(9).argmax())]


def _undominated(found: list[Solution]) -> list[Solution]:
    def rank(one: Solution) -> tuple[float, ...]:
        figures = (*one.outcome.violation_sizes, one.outcome.bill.cost, one.outcome.bill.emission_kg)
        return *(round(figure, 7) for figure in figures), sum(
            p.start for p in one.outcome.placements.values()
        )

    ranked = sorted(found, key=rank)
    kept = ranked[:1]
    for one in ranked:
        cleaner = one.outcome.bill.emission_kg < kept[-1].outcome.bill.emission_kg - CAP_TOLERANCE
        if cleaner and rank(one)[:3] == rank(kept[0])[:3]:
            kept.append(one)
    return kept
