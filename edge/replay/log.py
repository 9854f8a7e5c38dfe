"""A site, a log of its machines' runs and a price file, as a scenario with visits."""

import math
import random
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.errors import BadInput
from edge.domain.program import LONGEST_MINUTES
from edge.domain.series import Series
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, MINUTE, SLOT, Grid, at_wall_time, iso, local
from edge.feeds.feed import FeedError
from edge.feeds.file import Hints, PriceFileFeed
from edge.files import validated
from edge.replay.bookings import site_keys
from edge.scenario import Scenario
from edge.scenario.checks import MOST_DAYS
from edge.scenario.generated import signal
from edge.scenario.model import MOST_VISITS
from edge.tables.columns import without_summaries
from edge.tables.dates import DateOrder, date_in, stamps
from edge.tables.headings import Headings
from edge.tables.numbers import numbers
from edge.tables.table import Progress, Table, read_table
from edge.tables.units import Unit

# One day is kept for the last loads to end in, and one for the hour that the clocks may go back.
_MOST_LOG_DAYS = MOST_DAYS - 2
# A drying belongs to a wash that ended at most so long before it, or so long after, since logs are rough.
_LONGEST_WET_S, _OVERLAP_S = 2 * HOUR, 10 * MINUTE
_EPOCH = date(1970, 1, 1)
_HEADINGS = Headings(
    {
        "machine": "maskin maskine kone maschine",
        "kind": "type typ tyyppi soort",
        "start": "time starttid tid alku aika beginn zeit begin tijd",
        "end": "end_time stop slut sluttid slutt sluttidspunkt loppu ende einde eindtijd",
        "minutes": "minuter minutter minuutit minuten",
        "date": "datum dato päivä päivämäärä",
    }
)
_WASHERS = "washer tvätt tvättmaskin vaskemaskin vaskemaskine pesukone waschmaschine wasmachine"
_DRYERS = (
    "dryer drier tumbler tork torktumlare tumlare tørketrommel trommel tørretumbler kuivausrumpu "
    "trockner wäschetrockner droger wasdroger"
)
_KINDS = dict.fromkeys(_WASHERS.split(), "washer") | dict.fromkeys(_DRYERS.split(), "dryer")


@dataclass(frozen=True)
class Patience:
    """The share of visits that would wait, and for how long."""

    share: float = 0.5
    hours: float = 4


