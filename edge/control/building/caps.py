"""The bounds on the meter just now: the fuses, the grid company's limits, the peak and the export limit."""

import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from edge.control.building.trimming import TOTAL, Reason
from edge.control.inputs.load_history import SiteMeter
from edge.control.scheduling.situation import Situation
from edge.domain.site import Site
from edge.domain.time import HOUR, SLOT, Instant
from edge.planning.assets.ev import Charger
from edge.planning.target import Target


class Bound(NamedTuple):
    """That channel of the meter times `sign` may be `most` at the most."""

    reason: Reason
    channel: int
    most: float
    sign: int = 1


def bounds(situation: Situation, meter: SiteMeter, target: Target | None, has_lines: bool) -> Iterator[Bound]:
    site, now = situation.site, situation.now
    if site.fuse_kw is not None:
        yield Bound("fuse", TOTAL, site.fuse_kw)
    for channel, amperes in enumerate(site.fuse_a if site.fuse_a and has_lines else (), start=1):
        yield Bound("fuse", channel, amperes)
        yield Bound("fuse", channel, amperes, -1)
    slot_end = site.slots.time(site.slots.floor(now) + 1)
    for limit in sorted(site.limits, key=lambda limit: limit.kind != "fuse"):
        if limit.start < slot_end and now < limit.end:
            yield Bound("fuse" if limit.kind == "fuse" else "limit", TOTAL, limit.kw)
    if target and math.isfinite(peak_kw := target.most_kw(now, partial(bought_kwh, situation, meter))):
        # Nothing is bought at zero, so an interval that is lost already is no reason to export.
        yield Bound("peak", TOTAL, max(peak_kw, 0))
    panels = situation.building and situation.building.equipment.pv
    if panels and panels.export_limit_kw is not None:
        yield Bound("export", TOTAL, panels.export_limit_kw, -1)


def can_guard(site: Site, meter: SiteMeter) -> bool:
    """Whether the meter gives what the guard needs. Fuses that are given only in amperes need currents."""
    needs_currents = site.fuse_a and site.fuse_kw is None
    return meter.now_kw() is not None and not (needs_currents and meter.now_a() is None)


def fit_at_full_rate(chargers: Collection[Charger], site: Site, now: Instant) -> bool:
    """Whether those chargers together stay within the fuses, and within the limits that hold now."""
    total_kw = sum(one.max_kw for one in chargers)
    caps_kw = [site.fuse_kw, *(limit.kw for limit in site.limits if limit.start <= now < limit.end)]
    lines_a = sum(one.max_kw * site.a_per_kw(one.lines) for one in chargers)
    fits_lines = not site.fuse_a or bool(np.all(lines_a <= np.array(site.fuse_a)))
    return fits_lines and all(kw is None or total_kw <= kw for kw in caps_kw)


def bought_kwh(situation: Situation, meter: SiteMeter, since: Instant) -> float:
    """Whole slots are taken from the load's history, and the running slot from the meter."""
    now = situation.now
    start = max(now // SLOT * SLOT, since)
    kwh = float(situation.load_kw.between(since, start).totals(np.array([since, start]))[0])
    if start >= now:
        return kwh
    kw = meter.recent_kw(start, now)
    return kwh + max((meter.now_kw() or 0) if kw is None else kw, 0) * (now - start) / HOUR
