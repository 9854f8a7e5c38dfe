import json

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.planning.comparison import unplanned
from edge.planning.planner import make_plan
from edge.planning.solve import QUICK
from edge.replay import run
from edge.replay.run import replay
from edge.scenario import Scenario
from edge.scenario.generated import evening
from tests.scenarios import at, job, planned, raw, series, starts


def replayed(data):
    return replay(Scenario.model_validate(data))


def test_with_nothing_hidden_it_does_what_the_plan_does():
    jobs = [job("w"), job("d", after=["w"], min_gap_minutes=20), job("old", -1, 1, started=at(-0.5))]
    data = raw(
        [0.9, 0.1, 0.5, 0.3], jobs, tariff={"preset": "mazidi-power"}, metered=series([1], start=at(-1))
    )
    assert starts(replayed(data)) == starts(planned(data))
    assert replayed(data).bill == planned(data).bill


def test_leaping_over_quiet_slots_changes_nothing(monkeypatch):
    case = evening(5)
    known = [one.model_copy(update={"known_at": one.earliest}) for one in case.jobs if not one.after]
    case = case.model_copy(update={"jobs": (*known, *(one for one in case.jobs if one.after))})
    monkeypatch.setattr(run, "_EFFORT", QUICK)
    monkeypatch.setattr(run, "_planner", make_plan)
    leaping = replay(case)
    monkeypatch.setattr(run, "_quiet_s", lambda snapshot, coming, grid: grid.slot_s)
    assert replay(case).placements == leaping.placements


@pytest.mark.parametrize(
    ("machines", "program", "uses_cbc"),
    [
        (8, {"minutes": 60, "kwh": 1}, True),
        (9, {"minutes": 60, "kwh": 1}, False),
        (9, {"phases": [{"minutes": 60, "kwh": 1}]}, True),
    ],
)
def test_a_large_room_asks_cbc_only_for_what_the_search_cannot_do(monkeypatch, machines, program, uses_cbc):
    asked = set()

    def planner(problem, preferences, effort, hints):
        asked.add(effort.use_cbc)
        return make_plan(problem, preferences, QUICK, hints)

    monkeypatch.setattr(run, "make_plan", planner)
    choices = [f"m{number}" for number in range(machines)]
    replayed(raw([0.9, 0.1], [job("w", 0, 2, machine=choices)], programs={"hour": program}))
    assert asked == {uses_cbc}


def test_a_job_is_not_seen_before_it_is_known():
    jobs = [job("first", 0, 3, machine="m"), job("second", 1.5, 3, machine="m", known_at=at(1.5))]
    data = raw([1, 0.1, 0.1], jobs, programs={"hour": {"minutes": 90, "kwh": 1}})
    assert (planned(data).late, replayed(data).late) == ([], ["second"])


@pytest.mark.parametrize(("hour", "start"), [(8, "10:00"), (13, "03:00")])
def test_tomorrows_prices_are_not_seen_before_one_o_clock(hour, start):
    begin = "2026-01-15T00:00:00+01:00"
    prices = [{10: 0.5, 27: 0.1}.get(n, 1.0) for n in range(30)]
    data = raw(prices, [job("w", hour, 30, start=begin, known_at=at(hour, begin))], start=begin)
    assert starts(replayed(data)) == {"w": start}


def test_a_peak_that_a_later_day_will_pass_is_not_paid_to_be_flattened():
    begin = "2026-01-02T08:00:00+01:00"
    peaks = {"peaks": [{"period": "month", "top": 3, "fee_per_kw": 9}]}
    metered = series([5], start="2026-01-01T18:00:00+01:00")
    data = raw(
        [0.1, 0.2], [job(name, 0, 2, start=begin) for name in "ab"], 60, begin, tariff=peaks, metered=metered
    )
    assert set(starts(planned(data)).values()) != {"08:00"}
    assert set(starts(replayed(data)).values()) == {"08:00"}


def test_the_other_load_behind_the_meter_is_learnt_from_the_day_before():
    base_kw = [5 if hour % 24 == 1 else 0 for hour in range(28)]
    jobs = [job("w", 24, 28, known_at=at(24))]
    prices = [{25: 0.1, 26: 0.2}.get(hour, 1) for hour in range(28)]
    assert starts(replayed(raw(prices, jobs, base_load=series(base_kw), fuse_kw=6))) == {"w": "10:00"}


def test_the_command_gives_the_same_result_each_time_and_writes_its_report(tmp_path):
    jobs = [job(f"j{n}", n / 4, 6, known_at=at(n / 4)) for n in range(9)]
    data = raw([0.3, 0.2, 0.4, 0.1, 0.2, 0.3], jobs, tariff={"preset": "flanders"})
    (tmp_path / "case.json").write_text(json.dumps(data))

    def run(*flags):
        return CliRunner().invoke(laundry, ["replay", str(tmp_path / "case.json"), *flags]).stdout

    assert run("--json") == run("--json")
    assert json.loads(run("--json"))["late"] == []
    assert "9 jobs, 0 late" in run("--report", str(tmp_path / "report.html"))
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_the_heat_assets_replay_on_simulated_devices_as_they_are_planned():
    chp = {
        "id": "chp",
        "max_kw": 6,
        "min_kw": 2,
        "electric_efficiency": 0.3,
        "heat_efficiency": 0.6,
        "fuel_per_kwh": 0.6,
    }
    data = raw(
        [1, 1, 5, 1],
        [],
        slot_minutes=60,
        outdoor_c=series([0] * 4),
        hot_water=series([1, 3, 0, 6]),
        chps=[chp],
    )
    data |= {
        "district_heating": {"price_per_kwh": 1},
        "boilers": [{"id": "boiler", "max_kw": 3, "fuel_per_kwh": 0.5}],
    }
    data |= {"tank": {"litres": 300, "max_kw": 9, "initial_c": 65, "loss_kw_per_degree": 0.01}}
    data |= {"indoors": {"kwh_per_degree": 4, "loss_kw_per_degree": 0.2, "max_kw": 9, "initial_c": 21}}
    data["prices"] = series([1, 1, 5, 1] + [1] * 40)
    rolled = replay(Scenario.model_validate(data))
    assert rolled.setpoints["chp"][2] == pytest.approx(-6) and rolled.violations == ()
    assert (
        planned(data).bill.cost - 1e-3
        <= rolled.bill.cost
        < unplanned(Scenario.model_validate(data).problem()).bill.cost
    )


def test_a_start_that_is_put_off_as_it_falls_due_is_not_given_up():
    car = {"id": "car", "capacity_kwh": 2, "initial_kwh": 0, "target_kwh": 1.8, "max_kw": 2}
    cars = [car | {"arrival": at(1), "departure": at(2)}]
    data = raw([9, 1, 2, 9], [job("wash")], slot_minutes=60, fuse_kw=2, evs=cars)
    assert starts(replay(Scenario.model_validate(data))) == {"wash": "10:00"}
