"""The room's screen: plain links and forms, drawn on the server."""

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_babel import gettext

from edge.control.commands import Request
from edge.control.offers import longest_delay_s, offers
from edge.control.snapshot import Snapshot
from edge.domain.errors import Refused
from edge.domain.job import OPEN, Job
from edge.domain.time import local
from edge.web.backend import ACTIONS, Backend
from edge.web.errors import explain
from edge.web.form import drying_programs, read_wish, times_of_day
from edge.web.language import COOKIE, LANGUAGES, Words
from edge.web.outlook import picture

_NIGHT_HOURS = (23, 0, 1, 2, 3, 4, 5)


def page(backend: Backend) -> Blueprint:
    routes = Blueprint("page", __name__)

    def draw(template: str, **values: object) -> str:
        snapshot = backend.desk.snapshot
        return render_template(
            template,
            snapshot=snapshot,
            site=snapshot.site,
            backend=backend,
            words=Words(snapshot.site, snapshot.now),
            languages=LANGUAGES,
            night=local(snapshot.now, snapshot.site.zone).hour in _NIGHT_HOURS,
            to_load=_to_load(snapshot),
            **values,
        )

    def draw_room(error: str | None = None) -> str:
        return draw("room.html", picture=picture(backend.desk.snapshot), error=error)

    def draw_window(machine: str, error: str | None = None) -> str:
        snapshot = backend.desk.snapshot
        times, dryings = (
            times_of_day(snapshot.now, snapshot.site.zone),
            drying_programs(snapshot.site, machine),
        )
        return draw("window.html", machine=machine, times=times, dryings=dryings, error=error)

    def back_to_room() -> ResponseReturnValue:
        return redirect(url_for(".room"), 303)

    @routes.before_request
    def _require_machine() -> None:
        if machine := (request.view_args or {}).get("machine"):
            backend.require_machine(machine)

    @routes.get("/")
    def room() -> ResponseReturnValue:
        # A frozen picture would promise starts that do not come.
        backend.require_ticking()
        return draw_room()

    @routes.get("/machines/<machine>")
    def machine(machine: str) -> ResponseReturnValue:
        return draw("machine.html", view=backend.desk.snapshot.machines[machine])

    @routes.get("/machines/<machine>/times")
    def times(machine: str) -> ResponseReturnValue:
        snapshot = backend.desk.snapshot
        choices = {key: request.args.get(key, "") for key in ("program", "dry")}
        wish = read_wish(snapshot.site, machine, choices | {"at_once": ""}, snapshot.now)
        return draw(
            "times.html",
            machine=machine,
            choices=choices,
            offers=offers(snapshot, wish),
            dryings=drying_programs(snapshot.site, machine),
            busy=longest_delay_s(snapshot, machine) is not None,
        )

    @routes.get("/machines/<machine>/window")
    def window(machine: str) -> ResponseReturnValue:
        return draw_window(machine)

    @routes.post("/machines/<machine>")
    def wish(machine: str) -> ResponseReturnValue:
        snapshot = backend.desk.snapshot
        try:
            backend.send(Request(read_wish(snapshot.site, machine, request.form, snapshot.now), "screen"))
        except Refused as refusal:
            return draw_window(machine, _told(refusal)), explain(refusal)[1]
        return back_to_room()

    @routes.post(f"/jobs/<job_id>/<any({', '.join(ACTIONS)}):action>")
    def act(job_id: str, action: str) -> ResponseReturnValue:
        backend.send(ACTIONS[action](job_id))
        return back_to_room()

    @routes.post("/machines/<machine>/press")
    def press(machine: str) -> ResponseReturnValue:
        backend.press_button(machine)
        return back_to_room()

    @routes.post(f"/language/<any({', '.join(LANGUAGES)}):language>")
    def language(language: str) -> ResponseReturnValue:
        response = redirect(url_for(".room"), 303)
        response.set_cookie(COOKIE, language, samesite="Strict")
        return response

    @routes.errorhandler(Refused)
    def refused(refusal: Refused) -> ResponseReturnValue:
        return draw_room(_told(refusal)), explain(refusal)[1]

    return routes


def _told(refusal: Refused) -> str:
    return str(gettext(refusal.text, **refusal.values))


def _to_load(snapshot: Snapshot) -> dict[str, Job]:
    """For each empty machine, the later step that a person can put into it now."""
    open_ids = {job.id for job in snapshot.jobs if job.state in OPEN}
    return {
        view.id: ready[0]
        for view in snapshot.machines.values()
        if view.state in ("free", "done")
        if (ready := [job for job in view.reserved if job.after and not open_ids.intersection(job.after)])
    }
