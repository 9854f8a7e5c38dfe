"""The JSON API."""

import json
from functools import lru_cache
from typing import Any

from flask import Blueprint, Response, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import Field

from edge.control.api_json import (
    OFFERS_KEYS,
    ORDER_KEYS,
    WISH_KEYS,
    Joining,
    checked,
    job_json,
    limits_json,
    offers_json,
    outcome_json,
    queue_json,
    read_json,
    read_limit_or_incentive,
    read_untimed_wish,
    read_wish,
    ticket_json,
)
from edge.control.commands import (
    Cancel,
    Charge,
    ChargeNow,
    Command,
    Empty,
    Impose,
    JoinQueue,
    LeaveQueue,
    Lift,
    Request,
)
from edge.control.snapshot import Snapshot
from edge.domain.errors import BadInput
from edge.domain.fields import Model, Time
from edge.domain.job import Job
from edge.domain.queue import Ticket
from edge.web.backend import Backend, action_on
from edge.web.charging import charger_view
from edge.web.views import charger_json, state_json


class _Target(Model):
    kwh: float = Field(gt=0, lt=1000, strict=True)
    departure: Time


def api(backend: Backend) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api/v1")

    def reply(job: Job) -> dict[str, Any]:
        return job_json(job, backend.command_queue.snapshot)

    def outcome(command: Command) -> dict[str, Any]:
        before = backend.command_queue.snapshot
        return outcome_json(backend.send(command), before, backend.command_queue.snapshot)

    @lru_cache(maxsize=1)
    def state_text(snapshot: Snapshot) -> str:
        """One reply serves every client until the next tick."""
        return json.dumps(state_json(snapshot))

    @routes.errorhandler(BadInput)
    def unreadable(error: BadInput) -> ResponseReturnValue:
        return {"error": str(error)}, 400

    @routes.get("/state")
    def state() -> ResponseReturnValue:
        return Response(state_text(backend.command_queue.snapshot), mimetype="application/json")

    @routes.post("/jobs")
    def create() -> ResponseReturnValue:
        job = outcome(Request(read_wish(read_json(request.get_data(), WISH_KEYS)), "api"))
        return job, 201, {"Location": url_for(".job", job_id=job["id"])}

    @routes.post("/offers")
    def offers() -> ResponseReturnValue:
        backend.require_ticking()
        wish = read_untimed_wish(read_json(request.get_data(), OFFERS_KEYS))
        return offers_json(backend.command_queue.snapshot, wish)

    @routes.get("/queue")
    def queue() -> ResponseReturnValue:
        return queue_json(backend.command_queue.snapshot)

    @routes.post("/queue")
    def join() -> ResponseReturnValue:
        kind = checked(Joining, read_json(request.get_data(), "kind")).kind
        ticket = backend.command_queue.send(JoinQueue(kind))
        assert isinstance(ticket, Ticket)
        return ticket_json(ticket, backend.command_queue.snapshot), 201

    @routes.delete("/queue/<int(max=99):number>")
    def leave(number: int) -> ResponseReturnValue:
        backend.command_queue.send(LeaveQueue(number))
        return queue_json(backend.command_queue.snapshot)

    @routes.post("/machines/<machine>/emptied")
    def emptied(machine: str) -> ResponseReturnValue:
        backend.require_machine(machine)
        job = backend.command_queue.send(Empty(machine))
        return {"job": reply(job) if isinstance(job, Job) else None}

    @routes.get("/jobs/<job_id>")
    def job(job_id: str) -> ResponseReturnValue:
        return reply(backend.job(job_id))

    @routes.delete("/jobs/<job_id>")
    def cancel(job_id: str) -> ResponseReturnValue:
        return reply(backend.send(Cancel(job_id)))

    @routes.post("/jobs/<job_id>/<any(start, loaded, confirm):action>")
    def act(job_id: str, action: str) -> ResponseReturnValue:
        return outcome(action_on(job_id, action, request.args.get("machine")))

    @routes.route("/chargers/<charger>/charge", methods=["POST", "DELETE"])
    def charge(charger: str) -> ResponseReturnValue:
        charger_view(backend.command_queue.snapshot, charger)
        if request.method == "POST":
            target = checked(_Target, read_json(request.get_data(), "kwh and departure"))
            backend.command_queue.send(Charge(charger=charger, departure=target.departure, kwh=target.kwh))
        else:
            backend.command_queue.send(ChargeNow(charger))
        snapshot = backend.command_queue.snapshot
        return charger_json(
            charger_view(snapshot, charger), snapshot
        ), 201 if request.method == "POST" else 200

    @routes.route("/limits", methods=["GET", "POST", "DELETE"])
    def limits() -> ResponseReturnValue:
        if request.method == "POST":
            order = read_limit_or_incentive(read_json(request.get_data(), ORDER_KEYS))
            backend.command_queue.send(
                Impose(order, "cli" if request.user_agent.string == "laundry-cli" else "api")
            )
        elif request.method == "DELETE":
            backend.command_queue.send(Lift())
        return limits_json(backend.command_queue.snapshot), 201 if request.method == "POST" else 200

    @routes.delete("/limits/<order_id>")
    def lift(order_id: str) -> ResponseReturnValue:
        backend.command_queue.send(Lift(order_id))
        return limits_json(backend.command_queue.snapshot)

    @routes.post("/demo/machines/<machine>/press")
    def press(machine: str) -> ResponseReturnValue:
        backend.press_button(machine)
        return {"pressed": machine}, 202

    return routes
