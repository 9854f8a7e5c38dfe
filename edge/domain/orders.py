"""Settings that people change while the service runs. They add to the site's file and survive a restart."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace

from pydantic import Field

from edge.domain.errors import NotFound, Refused
from edge.domain.fields import Model
from edge.domain.site import Objective, Site
from edge.domain.tariff import Incentive, Limit, Span
from edge.domain.time import DAY, Instant

MOST_ORDERS = 200
# For so long after it ends, a job keeps its link, and a pass its flat.
LINK_DAYS = 7
FURTHEST_DAYS = 366
# The origin of what the grid company's server sets. People cannot remove it, and it is counted apart.
OPENADR = "openadr"


def order_id(order: Span) -> str:
    """The id of a limit or incentive: a hash of its content, so those in the site's file have one too."""
    return hashlib.sha256(order.model_dump_json().encode()).hexdigest()[:8]


class Charging(Model):
    """One car's stay at a charger. It should get `kwh`, and its battery has space for `room_kwh`."""

    arrival: int
    departure: int
    kwh: float
    room_kwh: float
    given_kwh: float = 0
    owner: str | None = None


class Orders(Model):
    """The run-time settings.

    `origins` says who set each limit and incentive, by its id. `flats` maps each flat to its link's secret.
    """

    limits: tuple[Limit, ...] = ()
    incentives: tuple[Incentive, ...] = ()
    origins: dict[str, str] = Field(default_factory=dict)
    out_of_order: tuple[str, ...] = ()
    objective: Objective | None = None
    co2_weight: float | None = None
    flats: dict[str, str] = Field(default_factory=dict)
    charges: dict[str, Charging] = Field(default_factory=dict)

    def flat_of(self, owner: str | None) -> str | None:
        return next((flat for flat, secret in self.flats.items() if secret == owner), None)

    def applied(self, site: Site) -> Site:
        aim = {key: value for key in ("objective", "co2_weight") if (value := getattr(self, key)) is not None}
        return replace(
            site,
            limits=site.limits + self.limits,
            incentives=site.incentives + self.incentives,
            out_of_order=self.out_of_order,
            preferences=site.preferences.model_copy(update=aim) if aim else site.preferences,
        )

    def adding(self, order: Limit | Incentive, origin: str, now: Instant) -> "Orders":
        """A copy with that limit or incentive added, if it is acceptable. Adding one twice has no effect."""
        if order.end <= now:
            raise Refused("That time has passed. Give an end that is still to come.")
        if order.end > now + FURTHEST_DAYS * DAY:
            raise Refused("That is too far ahead. Choose a time within %(days)s days.", days=FURTHEST_DAYS)
        more = self.with_order(order, origin)
        # The same order from a person becomes that person's, so that it stays if the server cancels its own.
        if more.origins[name := order_id(order)] == OPENADR:
            more = more.model_copy(update={"origins": more.origins | {name: origin}})
        by_people = more.replacing(OPENADR)
        if len(by_people.limits if isinstance(order, Limit) else by_people.incentives) > MOST_ORDERS:
            raise Refused("There are %(count)s of those already. Clear them first.", count=MOST_ORDERS)
        return more

    def with_order(self, order: Limit | Incentive, origin: str) -> "Orders":
        key = "limits" if isinstance(order, Limit) else "incentives"
        orders = tuple(dict.fromkeys((*getattr(self, key), order)))
        return self.model_copy(update={key: orders, "origins": {order_id(order): origin} | self.origins})

    def of_origin(self, origin: str) -> list[Limit | Incentive]:
        both: list[Limit | Incentive] = [*self.limits, *self.incentives]
        return [order for order in both if self.origins.get(order_id(order)) == origin]

    def replacing(
        self, origin: str, limits: Sequence[Limit] = (), incentives: Sequence[Incentive] = ()
    ) -> "Orders":
        """With these in place of all that had that origin."""
        rest = self._keeping(lambda order: self.origins.get(order_id(order)) != origin)
        return rest.model_copy(
            update={
                "limits": tuple(dict.fromkeys((*rest.limits, *limits))),
                "incentives": tuple(dict.fromkeys((*rest.incentives, *incentives))),
                "origins": {order_id(order): origin for order in (*limits, *incentives)} | rest.origins,
            }
        )

    def without(self, name: str | None) -> "Orders":
        """Without the limit or incentive of that id, or without all that people may remove."""
        if name is None:
            return self._keeping(lambda order: self.origins.get(order_id(order)) == OPENADR)
        if self.origins.get(name) == OPENADR:
            raise Refused("The grid company has set that, and only it can take it back.")
        if name not in map(order_id, (*self.limits, *self.incentives)):
            raise NotFound(
                "Nothing with the id %(id)s was set while the service ran. Check the list.", id=name[:40]
            )
        return self._keeping(lambda order: order_id(order) != name)

    def without_incentives(self) -> "Orders":
        return self._keeping(lambda order: not isinstance(order, Incentive))

    def without_those_ended_by(self, time: Instant) -> "Orders":
        return self._keeping(lambda order: order.end > time)

    def _keeping(self, wanted: Callable[[Span], bool]) -> "Orders":
        limits, incentives = tuple(filter(wanted, self.limits)), tuple(filter(wanted, self.incentives))
        kept = set(map(order_id, (*limits, *incentives)))
        origins = {name: origin for name, origin in self.origins.items() if name in kept}
        return self.model_copy(update={"limits": limits, "incentives": incentives, "origins": origins})
