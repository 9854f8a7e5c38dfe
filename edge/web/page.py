"""The resident's page: plain forms, drawn on the server."""

from functools import partial

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from edge.control.commands import Request
from edge.control.snapshot import Snapshot
from edge.domain.errors import Refused
from edge.domain.site import PROGRAM_JOIN, Site
from edge.domain.time import Instant, local
from edge.web.backend import ACTIONS, Backend
from edge.web.errors import explain
from edge.web.form import drying_programs, read_wish, times_of_day


def page(backend: Backend) -> Blueprint:
    routes = Blueprint("page", __name__)

    def draw(template: str, **values: object) -> str:
        snapshot = backend.desk.snapshot
        return render_template(
            template,
            snapshot=snapshot,
            site=snapshot.site,
            backend=backend,
            when=partial(_when, snapshot),
            program_name=partial(_program_name, snapshot.site),
            **values,
        )

    def draw_form(machine: str, error: str | None = None) -> str:
        snapshot = backend.desk.snapshot
        times = times_of_day(snapshot.now, snapshot.site.zone)
        dryings = drying_programs(snapshot.site, machine)
        return draw("wish.html", machine=machine, times=times, dryings=dryings, error=error)

    def back_to_room() -> ResponseReturnValue:
        return redirect(url_for(".room"), 303)

    @routes.get("/")
    def room() -> ResponseReturnValue:
        # A frozen picture would promise starts that do not come.
        backend.require_ticking()
        return draw("room.html")

    @routes.get("/machines/<machine>")
    def form(machine: str) -> ResponseReturnValue:
        backend.require_machine(machine)
        return draw_form(machine)

    @routes.post("/machines/<machine>")
    def wish(machine: str) -> ResponseReturnValue:
        backend.require_machine(machine)
        snapshot = backend.desk.snapshot
        try:
            backend.send(
                Request(read_wish(machine, request.form, snapshot.now, snapshot.site.zone), "screen")
            )
        except Refused as refusal:
            text, status = explain(refusal)
            return draw_form(machine, text), status
        return back_to_room()

    @routes.post(f"/jobs/<job_id>/<any({', '.join(ACTIONS)}):action>")
    def act(job_id: str, action: str) -> ResponseReturnValue:
        backend.send(ACTIONS[action](job_id))
        return back_to_room()

    @routes.post("/machines/<machine>/press")
    def press(machine: str) -> ResponseReturnValue:
        backend.press_button(machine)
        return back_to_room()

    @routes.errorhandler(Refused)
    def refused(refusal: Refused) -> ResponseReturnValue:
        text, status = explain(refusal)
        return draw("room.html", error=text), status

    return routes


def _when(snapshot: Snapshot, instant: Instant) -> str:
    moment, today = local(instant, snapshot.site.zone), local(snapshot.now, snapshot.site.zone).date()
    day = {-1: " yesterday", 0: "", 1: " tomorrow"}.get((moment.date() - today).days, f" on {moment:%d %b}")
    return f"{moment:%H:%M}{day}"


def _program_name(site: Site, program: str) -> str:
    """An old job may name a program that the settings no longer have."""
    return " + ".join(
        (part in site.programs and site.programs[part].name) or part for part in program.split(PROGRAM_JOIN)
    )
