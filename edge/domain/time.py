"""Instants, slots and clocks.

An instant is whole seconds since the Unix epoch, so arithmetic never meets daylight saving.
The site's zone matters only where a person or a tariff names a time of day.
"""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Protocol, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Instant: TypeAlias = int
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

MINUTE = 60
HOUR = 3600
DAY = 86400
SLOT = 5 * MINUTE


def parse_instant(text: str) -> Instant:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a time like 2026-01-15T18:00:00+01:00") from None
    if moment.tzinfo is None:
        raise ValueError(f"{text!r} has no UTC offset; write it like 2026-01-15T18:00:00+01:00")
    if not 1971 <= moment.year <= 2200:
        raise ValueError(f"{text!r} is not between the years 1971 and 2200")
    return int(moment.timestamp())


def local(instant: Instant, zone: ZoneInfo) -> datetime:
    return datetime.fromtimestamp(instant, zone)


def iso(instant: Instant, zone: ZoneInfo) -> str:
    return local(instant, zone).isoformat()


def at_wall_time(day: date, minute: int, zone: ZoneInfo) -> Instant:
    """When the wall clock shows that minute of that day.

    A skipped time moves on by the skip (02:30 becomes 03:30). A repeated time is its first occurrence.
    """
    return int((datetime.combine(day, time(), zone) + timedelta(minutes=minute)).timestamp())


def next_wall_time(after: Instant, minute: int, zone: ZoneInfo) -> Instant:
    """The first time later than `after` that the wall clock shows that minute of the day."""
    today = local(after, zone).date()
    instant = at_wall_time(today, minute, zone)
    return instant if instant > after else at_wall_time(today + timedelta(days=1), minute, zone)


def day_start(instant: Instant, zone: ZoneInfo, days_later: int = 0) -> Instant:
    return at_wall_time(local(instant, zone).date() + timedelta(days=days_later), 0, zone)


def month_start(instant: Instant, zone: ZoneInfo, months_later: int = 0) -> Instant:
    moment = local(instant, zone)
    year, month = divmod(moment.year * 12 + moment.month - 1 + months_later, 12)
    return at_wall_time(date(year, month + 1, 1), 0, zone)


class Spoken(str):
    """A time as text, which keeps its instant so that a page can write it in another language."""

    instant: Instant


def spoken(instant: Instant, now: Instant, zone: ZoneInfo) -> str:
    """A time for a sentence: 18:00 within the coming day, and with its date beyond that."""
    text = Spoken(
        local(instant, zone).strftime("%H:%M" if abs(instant - now) < 20 * HOUR else "%Y-%m-%d %H:%M")
    )
    text.instant = instant
    return text


@dataclass(frozen=True)
class Grid:
    """Equal slots, of which slot 0 begins at `start`."""

    start: Instant
    slots: int
    slot_s: int = SLOT

    @property
    def end(self) -> Instant:
        return self.time(self.slots)

    @property
    def slot_hours(self) -> float:
        return self.slot_s / HOUR

    def time(self, slot: int) -> Instant:
        return self.start + slot * self.slot_s

    def times(self) -> Ints:
        return self.start + self.slot_s * np.arange(self.slots, dtype=np.int64)

    def floor(self, instant: Instant) -> int:
        return (instant - self.start) // self.slot_s

    def ceil(self, instant: Instant) -> int:
        return -((self.start - instant) // self.slot_s)

    def touched(self, start: Instant, end: Instant) -> slice:
        """The slots that any part of the span falls in."""
        return slice(max(0, self.floor(start)), max(0, self.ceil(end)))


class Clock(Protocol):
    def now(self) -> Instant: ...

    def monotonic(self) -> float:
        """Seconds on a clock that is never set."""

    def boot_id(self) -> str:
        """Changes when `monotonic` begins anew."""

    def synchronized(self) -> bool:
        """Whether a time source, such as NTP, confirms `now`."""


@dataclass
class ManualClock:
    """A clock that moves only when told to, for the demo, replays and tests."""

    time: Instant
    elapsed_s: float = 0.0
    boot: str = "first"

    def now(self) -> Instant:
        return self.time

    def monotonic(self) -> float:
        return self.elapsed_s

    def boot_id(self) -> str:
        return self.boot

    def synchronized(self) -> bool:
        return False

    def advance(self, seconds: int) -> None:
        self.time += seconds
        self.elapsed_s += seconds
