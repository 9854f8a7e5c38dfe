"""The booking board: on a phone through a flat's link, and on the room's screen by signing in."""

from collections.abc import Callable
from functools import wraps
from typing import Any
from urllib.parse import urlencode

from flask import Blueprint, g, redirect, request, url_for
from flask.typing import ResponseReturnValue

from edge.control.commands import Book, BookPass, Cancel, CancelPass, Command, MoveBooking, MovePass
from edge.control.jobs.board import BestTimes, OwnBooking, own_bookings, week
from edge.control.jobs.bookings import free_washers, hourly_dryings, hourly_washers
from edge.domain.errors import NotFound, Refused
from edge.domain.passes import Group
from edge.web.backend import Backend
from edge.web.calendar_feed import feed_url
from edge.web.drawing import RoomView, draw, told
from edge.web.errors import explain
from edge.web.form import instant_in
from edge.web.sign_in import signed_in_owner

View = Callable[..., ResponseReturnValue]


def booking(backend: Backend) -> Blueprint:
    """The board on a phone."""
    routes = Blueprint("booking", __name__, url_prefix="/my/<owner>")

    @routes.url_value_preprocessor
    def _take_link(_: str | None, values: dict[str, Any] | None) -> None:
        g.link = (values or {}).pop("owner")

    @routes.url_defaults
    def _add_link(_: str, values: dict[str, Any]) -> None:
        values.setdefault("owner", g.get("link"))

    @routes.app_template_global()
    def passes_of(owner: str) -> list[OwnBooking]:
        return [one for one in own_bookings(backend.command_queue.snapshot, owner) if one.group]

    @routes.before_request
    def _require_known_link() -> ResponseReturnValue | None:
        snapshot = backend.command_queue.snapshot
        if snapshot.orders.flat_of(g.link) or snapshot.owned_by(g.link):
            return None
        return RoomView(backend)(told(NotFound("That link has ended."))), 404

    return _with_pages(routes, backend, lambda: g.link, lambda: url_for("phone.own", owner=g.link))


def board(backend: Backend) -> Blueprint:
    """The board on the room's screen."""
    return _with_pages(Blueprint("board", __name__), backend, signed_in_owner, lambda: url_for("page.room"))


def _with_pages(
    routes: Blueprint, backend: Backend, who: Callable[[], str | None], home: Callable[[], str]
) -> Blueprint:
    best_times = BestTimes()

    def for_a_flat(view: View) -> View:
        """Gives the view the flat's secret, or leads to the sign-in and back."""

        @wraps(view)
        def checked(**values: str) -> ResponseReturnValue:
            if owner := who():
                return view(owner, **values)
            asked = f"{request.path}?{urlencode(request.args)}"
            back = asked if request.method == "GET" else url_for(".free_times")
            return redirect(url_for("sign_in.form", next=back), 303)

        return checked

    def find_own(booking_id: str | None) -> OwnBooking | None:
        own = own_bookings(backend.command_queue.snapshot, who())
        return next((one for one in own if one.id == booking_id), None)

    def require_own(booking_id: str) -> OwnBooking:
        if (one := find_own(booking_id)) is None:
            raise NotFound("That booking is over, or is not yours.")
        return one

    def tabs(moving: OwnBooking | None) -> list[Group | None]:
        """The groups, and None for the washers that are in no group. A booking moves only to its own kind."""
        site = backend.command_queue.snapshot.site
        every: list[Group | None] = [*site.rules.groups, *([None] if hourly_washers(site) else [])]
        fitting = [one for one in every if not moving or (one is None) == (moving.group is None)]
        return fitting if site.rules.bookings_per_flat else []

    def chosen(among: list[Group | None]) -> Group | None:
        """An empty `group` asks for the single washers. The default is the first tab."""
        name = request.values.get("group")
        return next((one for one in among if (one.name if one else "") == name), among[0] if among else None)

    def draw_week(error: str | None = None) -> str:
        snapshot, owner, moving = backend.command_queue.snapshot, who(), find_own(request.args.get("move"))
        group = chosen(groups := tabs(moving))
        days = week(snapshot, group, owner, moving.id if moving else None) if groups else {}
        return draw(
            backend,
            "book.html",
            home=home(),
            groups=groups,
            group=group,
            days=[cells for cells in best_times.marked(snapshot, group, days).values() if cells]
            if days
            else [],
            own=own_bookings(snapshot, owner),
            moving=moving,
            feed=feed_url(backend, g.link) if snapshot.orders.flat_of(g.get("link")) else None,
            error=error,
        )

    def carry_out(command: Command, group: str | None) -> ResponseReturnValue:
        backend.command_queue.send(command)
        return redirect(url_for(".free_times", group=group or ""), 303)

    def asked_start() -> int:
        return instant_in(request.values.get("start", "")) or 0

    routes.before_request(backend.require_ticking)

    @routes.get("/book")
    def free_times() -> ResponseReturnValue:
        return draw_week()

    @routes.get("/book/time")
    @for_a_flat
    def time(owner: str) -> ResponseReturnValue:
        """Says what a tap on the board would book, and asks."""
        snapshot, move = backend.command_queue.snapshot, request.args.get("move")
        site, moving = snapshot.site, require_own(move) if move else None
        group = chosen(groups := tabs(moving))
        days = (
            week(snapshot, group, None if "another" in request.args and not group else owner, move).values()
            if groups
            else ()
        )
        cells = [
            cell for day in days for cell in day if cell.start == asked_start() and cell.state != "closed"
        ]
        if cells and cells[0].booking:
            return redirect(url_for(".one", booking_id=cells[0].booking), 303)
        if not cells or cells[0].state == "busy":
            raise Refused("That time cannot be booked. Choose one from the list.")
        washers = hourly_washers(site)
        return draw(
            backend,
            "book_time.html",
            cell=cells[0],
            group=group,
            moving=moving,
            programs=list(
                dict.fromkeys(name for washer in washers for name in site.machines[washer].programs)
            ),
            dryings=hourly_dryings(site),
        )

    @routes.post("/book")
    @for_a_flat
    def book(owner: str) -> ResponseReturnValue:
        form = request.form
        if group := form.get("group"):
            return carry_out(BookPass(owner, group, asked_start(), or_wait="wait" in form), group)
        return carry_out(Book(owner, asked_start(), form.get("program", ""), form.get("dry")), None)

    @routes.get("/bookings/<booking_id>")
    @for_a_flat
    def one(_: str, booking_id: str) -> ResponseReturnValue:
        snapshot, one = backend.command_queue.snapshot, require_own(booking_id)
        others = free_washers(None, one.start, snapshot.jobs, snapshot.site, snapshot.now)
        has_another = not one.group and one.start > snapshot.now and bool(others)
        return draw(backend, "book_own.html", one=one, has_another=has_another)

    @routes.post("/bookings/<booking_id>/move")
    @for_a_flat
    def move(owner: str, booking_id: str) -> ResponseReturnValue:
        one, group = require_own(booking_id), request.form.get("group", "")
        command = (
            MovePass(owner, one.id, group, asked_start()) if one.group else MoveBooking(one.id, asked_start())
        )
        return carry_out(command, one.group and group)

    @routes.post("/bookings/<booking_id>/cancel")
    @for_a_flat
    def cancel(owner: str, booking_id: str) -> ResponseReturnValue:
        one = require_own(booking_id)
        return carry_out(CancelPass(owner, one.id) if one.group else Cancel(one.id), one.group)

    @routes.errorhandler(Refused)
    def refused(refusal: Refused) -> ResponseReturnValue:
        return draw_week(told(refusal)), explain(refusal)[1]

    return routes
