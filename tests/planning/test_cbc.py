"""Whatever stands in CBC's place, a valid plan comes out."""

import os
import shutil
import sys
import tempfile
import time
from dataclasses import replace

import pulp
import pytest

from edge.domain.site import Preferences
from edge.planning.milp.cbc import Answer, Cbc
from edge.planning.planner import make_plan
from edge.planning.solve import Effort
from edge.scenario.generated import evening
from tests.scenarios import EXACT, job, planned, raw, starts
from tests.service import PATIENCE

CASE = raw([1, 0.1, 1, 1], [job("w")])


def fake_cbc(tmp_path, body):
    path = tmp_path / "a folder" / "cbc"
    path.parent.mkdir()
    path.write_text(f"#!{sys.executable}\nimport os\n{body}\n")
    path.chmod(0o755)
    return str(path)


def answering(values):
    lines = "".join(f"{n} X{n:07} {value} 0\n" for n, value in enumerate(values))
    return f"open('plan.sol', 'w').write({'Optimal - objective value 0' + chr(10) + lines!r})"


@pytest.mark.parametrize(
    ("body", "trouble"),
    [
        (answering([0.5, 0.5]), "rejected: w has no single start"),
        (answering([1, 1]), "rejected: w has no single start"),
        (answering([]), "rejected: w has no single start"),
        ("open('plan.sol', 'w').close()", "cannot be read"),
        ("os.abort()", "left no answer"),
    ],
)
def test_a_wrong_answer_is_rejected(tmp_path, body, trouble):
    plan = planned(CASE, replace(EXACT, cbc_path=fake_cbc(tmp_path, body)))
    assert (plan.status, starts(plan)) == ("fallback", {"w": "09:00"})
    assert trouble in plan.solver_trouble


def test_a_worse_plan_called_optimal_is_not_believed(tmp_path):
    plan = planned(CASE, replace(EXACT, cbc_path=fake_cbc(tmp_path, answering([1]))))
    assert (plan.status, starts(plan)) == ("feasible", {"w": "09:00"})


def test_a_solver_that_hangs_is_ended_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    # A shell script, since on a busy computer Python's start-up would pass for work.
    (cbc := tmp_path / "cbc").write_text(f"#!/bin/sh\necho $$ > '{tmp_path}/pid'\nexec sleep 600\n")
    cbc.chmod(0o755)
    plan = planned(CASE, Effort(seconds=1.5 * PATIENCE, cbc_path=str(cbc)))
    assert (plan.status, starts(plan)) == ("fallback", {"w": "09:00"})
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    assert not list(tmp_path.glob("laundry-*"))


@pytest.mark.parametrize("content", [None, b"\x7fELF for another CPU"])
def test_a_solver_that_cannot_run_is_named(tmp_path, content):
    path = tmp_path / "cbc"
    if content:
        path.write_bytes(content)
        path.chmod(0o755)
    plan = planned(CASE, replace(EXACT, cbc_path=str(path)))
    assert (plan.status, starts(plan)) == ("fallback", {"w": "09:00"})
    assert f"CBC at {path} cannot be run" in plan.solver_trouble


@pytest.mark.parametrize(
    ("pairs", "objective", "asked"), [(19, "cost", False), (4, "cost", True), (19, "emission", True)]
)
def test_cbc_is_not_asked_to_level_many_jobs_peak_in_a_moment(tmp_path, pairs, objective, asked):
    effort = Effort(seconds=0.05, cbc_path=str(tmp_path / "missing"))
    plan = make_plan(evening(pairs).problem(), Preferences(objective=objective), effort)
    assert plan.status == ("fallback" if asked else "feasible")


def test_pulps_own_cbc_serves_where_the_system_has_none(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert planned(CASE).status == "optimal"


def test_a_solver_that_dies_on_its_start_is_tried_again_without_one(tmp_path):
    body = f"import sys\nassert '-mipstart' not in sys.argv\nos.execv({shutil.which('cbc')!r}, sys.argv)"
    assert planned(CASE, replace(EXACT, cbc_path=fake_cbc(tmp_path, body))).status == "optimal"


@pytest.mark.parametrize(
    ("kind", "answer"), [(pulp.LpContinuous, Answer.NONE), (pulp.LpInteger, Answer.FOUND)]
)
def test_a_stopped_run_has_a_solution_only_if_the_model_has_integers(tmp_path, kind, answer):
    lp = pulp.LpProblem("plan")
    lp.setObjective(lp.add_variable("x", 0, 9, cat=kind))
    stopped = answering([1]).replace("Optimal", "Stopped on iterations")
    assert Cbc(fake_cbc(tmp_path, stopped)).solve(lp, time.monotonic() + 60) is answer