@dataclass(frozen=True, order=True)
class _Run:
    wall_s: int  # Its start on the room's own clock, counted from 1970 as if that were UTC.
    machine: str
    kind: str
    length_s: int
    line: int
    is_from_elsewhere: bool  # Its UTC offset is not the site's.

    @property
    def day(self) -> date:
        return _EPOCH + timedelta(days=self.wall_s // DAY)

    @property
    def end_s(self) -> int:
        return self.wall_s + self.length_s


def scenario_from_log(
    site: Site,
    log: Path,
    prices: Path,
    co2: Path | None,
    zone: ZoneInfo | None,
    hints: Hints,
    patience: Patience,
    progress: Progress = None,
) -> tuple[Scenario, list[str]]:
    """The scenario, and notes on what was assumed or left out. `zone` and `hints` are as for bookings."""
    if not site.in_use("washer"):
        raise BadInput(f"{log}: cannot be replayed, since the site has no machine of the kind washer")
    runs, zone = _read(log, site.zone, hints.date_order, progress), zone or site.zone
    washes = [run for run in runs if run.kind == "washer"]
    if not washes:
        raise BadInput(f"{log}: has no run of a washer")
    first, log_days = washes[0].day, (washes[-1].day - washes[0].day).days + 1
    feed = PriceFileFeed(prices, site.currency, zone, hints.for_tariff(site.tariff))
    try:
        known = feed.fetch(0, 2**40)
    except FeedError as error:
        raise BadInput(str(error)) from None
    laid_on, days = _priced_days(known, first, min(log_days, _MOST_LOG_DAYS), site.zone)
    if days < 1:
        raise BadInput(f"{prices}: needs a whole {first:%A} and the day after, since the log begins on one")
    limit = f"a replay takes at most {_MOST_LOG_DAYS}" if days == _MOST_LOG_DAYS else "the prices end there"
    if washes[MOST_VISITS:] and (fitting := (washes[MOST_VISITS].day - first).days) < days:
        days, limit = max(fitting, 1), f"a replay takes at most {MOST_VISITS:,} visits"
    notes = []
    if laid_on != first:
        notes.append(
            f"The log begins on {first}, and is laid on the prices from {laid_on}. "
            "Each run keeps its weekday and time of day."
        )
    if days < log_days:
        notes.append(f"The replay covers only the first {days} of the log's {log_days} days, since {limit}.")

    # The last day's washes may be dried after midnight.
    until_s = ((first - _EPOCH).days + days) * DAY
    runs = [
        run
        for run in runs
        if run.day >= first and run.wall_s < until_s + _LONGEST_WET_S * (run.kind == "dryer")
    ]
    dryings = _dryings(runs) if site.in_use("dryer") else {}
    start, end = (at_wall_time(laid_on + timedelta(days=later), 0, site.zone) for later in (0, days + 1))
    grid = Grid(start, (end - start) // SLOT)
    data = site_keys(site, grid, co2, zone, hints) | {
        "prices": signal(feed, prices, grid, site.zone),
        "room": {"washers": len(site.in_use("washer")), "dryers": len(site.in_use("dryer"))},
        "lines": {
            f"{kind}-{number + 1}": site.machines[name].lines
            for kind in ("washer", "dryer")
            for number, name in enumerate(site.in_use(kind))
            if site.machines[name].lines
        },
        "visits": list(_visits(runs, dryings, laid_on - first, site, patience)),
    }
    return validated(Scenario, data, log), [*notes, *_assumptions(runs, len(dryings), site, patience)]


def _read(path: Path, zone: ZoneInfo, order: DateOrder | None, progress: Progress) -> list[_Run]:
    """The runs in time order."""

    def is_heading(cells: Sequence[str]) -> bool:
        meant = set(map(_HEADINGS.meant, cells))
        return {"machine", "start"} <= meant and bool(meant & {"minutes", "end"})

    table = read_table(path, is_heading, "machine,start,end or Maskin;Datum;Starttid;Minuter", progress)
    table = without_summaries(table)
    named = set(map(_HEADINGS.key, table.headings))
    keys = _HEADINGS.of(table, unneeded={"minutes", "end"} if named & {"minutes", "end"} else ())
    if not table.rows:
        raise BadInput(f"{path}: has no runs")
    texts = table.column(keys.index("start"))
    if "date" in keys:
        texts = _dated(texts, table.column(keys.index("date")))
    starts = list(_starts(table, texts, zone, order))
    if "minutes" in keys:
        minutes = numbers(table, keys.index("minutes"), Unit(1, 0, LONGEST_MINUTES)).tolist()
    else:
        minutes = list(_minutes_between(table, texts, table.column(keys.index("end")), order))
    runs: dict[tuple[str, int], _Run] = {}
    for row, cells in enumerate(table.rows):
        machine = cells[keys.index("machine")].casefold()
        kind = cells[keys.index("kind")].casefold() if "kind" in keys else _kind_in_name(table, row, machine)
        if kind not in _KINDS:
            raise table.error(row, f"kind: {kind!r:.40} is not washer or dryer")
        if not minutes[row] > 0:
            raise table.error(row, "minutes: must be a number above 0")
        wall_s, is_from_elsewhere = starts[row]
        run = _Run(
            wall_s, machine, _KINDS[kind], round(minutes[row] * MINUTE), table.lines[row], is_from_elsewhere
        )
        runs.setdefault((f"{run.kind} {machine}", run.wall_s), run)  # Joined exports repeat rows.
    return sorted(runs.values())


def _kind_in_name(table: Table, row: int, machine: str) -> str:
    kinds = {_KINDS[word] for word in re.findall(r"[^\W\d_]+", machine) if word in _KINDS}
    if len(kinds) != 1:
        cause = f"the name {machine!r:.40} does not say what kind of machine it is"
        raise table.error(row, f"{cause}; add a column kind, with washer or dryer")
    return kinds.pop()


def _dated(texts: list[str], days: list[str]) -> list[str]:
    return [text if date_in(text) else f"{day} {text}" for day, text in zip(days, texts, strict=True)]


def _minutes_between(
    table: Table, starts: list[str], ends: list[str], order: DateOrder | None
) -> Iterator[float]:
    """An end with no date is the first time after the start that the clock shows it."""
    if "" in ends:
        raise table.error(ends.index(""), "the run has no end; fill it in, or remove the row")
    dated = [end.strip() for end in _dated(ends, [date_in(start) for start in starts])]
    written = stamps(table, starts + dated, order, consecutive=False)
    (start_s, end_s), offsets_s = written.wall_s.reshape(2, -1), written.offset_s.reshape(2, -1)
    for row, length_s in enumerate((end_s - start_s - np.nan_to_num(offsets_s[1] - offsets_s[0])).tolist()):
        minutes = (length_s if dated[row] == ends[row] else length_s % DAY) / MINUTE
        if not 0 < minutes <= LONGEST_MINUTES:
            raise table.error(row, f"end: must be after the start, by at most {LONGEST_MINUTES} minutes")
        yield minutes


def _starts(
    table: Table, texts: list[str], zone: ZoneInfo, order: DateOrder | None
) -> Iterator[tuple[int, bool]]:
    """Each clock time as written, and whether it is another zone's. Only UTC is moved to the site's zone."""
    written = stamps(table, texts, order, consecutive=False)
    for wall_s, offset_s in zip(map(round, written.wall_s.tolist()), written.offset_s.tolist(), strict=True):
        if math.isnan(offset_s):
            yield wall_s, False
            continue
        ahead_s = round((local(wall_s - round(offset_s), zone).utcoffset() or timedelta()).total_seconds())
        yield (wall_s + ahead_s, False) if offset_s == 0 else (wall_s, offset_s != ahead_s)


def _priced_days(prices: Series, first: date, days: int, zone: ZoneInfo) -> tuple[date, int]:
    """The day to lay the log's first on, and how many of its days have prices then, with one to spare.

    That is its own date, unless more of the log fits from the prices' first day with the same weekday.
    """
    if not len(prices):
        return first, 0
    opens = local(int(prices.starts[0]) - 1, zone).date() + timedelta(days=1)
    closes = local(int(prices.ends[-1]), zone).date()
    choices = [first] * (first >= opens) + [opens + timedelta(days=(first - opens).days % 7)]
    return max(((day, min(days, (closes - day).days - 1)) for day in choices), key=lambda choice: choice[1])


def _dryings(runs: Sequence[_Run]) -> dict[_Run, _Run]:
    """By wash, its drying. Each dryer takes the wash that has lain wet the longest."""
    wet = deque(sorted((run for run in runs if run.kind == "washer"), key=lambda run: run.end_s))
    dryings = {}
    for drying in (run for run in runs if run.kind == "dryer"):
        while wet and wet[0].end_s < drying.wall_s - _LONGEST_WET_S:
            wet.popleft()
        if wet and wet[0].end_s <= drying.wall_s + _OVERLAP_S:
            dryings[wet.popleft()] = drying
    return dryings


def _visits(
    runs: Sequence[_Run], dryings: dict[_Run, _Run], shift: timedelta, site: Site, patience: Patience
) -> Iterator[dict[str, Any]]:
    washes = [run for run in runs if run.kind == "washer"]
    # With one shuffle, those who wait at a lower share wait at a higher one too.
    drawn = random.Random(0).sample(washes, len(washes))
    patient = set(drawn[: round(patience.share * len(washes))])
    for wash in washes:
        minute = wash.wall_s % DAY // SLOT * SLOT // MINUTE
        yield {
            "id": f"line {wash.line}",
            "arrives": iso(at_wall_time(wash.day + shift, minute, site.zone), site.zone),
            "wash": _nearest_program(wash, site),
            "dry": _nearest_program(dryings[wash], site) if wash in dryings else None,
            "patience_minutes": round(patience.hours * 60) if wash in patient else 0,
        }


def _nearest_program(run: _Run, site: Site) -> str:
    names = (name for machine in site.in_use(run.kind) for name in site.machines[machine].programs)
    return min(names, key=lambda name: abs(site.program(name).duration_s - run.length_s))


def _assumptions(runs: Sequence[_Run], paired: int, site: Site, patience: Patience) -> Iterator[str]:
    for kind in ("washer", "dryer"):
        logged, own = len({run.machine for run in runs if run.kind == kind}), len(site.in_use(kind))
        if logged > own:
            yield (
                f"The log has more {kind}s ({logged}) than the site ({own}). The site's are used, "
                "so the room seems busier than it was. Add the others to the site's file."
            )
    if any(run.is_from_elsewhere for run in runs):
        yield f"The log's UTC offsets are not those of {site.zone}. Its clock times are taken as written."
    dryer_runs = sum(run.kind == "dryer" for run in runs)
    if not dryer_runs and site.in_use("dryer"):
        yield "The log has no run of a dryer, so nothing is dried."
    if paired < dryer_runs:
        cause = "follow no wash" if site.in_use("dryer") else "have no dryer at the site"
        yield f"{dryer_runs - paired} of the {dryer_runs} dryer runs {cause}, and are left out."
    yield (
        f"{patience.share:.0%} of the visits, drawn by lot, are taken to wait up to {patience.hours:g} h. "
        "--waiting-share and --patience-hours change that."
    )
