"""The risk study as one self-contained page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import jinja2
import numpy as np

from edge.domain.bill import Bill
from edge.planning.problem import Robustness
from edge.reports.html import draw
from edge.reports.html.charts import Chart, round_ticks, value_chart
from edge.studies.papers.monte_carlo import Draws

# By name: each front, and the point that was chosen from it.
Fronts: TypeAlias = Mapping[str, tuple[Sequence[Robustness], Robustness]]

_HEIGHT = 280


def html(
    title: str,
    texts: Mapping[str, str],
    generated: Sequence[str],
    budgets: Fronts,
    bands: Fronts,
    draws: Draws,
    bills: Mapping[str, Bill],
) -> str:
    folders = [jinja2.PackageLoader(package, ".") for package in (__package__, "edge.reports.html")]
    pages = jinja2.Environment(loader=jinja2.ChoiceLoader(folders), autoescape=True)
    return pages.get_template("risk.html").render(
        title=title,
        words={"language": "en"},
        texts=texts,
        generated=generated,
        budgets=budgets,
        bands=bands,
        promise=draws.promise,
        bills=bills,
        draw=draw,
        fronts_chart=_fronts_chart,
        draws_chart=_draws_chart(draws),
    )


def _fronts_chart(fronts: Fronts) -> Chart:
    points = [point for front, _ in fronts.values() for point in front]
    x_ticks = round_ticks(0, 100 * max(point.pv for point in points), 8)
    chart = value_chart((0, x_ticks[-1][0]), 0, 100 * max(point.load for point in points), _HEIGHT)
    for index, (front, chosen) in enumerate(fronts.values()):
        pvs, loads = 100 * np.array([(point.pv, point.load) for point in front]).T
        chart.line(f"line front-{index}", pvs, loads)
        for point, pv, load in zip(front, pvs, loads, strict=True):
            kind = f"dot front-{index}{' chosen' if point == chosen else ''}"
            chart.dot(kind, pv, load, f"Load {load:.1f} %, PV {pv:.1f} %")
    return replace(chart, x_ticks=x_ticks)


def _draws_chart(draws: Draws) -> Chart:
    costs, guarantee = draws.costs.tolist(), draws.promise.guaranteed_cost
    chart = value_chart((0, len(costs)), min(*costs, guarantee), max(*costs, guarantee), _HEIGHT)
    for number, (cost, inside) in enumerate(zip(costs, draws.inside, strict=True), 1):
        chart.dot(f"dot {'inside' if inside else 'outside'}", number, cost, f"{cost:.2f} EUR")
    chart.line("line guarantee", np.array(chart.x_range), np.full(2, guarantee))
    return replace(chart, x_ticks=round_ticks(0, len(costs), 5))
