"""Moves setpoints just far enough to keep the meter within its caps."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from edge.domain.time import Floats

# "unused" is a planned discharge that the building has no use for.
Reason: TypeAlias = Literal["fuse", "limit", "peak", "export", "unused"]
Powers: TypeAlias = dict[str, float]

TOTAL = 0  # The channel of the meter's kW. Channels 1 to 3 are the lines' amperes.
_TINY = 1e-7
_HALVINGS = 32


@dataclass(frozen=True, eq=False)
class Lever:
    """A device that the guard can move. It draws `now_kw`, and would draw `drawn_kw(setpoint)`.

    `rise` and `fall` are what each kW more or less does to each channel. They differ for a device whose
    lines are not known, since the worse case is then taken each way.
    """

    now_kw: float
    drawn_kw: Callable[[float], float]
    min_kw: float
    rise: Floats
    fall: Floats

    def change(self, kw: float) -> Floats:
        return self.change_to(self.drawn_kw(kw))

    def change_to(self, drawn_kw: float) -> Floats:
        more_kw = drawn_kw - self.now_kw
        return more_kw * (self.rise if more_kw > 0 else self.fall)

    def runnable_kw(self, kw: float, end_kw: float) -> float:
        """That power, or if it is below `min_kw`, the next that it can run at on the way to `end_kw`."""
        if not 0 < abs(kw) < self.min_kw - _TINY:
            return kw
        return 0.0 if kw * end_kw <= 0 or abs(end_kw) < self.min_kw else self.min_kw * (1 if kw > 0 else -1)


@dataclass(frozen=True)
class Cap:
    """One channel may move by `room` from where it is: up if `sign` is 1, and down if it is -1."""

    reason: Reason
    channel: int
    room: float
    sign: int = 1


class Trim:
    """The setpoints as trimmed so far, and for each device the cap that moved it last."""

    def __init__(self, levers: Mapping[str, Lever], wishes_kw: Mapping[str, float]) -> None:
        self._levers, self.kw = levers, dict(wishes_kw)
        self.reasons: dict[str, Reason] = {}

    def change(self, channel: int, setpoints_kw: Mapping[str, float] | None = None) -> float:
        """How far the setpoints move that channel."""
        chosen_kw = self.kw if setpoints_kw is None else setpoints_kw
        return sum(float(self._levers[name].change(kw)[channel]) for name, kw in chosen_kw.items())

    def breaks(self, cap: Cap) -> bool:
        return cap.sign * self.change(cap.channel) > cap.room + _TINY

    def on(self, cap: Cap, names: Iterable[str]) -> Sequence[str]:
        """Those of the devices that bear on that cap."""
        return [name for name in names if self._levers[name].rise[cap.channel]]

    def move(self, cap: Cap, ends_kw: Mapping[str, float]) -> None:
        """Moves each device the same share of its way to `ends_kw`, and no further than the cap needs."""
        names = [name for name in self.on(cap, ends_kw) if cap.sign * (self.kw[name] - ends_kw[name]) > _TINY]
        if not (names and self.breaks(cap)):
            return
        others = {name: kw for name, kw in self.kw.items() if name not in names}
        room = cap.room - cap.sign * self.change(cap.channel, others)

        def moved_kw(share: float) -> Powers:
            return {name: self._on_the_way_kw(name, ends_kw[name], share) for name in names}

        def is_enough(share: float) -> bool:
            return cap.sign * self.change(cap.channel, moved_kw(share)) <= room

        too_little, enough = 0.0, 1.0
        for _ in range(_HALVINGS if is_enough(1) else 0):
            share = (too_little + enough) / 2
            too_little, enough = (too_little, share) if is_enough(share) else (share, enough)
        self.kw |= moved_kw(enough)
        self.reasons |= dict.fromkeys(names, cap.reason)

    def _on_the_way_kw(self, name: str, end_kw: float, share: float) -> float:
        lever = self._levers[name]
        start_kw = lever.drawn_kw(self.kw[name])
        # One that does not answer is sent the whole way, so that it does no harm when it wakes.
        if share == 1 or lever.drawn_kw(end_kw) == start_kw:
            return end_kw
        return lever.runnable_kw(start_kw + share * (end_kw - start_kw), end_kw)
