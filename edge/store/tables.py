"""What a readable row of each table is, and what it is read as."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, Generic, TypeAlias, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from edge.domain.job import Event
from edge.domain.ledger import Entry, Run
from edge.domain.orders import Orders
from edge.domain.signals import Signal
from edge.domain.tariff import Tariff
from edge.domain.tariff_history import TARIFF_HISTORY, TariffHistory
from edge.domain.time import DAY
from edge.store import job_rows

T = TypeVar("T")
Row: TypeAlias = tuple[Any, ...]

_LAST_TIME = 7_400_000_000  # In 2204. No input may name a year after 2200.
_LARGEST = 1e12

# Conditions in SQL on the cell {0}, so that sums can use them too.
_TEXT = "typeof({0}) = 'text'"
_FLAG = "{0} IN (0, 1)"
_TIME = f"typeof({{0}}) = 'integer' AND {{0}} BETWEEN 0 AND {_LAST_TIME}"
_NUMBER = f"{{0}} BETWEEN -{_LARGEST} AND {_LARGEST}"

_Time = Annotated[int, Field(strict=True, ge=0, le=_LAST_TIME)]
_Number = Annotated[float, Field(strict=True, ge=-_LARGEST, le=_LARGEST)]


def _or_null(condition: str) -> str:
    return f"{{0}} IS NULL OR {condition}"


@dataclass(frozen=True)
class Table(Generic[T]):
    """`conditions` has one for each column, and the first column is the one that a row is known by.

    `decode` gets only rows that meet them, and raises ValueError or TypeError for what SQL cannot see.
    `label` and `consequence` are for the caretaker's notice.
    """

    name: str
    label: str
    conditions: dict[str, str]
    decode: Callable[[Row], T]
    consequence: str = "Nothing needs to be done."

    @property
    def key(self) -> str:
        return next(iter(self.conditions))

    @cached_property
    def selection(self) -> str:
        return ", ".join(f"[{column}]" for column in self.conditions)

    @cached_property
    def sound(self) -> str:
        """The SQL condition on a whole row."""
        return " AND ".join(f"({one.format(f'[{column}]')})" for column, one in self.conditions.items())

    def name_of(self, row: Row) -> str:
        key = row[0] if isinstance(row[0], str) and row[0].isprintable() else ascii(row[0])
        return f"{self.label} {key:.40}"

    def as_text(self, row: Row) -> str:
        """The cells as a Python literal, without the secret of a job's link, which may not be kept."""
        return ascii({name: cell for name, cell in zip(self.conditions, row, strict=True) if name != "owner"})


class _Shape(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _Bill(_Shape):
    cost: _Number
    energy_kwh: _Number


class _MonthTotals(_Shape):
    currency: str
    jobs: int
    saved: _Number
    with_control: _Bill
    energy_kwh_by_machine: dict[str, _Number]


class _Site(_Shape):
    id: str
    name: str
    timezone: ZoneInfo
    currency: str
    tariff: Tariff
    simulated: bool
    language: str = "en"
    machines: int = 0
    bill_flats: bool = False


# Release 0.1.0 reads these values of `memory` too, so their shapes must stay. In particular its `Orders`
# refuses a key that it does not know: store anything new under a key of its own.
_MEMORY_SHAPES: dict[str, Any] = {
    "last_tick": _Time,
    "orders": Orders,
    "holds": dict[str, tuple[str, _Number]],
    "timed": tuple[_Number, list[str]],
    "repaired": tuple[_Time, str],
    "site": _Site,
} | {TARIFF_HISTORY: TariffHistory}


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


def _json(text: str, shape: Any) -> Any:
    """The plain JSON value, once it is known to have that shape."""
    value = json.loads(text)
    _adapter(shape).validate_python(value)
    return value


def _memory(row: Row) -> Any:
    key, text = row
    return _json(text, _MEMORY_SHAPES[key] | None if key in _MEMORY_SHAPES else Any)


def _run(row: Row) -> Run:
    job, program, edition, kw = row
    return Run(job, program, edition, tuple(_json(kw, list[_Number])))


def _entry(row: Row) -> Entry:
    return Entry(*row[:-1], estimated=bool(row[-1]))  # type: ignore[misc]


_JOB_CONDITIONS = (
    dict.fromkeys(job_rows.COLUMNS, _TEXT)
    | dict.fromkeys(["reason", "owner", "request_id"], _or_null(_TEXT))
    | dict.fromkeys(["created_at", "earliest", "deadline", "min_gap_s", "margin_s"], _TIME)
    | dict.fromkeys(["planned_start", "due_since", "started_at", "finished_at", "max_gap_s"], _or_null(_TIME))
    | {"priority": _NUMBER, "confirmed": _FLAG}
)
JOBS = Table(
    "jobs", "job", _JOB_CONDITIONS, job_rows.read_row, "If its load is still in a machine, start it again."
)
JOB_EXTRAS = Table(
    "job_extras",
    "detail of job",
    dict.fromkeys(["job", "row_digest", "fields"], _TEXT),
    job_rows.read_extras_row,
)
EVENTS = Table(
    "events",
    "event at",
    {"time": _TIME, "kind": _TEXT, "machine": _or_null(_TEXT), "job": _or_null(_TEXT), "detail": _TEXT},
    lambda row: Event(*row),
)
LEDGER = Table(
    "ledger",
    "cost of job",
    {"job": _TEXT}
    | dict.fromkeys(["energy_kwh", "cost", "emission_kg"], _NUMBER)
    | {"at_once_start": _TIME, "at_once_cost": _NUMBER, "at_once_emission_kg": _NUMBER, "estimated": _FLAG},
    _entry,
    "The month's report may lack that run.",
)
RUNS = Table("runs", "power curve of job", dict.fromkeys(["job", "program", "edition", "kw"], _TEXT), _run)
MONTHS: Table[dict[str, Any]] = Table(
    "months",
    "summary of",
    {"month": _TEXT, "totals": _TEXT},
    lambda row: _json(row[1], _MonthTotals),
    "That month has no report.",
)
MEMORY = Table(
    "memory",
    "setting",
    {"key": _TEXT, "value": _TEXT},
    _memory,
    "Check the limits, the flats and the out-of-order marks on the caretaker's page.",
)
LOAD: Table[Row] = Table(
    "load", "load at", {"start": _TIME, "kw": _NUMBER, "other_kw": _or_null(_NUMBER)}, tuple
)
FLOWS: Table[Row] = Table(
    "flows", "device's power at", {"start": _TIME, "device": _TEXT, "kw": _NUMBER}, tuple
)
_SIGNAL_CONDITIONS = {
    "start": _TIME,
    "end": f"{_TIME} AND {{0}} - start BETWEEN 1 AND {32 * DAY}",
    "value": _NUMBER,
    "unit": _TEXT,
    "source": _TEXT,
    "estimated": _FLAG,
}
SIGNALS: dict[Signal, Table[Row]] = {
    signal: Table(signal, f"value of {signal} at", _SIGNAL_CONDITIONS, tuple) for signal in get_args(Signal)
}
TABLES: list[Table[Any]] = [
    JOBS,
    JOB_EXTRAS,
    MEMORY,
    LEDGER,
    MONTHS,
    RUNS,
    EVENTS,
    LOAD,
    FLOWS,
    *SIGNALS.values(),
]
