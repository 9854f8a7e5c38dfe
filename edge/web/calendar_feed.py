"""A flat's bookings as an iCalendar feed. Its address shows them, and gives no other right."""

import hmac
from datetime import UTC, datetime

from flask import Blueprint, Response

from edge.control.snapshot import Snapshot
from edge.domain.errors import NotFound
from edge.domain.job import BOOKING, State
from edge.domain.time import Instant
from edge.language import Words
from edge.web.backend import Backend


def feed_url(backend: Backend, owner: str) -> str:
    return f"{backend.lan_url}/calendar/{_token(owner)}.ics"


def calendar_feed(backend: Backend) -> Blueprint:
    routes = Blueprint("calendar", __name__)

    @routes.get("/calendar/<token>.ics")
    def feed(token: str) -> Response:
        snapshot = backend.command_queue.snapshot
        for owner in snapshot.orders.flats.values():
            if hmac.compare_digest(_token(owner).encode(), token.encode()):
                return Response(_calendar(snapshot, owner), mimetype="text/calendar")
        raise NotFound("That calendar has ended. Take its new address from the booking page.")

    return routes


def _token(owner: str) -> str:
    """The link cannot be worked out from it, and a new link ends it."""
    return hmac.new(owner.encode(), b"calendar", "sha256").hexdigest()[:32]


def _calendar(snapshot: Snapshot, owner: str) -> bytes:
    from icalendar import Calendar, Event  # Most sites never ask for it.

    site, flat = snapshot.site, snapshot.orders.flat_of(owner)
    words, calendar = Words(site, snapshot.now, site.language), Calendar()
    calendar.add("prodid", "-//laundry-edge//bookings//EN")
    calendar.add("version", "2.0")
    calendar.add("x-wr-calname", site.name)
    entries = [
        (f"pass-{one.id}", one.group, one.start, one.end, one.booked_at)
        for one in snapshot.passes
        if one.flat == flat and one.state in ("to-come", "used")
    ]
    entries += [
        (f"job-{job.id}", words.machine(job.machine), job.earliest, job.deadline, job.created_at)
        for job in snapshot.owned_by(owner)
        if job.origin == BOOKING and not job.after and job.state is not State.CANCELLED
    ]
    for name, what, start, end, booked_at in entries:
        event = Event()
        event.add("uid", f"{name}@{site.id}.laundry-edge")
        event.add("summary", words.gettext("Laundry: %(what)s") % {"what": what})
        event.add("location", site.name)
        for key, time in (
            ("dtstart", start),
            ("dtend", end),
            ("dtstamp", booked_at),
            ("last-modified", booked_at),
        ):
            event.add(key, _utc(time))
        calendar.add_component(event)
    return bytes(calendar.to_ical())


def _utc(time: Instant) -> datetime:
    return datetime.fromtimestamp(time, UTC)
