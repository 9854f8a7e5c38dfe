import math
import random
from dataclasses import replace

import pytest

from edge.domain.site import Preferences
from edge.planning.comparison import unplanned
from edge.planning.planner import make_plan
from edge.planning.solve import QUICK
from edge.scenario import Scenario
from tests.scenarios import planned, raw, series

CHP = {"id": "c", "max_kw": 6, "electric_efficiency": 0.25, "heat_efficiency": 0.5, "fuel_per_kwh": 0.5}
PUMP = {"id": "h", "max_kw": 20, "cop": [2, 0, 0]}


def heated(prices, district=None, **more):
    data = raw(prices, [], slot_minutes=60, outdoor_c=series([0] * len(prices)), **more)
    return data | {"district_heating": {"price_per_kwh": 1} | (district or {})}


def setpoints(data, name):
    plan = planned(data)
    assert plan.status == "optimal"
    return pytest.approx(plan.setpoints[name].tolist(), abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "given_kw"),
    [
        ({}, [0, 0, 6, 0, 6]),
        ({"start_cost": 5, "min_kw": 1}, [0, 0, 6, 1, 6]),
        ({"start_cost": 500}, [0] * 5),
        ({"ramp_kw_per_hour": 2}, [2, 4, 6, 4, 6]),
        ({"ramp_kw_per_hour": 2, "min_kw": 4}, [0, 4, 6, 4, 6]),
        ({"ramp_kw_per_hour": 1, "initial_kw": 6}, [5, 5, 6, 5, 6]),
    ],
)
def test_a_chp_runs_in_the_dear_hours_within_its_commitment_and_ramp(keys, given_kw):
    assert setpoints(heated([1, 1, 9, 1, 9], chps=[CHP | keys]), "c") == [-kw for kw in given_kw]


def test_a_chps_heat_counts_where_it_is_wanted_or_can_be_sold():
    more = {"chps": [CHP], "hot_water": series([4, 0])}
    assert setpoints(heated([1, 1], **more), "c") == [-2, 0]
    plan = planned(heated([1, 1], {"sell_per_kwh": 0.75}, **more))
    assert (plan.bill.energy_cost, plan.bill.other_cost) == pytest.approx((-12, 24 - 20 * 0.75))


@pytest.mark.parametrize(("fuel", "heat_kw"), [(0.85, [3, 5]), (0.95, [0, 0])])
def test_a_boiler_burns_when_that_is_cheaper_than_the_district(fuel, heat_kw):
    boiler = {"id": "b", "max_kw": 5, "fuel_per_kwh": fuel}
    assert setpoints(heated([1, 1], boilers=[boiler], hot_water=series([3, 8])), "b") == heat_kw


def test_a_tank_is_filled_to_its_top_while_power_is_cheap():
    tank = {"litres": 500, "max_kw": 50, "initial_c": 60}
    data = heated([0.2, 1.5, 1.6], heat_pumps=[PUMP], tank=tank, hot_water=series([0, 10, 10]))
    assert setpoints(data, "tank") == [11.6, 8.4, 0]


def test_the_building_is_warmed_ahead_of_a_dear_hour_and_coasts_through_it():
    indoors = {"kwh_per_degree": 10, "loss_kw_per_degree": 0.5, "max_kw": 50, "initial_c": 20, "max_c": 24}
    kept = math.exp(-0.05)
    warm_kw = 0.5 * (20 / kept - 20 * kept) / (1 - kept)
    assert setpoints(heated([0.2, 1.8], heat_pumps=[PUMP], indoors=indoors), "indoors") == [warm_kw, 0]
    assert setpoints(heated([0.2, 1.8], heat_pumps=[PUMP], indoors=indoors | {"max_c": 20}), "indoors") == [
        10,
        10,
    ]


def test_a_band_that_cannot_be_kept_gets_full_heat_and_a_warning():
    plan = planned(
        heated([1, 1], indoors={"kwh_per_degree": 2, "loss_kw_per_degree": 1, "max_kw": 5, "initial_c": 20})
    )
    assert plan.setpoints["indoors"] == pytest.approx([5, 5], abs=1e-3)
    assert ["indoors falls to 10.5 °C" in one.why for one in plan.violations] == [True]


@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_heat_assets_gets_a_valid_plan_that_a_quick_plan_keeps(seed):
    draw = random.Random(seed)

    def values(low, high):
        return [round(draw.uniform(low, high), 2) for _ in range(6)]

    chp = CHP | {
        "min_kw": draw.choice([0, 2]),
        "ramp_kw_per_hour": draw.choice([None, 1]),
        "initial_kw": draw.choice([0, 5]),
    }
    kinds = {"chps": [chp], "boilers": [{"id": "b", "max_kw": 4, "fuel_per_kwh": 0.7}], "heat_pumps": [PUMP]}
    kinds |= {"tank": {"litres": 300, "max_kw": 9, "initial_c": 70, "loss_kw_per_degree": 0.01}}
    kinds |= {"indoors": {"kwh_per_degree": 4, "loss_kw_per_degree": 0.2, "max_kw": 9, "initial_c": 21}}
    more = dict(
        draw.sample(sorted(kinds.items()), 4),
        hot_water=series(values(0, 5)),
        space_heating=series(values(0, 5)),
    )
    data = heated(values(-0.5, 4), {"sell_per_kwh": draw.choice([None, 0.6])}, **more) | {"slot_minutes": 30}
    problem, best = Scenario.model_validate(data).problem(), planned(data)
    assert (best.status, best.violations) == ("optimal", ())
    assert best.bill.cost <= unplanned(problem).bill.cost + 1e-4
    again = make_plan(replace(problem, wanted=best.setpoints), Preferences(), QUICK)
    assert again.bill.cost == pytest.approx(best.bill.cost, abs=0.01)
