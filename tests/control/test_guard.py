"""The guard with a meter that has no lag, as in a replay: one step lands on the wanted value."""

import math
import random
from dataclasses import dataclass, replace

import pytest

from edge.cli import status
from edge.control.building.batteries import Reach, shared_kw
from edge.control.building.equipment import Equipment
from edge.control.commands import Charge, JoinQueue
from edge.control.inputs.load_history import SiteMeter
from edge.domain.calendar import When
from edge.domain.series import Series
from edge.domain.site import Rules
from edge.domain.tariff import Limit, Tariff
from edge.domain.time import DAY, HOUR, MINUTE, Grid
from edge.planning.assets.battery import Battery
from edge.planning.assets.ev import Charger
from edge.planning.assets.heat_pump import HeatPump
from edge.planning.assets.pv import Panels
from edge.web.views import state_json
from firmware_bridge.devices.simulated import (
    SimulatedBattery,
    SimulatedCharger,
    SimulatedHeatPump,
    SimulatedPv,
)
from tests.rig import CBC, SEARCH, at, hourly, site

BATTERY = Battery(capacity_kwh=20, max_kw=6, efficiency=1, final_kwh=0)
CHARGER = Charger(max_kw=7, min_kw=1.4)


class House(SiteMeter):
    """Other load, which a test changes, and the devices. Its forecast stays at the first load."""

    def __init__(self, assets, other_kw=2.0, kwh=10, sun_kw=0):
        self.assets, self.other_kw, self.kwh, self.sun_kw = assets, other_kw, kwh, sun_kw
        self.forecast_kw, self.other_a, self.devices = other_kw, None, {}

    def open(self, make, **more):
        self.rig = make(meter=lambda rig: self, building=self._building, **{"solver": CBC} | more)
        return self.rig

    def _building(self, now):
        for name, one in self.assets.items():
            if isinstance(one, Battery):
                device = SimulatedBattery(now, one.capacity_kwh, self.kwh, one.max_kw, one.efficiency)
            elif isinstance(one, Charger):
                (device := SimulatedCharger(now, one.max_kw, one.min_kw)).plug_in(60)
            elif isinstance(one, HeatPump):
                device = SimulatedHeatPump(now, one.max_kw, lambda _: 0, lambda _: 0)
            else:
                device = SimulatedPv(now, lambda _: self.sun_kw)
            self.devices[name] = device
        load_kw = Series.regular(at("2026-01-15"), DAY, [self.forecast_kw] * 3)
        return {"equipment": Equipment(self.assets), "devices": self.devices, "forecasts": {"load": load_kw}}

    def now_kw(self):
        own_kw = sum(self.assets[name].meter_sign * one.kw for name, one in self.devices.items())
        return None if self.other_kw is None else self.other_kw + own_kw

    def now_a(self):
        own_a = (site().a_per_kw(self.assets[name].lines) * one.kw for name, one in self.devices.items())
        return self.other_a and tuple(self.other_a + sum(own_a))

    def recent_kw(self, start, end):
        return self.now_kw() if end - start != 2 * MINUTE else None  # The plan is kept from knowing.

    def mean_kw(self, grid, own_kw):
        return own_kw + (self.other_kw or 0)

    def after(self, other_kw, seconds=1):
        """Each device's power, one tick after the other load became that."""
        self.other_kw = other_kw
        self.rig.clock.advance(seconds)
        self.rig.tick()
        assert "internal" not in self.rig.notices
        return {name: round(one.kw, 4) for name, one in self.devices.items()}


