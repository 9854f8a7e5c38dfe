import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from edge.domain.errors import BadInput
from edge.domain.site import Preferences
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.studies import papers
from edge.studies.papers import Inputs, risk
from edge.studies.papers.community import TABLE_III, Community
from edge.studies.papers.monte_carlo import drawn


def measured(tmp_path, days, pv_kw=lambda hour: hour % 24 == 12):
    """It begins on a Monday. The load is the weekday's number, and ten times that from the fifth week on."""
    first = np.datetime64("2016-06-06T00:00")
    rows = [
        f"{first + np.timedelta64(hour, 'h')},{(hour // 24 % 7 + 1) * 10 ** (hour >= 672)},{pv_kw(hour):d}"
        for hour in range(24 * days)
    ]
    (tmp_path / "b.csv").write_text("\n".join(["time,load_kw,pv_kw", *rows]))
    return Inputs(building=tmp_path / "b.csv")


@pytest.fixture(scope="module")
def guarded():
    day = Community(Inputs(), 1).day(TABLE_III)
    problem = replace(day.problem(), errors=(0.1, 0.3))
    return day, make_plan(problem, Preferences(risk_budget=0.05), Effort(seconds=600, nodes=50))


def test_no_drawn_day_inside_the_bands_costs_more_than_the_guarantee(guarded):
    day, plan = guarded
    draws = drawn(day, plan.setpoints, plan.robustness)
    assert len(draws.costs) == 500 and 300 < draws.inside.sum() < 500
    assert plan.bill.cost < draws.dearest_inside <= plan.robustness.guaranteed_cost
    assert draws.corner_cost == pytest.approx(plan.robustness.guaranteed_cost)
    assert (draws.costs == drawn(day, plan.setpoints, plan.robustness).costs).all()


def test_the_drawn_days_expose_a_promise_that_is_too_bold(guarded):
    day, plan = guarded
    draws = drawn(day, plan.setpoints, replace(plan.robustness, load=2 * plan.robustness.load))
    assert (broken := (draws.over & draws.inside).sum())
    assert f"and {broken} of those cost more" in str(draws)


def test_the_study_prints_its_figures_and_draws_them_on_one_page(tmp_path, monkeypatch):
    monkeypatch.setattr(papers, "Inputs", partial(Inputs, most_days=1))
    monkeypatch.setattr("edge.planning.risk.POINTS", 3)
    monkeypatch.setattr(risk, "_BUDGETS", (0.05,))
    monkeypatch.setattr(risk, "_WIDER", risk._WIDER[-1:])
    result = CliRunner().invoke(laundry, ["study", "risk", "--json", "--report", str(tmp_path / "r.html")])
    assert result.exit_code == 0, result.exception
    study, page = json.loads(result.stdout), (tmp_path / "r.html").read_text(encoding="utf-8")
    narrow, wide, *month, foresight = study["rows"]
    assert wide["guarantee"] == pytest.approx(narrow["guarantee"], rel=1e-3)
    assert wide["load alone %"] > narrow["load alone %"] > narrow["load %"] > 0
    assert len({row["EUR"] for row in month}) == 3
    assert all(6 * row["kW"] < row["EUR"] > foresight["EUR"] for row in month)
    assert all(f"<td>{row['EUR']:.2f}</td>" in page for row in month)
    assert page.count("<svg") == 3 and page.count('"dot inside"') + page.count('"dot outside"') == 500
    assert "Table III is garbled" in study["remarks"][-1] and "Table III is garbled" in page
    assert "http" not in page and "html" not in study


def test_a_files_last_days_keep_their_weekdays_and_the_past_ends_where_the_month_begins(tmp_path):
    community = Community(measured(tmp_path, 36), 2)
    month, past = community.month(), community.past["load"]
    friday, saturday = month.base_load.values[::24]
    assert np.array([past.values[0], past.values[-1], saturday]) / friday == pytest.approx([0.1, 0.8, 1.2])
    assert past.ends[-1] == month.start
    assert np.flatnonzero(month.pv.values).tolist() == [12, 36]
    assert np.mean([*past.values, *month.base_load.values]) == pytest.approx(20)


def test_a_file_that_is_too_short_or_has_no_sun_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"b\.csv: has no load_kw for 2016-06-03.* 37 days"):
        Community(measured(tmp_path, 30), 2)
    with pytest.raises(BadInput, match=r"b\.csv: pv_kw is zero on all of 2016-07-08"):
        Community(measured(tmp_path, 36, lambda hour: 0), 2)


@pytest.mark.parametrize(
    ("name", "file", "cause"), [("khorram", "r.html", "Only risk"), ("risk", "no/r.html", "does not exist")]
)
def test_a_report_that_cannot_be_made_is_refused_before_the_work(tmp_path, name, file, cause):
    result = CliRunner().invoke(laundry, ["study", name, "--report", str(tmp_path / file)])
    assert result.exit_code == 2 and cause in result.stderr
