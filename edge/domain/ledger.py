"""What one finished job used, compared with the same run started at once."""

from dataclasses import dataclass

from edge.domain.time import Instant


@dataclass(frozen=True)
class Entry:
    """A finished job's figures. Costs cover energy only, since a peak charge belongs to the whole month."""

    job: str
    energy_kwh: float
    cost: float
    emission_kg: float
    at_once_start: Instant
    at_once_cost: float
    at_once_emission_kg: float
    estimated: bool


@dataclass(frozen=True)
class Run:
    """A job's measured power in each minute. `edition` stands for the program's figures in the settings."""

    job: str
    program: str
    edition: str
    kw: tuple[float, ...]
