"""Small scenarios, written as the files are."""

from datetime import datetime, timedelta

from edge.domain.site import Preferences
from edge.domain.time import iso
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.scenario import Scenario

START = "2026-01-15T08:00:00+01:00"
EXACT = Effort(seconds=60, moves_per_job=3, nodes=10**6)


def at(hours, start=START):
    return (datetime.fromisoformat(start) + timedelta(hours=hours)).isoformat()


def series(values, step_minutes=60, start=START):
    return {"start": start, "step_minutes": step_minutes, "values": list(values)}


def job(name, earliest=0, deadline=4, program="hour", start=START, **more):
    window = {"earliest": at(earliest, start), "deadline": at(deadline, start)}
    return {"id": name, "machine": f"machine-{name}", "program": program, **window, **more}


def raw(prices, jobs, step_minutes=60, start=START, **more):
    return {
        "timezone": "Europe/Stockholm",
        "currency": "EUR",
        "start": start,
        "end": at(len(prices) * step_minutes / 60, start),
        "slot_minutes": 15,
        "prices": series(prices, step_minutes, start),
        "programs": {"hour": {"minutes": 60, "kwh": 2}},
        "jobs": jobs,
        **more,
    }


def planned(data, effort=EXACT):
    scenario = Scenario.model_validate(data)
    preferences = Preferences(objective=scenario.objective, co2_weight=scenario.co2_weight)
    return make_plan(scenario.problem(), preferences, effort)


def starts(plan):
    """Each job's start, on the wall clock."""
    zone = Scenario.model_validate(raw([1], [])).timezone
    return {name: iso(plan.start(name), zone)[11:16] for name in plan.placements}
