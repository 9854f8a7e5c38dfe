"""What a resident can ask for, and when it then starts."""

from dataclasses import replace

import pytest

from edge.control.commands import Cancel, Load, Request, Schedule, Start, Wish
from edge.domain.calendar import When
from edge.domain.errors import Conflict, NotFound, Refused
from edge.domain.program import Program
from edge.domain.series import Series
from edge.domain.site import Rules
from edge.domain.time import DAY, HOUR, MINUTE, SLOT
from tests.rig import CBC, SEARCH, at, hourly, reserved, site, wall

W, D = "washer-1", "dryer-1"
TWO_PAIRS = site([W, "washer-2", D, "dryer-2"])
both_planners = pytest.mark.parametrize("solver", [SEARCH, CBC], ids=["search", "cbc"])


@both_planners
@pytest.mark.parametrize("price", [1.0, 0.0, -0.5])
def test_ties_go_to_the_first_moment(make, solver, price):
    rig = make("2026-01-15 07:00", Series.regular(at("2026-01-15"), DAY, [price] * 2), solver=solver)
    assert wall(rig.wish("20:00", earliest="08:00").planned_start) == "08:00"


@both_planners
def test_a_running_job_is_fixed_load_and_is_not_planned_again(make, solver):
    wash = Program(step_minutes=15, kw=(2.0, 2.0, 0.2, 0.5))
    rig = make("2026-01-15 10:00", hourly({14: 0.1}), site(programs={"wash": wash}), solver=solver)
    job = rig.wish(None)
    rig.run_until("10:30")
    rig.wish("16:00", D, "dry")
    assert rig.snapshot.plan.placements[job.id].shape.kw == (0.2,) * 3 + (0.5,) * 3
    rig.run_until("15:00", step_s=HOUR)
    assert rig.room.starts(W) == 1


def test_a_start_by_button_makes_a_planned_job_keep_the_fuse(make):
    rig = make(prices=hourly(), site=site(fuse_kw=2.5))
    job = rig.wish("12:00", D, "dry", earliest="08:30")
    rig.press(W)
    assert wall(rig.job(job).planned_start) == "09:00"


def test_ever_cheaper_forecasts_do_not_slide_a_start_out_of_its_window(make):
    rig = make("2026-01-15 09:00", hourly({9: 2.0}), site(programs={"wash": Program(minutes=240, kwh=40)}))
    job = rig.wish("15:00")
    while rig.job(job).state == "waiting":
        rig.prices.series = Series.regular(rig.now, SLOT, [2.0] * 3 + [0.99**n for n in range(500)])
        rig.restart(down_s=10 * MINUTE)
    assert (wall(rig.job(job).started_at), rig.room.starts(W)) == ("11:00", 1)


@both_planners
def test_an_impossible_job_from_a_list_is_late_and_spoils_no_other(make, solver):
    rig = make(prices=hourly({14: 0.1}), site=TWO_PAIRS, solver=solver)
    rig.send(Schedule((reserved("tight", "2026-01-15 08:45"),)))
    assert wall(rig.wish("18:00", "washer-2").planned_start) == "14:00"
    assert (rig.snapshot.plan.late, rig.notices) == (["tight"], {"gave-way"})


def test_jobs_from_a_list_are_never_overwritten(make):
    rig = make(site=TWO_PAIRS)
    rig.send(Schedule((reserved("1", "2026-01-15 18:00"),)))
    assert rig.wish("18:00", "washer-2").id != "1"
    with pytest.raises(Conflict):
        rig.send(Schedule((reserved("1", "2026-01-15 19:00"),)))


