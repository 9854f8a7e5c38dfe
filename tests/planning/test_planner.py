from dataclasses import replace

import pytest

from edge.domain.site import Preferences
from edge.planning.planner import make_plan
from edge.planning.problem import Placement
from edge.planning.search.anneal import Annealer
from edge.planning.solve import QUICK
from edge.scenario import Scenario
from tests.scenarios import EXACT, at, job, planned, raw, series, starts

both_ways = pytest.mark.parametrize("effort", [QUICK, EXACT], ids=["search", "cbc"])


@both_ways
@pytest.mark.parametrize("price", [1.0, 0.0, -0.5])
def test_at_a_flat_price_each_job_runs_once_as_early_as_it_can(price, effort):
    jobs = [job("w"), job("d", after=["w"], min_gap_minutes=15, max_gap_minutes=15), job("x", 1.1)]
    assert starts(planned(raw([price] * 4, jobs), effort)) == {"w": "08:00", "d": "09:15", "x": "09:15"}


@both_ways
def test_a_wash_waits_for_its_dryers_cheap_hour_no_longer_than_the_gap(effort):
    jobs = [job("w", 0, 6), job("d", 5, 6, after=["w"], max_gap_minutes=60)]
    assert starts(planned(raw([0.1, 1, 1, 1, 1, 1], jobs), effort)) == {"w": "11:00", "d": "13:00"}


@both_ways
def test_an_impossible_job_is_late_and_spoils_no_other(effort):
    jobs = [job("short", 0, 0.75, machine="m"), job("tight", 0, 1, machine="m"), job("free")]
    plan = planned(raw([1, 1, 0.1, 1], jobs), effort)
    assert plan.late == ["short"]
    assert starts(plan) == {"tight": "08:00", "short": "09:00", "free": "10:00"}
    assert "window is shorter than its program" in plan.violations[0].why


@both_ways
def test_a_running_job_is_fixed_load(effort):
    programs = {"hour": {"step_minutes": 15, "kw": [2, 2, 0.2, 0.5]}}
    plan = planned(raw([1, 0.1], [job("w", -1, 2, started=at(-0.5))], programs=programs), effort)
    assert starts(plan) == {"w": "07:30"}
    assert plan.bill.cost == pytest.approx(0.7 / 4)


def test_a_length_between_slots_reserves_whole_ones_and_costs_its_true_energy():
    plan = planned(raw([1, 1], [job("w", 0, 2)], programs={"hour": {"minutes": 50, "kwh": 1.0}}))
    assert len(plan.placements["w"].shape) == 4
    assert plan.bill.cost == pytest.approx(1.0)


def test_the_repeated_hour_has_its_own_price():
    start = "2026-10-25T00:00:00+02:00"
    plan = planned(raw([1, 1, 2, 0.1, 1], [job("w", 0, 5, start=start)], start=start))
    assert plan.start("w") == Scenario.model_validate(raw([1], [], start="2026-10-25T01:00:00Z")).start


def test_time_past_the_span_does_not_lure_by_being_free():
    plan = planned(raw([1, 0.5], [job("w", 0, 9), job("later", 26, 30)]))
    assert starts(plan) == {"w": "09:00", "later": "10:00"}
    assert not plan.late


@pytest.mark.parametrize(("spot_minutes", "start"), [(15, "08:00"), (60, "09:00")])
def test_an_hourly_contract_pays_the_mean_of_the_quarters(spot_minutes, start):
    more = {"tariff": {"spot_minutes": spot_minutes}, "programs": {"hour": {"minutes": 45, "kwh": 1}}}
    assert starts(planned(raw([0.1, 0.1, 0.1, 3.7] + [0.8] * 4, [job("w", 0, 2)], 15, **more))) == {
        "w": start
    }


@both_ways
@pytest.mark.parametrize(("day", "expected"), [("01-31", {"09:00"}), ("02-01", {"08:00", "09:00"})])
def test_a_peak_already_paid_for_is_free_until_the_month_rolls_over(day, expected, effort):
    start = f"2026-{day}T08:00:00+01:00"
    data = raw(
        [0.11, 0.10],
        [job(name, 0, 2, start=start) for name in "ab"],
        start=start,
        tariff={"preset": "flanders"},
        base_load=series([1, 1], start=start),
        metered=series([6], 15, "2026-01-20T18:00:00+01:00"),
    )
    assert set(starts(planned(data, effort)).values()) == expected


@both_ways
def test_an_announced_start_moves_only_for_a_gain_that_is_worth_it(effort):
    def start_with(second_price):
        problem = Scenario.model_validate(raw([1, 5, second_price], [job("w", 0, 3)])).problem()
        problem = replace(problem, tasks=(replace(problem.tasks[0], announced=0),), move_cost=0.02)
        return starts(make_plan(problem, Preferences(), effort))["w"]

    assert (start_with(0.999), start_with(0.9)) == ("08:00", "10:00")


@both_ways
def test_a_request_gives_way_to_a_deadline_and_a_deadline_to_the_fuse(effort):
    request = {"start": at(0), "end": at(1), "kw": 1}
    plan = planned(raw([1] * 4, [job("a", 0, 1), job("b", 0, 1.5)], limits=[request], fuse_kw=3), effort)
    assert starts(plan) == {"a": "08:00", "b": "09:00"}
    assert [(one.rule, one.jobs) for one in plan.violations] == [("deadline", ("b",)), ("request", ("a",))]
    assert "fuse" in plan.violations[0].why
    assert "would make a late" in plan.violations[1].why


