"""A job as a row of `jobs`, which release 0.1.0 must be able to read for good, and a row of `job_extras`.

That release crashes on a column, a state, a reason or a key of `profile` that it does not know. Later fields
of `Job` and later reasons therefore go in `job_extras`, as JSON. A new field needs only a default.
"""

import hashlib
import json
from dataclasses import fields, replace
from functools import cache, lru_cache
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from edge.domain.job import Job, Reason, State
from edge.domain.program import Program

COLUMNS = [
    "id",
    "machine",
    "program",
    "profile",
    "state",
    "origin",
    "created_at",
    "earliest",
    "deadline",
    "choices",
    "after",
    "min_gap_s",
    "max_gap_s",
    "priority",
    "planned_start",
    "due_since",
    "started_at",
    "finished_at",
    "confirmed",
    "reason",
    "owner",
    "request_id",
    "margin_s",
]
_FIRST_REASONS = [
    "press-start",
    "unsure",
    "unconfirmed",
    "never-started",
    "never-loaded",
    "withdrawn",
    "leader-cancelled",
    "out-of-order",
    "machine-gone",
    "restored",
]


def row(job: Job) -> dict[str, Any]:
    return {name: getattr(job, name) for name in COLUMNS} | {
        "profile": job.profile.model_dump_json(exclude_defaults=True),
        "choices": json.dumps(job.choices),
        "after": json.dumps(job.after),
        "reason": _first_release_reason(job),
    }


def extras_row(job: Job) -> dict[str, Any] | None:
    """None if the row of `jobs` says it all."""
    extras = {
        field.name: _adapter(field.name).dump_python(value, mode="json")
        for field in fields(job)
        if field.name not in COLUMNS and (value := getattr(job, field.name)) != field.default
    }
    if job.reason != _first_release_reason(job):
        extras["reason"] = job.reason
    return {"job": job.id, "row_digest": _digest(row(job)), "fields": json.dumps(extras)} if extras else None


def read_row(cells: tuple[Any, ...]) -> tuple[Job, str]:
    """The job without its extras, and the digest that they must have in order to belong to it."""
    stored = dict(zip(COLUMNS, cells, strict=True))
    parsed = {
        "profile": _program(stored["profile"]),
        "state": State(stored["state"]),
        "reason": None if stored["reason"] is None else Reason(stored["reason"]),
        "choices": _adapter("choices").validate_json(stored["choices"]),
        "after": _adapter("after").validate_json(stored["after"]),
        "confirmed": bool(stored["confirmed"]),
    }
    return Job(**stored | parsed), _digest(stored)


def read_extras_row(cells: tuple[Any, ...]) -> tuple[str, dict[str, Any]]:
    """The digest and the fields. A field or a reason from a later release is passed over."""
    _, digest, text = cells
    if not isinstance(extras := json.loads(text), dict):
        raise TypeError("the fields are not a JSON object")
    known = {field.name for field in fields(Job)} - set(COLUMNS)
    if extras.get("reason") in list(Reason):
        known.add("reason")
    return digest, {
        name: _adapter(name).validate_json(json.dumps(extras[name]), strict=True)
        for name in known & extras.keys()
    }


def with_extras(job: Job, extras: dict[str, Any] | None) -> Job:
    try:
        return replace(job, **extras) if extras else job
    except ValueError:  # They contradict the row of `jobs`, which is the one to trust.
        return job


def _first_release_reason(job: Job) -> Reason | None:
    if job.reason is None or job.reason in _FIRST_REASONS:
        return job.reason
    # For this reason, 0.1.0 tells the resident to look at the machine.
    return Reason.UNCONFIRMED if job.state is State.FAILED else None


def _digest(cells: dict[str, Any]) -> str:
    """Changes when 0.1.0 changes the job, which outdates its extras. Forgetting the link does not count."""
    compared = (cells | {"owner": None}).values()
    numbers_alike = [float(one) if isinstance(one, int | float) else one for one in compared]
    return hashlib.sha256(json.dumps(numbers_alike).encode()).hexdigest()[:16]


@cache
def _adapter(field: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(Job, include_extras=True)[field])


@lru_cache(maxsize=64)
def _program(text: str) -> Program:
    """Weeks of jobs share a few profiles."""
    return Program.model_validate_json(text)
