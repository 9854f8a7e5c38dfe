import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.plugs.watch import Watch

# Parts of a trace are (minutes, watts).
WASH = [(15, 2000), (40, 150), (5, 450)]


class Machine:
    """Read every 10 s. It has been idle for 40 minutes at minute 0."""

    def __init__(self, program_minutes=None, idle_minutes=40):
        self.watch, self.now_s, self.changes = Watch(tell_end_s=200), -idle_minutes * 60, []
        self.watch.expected_s = program_minutes and program_minutes * 60
        self.draw((idle_minutes, 1))
        self.changes.clear()

    def draw(self, *parts, supplied=True):
        for minutes, watts in parts:
            for _ in range(round(minutes * 6)):
                before = self.watch.running
                self.watch.add(self.now_s, watts, supplied=supplied)
                self.watch.advance(self.now_s, present=True)
                if self.watch.running != before:
                    self.changes.append(self.now_s / 60)
                self.now_s += 10
        return self

    def spans(self):
        return [(cycle.start_s / 60, cycle.end_s / 60) for cycle in self.watch.take()]


lengths = st.sampled_from([None, 60])


@given(lengths, st.integers(1, 6), st.integers(31, 135))
def test_a_few_minutes_of_low_power_are_no_run(program, minutes, watts):
    machine = Machine(program).draw((minutes, watts), (60, 4))
    assert (machine.watch.running, machine.changes, machine.spans()) == (False, [], [])
    assert machine.draw(*WASH, (15, 1)).spans() == [(minutes + 60, minutes + 120)]


def test_low_power_that_goes_on_is_a_run_from_its_first_minute():
    assert Machine().draw((7, 70)).watch.since_s == 0


@pytest.mark.parametrize("turns", [[(1 / 6, 70), (1 / 6, 4)] * 8, [(1, 60), (1, 20)] * 4])
def test_a_drum_that_turns_gently_is_a_run(turns):
    assert Machine().draw(*turns).watch.since_s == 0


def test_two_short_pumpings_are_no_run():
    assert Machine().draw((2, 70), (3, 4), (2, 70), (60, 4)).changes == []


def test_low_power_forbids_switching_off_for_half_an_hour():
    machine = Machine().draw((3, 70), (29, 4))
    assert not machine.watch.is_at_rest(machine.now_s)
    assert machine.draw((2, 4)).watch.is_at_rest(machine.now_s)


@given(lengths, st.integers(2, 30), st.integers(1, 9), st.sampled_from([0, 4]))
def test_a_door_that_is_opened_during_heating_parts_no_run(program, heated, door, watts):
    machine = Machine(program).draw((heated, 2000), (door, watts), (10, 2000), (20, 300), (40, 1))
    assert machine.spans() == [(0, heated + door + 30)]
    assert len(machine.changes) == 2


@given(st.integers(3, 28))
def test_heat_after_a_pause_is_more_of_a_program_that_has_far_to_go(pause):
    machine = Machine(120).draw(*WASH, (pause, 1), (50, 1800), (10, 200), (15, 1))
    assert machine.spans() == [(0, 120 + pause)]


@given(lengths, st.integers(3, 30))
def test_heat_after_a_whole_program_is_the_next_load(program, pause):
    machine = Machine(program).draw(*WASH, (pause, 1), *WASH, (15, 1))
    assert machine.spans() == [(0, 60), (60 + pause, 120 + pause)]


def test_the_next_loads_program_is_not_applied_to_the_last():
    machine = Machine(60).draw(*WASH, (4, 1))
    machine.watch.expected_s = 180 * 60
    assert machine.draw((1, 1), (10, 2000)).spans() == [(0, 60)]


@pytest.mark.parametrize(("program", "watts"), [(100, 3), (100, 15), (None, 15)])
def test_passive_drying_is_part_of_the_run(program, watts):
    machine = Machine(program).draw(*WASH, (40, watts))
    assert machine.watch.running and not machine.watch.is_at_rest(machine.now_s)
    assert machine.draw((6, 1)).spans() == [(0, 100)]


def test_passive_drying_that_shows_only_by_its_last_pumping_is_part_of_the_run():
    assert Machine(100).draw(*WASH, (39, 1), (1, 50), (6, 1)).spans() == [(0, 100)]


def test_an_open_door_puts_off_the_end_of_passive_drying():
    machine = Machine(100).draw((5, 2000), (9, 1), (10, 2000), (45, 300), (40, 4), (6, 1))
    assert machine.spans() == [(0, 109)]


@pytest.mark.parametrize(("watts", "end"), [(15, 120), (4, 80), (1, 80)], ids=["fan", "display", "idle"])
def test_a_quiet_last_third_is_waited_out(watts, end):
    machine = Machine(120).draw((20, 2000), (60, 300), (60, watts))
    assert (machine.changes[1:], machine.spans()) == ([125], [(0, end)])


def test_anti_crease_tumbling_is_not_passive_drying():
    machine = Machine(90).draw((50, 2500), (10, 250), *[(11 / 6, 4), (1 / 6, 250)] * 20)
    assert machine.spans() == [(0, 60)] and machine.changes[1] <= 71


def test_a_light_that_stays_on_is_not_passive_drying():
    assert Machine().draw(*WASH, (61, 15)).spans() == [(0, 60)]


@given(st.integers(2, 39), st.sampled_from([200, 2000]), st.sampled_from([0, 4, 15]))
def test_a_run_that_stops_early_ends_in_about_half_an_hour_with_its_true_end(minutes, watts, after):
    machine = Machine(60).draw((minutes, watts), (36, after))
    [cycle] = machine.watch.take()
    assert (machine.watch.running, cycle.start_s, cycle.end_s, cycle.cut_off) == (
        False,
        0,
        minutes * 60,
        False,
    )


def test_a_program_that_stopped_early_is_not_at_rest_before_it_is_due():
    machine = Machine(90).draw((6, 2000), (83, 1))
    assert machine.watch.running is False and not machine.watch.is_at_rest(machine.now_s)
    assert machine.draw((2, 1)).watch.is_at_rest(machine.now_s)


@given(st.sampled_from([None, 90]), st.integers(2, 80), st.integers(0, 9), st.sampled_from([0, 2000]))
def test_a_plug_that_switches_off_ends_the_run_at_once(program, minutes, pause, stale_watts):
    machine = Machine(program).draw((minutes, 2000), (pause, 2))
    machine.draw((1 / 6, stale_watts), supplied=False)
    [cycle] = machine.watch.take()
    assert (machine.watch.running, cycle.cut_off, cycle.end_s) == (False, True, minutes * 60)
    assert cycle.kwh == pytest.approx(minutes / 30)
    assert not machine.watch.is_at_rest(machine.now_s)
    assert machine.draw((40, stale_watts), supplied=False).spans() == [] and len(machine.changes) == 2


def test_a_cut_is_told_even_if_the_start_was_not_seen():
    machine = Machine(idle_minutes=0).draw((10, 2000)).draw((1, 0), supplied=False)
    assert [cycle.cut_off for cycle in machine.watch.take()] == [True]


def test_switching_off_after_a_whole_program_cuts_nothing():
    machine = Machine(60).draw(*WASH, (3, 1)).draw((1 / 6, 0), supplied=False)
    assert [(cycle.end_s, cycle.cut_off) for cycle in machine.watch.take()] == [(3600, False)]


def test_a_run_after_the_supply_returns_is_a_new_one():
    machine = Machine(60).draw((10, 2000)).draw((2, 0), supplied=False).draw(*WASH, (15, 1))
    assert machine.spans() == [(0, 10), (12, 72)]
