"""The room's screen: plain links and forms, drawn on the server."""

from flask import Blueprint, redirect, request, url_for
from flask.typing import ResponseReturnValue

from edge.control.commands import ChargeNow, Request
from edge.control.jobs.offers import jobs_of, longest_delay_s, offers, require_short_wait
from edge.domain.errors import NotFound, Refused
from edge.web.backend import ACTIONS, Backend, new_owner
from edge.web.charging import charger_view, chargers, choices, read_charge
from edge.web.drawing import RoomView, draw, qr_code, told
from edge.web.errors import explain
from edge.web.form import drying_programs, read_wish, times_of_day


def page(backend: Backend) -> Blueprint:
    routes = Blueprint("page", __name__)
    draw_room = RoomView(backend)

    def draw_window(machine: str, error: str | None = None) -> str:
        snapshot = backend.command_queue.snapshot
        times, dryings = (
            times_of_day(snapshot.now, snapshot.site.zone),
            drying_programs(snapshot.site, machine),
        )
        return draw(backend, "window.html", machine=machine, times=times, dryings=dryings, error=error)

    def back_to_room() -> ResponseReturnValue:
        return redirect(url_for(".room"), 303)

    @routes.before_request
    def _require_machine() -> None:
        if machine := (request.view_args or {}).get("machine"):
            backend.require_machine(machine)

    @routes.get("/")
    def room() -> ResponseReturnValue:
        # If the loop has stalled, the page would show planned starts that will not happen.
        backend.require_ticking()
        return draw_room()

    @routes.get("/machines/<machine>")
    def machine(machine: str) -> ResponseReturnValue:
        return draw(backend, "machine.html", view=backend.command_queue.snapshot.machines[machine])

    @routes.get("/machines/<machine>/times")
    def times(machine: str) -> ResponseReturnValue:
        snapshot = backend.command_queue.snapshot
        chosen = {key: request.args.get(key, "") for key in ("program", "dry")}
        wish = read_wish(snapshot.site, machine, chosen | {"at_once": ""}, snapshot.now)
        return draw(
            backend,
            "times.html",
            machine=machine,
            choices=chosen,
            offers=offers(snapshot, wish),
            dryings=drying_programs(snapshot.site, machine),
            busy=longest_delay_s(snapshot, machine) is not None,
        )

    @routes.get("/machines/<machine>/window")
    def window(machine: str) -> ResponseReturnValue:
        return draw_window(machine)

    @routes.post("/machines/<machine>")
    def wish(machine: str) -> ResponseReturnValue:
        snapshot = backend.command_queue.snapshot
        owner = new_owner() if backend.lan_url else None
        try:
            wish = read_wish(snapshot.site, machine, request.form, snapshot.now)
            if wish.deadline:
                require_short_wait(snapshot, jobs_of(snapshot, wish), wish.deadline)
            backend.send(Request(wish, "screen", owner))
        except Refused as refusal:
            return draw_window(machine, told(refusal)), explain(refusal)[1]
        return redirect(url_for(".link", owner=owner), 303) if owner else back_to_room()

    @routes.get("/link/<owner>")
    def link(owner: str) -> ResponseReturnValue:
        """Shown once, to whoever just made the job. No other page leads here."""
        snapshot, url = backend.command_queue.snapshot, backend.link(owner)
        job = next(iter(snapshot.owned_by(owner)), None)
        car = next((view for view in chargers(snapshot).values() if view.belongs_to(owner)), None)
        if not (job or car):
            raise NotFound("That link has ended.")
        return draw(backend, "link.html", job=job, car=car, url=url, qr=qr_code(url))

    @routes.get("/chargers/<charger>")
    def charger(charger: str) -> ResponseReturnValue:
        snapshot = backend.command_queue.snapshot
        return draw(
            backend, "charger.html", **choices(snapshot, charger_view(snapshot, charger), request.args)
        )

    @routes.post("/chargers/<charger>")
    def charge(charger: str) -> ResponseReturnValue:
        view = charger_view(backend.command_queue.snapshot, charger)
        # A change leaves the link with whoever has it, and does not show it again.
        known = view.wish.owner if view.wish else None
        fresh = new_owner() if backend.lan_url and not known else None
        backend.command_queue.send(read_charge(view, request.form, known or fresh))
        if fresh:
            return redirect(url_for(".link", owner=fresh), 303)
        if charger_view(backend.command_queue.snapshot, charger).short_kwh:
            return redirect(url_for(".charger", charger=charger), 303)
        return back_to_room()

    @routes.post("/chargers/<charger>/now")
    def charge_now(charger: str) -> ResponseReturnValue:
        backend.command_queue.send(ChargeNow(charger_view(backend.command_queue.snapshot, charger).id))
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
        return draw_room(told(refusal)), explain(refusal)[1]

    return routes
