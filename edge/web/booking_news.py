"""What a flat is told of its bookings: that one begins soon, has come free for it, or is released."""

from collections.abc import Iterator
from typing import NamedTuple

from edge.control.snapshot import Snapshot
from edge.domain.time import HOUR, Instant
from edge.language import Words

_REMINDER_S = HOUR


class News(NamedTuple):
    """News is told when its `key` first appears, so a booking that is moved gets a new reminder."""

    key: tuple[str, str, Instant]
    text: str
    machine: str
    owner: str

    @property
    def event(self) -> str:
        return self.key[0]


def booking_news(snapshot: Snapshot) -> Iterator[News]:
    """All that holds now."""
    now, flats = snapshot.now, snapshot.orders.flats
    words = Words(snapshot.site, now, snapshot.site.language)

    def is_near(start: Instant, booked_at: Instant) -> bool:
        return booked_at < start - _REMINDER_S <= now < start

    for one in snapshot.passes:
        texts = {}
        if one.state == "to-come" and is_near(one.start, one.booked_at):
            texts["reminder"] = words.gettext("Your pass begins soon: %(group)s, %(time)s.")
        if one.state == "to-come" and one.from_waiting_list:
            texts["pass-given"] = words.gettext(
                "The pass you waited for is now yours: %(group)s, %(time)s. Cancel it if you cannot come."
            )
        if one.was_released and now < one.end + HOUR:
            texts["released"] = words.gettext(
                "Your pass is released, since nothing was started: %(group)s, %(time)s."
            )
        for event, text in texts.items():
            if one.flat in flats:
                blanks = {"group": one.group, "time": words.span(one.start, one.end)}
                yield News((event, one.id, one.start), text % blanks, one.machines[0], flats[one.flat])
    for job in snapshot.jobs:
        if job.holds_slot and job.owner and is_near(job.earliest, job.created_at):
            text = words.gettext("Your booking begins soon: %(machine)s, %(time)s.")
            blanks = {"machine": words.machine(job.machine), "time": words.span(job.earliest, job.deadline)}
            yield News(("reminder", job.id, job.earliest), text % blanks, job.machine, job.owner)
