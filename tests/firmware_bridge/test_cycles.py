import csv
import math
import pickle
from bisect import bisect_right
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.cycles import CycleDetector

# Parts of a trace are (minutes, watts).
WASH = [(15, 2000), (30, 300)]
TUMBLE = [(4 + 2 / 3, 2), (1 / 3, 150)]


def agitation(minutes, on_s=12, off_s=8):
    return [(on_s / 60, 180), (off_s / 60, 4)] * round(minutes * 60 / (on_s + off_s))


def readings(parts, every_s=None, phase_s=0):
    """On each change, or at a steady pace."""
    times = [0]
    for minutes, _ in parts:
        times.append(times[-1] + round(minutes * 60))
    watts = [watts for _, watts in parts] + [parts[-1][1]]
    if every_s is None:
        return list(zip(times, watts, strict=True))
    return held(times, watts, every_s, phase_s)


def held(times, watts, every_s, phase_s):
    return [(t, watts[bisect_right(times, t) - 1]) for t in range(phase_s, times[-1] + 1, every_s)]


def dropped(times, watts, every_s, phase_s):
    kept, due_s = [], phase_s
    for time_s, value in zip(times, watts, strict=True):
        if time_s >= due_s:
            kept.append((time_s, value))
            due_s = time_s + every_s
    return kept


def fed(trace):
    detector = CycleDetector()
    for time_s, watts in trace:
        detector.add(time_s, watts)
    return detector


def cycles(trace):
    detector = fed(trace)
    detector.flush()
    return detector.take()


def spans(found):
    return [(cycle.start_s / 60, cycle.end_s / 60) for cycle in found]


@pytest.fixture(params=[None, 1, 30], ids=["on change", "each second", "each 30 s"])
def every_s(request):
    return request.param


def test_a_cycle_has_its_energy_and_each_minutes_power(every_s):
    [cycle] = cycles(readings([(3, 1), (2, 100), (4, 2000), (1.5, 400), (5, 1)], every_s))
    assert spans([cycle]) == [(3, 10.5)]
    assert cycle.kw == pytest.approx([0.1, 0.1, 2, 2, 2, 2, 0.4, 0.4])
    assert cycle.kwh == pytest.approx(8.8 / 60)


@pytest.mark.parametrize("soak", [7, 9, 25])
def test_a_soak_does_not_split_a_wash(every_s, soak):
    parts = [(15, 2000), (soak, 2), (30, 300), (1, 2)]
    assert fed(readings(parts[:2], every_s)).running
    assert spans(cycles(readings(parts, every_s))) == [(0, 45 + soak)]


def test_a_prewash_belongs_to_the_wash_after_its_soak(every_s):
    assert spans(cycles(readings([(12, 120), (20, 2), *WASH], every_s))) == [(0, 77)]


def test_a_cycle_runs_for_as_long_as_it_draws(every_s):
    parts = [(15, 2000), (64, 130), (40, 130), (11, 1)]
    detector = fed(readings(parts[:2], every_s))
    assert (detector.running, detector.since_s, detector.take()) == (True, 0, [])
    assert spans(fed(readings(parts, every_s)).take()) == [(0, 119)]


@pytest.mark.parametrize(
    ("parts", "quiet"), [(WASH, 10), ([(45, 2000)], 30)], ids=["after a spin", "in mid-heat"]
)
def test_the_clock_ends_a_cycle_when_the_plug_goes_silent(parts, quiet):
    detector = fed(readings([*parts, (0, 3.4)]))
    detector.advance((45 + quiet) * 60 - 1)
    assert detector.running and detector.take() == []
    detector.advance((45 + quiet) * 60)
    assert (detector.running, detector.since_s) == (False, None)
    assert spans(detector.take()) == [(0, 45)]
    assert detector.take() == []


@pytest.mark.parametrize(
    "tail", [TUMBLE * 12, [(0.5, 2), (0.1, 250)] * 100, [(1.5, 2), (0.5, 200)] * 30], ids=["5", "0.6", "2"]
)
@pytest.mark.parametrize("every_s", [None, 1])
def test_anti_crease_tumbling_is_no_cycle_and_no_part_of_one(every_s, tail):
    detector, history = CycleDetector(), [False]
    for reading in readings([*WASH, *tail], every_s):
        detector.add(*reading)
        if detector.running != history[-1]:
            history.append(detector.running)
    assert history == [False, True, False]
    [cycle] = detector.take()
    assert spans([cycle]) == [(0, 45)] and cycle.kwh == pytest.approx(0.65)


