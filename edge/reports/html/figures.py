"""The report's pictures, each from the problem and its plans."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.bill import Bill
from edge.domain.calendar import Calendar
from edge.domain.series import Series
from edge.domain.time import DAY, HOUR, MINUTE, Floats, Instant, day_start
from edge.language import Words
from edge.planning.assets.battery import BatteryAsset
from edge.planning.month_ahead import load_figures
from edge.planning.problem import Plan, Problem, Task
from edge.reports.board import has_monthly_peak
from edge.reports.html.charts import Chart, round_ticks, worded_chart
from edge.reports.html.flows import Flows, flows_chart

Span = tuple[Instant, Instant]
Plans = Mapping[str, Plan]

_WAITS_HOURS = (0, 0.5, 1, 2, 3, 4, 6, 8, 12)
_SHEET_HEIGHT = 1100


def mean_minutes(problem: Problem) -> int:
    """The interval that the tariff counts peaks on, or else an hour."""
    return problem.rates.meters[0].charge.interval_minutes if problem.rates.meters else 60


def meter_kw(problem: Problem, plan: Plan) -> Floats:
    return problem.net_kw(plan.placements, setpoints=plan.setpoints)[: problem.grid.slots]


def evenness(problem: Problem, plan: Plan) -> dict[str, float]:
    """Of the power that is bought, in means over the tariff's interval."""
    kw = meter_kw(problem, plan)
    # In a real month, no load at all is time that was not recorded.
    known = (kw != 0) | (problem.fixed_kw != 0) | bool(problem.assets or not kw.any())
    interval = problem.grid.times()[known] // (mean_minutes(problem) * MINUTE)
    _, index, counts = np.unique(interval, return_inverse=True, return_counts=True)
    found = load_figures(np.bincount(index, np.maximum(kw[known], 0)) / counts)
    return {
        "Peak within the span, kW": found["peak_kw"],
        "Peak-to-average ratio": found["peak_to_average"],
        "Variance, kW²": found["variance"],
    }


def peak_kw(problem: Problem, plan: Plan) -> float:
    """The bill's peak, or the highest hour where no peak is billed."""
    if problem.rates.meters:
        return plan.bill.peak_kw
    return float(mean_loads(problem, plan, (problem.grid.start, problem.grid.end))[1].max(initial=0))


