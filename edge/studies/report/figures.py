"""The report's pictures, each from the problem and its plans."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from edge.domain.bill import Bill
from edge.domain.calendar import Calendar, date_of
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, MINUTE, Floats, Instant, day_start, local
from edge.planning.problem import Plan, Problem
from edge.studies.report.charts import Chart, round_ticks, value_chart

Span = tuple[Instant, Instant]
Plans = Mapping[str, Plan]

_WAITS_HOURS = (0, 0.5, 1, 2, 3, 4, 6, 8, 12)


def mean_loads(problem: Problem, plan: Plan, span: Span) -> tuple[Floats, Floats]:
    """Edges and mean kW, over the intervals that the tariff counts peaks on, or else hours."""
    grid, meters = problem.grid, problem.rates.meters
    width_s = meters[0].charge.interval_minutes * MINUTE if meters else HOUR
    edges = np.arange(span[0] // width_s * width_s, span[1] + width_s, width_s)
    load = Series.regular(grid.start, grid.slot_s, problem.net_kw(plan.placements)[: grid.slots])
    return edges.astype(float), load.totals(edges) * HOUR / width_s


def busiest_days(problem: Problem, plan: Plan) -> Span:
    """The whole span if it is short, and otherwise a day from the morning before its highest load."""
    grid = problem.grid
    if grid.end - grid.start <= 2 * DAY:
        return grid.start, grid.end
    edges, kw = mean_loads(problem, plan, (grid.start, grid.end))
    start = day_start(int(edges[kw.argmax()]) - 6 * HOUR, problem.zone) + 6 * HOUR
    return max(start, grid.start), min(start + DAY, grid.end)


def load_chart(problem: Problem, plans: Plans, span: Span) -> Chart:
    loads = {kind: mean_loads(problem, plan, span) for kind, plan in plans.items()}
    every_kw = np.concatenate([kw for _, kw in loads.values()])
    chart = _over_time(value_chart(span, min(every_kw.min(), 0), every_kw.max()), problem, span)
    for kind, (edges, kw) in loads.items():
        chart.steps(f"line {kind}", edges, kw)
    return chart


def price_chart(problem: Problem, span: Span) -> Chart:
    slots, grid = problem.grid.touched(*span), problem.grid
    prices = problem.rates.buy_per_kwh[slots]
    chart = _over_time(value_chart(span, min(prices.min(), 0), prices.max(), 140), problem, span)
    chart.steps(
        "line price", np.append(grid.times(), grid.end)[slots.start : slots.stop + 1].astype(float), prices
    )
    return chart


def daily_peaks_chart(problem: Problem, plans: Plans) -> Chart:
    peaks = {}
    for kind, plan in plans.items():
        edges, kw = mean_loads(problem, plan, (problem.grid.start, problem.grid.end))
        day = Calendar(edges[:-1].astype(np.int64), problem.zone).day
        days, firsts = np.unique(day, return_index=True)
        peaks[kind] = np.maximum(np.maximum.reduceat(kw, firsts), 0)
    chart = value_chart((0, len(days)), 0, max(kw.max() for kw in peaks.values()))
    every, width = len(days) // 16 + 1, 0.8 / len(peaks)
    chart.x_ticks = [(n + 0.5, f"{date_of(int(day)):%-d %b}") for n, day in enumerate(days) if n % every == 0]
    for place, (kind, values) in enumerate(peaks.items()):
        for n, peak_kw in enumerate(values.tolist()):
            left = n + 0.1 + place * width
            chart.box(f"bar {kind}", (left, left + width), (0, peak_kw), f"{peak_kw:.2f} kW")
    return chart


def jobs_by_day(problem: Problem, plan: Plan) -> dict[str, Chart]:
    """One chart for a short span, and otherwise one for each day on which windows open."""
    grid, days = problem.grid, defaultdict(list)
    for task in sorted(problem.tasks, key=lambda task: task.earliest):
        opens = local(grid.time(max(task.earliest, 0)), problem.zone)
        days["The whole span" if grid.end - grid.start <= 2 * DAY else f"{opens:%A %-d %B}"].append(task)
    charts = {}
    for name, tasks in days.items():
        last = max(max(task.deadline, plan.placements[task.id].end) for task in tasks)
        span = grid.time(tasks[0].earliest) // HOUR * HOUR, grid.time(last) // HOUR * HOUR + HOUR
        chart = _over_time(Chart(span, (len(tasks), 0), 40 + 16 * len(tasks), left=150), problem, span)
        for row, task in enumerate(tasks):
            run = plan.start(task.id), plan.end(task.id)
            title = f"{task.id}: {local(run[0], problem.zone):%H:%M} to {local(run[1], problem.zone):%H:%M}"
            chart.box(
                "bar window", (grid.time(task.earliest), grid.time(task.deadline)), (row + 0.15, row + 0.85)
            )
            chart.box(
                f"bar {'late' if task.id in plan.late else 'controlled'}",
                run,
                (row + 0.15, row + 0.85),
                title,
            )
            chart.y_ticks.append((row + 0.5, plan.placements[task.id].machine[:22]))
        charts[f"{name}, {len(tasks)}"] = chart
    return charts


def waits_chart(waits_hours: Floats) -> Chart:
    counts = np.bincount(np.searchsorted(_WAITS_HOURS, waits_hours), minlength=len(_WAITS_HOURS) + 1)
    labels = ["no wait", *(f"up to {hours:g} h" for hours in _WAITS_HOURS[1:]), "longer"]
    chart = value_chart((0, len(labels)), 0, max(counts.max(), 4), 180)
    chart.x_ticks = [(n + 0.5, label) for n, label in enumerate(labels)]
    for n, count in enumerate(counts.tolist()):
        chart.box("bar controlled", (n + 0.15, n + 0.85), (0, count), f"{count} jobs")
    return chart


def front_chart(front: Sequence[Bill], chosen: Bill) -> Chart:
    costs, kgs = [point.cost for point in front], [point.emission_kg for point in front]
    x_ticks = round_ticks(min(kgs), max(kgs), 6)
    chart = replace(value_chart((x_ticks[0][0], x_ticks[-1][0]), min(costs), max(costs)), x_ticks=x_ticks)
    for point in front:
        kind = "dot controlled chosen" if point == chosen else "dot unplanned"
        chart.dot(kind, point.emission_kg, point.cost, f"{point.cost:.3f}, {point.emission_kg:.3f} kg")
    return chart


def _over_time(chart: Chart, problem: Problem, span: Span) -> Chart:
    hours, zone = (span[1] - span[0]) / HOUR, problem.zone
    if hours > 60:
        days = [day_start(span[0], zone, n) for n in range(0, int(hours / 24) + 1, int(hours / 24 / 12) + 1)]
        chart.x_ticks = [(day, f"{local(day, zone):%-d %b}") for day in days if day >= span[0]]
    else:
        times = range(-(-span[0] // HOUR) * HOUR, span[1], HOUR * (int(hours / 13) + 1))
        chart.x_ticks = [(time, f"{local(time, zone):%H:%M}") for time in times]
    return chart
