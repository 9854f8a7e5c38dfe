"""A building's power by where it comes from and where it goes, for the reports and the caretaker."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from edge.domain.series import Series
from edge.domain.time import HOUR, Floats, Grid, Ints
from edge.language import Words
from edge.planning.assets import battery, chp, ev, heat_pump, pv
from edge.planning.assets.kind import Legend
from edge.planning.assets.registry import KINDS, kind_of
from edge.planning.problem import Plan, Problem
from edge.reports import texts
from edge.reports.html.charts import Chart, worded_chart

# By label, in the order of the stack. Power is positive when drawn, and together they are the meter's.
Flows: TypeAlias = Mapping[str, Floats]

OTHER, LAUNDRY = "Other", "Laundry"
HEAT, CARS, BATTERY, PANELS, GENERATOR = (
    one.label for one in (heat_pump.LEGEND, ev.LEGEND, battery.LEGEND, pv.LEGEND, chp.LEGEND)
)
_LEGENDS = [Legend(OTHER, "#b4bfbd", order=0), Legend(LAUNDRY, "#254f8f", order=20)]
_LEGENDS += [kind.legend for kind in KINDS if kind.legend]
COLOURS = {one.label: one.colour for one in sorted(_LEGENDS, key=lambda one: one.order)}
_DEVICE_COLOURS = ("#3aa58f", "#a88bd0", "#d9785f", "#6fb1de", "#8c6d46")


def is_building(problem: Problem, plan: Plan) -> bool:
    return bool(plan.setpoints) or (problem.pv_kw is not None and bool(problem.pv_kw.any()))


def flows_of(problem: Problem, plan: Plan) -> Flows:
    """The plan's power by label. A setpoint with no asset is a device's measured part of the fixed load."""
    nothing, uses = np.zeros(problem.grid.slots), problem.uses(plan.setpoints)
    pv_kw = nothing if problem.pv_kw is None else problem.pv_kw
    measured = {name: kw for name, kw in plan.setpoints.items() if name not in uses}
    flows = dict.fromkeys(COLOURS, nothing) | {
        OTHER: problem.fixed_kw + pv_kw - sum(measured.values()),
        LAUNDRY: problem.net_kw(plan.placements)[: len(nothing)] - problem.fixed_kw,
        PANELS: -pv_kw,
    }
    for asset in problem.assets:
        label = legend.label if (legend := kind_of(asset).legend) else asset.id
        flows[label] = flows.get(label, nothing) + uses[asset.id].power_kw
    for rank, name in enumerate(sorted(measured, key=lambda name: -np.abs(measured[name]).sum())):
        label = name if rank < len(_DEVICE_COLOURS) - 1 else "More devices"
        flows[label] = flows.get(label, nothing) + measured[name]
    return {label: kw for label, kw in flows.items() if np.abs(kw).max() > 1e-6}


def colours(flows: Flows) -> dict[str, str]:
    own = [label for label in flows if label not in COLOURS]
    known = COLOURS | {label: _DEVICE_COLOURS[n % len(_DEVICE_COLOURS)] for n, label in enumerate(own)}
    return {label: known[label] for label in flows}


def flows_chart(words: Words, flows: Flows, grid: Grid, edges: Ints, at_least_kw: float = 0) -> Chart:
    """Means between the edges: what is drawn is stacked above zero, and what is given below."""

    def means(kw: Floats) -> Floats:
        return Series.regular(grid.start, grid.slot_s, kw).totals(edges) * HOUR / np.diff(edges)

    nothing = np.zeros(grid.slots)
    drawn, given = (
        np.cumsum([means(side(kw, 0)) for kw in (nothing, *flows.values())], axis=0)
        for side in (np.maximum, np.minimum)
    )
    chart = worded_chart(words, (edges[0], edges[-1]), given.min(), max(drawn.max(), at_least_kw), 260)
    for stack in (drawn, given):
        for row, (label, colour) in enumerate(colours(flows).items()):
            if (stack[row] != stack[row + 1]).any():
                chart.band(colour, edges.astype(float), stack[row], stack[row + 1], texts.label(label, words))
    chart.steps("line meter", edges.astype(float), drawn[-1] + given[-1])
    return chart