@pytest.mark.parametrize("between", [[(8, 2)], [*TUMBLE, (3, 2)], [(2, 2), (0.1, 250)] * 10 + [(2, 2)]])
def test_the_next_load_is_a_new_cycle_with_its_own_start(every_s, between):
    start = 45 + round(sum(minutes for minutes, _ in between))
    detector = fed(readings([*WASH, *between, (2, 2000)], every_s))
    assert detector.since_s == start * 60
    assert spans(detector.take()) == [(0, 45)]


def test_the_next_load_is_dated_from_its_first_turn_and_not_from_its_heating():
    found = cycles(readings([*WASH, (8, 2), *agitation(9), *WASH]))
    assert spans(found) == [(0, 45), (53, 107)]


@pytest.mark.parametrize("start", [[(1.5, 2000)], [(1.5, 150)], agitation(2), agitation(3, 8, 12)])
def test_a_start_is_soon_recognised(start):
    assert fed(readings([(10, 1), *start])).since_s == 600


@pytest.mark.parametrize(
    "parts", [[(600, 3.4)], [(600, 20)], [(5, 0), (10, 15)], [(5, 0), (0.05, 400)], [(5, 0), (0.5, 2000)]]
)
def test_standby_a_light_and_a_blip_never_run(parts):
    detector = CycleDetector()
    for reading in readings([*parts, (20, 0)], 1):
        detector.add(*reading)
        assert not detector.running
    detector.flush()
    assert detector.take() == []


def test_a_start_that_is_broken_off_is_no_cycle():
    detector = fed(readings([(3, 2000), (10, 0)]))
    assert not detector.running and detector.take() == []


@pytest.mark.parametrize("sequel", [(3, 150), (3, 2000)], ids=["rinse", "reheat"])
def test_a_slow_meter_in_step_with_the_drum_does_not_split_a_wash(sequel):
    seen = [(0.5, 150), (0.5, 160)] * 10
    [cycle] = cycles(readings([(15, 2000), *seen, (17, 4), sequel, *seen, *seen, (1, 2)], 30))
    assert spans([cycle]) == [(0, 65)]


def test_a_slow_meter_in_step_with_anti_crease_does_not_lengthen_a_drying():
    drying = [(0.5, 2500), (0.5, 2510)] * 30 + [(10, 250)]
    assert spans(cycles(readings([*drying, (20, 4), (6, 250), (40, 4)], 30))) == [(0, 40)]


def test_a_cycle_is_cut_at_twelve_hours():
    assert spans(cycles(readings([(13 * 60, 500)], 30))) == [(0, 720), (720, 780)]


def test_a_plug_that_dies_in_mid_cycle_gives_one_cycle_and_no_rest():
    detector = fed([(0, 2000)])
    assert not detector.is_at_rest(1e9)
    assert not detector.running and spans(detector.take()) == [(0, 720)]


def test_rest_needs_half_an_hour_of_readings_at_standby():
    detector = CycleDetector()
    assert not detector.is_at_rest(5000)
    detector.add(5000, 2)
    assert not detector.is_at_rest(6799)
    assert detector.is_at_rest(6800)


@pytest.mark.parametrize(
    ("parts", "wait"),
    [(WASH, 30), ([*WASH, *TUMBLE * 12], 30), ([(0.1, 150)], 30), ([(1, 12)], 3)],
    ids=["cycle", "tumbling", "one turn", "water valve"],
)
def test_there_is_no_rest_soon_after(parts, wait):
    trace = readings([(60, 2), *parts, (0, 2)])
    detector, end_s = fed(trace), trace[-1][0]
    assert not detector.is_at_rest(end_s + wait * 60 - 1)
    assert detector.is_at_rest(end_s + wait * 60)


def test_there_is_no_rest_from_the_first_reading_of_a_draw():
    assert not fed([(0, 28), (3600, 32)]).is_at_rest(3600)


def test_bad_readings_and_a_clock_that_steps_back_harm_nothing():
    odd = [(100, math.nan), (200, math.inf), (math.nan, 0), (math.inf, 0), (50, 2000)]
    assert spans(cycles([(0, 2000), *odd, (600, -3), (700, 0)])) == [(0, 10)]


def test_memory_is_bounded_when_nobody_takes_the_cycles():
    day = [*WASH, *TUMBLE * 3]
    sizes = [len(pickle.dumps(fed(readings(day * count)))) for count in (20, 80)]
    assert sizes[1] < 1.05 * sizes[0]


loads = st.tuples(
    st.integers(5, 30), st.integers(0, 7), st.integers(10, 60), st.integers(0, 4), st.integers(8, 90)
)


