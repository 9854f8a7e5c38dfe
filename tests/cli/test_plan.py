import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from edge.cli.commands import laundry
from tests.scenarios import job, raw, series

CASE = raw([0.3, 0.4, 1.0], [job("[bold]w", 0, 3), job("x", 0, 0.5)], co2=series([100, 40, 30]))


@pytest.fixture
def plan(tmp_path):
    def run(*flags, case=CASE):
        path = tmp_path / "case.json"
        path.write_text(json.dumps(case))
        return CliRunner().invoke(laundry, ["plan", str(path), *flags])

    return run


def test_json_is_all_that_is_printed_and_a_late_job_is_no_error(plan):
    result = plan("--json")
    data = json.loads(result.stdout)
    assert result.exit_code == 0
    assert data["starts"] == dict.fromkeys(["[bold]w", "x"], "2026-01-15T08:00:00+01:00")
    assert (data["status"], data["late"], data["cost"]) == ("feasible", ["x"], pytest.approx(1.2))


@pytest.mark.parametrize(
    ("flags", "hour"), [("--objective emission", 10), ("--objective balanced", 9), ("--co2-weight 0.5", 9)]
)
def test_flags_choose_the_objective(plan, flags, hour):
    data = json.loads(plan("--json", *flags.split()).stdout)
    assert data["starts"]["[bold]w"] == f"2026-01-15T{hour:02}:00:00+01:00"
    assert ("pareto" in data) == ("balanced" in flags)


def test_a_person_reads_the_starts_the_cost_and_what_gave_way(plan):
    text = plan().stdout
    assert all(part in text for part in ["[bold]w", "Thu 08:00", "Cost 1.20 EUR", "30 min late"])


@pytest.mark.parametrize(
    ("change", "cause"), [({"jobs": 3}, "jobs"), ({"opening_hours": [{"hours": [8, 8.5]}]}, "opening hours")]
)
def test_bad_input_exits_with_2_and_names_the_file(plan, change, cause):
    result = plan("--json", case=CASE | change)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "case.json" in result.stderr and cause in result.stderr


def test_the_example_scenario_is_planned():
    example = Path(__file__).parents[2] / "config" / "scenario.json"
    data = json.loads(CliRunner().invoke(laundry, ["plan", str(example), "--json"]).stdout)
    assert (data["status"], data["gave_way"]) == ("optimal", [])


@pytest.mark.parametrize(
    "name", ["one-pair", "capacity-steps", "clocks-back", "least-co2", "running-and-limits", "top-three"]
)
def test_the_outside_judge_agrees(shared, name):
    case = str(shared / "cases" / "plan" / f"{name}.json")
    planned = CliRunner().invoke(laundry, ["plan", case, "--json", "--time-limit", "60"]).stdout
    judge = [sys.executable, str(shared / "tools" / "check_plan.py"), case, "-"]
    verdict = json.loads(subprocess.run(judge, input=planned, capture_output=True, text=True).stdout)
    assert verdict["faults"] == []
    assert verdict["captured"] > 0.9995
