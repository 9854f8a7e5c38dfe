"""A replayed building, judged from its devices' own record by sums that share nothing with the planner."""

from collections import defaultdict

import numpy as np
import pytest

from edge.control.scheduling import scheduler
from edge.replay import run as replaying
from edge.replay.devices import SimulatedDevices
from edge.scenario import Scenario
from edge.studies.papers import Inputs, living_lab
from tests.scenarios import at, raw, series


def sunny_building(days, slot_minutes):
    """With so much sun and so large a pump that the export limit and the heat demand both bind."""
    month = living_lab.month(Inputs(), days, slot_minutes)
    pv = type(month.pv).model_construct(
        start=month.start, step_minutes=60, values=tuple(8 * kw for kw in month.pv.values)
    )
    pumps = (month.heat_pumps[0].model_copy(update={"max_kw": 8}),)
    return living_lab.changed(
        month, pv=pv, heat_pumps=pumps, export_limit_kw=1, month_ahead=living_lab.FLEXIBILITY
    )


def recorded(scenario, monkeypatch):
    """The plan; each device's power and store as each slot begins; and what the controller metered."""
    kw, kwh, controllers = defaultdict(list), defaultdict(list), []

    class Watched(SimulatedDevices):
        def note_slot(self):
            super().note_slot()
            for name, device in self.devices.items():
                kw[name].append(device.kw)
                kwh[name].append(getattr(device, "kwh", getattr(device, "room_kwh", None)))

    class Kept(replaying.Controller):
        def __init__(self, *parts):
            super().__init__(*parts)
            controllers.append(self)

    monkeypatch.setattr(replaying, "SimulatedDevices", Watched)
    monkeypatch.setattr(replaying, "Controller", Kept)
    plan = replaying.replay(scenario)
    kw, kwh = ({name: np.array(each, dtype=float) for name, each in record.items()} for record in (kw, kwh))
    return plan, kw, kwh, controllers[0].command_queue.snapshot.situation.load_kw.values


