import json
import re

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from edge.cli.commands import laundry
from edge.domain.errors import BadInput
from edge.domain.site import Preferences
from edge.planning.comparison import foresight, unplanned
from edge.reports.html import write_report
from edge.scenario import Scenario, read_scenario
from tests.scenarios import job, planned, raw, series, starts

PRICES = [0.9, 0.1, 0.5, 0.3]


def problem_of(data):
    return Scenario.model_validate(data).problem()


def page(folder, data, **more):
    settings = {"title": "Room", "currency": "EUR", "preferences": Preferences(), "with_foresight": False}
    write_report(
        folder / "r.html", problem=problem_of(data), **settings | {"controlled": planned(data)} | more
    )
    return (folder / "r.html").read_text()


def row(html, label):
    return re.findall(r"<td>(.*?)</td>", re.search(f"<th>{label}</th>(.*?)</tr>", html)[1])


def test_without_control_each_job_starts_as_soon_as_the_fuse_and_its_gap_allow():
    jobs = [job("w", deadline=2), job("other", 0.5), job("d", after=["w"], min_gap_minutes=75)]
    plan = unplanned(problem_of(raw(PRICES, jobs, fuse_kw=3)))
    assert starts(plan) == {"w": "08:00", "other": "09:00", "d": "10:15"}


def test_without_control_a_wash_waits_so_as_to_keep_the_longest_gap():
    plan = unplanned(problem_of(raw(PRICES, [job("w"), job("d", 2.5, after=["w"], max_gap_minutes=30)])))
    assert (starts(plan), plan.violations) == ({"w": "09:00", "d": "10:30"}, ())


@pytest.mark.parametrize("name", ["hsb-energy-tariff", "hsb-monthly-peak", "hsb-power-tariff", "house-4"])
def test_without_control_a_month_costs_what_its_reference_says(shared, name):
    path = shared / "cases" / "replay" / f"{name}.json"
    reference = json.loads(path.read_text())["notes"]["reference"]["unplanned"]
    assert unplanned(read_scenario(path).problem()).bill.cost == pytest.approx(reference, abs=1e-4)


@given(
    st.lists(st.integers(-2, 9), min_size=4, max_size=4), st.lists(st.integers(0, 2), min_size=1, max_size=3)
)
def test_foresight_is_never_worse_than_its_hint(prices, opens):
    jobs = [job(f"j{n}", hour) for n, hour in enumerate(opens)]
    data = raw(prices, jobs, tariff={"peaks": [{"period": "day", "fee_per_kw": 2}]})
    hint = planned(data)
    assert foresight(problem_of(data), Preferences(), hint, 60).bill.cost <= hint.bill.cost + 1e-9


def test_the_page_sets_the_three_plans_side_by_side(tmp_path):
    halfway = planned(raw(PRICES, [job("w", 2, 3)]))
    html = page(tmp_path, raw(PRICES, [job("w")]), controlled=halfway, with_foresight=True)
    assert "0.80\xa0€ saved" in html
    assert row(html, "Cost") == ["1.80\xa0€", "1.00\xa0€", "0.20\xa0€"]
    assert row(html, "Highest peak, kW") == ["2"] * 3
    assert "The mean is 2 hours" in html
    assert "no CO₂ figures" in html
    assert not re.search(r"<script|<link|src=|href=|url\(", html)


def test_a_months_peak_charge_is_not_passed_off_as_one_days_saving(tmp_path):
    for period in ("day", "month"):
        data = raw(PRICES, [job("w")], tariff={"peaks": [{"period": period, "fee_per_kw": 2}]})
        assert ("comes once a month" in page(tmp_path, data)) == (period == "month")


def test_a_long_span_has_daily_peaks_and_a_front_for_its_busiest_day(tmp_path):
    data = raw(PRICES * 18, [job("a"), job("b", 24, 28)], co2=series([10, 900, 200, 400] * 18))
    html = page(tmp_path, data)
    for part in (
        "Each day's peak",
        "All runs, day by day",
        "The Pareto front",
        "of the busiest day were moved",
    ):
        assert part in html


def test_a_late_run_is_drawn_and_explained(tmp_path):
    html = page(tmp_path, raw(PRICES, [job("w", 0, 0.5)]))
    assert 'class="bar late"' in html
    assert '15\xa0Jan 08:30: <span lang="en">w ends at 09:00, 30 min late' in html


@pytest.mark.parametrize("hours", [4, 72])
def test_a_span_with_no_jobs_saves_nothing(tmp_path, hours):
    assert "0.00\xa0€ saved" in page(tmp_path, raw([1] * hours, [], co2=series([9] * hours)))


def test_users_text_stays_text(tmp_path):
    text = "<b>{{ 7 }}"
    html = page(tmp_path, raw(PRICES, [job(text, 0, 0.5)]), title=text, currency=text, remarks=[text])
    assert "<b>" not in html
    assert '<p class="remark">&lt;b&gt;{{ 7 }}</p>' in html


def test_an_unwritable_path_is_bad_input(tmp_path):
    with pytest.raises(BadInput, match="cannot be written"):
        page(tmp_path / "missing", raw(PRICES, [job("w")]))


def test_the_plan_command_writes_the_page_and_keeps_its_json_clean(tmp_path):
    case, report = tmp_path / "case.json", tmp_path / "plan.html"
    case.write_text(json.dumps(raw(PRICES, [job("w")])))
    result = CliRunner().invoke(laundry, ["plan", str(case), "--json", "--report", str(report)])
    assert json.loads(result.stdout)["cost"] == pytest.approx(0.2)
    assert "1.60\xa0€ saved" in report.read_text()


def building(**more):
    battery = {"id": "b", "capacity_kwh": 2, "initial_kwh": 0, "max_kw": 2, "efficiency": 1}
    parts = {"batteries": [battery | {"wear_per_kwh": 0.05}], "base_load": series([2] * 4)}
    return raw([0.1, 0.9, 0.5, 0.5], [job("w", 2)], pv=series([0, 0, 0, 1]), **parts | more)


def test_a_buildings_page_counts_and_draws_its_devices(tmp_path):
    html = page(tmp_path, building() | {"jobs": []})
    assert row(html, "Heat, fuel and wear") == ["0.00\xa0€", "0.10\xa0€"]
    # The meter's hours are 2, 2, 2, 1 without control, and 4, 0, 2, 1 with it.
    assert row(html, "Highest peak, kW") == row(html, "Peak within the span, kW") == ["2", "4"]
    assert row(html, "Peak-to-average ratio") == ["1.14", "2.29"]
    assert row(html, "Variance, kW²") == ["0.19", "2.19"]
    assert [row(html, name) for name in ("Other", "Battery", "Panels")] == [
        ["8", ""],
        ["2", "2"],
        ["", "1"],
    ]
    assert 'class="line level"' in html and "<title>Battery</title>" in html


def test_a_buildings_front_holds_its_devices_and_keeps_their_cost(tmp_path):
    data = building(co2=series([100, 100, 100, 900])) | {"prices": series([0.1, 0.9, 0.5, 0.4])}
    assert f"<title>{planned(data).bill.cost:.2f}" in page(tmp_path, data)


@pytest.mark.parametrize("command", ["plan", "replay"])
def test_the_terminal_gives_a_buildings_figures(tmp_path, command):
    (case := tmp_path / "case.json").write_text(json.dumps(building() | {"jobs": []}))
    shown = CliRunner().invoke(laundry, [command, str(case), "--report", str(tmp_path / "r.html")]).stdout
    assert re.search(r"fuel and wear .*0\.10", shown) and re.search(r"average ratio.* 2\.29", shown)