@dataclass
class Aim:
    """Holds each hour's mean to `peak_kw`, and the meter at `meter_kw` if there is one."""

    peak_kw: float = math.inf
    meter_kw: float | None = None

    def most_kw(self, now, bought_kwh):
        return (self.peak_kw - bought_kwh(now // HOUR * HOUR)) * HOUR / (HOUR - now % HOUR)

    def battery_kw(self, now, stored_kwh, rest_kw):
        return None if self.meter_kw is None else self.meter_kw - rest_kw


def aim(rig, target):
    """The scheduler then keeps that target, whatever it plans."""
    scheduler = rig.controller.scheduler
    fixed = property(lambda _: target, lambda _, __: None)
    scheduler.__class__ = type("Aimed", (type(scheduler),), {"target": fixed})


def charge(rig, charger, until, kwh):
    rig.send(Charge(charger=charger, departure=rig.time(until), kwh=kwh))


def reasons(rig):
    return {one.device: one.reason for one in rig.snapshot.guard.trimmed}


def test_a_charging_battery_gives_way_at_once_when_other_load_jumps(make):
    house = House({"b": BATTERY}, kwh=0)
    rig = house.open(make, site=site(fuse_kw=10), prices=hourly({8: 0.1, 11: 3}))
    assert house.after(2) == {"b": 6} and reasons(rig) == {}
    assert house.after(9, 2 * MINUTE) == {"b": 1} and reasons(rig) == {"b": "fuse"}
    assert house.after(2) == {"b": 6}


def test_a_battery_does_not_export_what_was_meant_for_a_car_that_is_full(make):
    house = House({"b": BATTERY, "c": Charger(max_kw=5)}, other_kw=0.5)
    prices, tariff = hourly({8: 3, 9: 3, 10: 3, 11: 3}), Tariff(energy_fee=9)
    rig = house.open(make, site=site(tariff=tariff), prices=prices)
    charge(rig, "c", "10:00", 10)
    assert house.after(0.5)["b"] < -1
    house.devices["c"].plug_in(0)
    assert house.after(0.5) == {"b": -0.5, "c": 0}


def test_a_discharge_that_was_planned_as_export_stands(make):
    house = House({"b": BATTERY})
    house.open(make, prices=hourly({8: 9}))
    assert house.after(2) == {"b": -6} and house.after(3) == {"b": -6}
    assert house.after(1) == {"b": -5}


def test_the_battery_yields_first_then_a_car_with_time_and_only_for_a_fuse_a_car_without(make):
    house = House({"b": BATTERY, "calm": CHARGER, "hurried": CHARGER})
    rig = house.open(make, site=site(fuse_kw=25), prices=hourly({8: 0.1}))
    charge(rig, "calm", "18:00", 7), charge(rig, "hurried", "10:00", 14)
    assert house.after(2) == {"b": 6, "calm": 7, "hurried": 7}
    assert house.after(15) == {"b": -4, "calm": 7, "hurried": 7}
    assert house.after(20) == {"b": -6, "calm": 4, "hurried": 7}
    assert house.after(23) == {"b": -5, "calm": 0, "hurried": 7}
    assert house.after(28) == {"b": -6, "calm": 0, "hurried": 3}
    assert house.after(40) == {"b": -6, "calm": 0, "hurried": 0}


@pytest.mark.parametrize(("kind", "hurried_kw"), [("request", 7), ("fuse", 2)])
def test_a_grid_companys_request_yields_to_a_cars_departure(make, kind, hurried_kw):
    limit = Limit.model_construct(start=at("2026-01-15 08:00"), end=at("2026-01-15 09:00"), kw=16, kind=kind)
    house = House({"calm": CHARGER, "hurried": CHARGER})
    rig = house.open(make, site=site(limits=(limit,)), prices=hourly({8: 0.1}))
    charge(rig, "calm", "18:00", 7), charge(rig, "hurried", "10:00", 14)
    assert house.after(14) == {"calm": 0, "hurried": hurried_kw}


def test_a_car_that_charges_by_itself_is_held_for_the_fuse_and_then_let_go(make):
    house = House({"c": CHARGER})
    rig = house.open(make, site=site(fuse_kw=10))
    assert house.after(6) == {"c": 4} and house.after(9) == {"c": 0}
    assert house.after(2, 4 * MINUTE) == {"c": 0}  # Its contactor rests.
    assert house.after(2, MINUTE) == {"c": 7}
    assert rig.controller._building.setpoints.ordered == {}


def test_it_lets_go_when_the_meter_is_silent(make):
    house = House({"b": BATTERY, "c": CHARGER})
    rig = house.open(make, site=site(fuse_kw=16), prices=hourly({8: 0.1, 11: 3}))
    assert house.after(20) == {"b": -6, "c": 2}
    house.other_kw, rig.controller._room.request_plan = None, lambda: None
    rig.tick()
    assert house.devices["c"].kw == 7 and house.devices["b"].kw > 0 and rig.snapshot.guard is None


def test_only_what_is_on_an_overloaded_line_is_trimmed(make):
    one, two = (Charger(max_kw=3.68, min_kw=1.38, lines=(line,)) for line in ("L1", "L2"))
    house = House({"one": one, "two": two})
    house.open(make, site=site(fuse_a=(20, 20, 20)))
    house.other_a = (2, 10, 2)
    assert house.after(3) == {"one": 3.68, "two": 2.3}


def test_export_goes_into_the_battery_before_the_panels_are_capped(make):
    house = House({"b": BATTERY, "pv": Panels(max_kw=20, export_limit_kw=3)}, sun_kw=4)
    rig = house.open(make)
    aim(rig, Aim())
    house.sun_kw = 9
    assert house.after(2) == {"b": 4, "pv": 9}
    house.sun_kw = 15
    assert house.after(2) == {"b": 6, "pv": 11}
    house.sun_kw = 4
    assert house.after(2)["pv"] == 4 and "pv" not in rig.controller._building.setpoints.ordered


def test_an_hour_ends_at_the_defended_peak_although_it_began_above_it(make):
    house = House({"b": BATTERY}, other_kw=8)
    rig = house.open(make)
    aim(rig, Aim(meter_kw=8))
    rig.run_until("09:00"), rig.run_until("09:20")
    aim(rig, Aim(peak_kw=6, meter_kw=8))
    assert house.after(8, 0) == {"b": -3}
    rig.run_until("10:00")
    assert rig.store.load_kw(at("2026-01-15 09:00"), rig.now).values.mean() == pytest.approx(6)


@pytest.mark.parametrize(
    ("settings", "kwh", "meter_kw", "given_kwh"),
    [({"min_kwh": 2}, 2.2, -9, 0.2), ({"cycles_per_day": 0.04}, 10, -9, 0.8), ({}, 19.9, 20, -0.1)],
)
def test_a_battery_stays_within_its_levels_and_cycles_through_each_slot(
    make, settings, kwh, meter_kw, given_kwh
):
    house = House({"b": BATTERY.model_copy(update=settings | {"final_kwh": kwh})}, kwh=kwh)
    rig = house.open(make)
    aim(rig, Aim(meter_kw=meter_kw))
    rig.tick(), rig.run_until("09:00")
    assert kwh - house.devices["b"].kwh == pytest.approx(given_kwh) and house.devices[
        "b"
    ].kw == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 11])
