"""The JSON that other programs send and receive, which is the same over HTTP and MQTT."""

from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from edge.control.commands import Wish
from edge.control.scheduling.situation import Situation
from edge.control.snapshot import Snapshot
from edge.domain.errors import BadInput
from edge.domain.job import PLANNED, Job
from edge.domain.orders import order_id
from edge.domain.tariff import Incentive, Limit
from edge.domain.time import SLOT, Grid, iso
from edge.files import ModelT, problems

WISH_KEYS = "machine, program and deadline"
ORDER_KEYS = "start, end, and kw or per_kwh"


def read_json(data: bytes, keys: str) -> Any:
    try:
        # This parser, unlike `json`, bounds the nesting and refuses half a surrogate pair.
        return from_json(data, allow_inf_nan=False)
    except ValueError as error:
        raise BadInput(f"Send a JSON object with {keys}. The body is not JSON: {error}") from None


def checked(model: type[ModelT], body: Any) -> ModelT:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        raise BadInput(f"Correct the request: {'; '.join(problems(error, model))}") from None


def read_wish(body: Any) -> Wish:
    wish = checked(Wish, body)
    if wish.deadline is None:
        raise BadInput("Correct the request: deadline: must be a time like 2026-01-15T18:00:00+01:00")
    return wish


def read_limit_or_incentive(body: Any) -> Limit | Incentive:
    return checked(Incentive, body) if isinstance(body, dict) and "per_kwh" in body else checked(Limit, body)


@dataclass(frozen=True)
class Quote:
    """The figures for one kWh bought now. Its price includes fees, tax and incentives."""

    price: float
    estimated: bool
    co2: float | None

    @classmethod
    def of(cls, situation: Situation) -> "Quote":
        grid = Grid(situation.now // SLOT * SLOT, 1)
        outlook, price = situation.outlook(grid), float(situation.rates(grid).buy_per_kwh[0])
        co2 = None if outlook.co2 is None else round(float(outlook.co2[0]), 1)
        return cls(round(price, 5), bool(outlook.estimated[0]), co2)


def job_json(job: Job, snapshot: Snapshot) -> dict[str, Any]:
    times = {
        "earliest": job.earliest,
        "deadline": job.deadline,
        "planned_start": job.planned_start,
        "started_at": job.started_at,
        "expected_end": job.expected_end,
        "finished_at": job.finished_at,
    }
    return {
        "id": job.id,
        "machine": job.machine,
        "program": job.program,
        "state": job.state,
        "reason": job.reason,
        **{key: time and iso(time, snapshot.site.zone) for key, time in times.items()},
        "after": job.after,
        "next": [follower.id for follower in snapshot.followers(job)],
        "confirmed": job.confirmed,
        "estimated": job.state in PLANNED and snapshot.priced_by_estimate(job),
        "origin": job.origin,
    }


def limits_json(snapshot: Snapshot) -> dict[str, Any]:
    site, origins = snapshot.site, snapshot.orders.origins

    def listed(order: Limit | Incentive) -> dict[str, Any]:
        times = {"start": iso(order.start, site.zone), "end": iso(order.end, site.zone)}
        kind = {"kind": order.kind or "request"} if isinstance(order, Limit) else {}
        name = order_id(order)
        return {"id": name} | order.model_dump() | times | kind | {"origin": origins.get(name, "config")}

    return {
        "limits": [listed(limit) for limit in site.limits if limit.end > snapshot.now],
        "incentives": [listed(incentive) for incentive in site.incentives if incentive.end > snapshot.now],
    }
