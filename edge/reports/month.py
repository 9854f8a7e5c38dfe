"""A month of a real room, from its ledger."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterator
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
from edge.domain.plural import counted
from edge.domain.program import mean_kw
from edge.domain.series import Series
from edge.domain.signals import unit_of
from edge.domain.site import Rules, Site
from edge.domain.tariff import Tariff
from edge.domain.tariff_history import TariffHistory
from edge.domain.time import DAY, SLOT, Grid, Instant, at_wall_time, iso, local, month_start
from edge.forecast.arrivals import Arrivals
from edge.language import Words
from edge.planning.assets.pv import PV
from edge.planning.problem import Placement, Plan, Problem, Shape, Task, Violation
from edge.reports.board import Board, tickets_from
from edge.reports.html import Report
from edge.reports.texts import Text
from edge.store.store import Store

EVENT_DAYS = 90
_FIGURES = ("energy_kwh", "cost", "at_once_cost", "emission_kg", "at_once_emission_kg")


class Archived(BadInput):
    """Only the month's totals are kept, as `Month.summary` gave them."""

    def __init__(self, first_day: date, totals: dict[str, Any]) -> None:
        cost, kwh = (totals["with_control"][key] for key in ("cost", "energy_kwh"))
        super().__init__(
            f"{first_day:%Y-%m} is kept as totals only: {counted(totals['jobs'], 'run')}, {kwh:.0f} kWh, "
            f"a cost of {cost:.2f} and a saving of {totals['saved']:.2f} {totals['currency']}"
        )
        self.totals = totals


@dataclass(frozen=True)
class Month:
    """`site` has the tariff and the currency that held then.

    Money in two currencies is never added up. If the currency was changed within the month, the figures are
    those of its last part, and the parts before that are in `earlier`.
    """

    report: Report
    lines: list[tuple[Job, Entry]]
    site: Site
    earlier: tuple["Month", ...] = ()

    @property
    def all_lines(self) -> list[tuple[Job, Entry]]:
        return [line for part in (*self.earlier, self) for line in part.lines]

    def summary(self) -> dict[str, Any]:
        before, after = self.report.unplanned.bill, self.report.controlled.bill
        return {
            "currency": self.report.currency,
            "jobs": len(self.lines),
            "saved": before.cost - after.cost,
            "with_control": vars(after) | {"cost": after.cost},
            "without_control": vars(before) | {"cost": before.cost},
            "remarks": self.report.remarks_in("en"),
        } | ({"other_currencies": [part.summary() for part in self.earlier]} if self.earlier else {})

    def csv(self) -> str:
        text = io.StringIO()
        rows = csv.writer(text)
        rows.writerow(
            [
                "job",
                "machine",
                "program",
                "started",
                "finished",
                "at_once_start",
                *_FIGURES,
                "estimated",
                "currency",
            ]
        )
        for part in (*self.earlier, self):
            rows.writerows(part._job_rows())
        return text.getvalue()

    def _job_rows(self) -> Iterator[list[object]]:
        zone = self.site.zone
        for job, entry in self.lines:
            names = [_as_text(name) for name in (job.id, job.machine, job.program)]
            times = [iso(time or 0, zone) for time in (job.started_at, job.finished_at, entry.at_once_start)]
            figures = [f"{getattr(entry, key):.4f}" for key in _FIGURES]
            yield [*names, *times, *figures, entry.estimated, self.site.currency]

    def flats_csv(self) -> str:
        """The last row, with no flat, has the runs that no flat is known for."""
        if not self.site.rules.bill_flats:
            raise BadInput(
                "runs are not recorded by flat; set bill_flats = true under [rules] in the site's file"
            )
        rows = csv.writer(text := io.StringIO())
        rows.writerow(["month", "flat", "runs", "energy_kwh", "cost", "currency", "estimated_runs"])
        for part in (*self.earlier, self):
            rows.writerows(part._flat_rows())
        return text.getvalue()

    def _flat_rows(self) -> Iterator[list[object]]:
        by_flat = defaultdict(list)
        for job, entry in self.lines:
            by_flat[job.billed_flat or ""].append(entry)
        month = f"{local(self.report.problem.grid.start, self.site.zone):%Y-%m}"
        for flat in sorted(by_flat, key=lambda flat: (not flat, len(flat), flat)):
            entries = by_flat[flat]
            kwh, cost = sum(one.energy_kwh for one in entries), sum(one.cost for one in entries)
            # Without the apostrophe, a spreadsheet reads 0101 as 101, 1-2 as a date and 1E3 as 1000.
            name, estimated = flat and f"'{flat}", sum(one.estimated for one in entries)
            yield [month, name, len(entries), f"{kwh:.3f}", f"{cost:.2f}", self.site.currency, estimated]