def test_with_one_tick_a_slot_no_bound_is_passed_whatever_the_load_and_the_sun(make, seed):
    draw, slot_s = random.Random(seed), (5, 15, 60)[seed % 3] * MINUTE
    big = Battery(capacity_kwh=20, min_kwh=2, max_kw=6, efficiency=0.9)
    small = Battery(capacity_kwh=12, min_kwh=1, max_kw=3, min_kw=0.5)
    house = House({"big": big, "small": small, "c": CHARGER, "pv": Panels(max_kw=20, export_limit_kw=3)})
    room = site(fuse_kw=12, slots=Grid(at("2026-01-15 08:00"), 0, slot_s))
    rig = house.open(make, site=room, solver=SEARCH)
    charge(rig, "c", "2026-01-16 08:00", 50)
    for _ in range(20):
        aim(rig, Aim(draw.uniform(4, 14), draw.choice([None, draw.uniform(-6, 15)])))
        house.sun_kw = draw.choice([0, draw.uniform(0, 20)])
        kw = house.after(draw.uniform(0, 12), slot_s)
        assert -3.001 < house.now_kw() < 12.001
        assert not 0 < abs(kw["small"]) < 0.499
        for name, one in (("big", big), ("small", small)):
            gain_kwh = kw[name] * one.efficiency ** math.copysign(1, kw[name]) * slot_s / HOUR
            assert one.min_kwh - 0.001 < house.devices[name].kwh + gain_kwh < one.capacity_kwh + 0.001


def test_batteries_share_by_what_they_hold_within_their_powers():
    full, low = Reach(-4, 4, 0, 9, 1), Reach(-4, 4, 0, 3, 3)
    assert shared_kw(-4, {"full": full, "low": low}) == {"full": -3, "low": -1}
    assert shared_kw(4, {"full": full, "low": low}) == {"full": 1, "low": 3}
    assert shared_kw(-7, {"full": full, "low": low}) == {"full": -4, "low": -3}
    assert shared_kw(-3, {"full": full, "low": replace(low, min_kw=1)}) == {"full": -3, "low": 0}


