"""The guard in a closed loop, second by second, with a noisy load, and a meter and devices that lag."""

import pickle
import random
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from edge.control.building.equipment import Equipment, EquipmentState
from edge.control.building.guard import Guard
from edge.control.building.setpoints import Setpoints
from edge.control.inputs.load_history import History
from edge.control.inputs.meter import STALE_S, BillingMeter
from edge.control.scheduling.situation import Situation
from edge.domain.orders import Charging
from edge.domain.series import Series
from edge.domain.time import DAY, MINUTE, ManualClock
from edge.forecast.arrivals import Arrivals
from edge.planning.assets.battery import Battery
from edge.planning.assets.ev import Charger
from edge.planning.assets.pv import Panels
from edge.studies.bench.lagging import Delay, LaggingDevice, Sluggishness, battery, car
from firmware_bridge.meters import Meter
from tests.rig import at, site

SETTINGS = {
    "b": Battery(capacity_kwh=20, max_kw=6),
    "c": Charger(max_kw=11, min_kw=4.14),
    "pv": Panels(max_kw=20, export_limit_kw=3),
}
QUICK = Sluggishness(delay_s=1, ramp_kw_per_s=6)
each_seed = pytest.mark.parametrize("seed", range(2))


class Loop:
    """The real guard, meter and setpoints. With a seed, each lag is drawn; with none, all are short."""

    currents_every_s = 1

    def __init__(self, wishes_kw, seed=None, noise_kw=0.1, target=None, more=(), lines=None, **limits):
        self.draw, self.noise_kw, self.sun_kw = random.Random(seed or 0), noise_kw, 0
        self.wishes_kw, self.target, self.site = wishes_kw, target, site(**limits)
        self.clock, self.requests, self.is_silent = ManualClock(at("2026-01-15 08:00")), [], False
        is_quick, between = seed is None, self.draw.uniform
        self.delay = Delay(1, 1) if is_quick else Delay((1, 10)[seed % 2], between(1, 10))

        def slow(start_s=0):
            drawn = Sluggishness(
                between(1, 5), between(3, 10), start_s, self.draw.choice([1, 30]), between(1, 10)
            )
            return QUICK if is_quick else drawn

        made = {
            "b": battery(slow(), 50),
            "c": car(slow(between(5, 25)), 11, 4.14),
            "pv": LaggingDevice(lambda cap: min(self.sun_kw, 99 if cap is None else cap), slow(), {}),
        }
        self.devices = {name: made[name] for name in (*wishes_kw, *more)}
        self.equipment = Equipment({name: SETTINGS[name] for name in self.devices})
        wish = Charging(arrival=0, departure=self.clock.now() + DAY, kwh=20, room_kwh=40)
        self.charges = {"c": wish} if "c" in wishes_kw else {}
        self.source = SimpleNamespace(readings=list, currents=None, fault=None)
        self.meter = BillingMeter(self.source, 100, self.clock)
        self.guard = Guard(self.meter, lambda: self.requests.append(self.clock.monotonic()))
        self.setpoints = Setpoints(self.devices, self.site.slots)

    def run(self, seconds, other_kw):
        """The true power at the meter in each second."""
        return np.array([self._step(other_kw + self.draw.gauss(0, self.noise_kw)) for _ in range(seconds)])

    def orders(self, name, last_s=DAY):
        return [order for order in self.devices[name].orders if order[0] > self.clock.monotonic() - last_s]

    def _step(self, other_kw):
        self.clock.advance(1)
        now, time_s, nothing = self.clock.now(), self.clock.monotonic(), Series.of()
        for device in self.devices.values():
            device.step(time_s)
        kw = other_kw + sum(SETTINGS[name].meter_sign * one.kw for name, one in self.devices.items())
        shown_kw = self.delay.step(time_s, kw)
        self.source.readings = lambda: [] if shown_kw is None or self.is_silent else [(time_s, shown_kw)]
        if self.site.fuse_a and shown_kw is not None and now % self.currents_every_s == 0:
            self.source.currents = time_s, (shown_kw / 0.69,) * 3
        self.meter.listen()
        readings = {name: one.reading() for name, one in self.devices.items()}
        state = EquipmentState(self.equipment, readings, self.charges)
        situation = Situation(self.site, now, nothing, nothing, History(nothing, nothing, Arrivals()), state)
        self.setpoints.send(self.guard.steer(situation, self.wishes_kw, None, self.target), now)
        return kw


