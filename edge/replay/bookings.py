"""A site, its booking list and a price file, as a scenario."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.config import Config
from edge.domain.errors import BadInput
from edge.domain.site import Site
from edge.domain.time import DAY, SLOT, Grid, Instant, day_start, iso
from edge.feeds.file import Co2FileFeed, Hints, PriceFileFeed
from edge.files import validated
from edge.scenario import Scenario
from edge.scenario.checks import LONGEST_WINDOW_DAYS, MOST_DAYS
from edge.scenario.generated import signal
from edge.tables.columns import without_summaries
from edge.tables.dates import DateOrder, date_in, stamps
from edge.tables.headings import Headings
from edge.tables.table import Table, read_table
from edge.tables.timeline import possible_instants

_TIMES = ("from", "until", "booked_at")
_HEADINGS = Headings(
    {
        "machine": "washer washing_machine maskin tvättmaskin vaskemaskin maskine vaskemaskine kone pesukone "
        "maschine waschmaschine wasmachine",
        "from": "start från starttid fra alkaa alku alkaen von beginn van begin",
        "until": "end to till slut sluttid til slutt päättyy loppu asti bis ende tot einde",
        "program": "programme tvättprogram vaskeprogram ohjelma pesuohjelma programm waschprogramm "
        "programma wasprogramma",
        "dryer": "drier tumble_dryer tork torktumlare tørketrommel tørretumbler kuivausrumpu kuivuri "
        "trockner droger",
        "dry_program": "dry_programme dryer_program drying_program torkprogram tørkeprogram tørreprogram "
        "kuivausohjelma trockenprogramm droogprogramma",
        "booked_at": "bokad bestilt booket varattu gebucht geboekt",
        "date": "datum dato päivä päivämäärä pvm",
        "time": "slot tid pass tvättid vasketid aika zeit uhrzeit tijd",
    }
)
_SPAN = re.compile(r"(\d\d?)(?:[:.](\d\d))? *[-\u2013\u2014] *(\d\d?)(?:[:.](\d\d))?")
# The screen shows washer-1 as "Washer 1" or "Tvätt 1".
_KINDS = {
    "tvätt": "washer",
    "tvättmaskin": "washer",
    "tork": "dryer",
    "torktumlare": "dryer",
    "tumlare": "dryer",
    "diskmaskin": "dishwasher",
}


def scenario_from(
    config: Config, bookings: Path, prices: Path, co2: Path | None, zone: ZoneInfo | None, hints: Hints
) -> Scenario:
    """`zone` is that of the prices' and the CO2's local times. The hints' unit and column are the prices'."""
    site, zone = config.room, zone or config.room.zone
    table = read_table(bookings, _is_heading, "machine,from,until or Maskin;Datum;Från;Till")
    table = without_summaries(table)
    has_ends = {"from", "until"} <= set(map(_HEADINGS.key, table.headings))
    has_spans = {"date", "time"} <= set(map(_HEADINGS.key, table.headings))
    keys = _HEADINGS.of(table, unneeded=["time"] * has_ends + ["from", "until"] * has_spans)
    _refuse_unread(table, keys, site)
    if not table.rows:
        raise BadInput(f"{bookings}: has no bookings")
    # Other columns, such as a flat's number, are not read.
    rows = [dict.fromkeys(_HEADINGS.keys, "") | dict(zip(keys, cells, strict=True)) for cells in table.rows]
    if not has_ends:
        rows = [cells | _split_span(table, row, cells["time"]) for row, cells in enumerate(rows)]
    windows = _windows(table, rows, site, hints.date_order)
    jobs = [job for row, cells in enumerate(rows) for job in _jobs(table, row, cells, windows[row], site)]
    start = day_start(min(job["earliest"] for job in jobs), site.zone)
    end = day_start(max(job["deadline"] for job in jobs) - 1, site.zone, 1)
    if end > day_start(start, site.zone, MOST_DAYS):
        raise BadInput(f"{bookings}: spans more than the limit of {MOST_DAYS} days; replay a month at a time")
    grid, times = Grid(start, (end - start) // SLOT), ("earliest", "deadline", "known_at")
    used = {job["machine"] for job in jobs}
    data = site_keys(site, grid, co2, zone, hints) | {
        "prices": signal(
            PriceFileFeed(prices, site.currency, zone, hints.for_tariff(site.tariff)), prices, grid, site.zone
        ),
        "jobs": [job | {key: iso(job[key], site.zone) for key in times} for job in jobs],
        "lines": {name: one.lines for name, one in site.machines.items() if one.lines and name in used},
    }
    return validated(Scenario, data, bookings)


def site_keys(site: Site, grid: Grid, co2: Path | None, zone: ZoneInfo, hints: Hints) -> dict[str, Any]:
    """A scenario of that site over the grid's span, but for its prices and what is washed."""
    return {
        "timezone": site.zone,
        "currency": site.currency,
        "start": iso(grid.start, site.zone),
        "end": iso(grid.end, site.zone),
        "objective": site.preferences.objective,
        "co2_weight": site.preferences.co2_weight,
        "tariff": site.tariff,
        "co2": co2 and _co2(co2, zone, hints, grid, site),
        "fuse_kw": site.fuse_kw,
        "fuse_a": site.fuse_a,
        "network": site.network,
        "limits": [limit.model_copy(update={"kind": limit.kind or "request"}) for limit in site.limits],
        "incentives": site.incentives,
        "opening_hours": site.rules.opening_hours,
        "programs": site.programs,
    }


