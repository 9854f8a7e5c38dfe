"""Cars that take less than they are offered."""

from functools import partial

import pytest

from edge.control.building.cars import CarFacts, CarWatch
from edge.control.building.equipment import Equipment
from edge.control.commands import Charge
from edge.domain.tariff import Limit
from edge.domain.time import MINUTE
from edge.planning.assets.ev import Charger
from firmware_bridge.devices.simulated import SimulatedCharger
from tests.control.test_guard import House
from tests.rig import CBC, at, hourly, site

CHARGER = Charger(max_kw=11, min_kw=4.14)
CHEAP_AT_THE_END = hourly({9: 0.95, 10: 0.9, 11: 0.8, 12: 0.2, 13: 0.1})


def charging(make, room_kwh=50, kwh=15, asleep=False, prices=CHEAP_AT_THE_END, **car):
    def building(now):
        charger = SimulatedCharger(now, CHARGER.max_kw, CHARGER.min_kw)
        charger.plug_in(room_kwh, **car)
        charger.asleep = asleep
        return {"equipment": Equipment({"c": CHARGER}), "devices": {"c": charger}}

    rig = make(prices=prices, building=building, solver=CBC)
    rig.send(Charge(charger="c", departure=at("2026-01-15 14:00"), kwh=kwh))
    return rig, rig.parts.devices["c"]


def said(rig):
    return [(notice.code, notice.detail) for notice in rig.snapshot.notices]


@pytest.mark.parametrize("car", [{"car_kw": 3.7}, {"share": 1 / 3}])
def test_a_slow_car_is_measured_at_once_and_gets_its_energy_through_a_restart(make, car):
    rig, charger = charging(make, **car)
    rig.run_until("08:20")
    assert charger.kw == 0
    rig.restart()
    assert charger.kw == 0 and rig.snapshot.situation.building.rate_kw("c") == pytest.approx(3.7, abs=0.05)
    rig.run_until("13:55")
    assert 14.99 < 50 - charger.room_kwh < 15.5 and not said(rig)


@pytest.mark.parametrize("car_kw", [3.7, 11])
def test_a_car_that_takes_its_last_fifth_at_half_speed_is_done_in_time(make, car_kw):
    rig, charger = charging(make, room_kwh=15, car_kw=car_kw, taper_kwh=3)
    rig.run_until("14:00")
    assert charger.room_kwh < 0.35


def test_a_target_that_a_slow_car_cannot_reach_is_blamed_on_the_car(make):
    rig, _ = charging(make, kwh=30, car_kw=3.7)
    rig.run_until("08:15")
    assert said(rig)[0][1].endswith("less than its target: the car takes only 3.7 kW")


def test_a_sleeping_car_is_told_of_within_half_an_hour_and_measured_when_it_wakes(make):
    rig, charger = charging(make, asleep=True, car_kw=3.7)
    rig.run_until("08:25")
    [(code, detail)] = said(rig)
    assert code == "car" and "the car takes no power" in detail
    assert "c" not in rig.snapshot.plan.setpoints
    rig.restart()
    assert said(rig) == [(code, detail)]
    charger.asleep = False
    rig.run_until("13:55")
    assert 14.99 < 50 - charger.room_kwh < 15.5 and not said(rig)


def test_a_sleeping_car_has_its_offer_withdrawn_and_made_anew(make):
    rig, _ = charging(make, asleep=True)
    rig.run_until("08:10", step_s=MINUTE)
    offers_kw = []
    for _ in range(30):
        rig.run_until(rig.now + MINUTE)
        offers_kw.append(rig.snapshot.situation.building.trials_kw["c"])
    assert sorted(offers_kw) == [0] + [4.2] * 29


def test_a_full_car_is_left_out_of_the_plan(make):
    rig, _ = charging(make, room_kwh=2, kwh=20, prices=hourly({8: 0.1, 9: 0.2}))
    rig.run_until("08:16", step_s=MINUTE)
    assert "c" not in rig.snapshot.plan.setpoints and not said(rig)
    rig.run_until("08:30")
    assert "It is probably full" in said(rig)[0][1]


@pytest.mark.parametrize(("loose_s", "stands"), [(3, True), (170, True), (190, False)])
def test_a_plan_outlasts_a_moment_unplugged(make, loose_s, stands):
    rig, charger = charging(make)
    charger.loose = True
    rig.tick()
    rig.restart()
    rig.run_until(rig.now + loose_s, step_s=MINUTE)
    charger.loose = False
    rig.run_until("08:10")
    assert ("c" in rig.snapshot.orders.charges) == stands
    assert charger.kw == (0 if stands else 11) and not said(rig)


def watched(kw_at, offer_at, seconds=900):
    watch = CarWatch(CHARGER, CarFacts())
    for second in range(1, seconds, 5):
        watch.note(kw_at(second), offer_at(second), second)
        yield watch.facts


def restless(second):
    return (11, 5, 0, 8, 4.2)[second // 20 % 5]


@pytest.mark.parametrize(
    ("kw_at", "offer_at"),
    [
        pytest.param(lambda second: min(second / 60, 11), lambda _: 11, id="a slow ramp"),
        pytest.param(lambda second: 11 * (second > 120), lambda _: 11, id="a late start"),
        pytest.param(lambda _: 4.83, lambda _: 5.5, id="whole amperes"),
        pytest.param(lambda _: 10.5, lambda _: 11, id="low voltage"),
        pytest.param(lambda second: restless(second - 30), restless, id="a restless offer"),
    ],
)
def test_an_ordinary_car_is_taken_for_neither_slow_nor_idle(kw_at, offer_at):
    assert {(one.rate_kw, one.idle_since) for one in watched(kw_at, offer_at)} == {(None, None)}


def test_a_cold_car_that_speeds_up_is_believed_at_once():
    rates_kw = [one.rate_kw for one in watched(lambda second: (2, 7, 11)[second // 300], lambda _: 11)]
    assert (rates_kw[59], rates_kw[60], rates_kw[120]) == (2, 7, None)


def test_the_guard_and_the_plan_give_a_car_on_one_phase_its_energy_under_a_fuse(make):
    house = House({"c": CHARGER})
    rig = house.open(make, site=site(fuse_kw=7), prices=CHEAP_AT_THE_END)
    (charger := house.devices["c"]).plug_in(50, share=1 / 3)
    rig.restart()
    rig.send(Charge(charger="c", departure=at("2026-01-15 14:00"), kwh=15))
    while rig.now < at("2026-01-15 13:55"):
        rig.run_until(rig.now + 5 * MINUTE)
        assert house.now_kw() <= 7.001
    assert 50 - charger.room_kwh > 14.99


@pytest.mark.parametrize(
    ("caps", "most_kw"),
    [
        ({"fuse_kw": 7}, 7),
        ({"fuse_a": (10, 10, 10)}, 6.9),
        ({"limits": (Limit.model_construct(start=0, end=at("2026-01-16"), kw=5, kind="fuse"),)}, 5),
        ({"fuse_kw": 40}, 9),
    ],
)
def test_with_no_meter_a_car_is_measured_only_if_its_full_rate_fits(make, caps, most_kw):
    _, charger = charging(partial(make, site=site(**caps)), car_kw=9)
    assert charger.kw <= most_kw + 0.01 and (charger.kw == 9) == (most_kw == 9)