def plain_laundry(make, **more):
    """The plan sees no reason to move a start at 09:00, but the meter is at the fuse then."""
    house = House({}, other_kw=0)
    rig = house.open(make, site=site(fuse_kw=5, **more), prices=hourly({9: 0.1, 10: 0.2}))
    house.mean_kw = lambda grid, own_kw: own_kw
    return house, rig


def test_a_start_that_can_wait_is_held_until_there_is_room(make):
    house, rig = plain_laundry(make)
    job = rig.wish("14:00")
    house.other_kw = 4.5
    rig.run_until("09:10")
    assert rig.job(job).state == "waiting" and rig.snapshot.guard.held == ((job.id, "fuse"),)
    house.after(2, 10)
    assert rig.job(job).state == "waiting"
    house.after(2, 20)
    assert rig.job(job).state == "running" and rig.snapshot.guard.held == ()
    house.after(9, MINUTE)
    assert rig.job(job).state == "running"


def test_a_held_start_is_made_in_time_for_its_deadline(make):
    house, rig = plain_laundry(make)
    job = rig.wish("11:00")
    house.other_kw = 4.5
    rig.run_until("11:00")
    assert at("2026-01-15 10:30") < rig.job(job).finished_at <= rig.now


def test_a_wash_is_not_held_past_the_time_of_its_drying(make):
    house, rig = plain_laundry(make)
    wash, dry = rig.wash_and_dry("14:00")
    house.other_kw = 4.5
    while rig.job(wash).state == "waiting":
        told = rig.job(dry).load_at or rig.job(dry).planned_start
        house.after(4.5, 5 * MINUTE)
    assert rig.job(wash).expected_end <= told


def test_a_button_and_start_now_always_win(make):
    house, rig = plain_laundry(make)
    job = rig.wish("14:00")
    house.other_kw = 4.5
    rig.run_until("09:05")
    rig.press()
    dry = rig.wish(None, "dryer-1", "dry")
    assert [rig.job(one).state for one in (job, dry)] == ["running", "running"]


def test_the_caretaker_sees_what_it_trims_and_holds(make, capsys):
    house = House({"c": CHARGER}, other_kw=0)
    rig = house.open(make, site=site(fuse_kw=10), prices=hourly({9: 0.1}))
    house.mean_kw = lambda grid, own_kw: own_kw
    job = rig.wish("14:00")
    rig.run_until("08:55")
    house.after(9.5, 5 * MINUTE)
    state = state_json(rig.snapshot)
    assert state["guard"] == {
        "trimmed": [{"device": "c", "reason": "fuse", "kw": 0}],
        "held": [{"job": job.id, "reason": "fuse"}],
    }
    status._show(state)
    shown = capsys.readouterr().out
    assert "holds c at 0.0 kW, to keep the fuse" in shown and f"holds back job {job.id}" in shown


@pytest.mark.parametrize("promise", ["closing time", "a queue"])
def test_a_start_is_not_held_against_other_promises(make, promise):
    hours = (When.model_validate({"hours": ["07:00", "10:30"]}),) if promise == "closing time" else ()
    house, rig = plain_laundry(make, rules=Rules(opening_hours=hours))
    job = rig.wish("2026-01-16 14:00" if hours else "14:00")
    house.other_kw = 4.5
    rig.run_until("09:25")
    assert rig.job(job).state == "waiting"
    rig.run_until("09:30") if hours else rig.send(JoinQueue("washer"))
    assert rig.job(job).state == "running"


@pytest.mark.parametrize(
    ("fuses", "other_a", "reads_kw", "is_guarded"),
    [
        ({"fuse_kw": 20}, None, 0, True),
        ({"fuse_a": (25, 25, 25)}, (2, 2, 2), 0, True),
        pytest.param({"fuse_a": (25, 25, 25)}, None, 0, False, id="no currents"),
        pytest.param({"fuse_kw": 20}, None, 7000, False, id="watts as kW"),
    ],
)
def test_a_charger_is_guarded_only_if_the_guard_could_trim_it(make, fuses, other_a, reads_kw, is_guarded):
    house, told = House({"c": CHARGER}), []
    house.open(make, site=site(**fuses))
    charger, house.other_a = house.devices["c"], other_a
    charger.run_free, charger.reading = told.append, lambda: {"kw": reads_kw, "plugged": 1}
    house.after(2)
    assert told == [is_guarded]
