"""What is offered to a resident, and that it stands once it is taken."""

import random
from dataclasses import replace

import numpy as np
import pytest

from edge.control.commands import Empty, JoinQueue, LeaveQueue, Load, Next, Request, Wish
from edge.control.jobs.offers import offers
from edge.control.jobs.queue import free_times
from edge.domain.errors import Conflict, Refused
from edge.domain.job import Job, State
from edge.domain.site import Rules
from edge.domain.tariff import PeakCharge, Tariff
from edge.domain.time import DAY, HOUR, MINUTE, Grid
from edge.forecast.demand import Demand
from firmware_bridge.box import Plug, Wiring
from tests.control.test_learning import Washer
from tests.rig import PROGRAMS, at, hourly, site, wall, wiring

W = "washer-1"


def room(pairs, **more):
    return site([f"{kind}-{number + 1}" for kind in ("washer", "dryer") for number in range(pairs)], **more)


def shown(rig, machine=W, dry=False):
    program = "dry" if machine.startswith("dryer") else "wash"
    then = [Next(machine="dryer", program="dry")] * dry
    return offers(rig.snapshot, Wish(machine=machine, program=program, deadline=None, then=tuple(then)))


def take(rig, offer):
    first = rig.send(Request(offer.wish, "screen"))
    return [first, *rig.snapshot.followers(first)]


def quiet_weeks(rig):
    """One wash a week, so that the room is known to be quiet."""
    for _ in range(3):
        rig.wish(None)
        rig.run_until(rig.now + 7 * DAY, step_s=7 * DAY)
    rig.prices.series = rig.later_prices
    rig.restart()


def make_quiet(make, time, cheap, **settings):
    rig = make(f"2025-12-25 {time}", **settings)
    rig.later_prices = hourly(cheap)
    quiet_weeks(rig)
    return rig


def test_with_nothing_to_gain_the_only_offer_is_now(make):
    [offer] = shown(make("2026-01-15 15:16", site=room(4)))
    assert (offer.waits, offer.why, offer.is_recommended, wall(offer.ready)) == (
        False,
        "now-is-good",
        True,
        "16:16",
    )


def test_the_only_washer_is_not_held_all_day_for_a_small_saving(make):
    [offer] = shown(make("2026-01-15 06:45", hourly({14: 0.7, 27: 0.4}), room(1)))
    assert (offer.waits, offer.why) == (False, "room-is-busy")


def test_a_room_that_has_learnt_that_it_is_quiet_offers_what_a_new_one_does_not(make):
    new = make("2026-01-15 12:00", hourly({14: 0.5}), room(2))
    known = make_quiet(make, "12:00", {14: 0.5}, site=room(2))
    assert [(one.why, one.waits) for one in shown(new)] == [("room-is-busy", False)]
    _, later = shown(known)
    assert (wall(later.ready), later.why, later.is_recommended) == ("15:00", "cheaper", True)
    assert later.saving == pytest.approx(0.5)


def test_an_offer_is_valued_by_the_peak_charge_too(make):
    tariff = Tariff(peaks=[PeakCharge(period="month", fee_per_kw=30)])
    rig = make_quiet(make, "17:00", {17: 0.9}, site=room(4, tariff=tariff))
    for dryer in ("dryer-1", "dryer-2"):
        rig.wish(None, dryer, "dry")
    now, *later = shown(rig)
    best = next(one for one in later if one.is_recommended)
    assert (best.why, best.cost < now.cost, best.ready >= at("2026-01-15 18:50")) == ("peak", True, True)


@pytest.mark.parametrize("seed", range(4))
def test_every_offer_differs_needs_nobody_at_night_and_is_kept(make, seed):
    draw = random.Random(seed)
    prices = {hour: draw.uniform(0.1, 1) if hour > 19 else 3 for hour in range(72)}
    rules = Rules(opening_hours=[{"hours": (6, 24)}] if seed % 2 else [])
    rig = make_quiet(make, "17:29", prices, site=room(3, rules=rules))
    found = shown(rig, dry=True)
    assert 2 <= len(found) <= 4 and sum(one.is_recommended for one in found) == 1
    assert [one.ready for one in found] == sorted({one.ready for one in found})
    assert [one.cost for one in found] == sorted({one.cost for one in found}, reverse=True)
    for offer in found[1:]:
        assert all("07:00" <= wall(time) <= "23:00" for time in (offer.steps[1].load_at, offer.ready))
    offer = found[-1]
    wash, dry = take(rig, offer)
    rig.prices.series = hourly({hour: draw.uniform(0.1, 3) for hour in range(72)})
    rig.restart()
    rig.run_until(offer.steps[1].load_at)
    assert 0 < rig.now - rig.job(wash).finished_at <= 2 * HOUR
    assert (rig.job(dry).machine, rig.job(dry).load_at) == (offer.steps[1].machine, rig.now)
    rig.send(Load(dry.id))
    rig.run_until(offer.ready)
    assert rig.job(dry).state == "finished"