@pytest.mark.parametrize(
    ("wishes_kw", "limit", "jump_kw"),
    [
        ({"b": 6}, {"fuse_kw": 10}, 7),
        ({"c": 11}, {"fuse_kw": 15}, 7),
        ({"b": 6, "c": 11}, {"fuse_kw": 21}, 18),
        ({"c": 11}, {"fuse_a": (25, 25, 25)}, 6),
    ],
)
def test_with_readings_each_second_it_is_back_under_the_fuse_within_five_seconds(wishes_kw, limit, jump_kw):
    loop, fuse_kw = Loop(wishes_kw, noise_kw=0.03, **limit), limit.get("fuse_kw", 25 * 0.69)
    loop.run(60, 2)
    kw = loop.run(60, 2 + jump_kw)
    assert kw[0] > fuse_kw and kw[5:].max() <= fuse_kw


@each_seed
def test_whatever_the_lags_it_settles_with_no_swing_and_comes_back(seed):
    loop = Loop({"b": 6, "c": 11}, seed, fuse_kw=21)
    loop.run(90, 2)
    kw = loop.run(3 * MINUTE, 19)
    assert kw[30:].max() <= 21 and kw.min() > 19.5
    assert len(loop.orders("b", 3 * MINUTE)) == 1 and len(loop.orders("c", 2 * MINUTE)) <= 4
    assert loop.run(3 * MINUTE, 2).max() <= 21
    assert {name: one.kw for name, one in loop.devices.items()} == loop.wishes_kw


@each_seed
def test_a_battery_follows_a_noisy_meter_with_no_swing_of_its_own(seed):
    level = SimpleNamespace(most_kw=lambda *_: np.inf, battery_kw=lambda now, kwh, rest_kw: 3 - rest_kw)
    loop = Loop({"b": 0}, seed, noise_kw=0.4, target=level)
    loop.run(30, 3), loop.run(90, 7)
    kw = loop.run(4 * MINUTE, 7)
    # To follow each reading late, with nothing amplified, gives 1.4 times the noise.
    assert kw.mean() == pytest.approx(3, abs=0.3) and kw.std() < 1.6 * 0.4
    assert min(later[0] - one[0] for one, later in pairwise(loop.orders("b"))) >= 10


@each_seed
def test_a_load_that_comes_and_goes_does_not_wear_out_a_chargers_contactor(seed):
    loop = Loop({"c": 11}, seed, fuse_kw=15)
    for _ in range(4):
        loop.run(70, 3), loop.run(30, 13)
    loop.run(30, 3)
    switches = [later[0] for one, later in pairwise(loop.orders("c")) if (one[1] == 0) != (later[1] == 0)]
    assert 1 <= len(switches) <= 3 and all(np.diff(switches)[::2] >= 5 * MINUTE)


@each_seed
def test_a_car_that_is_slow_to_start_is_not_offered_more_meanwhile(seed):
    loop = Loop({"c": 0}, seed, fuse_kw=15)
    loop.run(70, 8)
    loop.wishes_kw = {"c": 11}
    kw = loop.run(3 * MINUTE, 8)
    assert kw.max() <= 15.2 and kw[-60:].mean() > 14


@each_seed
def test_the_car_gives_way_when_the_battery_ignores_its_setpoint(seed):
    loop = Loop({"b": 0, "c": 11}, seed, fuse_kw=15)
    loop.devices["b"].aim_kw = lambda kw: 0
    loop.run(70, 2)
    kw = loop.run(5 * MINUTE, 8)
    assert kw[75:].max() <= 15.2 and kw[-60:].mean() > 14


