"""The pauses between a running job's energy phases, which are fixed in its profile when it starts."""

from collections.abc import Iterator, Sequence

from edge.domain.job import Job, State
from edge.domain.program import Program
from edge.domain.time import MINUTE, Instant
from edge.planning.problem import Shape


def as_planned(profile: Program, shape: Shape, slot_s: int) -> Program:
    ends = [0, *(offset + length for offset, length in shape.phases)]
    return _with(
        profile, [(offset - end) * slot_s for (offset, _), end in zip(shape.phases, ends, strict=False)]
    )


def is_paused(job: Job, now: Instant) -> bool:
    return job.state is State.RUNNING and any(start <= now < end for start, end in _pauses(job))


def has_pause_ahead(job: Job, now: Instant) -> bool:
    return any(max(start, now) < end for start, end in _pauses(job))


def cut_short(job: Job, now: Instant) -> Program:
    """The job's profile with no pausing from now on."""
    return _with(job.profile, [min(max(now, start), end) - start for start, end in _pauses(job)])


def _pauses(job: Job) -> Iterator[tuple[Instant, Instant]]:
    time = job.started_at or 0
    for phase in job.profile.phases or ():
        yield time, (time := time + phase.min_pause_minutes * MINUTE)
        time += phase.minutes * MINUTE


def _with(profile: Program, pauses_s: Sequence[int]) -> Program:
    if not profile.phases:
        return profile
    phases = tuple(
        phase.model_copy(update={"min_pause_minutes": pause_s // MINUTE, "max_pause_minutes": None})
        for phase, pause_s in zip(profile.phases, pauses_s, strict=True)
    )
    return Program(name=profile.name, phases=phases)