def test_a_wash_and_drying_by_morning_is_carried_before_bedtime(make):
    rig = make("2026-01-15 17:29", hourly({25: 0.1, 26: 0.1, 27: 0.1}))
    wash, dry = rig.wash_and_dry("07:00")
    assert (wall(dry.load_at) <= "23:00", wall(dry.load_at) > "18:00", wash.planned_start < dry.load_at) == (
        True,
    ) * 3
    rig.run_until("22:30")
    with pytest.raises(Refused, match="cannot be ready before"):
        make("2026-01-15 22:30").wash_and_dry("07:00")


@pytest.mark.parametrize("origin", ["api", "mqtt"])
@pytest.mark.parametrize(("now", "is_at_night"), [("17:30", False), ("22:30", True)])
def test_a_program_gets_a_move_at_night_if_nothing_else_keeps_its_deadline(make, origin, now, is_at_night):
    rig = make(f"2026-01-15 {now}", hourly({25: 0.1, 26: 0.1, 27: 0.1}))
    then = {"machine": "dryer", "program": "dry"}
    wish = Wish(machine=W, program="wash", deadline="2026-01-16T07:00+01:00", then=then)
    wash = rig.send(Request(wish, origin))
    [dry] = rig.snapshot.followers(wash)
    assert (dry.load_at > at("2026-01-15 23:00")) == is_at_night
    rig.run_until(dry.load_at)
    rig.send(Load(dry.id))
    rig.run_until("07:00")
    assert (rig.job(wash).state, rig.job(dry).state) == ("finished", "finished")


def test_a_morning_deadline_is_met_by_a_move_at_night_only_if_that_is_asked_for(make):
    stated = make("2026-01-15 22:30").wash_and_dry("07:00", at="2026-01-16T05:30:00+01:00")[1]
    always_up = site(rules=Rules(quiet_hours=(0, 0)))
    chosen = make("2026-01-15 22:30", site=always_up).wash_and_dry("07:00")[1]
    assert wall(stated.load_at) == "05:30" and at("2026-01-15 23:00") < chosen.load_at <= at(
        "2026-01-16 06:00"
    )


@pytest.mark.parametrize("driver", ["advise", "pulse"])
def test_a_drying_is_not_promised_in_a_dryer_that_is_full_until_later(make, driver):
    rig = make("2026-01-15 12:00", hourly(), wiring={W: wiring(), "dryer-1": wiring(driver)})
    rig.wish("19:30", "dryer-1", "dry", earliest="17:00")
    with pytest.raises(Refused, match="cannot be ready before 19:00"):
        rig.wash_and_dry("16:00", dryer="dryer")


def test_a_tight_drying_goes_to_the_dryer_that_is_not_full(make):
    wirings = {W: wiring(), "dryer-1": wiring("advise"), "dryer-2": wiring("advise")}
    rig = make("2026-01-15 12:00", hourly(), site=site(wirings), wiring=wirings)
    rig.wish("19:30", "dryer-1", "dry", earliest="17:00")
    assert rig.wash_and_dry("14:10", dryer="dryer")[1].machine == "dryer-2"


def test_two_residents_are_not_promised_the_same_dryer(make):
    rig = make_quiet(make, "12:00", {14: 0.1, 15: 0.1}, site=site([W, "washer-2", "washer-3", "dryer-1"]))
    mine, stale = shown(rig, dry=True)[-1], shown(rig, "washer-2", dry=True)[-1]
    _, dry = take(rig, mine)
    with pytest.raises(Conflict, match="no longer free"):
        take(rig, stale)
    rig.run_until(dry.load_at - 30 * MINUTE)
    with pytest.raises(Conflict, match="booked from"):
        rig.wish(None, "dryer-1", "dry")
    _, next_dry = rig.wash_and_dry(None, "washer-2")
    assert next_dry.load_at == dry.deadline


def test_the_dryer_that_was_shown_is_the_one_that_starts(make):
    rig = make(site=room(2))
    _, dry = rig.wash_and_dry(None, dryer="dryer")
    rig.run_until("09:10")
    other = ({"dryer-1", "dryer-2"} - {dry.machine}).pop()
    rig.send(Load(dry.id, other))
    assert (rig.room.starts(other), rig.room.starts(dry.machine), rig.snapshot.machines[W].state) == (
        1,
        0,
        "free",
    )


