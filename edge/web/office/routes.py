"""The caretaker's pages, behind the password. Each imports its reports when it is first opened."""

import hashlib
import hmac
import secrets
from contextlib import closing
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING

from flask import Blueprint, Response, abort, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_babel import get_locale, gettext
from pydantic import ValidationError

from edge.control.api_json import robustness_json
from edge.control.commands import Aim, ClearReport, Impose, Lift, MarkOutOfOrder
from edge.domain.errors import BadInput, Refused
from edge.domain.tariff import Limit
from edge.domain.time import DAY, at_wall_time, iso, local
from edge.files import problems
from edge.language import LANGUAGES, Words
from edge.password import Password, TooManyTries
from edge.reports.texts import OFFICE_LANGUAGES, label
from edge.web.backend import Backend
from edge.web.errors import explain
from edge.web.fault_words import fault_words
from edge.web.flats import add_flats_page

if TYPE_CHECKING:
    from edge.reports.month import Archived, Month

_USE_DAYS = 28
_MOST_OUTLAY = 1e9
SESSION = timedelta(minutes=15)


def caretaker(backend: Backend, password: Password) -> Blueprint:
    routes = Blueprint("caretaker", __name__, url_prefix="/caretaker")

    def stamp() -> str | None:
        """A value that ties a login to the current password, so that changing the password ends the login."""
        return password.hash and hashlib.sha256(password.hash.encode()).hexdigest()

    def words() -> Words:
        snapshot = backend.command_queue.snapshot
        return Words(snapshot.site, snapshot.now, str(get_locale()))

    def month_of(first_day: date, outlay: float | None = None) -> "Month":
        from edge.reports.month import read_month

        with closing(backend.open_store()) as store:
            return read_month(store, first_day, outlay)

    def draw(page: str, **values: object) -> str:
        snapshot = backend.command_queue.snapshot
        return render_template(f"office/{page}.html", snapshot=snapshot, site=snapshot.site, **values)

    def draw_login(error: str | None = None) -> str:
        return render_template("office/login.html", has_password=bool(password.hash), error=error)

    def draw_home(error: str | None = None) -> str:
        from edge.web.office import health

        found = health.health_of(backend.command_queue.snapshot, backend)
        return draw(
            "home",
            health=found,
            what_went_wrong=health.what_went_wrong,
            notice_heading=health.notice_heading,
            choices=fault_words(words()),
            error=error,
        )

    def draw_savings(error: str | None = None) -> str:
        snapshot = backend.command_queue.snapshot
        this_month = local(snapshot.now, snapshot.site.zone).date().replace(day=1)
        try:
            month: Month | None = month_of(this_month)
        except BadInput:
            month = None
        return draw("savings", month=month, this_month=f"{this_month:%Y-%m}", error=error)

    def draw_error(error: str) -> str:
        """On the page that has the form."""
        is_setting = request.endpoint in ("caretaker.limits", "caretaker.objective")
        return draw("settings", error=error) if is_setting else draw_home(error)

    def back_to(page: str) -> ResponseReturnValue:
        return redirect(url_for(f".{page}"), 303)

    @routes.context_processor
    def _for_every_page() -> dict[str, object]:
        return {"words": words(), "languages": {code: LANGUAGES[code] for code in OFFICE_LANGUAGES}}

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
                return draw_login(gettext("That is not the password.")), 401
        except TooManyTries:
            return draw_login(gettext("Too many tries. Wait five minutes.")), 429
        session.update(stamp=stamp(), token=secrets.token_urlsafe())
        session.permanent = True
        return back_to("home")

    @routes.post("/logout")
    def logout() -> ResponseReturnValue:
        session.clear()
        return redirect("/", 303)

    @routes.get("/")
    def home() -> ResponseReturnValue:
        return draw_home()

    @routes.get("/use")
    def use() -> ResponseReturnValue:
        from edge.reports.bookings import bookings_between
        from edge.reports.html import draw_use
        from edge.reports.use import use_of

        snapshot = backend.command_queue.snapshot
        site, now = snapshot.site, snapshot.now
        with closing(backend.open_store()) as store:
            start = min(max(now - _USE_DAYS * DAY, store.oldest_time() or now), now)
            runs = [
                (job.started_at, job.finished_at or now) for job in store.jobs_since(start) if job.started_at
            ]
            bookings = bookings_between(store, now - _USE_DAYS * DAY, now + _USE_DAYS * DAY)
        found = use_of(runs, len(site.machines), (start, now), site.zone)
        return draw("use", since=start, mean=found.mean, use_map=draw_use(found, words()), bookings=bookings)

    @routes.get("/plan")
    def plan() -> ResponseReturnValue:
        from edge.web.office.front import pareto_picture
        from edge.web.office.timing import explained

        snapshot = backend.command_queue.snapshot
        with closing(backend.open_store()) as store:
            events = store.events_since(snapshot.now - 2 * DAY)
        planned, started = explained(snapshot, events, words())
        front, robustness = pareto_picture(snapshot), robustness_json(snapshot)
        return draw("plan", planned=planned, started=started, front=front, robustness=robustness)

    @routes.get("/building")
    def building() -> ResponseReturnValue:
        from edge.web.office.power import power_picture

        power = power_picture(backend.command_queue.snapshot, words())
        return draw("power", power=power, label=label) if power else back_to("home")

    @routes.get("/savings")
    def savings() -> ResponseReturnValue:
        return draw_savings()

    @routes.get("/settings")
    def settings() -> ResponseReturnValue:
        return draw("settings")

    @routes.get("/history")
    def history() -> ResponseReturnValue:
        from edge.reports.month import Archived

        try:
            outlay = _outlay(request.args.get("outlay", ""))
        except ValueError:
            return draw_savings(gettext("Give the cost as a number like 4500, or leave it empty.")), 422
        zone = backend.command_queue.snapshot.site.zone
        try:
            first_day = date.fromisoformat(request.args.get("month", "") + "-01")
            name = words().month(at_wall_time(first_day, 0, zone))
            month = month_of(first_day, outlay)
        except (ValueError, OverflowError):
            return draw_savings(gettext("Give a month like 2026-01.")), 422
        except Archived as archived:
            return draw_savings(_totals_only(name, archived, words()))
        except BadInput:
            return draw_savings(gettext("No run started and finished in %(month)s.", month=name)), 404
        if "flats" in request.args:
            if not month.site.rules.bill_flats:
                return draw_savings(gettext("Runs are not recorded by flat.")), 404
            return _download(month.flats_csv(), f"laundry-flats-{first_day:%Y-%m}", "csv")
        if "csv" in request.args:
            return _download(month.csv(), f"laundry-{first_day:%Y-%m}", "csv")
        return _download(month.report.html(words().language), f"laundry-{first_day:%Y-%m}", "html")

    @routes.post("/reports/<machine>/<choice>")
    def clear_report(machine: str, choice: str) -> ResponseReturnValue:
        backend.command_queue.send(ClearReport(machine, choice))
        return back_to("home")

    @routes.post("/machines/<machine>")
    def mark(machine: str) -> ResponseReturnValue:
        backend.require_machine(machine)
        backend.command_queue.send(MarkOutOfOrder(machine, "broken" in request.form))
        return back_to("home")

    add_flats_page(routes, backend)

    @routes.post("/objective")
    def objective() -> ResponseReturnValue:
        backend.command_queue.send(Aim.model_validate({"objective": request.form.get("objective")}))
        return back_to("settings")

    @routes.post("/limits")
    def limits() -> ResponseReturnValue:
        if "clear" in request.form:
            backend.command_queue.send(Lift())
            return back_to("settings")
        zone = backend.command_queue.snapshot.site.zone
        try:
            walls = {key: datetime.fromisoformat(request.form.get(key, "")) for key in ("start", "end")}
            times = {
                key: iso(int(wall.replace(tzinfo=zone).timestamp()), zone) for key, wall in walls.items()
            }
        except (ValueError, OverflowError):
            return draw_error(gettext("Give both times, like 2026-01-15 17:00.")), 422
        backend.command_queue.send(
            Impose(Limit.model_validate(times | {"kw": request.form.get("kw")}), "caretaker")
        )
        return back_to("settings")

    @routes.errorhandler(Refused)
    def refused(refusal: Refused) -> ResponseReturnValue:
        return draw_error(words().refusal(refusal)), explain(refusal)[1]

    @routes.errorhandler(ValidationError)
    def invalid(error: ValidationError) -> ResponseReturnValue:
        return draw_error(
            gettext("Correct the form: %(problems)s", problems="; ".join(problems(error, Limit)))
        ), 422

    return routes


def _outlay(text: str) -> float | None:
    if not text.strip():
        return None
    if not 0 <= (outlay := float(text)) <= _MOST_OUTLAY:
        raise ValueError(text)
    return outlay


def _totals_only(month: str, archived: "Archived", words: Words) -> str:
    totals = archived.totals
    return words.gettext(
        "%(month)s is kept as totals only: %(kwh)s kWh, a cost of %(cost)s "
        "and a saving of %(saved)s. Runs: %(runs)s."
    ) % {
        "month": month,
        "runs": words.number(totals["jobs"]),
        "kwh": words.number(totals["with_control"]["energy_kwh"], 0),
        "cost": words.money(totals["with_control"]["cost"], totals["currency"]),
        "saved": words.money(totals["saved"], totals["currency"]),
    }


def _download(text: str, name: str, kind: str) -> Response:
    return Response(text, 200, {"Content-Disposition": f"attachment; filename={name}.{kind}"}, f"text/{kind}")
