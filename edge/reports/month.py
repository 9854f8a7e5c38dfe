"""A month of a real room, from its ledger."""

import csv
import io
from dataclasses import dataclass, replace
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.control.accounting.ledger import shifted
from edge.control.inputs.load_history import History
from edge.control.scheduling.situation import Situation
from edge.domain.bill import NOTHING
from edge.domain.errors import BadInput
from edge.domain.job import Job
from edge.domain.ledger import Entry
from edge.domain.program import mean_kw
from edge.domain.series import Series
from edge.domain.signals import unit_of
from edge.domain.site import Site
from edge.domain.tariff import Tariff
from edge.domain.time import DAY, SLOT, Grid, at_wall_time, iso, month_start
from edge.forecast.arrivals import Arrivals
from edge.planning.assets.pv import PV
from edge.planning.problem import Placement, Plan, Problem, Shape, Task, Violation
from edge.reports.html import Report
from edge.store.store import Store

_FIGURES = ("energy_kwh", "cost", "at_once_cost", "emission_kg", "at_once_emission_kg")
_ON_DEVICES = (
    "“Without control” moves only the machines' runs. The building's other devices count in both "
    "cases as they really ran, so what steering them saved or cost is not in the saving.",
    "Both costs are for all the power on the meter, with no heat, fuel or wear. "
    "The list of runs prices each as if all its power was bought, so its sum can differ.",
)


class Archived(BadInput):
    """Only the month's totals are kept, as `Month.summary` gave them."""

    def __init__(self, first_day: date, totals: dict[str, Any]) -> None:
        cost, kwh = (totals["with_control"][key] for key in ("cost", "energy_kwh"))
        super().__init__(
            f"{first_day:%Y-%m} is kept as totals only: {totals['jobs']} runs, {kwh:.0f} kWh, "
            f"a cost of {cost:.2f} and a saving of {totals['saved']:.2f} {totals['currency']}"
        )
        self.totals = totals


@dataclass(frozen=True)
class Month:
    report: Report
    lines: list[tuple[Job, Entry]]

    def summary(self) -> dict[str, Any]:
        before, after = self.report.unplanned.bill, self.report.controlled.bill
        return {
            "currency": self.report.currency,
            "jobs": len(self.lines),
            "saved": before.cost - after.cost,
            "with_control": vars(after) | {"cost": after.cost},
            "without_control": vars(before) | {"cost": before.cost},
            "remarks": self.report.remarks,
        }

    def csv(self) -> str:
        text, zone = io.StringIO(), self.report.problem.zone
        rows = csv.writer(text)
        rows.writerow(
            ["job", "machine", "program", "started", "finished", "at_once_start", *_FIGURES, "estimated"]
        )
        for job, entry in self.lines:
            names = [_as_text(name) for name in (job.id, job.machine, job.program)]
            times = [iso(time or 0, zone) for time in (job.started_at, job.finished_at, entry.at_once_start)]
            rows.writerow(
                [*names, *times, *(f"{getattr(entry, key):.4f}" for key in _FIGURES), entry.estimated]
            )
        return text.getvalue()