def test_a_promised_dryer_that_a_neighbour_takes_is_changed_for_another(make):
    rig = make(site=room(2))
    _, dry = rig.wash_and_dry(None, dryer="dryer")
    rig.run_until("08:40")
    rig.press(dry.machine)
    assert (rig.job(dry).machine != dry.machine, rig.job(dry).load_at) == (True, dry.load_at)


def test_done_holds_until_a_tap_the_next_start_or_a_long_time_awake(make):
    rig = make("2026-01-15 20:00", site=room(3))
    for washer in (W, "washer-2", "washer-3"):
        rig.wish(None, washer)
    rig.run_until("22:00")
    rig.send(Empty("washer-2"))
    rig.press("washer-3")
    assert [rig.snapshot.machines[f"washer-{n}"].state for n in (1, 2, 3)] == ["done", "free", "running"]
    rig.run_until("08:30", step_s=HOUR)
    assert rig.snapshot.machines[W].state == "done"
    rig.run_until("09:05")
    assert rig.snapshot.machines[W].state == "free"


def test_a_queue_starts_a_waiting_drum_and_calls_the_first_in_line(make):
    rig = make(prices=hourly({15: 0.1}), site=room(2))
    jobs = [rig.wish("18:00", washer) for washer in (W, "washer-2")]
    assert wall(free_times(rig.snapshot.jobs, rig.site, "washer", rig.now)[0][0]) == "18:00"
    ticket = rig.send(JoinQueue("washer", "secret"))
    assert rig.send(JoinQueue("washer", "secret")) == ticket
    assert sorted(rig.job(job).state for job in jobs) == ["running", "waiting"]
    second = rig.send(JoinQueue("washer"))
    assert [rig.job(job).state for job in jobs] == ["running", "running"]
    rig.restart(crash=True)
    rig.run_until("09:00")
    rig.send(Empty("washer-2"))
    assert [(one.number, one.machine) for one in rig.snapshot.queue] == [(1, "washer-2"), (2, None)]
    assert [one.waits for one in shown(rig, "washer-2")] == [False]
    rig.wish(None, "washer-2")
    rig.tick()
    assert rig.snapshot.queue == (second,)
    rig.run_until("09:10")
    assert rig.snapshot.queue[0].machine == W
    rig.send(LeaveQueue(second.number))
    assert rig.snapshot.queue == ()


def test_a_queue_starts_no_drum_that_would_free_nothing_sooner_or_blow_the_fuse(make):
    soon, fused = (make(prices=hourly({15: 0.1}), site=room(2, fuse_kw=kw)) for kw in (None, 1.5))
    for rig, minutes in ((soon, 40), (fused, 0)):
        rig.wish(None, "dryer-1", "dry") if rig is fused else rig.wish(None, "washer-2")
        job = rig.wish("18:00")
        if rig is fused:
            rig.wish("18:00", "washer-2")
        rig.run_until(rig.now + minutes * MINUTE)
        rig.send(JoinQueue("washer"))
        assert rig.job(job).state == "waiting"


@pytest.mark.parametrize(("kind", "hours"), [("start-in", 3), ("finish-in", 4)])
def test_a_timer_is_set_in_its_own_steps_and_its_start_is_fixed(make, kind, hours):
    timer = Wiring(driver="timer", timer={"kind": kind})
    rig = make_quiet(make, "11:02", {14: 0.1, 15: 0.5}, site=room(2), wiring=timer)
    offer = shown(rig)[-1]
    rig.clock.advance(20)
    [job] = take(rig, offer)
    assert (offer.steps[0].timer_s, job.timer_s, wall(job.planned_start)) == (
        hours * HOUR,
        hours * HOUR,
        "14:02",
    )
    rig.prices.series = hourly({12: 0.0})
    rig.restart()
    rig.run_until("15:30", step_s=MINUTE)
    assert (rig.job(job).state, wall(rig.job(job).started_at), rig.job(job).confirmed) == (
        "finished",
        "14:03",
        False,
    )


@pytest.mark.parametrize(("watts", "state"), [(2000, "running"), (0, "failed")])
def test_a_plug_confirms_that_a_timer_has_started(make, watts, state):
    washer = Washer(make, wiring=Wiring(driver="timer", plug=Plug(kind="zigbee2mqtt", topic="plug")))
    job = washer.rig.wish("10:10", earliest="09:00")
    washer.draw(4, 60)
    assert washer.rig.job(job).state == "waiting"
    washer.draw(watts, 35)
    assert (washer.rig.job(job).state, washer.rig.job(job).confirmed) == (state, state == "running")


