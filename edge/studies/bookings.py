"""A site, its booking list and a price file, as a scenario."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge.config import Config
from edge.domain.errors import BadInput
from edge.domain.site import Site
from edge.domain.time import DAY, SLOT, Grid, Instant, day_start, iso
from edge.feeds.file import Co2FileFeed, PriceFileFeed
from edge.feeds.table import Row, Table, read_table
from edge.feeds.timeline import instant
from edge.files import validated
from edge.scenario import LONGEST_WINDOW_DAYS, MOST_DAYS, Scenario
from edge.studies.generated import signal

_NEEDED = ("machine", "from", "until")
_OPTIONAL = ("program", "dryer", "dry_program", "booked_at")


def scenario_from(config: Config, bookings: Path, prices: Path, co2: Path | None) -> Scenario:
    site = config.room
    table = read_table(bookings, lambda cells: set(_NEEDED) <= set(map(_key, cells)), ",".join(_NEEDED))
    keys = [_key(heading) for heading in table.heading.cells]
    if twice := [key for key in _NEEDED + _OPTIONAL if keys.count(key) > 1]:
        raise table.fault(table.heading, f"has several columns called {twice[0]}; keep one")
    jobs = [job for row in table.rows for job in _jobs(table, row, site)]
    if not jobs:
        raise BadInput(f"{bookings}: has no bookings")
    start = day_start(min(job["earliest"] for job in jobs), site.zone)
    end = day_start(max(job["deadline"] for job in jobs) - 1, site.zone, 1)
    if end > day_start(start, site.zone, MOST_DAYS):
        raise BadInput(f"{bookings}: spans more than the limit of {MOST_DAYS} days; replay a month at a time")
    grid, times = Grid(start, (end - start) // SLOT), ("earliest", "deadline", "known_at")
    data = {
        "timezone": site.zone,
        "currency": site.currency,
        "start": iso(start, site.zone),
        "end": iso(end, site.zone),
        "objective": site.preferences.objective,
        "co2_weight": site.preferences.co2_weight,
        "tariff": site.tariff,
        "prices": signal(PriceFileFeed(prices, site.currency, site.zone), prices, grid, site.zone),
        "co2": co2 and signal(Co2FileFeed(co2, site.zone), co2, grid, site.zone),
        "fuse_kw": site.fuse_kw,
        "limits": [limit.model_copy(update={"kind": limit.kind or "request"}) for limit in site.limits],
        "incentives": site.incentives,
        "opening_hours": site.rules.opening_hours,
        "programs": site.programs,
        "jobs": [job | {key: iso(job[key], site.zone) for key in times} for job in jobs],
    }
    return validated(Scenario, data, bookings)


def _key(heading: str) -> str:
    return "_".join(heading.casefold().replace("_", " ").split())


def _jobs(table: Table, row: Row, site: Site) -> Iterator[dict[str, Any]]:
    """Other columns, such as a flat's number, are not read."""
    cells = dict.fromkeys(_OPTIONAL, "") | dict(zip(map(_key, table.heading.cells), row.cells, strict=True))

    def time(key: str) -> Instant:
        try:
            return instant(cells[key], site.zone)
        except ValueError as error:
            raise table.fault(row, f"{key}: {error}") from None

    def named(key: str, names: dict[str, str | None]) -> str:
        for name, shown in names.items():
            if cells[key].casefold() in (name.casefold(), (shown or name).casefold()):
                return name
        raise table.fault(row, f"{key}: {cells[key]!r:.40} is not one of {', '.join(names)}")

    def step(machine_key: str, program_key: str) -> dict[str, Any]:
        name = named(machine_key, {name: machine.name for name, machine in site.machines.items()})
        machine = site.machines[name]
        programs = {program: site.programs[program].name for program in machine.programs}
        program = named(program_key, programs) if cells[program_key] else machine.programs[0]
        return {"machine": name, "program": program, "priority": machine.priority} | window

    window = {"earliest": time("from"), "deadline": time("until")}
    if window["deadline"] <= window["earliest"]:
        raise table.fault(row, "until is not later than from")
    if window["deadline"] - window["earliest"] > LONGEST_WINDOW_DAYS * DAY:
        raise table.fault(row, f"the booking is longer than the limit of {LONGEST_WINDOW_DAYS} days")
    window["known_at"] = time("booked_at") if cells["booked_at"] else window["earliest"]
    if window["known_at"] >= window["deadline"]:
        raise table.fault(row, "booked_at is not earlier than until")
    name, rules = f"line {row.line}", site.rules
    yield {"id": name} | step("machine", "program")
    if cells["dryer"] or cells["dry_program"]:
        gaps = {"min_gap_minutes": rules.carry_minutes, "max_gap_minutes": rules.max_gap_minutes}
        yield {"id": f"{name}, drying", "after": name} | gaps | step("dryer", "dry_program")
