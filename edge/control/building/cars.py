"""What a charger's readings tell of the car on it: how fast it charges, and whether it charges at all."""

from typing import Literal, TypeAlias

from edge.domain.fields import Model
from edge.domain.time import MINUTE, Instant
from edge.planning.assets.ev import Charger

Trouble: TypeAlias = Literal["unplugged", "full", "asleep", "slow"]

# A car is given this long to take up an offer, and a reading may be 90 s old.
_SETTLES_S = 3 * MINUTE
# A car that pauses for less than this is planned around, but nobody is troubled with it.
_IDLE_TOLD_S = 15 * MINUTE
_UNPLUGGED_TOLD_S = MINUTE
# A car that takes all it gets for this long is no longer measured, though it was never offered the most.
_MOST_MEASURING_S = 15 * MINUTE
# A car that takes less than this only keeps its electronics awake.
_IDLE_KW = 0.25
# No car charges at less than 6 A, so a smaller offer says nothing about it.
_LEAST_OFFER_KW = 1.38
# One ampere on three phases. Many chargers round an offer down to whole amperes.
_AMPERE_KW = 0.7
# Power varies by this share with the mains voltage.
_NOISE = 0.06
_SLOW_SHARE = 0.8


class CarFacts(Model):
    """What is known of the car on one charger, from when it is plugged in until it leaves."""

    is_measured: bool = False  # It has shown how fast it can charge.
    top_kw: float = 0  # The most that it has taken.
    rate_kw: float | None = None  # The most that it takes now, if the charger could give more.
    offer_kw: float = 0  # The offer under which it took `rate_kw`.
    idle_since: Instant | None = None  # It has taken nothing since then, though it was offered power.
    stopped_itself: bool = False  # It became idle in the middle of charging, as a full car does.
    unplugged_since: Instant | None = None

    def trouble(self, charger: Charger, now: Instant) -> Trouble | None:
        """What people should hear of. No charger can tell a full car from a sleeping one for certain."""
        if self.unplugged_since is not None and now - self.unplugged_since >= _UNPLUGGED_TOLD_S:
            return "unplugged"
        if self.idle_since is not None:
            told = now - self.idle_since >= _IDLE_TOLD_S
            return None if not told else "full" if self.stopped_itself else "asleep"
        return "slow" if self.rate_kw and self.top_kw < _SLOW_SHARE * charger.max_kw else None


class CarWatch:
    """Compares what one car takes with what it is offered."""

    def __init__(self, charger: Charger, facts: CarFacts) -> None:
        self._charger, self.facts = charger, facts
        self._was_charging = False
        self._first_charged: Instant | None = None
        # While it takes less than it is offered: since when, and its reading then.
        self._behind: tuple[Instant, float] | None = None

    def note_unplugged(self, now: Instant) -> int:
        """Returns for how many seconds it has been unplugged."""
        since = min(self.facts.unplugged_since or now, now)
        self._learn(unplugged_since=since)
        self._was_charging, self._behind = False, None
        return now - since

    def note(self, kw: float, offer_kw: float | None, now: Instant) -> None:
        """`offer_kw` is the standing order, or None if the charger is on its own."""
        self._learn(unplugged_since=None)
        if kw > _IDLE_KW:
            self._note_charging(kw)
        if offer_kw is None or offer_kw < min(_LEAST_OFFER_KW, self._charger.max_kw):
            self._was_charging, self._behind = False, None
            return
        if kw > _IDLE_KW:
            self._was_charging, self._first_charged = True, self._first_charged or now
            if kw >= self._expected_kw(offer_kw):
                self._learn(
                    is_measured=self.facts.is_measured or now - self._first_charged >= _MOST_MEASURING_S
                )
                self._behind = None
                return
        since, first_kw = self._behind or (now, kw)
        # The wait begins anew while the car is still speeding up, and when it stops.
        if now < since or _is_above(kw, first_kw) or kw <= _IDLE_KW < first_kw:
            since, first_kw = now, kw
        self._behind = since, first_kw
        if now - since >= _SETTLES_S:
            self._conclude(kw, offer_kw, since)
            self._behind = now, kw

    def _note_charging(self, kw: float) -> None:
        self._learn(idle_since=None, stopped_itself=False)
        if _is_above(kw, self.facts.top_kw):
            self._learn(top_kw=kw)
        if not _is_above(self._charger.max_kw, kw):
            self._learn(is_measured=True, rate_kw=None)
        elif self.facts.rate_kw and _is_above(kw, self.facts.rate_kw):
            self._learn(rate_kw=kw if _is_above(self.facts.offer_kw, kw) else None)

    def _expected_kw(self, offer_kw: float) -> float:
        """The least that it should read under that offer, by what is known of it."""
        rate_kw = self.facts.rate_kw
        if rate_kw:
            # A car on one phase of three takes a third of any offer, so a lower offer does not show its rate.
            return (1 - _NOISE) * rate_kw if offer_kw >= self.facts.offer_kw else 0.0
        return (1 - _NOISE) * offer_kw - (_AMPERE_KW if offer_kw < self._charger.max_kw else 0)

    def _conclude(self, kw: float, offer_kw: float, since: Instant) -> None:
        if kw > _IDLE_KW:
            self._learn(is_measured=True, rate_kw=kw, offer_kw=offer_kw)
        elif self.facts.idle_since is None:
            self._learn(idle_since=since, stopped_itself=self._was_charging)

    def _learn(self, **facts: object) -> None:
        if any(getattr(self.facts, key) != value for key, value in facts.items()):
            self.facts = self.facts.model_copy(update=facts)


def _is_above(kw: float, other_kw: float) -> bool:
    return (1 - _NOISE) * kw > other_kw + 0.01
