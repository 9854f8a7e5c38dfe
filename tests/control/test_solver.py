"""The solver works beside the loop: slow, broken or out of date, it makes no job late."""

import os
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace

import pytest

from edge.control.background import at_once, in_thread
from edge.control.commands import Cancel
from edge.control.scheduling import scheduler
from edge.control.scheduling.scheduler import Solver
from edge.domain.errors import Unavailable
from edge.domain.series import Series
from edge.planning.planner import make_plan
from edge.planning.solve import QUICK, Effort
from edge.planning.worker import Worker
from tests.rig import CBC, hourly, site, wall

W, D = "washer-1", "dryer-1"


class Later:
    """While `holding`, work is done only when the test says so."""

    def __init__(self):
        self.holding, self.held = False, []

    def __call__(self, work):
        if not self.holding:
            return at_once(work)
        self.held.append((work, future := Future()))
        return future

    def finish(self):
        work, future = self.held.pop(0)
        future.set_result(work())


def tick_until(rig, done):
    for _ in range(1200):
        if done():
            return
        rig.command_queue.wait(0.05)
        rig.tick()
    pytest.fail("it never happened")


def test_the_solver_is_asked_on_news_and_on_each_slot_but_not_on_each_tick(make):
    asked = []

    def planner(problem, *rest):
        asked.append(wall(problem.grid.start))
        assert problem.grid.slots >= 288
        return make_plan(problem, *rest)

    rig = make(prices=hourly({9: 0.1}), solver=Solver(planner, QUICK))
    rig.wish("12:00")
    rig.run_until("08:12", step_s=30)
    rig.press(D)
    assert asked == ["08:00", "08:05", "08:10", "08:10"]
    assert rig.notices == set()


def test_a_solver_that_answers_at_once_needs_no_quick_plan(make, monkeypatch):
    rig = make(prices=hourly({9: 0.1}), solver=Solver(effort=QUICK, answers_at_once=True))
    job = rig.wish("12:00")
    monkeypatch.setattr(scheduler, "_search", lambda *_: pytest.fail("A quick plan was made"))
    rig.run_until("08:12")
    assert wall(rig.command_queue.snapshot.plan.start(job.id)) == "09:00"


def test_a_request_is_answered_after_one_quick_plan_and_then_goes_to_the_solver(make, monkeypatch):
    later = Later()
    rig = make(prices=hourly({9: 0.1}), executor=later)
    later.holding = True
    monkeypatch.setattr(scheduler, "_search", lambda *_: pytest.fail("The trial plan was made again"))
    assert wall(rig.wish("12:00").planned_start) == "09:00"
    assert len(later.held) == 1


def test_a_request_that_cannot_be_saved_leaves_the_plan(make):
    rig = make(prices=hourly({9: 0.1}), site=site(("washer-1", "washer-2")))
    kept = rig.wish("12:00")
    rig.store._db.execute("PRAGMA query_only = ON")
    with pytest.raises(Unavailable):
        rig.wish("12:00", machine="washer-2")
    assert list(rig.snapshot.plan.placements) == [kept.id]


def test_cbc_proves_the_plan(make):
    rig = make(prices=hourly({9: 0.1}), solver=replace(CBC, self_test=True))
    rig.wish("12:00")
    assert (rig.snapshot.plan.status, rig.notices) == ("optimal", set())


@pytest.mark.parametrize("news", ["cancel", "start", "neighbour", "time"])
def test_an_answer_to_an_outdated_question_is_checked_before_use(make, news):
    later = Later()
    rig = make(prices=hourly({9: 0.1}), site=site(fuse_kw=2.5), executor=later)
    later.holding = True
    job = rig.wish("12:00")
    match news:
        case "cancel":
            rig.send(Cancel(job.id))
        case "start":
            rig.press(W)
        case "neighbour":
            rig.wish("10:00", D, "dry", earliest="09:00")
        case "time":
            rig.run_until("09:30")
    before = rig.snapshot.jobs
    later.finish()
    rig.tick()
    assert rig.snapshot.jobs == before
    rig.run_until("12:00", step_s=1800)
    assert rig.room.starts(W) == (news != "cancel")


def test_a_fault_in_the_search_leaves_announced_starts_and_buttons_working(make, monkeypatch):
    rig = make(prices=hourly({9: 0.1}), solver=scheduler.Solver(lambda *_: 1 / 0))
    job = rig.wish("12:00")
    monkeypatch.setattr(scheduler, "make_plan", lambda *_: 1 / 0)
    rig.run_until("08:30")
    assert "solver" in rig.notices and rig.snapshot.plan is None
    rig.press(D)
    rig.run_until("09:00")
    assert (wall(rig.job(job).started_at), rig.room.starts(D)) == ("09:00", 1)


def test_a_cbc_that_cannot_run_is_reported_at_start_up_and_jobs_start_in_time(make, tmp_path):
    (cbc := tmp_path / "cbc").write_text("not a program")
    with closing(Worker()) as worker:
        solver = Solver(worker, Effort(4, cbc_path=str(cbc)), every_s=None, self_test=True)
        rig = make(prices=hourly({9: 0.1}), solver=solver, executor=in_thread)
        tick_until(rig, lambda: "solver" in rig.notices and len(rig.snapshot.situation.prices))
        assert str(cbc) in rig.snapshot.faults[0].detail
        job = rig.wish("12:00")
        assert rig.snapshot.plan.status == "fallback"
        rig.run_until("10:00")
    assert (rig.job(job).state, wall(rig.job(job).started_at)) == ("finished", "09:00")


def test_a_cbc_that_hangs_is_ended_and_holds_up_neither_button_nor_job(make, tmp_path):
    cbc, pid = tmp_path / "cbc", tmp_path / "pid"
    cbc.write_text(f"#!/bin/sh\necho $$ > {pid}.new\nmv {pid}.new {pid}\nexec sleep 60\n")
    cbc.chmod(0o755)
    with closing(Worker()) as worker:
        solver = Solver(worker, Effort(4, cbc_path=str(cbc)), every_s=None)
        rig = make(prices=Series.of(), solver=solver, executor=in_thread)
        job = rig.wish("09:05", earliest="08:05")
        tick_until(rig, pid.exists)
        rig.press(D)
        rig.run_until("08:05")
        assert rig.room.is_running(D)
        assert rig.job(job).state == "running"
        tick_until(rig, lambda: "solver" in rig.notices)
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid.read_text()), 0)