def read_month(store: Store, first_day: date) -> Month:
    """The jobs that started in that month. Peaks are priced by the tariff that the service last ran with."""
    site = stored_site(store)
    start = at_wall_time(first_day, 0, site.zone)
    end = min(month_start(start, site.zone, 1), (store.recall("last_tick") or 0) // SLOT * SLOT + SLOT)
    jobs = [job for job in store.jobs_since(start) if job.started_at and start <= job.started_at < end]
    entries = store.entries([job.id for job in jobs])
    lines = [(job, entries[job.id]) for job in jobs if job.id in entries]
    if not lines:
        if totals := store.archived(f"{first_day:%Y-%m}"):
            raise Archived(first_day, totals)
        raise BadInput(f"no job has started and finished in {first_day:%Y-%m}")
    grid = Grid(start, (end - start) // SLOT)
    prices, co2 = (
        store.values(signal, unit_of(signal, site.currency), start - 7 * DAY, end)
        for signal in ("prices", "co2")
    )
    rates = Situation(site, end, prices, co2, History(NOTHING, NOTHING, Arrivals())).rates(grid)
    ran = {job.id: _placed(job, job.load_kw(end), grid) for job, _ in lines}
    at_once = {
        job.id: _placed(job, shifted(job.load_kw(end), entry.at_once_start - (job.started_at or 0)), grid)
        for job, entry in lines
    }
    tasks = tuple(_task(job, ran[job.id], grid) for job, _ in lines)
    problem = Problem(rates, site.zone, tasks, np.zeros(grid.slots))
    bought_kw, measured_kw = store.load_kw(start, end), store.other_kw(start, end)
    other_kw = mean_kw(bought_kw, grid) - problem.net_kw(ran)[: grid.slots]
    problem = replace(problem, fixed_kw=np.maximum(other_kw, 0))
    flows_kw = {name: mean_kw(kw, grid) for name, kw in store.flows_kw(start, end).items()}
    if has_devices := bool(flows_kw):  # The stored load omits exports, so derive them from the flows.
        parts_kw = np.minimum(mean_kw(measured_kw, grid) + sum(flows_kw.values()), other_kw)
        fixed_kw = np.where(mean_kw(bought_kw, grid) > 1e-6, other_kw, parts_kw)
        problem = replace(problem, fixed_kw=fixed_kw, pv_kw=-flows_kw.pop(PV, np.zeros(grid.slots)))
    others = rates.bill(problem.fixed_kw)

    def plan(placements: dict[str, Placement], prefix: str) -> Plan:
        whole = rates.bill(problem.net_kw(placements))
        if has_devices:
            return Plan("feasible", grid, placements, whole, setpoints=flows_kw)
        # The jobs' energy is as the ledger has it, so the page and the CSV agree.
        kwh, cost, kg = (
            sum(getattr(entry, key) for _, entry in lines)
            for key in ("energy_kwh", f"{prefix}cost", f"{prefix}emission_kg")
        )
        figures = {"energy_cost": others.energy_cost + cost, "emission_kg": others.emission_kg + kg}
        return Plan(
            "feasible", grid, placements, replace(whole, energy_kwh=others.energy_kwh + kwh, **figures)
        )

    controlled = replace(plan(ran, ""), violations=tuple(_late(job) for job, _ in lines if _is_late(job)))
    remarks = ["Energy and peaks are worked out from the programs' profiles. They are not read from a meter."]
    if measured := len(measured_kw):
        remarks = [f"The meter covers {measured / grid.slots:.0%} of the time, and the profiles the rest."]
    if site.simulated:
        remarks.insert(0, f"The machines{' and the building' if has_devices else ''} are simulated.")
    if estimated := sum(entry.estimated for _, entry in lines):
        remarks.append(f"{estimated} of the runs are priced by estimates, since their prices were not known.")
    if has_devices:
        remarks += _ON_DEVICES
    elif round(others.energy_cost, 2):
        remarks.append(
            f"Both costs include {others.energy_cost:.2f} {site.currency} for energy outside the listed "
            "jobs, such as the building's other load, or runs that have not ended or began the month before."
        )
    title = f"{site.name}, {first_day:%B %Y}"
    return Month(
        Report(title, site.currency, problem, plan(at_once, "at_once_"), controlled, None, remarks), lines
    )


def stored_site(store: Store) -> Site:
    if (kept := store.recall("site")) is None:
        raise BadInput(f"{store.path}: no controller has run on this database yet")
    zone, tariff = ZoneInfo(kept["timezone"]), Tariff.model_validate(kept["tariff"])
    return Site(kept["id"], kept["name"], zone, kept["currency"], {}, {}, tariff, simulated=kept["simulated"])


def _placed(job: Job, load: Series, grid: Grid) -> Placement:
    first = grid.floor(min(load.starts.tolist(), default=job.started_at or 0))
    slots = max(grid.ceil(max(load.ends.tolist(), default=0)) - first, 1)
    return Placement(job.machine, first, Shape(tuple(mean_kw(load, Grid(grid.time(first), slots)).tolist())))


def _task(job: Job, ran: Placement, grid: Grid) -> Task:
    earliest, deadline = min(grid.floor(job.earliest), ran.start), max(grid.ceil(job.deadline), ran.end)
    return Task(
        job.id, (job.machine,), ran.shape, earliest, deadline, started=job.origin in ("button", "panel")
    )


def _is_late(job: Job) -> bool:
    """Whether the job missed its deadline. A job that was started at once is never counted as late."""
    return (job.started_at or 0) > job.created_at and (job.finished_at or 0) > job.deadline + 60


def _late(job: Job) -> Violation:
    end = job.finished_at or job.deadline
    why = f"job {job.id} on {job.machine} ended {(end - job.deadline) // 60} min late"
    return Violation("deadline", job.deadline, end, (job.id,), why)


def _as_text(cell: str) -> str:
    """Escapes a CSV cell that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
