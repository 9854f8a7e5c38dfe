import json
import random

import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.planning.check import assess
from edge.planning.risk import guard
from edge.scenario import Scenario
from tests.scenarios import EXACT, at, job, planned, raw, series


def guarded(data, budget=0.05):
    chosen, front = guard(Scenario.model_validate(data).problem(), budget, EXACT)
    return chosen.robustness, chosen.solution.outcome, [one.robustness for one in front]


def billed(data, outcome, load, pv):
    """By a scenario of its own, whose load and PV are so many times the forecast in each hour."""
    scaled = {
        key: series(np.array(data[key]["values"]) * by)
        for key, by in (("base_load", load), ("pv", pv))
        if key in data
    }
    return assess(Scenario.model_validate(data | scaled).problem(), outcome.placements, outcome.setpoints)


def test_the_front_trades_load_against_pv_and_the_fuzzy_rule_takes_its_middle():
    safe, _, front = guarded(raw([1, 1], [], base_load=series([10, 10]), pv=series([5, 0])), 0.1)
    assert [(one.load, one.pv) for one in front] == [
        pytest.approx((0.075 * (1 - n / 4), 0.3 * n / 4), abs=1e-3) for n in range(5)
    ]
    assert safe == front[2]


def test_a_job_leaves_the_cheapest_hour_where_an_error_would_set_the_peak():
    peaks = {"peaks": [{"period": "day", "fee_per_kw": 10, "minimum_kw": 12}]}
    data = raw(
        [1, 1.1, 1.1], [job("a", deadline=3)], base_load=series([10, 2, 2]), tariff=peaks, slot_minutes=60
    )
    safe, outcome, _ = guarded(data)
    assert (planned(data).placements["a"].start, outcome.placements["a"].start) == (0, 1)
    assert safe.load == pytest.approx((0.05 * 136.4 - 0.2 + 20) / 114.4, abs=1e-3)


def test_a_limit_can_bind_before_the_budget():
    data = raw([1], [], base_load=series([10]), limits=[{"start": at(0), "end": at(1), "kw": 10.2}])
    assert guarded(data)[0].load == pytest.approx(0.02, abs=1e-4)


@pytest.mark.parametrize(
    ("prices", "load", "guarantee"),
    [([-1, -1], 0.05, -19), ([3, -1], 0.025, 21), ([1, -1], 0, 0), ([0, 0], 1, 0)],
)
def test_less_load_is_the_worst_at_a_negative_price_and_a_cost_may_be_negative_or_zero(
    prices, load, guarantee
):
    safe = guarded(raw(prices, [], base_load=series([10, 10])))[0]
    assert (safe.load, safe.guaranteed_cost) == pytest.approx((load, guarantee), abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_no_errors_within_the_bands_cost_more_than_the_guarantee_which_uses_the_budget(seed):
    draw = random.Random(seed)

    def values(low, high):
        return [round(draw.uniform(low, high), 2) for _ in range(4)]

    data = raw(
        values(-0.3 * (seed % 2), 1),
        [job("a")],
        base_load=series(values(2, 6)),
        pv=series(values(0, 5)),
        slot_minutes=30,
    )
    data |= {"batteries": [{"id": "b", "capacity_kwh": 4, "initial_kwh": 1, "max_kw": 2, "efficiency": 0.9}]}
    data |= {"tariff": {"energy_fee": 0.1, "peaks": [{"period": "day", "fee_per_kw": 2}]}, "fuse_kw": 12}
    (safe, outcome, _), optimum = guarded(data), planned(data).bill.cost
    assert optimum + 0.045 * abs(optimum) <= safe.guaranteed_cost <= optimum + 0.05 * abs(optimum)
    corners = [(np.ones(4), np.ones(4))] + [
        np.array([draw.choices([-1, 0.3, 1], k=4) for _ in "ab"]) for _ in range(15)
    ]
    for load, pv in corners:
        real = billed(data, outcome, 1 + safe.load * load, 1 - safe.pv * pv)
        assert real.bill.cost <= safe.guaranteed_cost + 1e-6 and not any(real.violation_sizes)


def test_panels_under_an_export_limit_keep_to_it_in_the_plan_that_is_guarded():
    data = raw([1, 1], [], base_load=series([2, 20]), pv=series([10, 3]), export_limit_kw=1)
    safe, outcome, _ = guarded(data)
    assert min(safe.load, safe.pv) > 0 and not any(outcome.violation_sizes)
    assert outcome.bill.cost <= safe.guaranteed_cost <= 16 * 1.05


def test_the_command_gives_the_robustness_in_the_proportion_of_the_errors(tmp_path):
    (path := tmp_path / "a.json").write_text(
        json.dumps(raw([1, 1], [], base_load=series([10, 10]), pv=series([5, 0])))
    )
    flags = ["plan", str(path), "--risk-budget", "0.1"]
    safe = json.loads(
        CliRunner().invoke(laundry, [*flags, "--forecast-errors", "0.1", "0.2", "--json"]).stdout
    )["robustness"]
    assert (safe["load"], safe["pv"]) == pytest.approx((0.05, 0.1), abs=1e-3)
    assert CliRunner().invoke(laundry, [*flags, "--objective", "emission"]).exit_code == 2
