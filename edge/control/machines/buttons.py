"""Tells a faulty button from a finger. Each start that it gave could be a payment."""

from collections import defaultdict, deque

_MOST_STARTS = 4
_WITHIN_S = 600
_REST_S = 120


class Chatter:
    """A button that has given many starts in a short time, or never rests, is not heard until it has."""

    def __init__(self) -> None:
        self._starts_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_STARTS))
        self._muted_s: dict[str, float] = {}
        self._restless_s: dict[str, tuple[float, float]] = {}

    def is_heard(self, machine: str, now_s: float) -> bool:
        # A machine that says it runs takes no start, so its button would give only one for each run.
        first_s, last_s = self._restless_s.get(machine, (now_s, now_s))
        first_s = first_s if now_s - last_s < _REST_S else now_s
        self._restless_s[machine] = first_s, now_s
        if muted := machine in self.muted(now_s) or now_s - first_s >= _WITHIN_S:
            self._muted_s[machine] = now_s
        return not muted

    def started(self, machine: str, now_s: float) -> None:
        (starts_s := self._starts_s[machine]).append(now_s)
        if len(starts_s) == _MOST_STARTS and now_s - starts_s[0] < _WITHIN_S:
            self._muted_s[machine] = now_s

    def muted(self, now_s: float) -> list[str]:
        return [machine for machine, last_s in self._muted_s.items() if now_s - last_s < _REST_S]