def mean_loads(problem: Problem, plan: Plan, span: Span) -> tuple[Floats, Floats]:
    """The intervals' edges, and the mean kW between them."""
    grid, width_s = problem.grid, mean_minutes(problem) * MINUTE
    edges = np.arange(span[0] // width_s * width_s, span[1] + width_s, width_s)
    load = Series.regular(grid.start, grid.slot_s, meter_kw(problem, plan))
    return edges.astype(float), load.totals(edges) * HOUR / width_s


def busiest_days(problem: Problem, plan: Plan) -> Span:
    """The whole span if it is short, and otherwise a day from the morning before its highest load."""
    grid = problem.grid
    if grid.end - grid.start <= 2 * DAY:
        return grid.start, grid.end
    edges, kw = mean_loads(problem, plan, (grid.start, grid.end))
    start = day_start(int(edges[kw.argmax()]) - 6 * HOUR, problem.zone) + 6 * HOUR
    return max(start, grid.start), min(start + DAY, grid.end)


def load_chart(words: Words, problem: Problem, plans: Plans, span: Span) -> Chart:
    loads = {kind: mean_loads(problem, plan, span) for kind, plan in plans.items()}
    every_kw = np.concatenate([kw for _, kw in loads.values()])
    chart = over_time(words, worded_chart(words, span, min(every_kw.min(), 0), every_kw.max()), problem.zone)
    for kind, (edges, kw) in loads.items():
        chart.steps(f"line {kind}", edges, kw)
    return chart


def power_chart(words: Words, problem: Problem, flows: Flows, span: Span) -> Chart:
    """Slot by slot, or over a long span day by day."""
    edges = np.arange(span[0], span[1], problem.grid.slot_s)
    if span[1] - span[0] > 2 * DAY:
        edges = edges[np.unique(Calendar(edges, problem.zone).day, return_index=True)[1]]
    return over_time(words, flows_chart(words, flows, problem.grid, np.append(edges, span[1])), problem.zone)


def level_chart(words: Words, problem: Problem, plan: Plan, span: Span) -> Chart | None:
    """What all batteries hold together."""
    if not (batteries := [asset for asset in problem.assets if isinstance(asset, BatteryAsset)]):
        return None
    uses, grid = problem.uses(plan.setpoints), problem.grid
    kwh = np.sum([np.append(one.kwh, np.asarray(uses[one.id].level)) for one in batteries], axis=0)
    times = np.append(grid.times(), grid.end).astype(float)
    shown = (times >= span[0]) & (times <= span[1])
    chart = worded_chart(words, span, 0, sum(one.battery.capacity_kwh for one in batteries), 140)
    chart.line("line level", times[shown], kwh[shown])
    return over_time(words, chart, problem.zone)


def price_chart(words: Words, problem: Problem, span: Span) -> Chart:
    slots, grid = problem.grid.touched(*span), problem.grid
    prices = problem.rates.buy_per_kwh[slots]
    chart = over_time(words, worded_chart(words, span, min(prices.min(), 0), prices.max(), 140), problem.zone)
    chart.steps(
        "line price", np.append(grid.times(), grid.end)[slots.start : slots.stop + 1].astype(float), prices
    )
    return chart


def daily_peaks_chart(words: Words, problem: Problem, plans: Plans) -> Chart:
    peaks = {}
    for kind, plan in plans.items():
        edges, kw = mean_loads(problem, plan, (problem.grid.start, problem.grid.end))
        day = Calendar(edges[:-1].astype(np.int64), problem.zone).day
        days, firsts = np.unique(day, return_index=True)
        peaks[kind] = np.maximum(np.maximum.reduceat(kw, firsts), 0)
    chart = worded_chart(words, (0, len(days)), 0, max(kw.max() for kw in peaks.values()))
    every, width = len(days) // 16 + 1, 0.8 / len(peaks)
    chart.x_ticks = [
        (n + 0.5, words.date(int(edges[first]))) for n, first in enumerate(firsts) if n % every == 0
    ]
    for place, (kind, values) in enumerate(peaks.items()):
        for n, day_kw in enumerate(values.tolist()):
            left = n + 0.1 + place * width
            chart.box(f"bar {kind}", (left, left + width), (0, day_kw), f"{words.number(day_kw, 2)} kW")
    return chart


def tasks_by_day(problem: Problem) -> dict[Instant, list[Task]]:
    """By the start of the day on which their windows open."""
    days = defaultdict(list)
    for task in sorted(problem.tasks, key=lambda task: task.earliest):
        days[day_start(problem.grid.time(max(task.earliest, 0)), problem.zone)].append(task)
    return days


def jobs_chart(words: Words, problem: Problem, plan: Plan, tasks: Sequence[Task]) -> Chart:
    """A labelled row for each task. They come in the order in which their windows open."""
    first, last = problem.grid.time(tasks[0].earliest), _last_end(plan, tasks)
    span = first // HOUR * HOUR, last // HOUR * HOUR + HOUR
    chart = over_time(words, Chart(span, (len(tasks), 0), 40 + 16 * len(tasks), left=150), problem.zone)
    for row, task in enumerate(tasks):
        _draw_job(words, chart, problem, plan, task, (row + 0.15, row + 0.85), origin=0)
        chart.y_ticks.append((row + 0.5, plan.placements[task.id].machine[:22]))
    return chart


def all_jobs_chart(
    words: Words, problem: Problem, plan: Plan, days: Mapping[Instant, Sequence[Task]]
) -> Chart:
    """A band for each day and a thin line for each task, so that a month fits on one sheet."""
    first = min(problem.grid.time(max(tasks[0].earliest, 0)) - day for day, tasks in days.items()) // HOUR
    last = max(_last_end(plan, tasks) - day for day, tasks in days.items()) // HOUR + 1
    most = max(map(len, days.values()))
    band = min(max(4 * most, 20), _SHEET_HEIGHT // len(days))
    chart = Chart((first * HOUR, last * HOUR), (len(days), 0), 40 + band * len(days))
    midnight = day_start(0, problem.zone)  # Of a day on which the clocks do not change.
    chart.x_ticks = [
        (h * HOUR, words.time(midnight + h * HOUR)) for h in range(first, last, (last - first) // 13 + 1)
    ]
    for row, (day, tasks) in enumerate(days.items()):
        chart.y_ticks.append((row + 0.5, words.date(day)))
        edges = np.linspace(row + 0.1, row + 0.9, len(tasks) + 1).tolist()
        for task, ys in zip(tasks, pairwise(edges), strict=True):
            _draw_job(words, chart, problem, plan, task, ys, origin=day)
    return chart


def _last_end(plan: Plan, tasks: Sequence[Task]) -> Instant:
    return max(max(plan.grid.time(task.deadline), plan.end(task.id)) for task in tasks)


def _draw_job(
    words: Words,
    chart: Chart,
    problem: Problem,
    plan: Plan,
    task: Task,
    ys: tuple[float, float],
    origin: Instant,
) -> None:
    grid, start, end = problem.grid, plan.start(task.id), plan.end(task.id)
    title = f"{task.id}: {words.time(start)}\N{EN DASH}{words.time(end)}"
    chart.box("bar window", (grid.time(task.earliest) - origin, grid.time(task.deadline) - origin), ys)
    kind = "late" if task.id in plan.late else "controlled"
    chart.box(f"bar {kind}", (start - origin, end - origin), ys, title)


def waits_chart(words: Words, waits_hours: Floats) -> Chart:
    counts = np.bincount(np.searchsorted(_WAITS_HOURS, waits_hours), minlength=len(_WAITS_HOURS) + 1)
    between = [
        f"{words.number(low)}\N{EN DASH}{words.number(high)} h" for low, high in pairwise(_WAITS_HOURS)
    ]
    labels = [words.gettext("no wait"), *between, words.gettext("longer")]
    chart = worded_chart(words, (0, len(labels)), 0, max(counts.max(), 4), 180)
    chart.x_ticks = [(n + 0.5, label) for n, label in enumerate(labels)]
    for n, count in enumerate(counts.tolist()):
        chart.box("bar controlled", (n + 0.15, n + 0.85), (0, count), words.number(count))
    return chart


def front_chart(words: Words, front: Sequence[Bill], chosen: Bill) -> Chart:
    costs, kgs = [point.cost for point in front], [point.emission_kg for point in front]
    x_ticks = [(kg, words.number(kg, 6)) for kg, _ in round_ticks(min(kgs), max(kgs), 6)]
    chart = replace(
        worded_chart(words, (x_ticks[0][0], x_ticks[-1][0]), min(costs), max(costs)), x_ticks=x_ticks
    )
    for point in front:
        kind = "dot controlled chosen" if point == chosen else "dot other"
        chart.dot(
            kind,
            point.emission_kg,
            point.cost,
            f"{words.money(point.cost)}, {words.number(point.emission_kg, 3)} kg",
        )
    return chart


def over_time(words: Words, chart: Chart, zone: ZoneInfo) -> Chart:
    span = [int(time) for time in chart.x_range]
    hours = (span[1] - span[0]) / HOUR
    if hours > 60:
        days = [day_start(span[0], zone, n) for n in range(0, int(hours / 24) + 1, int(hours / 24 / 12) + 1)]
        chart.x_ticks = [(day, words.date(day)) for day in days if day >= span[0]]
    else:
        times = range(-(-span[0] // HOUR) * HOUR, span[1], HOUR * (int(hours / 13) + 1))
        chart.x_ticks = [(time, words.time(time)) for time in times]
    return chart


def short_span_remark(problem: Problem, words: Words) -> str | None:
    if not has_monthly_peak(problem) or problem.grid.end - problem.grid.start >= 28 * DAY:
        return None
    return words.gettext(
        "The peak charge is for a whole month, but this span is shorter. "
        "That part of the saving comes once a month, and only if no other day has a higher peak."
    )
