"""Carries out changes to the flats. No secret, code or tag goes into an event."""

from dataclasses import replace

from edge.control.commands import AddToFlat, GiveChargers, RenewCode, SetFlats, SetTag
from edge.control.jobs.bookings import MOST_FLATS
from edge.control.state import RoomState
from edge.domain.access import TAG, flat_with, with_unique_codes
from edge.domain.errors import Conflict, NotFound, Refused
from edge.domain.job import Event
from edge.domain.plural import counted
from edge.domain.time import Instant


def set_flats(room: RoomState, command: SetFlats, now: Instant) -> None:
    flats = {flat: secret for flat, secret in {**room.orders.flats, **command.secrets}.items() if secret}
    if len(flats) > MOST_FLATS:
        raise Refused("There can be at most %(count)s flats.", count=MOST_FLATS)
    orders = room.orders.model_copy(update={"flats": flats})
    room.change_orders(orders, now, f"the links of {counted(len(command.secrets), 'flat')} changed")
    # The changed flats go last, so that no other flat's code gives way to theirs.
    kept = {flat: own for flat, own in room.access.items() if flat not in command.secrets}
    changed = {flat: replace(own, tag_hash=None) for flat, own in room.access.items() if flat not in kept}
    room.put_access(with_unique_codes(flats, kept | changed))


def change_access(room: RoomState, command: RenewCode | SetTag | GiveChargers, now: Instant) -> None:
    flat, flats, others = command.flat, room.orders.flats, dict(room.access)
    if (own := others.pop(flat, None)) is None:
        raise NotFound("There is no flat %(flat)s.", flat=flat[:20])
    match command:
        case RenewCode():
            own, what = replace(own, code_number=own.code_number + 1), "code"
        case SetTag(tag=tag):
            if tag is not None and not TAG.fullmatch(tag):
                raise Refused("A tag's number has 8 to 32 digits. Hold the tag to the reader again.")
            if tag and (holder := flat_with(tag, flats, room.access)) not in (None, flat):
                raise Conflict("Flat %(flat)s has that tag already.", flat=holder)
            own, what = own.with_tag(flats[flat], tag), "tag"
        case GiveChargers():
            own, what = replace(own, chargers=command.chargers), "chargers"
    room.put_access(with_unique_codes(flats, others | {flat: own}))
    room.record(Event(now, "orders", detail=f"the {what} of flat {flat} changed"))


def add_to_flat(room: RoomState, command: AddToFlat) -> None:
    link, owner = command.link, command.flat_link
    if room.orders.flat_of(link) or not room.orders.flat_of(owner):
        raise Refused("Open your flat’s own link on this phone first.")
    queued_for = [ticket.kind for ticket in room.queue if ticket.owner in (link, owner)]
    if len(set(queued_for)) < len(queued_for):
        raise Conflict("Your flat is in that queue already.")
    for job in [job for job in room.jobs.values() if job.owner == link]:
        room.put(replace(job, owner=owner))
    room.put_queue(tuple(replace(one, owner=owner) if one.owner == link else one for one in room.queue))
    charges = {
        name: one.model_copy(update={"owner": owner}) if one.owner == link else one
        for name, one in room.orders.charges.items()
    }
    room.put_orders(room.orders.model_copy(update={"charges": charges}))
