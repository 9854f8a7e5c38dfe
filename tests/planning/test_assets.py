import random
from dataclasses import replace

import numpy as np
import pytest

from edge.domain.bill import Rates
from edge.domain.series import Series
from edge.domain.site import Preferences
from edge.domain.tariff import PeakCharge, Tariff
from edge.domain.time import DAY, HOUR, Grid
from edge.planning.assets.asset import BrokenPlan
from edge.planning.check import assess
from edge.planning.comparison import unplanned
from edge.planning.month_ahead import SHIFT, Flexibility, load_figures, month_problem, peaks_to_defend_kw
from edge.planning.planner import make_plan
from edge.planning.solve import QUICK
from edge.scenario import Scenario
from tests import rig
from tests.scenarios import EXACT, at, job, planned, raw, series, starts


def battery(**more):
    return [{"id": "b", "capacity_kwh": 4, "initial_kwh": 0, "max_kw": 2, "efficiency": 1} | more]


def car(**more):
    stay = {"arrival": at(0), "departure": at(4), "max_kw": 4, "efficiency": 1}
    return [{"id": "c", "capacity_kwh": 40, "initial_kwh": 10, "target_kwh": 15} | stay | more]


def hourly(prices, name, **more):
    plan = planned(raw(prices, [], slot_minutes=60, **more))
    assert plan.status == "optimal"
    return plan, pytest.approx(plan.setpoints[name].tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [2, 2, -2, -2]),
        ({"capacity_kwh": 3}, [2, 1, -1, -2]),
        ({"efficiency": 0.9}, [2, 2, -1.24, -2]),
        ({"efficiency": 0.4}, [0, 0, 0, 0]),
        ({"cycles_per_day": 0.5}, [2, 0, 0, -2]),
        ({"wear_per_kwh": 2.5}, [2, 0, 0, -2]),
        ({"final_kwh": 3}, [2, 2, 0, -1]),
        ({"initial_kwh": 2, "min_kwh": 2}, [2, 0, 0, -2]),
        ({"capacity_kwh": 3, "min_kw": 1.5}, [1.5, 1.5, -1.5, -1.5]),
    ],
)
def test_a_battery_buys_cheap_and_sells_dear_within_its_limits(keys, expected):
    assert expected == hourly([1, 2, 4, 5], "b", batteries=battery(**keys))[1]


def test_a_leaking_battery_gives_back_less_and_may_rest_at_its_least():
    leaking = battery(self_discharge_per_day=0.5)
    assert hourly([1, 5], "b", batteries=leaking)[1] == [2, -2 * 0.5 ** (1 / 24)]
    keys = {"initial_kwh": 1, "min_kwh": 1, "final_kwh": 0, "self_discharge_per_day": 0.5}
    assert hourly([1, 1], "b", batteries=battery(**keys))[1] == [0, 0]


@pytest.mark.parametrize("price", [0, -0.5])
def test_a_battery_burns_no_power_in_its_losses_at_a_price_of_nothing_or_less(price):
    plan, _ = hourly([price] * 3, "b", batteries=battery(initial_kwh=4, efficiency=0.5))
    kw = plan.setpoints["b"]
    levels = 4 + np.cumsum(np.where(kw > 0, kw * 0.5, kw / 0.5))
    assert levels.max() <= 4 + 1e-4 and levels[-1] == pytest.approx(4, abs=1e-4)
    assert plan.bill.cost == pytest.approx(3 * price)


def test_a_battery_keeps_a_limit_that_the_base_load_alone_would_pass():
    more = {"base_load": series([1, 5, 1]), "limits": [{"start": at(0), "end": at(3), "kw": 3}]}
    plan, kw = hourly([2, 1, 3], "b", batteries=battery(), **more)
    assert (kw, plan.violations) == ([2, -2, 0], ())


def test_a_job_takes_the_surplus_that_would_be_exported_at_a_negative_price():
    data = raw([0.5] * 5 + [-0.06] + [0.5] * 2, [job("a", deadline=8)], pv=series([0] * 5 + [2, 0, 0]))
    plan = planned(data)
    assert (starts(plan), plan.bill.cost) == ({"a": "13:00"}, 0)


def test_panels_spill_only_what_nothing_can_take_and_export_has_its_own_price():
    more = {
        "pv": series([10, 0]),
        "export_limit_kw": 3,
        "tariff": {"export_price": 0.5, "export_premium": 0.1},
    }
    plan, spilt = hourly([1, 1], "pv", batteries=battery(), **more)
    assert (spilt, plan.bill.cost) == ([5, 0], pytest.approx(-0.6 * 5))
    assert hourly([-1, 1], "pv", pv=series([3, 3]), curtail_pv=True)[1] == [3, 0]


@pytest.mark.parametrize(
    ("prices", "keys", "expected"),
    [
        ([3, 1, 4, 2], {}, [0, 4, 0, 1]),
        ([3, 1, 4, 2], {"min_kw": 2}, [0, 3, 0, 2]),
        ([1, 3, 2, 0], {"arrival": at(0.5), "departure": at(3.9)}, [0, 1, 4, 0]),
        ([1, 1, 1, 1], {}, [4, 1, 0, 0]),
        ([1, -1, -2, 1], {"capacity_kwh": 16}, [0, 2, 4, 0]),
    ],
)
def test_a_car_charges_in_the_cheap_hours_of_its_stay(prices, keys, expected):
    assert expected == hourly(prices, "c", evs=car(**keys))[1]