@each_seed
def test_export_is_stored_then_capped_and_the_cap_is_lifted_again(seed):
    loop = Loop({"b": 0}, seed, more=["pv"])
    loop.run(40, 2)
    loop.sun_kw = 16
    kw = loop.run(4 * MINUTE, 2)
    assert kw[90:].min() > -3.4 and kw[-60:].mean() < -2.4 and loop.devices["b"].kw == pytest.approx(6)
    loop.sun_kw = 4
    loop.run(4 * MINUTE, 2)
    assert loop.orders("pv")[-1][1] is None and loop.devices["b"].kw == 0


def test_a_meter_that_stops_winds_nothing_up_and_then_the_plan_stands_again():
    loop = Loop({"b": 6}, fuse_kw=10)
    loop.run(30, 2), loop.run(2, 9)
    loop.is_silent = True
    assert 9 < loop.run(STALE_S, 9)[5:].mean() < 10
    assert loop.run(10, 9)[-1] == pytest.approx(15, abs=0.5) and loop.guard.doing is None


def test_the_plan_hears_of_a_lasting_trim_once_in_five_minutes():
    loop = Loop({"b": 6}, fuse_kw=10)
    loop.run(30, 2), loop.run(3, 5), loop.run(90, 2)
    assert loop.requests == []
    loop.run(7 * MINUTE, 9)
    assert len(loop.requests) == 2


def test_a_jump_on_the_meter_wakes_the_loop_and_noise_does_not():
    clock, woken = ManualClock(0), []
    source = Meter("a topic", "", clock.monotonic)
    BillingMeter(source, 100, clock).wake_on_jumps(lambda: woken.append(clock.now()))
    for kw in (0.3, 0.7, 0.4, 7.5, 7.2):
        clock.advance(1)
        source._add(kw)
    assert woken == [4]


def test_a_jump_soon_after_a_car_took_some_of_the_batterys_power_is_trimmed_in_full():
    loop = Loop({"b": 6, "c": 0}, noise_kw=0.03, fuse_kw=21)
    loop.devices["c"]._slow = Sluggishness(delay_s=1, ramp_kw_per_s=6, start_s=15)
    loop.run(30, 5)
    loop.wishes_kw = {"b": 6, "c": 11}
    loop.run(10, 5)
    assert loop.run(70, 20)[5:].max() <= 21


@pytest.mark.parametrize("after_s", [0, 9, 13])
def test_a_jump_while_a_car_is_starting_is_not_taken_for_that_car(after_s):
    loop = Loop({"b": 6, "c": 0}, noise_kw=0.03, fuse_kw=21)
    loop.devices["c"]._slow = Sluggishness(delay_s=1, ramp_kw_per_s=6, start_s=10)
    loop.run(30, 2)
    loop.wishes_kw = {"b": 6, "c": 11}
    loop.run(after_s, 2)
    assert loop.run(70, 20)[5:].max() <= 21


@pytest.mark.parametrize("after_s", [0, 3, 6])
def test_currents_that_come_less_often_than_the_power_are_not_corrected_twice(after_s):
    loop = Loop({"c": 11}, noise_kw=0.03, fuse_a=(25, 25, 25))
    loop.currents_every_s = 10  # As from a Norwegian meter, whose short list has only the power.
    loop.run(60 + after_s, 2)
    kw = loop.run(60, 11)
    assert kw[15:].max() <= 25 * 0.69 and kw.min() > 16


def test_nothing_piles_up_while_the_meter_is_silent():
    loop = Loop({"b": 6}, fuse_kw=10)
    loop.run(5, 2)
    loop.is_silent, sizes = True, []
    loop.run(STALE_S, 2)
    for step in range(200):
        loop.wishes_kw = {"b": step % 2}
        loop.run(1, 2)
        sizes.append(len(pickle.dumps(loop.guard._responses)))
    assert sizes[-1] == sizes[1]
