"""Machines whose measured runs have grown longer or hungrier, as with a blocked filter or a scaled heater."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge.domain.ledger import Run
from edge.domain.site import Site
from edge.store.store import Store

RECENT_RUNS = 8
LEAST_EARLIER_RUNS = 12
_LEAST_GROWTH = 0.2


@dataclass(frozen=True)
class Growth:
    """The medians of one program on one machine."""

    machine: str
    program: str
    unit: Literal["minutes", "kwh"]
    earlier: float
    recent: float


@dataclass(frozen=True)
class Wear:
    """`compared` are the machines that have enough measured runs of some program."""

    growths: list[Growth]
    compared: set[str]


def read_wear(store: Store, site: Site) -> Wear:
    growths, compared = list[Growth](), set[str]()
    for machine in site.machines:
        by_program = defaultdict(list)
        for run in store.runs_of(machine):
            by_program[run.program].append(run)
        for program, runs in by_program.items():
            # A program whose settings were edited may be another program under the same name.
            alike = [run for run in runs if run.edition == runs[-1].edition]
            if len(alike) >= RECENT_RUNS + LEAST_EARLIER_RUNS:
                compared.add(machine)
                growths += _growths(machine, program, alike)
    return Wear(growths, compared)


def _growths(machine: str, program: str, runs: Sequence[Run]) -> Iterator[Growth]:
    figures: dict[Literal["minutes", "kwh"], list[float]] = {
        "minutes": [len(run.kw) for run in runs],
        "kwh": [sum(run.kw) / 60 for run in runs],
    }
    for unit, values in figures.items():
        earlier, recent = values[:-RECENT_RUNS], values[-RECENT_RUNS:]
        # Loads differ, so most recent runs must also lie above most earlier ones.
        stands_out = np.quantile(recent, 0.25) > np.quantile(earlier, 0.85)
        if stands_out and np.median(recent) >= (1 + _LEAST_GROWTH) * np.median(earlier):
            yield Growth(machine, program, unit, float(np.median(earlier)), float(np.median(recent)))