def test_a_machine_that_needs_a_person_is_never_due_at_night(make):
    rig = make_quiet(make, "17:30", {21: 0.6, 28: 0.1}, site=room(2), wiring=wiring("advise", signal=False))
    offer = shown(rig, "dryer-1")[-1]
    assert wall(offer.steps[0].planned_start) == wall(take(rig, offer)[0].planned_start) == "21:00"
    assert wall(rig.wish("07:00", "dryer-2", "dry").planned_start) == "21:00"


def test_demand_is_learnt_for_each_weekday_and_hour_and_kind():
    sundays = [at("2026-01-04 18:00") + week * 7 * DAY for week in range(4)]
    wash = Job(
        "", W, "wash", PROGRAMS["wash"], State.FINISHED, "screen", 0, 0, 0, started_at=1, finished_at=2
    )
    jobs = [replace(wash, id=f"{time} {n}", created_at=time) for time in sundays for n in range(6)]
    demand = Demand.of(jobs, room(2), at("2026-01-31 12:00"))

    def chance(kind, time):
        return demand.queue_chance(kind, Grid(at(time) - 2 * HOUR, 25), np.full(25, 2))[-1]

    busiest = chance("washer", "2026-02-01 18:30")
    assert busiest > 3 * max(chance("washer", "2026-02-02 18:30"), chance("washer", "2026-02-01 12:30"))
    assert busiest > 10 * chance("dryer", "2026-02-01 19:30")


def test_a_wish_that_names_the_night_gets_it_also_where_a_person_must_press_start(make):
    rig = make("2026-01-15 22:00", wiring=wiring("advise", signal=False))
    assert wall(rig.wish("04:00", earliest="02:00").planned_start) == "02:00"


@pytest.mark.parametrize("driver", ["advise", "timer"])
@pytest.mark.parametrize("seed", range(6))
def test_a_wash_started_by_hand_or_timer_ends_in_time_for_its_drying_and_never_lies_too_long(
    make, driver, seed
):
    draw = random.Random(seed)
    prices = hourly({hour: draw.random() for hour in range(48)})
    rig = make("2026-01-15 07:00", prices=prices, site=room(3), wiring=Wiring(driver=driver))
    by_day, by_night = (rig.now, rig.time("22:00")), (rig.time("00:00"), rig.time("05:00"))
    for number in (1, 2, 3):
        earliest, deadline = draw.choice([by_day, by_night] if driver == "advise" else [by_day])
        deadline -= draw.randrange(2) * HOUR
        then = {"machine": f"dryer-{number}", "program": "dry"}
        wash = rig.wish(deadline, f"washer-{number}", earliest=earliest, then=then)
        [dry] = rig.snapshot.followers(wash)
        wet_s = (dry.load_at or dry.planned_start) - wash.planned_start - wash.profile.duration_s
        assert 0 < wet_s <= rig.snapshot.site.rules.max_gap_minutes * MINUTE
        assert dry.planned_start + dry.profile.duration_s <= deadline


@pytest.mark.parametrize("driver", ["advise", "timer"])
def test_a_start_by_hand_or_timer_leaves_time_to_spare_before_the_move(make, driver):
    prices = hourly({8: 0.9, 9: 0.8, 10: 0.7, 11: 0.6, 12: 0.5, 13: 0.1})
    rig = make("2026-01-15 07:50", prices=prices, wiring=Wiring(driver=driver))
    wash, dry = rig.wash_and_dry("14:00")
    assert wash.is_fixed and bool(wash.timer_s) == (driver == "timer")
    assert wash.expected_end + dry.min_gap_s + 5 * MINUTE <= dry.load_at


def test_a_planned_drying_loaded_late_runs_before_the_neighbours_fixed_one(make):
    rig = make("2026-01-15 10:00", site=site(["washer-1", "washer-2", "dryer-1"]))
    _, first = rig.wash_and_dry("12:45")
    _, second = rig.wash_and_dry(None, "washer-2")
    assert second.is_fixed and first.load_at < second.load_at
    rig.run_until(second.load_at - first.profile.duration_s + 6 * MINUTE)
    rig.send(Load(first.id))
    rig.run_until(rig.now + 10 * MINUTE)
    assert rig.job(first).state == "running"
    assert rig.snapshot.plan.start(second.id) > second.load_at
