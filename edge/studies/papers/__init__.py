"""The papers' experiments, rebuilt. Each module has `run(inputs, tick) -> Study`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from edge.domain.time import MINUTE, Grid, Instant, at_wall_time, day_start, iso, local, parse_instant
from edge.feeds.feed import Feed
from edge.feeds.file import Co2FileFeed, PriceFileFeed, read_prices
from edge.feeds.generated import GeneratedCo2, GeneratedPrices
from edge.scenario import Scenario
from edge.scenario.generated import ZONE, signal

Tick: TypeAlias = Callable[[float], None]
Row: TypeAlias = dict[str, str | float | None]

MADE_UP_PROGRAMS = "The programs are made up: the paper's are not published."


@dataclass(frozen=True)
class Study:
    title: str
    rows: list[Row]
    method: str
    remarks: tuple[str, ...] = (MADE_UP_PROGRAMS,)
    html: str = ""  # A page that draws it, where there is one.


@dataclass(frozen=True)
class Inputs:
    """The papers' fees are in euros, so the prices must be too. `most_days` cuts a study short."""

    prices: Path | None = None
    co2: Path | None = None
    most_days: int = 31
    building: Path | None = None

    @cached_property
    def start(self) -> Instant:
        """The first whole day of the prices."""
        if self.prices is None:
            return parse_instant("2022-04-01T00:00:00+02:00")
        return day_start(int(read_prices(self.prices, ZONE).series.starts[0]) - 1, ZONE, 1)

    @property
    def generated(self) -> list[str]:
        return [name for name, path in (("prices", self.prices), ("CO2 figures", self.co2)) if path is None]

    def at(self, day: int, hour: float) -> str:
        midnight = day_start(self.start, ZONE, day)
        return iso(at_wall_time(local(midnight, ZONE).date(), round(hour * 60), ZONE), ZONE)

    def signals(self, first_day: int, days: int) -> dict[str, Any]:
        start, end = (day_start(self.start, ZONE, day) for day in (first_day, first_day + days))
        grid = Grid(start, (end - start) // (15 * MINUTE), 15 * MINUTE)
        prices, co2 = self._feeds
        series = {"prices": signal(prices, self.prices, grid, ZONE), "co2": signal(co2, self.co2, grid, ZONE)}
        return series | {"start": iso(start, ZONE), "end": iso(end, ZONE)}

    def scenario(self, first_day: int, days: int, **keys: Any) -> Scenario:
        return Scenario.model_validate(
            {"timezone": ZONE, "currency": "EUR"} | self.signals(first_day, days) | keys
        )

    @cached_property
    def _feeds(self) -> tuple[Feed, Feed]:
        return (
            PriceFileFeed(self.prices, "EUR", ZONE) if self.prices else GeneratedPrices(ZONE),
            Co2FileFeed(self.co2, ZONE) if self.co2 else GeneratedCo2(ZONE),
        )


def saved_percent(before: float, after: float) -> float | None:
    return 100 * (before - after) / before if before > 0 else None
