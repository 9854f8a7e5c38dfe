import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from firmware_bridge.devices.simulated import (
    SimulatedBattery,
    SimulatedCharger,
    SimulatedHeatPump,
    SimulatedPv,
)

HOUR = 3600


class Clock:
    time = 0

    def __call__(self):
        return self.time


@pytest.fixture
def now():
    return Clock()


def test_a_battery_loses_each_way_and_idles_once_its_order_lapses(now):
    battery = SimulatedBattery(now, 20, 10, max_kw=4, efficiency=0.8)
    battery.order(9, HOUR)
    assert battery.reading() == {"kw": 4, "percent": 50}
    now.time += 5 * HOUR
    assert battery.reading() == approx({"kw": 0, "percent": 66})
    battery.order(-4, 2 * HOUR)
    now.time += HOUR
    battery.order(None, 0)
    now.time += HOUR
    assert battery.kwh == approx(8.2)


@pytest.mark.parametrize(("kw", "percent"), [(5, 100), (-5, 10)])
def test_a_battery_stops_at_its_bounds(now, kw, percent):
    battery = SimulatedBattery(now, 20, 10, 5, 0.9, min_kwh=2)
    battery.order(kw, 10 * HOUR)
    now.time += 9 * HOUR
    assert battery.reading() == {"kw": 0, "percent": percent}


def test_an_idle_battery_loses_its_share_each_day(now):
    battery = SimulatedBattery(now, 20, 10, 5, 0.9, self_discharge_per_day=0.1)
    now.time += 60 * HOUR
    assert battery.kwh == approx(10 * 0.9**2.5)


@given(st.integers(-6, 6), st.integers(0, 12), st.sampled_from([0, 0.3]), st.integers(0, 20))
def test_one_leap_of_the_clock_equals_the_sum_of_the_power_in_small_steps(kw, hours, share, kwh):
    now = Clock()
    leaping, stepping = (SimulatedBattery(now, 20, kwh, 5, 0.9, 2, share) for _ in range(2))
    leaping.order(kw, hours * HOUR)
    stepping.order(kw, hours * HOUR)
    while now.time < 10 * HOUR:
        power_kw = stepping.kw
        kwh = kwh * (1 - share) ** (1 / 1440) + power_kw * (0.9 if power_kw > 0 else 1 / 0.9) / 60
        now.time += 60
    assert leaping.kwh == approx(stepping.kwh, abs=1e-9)
    assert leaping.kwh == approx(kwh, abs=0.1)


def test_a_charger_returns_to_full_rate_and_stops_when_the_car_is_full(now):
    charger = SimulatedCharger(now, 11, min_kw=4)
    assert charger.reading() == {"kw": 0, "plugged": 0}
    charger.plug_in(20)
    charger.order(3.9, HOUR)
    assert charger.reading() == {"kw": 0, "plugged": 1}
    charger.order(4, HOUR)
    now.time += 2 * HOUR
    assert (charger.kw, charger.room_kwh) == (11, 5)
    now.time += HOUR
    assert charger.reading() == {"kw": 0, "plugged": 1}
    charger.unplug()
    assert charger.reading() == {"kw": 0, "plugged": 0}


def test_pv_is_capped_only_while_the_order_stands(now):
    pv = SimulatedPv(now, lambda time: 2 + time / 10)
    pv.order(5, 60)
    assert [pv.kw for now.time in (0, 59, 60)] == [2, 5, 8]


def test_a_heat_pump_returns_to_its_own_curve(now):
    pump = SimulatedHeatPump(now, 6, own_kw=lambda _: 2, outdoor_c=lambda time: -time)
    pump.order(9, 10)
    assert [pump.reading() for now.time in (9, 10)] == [
        {"kw": 6, "outdoor_c": -9},
        {"kw": 2, "outdoor_c": -10},
    ]


def test_a_silent_twin_hears_nothing_and_runs_its_last_order_out(now):
    battery = SimulatedBattery(now, 20, 10, 5, 1)
    battery.order(2, HOUR)
    battery.silent = True
    battery.order(-5, HOUR)
    now.time += 2 * HOUR
    assert battery.reading() is None and battery.fault
    assert battery.kwh == 12


def test_a_clock_that_is_set_back_does_not_lengthen_an_order(now):
    battery = SimulatedBattery(now, 20, 10, 5, 1)
    battery.order(2, HOUR)
    assert [battery.kwh for now.time in (-5 * HOUR, 0)] == [10, 12]
