"""What people have ordered while the service runs, on top of the site's file. Kept over a restart."""

from dataclasses import replace

from edge.domain.errors import Refused
from edge.domain.fields import Model
from edge.domain.site import Objective, Site
from edge.domain.tariff import Incentive, Limit
from edge.domain.time import DAY, Instant

MOST_ORDERS = 200
_FURTHEST_DAYS = 366


class Orders(Model):
    limits: tuple[Limit, ...] = ()
    incentives: tuple[Incentive, ...] = ()
    out_of_order: tuple[str, ...] = ()
    objective: Objective | None = None

    def applied(self, site: Site) -> Site:
        aim = {"objective": self.objective} if self.objective else {}
        return replace(
            site,
            limits=site.limits + self.limits,
            incentives=site.incentives + self.incentives,
            out_of_order=self.out_of_order,
            preferences=site.preferences.model_copy(update=aim),
        )

    def adding(self, order: Limit | Incentive, now: Instant) -> "Orders":
        """The same order twice counts once."""
        if order.end <= now:
            raise Refused("That time has passed. Give an end that is still to come.")
        if order.end > now + _FURTHEST_DAYS * DAY:
            raise Refused("That is too far ahead. Choose a time within %(days)s days.", days=_FURTHEST_DAYS)
        key = "limits" if isinstance(order, Limit) else "incentives"
        orders = tuple(dict.fromkeys((*getattr(self, key), order)))
        if len(orders) > MOST_ORDERS:
            raise Refused("There are %(count)s of those already. Clear them first.", count=MOST_ORDERS)
        return self.model_copy(update={key: orders})

    def without_those_ended_by(self, time: Instant) -> "Orders":
        keys = ("limits", "incentives")
        return self.model_copy(update={k: tuple(o for o in getattr(self, k) if o.end > time) for k in keys})
