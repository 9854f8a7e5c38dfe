"""What each program really draws and how long it really takes, from its last measured runs."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.control.machines.lengths import BUTTON, PANEL
from edge.control.state import RoomState
from edge.domain.job import State
from edge.domain.ledger import Run
from edge.domain.program import LONGEST_MINUTES, Program
from edge.domain.site import Site
from edge.domain.time import MINUTE
from firmware_bridge.box import Cycle

KEPT_RUNS = 12
RUNS_TO_TRUST = 3
# A run that is shorter or longer than the settings by more than this factor was something else.
_MOST_FACTOR = 3
# A wash may fill for this long after its start before its power shows it.
_FILLING_S = 20 * MINUTE
_LAG_S = 2 * MINUTE


class LearntPrograms:
    """`site` is the configured one, with the learnt programs and margins."""

    def __init__(self, site: Site, room: RoomState) -> None:
        self._configured, self._room, self.site = site, room, site
        self._runs: dict[str, list[Run]] = {name: [] for name in site.programs}
        self._unjudged: dict[str, Cycle] = {}

    def load(self) -> None:
        for name, program in self._configured.programs.items():
            self._learn(name, self._room.store.runs(name, _edition(program), KEPT_RUNS))

    def configured_s(self, name: str) -> int:
        """A program's length in the settings, or 0 if they have no such program."""
        program = self._configured.programs.get(name)
        return program.duration_s if program else 0

    def measured(self, machine: str, cycles: Sequence[Cycle], booted_at: float) -> None:
        """Takes the runs that a machine's power has shown. One waits here until its job has an outcome."""
        if not (cycle := cycles[-1] if cycles else self._unjudged.pop(machine, None)):
            return
        start, end = round(booted_at + cycle.start_s), round(booted_at + cycle.end_s)
        jobs = [job for job in self._room.jobs.values() if job.machine == machine]
        jobs = [job for job in jobs if start - _FILLING_S <= (job.started_at or 0) < end]
        # A cycle with a second start inside it may be two loads, or a run that was tried again.
        if (
            len(jobs) != 1
            or (started_at := (job := jobs[0]).started_at or 0) > start + _LAG_S
            or cycle.cut_off
        ):
            return
        if job.state is State.RUNNING:
            self._unjudged[machine] = cycle
        elif job.state is State.FINISHED:
            kw = (0.0,) * max(round((start - started_at) / MINUTE), 0) + cycle.kw
            if job.id not in self._room.entries and abs((job.finished_at or 0) - end) <= MINUTE:
                self._room.put(replace(job, profile=Program(name=job.profile.name, step_minutes=1, kw=kw)))
            if job.origin not in (BUTTON, PANEL):  # Only there has a resident said which program it was.
                self._add(job.program, job.id, kw)

    def _add(self, name: str, job_id: str, kw: Sequence[float]) -> None:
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