@given(st.lists(loads, min_size=1, max_size=4), st.integers(0, 20), st.sampled_from([None, 5, 10]))
def test_every_load_of_a_day_is_found(day, standby_w, every_s):
    parts, expected = [], []
    for heating, soak, rinsing, tumbles, idle in day:
        start = sum(minutes for minutes, _ in parts)
        expected += [start, start + heating + soak + rinsing + 4]
        parts += [(heating, 2100), (soak, standby_w), *agitation(rinsing, 20, 10), (4, 450)]
        parts += [*TUMBLE * tumbles, (idle, standby_w)]
    found = spans(cycles(readings(parts, every_s)))
    assert [edge for span in found for edge in span] == pytest.approx(expected)


@given(st.lists(st.tuples(st.floats(0, 2000), st.sampled_from([0, 3, 29, 31, 200, 2500])), max_size=80))
def test_any_trace_gives_orderly_cycles_that_hold_its_energy(steps):
    detector, found, trace, time_s = CycleDetector(), [], [], 0.1
    for seconds, watts in [*steps, (0, 0)]:
        detector.add(time_s, watts)
        assert not (detector.is_at_rest(time_s) and (detector.running or watts > 30))
        found += detector.take()
        trace.append((time_s, time_s + seconds, watts))
        time_s += seconds
    detector.flush()
    found += detector.take()
    edges = [edge for cycle in found for edge in (cycle.start_s, cycle.end_s)]
    assert edges == sorted(edges)
    for cycle in found:
        joules = sum(w * max(0, min(b, cycle.end_s) - max(a, cycle.start_s)) for a, b, w in trace)
        last_minute = (cycle.end_s - cycle.start_s) / 60 - (len(cycle.kw) - 1)
        assert cycle.kwh == pytest.approx(joules / 3.6e6)
        assert cycle.kwh == pytest.approx((sum(cycle.kw[:-1]) + cycle.kw[-1] * last_minute) / 60)
        assert 0 < last_minute < 1.001 and all(-1e-6 < kw < 2.501 for kw in cycle.kw)


def test_measured_traces_give_their_cycles_and_energy_however_they_are_thinned(shared):
    folder = shared / "data" / "traces"
    summary = list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))
    assert len(summary) >= 19
    for row in summary:
        lines = list(csv.reader((folder / row["file"]).read_text().splitlines()))[1:]
        first = datetime.fromisoformat(lines[0][0])
        times = [int((datetime.fromisoformat(time) - first).total_seconds()) for time, _ in lines]
        watts = [float(value) for _, value in lines]
        thinned = [thin(times, watts, 30, phase_s) for thin in (held, dropped) for phase_s in range(30)]
        for trace in [zip(times, watts, strict=True), *thinned]:
            found = cycles(trace)
            assert len(found) == (2 if "two_cycles" in row["file"] else 1), row["file"]
            assert sum(cycle.kwh for cycle in found) == pytest.approx(float(row["kwh"]), rel=0.15), row[
                "file"
            ]


washes = st.builds(
    lambda fill, heat, wash, pause, rinse, spin_w: [
        *agitation(fill),
        (heat, 2100),
        *agitation(wash),
        (pause, 3),
        *agitation(rinse),
        (4, spin_w),
    ],
    *(st.integers(*span) for span in [(0, 8), (5, 25), (10, 40), (0, 6), (5, 20), (250, 700)]),
)
dryings = st.builds(
    lambda heat, cool, motor_w: [(heat, 2500), (cool, motor_w)],
    *(st.integers(*span) for span in [(25, 80), (4, 12), (140, 300)]),
)


@given(
    st.lists(st.tuples(washes | dryings, st.integers(4, 8)), min_size=2, max_size=4),
    st.sampled_from([None, 2, 10]),
)
def test_loads_a_few_minutes_apart_are_each_found(day, every_s):
    parts, expected = [], []
    for load, gap in day:
        start = sum(minutes for minutes, _ in parts)
        expected += [start, start + sum(minutes for minutes, _ in load)]
        parts += [*load, (gap, 1)]
    found = spans(cycles(readings(parts, every_s)))
    assert [edge for span in found for edge in span] == pytest.approx(expected, abs=0.5)


@given(st.integers(10, 40), st.integers(1, 7), st.integers(2, 15))
def test_a_short_soak_between_two_heatings_parts_no_wash(washing, soak, heating):
    parts = [(10, 2000), *agitation(washing), (soak, 2), (heating, 2000), *agitation(20), (4, 450)]
    assert len(cycles(readings(parts))) == 1
