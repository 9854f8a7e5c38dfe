"""Reads the page's form into a `Wish`. Times of day are in the site's zone, not the browser's or host's."""

import re
from collections.abc import Mapping
from contextlib import suppress
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from edge.control import api_json
from edge.control.commands import Change, Wish
from edge.control.jobs.bookings import drying_step
from edge.control.jobs.offers import require_short_wait
from edge.control.snapshot import Snapshot
from edge.control.state import steps_from
from edge.domain.errors import BadInput, Refused
from edge.domain.job import Job
from edge.domain.site import Site
from edge.domain.time import HOUR, MINUTE, Instant, iso, local, next_wall_time
from edge.files import problems

_STEP_MINUTES = 30


def times_of_day(now: Instant, zone: ZoneInfo) -> list[str]:
    """The half hours of the next 24 hours, as HH:MM."""
    moment = local(now, zone)
    first = ((moment.hour * 60 + moment.minute) // _STEP_MINUTES + 1) * _STEP_MINUTES
    return [f"{m // 60 % 24:02}:{m % 60:02}" for m in range(first, first + 24 * 60, _STEP_MINUTES)]


def drying_programs(site: Site, machine: str) -> list[str]:
    """The dryers' programs. With no dryer in the room, a washer-dryer's last program is its drying."""
    own = site.machines[machine]
    if own.kind not in ("washer", "washer-dryer"):
        return []
    programs = [program for one in site.machines.values() if one.kind == "dryer" for program in one.programs]
    if not programs and own.kind == "washer-dryer":
        return list(own.programs[1:][-1:])
    return list(dict.fromkeys(programs))


def read_offer(machine: str, text: str) -> Wish:
    """An offer's button carries its request as JSON, so a tap asks for just what was shown."""
    with suppress(BadInput):
        wish = api_json.read_wish(api_json.read_json(text.encode(), api_json.WISH_KEYS))
        if wish.machine == machine:
            return wish
    raise Refused("That offer cannot be read.")


def read_wish(site: Site, machine: str, form: Mapping[str, str], now: Instant) -> Wish:
    """Reads the form. Its `deadline` is an instant; `ready_by` and `not_before` are HH:MM."""
    wish: dict[str, object] = {"machine": machine, "program": form.get("program", ""), "deadline": None}
    zone = site.zone
    if offered := instant_in(form.get("deadline", "")):
        wish["deadline"] = iso(offered, zone)
    elif "at_once" not in form:
        earliest = now
        if not_before := form.get("not_before"):
            # A time that has only just passed means now, not tomorrow.
            earliest = max(now, next_wall_time(now - HOUR, _minute_of_day(not_before), zone))
        deadline = next_wall_time(earliest, _minute_of_day(form.get("ready_by", "")), zone)
        wish |= {"earliest": iso(earliest, zone), "deadline": iso(deadline, zone)}
    if drying := form.get("dry"):
        wish["then"] = drying_step(site, machine, drying).model_dump() | {
            "max_gap_minutes": form.get("gap") or None
        }
    try:
        return Wish.model_validate(wish)
    except ValidationError as error:
        raise Refused("Correct the form: %(faults)s", faults="; ".join(problems(error, Wish))) from None


def deadlines(now: Instant) -> range:
    """The half hours that "ready by" can be changed to."""
    step_s = _STEP_MINUTES * MINUTE
    return range(now // step_s * step_s + step_s, now + 36 * HOUR, step_s)


def read_change(snapshot: Snapshot, job: Job, form: Mapping[str, str]) -> Change:
    """A later time is held to what a busy room allows."""
    deadline, steps = instant_in(form.get("deadline", "")) or 0, steps_from(job, snapshot.jobs)
    if deadline > steps[-1].deadline:
        require_short_wait(snapshot, steps, deadline)
    return Change(job.id, deadline)


def instant_in(text: str) -> Instant | None:
    return int(text) if re.fullmatch(r"[0-9]{9,10}", text) else None


def _minute_of_day(text: str) -> int:
    if not (match := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text)):
        raise Refused("Choose a time of day, like 18:00.")
    return int(match[1]) * 60 + int(match[2])
