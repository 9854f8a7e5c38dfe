"""A quantity in each slot that is linear in the model's variables, such as a job's power."""

from collections.abc import Sequence

import numpy as np
import pulp

from edge.domain.time import Floats, Ints
from edge.planning.assets.builder import Expression, Variable


def weighted_sum(variables: Sequence[Variable], weights: Floats | Ints) -> Expression:
    pairs = zip(variables, weights.tolist(), strict=True)
    return pulp.LpAffineExpression([(variable, weight) for variable, weight in pairs if weight])


class Flow:
    """Kept as arrays of (variable, slot, amount), since summing PuLP's expressions slot by slot is slow."""

    def __init__(self) -> None:
        self._variables: list[Variable] = []
        self._terms: list[tuple[Ints, Ints, Floats]] = []

    def add(self, variables: Sequence[Variable], slots: Ints, amount: Floats | float) -> None:
        """Adds each variable, times `amount`, to the slot or the row of slots at its index in `slots`."""
        if not variables:
            return
        slots = slots.reshape(len(variables), -1)
        index = len(self._variables) + np.repeat(np.arange(len(variables)), slots.shape[1])
        self._terms.append((index, slots.ravel(), np.broadcast_to(amount, slots.shape).ravel()))
        self._variables += variables

    def include(self, other: "Flow", factor: float = 1.0) -> None:
        offset = len(self._variables)
        self._terms += [(index + offset, slot, factor * amount) for index, slot, amount in other._terms]
        self._variables += other._variables

    def rows(self, row_of_slot: Ints, weight_of_slot: Floats) -> dict[int, Expression]:
        """The weighted sum over each row's slots. Slots past the arrays' end take their last place."""
        if not self._terms:
            return {}
        index, slot, amount = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        slot = np.minimum(slot, len(row_of_slot) - 1)
        amount = amount * weight_of_slot[slot]
        count, kept = len(self._variables), amount != 0
        cells, cell = np.unique((row_of_slot[slot] * count + index)[kept], return_inverse=True)
        rows: dict[int, Expression] = {}
        for place, total in zip(cells.tolist(), np.bincount(cell, amount[kept]).tolist(), strict=True):
            row, variable = place // count, self._variables[place % count]
            if row not in rows:
                rows[row] = pulp.LpAffineExpression()
            rows[row].addterm(variable, total)
        return rows

    def by_slot(self, wanted: np.ndarray) -> dict[int, Expression]:
        """The quantity in each wanted slot that any variable touches."""
        return self.rows(np.arange(len(wanted) + 1), np.append(wanted, False).astype(float))

    def total(self, weight_of_slot: Floats) -> Expression:
        rows = self.rows(np.zeros(len(weight_of_slot), dtype=np.int64), weight_of_slot)
        return rows.get(0, pulp.LpAffineExpression())
