"""What each program really draws and how long it really takes, from its last measured runs."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.control.state import RoomState
from edge.domain.ledger import Run
from edge.domain.program import LONGEST_MINUTES, Program
from edge.domain.site import Site
from edge.domain.time import MINUTE

KEPT_RUNS = 12
RUNS_TO_TRUST = 3
# A run that is shorter or longer than the settings by more than this factor was something else.
_MOST_FACTOR = 3


class LearntPrograms:
    """`site` is the configured one, with the learnt programs and margins."""

    def __init__(self, site: Site, room: RoomState) -> None:
        self._configured, self._room, self.site = site, room, site
        self._runs: dict[str, list[Run]] = {}
        for name, program in site.programs.items():
            self._learn(name, room.store.runs(name, _edition(program), KEPT_RUNS))

    def add(self, name: str, job_id: str, kw: Sequence[float]) -> None:
        """`kw` is the mean power in each minute from the start signal to the end."""
        program = self._configured.programs.get(name)
        if program is None or program.phases or not 0 < len(kw) <= LONGEST_MINUTES:
            return
        if 1 / _MOST_FACTOR <= len(kw) * MINUTE / program.duration_s <= _MOST_FACTOR:
            run = Run(job_id, name, _edition(program), tuple(round(one, 3) for one in kw))
            self._room.add_run(run)
            self._learn(name, [*self._runs[name], run][-KEPT_RUNS:])

    def _learn(self, name: str, runs: list[Run]) -> None:
        self._runs[name], program = runs, self._configured.programs[name]
        if not runs:
            return
        if len(runs) >= RUNS_TO_TRUST:
            program = Program(name=program.name, step_minutes=1, kw=_typical_kw(runs))
        margin_s = max(max(len(run.kw) for run in runs) * MINUTE - program.duration_s, 0)
        if len(runs) >= RUNS_TO_TRUST:  # More than this was two loads with no pause between.
            margin_s = min(margin_s, program.duration_s // 2)
        self.site = replace(
            self.site,
            programs=self.site.programs | {name: program},
            margins_s=self.site.margins_s | {name: margin_s},
        )


def _typical_kw(runs: Sequence[Run]) -> tuple[float, ...]:
    """The run of middle length, at the mean energy. A mean of all would smear out the heater's peak."""
    middle = np.array(sorted(runs, key=lambda run: len(run.kw))[len(runs) // 2].kw)
    return tuple((middle * np.mean([sum(run.kw) for run in runs]) / (middle.sum() or 1)).round(3).tolist())


def _edition(program: Program) -> str:
    """Changes with the program's figures in the settings, so that editing them starts the learning anew."""
    return hashlib.sha256(program.model_dump_json(exclude={"name"}, exclude_none=True).encode()).hexdigest()[
        :8
    ]
