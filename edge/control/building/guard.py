"""Stands between the plan and the devices, and keeps the meter within its bounds at each reading."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from edge.control.building.allotment import Allotment, Trimmed
from edge.control.building.caps import bounds, can_guard
from edge.control.building.equipment import Equipment, EquipmentState
from edge.control.building.expected_meter import ExpectedMeter
from edge.control.building.pacing import Pacing
from edge.control.building.response import Response
from edge.control.building.trimming import Lever, Powers, Reason
from edge.control.inputs.load_history import SiteMeter
from edge.control.scheduling.situation import Situation
from edge.domain.job import Job
from edge.domain.lines import LINES, Line
from edge.domain.site import Site
from edge.domain.time import MINUTE, SLOT, Floats, Instant
from edge.planning.assets.battery import Battery
from edge.planning.assets.kind import Rated
from edge.planning.assets.pv import PV
from edge.planning.problem import Plan
from edge.planning.target import Target

_NO_BUILDING = EquipmentState(Equipment(), {}, {})
# The meter has shown a new setpoint after this long. Only a car or a heat pump that starts takes longer.
_SHOWN_S, _START_SHOWN_S = 20, MINUTE
# A start needs room for the highest power of its `_FIRST_S`. A held one needs it for `_ROOM_FOR_S` on end.
_FIRST_S, _ROOM_FOR_S = 15 * MINUTE, 30
# The plan is told of a trim that is this large and has lasted this long.
_NOTABLE_KW, _LASTING_S = 0.5, MINUTE


@dataclass(frozen=True)
class Doing:
    """What the guard is doing, for people to see. `held` has the reason for each job that it holds back."""

    trimmed: tuple[Trimmed, ...] = ()
    held: tuple[tuple[str, Reason], ...] = ()


class Guard:
    def __init__(self, meter: SiteMeter, request_plan: Callable[[], None]) -> None:
        self._meter, self._request_plan = meter, request_plan
        self._expected: ExpectedMeter | None = None
        self._responses: dict[str, Response] = {}
        self._pacing = Pacing()
        self._allotment: Allotment | None = None
        self._trimmed: tuple[Trimmed, ...] = ()
        self._held: dict[str, tuple[Instant, Reason]] = {}  # When each last had no room, and why.
        self._started: dict[str, tuple[Instant, Floats]] = {}  # The starts that the meter may not show yet.
        self._untold_since: Instant | None = None
        self._told: Instant | None = None

    @property
    def doing(self) -> Doing | None:
        """None while it has no reading of the meter, or nothing to watch over."""
        held = tuple((job, reason) for job, (_, reason) in self._held.items())
        return Doing(self._trimmed, held) if self._allotment else None

    @property
    def guarded(self) -> Collection[str]:
        """The devices that it would trim just now, if a fuse were overloaded."""
        allotment = self._allotment
        return allotment.levers if allotment and can_guard(allotment.situation.site, self._meter) else ()

    def steer(
        self, situation: Situation, wishes_kw: Powers, plan: Plan | None, target: Target | None
    ) -> Powers:
        """The setpoints to send. With no reading of the meter, they are the plan's wishes."""
        now, state = situation.now, situation.building or _NO_BUILDING
        has_work = state.readings or target or situation.site.has_caps(now)
        self._allotment, self._trimmed = None, ()
        self._forget_starts(situation)
        if not has_work or (reading := self._reading()) is None:
            self._expected, self._held, self._responses = None, {}, {}
            return self._ordered(wishes_kw, situation)
        expected = self._observe(reading, state, now)
        levers = {name: self._lever(name, state, situation.site) for name in self._responses}
        is_exact, has_lines = self._meter.age_s() is None, self._meter.now_a() is not None
        limits = list(bounds(situation, self._meter, target, has_lines))
        self._allotment = allotment = Allotment(
            situation, state, expected, levers, limits, self._pacing, is_exact
        )
        own_kw = {name: response.own_kw for name, response in self._responses.items()}
        setpoints_kw, self._trimmed = allotment.decide(wishes_kw, own_kw, plan, target)
        if not is_exact:
            setpoints_kw = self._pacing.paced(setpoints_kw, wishes_kw, state, allotment.is_urgent, now)
        self._tell_the_plan(state, target is not None, is_exact, now)
        return self._ordered(setpoints_kw, situation)

    def holds(self, job: Job, can_wait: Callable[[], bool]) -> bool:
        """Whether a start that is due should wait. If not, it is taken to be made."""
        if not (allotment := self._allotment):
            return False
        site, now = allotment.situation.site, allotment.situation.now
        first_kw = float(job.profile.load_kw(0).between(0, _FIRST_S).values.max(initial=0))
        load = first_kw * _per_kw(site, site.machines[job.machine].lines)
        unseen = sum(other for name, (_, other) in self._started.items() if name != job.id)
        if reason := allotment.lacks_room(load, load + unseen):
            if job.id not in self._held and can_wait():
                self._request_plan()
            self._held[job.id] = now, reason
        if job.id in self._held and 0 <= now - self._held[job.id][0] < _ROOM_FOR_S and can_wait():
            return True
        self._held.pop(job.id, None)
        self._started[job.id] = now, load
        return False

    def _forget_starts(self, situation: Situation) -> None:
        now = situation.now
        self._held = {job: one for job, one in self._held.items() if 0 <= now - one[0] <= _ROOM_FOR_S}
        self._started = {job: one for job, one in self._started.items() if 0 <= now - one[0] < _START_SHOWN_S}

    def _reading(self) -> Floats | None:
        if (kw := self._meter.now_kw()) is None:
            return None
        return np.array([kw, *(self._meter.now_a() or (0.0,) * len(LINES))])

    def _observe(self, reading: Floats, state: EquipmentState, now: Instant) -> ExpectedMeter:
        age_s, assets = self._meter.age_s(), state.equipment.assets
        if self._expected and now < self._expected.time:  # The clock was set back.
            self._expected, self._responses = None, {}
        if self._expected is None or age_s is None:
            self._expected = ExpectedMeter(reading, now)
        else:
            self._expected.observe(reading, age_s, now)
        self._responses = {
            name: self._responses.get(name) or Response(follows_weather=name == PV)
            for name in state.readings
            if assets[name].meter_sign > 0 or name == PV
        }
        for name, response in self._responses.items():
            response.observe(
                state.readings[name]["kw"], self._pacing.standing_kw.get(name), now, age_s is None
            )
        return self._expected

    def _lever(self, name: str, state: EquipmentState, site: Site) -> Lever:
        """Powers have the device's own sign, so the panels' lever moves the meter the other way."""
        settings, response = state.equipment.assets[name], self._responses[name]
        most, least = (
            settings.meter_sign * _per_kw(site, settings.lines or lines) for lines in (None, LINES)
        )
        if rate_kw := state.rate_kw(name):  # A slow car may be drawing the whole offered current on one line.
            share = np.append(1.0, np.full(len(LINES), state.cars[name].offer_kw / rate_kw))
            most = np.minimum(most * share, _per_kw(site, None))
        now_kw = response.to(self._pacing.standing_kw.get(name))
        min_kw = settings.min_kw if isinstance(settings, Rated) else 0
        return Lever(now_kw, response.to, min(min_kw, rate_kw or min_kw), most, least)

    def _ordered(self, setpoints_kw: Powers, situation: Situation) -> Powers:
        """Notes what the new setpoints will do to the meter."""
        now, standing_kw = situation.now, self._pacing.standing_kw
        for name, response in self._responses.items():
            if (kw := setpoints_kw.get(name)) == standing_kw.get(name):
                continue
            is_load = self._allotment is not None and name in self._allotment.loads
            is_slow = is_load and response.to(kw) > response.to(standing_kw.get(name))
            shown_by = now + (_START_SHOWN_S if is_slow else _SHOWN_S)
            response.note_change(standing_kw.get(name), shown_by)
            if self._allotment and self._expected:
                self._expected.expect(self._allotment.levers[name].change_to(response.to(kw)), shown_by)
        self._pacing.note(setpoints_kw, now)
        return setpoints_kw

    def _tell_the_plan(self, state: EquipmentState, has_target: bool, is_exact: bool, now: Instant) -> None:
        """Asks for a new plan when a trim lasts. A battery that holds the peak is part of the plan."""
        batteries = state.equipment.of_type(Battery) if has_target else {}
        is_trimming = any(
            abs(one.kw - one.wished_kw) > (0 if is_exact else _NOTABLE_KW)
            for one in self._trimmed
            if one.device != PV and not (one.reason == "peak" and one.device in batteries)
        )
        if not is_trimming or self._untold_since is None or now < self._untold_since:
            self._untold_since = now if is_trimming else None
        is_lasting = self._untold_since is not None and (is_exact or now - self._untold_since >= _LASTING_S)
        if is_lasting and not (self._told is not None and 0 <= now - self._told < SLOT):
            self._told = now
            self._request_plan()


def _per_kw(site: Site, lines: tuple[Line, ...] | None) -> Floats:
    """What one kW on those lines adds to each of the meter's channels."""
    return np.append(1.0, site.a_per_kw(lines))
