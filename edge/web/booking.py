"""The pages on which a flat books."""

from datetime import timedelta

from flask import Blueprint, redirect, request, url_for
from flask.typing import ResponseReturnValue

from edge.control.commands import Book
from edge.control.jobs.bookings import DAYS_AHEAD, free_washers, slots
from edge.domain.errors import NotFound, Refused
from edge.domain.time import local
from edge.web.backend import Backend
from edge.web.drawing import draw, told
from edge.web.errors import explain
from edge.web.form import drying_programs, instant_in


def booking(backend: Backend) -> Blueprint:
    routes = Blueprint("booking", __name__)

    @routes.before_request
    def _require_known_link() -> None:
        backend.require_ticking()
        snapshot, owner = backend.command_queue.snapshot, (request.view_args or {})["owner"]
        if not (snapshot.orders.flat_of(owner) or snapshot.owned_by(owner)):
            raise NotFound("That link has ended.")

    @routes.get("/my/<owner>/book")
    def free_times(owner: str, error: str | None = None) -> str:
        snapshot = backend.command_queue.snapshot
        site, now = snapshot.site, snapshot.now
        washers = [name for name, one in site.machines.items() if one.kind in ("washer", "washer-dryer")]
        programs = list(dict.fromkeys(name for washer in washers for name in site.machines[washer].programs))
        today = local(now, site.zone).date()

        def is_free(start: int) -> bool:
            return any(free_washers(program, start, snapshot.jobs, site, now) for program in programs)

        days = [slots(today + timedelta(days=later), site, now) for later in range(DAYS_AHEAD + 1)]
        return draw(
            backend,
            "book.html",
            owner=owner,
            error=error,
            programs=programs,
            dryings=drying_programs(site, washers[0]) if washers else [],
            days=[free for starts in days if (free := list(filter(is_free, starts)))],
        )

    @routes.post("/my/<owner>/book")
    def book(owner: str) -> ResponseReturnValue:
        form = request.form
        start = instant_in(form.get("start", "")) or 0
        backend.send(Book(owner, start, form.get("program", ""), form.get("dry")))
        return redirect(url_for("phone.own", owner=owner), 303)

    @routes.errorhandler(Refused)
    def refused(refusal: Refused) -> ResponseReturnValue:
        return free_times((request.view_args or {})["owner"], told(refusal)), explain(refusal)[1]

    return routes
