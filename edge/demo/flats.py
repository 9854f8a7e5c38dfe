"""The demo's flats and passes, so that the booking board can be tried."""

import logging
from collections.abc import Iterator

from edge.control.command_queue import CommandQueue
from edge.control.commands import SetFlats
from edge.domain.passes import Group
from edge.web.backend import new_owner

log = logging.getLogger(__name__)

GROUP = Group(
    name="Room A",
    machines=("washer-1", "dryer-1"),
    passes=tuple((hour, hour + 3) for hour in range(7, 22, 3)),
)
_FLATS = ("1001", "1002", "1003")


def move_in(command_queue: CommandQueue, lan_url: str | None) -> Iterator[None]:
    """Gives an empty house its flats, and logs their codes and links. It yields to let the loop tick."""
    if not command_queue.snapshot.orders.flats:
        reply = command_queue.submit(SetFlats({flat: new_owner() for flat in _FLATS}))
        while not reply.done():
            yield
    snapshot = command_queue.snapshot
    for flat, secret in snapshot.orders.flats.items():
        if flat in _FLATS:
            link = f", and the link {lan_url}/my/{secret}" if lan_url else ""
            log.info("Flat %s has the code %s%s", flat, snapshot.access[flat].code(secret), link)
