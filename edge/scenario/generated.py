"""Generated scenarios of the kinds that real rooms meet. The same seed gives the same case."""

import random
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.domain.errors import BadInput
from edge.domain.examples import DRYINGS, WASHES
from edge.domain.program import Program
from edge.domain.time import HOUR, MINUTE, SLOT, Grid, Instant, iso, parse_instant
from edge.feeds.feed import Feed, FeedError
from edge.feeds.generated import GeneratedCo2, GeneratedPrices
from edge.scenario import Scenario

ZONE = ZoneInfo("Europe/Stockholm")
_QUARTER = 15 * MINUTE
_CARRY_MINUTES = 5


def evening(pairs: int, seed: int = 0, interval_minutes: int = 60, chained: bool = True) -> Scenario:
    """Each pair of machines is used once, from the late afternoon on, under a monthly peak charge."""
    rng, start = random.Random(seed), parse_instant("2026-01-08T15:00:00+01:00")
    programs = {name: _roughened(program, rng) for name, program in (WASHES | DRYINGS).items()}
    jobs: list[dict[str, Any]] = []
    for number in range(1, pairs + 1):
        wash, dry = rng.choice(list(WASHES)), rng.choice(list(DRYINGS))
        arrival, slack_s = start + rng.randrange(42) * SLOT, rng.randrange(12, 66) * SLOT
        washed = arrival + programs[wash].duration_s
        dried = washed + _CARRY_MINUTES * MINUTE + programs[dry].duration_s
        link = {"after": f"wash-{number}", "min_gap_minutes": _CARRY_MINUTES, "max_gap_minutes": 120}
        jobs.append(_job("wash", number, wash, arrival, washed + slack_s))
        jobs.append(_job("dry", number, dry, washed, dried + slack_s) | (link if chained else {}))
    grid = Grid(start, 14 * HOUR // _QUARTER, _QUARTER)
    feeds: dict[str, Feed] = {"prices": GeneratedPrices(ZONE, seed), "co2": GeneratedCo2(ZONE, seed)}
    series = {name: signal(feed, name, grid, ZONE) for name, feed in feeds.items()}
    peak = {"period": "month", "interval_minutes": interval_minutes, "fee_per_kw": 6.0}
    frame = {"timezone": ZONE, "currency": "EUR", "start": iso(start, ZONE), "end": iso(grid.end, ZONE)}
    tariff = {"energy_fee": 0.05, "peaks": [peak]}
    return Scenario.model_validate(frame | series | {"tariff": tariff, "programs": programs, "jobs": jobs})


def _roughened(program: Program, rng: random.Random) -> Program:
    """Measured profiles are never flat, and flat ones would tie far more often than real ones do."""
    kw = tuple(round(kw * rng.uniform(0.9, 1.1), 3) for kw in program.profile().tolist())
    return Program(step_minutes=SLOT // MINUTE, kw=kw)


def _job(step: str, number: int, program: str, earliest: Instant, deadline: Instant) -> dict[str, Any]:
    names = {"id": f"{step}-{number}", "machine": f"{step}er-{number}", "program": program}
    return names | {"earliest": iso(earliest, ZONE), "deadline": iso(deadline, ZONE)}


def signal(feed: Feed, source: object, grid: Grid, zone: ZoneInfo) -> dict[str, Any]:
    """A feed's values on the grid, as a scenario writes a series."""
    try:
        values = feed.fetch(grid.start, grid.end).at(grid.times())
    except FeedError as error:
        raise BadInput(str(error)) from None
    if len(missing := grid.times()[np.isnan(values)]):
        raise BadInput(f"{source}: has no value for {iso(int(missing[0]), zone)}; it must cover all the days")
    return {"start": iso(grid.start, zone), "step_minutes": grid.slot_s // MINUTE, "values": values.tolist()}
