"""A place in line for the next free machine of a kind."""

from dataclasses import dataclass

from edge.domain.time import Instant


@dataclass(frozen=True)
class Ticket:
    """Once it is called, `machine` is kept for it until `kept_until`."""

    number: int
    kind: str
    joined_at: Instant
    owner: str | None = None
    machine: str | None = None
    kept_until: Instant | None = None
