"""How many people are still to come, learnt for each weekday and hour. See docs/offers.md."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.domain.calendar import Calendar, is_open
from edge.domain.job import BOOKING, Job, State
from edge.domain.site import Site
from edge.domain.time import DAY, HOUR, MINUTE, SLOT, Floats, Grid, Instant, Ints, day_start

HISTORY_S = 28 * DAY
_DAY_SLOTS, _WEEK_SLOTS = DAY // SLOT, 7 * DAY // SLOT
# A visit at 17:00 says something about 16:00 and 18:00 too.
_BLUR = np.exp(-0.5 * (np.arange(-36, 37) * SLOT / HOUR) ** 2)
# A weekday's own record counts as much as that of all days once it is this many weeks long.
_WEEKS_TO_TRUST = 3
# A room with no history is taken to be this busy in waking hours. The guess fades within days.
_ASSUMED_USE, _ASSUMED_DAYS, _FADING_DAYS = 0.5, 0.75, 5
# People bring several loads at once, so the count in an hour varies more than its mean.
_ASSUMED_SPREAD, _LEAST_SPREAD, _ASSUMED_VISITS = 2.5, 1.2, 30
# Today's visits so far show a busy day once there are about this many.
_VISITS_TO_JUDGE_A_DAY = 40


@dataclass(frozen=True, eq=False)
class Stream:
    """Those who need one kind of machine `lead_s` after they come: at once, or to dry after a wash."""

    kind: str
    per_slot: Floats  # Arrivals in each 5 minutes of the week.
    lead_s: float
    run_s: float
    kw: Floats  # The mean run's power in each 5 minutes.


@dataclass(frozen=True, eq=False)
class Demand:
    """`spread` is the variance of the arrivals in an hour, over their mean."""

    site: Site
    streams: tuple[Stream, ...]
    spread: float

    @classmethod
    def of(
        cls, jobs: Sequence[Job], site: Site, now: Instant, watched_since: Instant | None = None
    ) -> "Demand":
        """Bookings are left out, since they are known in advance."""
        runs = [
            job
            for job in jobs
            if job.state is not State.CANCELLED and job.origin != BOOKING and job.machine in site.machines
        ]
        by_id, groups = {job.id: job for job in runs}, defaultdict[tuple[str, bool], list[Job]](list)
        for job in runs:
            groups[site.machines[job.machine].kind, bool(job.after)].append(job)
        kinds = {machine.kind for machine in site.machines.values()}
        assumed = {(kind, kind == "dryer" and "washer" in kinds) for kind in kinds}
        seen = np.arange(min([watched_since or now, *(job.created_at for job in runs)]), now, SLOT)
        streams = [
            _stream(site, key, groups[key], by_id, seen, now, is_assumed=key in assumed)
            for key in sorted(assumed | set(groups))
        ]
        return cls(site, tuple(streams), _spread([job.created_at for job in runs if not job.after], now))

    @property
    def kwh_a_run(self) -> float:
        return float(
            np.average(
                [one.kw.sum() * SLOT / HOUR for one in self.streams],
                weights=[one.per_slot.sum() + 1e-9 for one in self.streams],
            )
        )

    def queue_chance(self, kind: str, grid: Grid, free: Ints) -> Floats:
        """For each slot, the chance that later arrivals need all of the `free` machines, or more."""
        # A drum stays taken for a few minutes after its run, until it is emptied.
        mean = sum(
            self._later(one, grid, np.ones(round(one.run_s / SLOT) + 1))
            for one in self.streams
            if one.kind == kind
        )
        return _at_least(np.maximum(mean, 1e-9), free, self.spread)

    def later_kw(self, grid: Grid, jobs: Sequence[Job]) -> Floats:
        """The mean power of later arrivals, scaled by how busy `jobs` show today to be."""
        today = np.arange(day_start(grid.start, self.site.zone), grid.start, SLOT)
        usual = sum(
            one.per_slot[_week_slots(today, self.site)].sum() for one in self.streams if not one.lead_s
        )
        came = sum(not job.after and job.created_at >= day_start(grid.start, self.site.zone) for job in jobs)
        scale = (came + _VISITS_TO_JUDGE_A_DAY) / (usual + _VISITS_TO_JUDGE_A_DAY)
        return np.asarray(scale * sum(self._later(one, grid, one.kw) for one in self.streams))

    def _later(self, stream: Stream, grid: Grid, each: Floats) -> Floats:
        """The mean total for those who come after the grid's first slot, if each adds `each` by slot."""
        arrivals = stream.per_slot[_week_slots(np.arange(grid.start, grid.end, SLOT), self.site)]
        arrivals[0] = 0
        total = np.convolve(arrivals, np.append(np.zeros(round(stream.lead_s / SLOT)), each))
        return np.asarray(total[(grid.times() - grid.start) // SLOT])


def _stream(
    site: Site,
    key: tuple[str, bool],
    runs: Sequence[Job],
    by_id: dict[str, Job],
    seen: Ints,
    now: Instant,
    *,
    is_assumed: bool,
) -> Stream:
    kind, follows = key
    machines = [machine for machine in site.machines.values() if machine.kind == kind]
    profiles = [job.profile for job in runs[-200:]] or [site.programs[one.programs[0]] for one in machines]
    run_s = float(np.mean([profile.duration_s for profile in profiles]))
    leads_s = [by_id[name].profile.duration_s for job in runs[-200:] for name in job.after if name in by_id]
    lead_s = (
        float(np.mean(leads_s) if leads_s else run_s) + site.rules.carry_minutes * MINUTE if follows else 0.0
    )

    week = np.arange(now, now + 7 * DAY, SLOT)
    awake, opened = np.zeros(_WEEK_SLOTS), np.ones(_WEEK_SLOTS)
    awake[_week_slots(week, site)] = site.can_come(week)
    opened[_week_slots(week, site)] = is_open(site.rules.opening_hours, Calendar(week, site.zone))
    guess = is_assumed * _ASSUMED_USE * len(machines) * SLOT / run_s * np.maximum(_by_day(awake) / 7, 0.1)
    guess_days = _ASSUMED_DAYS * (np.exp(-len(seen) / _DAY_SLOTS / _FADING_DAYS) + 0.1)

    came = _blurred(_week_slots(np.array([job.created_at for job in runs], dtype=np.int64), site))
    watched = _blurred(_week_slots(seen, site))
    any_day = np.tile((_by_day(came) + guess_days * guess) / (_by_day(watched) + guess_days), 7)
    per_slot = opened * (came + _WEEKS_TO_TRUST * any_day) / (watched + _WEEKS_TO_TRUST)
    kw = np.zeros(max(-(-profile.duration_s // SLOT) for profile in profiles))
    for profile, count in Counter(profiles).items():
        own_kw = profile.profile()
        kw[: len(own_kw)] += own_kw * count / len(profiles)
    return Stream(kind, per_slot, lead_s, run_s, kw)


def _week_slots(times: Ints, site: Site) -> Ints:
    calendar = Calendar(times, site.zone)
    return (calendar.weekday - 1) * _DAY_SLOTS + calendar.minute * MINUTE // SLOT


def _by_day(week: Floats) -> Floats:
    return np.asarray(week.reshape(7, _DAY_SLOTS).sum(axis=0))


def _blurred(week_slots: Ints) -> Floats:
    counts = np.pad(np.bincount(week_slots, minlength=_WEEK_SLOTS), len(_BLUR) // 2, mode="wrap")
    return np.convolve(counts, _BLUR / _BLUR.sum(), "valid")


def _spread(times: Sequence[Instant], now: Instant) -> float:
    days = (now - min(times, default=now)) // DAY
    if days < 2:
        return _ASSUMED_SPREAD
    hours_ago = (now - np.array(times)) // HOUR
    counts = np.bincount(hours_ago[hours_ago < 24 * days], minlength=24 * days).reshape(days, 24)
    scatter = counts.var(axis=0, ddof=1).sum() * days + _ASSUMED_SPREAD * _ASSUMED_VISITS
    return max(float(scatter / (counts.sum() + _ASSUMED_VISITS)), _LEAST_SPREAD)


def _at_least(mean: Floats, count: Ints, spread: float) -> Floats:
    """The upper tail of a negative binomial distribution, whose variance is `spread` times its mean."""
    size, odds = mean / (spread - 1), 1 - 1 / spread
    chance, below = spread**-size, np.zeros(len(mean))
    for number in range(int(count.max(initial=0))):
        below += np.where(number < count, chance, 0)
        chance = chance * (number + size) / (number + 1) * odds
    return np.maximum(1 - below, 0)