def read_month(store: Store, first_day: date, outlay: float | None = None) -> Month:
    """The jobs that started in that month. `outlay` is in the site's present currency."""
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
    history = store.tariff_history() or TariffHistory.of(site.currency, site.tariff)
    by_stretch, parts = defaultdict(list), []
    for job, entry in lines:
        by_stretch[history.stretch_start(job)].append((job, entry))
    for stretch in history.stretches(0, max(end, history.currency_since + 1), site.zone):
        if own := by_stretch.get(stretch.start):
            starts = [job.started_at or start for job, _ in own]
            first = max(start, min(stretch.start, *starts) // SLOT * SLOT)
            grid = Grid(first, math.ceil((min(end, max(stretch.end, max(starts) + 1)) - first) / SLOT))
            then = replace(site, currency=stretch.currency, tariff=stretch.tariff)
            parts.append(_month(store, then, grid, own, outlay if then.currency == site.currency else None))
    *earlier, last = parts
    remarks = [*last.report.remarks, *map(_other_currency, earlier)]
    if outlay is not None and last.site.currency != site.currency:
        remarks.append(_no_payback)
    return replace(last, report=replace(last.report, remarks=remarks), earlier=tuple(earlier))


def _other_currency(part: Month) -> Text:
    before, after, currency = part.report.unplanned.bill, part.report.controlled.bill, part.site.currency
    return lambda words: (
        words.gettext(
            "The currency was changed in this month. The figures leave out the time before that, "
            "with a cost of %(cost)s and a saving of %(saved)s. Runs in that time: %(runs)s."
        )
        % {
            "runs": words.number(len(part.lines)),
            "cost": words.money(after.cost, currency),
            "saved": words.money(before.cost - after.cost, currency),
        }
    )


def _no_payback(words: Words) -> str:
    return words.gettext("The payback time is left out, since the site had another currency then.")


def _month(
    store: Store, site: Site, grid: Grid, lines: list[tuple[Job, Entry]], outlay: float | None
) -> Month:
    start, end = grid.start, grid.end
    prices, co2 = (
        store.values(signal, unit_of(signal, site.currency), start - 7 * DAY, end)
        for signal in ("prices", "co2")
    )
    earlier_kw = store.load_kw(site.tariff.metered_since(start, site.zone), month_start(start, site.zone))
    rates = Situation(site, end, prices, co2, History(earlier_kw, NOTHING, Arrivals())).rates(grid)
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
    estimated = sum(entry.estimated for _, entry in lines)
    remarks = _remarks(site, len(measured_kw) / grid.slots, estimated, has_devices, others.energy_cost)
    report = Report(
        lambda words: f"{site.name}, {words.month(start)}",
        site.currency,
        problem,
        plan(at_once, "at_once_"),
        controlled,
        remarks=remarks,
        board=_board(store, lines, start, end, outlay),
    )
    return Month(report, lines, site)


def _board(
    store: Store, lines: list[tuple[Job, Entry]], start: Instant, end: Instant, outlay: float | None
) -> Board:
    """In the month in which the controller was installed, the days before that do not count."""
    has_events = start >= (store.recall("last_tick") or 0) - EVENT_DAYS * DAY
    return Board(
        (max(start, store.oldest_time() or start), end),
        max(store.recall("site").get("machines", 0), len({job.machine for job, _ in lines})),
        [(job.started_at or 0) - entry.at_once_start for job, entry in lines],
        tickets_from(store.events_since(start), end) if has_events else None,
        outlay=outlay,
        is_month=True,
    )


def _remarks(
    site: Site, measured_share: float, estimated: int, has_devices: bool, other_cost: float
) -> list[Text]:
    def simulated(words: Words) -> str:
        if has_devices:
            return words.gettext("The machines and the building are simulated.")
        return words.gettext("The machines are simulated.")

    def source(words: Words) -> str:
        if measured_share:
            text = words.gettext("The meter covers %(share)s of the time, and the profiles the rest.")
            return text % {"share": words.percent(measured_share)}
        return words.gettext(
            "Energy and peaks are worked out from the programs' profiles. They are not read from a meter."
        )

    def estimates(words: Words) -> str:
        return words.gettext(
            "Runs that are priced by estimates, since their prices were not known: %(count)s."
        ) % {"count": estimated}

    def devices(words: Words) -> str:
        return words.gettext(
            "“Without control” moves only the machines' runs. The building's other devices count in both "
            "cases as they really ran, so what steering them saved or cost is not in the saving."
        )

    def whole_meter(words: Words) -> str:
        return words.gettext(
            "Both costs are for all the power on the meter, with no heat, fuel or wear. "
            "The list of runs prices each as if all its power was bought, so its sum can differ."
        )

    def other_energy(words: Words) -> str:
        return words.gettext(
            "Both costs include %(cost)s for energy outside the listed jobs, such as the building's "
            "other load, or runs that have not ended or began the month before."
        ) % {"cost": words.money(other_cost)}

    applies = {
        simulated: site.simulated,
        source: True,
        estimates: estimated > 0,
        devices: has_devices,
        whole_meter: has_devices,
        other_energy: not has_devices and round(other_cost, 2) != 0,
    }
    return [remark for remark, does in applies.items() if does]


def stored_site(store: Store) -> Site:
    """Its tariff is only what release 0.1.0 can read. Bill by `Store.tariff_history`."""
    if (kept := store.recall("site")) is None:
        raise BadInput(f"{store.path}: no controller has run on this database yet")
    zone, tariff = ZoneInfo(kept["timezone"]), Tariff.model_validate(kept["tariff"])
    site = Site(kept["id"], kept["name"], zone, kept["currency"], {}, {}, tariff, simulated=kept["simulated"])
    # Release 0.1.0 stored neither of these.
    return replace(
        site, language=kept.get("language", "en"), rules=Rules(bill_flats=kept.get("bill_flats", False))
    )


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