def _co2(path: Path, zone: ZoneInfo, hints: Hints, grid: Grid, site: Site) -> object:
    try:
        return signal(Co2FileFeed(path, zone, replace(hints, unit=None, column=None)), path, grid, site.zone)
    except BadInput as error:
        cause = re.sub(
            r"; [^;]*--(unit|column).*", "; keep one column of values, headed like gCO2/kWh", str(error)
        )
        raise BadInput(cause) from None


def _is_heading(cells: Sequence[str]) -> bool:
    keys = set(map(_HEADINGS.meant, cells))
    return {"machine", "from", "until"} <= keys or {"machine", "date", "time"} <= keys


def _split_span(table: Table, row: int, text: str) -> dict[str, str]:
    if not (span := _SPAN.fullmatch(text)):
        raise table.error(row, f"{text!r:.40} is not a span like 07:00-12:00")
    return {"from": f"{span[1]:0>2}:{span[2] or '00'}", "until": f"{span[3]:0>2}:{span[4] or '00'}"}


def _plain(name: str) -> list[str]:
    return [_KINDS.get(word, word) for word in name.casefold().replace("-", " ").split()]


def _refuse_unread(table: Table, keys: list[str], site: Site) -> None:
    """A column that holds only the site's dryers or programs was meant to be read, whatever its heading."""
    dryers = {name: one for name, one in site.machines.items() if one.kind == "dryer"}
    drying = {name for dryer in dryers.values() for name in dryer.programs}
    known = {"dryer": set(dryers), "dry_program": drying, "program": set(site.programs) - drying}
    for column in (column for column, key in enumerate(keys) if not key):
        cells = {tuple(_plain(cell)) for cell in set(table.column(column)) if cell}
        for key, names in known.items():
            if key not in keys and cells and cells <= {tuple(_plain(name)) for name in names}:
                raise table.error(
                    None, f"the column {table.listed([column])} is not known; did you mean {key}?"
                )


def _windows(
    table: Table, rows: list[dict[str, str]], site: Site, order: DateOrder | None
) -> list[dict[str, Instant]]:
    """A local time in the hour that repeats in autumn is read as its first occurrence."""

    def text(cells: dict[str, str], key: str) -> str:
        if key == "booked_at":
            return cells[key] or text(cells, "from")
        return f"{cells['date']} {cells[key]}" if cells["date"] and not date_in(cells[key]) else cells[key]

    written = stamps(table, [text(cells, key) for key in _TIMES for cells in rows], order, consecutive=False)
    first, second = possible_instants(table, written, site.zone)
    for index in np.flatnonzero(first > second).tolist():
        cause = f"{written.texts[index]!r:.60} does not exist in {site.zone}, where the clocks skip it"
        raise table.error(index % len(rows), cause)
    times = np.rint(first).astype(np.int64).reshape(len(_TIMES), -1).T.tolist()
    return [dict(zip(("earliest", "deadline", "known_at"), row, strict=True)) for row in times]


def _jobs(
    table: Table, row: int, cells: dict[str, str], window: dict[str, Instant], site: Site
) -> Iterator[dict[str, Any]]:
    def named(key: str, names: dict[str, str | None]) -> str:
        for spelt in (str.casefold, _plain):
            for name, shown in names.items():
                if spelt(cells[key]) in (spelt(name), spelt(shown or name)):
                    return name
        cause = f"{key}: {cells[key]!r:.40} is not one of {', '.join(names) or 'any'}"
        raise table.error(row, f"{cause}; use an id or a name from the site's file")

    def step(machine_key: str, program_key: str) -> dict[str, Any]:
        kind = "dryer" if machine_key == "dryer" else ""
        name = named(machine_key, {name: one.name for name, one in site.machines.items() if kind in one.kind})
        machine = site.machines[name]
        programs = {program: site.programs[program].name for program in machine.programs}
        program = named(program_key, programs) if cells[program_key] else machine.programs[0]
        return {"machine": name, "program": program, "priority": machine.priority} | window

    if window["deadline"] <= window["earliest"]:
        raise table.error(row, "until is not later than from")
    if window["deadline"] - window["earliest"] > LONGEST_WINDOW_DAYS * DAY:
        raise table.error(row, f"the booking is longer than the limit of {LONGEST_WINDOW_DAYS} days")
    if window["known_at"] >= window["deadline"]:
        raise table.error(row, "booked_at is not earlier than until")
    name, rules = f"line {table.lines[row]}", site.rules
    yield {"id": name} | step("machine", "program")
    if cells["dryer"] or cells["dry_program"]:
        gaps = {"min_gap_minutes": rules.carry_minutes, "max_gap_minutes": rules.max_gap_minutes}
        yield {"id": f"{name}, drying", "after": name} | gaps | step("dryer", "dry_program")
