"""The grid company's ripple-control contact, as a power limit for as long as it is closed."""

from edge.control.state import RoomState
from edge.domain.tariff import Limit
from edge.domain.time import HOUR, SLOT, Instant

_ORIGIN = "ripple"
# The contact gives no end time, so the limit is set for this long, and renewed when half of it has passed.
_AHEAD_S = HOUR


def follow_contact(room: RoomState, closed: bool | None, kw: float, now: Instant) -> None:
    orders = room.orders
    name = next((name for name, origin in orders.origins.items() if origin == _ORIGIN), None)
    if closed is None or (not closed and name is None):
        return
    rest = orders.without(name) if name else orders
    if not closed:
        room.change_orders(rest, now, "the ripple contact opened")
    elif not any(limit.end - now > _AHEAD_S // 2 for limit in set(orders.limits) - set(rest.limits)):
        start = now // SLOT * SLOT
        limit = Limit.model_construct(start=start, end=start + _AHEAD_S, kw=kw)
        room.change_orders(rest.with_order(limit, _ORIGIN), now, f"the ripple contact is closed: {kw:g} kW")
