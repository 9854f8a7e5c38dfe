"""Daylight saving, foreign zones and a clock that is wrong."""

import time
from dataclasses import replace

import pytest

from edge.control.commands import Request, Start, Wish
from edge.domain.errors import Unavailable
from edge.domain.program import Program
from edge.domain.time import HOUR, MINUTE
from tests.rig import SEARCH, at, hourly, site, wall, wiring

W = "washer-1"


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_the_last_hour_of_a_short_or_long_day_is_planned(make, day, hours):
    rig = make(day, hourly({hours - 1: 0.1}, day, hours))
    job = rig.wish(at(day) + hours * HOUR)
    assert (job.planned_start, wall(job.planned_start)) == (at(day) + (hours - 1) * HOUR, "23:00")
    assert rig.snapshot.outlook.grid.slots == 288


def test_a_run_over_the_skipped_hour_keeps_its_real_length(make):
    rig = make("2026-03-29 01:30", site=site(programs={"wash": Program(minutes=90, kwh=1)}))
    job = rig.wish("04:00")
    rig.run_until("04:30")
    assert wall(rig.job(job).finished_at) == "04:00"


def test_a_window_that_opens_in_the_skipped_hour_opens_after_it(make):
    assert wall(make("2026-03-29 01:00").wish("06:00", earliest="02:30").planned_start) == "03:30"


@pytest.mark.parametrize(("prices", "utc"), [({2: 2.0, 3: 0.1}, "01:00"), ({2: 0.1, 3: 2.0}, "00:00")])
def test_the_two_repeated_hours_have_their_own_prices(make, prices, utc):
    rig = make("2026-10-25 01:30", hourly(prices, "2026-10-25"))
    job = rig.wish("06:00")
    rig.run_until("04:00")
    assert (rig.job(job).started_at, rig.room.starts(W)) == (at(f"2026-10-25 {utc}Z"), 1)


@pytest.fixture(params=["UTC", "America/New_York"])
def foreign_host(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


def test_neither_the_hosts_zone_nor_the_senders_leaks_in(make, foreign_host):
    rig = make(prices=hourly({17: 0.1, 18: 0.0}))
    job = rig.send(Request(Wish(machine=W, program="wash", deadline="2026-01-15T12:00-05:00"), "api"))
    assert rig.job(job).deadline == at("2026-01-15 17:00Z")
    assert [event.detail for event in rig.events("planned")] == ["17:00"]


def boot_at(rig, when):
    rig.clock.time = at(f"2026-01-15 {when}")
    rig.reboot(0)


def test_a_clock_that_went_back_repeats_nothing_and_plans_once_when_set(make):
    solves = []
    counted = replace(SEARCH, planner=lambda *asked: solves.append(asked) or SEARCH.planner(*asked))
    rig = make("2026-01-15 17:30", hourly({22: 0.1}), solver=counted)
    done, waiting = rig.wish(None), rig.wish("23:30", "dryer-1", "dry")
    rig.run_until("19:00")
    boot_at(rig, "18:20")
    assert "clock" in rig.notices
    with pytest.raises(Unavailable, match="clock"):
        rig.wish("23:00")
    rig.run_until("18:30")
    solves.clear()
    rig.clock.time = rig.time("23:00")
    rig.controller.tick()
    assert len(solves) == 1
    assert "clock" not in rig.notices
    assert wall(rig.job(waiting).started_at) == "23:00"
    assert (rig.job(done).state, rig.room.starts(W)) == ("finished", 1)


@pytest.mark.parametrize("by", ["button", "screen"])
def test_a_start_by_hand_works_on_a_wrong_clock_and_is_not_cut_when_that_is_set(make, by):
    rig = make("2026-01-15 19:00", hourly({22: 0.1}), wiring=wiring("hold-to-end", signal=False))
    job = rig.wish("23:30")
    boot_at(rig, "18:20")
    rig.press() if by == "button" else rig.send(Start(job.id))
    rig.run_until("18:30")
    rig.clock.time = rig.time("23:00")
    rig.run_until("23:45")
    assert (rig.job(job).state, wall(rig.job(job).started_at)) == ("running", "22:50")
    assert rig.room.relay_history(W) == [False, True]


def test_a_clock_that_is_never_set_is_believed_in_the_end(make):
    rig = make("2026-01-15 19:00")
    job = rig.wish("20:05", earliest="19:05")
    boot_at(rig, "18:20")
    rig.run_until(rig.now + 55 * MINUTE)
    assert rig.job(job).state == "waiting"
    rig.run_until("19:20")
    assert rig.job(job).state == "running"