def by_slot(values, minutes):
    return np.repeat(values.values, values.step_minutes // minutes)


def jobs_kw(scenario, plan):
    by_minute = np.zeros((scenario.end - scenario.start) // 60)
    for job in scenario.jobs:
        program, start = scenario.programs[job.program[0]], plan.start(job.id)
        run = np.repeat(program.kw, program.step_minutes)
        assert job.earliest <= start <= job.deadline - 60 * len(run)
        by_minute[(start - scenario.start) // 60 :][: len(run)] += run
    return by_minute.reshape(-1, scenario.slot_minutes).mean(axis=1)


def pump_heat_kw(pump_kw, outdoor_c, space_kw, water_kw):
    lifts = np.clip(50 - (outdoor_c + 15) * 25 / 30, 25, 50) - outdoor_c, 55 - outdoor_c
    space_cop, water_cop = (6.81 - 0.121 * lift + 0.00063 * lift**2 for lift in lifts)
    return pump_kw * (space_kw * space_cop + water_kw * water_cop) / (space_kw + water_kw)


def audit(scenario, monkeypatch):
    plan, kw, kwh, metered_kw = recorded(scenario, monkeypatch)
    minutes, hours = scenario.slot_minutes, scenario.slot_minutes / 60
    assert plan.status == "feasible" and not plan.violations

    gained_kwh = hours * np.where(kw["battery"] > 0, kw["battery"] * 0.92, kw["battery"] / 0.92)
    levels_kwh = np.append(kwh["battery"], kwh["battery"][-1] + gained_kwh[-1])
    assert np.diff(levels_kwh) == pytest.approx(gained_kwh, abs=1e-4)
    assert 0.6 - 1e-4 < levels_kwh.min() < 1 and 7 < levels_kwh.max() <= 7.2 and levels_kwh[-1] > 2 - 1e-4

    chargers = kw.keys() - {"battery", "heat-pump", "pv"}
    for name in chargers:
        taken_kwh, away = -np.diff(kwh[name]), np.isnan(kwh[name])
        stays = ~np.isnan(taken_kwh)
        assert taken_kwh[stays] == pytest.approx(hours * kw[name][:-1][stays], abs=1e-4)
        assert not kw[name][away].any()
    cars_kw = sum(kw[name] for name in chargers)
    assert sum(plan.setpoints[ev.id] for ev in scenario.evs) == pytest.approx(cars_kw)
    for ev in scenario.evs:
        level_kwh = ev.initial_kwh + ev.efficiency * hours * plan.setpoints[ev.id].sum()
        assert ev.target_kwh - 1e-3 < level_kwh < ev.capacity_kwh + 1e-3

    spilt_kw = by_slot(scenario.pv, minutes) - kw["pv"]
    assert spilt_kw.min() > -1e-9 and spilt_kw.max() > 1
    used_kw = by_slot(scenario.base_load, minutes) + jobs_kw(scenario, plan) + cars_kw + kw["heat-pump"]
    grid_kw = used_kw + kw["battery"] - kw["pv"]
    bought_kw = np.maximum(grid_kw, 0)
    # The meter counts by five minutes, and has not closed the last slot.
    assert metered_kw == pytest.approx(np.repeat(bought_kw[:-1], minutes // 5), abs=1e-4)
    assert grid_kw.min() > -1 - 1e-3

    outdoor_c, space_kw, water_kw = (
        by_slot(one, minutes) for one in (scenario.outdoor_c, scenario.space_heating, scenario.hot_water)
    )
    district_kw = space_kw + water_kw - pump_heat_kw(kw["heat-pump"], outdoor_c, space_kw, water_kw)
    assert district_kw.min() == pytest.approx(0, abs=1e-3) and district_kw.max() > 1
    assert plan.bill.other_cost == pytest.approx(0.07 * hours * district_kw.sum() / 0.95)

    spot = np.repeat(np.reshape(scenario.prices.values, (-1, 4)).mean(axis=1), 60 // minutes)
    assert plan.bill.energy_cost == pytest.approx(hours * (grid_kw @ spot + 0.05 * bought_kw.sum()))
    assert plan.bill.peak_cost == pytest.approx(16 * bought_kw.reshape(-1, 60 // minutes).mean(axis=1).max())


def test_energy_and_heat_balance_in_every_slot_of_two_days(monkeypatch):
    audit(sunny_building(days=2, slot_minutes=60), monkeypatch)


def car(name, arrival, departure, **more):
    sizes = {"capacity_kwh": 10, "initial_kwh": 0, "target_kwh": 4, "max_kw": 4, "efficiency": 1}
    return {"id": name, "arrival": at(arrival), "departure": at(departure)} | sizes | more


def replayed(prices, **keys):
    return replaying.replay(Scenario.model_validate(raw(prices, [], slot_minutes=60, **keys)))


def test_cars_that_take_turns_at_a_charger_each_get_their_own_charge():
    cars = [car("early", -5, 2), car("beside", 1, 3), car("late", 3, 30, target_kwh=3)]
    plan = replayed([2, 1, 3, 5, 4], evs=cars)
    assert {name: kw.round(3).tolist() for name, kw in plan.setpoints.items()} == {
        "early": [0, 4, 0, 0, 0],
        "beside": [0, 4, 0, 0, 0],
        "late": [0, 0, 0, 0, 3],
    }


def test_a_car_that_stays_longer_than_a_resident_can_say_is_still_steered():
    plan = replayed([2, 1] + [2] * 72, evs=[car("parked", 0, 74)])
    assert plan.bill.cost == pytest.approx(4)


def test_stage_one_does_not_count_the_metered_past_on_top_of_the_forecast(monkeypatch):
    levels_kw, real = [], scheduler.peaks_to_defend_kw
    monkeypatch.setattr(
        scheduler, "peaks_to_defend_kw", lambda *solved: levels_kw.append(real(*solved)) or levels_kw[-1]
    )
    replayed(
        [1, 1],
        evs=[car("car", 0, 2)],
        base_load=series([5, 5]),
        metered=series([5] * 7 * 24, start=at(-7 * 24)),
        tariff={"peaks": [{"period": "month", "fee_per_kw": 1}]},
        month_ahead={"down_kw": 0, "up_kw": 0},
    )
    assert levels_kw == [pytest.approx((5,))]
