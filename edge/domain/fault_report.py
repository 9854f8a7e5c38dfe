"""What residents have said is wrong with a machine. It stands until the caretaker has seen to it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from edge.domain.time import Instant

Choice: TypeAlias = Literal["no-start", "stops", "leak", "door", "poor-result", "other"]
CHOICES: tuple[Choice, ...] = get_args(Choice)


@dataclass(frozen=True)
class FaultReport:
    """`time` is when it was first reported, and `count` how often."""

    machine: str
    choice: Choice
    time: Instant
    count: int = 1
