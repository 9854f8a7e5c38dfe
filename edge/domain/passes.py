"""Fixed passes: times at which a whole group of machines is one flat's."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from edge.domain.calendar import MinuteOfDay
from edge.domain.fields import Id, Label, Model
from edge.domain.time import Instant

Outcome: TypeAlias = Literal["to-come", "used", "cancelled", "no-show"]

# The key of the stored passes that still have a flat's name on them.
RECENT = "passes"


class Group(Model):
    """Machines that are booked together. Each of the `passes` is from and until, on every day."""

    name: Label
    machines: tuple[Id, ...] = Field(min_length=1, max_length=50)
    passes: tuple[tuple[MinuteOfDay, MinuteOfDay], ...] = Field(min_length=1, max_length=24)

    @field_validator("passes")
    @classmethod
    def _in_order(cls, passes: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
        if any(end - start < 30 for start, end in passes):
            raise ValueError("each pass must last 30 minutes or more, and end by 24:00, like [7, 10]")
        if any(later[0] < earlier[1] for earlier, later in pairwise(passes)):
            raise ValueError("the passes must be in order, and must not overlap")
        return passes


@dataclass(frozen=True)
class Pass:
    """A flat's pass, or its place on the waiting list for one.

    `machines` are the group's when it was booked, so a later edit of the site's file takes none away.
    `booked_at` is when the flat got this time, or joined the list for it.
    """

    id: str
    flat: str
    group: str
    machines: tuple[str, ...]
    start: Instant
    end: Instant
    booked_at: Instant
    state: Outcome | Literal["waiting"] = "to-come"
    from_waiting_list: bool = False
    was_released: bool = False  # Nothing was started in time, whether or not that counts as a no-show.

    def holds(self, now: Instant) -> bool:
        return self.state in ("to-come", "used") and now < self.end

    def clashes(self, machines: tuple[str, ...], start: Instant, end: Instant) -> bool:
        return self.start < end and start < self.end and not set(machines).isdisjoint(self.machines)


@dataclass(frozen=True)
class Hold:
    """A pass as the planning sees it. `owner` is the secret in its flat's link."""

    machines: tuple[str, ...]
    start: Instant
    end: Instant
    owner: str = field(repr=False)


# What is kept of an old pass: its start, its end, its group and its outcome, but not its flat.
OldPass: TypeAlias = tuple[Instant, Instant, str, Outcome]


def month_key(start: Instant) -> str:
    """The key of the stored old passes that began in the same month, by UTC."""
    return f"{RECENT} {datetime.fromtimestamp(start, UTC):%Y-%m}"
