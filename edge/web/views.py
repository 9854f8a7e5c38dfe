"""Jobs and the room as JSON."""

from typing import Any

from edge.control.snapshot import Snapshot
from edge.domain.job import PLANNED, Job
from edge.domain.orders import order_id
from edge.domain.tariff import Incentive, Limit
from edge.domain.time import iso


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


def state_json(snapshot: Snapshot) -> dict[str, Any]:
    site = snapshot.site
    return {
        "now": iso(snapshot.now, site.zone),
        "site": {"id": site.id, "name": site.name, "timezone": site.zone.key},
        "currency": site.currency,
        "simulated": site.simulated,
        "notices": [vars(notice) for notice in snapshot.notices],
        "machines": [
            {
                "id": view.id,
                "name": site.machine_name(view.id),
                "kind": site.machines[view.id].kind,
                "state": view.state,
                "programs": site.machines[view.id].programs,
                "job": view.job and view.job.id,
            }
            for view in snapshot.machines.values()
        ],
        "jobs": [job_json(job, snapshot) for job in snapshot.jobs],
    }
