"""The caretaker's pages, behind the password."""

import hashlib
import hmac
import secrets
from contextlib import closing
from datetime import date, datetime, timedelta

from flask import Blueprint, Response, abort, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from pydantic import ValidationError

from edge.control.api_json import limits_json
from edge.control.commands import Aim, Impose, Lift, MarkOutOfOrder
from edge.control.scheduling.reasons import why, why_then
from edge.domain.errors import BadInput, Refused
from edge.domain.job import PLANNED, Job
from edge.domain.tariff import Limit
from edge.domain.time import DAY, iso, local
from edge.files import problems
from edge.language import Words
from edge.password import Password, TooManyTries
from edge.reports.month import Archived, Month, read_month
from edge.web.backend import Backend
from edge.web.errors import explain
from edge.web.flats import add_flats_page
from edge.web.office.front import pareto_picture
from edge.web.office.power import power_picture

SESSION = timedelta(minutes=15)


def caretaker(backend: Backend, password: Password) -> Blueprint:
    routes = Blueprint("caretaker", __name__, url_prefix="/caretaker")

    def stamp() -> str | None:
        """A value that ties a login to the current password, so that changing the password ends the login."""
        return password.hash and hashlib.sha256(password.hash.encode()).hexdigest()

    def month_of(first_day: date) -> Month:
        with closing(backend.open_store()) as store:
            return read_month(store, first_day)

    def draw_login(error: str | None = None) -> str:
        return render_template("office/home.html", has_password=bool(password.hash), error=error)

    def reasons() -> list[tuple[Job, str]]:
        snapshot = backend.command_queue.snapshot
        with closing(backend.open_store()) as store:
            events, entries = (
                store.events_since(snapshot.now - 2 * DAY),
                store.entries([j.id for j in snapshot.jobs]),
            )
        started = [job for job in reversed(snapshot.jobs) if job.started_at]
        return [(job, why(job, snapshot)) for job in snapshot.jobs if job.state in PLANNED] + [
            (job, why_then(job, events, entries.get(job.id), snapshot)) for job in started
        ]

    def draw(error: str | None = None) -> str:
        snapshot = backend.command_queue.snapshot
        this_month = local(snapshot.now, snapshot.site.zone).date().replace(day=1)
        try:
            month: Month | None = month_of(this_month)
        except BadInput:
            month = None
        return render_template(
            "office/home.html",
            snapshot=snapshot,
            site=snapshot.site,
            words=Words(snapshot.site, snapshot.now, "en"),
            month=month,
            this_month=f"{this_month:%Y-%m}",
            reasons=reasons(),
            front=pareto_picture(snapshot),
            power=power_picture(snapshot),
            has_phones=bool(backend.lan_url),
            limits=limits_json(snapshot)["limits"],
            error=error,
        )

    def home_again() -> ResponseReturnValue:
        return redirect(url_for(".home"), 303)

    @routes.before_request
    def _require_login() -> ResponseReturnValue | None:
        if request.endpoint == "caretaker.login":
            return None
        if not stamp() or session.get("stamp") != stamp():
            return draw_login(), 401
        sent = request.form.get("token", "").encode()
        if request.method == "POST" and not hmac.compare_digest(sent, session["token"].encode()):
            abort(403, "The form is not from this login. Load the page again.")
        return None

    @routes.post("/login")
    def login() -> ResponseReturnValue:
        try:
            if not password.matches(request.form.get("password", "")):
                return draw_login("That is not the password."), 401
        except TooManyTries:
            return draw_login("Too many tries. Wait five minutes."), 429
        session.update(stamp=stamp(), token=secrets.token_urlsafe())
        session.permanent = True
        return home_again()

    @routes.post("/logout")
    def logout() -> ResponseReturnValue:
        session.clear()
        return redirect("/", 303)

    @routes.get("/")
    def home() -> ResponseReturnValue:
        return draw()

    @routes.get("/history")
    def history() -> ResponseReturnValue:
        try:
            first_day = date.fromisoformat(request.args.get("month", "") + "-01")
            month = month_of(first_day)
        except (ValueError, OverflowError):
            return draw("Give a month like 2026-01."), 422
        except Archived as archived:
            return draw(f"{archived}.")
        except BadInput as error:
            return draw(f"There is nothing to show: {error}."), 404
        kind = "csv" if "csv" in request.args else "html"
        saved_as = {"Content-Disposition": f"attachment; filename=laundry-{first_day:%Y-%m}.{kind}"}
        return Response(month.csv() if kind == "csv" else month.report.html(), 200, saved_as, f"text/{kind}")

    @routes.post("/machines/<machine>")
    def mark(machine: str) -> ResponseReturnValue:
        backend.require_machine(machine)
        backend.command_queue.send(MarkOutOfOrder(machine, "broken" in request.form))
        return home_again()

    add_flats_page(routes, backend)

    @routes.post("/objective")
    def objective() -> ResponseReturnValue:
        backend.command_queue.send(Aim.model_validate({"objective": request.form.get("objective")}))
        return home_again()

    @routes.post("/limits")
    def limits() -> ResponseReturnValue:
        if "clear" in request.form:
            backend.command_queue.send(Lift())
            return home_again()
        zone = backend.command_queue.snapshot.site.zone
        try:
            walls = {key: datetime.fromisoformat(request.form.get(key, "")) for key in ("start", "end")}
            times = {
                key: iso(int(wall.replace(tzinfo=zone).timestamp()), zone) for key, wall in walls.items()
            }
        except (ValueError, OverflowError):
            return draw("Give both times, like 2026-01-15 17:00."), 422
        backend.command_queue.send(
            Impose(Limit.model_validate(times | {"kw": request.form.get("kw")}), "caretaker")
        )
        return home_again()

    @routes.errorhandler(Refused)
    def refused(refusal: Refused) -> ResponseReturnValue:
        text, status = explain(refusal)
        return draw(text), status

    @routes.errorhandler(ValidationError)
    def invalid(error: ValidationError) -> ResponseReturnValue:
        return draw(f"Correct the form: {'; '.join(problems(error, Limit))}"), 422

    return routes