@pytest.mark.parametrize(
    ("wish", "why"),
    [
        ({"deadline": "08:45"}, "before 09:00"),
        ({"deadline": "2026-01-10 08:00"}, "has passed"),
        ({"deadline": "12:00", "earliest": "13:00"}, "before 14:00"),
        ({"deadline": "10:00", "then": {"machine": D, "program": "dry"}}, "before 10:10"),
        ({"deadline": "2026-01-23 08:00"}, "too far ahead"),
        ({"deadline": None, "earliest": "13:00"}, "ready by"),
        ({"deadline": "12:00", "machine": "100%s"}, "no machine 100%s"),
        ({"deadline": "12:00", "program": "dry"}, "no program dry"),
        ({"deadline": "12:00", "program": "wash+wash"}, "no program"),
        ({"deadline": "12:00", "then": {"machine": "iron", "program": "dry"}}, "no machine iron"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused_with_the_reason_and_leaves_no_trace(make, wish, why):
    rig = make()
    with pytest.raises(Refused, match=why):
        rig.wish(**wish)
    assert (rig.store.job_count(), rig.snapshot.jobs, rig.room.starts(W)) == (0, (), 0)


def test_a_run_that_ends_within_a_slot_takes_it_whole_and_pays_only_its_energy(make):
    rig = make(prices=hourly(), site=site(programs={"wash": Program(minutes=52, kwh=1)}))
    job = rig.wish("09:52", earliest="09:00")
    plan = rig.snapshot.plan
    assert (wall(plan.start(job.id)), wall(plan.end(job.id)), plan.late) == ("09:00", "09:55", [])
    assert plan.bill.cost == pytest.approx(1.0)


@pytest.mark.parametrize(("deadline", "start"), [("12:00", "08:05"), ("09:05", "08:05"), ("09:03", "08:03")])
def test_a_wish_in_mid_slot_starts_with_the_next_unless_that_is_too_late(make, deadline, start):
    rig = make("2026-01-15 08:03")
    with pytest.raises(Refused, match="before 09:05"):
        rig.wish("09:02")
    job = rig.wish(deadline)
    rig.run_until("08:10")
    assert wall(rig.job(job).started_at) == start


def test_a_window_beyond_the_day_stays_pending_until_it_opens(make):
    rig = make()
    opens = rig.now + 26 * HOUR
    job = rig.wish(opens + 2 * HOUR, earliest=opens)
    rig.run_until(opens - 1, step_s=2 * HOUR)
    assert (rig.job(job).state, rig.room.relay_history(W)) == ("waiting", [False])
    rig.run_until(opens)
    assert rig.job(job).state == "running"


def test_runs_keep_to_the_opening_hours_and_a_promise_outlasts_a_change_of_them(make):
    rig = make(
        prices=hourly({21: 0.5, 23: 0.1}), site=site(rules=Rules(opening_hours=(When(hours=(7, 22)),)))
    )
    job = rig.wish("06:00")
    assert wall(job.planned_start) == "21:00"
    rig.site = replace(rig.site, rules=Rules(opening_hours=(When(hours=(7, 7.5)),)))
    rig.restart()
    rig.run_until("06:00", step_s=HOUR)
    assert rig.job(job).state == "finished"


def test_start_now_starts_once_however_often_it_is_tapped(make):
    rig = make(prices=hourly({9: 0.1}))
    job = rig.wish("12:00")
    rig.send(Start(job.id))
    rig.send(Start(job.id))
    assert rig.snapshot.plan is None
    with pytest.raises(Conflict, match="never stopped"):
        rig.send(Cancel(job.id))
    rig.run_until("10:00")
    with pytest.raises(Conflict, match="over"):
        rig.send(Start(job.id))
    assert (wall(rig.job(job).started_at), rig.room.starts(W)) == ("08:00", 1)


def test_cancelling_frees_the_machine_and_the_steps_after_it(make):
    rig = make(prices=hourly({9: 0.1, 10: 0.1}))
    wash, dry = rig.wash_and_dry("12:00")
    with pytest.raises(Conflict, match="taken"):
        rig.wish("18:00")
    rig.send(Cancel(wash.id))
    rig.run_until("10:00")
    assert (rig.job(wash).state, rig.job(dry).state) == ("cancelled", "cancelled")
    assert (rig.snapshot.machines[W].state, rig.room.starts(W)) == ("free", 0)
    with pytest.raises(NotFound):
        rig.send(Cancel("99"))


def test_a_dryer_that_nobody_loads_never_starts_and_is_released(make):
    rig = make()
    _, dry = rig.wash_and_dry("14:00")
    for command in (Load, Start):
        with pytest.raises(Conflict):
            rig.send(command(dry.id))
    rig.run_until("10:05")
    assert rig.job(dry).state == "reserved"
    rig.restart()
    rig.run_until("10:10")
    assert (rig.job(dry).reason, rig.room.relay_history(D)) == ("never-loaded", [False])


@both_planners
@pytest.mark.parametrize(("gap", "starts"), [(30, ("12:30", "14:00")), (360, ("09:00", "14:00"))])
def test_drying_follows_the_wash_within_the_longest_gap(make, solver, gap, starts):
    prices = hourly({9: 0.5, 12: 0.9, 14: 0.1})
    rig = make(prices=prices, solver=solver)
    wash, dry = rig.wash_and_dry("18:00", max_gap_minutes=gap)
    assert (wall(wash.planned_start), wall(dry.planned_start)) == starts
    rig.run_until("13:35", step_s=30 * MINUTE)
    rig.send(Load(dry.id))
    rig.run_until("15:00")
    assert (rig.job(dry).state, wall(rig.job(dry).started_at)) == ("finished", "14:00")


@pytest.mark.parametrize(("late_s", "start"), [(1, "09:10"), (3 * MINUTE, "09:13")])
def test_the_plan_leaves_time_to_carry_the_wash(make, late_s, start):
    rig = make()
    rig.run_until(rig.now + late_s)
    _, dry = rig.wash_and_dry(None)
    rig.run_until("09:05")
    assert wall(rig.job(dry).planned_start) == start


def test_the_dryers_button_starts_the_job_that_was_due_in_it(make):
    rig = make()
    _, dry = rig.wash_and_dry("14:00")
    rig.run_until("09:02")
    rig.press(D)
    assert (rig.job(dry).state, rig.store.job_count()) == ("running", 2)


def test_any_dryer_moves_to_the_one_that_is_free(make):
    rig = make(site=TWO_PAIRS)
    _, dry = rig.wash_and_dry("10:10", dryer="dryer")
    rig.run_until("08:50")
    rig.press(dry.machine)
    rig.run_until("09:05")
    moved = rig.send(Load(dry.id))
    rig.run_until("10:10")
    assert {dry.machine, moved.machine} == {D, "dryer-2"}
    assert rig.job(dry).state == "finished"


@pytest.mark.parametrize("promise", [{"deadline": "10:10"}, {"deadline": "18:00", "max_gap_minutes": 10}])
def test_a_wish_never_breaks_a_promise_to_a_neighbour(make, promise):
    rig = make()
    _, dry = rig.wash_and_dry(**promise)
    with pytest.raises(Refused):
        rig.wish("10:00", D, "dry", earliest="09:00")
    assert wall(rig.job(dry).planned_start) == "09:10"


def test_a_washer_dryer_washes_and_dries_in_one_run(make):
    rig = make(site=site(["washer-dryer-1"]))
    rig.wish("12:00", "washer-dryer-1", then={"machine": "washer-dryer-1", "program": "wash"})
    assert [(job.program, job.profile.duration_s) for job in rig.snapshot.jobs] == [("wash+wash", 2 * HOUR)]


def test_a_repeated_request_id_gives_the_first_job_also_after_a_restart(make):
    rig = make()
    request = Request(Wish(machine="washer-1", program="wash", deadline=None), "mqtt", request_id="a")
    first = rig.send(request)
    rig.restart(down_s=3 * 86400)
    assert (rig.send(request).id, rig.room.starts("washer-1")) == (first.id, 1)
