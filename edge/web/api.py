"""The JSON API."""

from typing import Any

from flask import Blueprint, abort, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import ValidationError
from pydantic_core import from_json

from edge.control.commands import Cancel, Request, Wish
from edge.domain.job import Job
from edge.files import problems
from edge.web.backend import ACTIONS, Backend
from edge.web.views import job_json, state_json


def api(backend: Backend) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api/v1")

    def reply(job: Job) -> dict[str, Any]:
        return job_json(job, backend.desk.snapshot)

    @routes.get("/state")
    def state() -> ResponseReturnValue:
        return state_json(backend.desk.snapshot)

    @routes.post("/jobs")
    def create() -> ResponseReturnValue:
        job = backend.send(Request(_wish(request.get_data()), "api"))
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

    @routes.post("/demo/machines/<machine>/press")
    def press(machine: str) -> ResponseReturnValue:
        backend.press_button(machine)
        return {"pressed": machine}, 202

    return routes


def _wish(body: bytes) -> Wish:
    try:
        # This parser, unlike `json`, bounds the nesting and refuses half a surrogate pair.
        wish = Wish.model_validate(from_json(body, allow_inf_nan=False))
    except ValidationError as error:
        abort(400, f"Correct the request: {'; '.join(problems(error, Wish))}")
    except ValueError as error:
        abort(400, f"Send a JSON object with machine, program and deadline. The body is not JSON: {error}")
    if wish.deadline is None:
        abort(400, "Correct the request: deadline: must be a time like 2026-01-15T18:00:00+01:00")
    return wish
