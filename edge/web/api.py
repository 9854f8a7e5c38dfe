"""The JSON API."""

import json
from functools import lru_cache
from typing import Any

from flask import Blueprint, Response, abort, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import ValidationError
from pydantic_core import from_json

from edge.control.commands import Cancel, Impose, Lift, Request, Wish
from edge.control.snapshot import Snapshot
from edge.domain.job import Job
from edge.domain.tariff import Incentive, Limit
from edge.files import ModelT, problems
from edge.web.backend import ACTIONS, Backend
from edge.web.views import job_json, limits_json, state_json


def api(backend: Backend) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api/v1")

    def reply(job: Job) -> dict[str, Any]:
        return job_json(job, backend.desk.snapshot)

    @lru_cache(maxsize=1)
    def state_text(snapshot: Snapshot) -> str:
        """One reply serves every client until the next tick."""
        return json.dumps(state_json(snapshot))

    @routes.get("/state")
    def state() -> ResponseReturnValue:
        return Response(state_text(backend.desk.snapshot), mimetype="application/json")

    @routes.post("/jobs")
    def create() -> ResponseReturnValue:
        job = backend.send(Request(_wish(), "api"))
        return reply(job), 201, {"Location": url_for(".job", job_id=job.id)}

    @routes.get("/jobs/<job_id>")
    def job(job_id: str) -> ResponseReturnValue:
        return reply(backend.job(job_id))

    @routes.delete("/jobs/<job_id>")
    def cancel(job_id: str) -> ResponseReturnValue:
        return reply(backend.send(Cancel(job_id)))

    @routes.post("/jobs/<job_id>/<any(start, loaded, confirm):action>")
    def act(job_id: str, action: str) -> ResponseReturnValue:
        return reply(backend.send(ACTIONS[action](job_id)))

    @routes.route("/limits", methods=["GET", "POST", "DELETE"])
    def limits() -> ResponseReturnValue:
        if request.method == "POST":
            body = _json("start, end, and kw or per_kwh")
            incentive = isinstance(body, dict) and "per_kwh" in body
            order = _checked(Incentive, body) if incentive else _checked(Limit, body)
            backend.desk.send(Impose(order, "cli" if request.user_agent.string == "laundry-cli" else "api"))
        elif request.method == "DELETE":
            backend.desk.send(Lift())
        return limits_json(backend.desk.snapshot), 201 if request.method == "POST" else 200

    @routes.delete("/limits/<order_id>")
    def lift(order_id: str) -> ResponseReturnValue:
        backend.desk.send(Lift(order_id))
        return limits_json(backend.desk.snapshot)

    @routes.post("/demo/machines/<machine>/press")
    def press(machine: str) -> ResponseReturnValue:
        backend.press_button(machine)
        return {"pressed": machine}, 202

    return routes


def _json(keys: str) -> Any:
    try:
        # This parser, unlike `json`, bounds the nesting and refuses half a surrogate pair.
        return from_json(request.get_data(), allow_inf_nan=False)
    except ValueError as error:
        abort(400, f"Send a JSON object with {keys}. The body is not JSON: {error}")


def _checked(model: type[ModelT], body: Any) -> ModelT:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        abort(400, f"Correct the request: {'; '.join(problems(error, model))}")


def _wish() -> Wish:
    wish = _checked(Wish, _json("machine, program and deadline"))
    if wish.deadline is None:
        abort(400, "Correct the request: deadline: must be a time like 2026-01-15T18:00:00+01:00")
    return wish