@pytest.mark.parametrize(
    ("more", "kw", "cause"), [({}, 4, "14.00 kWh less"), ({"fuse_kw": 3}, 3, "under the fuse")]
)
def test_a_target_out_of_reach_gets_the_most_that_is_possible_and_a_warning(more, kw, cause):
    plan = planned(raw([1, 2, 3, 4], [], slot_minutes=60, evs=car(target_kwh=40), **more))
    assert plan.setpoints["c"] == pytest.approx([kw] * 4, abs=1e-4)
    assert [cause in one.why for one in plan.violations] == [True]


def test_the_heat_pump_runs_when_its_heat_is_cheaper_than_the_districts():
    heat = {"outdoor_c": series([0] * 3), "space_heating": series([6, 6, 30]), "hot_water": series([2] * 3)}
    pump = {"id": "h", "max_kw": 5, "cop": [7, -0.1, 0], "heating_curve": [[0, 30]], "water_supply_c": 50}
    plan, kw = hourly(
        [3.4, 3.6, 1],
        "h",
        heat_pumps=[pump],
        district_heating={"price_per_kwh": 0.9, "efficiency": 0.9},
        **heat,
    )
    assert kw == [8 / 3.5, 0, 5]
    assert plan.bill.other_cost == pytest.approx(8 + 32 - 5 * (30 * 4 + 2 * 2) / 32)


@pytest.mark.parametrize("kw", [[3, 0, 0], [-1, 1, 0], [2, 2, 2], [np.nan, 0, 0]])
def test_the_check_rejects_setpoints_that_a_battery_cannot_follow(kw):
    problem = Scenario.model_validate(raw([1] * 3, [], slot_minutes=60, batteries=battery())).problem()
    with pytest.raises(BrokenPlan):
        assess(problem, {}, {"b": np.array(kw, dtype=float)})


@pytest.mark.parametrize("seed", range(12))
def test_any_building_gets_a_valid_plan_that_beats_no_plan_and_the_quick_one(seed):
    draw = random.Random(seed)

    def values(low, high):
        return series([round(draw.uniform(low, high), 2) for _ in range(6)])

    store = {"initial_kwh": 2, "min_kwh": 1, "efficiency": 0.9, "min_kw": draw.choice([0, 0.5])}
    store |= {"self_discharge_per_day": draw.choice([0, 0.3]), "cycles_per_day": draw.choice([None, 0.5])}
    data = raw(
        values(-0.3, 1)["values"],
        [job("a", deadline=6), job("b", 1, 5)],
        slot_minutes=30,
        base_load=values(0, 3),
        pv=values(0, 6),
    )
    data |= {
        "batteries": battery(**store),
        "evs": car(min_kw=draw.choice([0, 1.4])),
        "fuse_kw": draw.choice([None, 6]),
    }
    data |= {"tariff": {"energy_fee": 0.1, "peaks": [{"period": "day", "fee_per_kw": draw.choice([0, 1])}]}}
    data |= {
        "export_limit_kw": draw.choice([None, 1]),
        "co2": values(0, 400),
        "objective": draw.choice(["cost", "cost", "emission"]),
    }
    problem, best, quick = Scenario.model_validate(data).problem(), planned(data), planned(data, QUICK)
    assert (best.status, best.violations) == ("optimal", ())
    key = "cost" if data["objective"] == "cost" else "emission_kg"
    for other in (quick, unplanned(problem)):
        assert other.violations or getattr(best.bill, key) <= getattr(other.bill, key) + 1e-4
    again = make_plan(
        replace(problem, wanted=best.setpoints),
        Preferences(objective=data["objective"]),
        QUICK,
        [best.placements],
    )
    assert getattr(again.bill, key) == pytest.approx(getattr(best.bill, key), abs=0.02)


def test_the_month_ahead_lp_shaves_the_peak_within_bounds_and_blocks():
    grid = Grid(rig.at("2026-01-29"), 3 * 96, 900)
    forecast_kw = np.where((grid.times() - grid.start) % DAY // HOUR == 18, 16.0, 10.0)
    tariff, prices = (
        Tariff(peaks=(PeakCharge(period="month", fee_per_kw=50),)),
        Series.regular(grid.start, DAY, [1] * 3),
    )
    rates = Rates.lay(tariff, grid, rig.ZONE, prices)
    for down_kw, blocks, peak_kw in ((2, (0,), 14), (9, (0,), 10.25), (9, (0, 18), 11)):
        problem = month_problem(
            rates, rig.ZONE, forecast_kw, Flexibility(down_kw=down_kw, up_kw=3, blocks=blocks)
        )
        plan = make_plan(problem, Preferences(), EXACT)
        assert peaks_to_defend_kw(problem, plan) == pytest.approx((peak_kw,))
        assert plan.setpoints[SHIFT].reshape(3, -1).sum(axis=1) == pytest.approx([0] * 3, abs=1e-3)
    assert load_figures(np.array([1.0, 3])) == {
        "peak_kw": 3,
        "mean_kw": 2,
        "peak_to_average": 1.5,
        "variance": 1,
    }