def test_a_limit_over_the_whole_span_is_the_fuse():
    plan = planned(
        raw([1] * 4, [job(n, 0, 1) for n in "ab"], limits=[{"start": at(0), "end": at(4), "kw": 3}])
    )
    assert sorted(starts(plan).values()) == ["08:00", "09:00"]


def test_load_that_cannot_move_is_named_as_the_cause():
    plan = planned(raw([1, 1], [job("w", 0, 2)], base_load=series([5, 0]), fuse_kw=4))
    assert starts(plan) == {"w": "09:00"}
    assert [(one.rule, one.jobs) for one in plan.violations] == [("fuse", ())]


@both_ways
def test_an_incentive_draws_the_job(effort):
    data = raw([1] * 4, [job("w")], incentives=[{"start": at(2), "end": at(3), "per_kwh": 0.25}])
    plan = planned(data, effort)
    assert (starts(plan), plan.bill.cost) == ({"w": "10:00"}, pytest.approx(1.5))


@both_ways
def test_a_run_lies_within_the_opening_hours(effort):
    plan = planned(
        raw([1] * 14 + [0.1] * 10, [job("w", 13.5, 24)], opening_hours=[{"hours": [7, 22]}]), effort
    )
    assert starts(plan) == {"w": "07:00"}


@both_ways
def test_any_free_dryer_is_used(effort):
    jobs = [job("own", 1, 2, machine="d1"), job("any", machine=["d1", "d2"])]
    plan = planned(raw([1, 0.1, 1, 1], jobs), effort)
    assert (plan.placements["any"].machine, starts(plan)["any"]) == ("d2", "09:00")


def test_the_higher_priority_gets_the_cheap_hour():
    for high, low in ("ab", "ba"):
        jobs = [job(name, 0, 2, machine="m", priority=1 if name == high else 0.3) for name in "ab"]
        assert starts(planned(raw([1, 0.1], jobs))) == {high: "09:00", low: "08:00"}


def test_n_runs_follow_each_other_and_a_follower_waits_for_the_last():
    plan = planned(raw([0.1, 1, 0.1, 0.2, 1], [job("w", 0, 5, runs=2), job("d", 0, 5, after=["w"])]))
    assert starts(plan) == {"w#1": "08:00", "w#2": "10:00", "d": "11:00"}


def test_a_washer_dryer_runs_both_programs_as_one():
    programs = {"wash": {"minutes": 60, "kwh": 1}, "dry": {"minutes": 30, "kwh": 2}}
    plan = planned(raw([1] * 4, [job("w", program=["wash", "dry"])], programs=programs))
    assert plan.placements["w"].shape.kw == pytest.approx([1, 1, 1, 1, 4, 4])


def test_a_phase_draws_most_where_it_is_cheapest_within_its_bounds():
    phase = {"kwh": 1, "minutes": 30, "min_kw": 1, "max_kw": 3}
    plan = planned(raw([0.2, 0.1], [job("w", 0, 0.5)], 15, programs={"hour": {"phases": [phase]}}))
    assert plan.placements["w"].shape.kw == pytest.approx([1, 3])


@pytest.mark.parametrize(("weight", "start"), [(0, "08:00"), (0.5, "09:00"), (1, "10:00")])
def test_the_weight_trades_cost_for_co2(weight, start):
    more = {"co2": series([100, 40, 30]), "objective": "weighted", "co2_weight": weight}
    assert starts(planned(raw([0.3, 0.4, 1.0], [job("w", 0, 3)], **more))) == {"w": start}


def test_the_balanced_plan_is_the_best_compromise():
    plan = planned(raw([0.3, 0.4, 1.0], [job("w", 0, 3)], co2=series([100, 40, 30]), objective="balanced"))
    assert starts(plan) == {"w": "09:00"}
    assert (plan.pareto[0].cost, plan.pareto[-1].emission_kg) == pytest.approx((0.6, 0.06))


@pytest.mark.parametrize("more", [{}, {"co2": series([10, 90])}], ids=["no-co2", "no-conflict"])
def test_a_front_may_be_one_point(more):
    plan = planned(raw([0.1, 1], [job("w", 0, 2)], objective="balanced", **more))
    assert plan.pareto == (plan.bill,)


def test_no_jobs_is_a_plan_too():
    plan = planned(raw([0.5], [], base_load=series([2])))
    assert (plan.status, plan.bill.cost) == ("optimal", 1.0)


@pytest.mark.parametrize(("most_jobs", "fuse_kw", "is_annealed"), [(2, 9, True), (1, 9, False), (1, 1, True)])
def test_a_large_quick_plan_is_annealed_only_if_it_breaks_a_rule(
    monkeypatch, most_jobs, fuse_kw, is_annealed
):
    runs = []
    monkeypatch.setattr(Annealer, "run", lambda *_: runs.append(True))
    problem = Scenario.model_validate(raw([1, 0.1, 1, 1], [job("a"), job("b")], fuse_kw=fuse_kw)).problem()
    earlier = {"a": Placement("machine-a", 0, problem.tasks[0].shape)}
    plan = make_plan(problem, Preferences(), replace(QUICK, most_jobs_to_anneal=most_jobs), [earlier])
    assert (bool(runs), "09:00" in starts(plan).values()) == (is_annealed, True)
