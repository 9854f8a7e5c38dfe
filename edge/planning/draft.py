"""The MILP while the assets add their parts to it."""

from collections import defaultdict
from itertools import count

import pulp

from edge.planning.flow import Expression, Flow, Variable
from edge.planning.layout import Layout


class Draft:
    """`strict` leaves out every way to break a rule, which makes the model much smaller."""

    def __init__(self, layout: Layout, strict: bool) -> None:
        self.layout = layout
        self.problem = layout.problem
        self.strict = strict
        self.lp = pulp.LpProblem("plan")
        self.power_kw = Flow()
        self.machine_use: dict[str, Flow] = defaultdict(Flow)
        self.lateness: list[Expression] = []
        self.bias_cost: list[Expression] = []
        self.bias_kg: list[Expression] = []
        self._numbers = count()

    def binary(self) -> Variable:
        return self.lp.add_variable(f"b{next(self._numbers)}", 0, 1, cat=pulp.LpInteger)

    def amount(self, least: float | None = 0.0, most: float | None = None) -> Variable:
        return self.lp.add_variable(f"c{next(self._numbers)}", least, most)

    def require(self, constraint: Expression) -> None:
        self.lp.addConstraint(constraint)

    def one_of(self, choices: int) -> list[Variable]:
        binaries = [self.binary() for _ in range(choices)]
        self.require(pulp.lpSum(binaries) == 1)
        return binaries


def chosen(binaries: list[Variable]) -> int | None:
    """Which binary the solver set, or None if its answer is not one whole choice."""
    values = [binary.varValue or 0.0 for binary in binaries]
    best = max(range(len(values)), key=values.__getitem__)
    return best if abs(values[best] - 1) < 1e-4 and sum(values) < 1.001 else None


def choose(binaries: list[Variable], index: int) -> None:
    for place, binary in enumerate(binaries):
        binary.varValue = float(place == index)
